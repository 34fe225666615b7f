"""Test many markers against uselessness, by their rank scores. docs/method/panels.md has the argument."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.design.study_design import StudyDesign
from jcaroc.roc.covariates.logistic import fit_logistic
from jcaroc.roc.panel.null import Null

_EQUAL = 1e-4  # statistics this near are one, in single precision
_PEOPLE_A_TERM, _LARGEST_SQUARE = 5, 16.0
_FEW_BEYOND = 10
_DRAWS_A_MARKER = 100


def people_in(x: Floats, design: StudyDesign) -> float:
    """The effective number of people, for fitting slopes on these columns."""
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


def observed(scores: Floats, contrasts: Floats, design: StudyDesign, size: float, p: int) -> Floats:
    """The studentised sum of score * contrast, for each row of `scores`. `size` is that of `people_in`."""
    sums = np.array([np.bincount(design.everybody.unit, each * contrasts) for each in scores])
    copies = design.units.people[: sums.shape[1]]
    # Both factors are residuals, which makes the sum's variance size / (size - p) of what it seems.
    shrink = np.sqrt(max(size - p, 1) / max(size - 1, 1))
    return np.asarray(shrink * sums.sum(axis=1) / np.sqrt((sums**2 / copies).sum(axis=1) + 1e-30))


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
