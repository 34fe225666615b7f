"""Test many markers against uselessness, by their rank scores. docs/method.md has the argument."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.design.draws import SHUFFLE, SIGNS, Draws
from jcaroc.design.sampling import Units, number_units
from jcaroc.design.study_design import StudyDesign
from jcaroc.engine.bootstrap import for_each_draw
from jcaroc.roc.covariates.logistic import fit_logistic

# Clusters of one size change places if there are so many, and they are so small. Others change sign.
_FEWEST_ALIKE, _LARGEST_SHUFFLED = 10, 8
_MOST_PEOPLE_SHUFFLED = 100_000  # from a table of counts
_EQUAL = 1e-4  # statistics this near are one, in single precision
_PEOPLE_A_TERM, _LARGEST_SQUARE = 5, 16.0
_FEW_BEYOND = 10
_DRAWS_A_MARKER = 100


def people_in(x: Floats, design: StudyDesign) -> float:
    """Their effective number, for fitting slopes on these columns."""
    pairs = design.pairs(design.everybody)
    return pairs.effective_size(pairs.correlation(x))


def contrast(x: Floats, is_fitted: Bools, design: StudyDesign, products: Floats) -> Floats:
    """Each row's weight, times its group less the chance of that group given its covariates.

    A logistic fit gives the chance, and what it leaves is made exactly orthogonal to the design. So a
    useless marker's statistic is centred if either that model holds, or the quantile's. `products` are
    further terms for it.
    """
    share = design.weight / design.weight.sum()
    size = people_in(x, design)
    matrix = _whitened(np.hstack([_with_squares(x, share, size), products]), share)
    trials, start = share * size, np.zeros((1, matrix.shape[1]))
    (coefficients,), _ = fit_logistic(matrix, trials, (trials * is_fitted)[None], start)
    left = is_fitted - special.expit(matrix @ coefficients)
    return design.weight * (left - matrix @ ((share * left) @ matrix))


def _with_squares(x: Floats, share: Floats, size: float) -> Floats:
    """A constant, the standardised columns, and their squares if there are people enough."""
    x = x[:, np.ptp(x, axis=0) > 0]
    x = x - share @ x
    x /= np.sqrt(share @ x**2)
    has_middle = ((x > x.min(axis=0)) & (x < x.max(axis=0))).any(axis=0)
    has_room = size >= _PEOPLE_A_TERM * (1 + x.shape[1] + has_middle.sum())
    squares = np.minimum(x[:, has_middle & has_room] ** 2, _LARGEST_SQUARE)
    return np.column_stack([np.ones(len(x)), x, squares])


def _whitened(columns: Floats, share: Floats) -> Floats:
    """A basis for the columns that is orthonormal under the shares."""
    _, lengths, turn = np.linalg.svd(columns * np.sqrt(share)[:, None], full_matrices=False)
    is_kept = lengths > 1e-8 * lengths[0]
    return np.asarray(columns @ (turn[is_kept].T / lengths[is_kept]))


def observed(scores: Floats, contrasts: Floats, design: StudyDesign, x: Floats) -> Floats:
    """The studentised sum of score * contrast, for each row of `scores`."""
    sums = np.array([np.bincount(design.everybody.unit, each * contrasts) for each in scores])
    copies = design.units.people[: sums.shape[1]]
    size, p = people_in(x, design), x.shape[1]
    # Both factors are residuals, which makes the sum's variance size / (size - p) of what it seems.
    shrink = np.sqrt(max(size - p, 1) / max(size - 1, 1))
    return np.asarray(shrink * sums.sum(axis=1) / np.sqrt((sums**2 / copies).sum(axis=1) + 1e-30))


class _Alike(NamedTuple):
    """Units of one size, which change places."""

    first: int  # their first number in the shuffle
    rows: Ints  # (units, size)


class Null:
    """The statistics of useless markers: the contrasts are shuffled, and the scores stay together."""

    def __init__(self, contrasts: Floats, design: StudyDesign, seed: int) -> None:
        present, unit = np.unique(design.everybody.unit, return_inverse=True)
        row, copies = np.arange(len(contrasts)), design.units.people[present]
        if copies.max() > 1 and copies.sum() <= _MOST_PEOPLE_SHUFFLED:
            contrasts = contrasts / copies[unit]
            row = np.repeat(row, copies[unit].astype(np.int64))
            unit, copies = np.arange(len(row)), np.ones(len(row))
        self._contrasts = (contrasts / np.abs(contrasts).max(initial=1e-30)).astype(np.float32)
        row, sizes = row[np.argsort(unit, kind="stable")], np.bincount(unit)
        starts = np.cumsum(sizes) - sizes
        is_shuffled = (np.bincount(sizes)[sizes] >= _FEWEST_ALIKE) & (sizes <= _LARGEST_SHUFFLED)
        is_shuffled &= copies.max() == 1
        self._alike = []
        for size in np.unique(sizes[is_shuffled]):
            rows = row[starts[is_shuffled & (sizes == size)][:, None] + np.arange(size)]
            self._alike.append(_Alike(int((is_shuffled & (sizes < size)).sum()), rows))
        shuffled, _ = number_units(np.where(is_shuffled, sizes, _LARGEST_SHUFFLED + 1))
        self._shuffles = Draws(shuffled, seed, SHUFFLE)

        owner = np.repeat(np.arange(len(sizes)), sizes)
        to_units = sparse.csr_array(
            (self._contrasts[row], (owner, row)), (len(sizes), len(contrasts))
        )
        self._to_flipped = to_units[~is_shuffled]
        self._copies = copies[~is_shuffled]
        alone = np.arange(len(self._copies), dtype=np.uint32)
        counts = self._copies if copies.max() > 1 else None
        self._signs = Draws(Units(alone, np.ones_like(alone), counts), seed, SIGNS)

    def draw(self, scores: Any, count: int, round_number: int) -> Floats:
        """(count, markers), from scores that are (markers, rows). Each round has other draws."""
        own = [scores[:, each.rows] for each in self._alike]
        fixed = [(_flat(each), _flat(_products(each))) for each in own]
        flipped = self._to_flipped @ scores.T
        flipped_squares = (flipped**2 / self._copies[:, None]).sum(axis=0) + 1e-30

        def statistics(labels: Ints) -> Floats:
            order = self._shuffles.draw(labels)
            sums, squares = self._signs.draw(labels) @ flipped, flipped_squares
            for (first, rows), (values, products) in zip(self._alike, fixed, strict=True):
                places = order[:, first : first + len(rows)].astype(np.intp) - first
                moved = self._contrasts[rows].take(places, axis=0)
                sums += _flat(moved) @ values.T
                squares = squares + np.maximum(_flat(_products(moved)) @ products.T, 0)
            return np.asarray(sums / np.sqrt(squares))

        return for_each_draw(self._shuffles.units, np.full(count, round_number), statistics)


def _products(values: Any) -> Any:
    return values[..., :, None] * values[..., None, :]


def _flat(values: Any) -> Any:
    return values.reshape(len(values), -1)


class Tests(NamedTuple):
    p_value: Floats
    p_adjusted: Floats
    q_value: Floats


def westfall_young(null: Null, scores: Any, statistic: Floats, sides: Ints, count: int) -> Tests:
    """Test each marker's `statistic`. `sides` is (markers, 2): its rows of `scores`, or one row twice."""
    bar = statistic - _EQUAL
    drawn = _better_side(null.draw(scores, count, 0), sides)
    beyond = (drawn >= bar).sum(axis=0)
    p_value = (1 + beyond) / (1 + count)

    # The smallest p-values get further draws, enough for q-values down to about 0.01.
    small = np.flatnonzero(beyond < _FEW_BEYOND)
    more = _DRAWS_A_MARKER * len(bar) // len(small) - count if len(small) else 0
    if more > 0:
        rows, place = np.unique(sides[small], return_inverse=True)
        further = _better_side(null.draw(scores[rows], more, 1), place.reshape(-1, 2))
        p_value[small] = (1 + beyond[small] + (further >= bar[small]).sum(axis=0)) / (
            1 + count + more
        )
    from scipy.stats import false_discovery_control  # slow to import

    adjusted = np.maximum(_step_down(drawn, bar), p_value)
    return Tests(p_value, adjusted, false_discovery_control(p_value))


def _better_side(drawn: Floats, sides: Ints) -> Floats:
    better = drawn[:, sides[:, 0]]
    return np.maximum(better, drawn[:, sides[:, 1]], out=better)


def _step_down(drawn: Floats, bar: Floats) -> Floats:
    """Westfall and Young (1993): each marker meets the largest of those that are no stronger."""
    order = np.argsort(bar)
    largest = drawn[:, order]
    np.maximum.accumulate(largest, axis=1, out=largest)
    adjusted = (1 + (largest >= bar[order]).sum(axis=0)) / (1 + len(drawn))
    return np.asarray(np.maximum.accumulate(adjusted[::-1])[::-1][np.argsort(order)])
