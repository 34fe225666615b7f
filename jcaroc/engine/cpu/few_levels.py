"""Count a large group at a few levels, straight from the units' draws. That needs whole weights.

Most of the usual way's time would go to putting each row's weight in its arranged place. Here the rows that are far
from every plane are only tallied, or else all rows are read in the order of their units.
"""

from typing import Any, NamedTuple

import numpy as np

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.compiled import kernel, strict_kernel
from jcaroc.engine.cpu.coordinates import Group
from jcaroc.engine.cpu.counts import Sums, add_weight
from jcaroc.engine.cpu.state import EVERYTHING, GroupRows
from jcaroc.engine.cpu.vectors import aligned, capacity
from jcaroc.simd import LANES, filled, least, load, summed

MOST_LEVELS = 4
FEWEST_ROWS = 2000
ROWS_AT_ONCE = 4 * LANES
_STRETCH = 16 * ROWS_AT_ONCE


@strict_kernel
def _weigh_units(tallies: Any, first: int, drawn: Any, out: Floats) -> None:
    for b in range(len(drawn)):
        counts = drawn[b, first:]
        for k in range(len(tallies)):
            tally, total = tallies[k], np.uint32(0)
            for i in range(len(tally)):
                total = np.uint32(total + np.uint32(tally[i]) * np.uint32(counts[i]))
            out[k, b] = total


class Tallies(NamedTuple):
    """For some kinds of row, how many of each every unit has."""

    first_unit: int
    counts: Any  # (kinds, units from that one)

    @classmethod
    def of(cls, unit: Ints, kinds: Bools) -> "Tallies":
        """A unit may have at most 255 members."""
        first = int(unit.min())
        return cls(first, np.array([np.bincount(unit - first, each) for each in kinds], np.uint8))

    def weights(self, drawn: Any) -> Floats:
        """(kinds, replicates)."""
        out = np.empty((len(self.counts), len(drawn)))
        _weigh_units(self.counts, self.first_unit, drawn, out)
        return out


@kernel
def _count_in_order(
    table: GroupRows,
    first: int,
    drawn: Any,
    planes: Floats,
    margins: Floats,
    below: Floats,
    not_above: Floats,
) -> None:
    """Four blocks of rows at a time, from a stretch that stays in the nearest cache."""
    x, y = table.x, table.y
    for start in range(0, table.n, _STRETCH):
        for b in range(len(drawn)):
            counts = drawn[b, first:]
            for k in range(planes.shape[1]):
                plane, margin = planes[b, k], margins[b, k]
                sums = filled(0.0), filled(0.0)
                for i in range(start, least(start + _STRETCH, table.n), ROWS_AT_ONCE):
                    r0, r1, r2, r3 = (
                        load(y, i),
                        load(y, i + LANES),
                        load(y, i + 2 * LANES),
                        load(y, i + 3 * LANES),
                    )
                    for j in range(len(plane)):
                        column, slope = x[j], plane[j]
                        r0 -= load(column, i) * slope
                        r1 -= load(column, i + LANES) * slope
                        r2 -= load(column, i + 2 * LANES) * slope
                        r3 -= load(column, i + 3 * LANES) * slope
                    sums = add_weight(sums, r0, margin, load(counts, i))
                    sums = add_weight(sums, r1, margin, load(counts, i + LANES))
                    sums = add_weight(sums, r2, margin, load(counts, i + 2 * LANES))
                    sums = add_weight(sums, r3, margin, load(counts, i + 3 * LANES))
                below[k, b] += summed(sums[0])
                not_above[k, b] += summed(sums[1])


class InOrder:
    """A group with one row a unit, laid out as the draws are. Other units' places lie above every plane."""

    def __init__(self, group: Group, unit: Ints, n_units: int, is_fixed: bool = False) -> None:
        """`is_fixed` if every replicate draws as many as the group has."""
        self._size = len(unit) if is_fixed else 0
        self._everybody = Tallies.of(unit, np.ones((1, len(unit)), bool))
        size = -(-len(self._everybody.counts[0]) // ROWS_AT_ONCE) * ROWS_AT_ONCE
        self._first = min(self._everybody.first_unit, n_units - size)
        columns = aligned(len(group.x) + 1, capacity(size))
        columns[-1] = EVERYTHING
        columns[:-1, unit - self._first] = group.x.take(group.row_of, axis=1)
        columns[-1, unit - self._first] = group.y[group.row_of]
        self._table = GroupRows(columns[:-1], columns[-1], columns[-1], size)

    def sums(self, drawn: Any, planes: Floats, tolerance: Floats) -> Sums:
        below, not_above = np.zeros((2, *tolerance.shape[::-1]))
        planes, tolerance = np.ascontiguousarray(planes), np.ascontiguousarray(tolerance)
        _count_in_order(self._table, self._first, drawn, planes, tolerance, below, not_above)
        total = (
            np.full((1, len(drawn)), self._size) if self._size else self._everybody.weights(drawn)
        )
        return Sums(below, not_above, total)
