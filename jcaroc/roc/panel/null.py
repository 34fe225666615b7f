"""The statistics of useless markers: the contrasts are permuted, and each person's scores stay together."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jcaroc.arrays import Floats, Ints
from jcaroc.design.draws import SHUFFLE, SIGNS, Draws
from jcaroc.design.sampling import Units, number_units
from jcaroc.design.study_design import StudyDesign
from jcaroc.engine.bootstrap import for_each_draw

# Units of one size change places whole if there are so many, and they are so small.
_FEWEST_ALIKE, _LARGEST_SHUFFLED = 10, 8
_MOST_PEOPLE_SHUFFLED = 100_000  # from a table of counts
_CELLS_AT_ONCE = 2**21

# From some draws' labels, the sum over some units and the sum of their squares: (draws, markers).
_Sums = Callable[[Ints], tuple[Any, Any]]


class _People(NamedTuple):
    """The people of some units, in the order of those units."""

    row: Ints
    sizes: Ints  # of each unit

    @property
    def owner(self) -> Ints:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def of_units(self, is_chosen: Any) -> "_People":
        return _People(self.row[is_chosen[self.owner]], self.sizes[is_chosen])

    def places_by_size(self) -> list[Ints]:
        """For each size, the places in `row` of the people in units of that size: (units, size)."""
        starts = np.cumsum(self.sizes) - self.sizes
        return [
            starts[self.sizes == each, None] + np.arange(each) for each in np.unique(self.sizes)
        ]


class Null:
    def __init__(
        self, contrasts: Floats, design: StudyDesign, seed: int, executor: Executor | None = None
    ) -> None:
        self._executor = executor
        members, counts = design.everybody, design.counts
        self._needs_centring = not members.weigh_alike
        present, unit = np.unique(members.unit, return_inverse=True)
        row, copies = np.arange(len(contrasts)), design.units.people[present]
        are_independent = design.allows("independent rows")
        is_expanded = counts.max() == 1 or counts.sum() <= _MOST_PEOPLE_SHUFFLED
        if is_expanded and counts.max() > 1:
            contrasts = contrasts / counts
            row = np.repeat(row, counts.astype(np.int64))
            unit = np.arange(len(row)) if are_independent else unit[row]
            copies = np.ones(unit.max() + 1)
        scaled = (contrasts / np.abs(contrasts).max(initial=1e-30)).astype(np.float32)
        people = _People(row[np.argsort(unit, kind="stable")], np.bincount(unit))

        sizes = people.sizes
        is_shuffled = (np.bincount(sizes)[sizes] >= _FEWEST_ALIKE) & (sizes <= _LARGEST_SHUFFLED)
        is_shuffled &= is_expanded
        self._units, _ = number_units(np.where(is_shuffled, sizes, _LARGEST_SHUFFLED + 1))
        alike = _Alike(scaled, people.of_units(is_shuffled), self._units, seed)
        others = people.of_units(~is_shuffled)
        self._kinds: list[_Alike | _Signs | _WithinAndBetween] = [alike]
        if is_shuffled.all():
            return
        if are_independent or not is_expanded:
            self._kinds.append(_Signs(scaled, others, copies[~is_shuffled], seed))
        else:
            correlation = design.pairs(members).correlation(contrasts[:, None])
            self._kinds.append(_WithinAndBetween(scaled, others, correlation, seed))

    def draw(self, scores: Any, count: int, round_number: int) -> Floats:
        """Studentised statistics, (count, markers), for scores that are (markers, rows). Each round has other draws."""
        if self._needs_centring:
            # Their weighted mean is zero. A plain mean adds nothing to a permuted sum, but would add to its squares.
            scores = scores - scores.mean(axis=1, keepdims=True)
        statistics = _Statistics(self._kinds, scores)
        return for_each_draw(self._units, np.full(count, round_number), statistics, self._executor)


@dataclass
class _Statistics:
    """The statistics of some draws. What the kinds of unit make of the scores is larger, and does not travel."""

    kinds: "Sequence[_Alike | _Signs | _WithinAndBetween]"
    scores: Any

    @cached_property
    def _parts(self) -> list[_Sums]:
        return [each.sums_for(self.scores) for each in self.kinds]

    def __call__(self, labels: Ints) -> Floats:
        sums, squares = zip(*(each(labels) for each in self._parts), strict=True)
        return np.asarray(sum(sums) / np.sqrt(sum(squares) + 1e-30))


class _Alike:
    """Small units change places with others of their size."""

    def __init__(self, contrasts: Any, people: _People, units: Units, seed: int) -> None:
        self._contrasts = contrasts
        self._rows = [people.row[each] for each in people.places_by_size()]
        self._shuffles = Draws(units, seed, SHUFFLE)

    def sums_for(self, scores: Any) -> _Sums:
        own = [scores.take(rows, axis=1) for rows in self._rows]
        fixed = [(_flat(each), _flat(_products(each))) for each in own]

        def sums(labels: Ints) -> tuple[Any, Any]:
            order = self._shuffles.draw(labels)
            total, squares = np.zeros((2, len(labels), len(scores)))
            first = 0
            for rows, (values, products) in zip(self._rows, fixed, strict=True):
                places = order[:, first : first + len(rows)].astype(np.intp) - first
                moved = self._contrasts[rows].take(places, axis=0)
                total += _flat(moved) @ values.T
                squares += np.maximum(_flat(_products(moved)) @ products.T, 0)
                first += len(rows)
            return total, squares

        return sums


class _Signs:
    """Each unit, or each of its `copies`, changes sign. It serves tiny studies and huge tables of counts."""

    def __init__(self, contrasts: Any, people: _People, copies: Floats, seed: int) -> None:
        entries = contrasts[people.row], (people.owner, people.row)
        self._to_units = sparse.csr_array(entries, (len(copies), len(contrasts)))
        self._copies = copies
        alone = np.arange(len(copies), dtype=np.uint32)
        counts = copies if copies.max(initial=1) > 1 else None
        self._signs = Draws(Units(alone, np.ones_like(alone), counts), seed, SIGNS)

    def sums_for(self, scores: Any) -> _Sums:
        by_unit = self._to_units @ scores.T
        squares = (by_unit**2 / self._copies[:, None]).sum(axis=0)
        return lambda labels: (self._signs.draw(labels) @ by_unit, squares)


class _WithinAndBetween:
    """Each cluster takes the contrasts of another, in a random order. Unlike signs, that keeps a tail's skew.

    If the two differ in size, the deviations from the mean are cut short or repeated, and the mean is rescaled.
    """

    def __init__(self, contrasts: Any, people: _People, correlation: float, seed: int) -> None:
        self._people, self._owner = people, people.owner
        own = contrasts[people.row]
        means = np.bincount(self._owner, own) / people.sizes
        self._within = (own - means[self._owner]).astype(np.float32)
        self._spread = np.sqrt(correlation + (1 - correlation) / people.sizes)
        self._between = means / self._spread
        self._total = float(own.sum(dtype=np.float64))
        # One shuffle serves both: the clusters are one more group, after those of their people.
        n_clusters = len(people.sizes)
        groups, _ = number_units(np.r_[self._owner, np.full(n_clusters, n_clusters)])
        self._shuffles = Draws(groups, seed + 1, SHUFFLE)

    def _moved(self, labels: Ints) -> Any:
        """The permuted contrasts, (people, draws)."""
        sizes, owner, n = self._people.sizes, self._owner, len(self._owner)
        starts = np.cumsum(sizes) - sizes
        order = self._shuffles.draw(labels).astype(np.intp)
        donor = order[:, n : n + len(sizes)] - n
        place = starts[donor][:, owner] + (np.arange(n) - starts[owner]) % sizes[donor][:, owner]
        within = self._within[np.take_along_axis(order, place, axis=1)]
        means = self._between[donor] * self._spread
        # The contrasts are residuals, so they keep their total.
        means -= ((means @ sizes - self._total) / n)[:, None]
        shifts = means - np.add.reduceat(within, starts, axis=1) / sizes
        return (within + shifts.astype(np.float32)[:, owner]).T

    def sums_for(self, scores: Any) -> _Sums:
        classes = [
            (each, scores.T[self._people.row[each]]) for each in self._people.places_by_size()
        ]

        def sums(labels: Ints) -> tuple[Any, Any]:
            total, squares = np.zeros((2, len(labels), len(scores)))
            draws_at_once = max(_CELLS_AT_ONCE // len(self._owner), 1)
            for first in range(0, len(labels), draws_at_once):
                draws = slice(first, first + draws_at_once)
                moved = self._moved(labels[draws])
                step = max(_CELLS_AT_ONCE // total[draws].size, 1)
                for places, own in classes:
                    for at in range(0, len(places), step):
                        by_cluster = moved[places[at : at + step]].mT @ own[at : at + step]
                        total[draws] += by_cluster.sum(axis=0)
                        squares[draws] += (by_cluster**2).sum(axis=0)
            return total, squares

        return sums


def _products(values: Any) -> Any:
    return values[..., :, None] * values[..., None, :]


def _flat(values: Any) -> Any:
    return values.reshape(len(values), -1)
