"""Count a large group at a few levels, straight from the units' draws. That needs whole weights.

Most of the usual way's time would go to putting each row's weight in its arranged place. Here the rows that are far
from every plane are only tallied, or else all rows are read in the order of their units.
"""

from typing import Any, NamedTuple

import numpy as np

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.engine.cpu.coordinates import Group
from jcaroc.engine.cpu.counts import Sums, add_weight
from jcaroc.engine.cpu.state import EVERYTHING, GroupRows
from jcaroc.engine.cpu.vectors import aligned, residuals
from jcaroc.jit.decorators import inline, kernel, strict_kernel
from jcaroc.jit.rough_count import MOST_ROWS, ROWS_AT_ONCE, weight_below
from jcaroc.jit.simd import LANES, filled, least, load, summed

MOST_LEVELS = 4
FEWEST_ROWS = 2000
_LARGEST = 1e15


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
        """The total weight of each kind of row: (kinds, replicates)."""
        out = np.empty((len(self.counts), len(drawn)))
        _weigh_units(self.counts, self.first_unit, drawn, out)
        return out


@inline
def _count_exactly(
    table: GroupRows, start: int, stop: int, plane: Floats, counts: Any, margin: float
) -> Any:
    sums = filled(0.0), filled(0.0)
    for i in range(start, stop, LANES):
        residual = residuals(table.x, table.y, plane, i)
        sums = add_weight(sums, residual, margin, load(counts, i))
    return summed(sums[0]), summed(sums[1])


class _Planes(NamedTuple):
    exact: Floats
    margins: Floats
    rough: Any
    doubts: Any


@kernel
def _count_in_order(
    table: GroupRows,
    rough: Any,
    first: int,
    drawn: Any,
    planes: _Planes,
    below: Floats,
    not_above: Floats,
) -> None:
    """A stretch of rows stays in the nearest cache. Single precision counts it, unless a row's side is in doubt."""
    ahead = 2 * drawn.shape[1]
    for start in range(0, table.n, MOST_ROWS):
        stop = least(start + MOST_ROWS, table.n)
        for b in range(len(drawn)):
            counts = drawn[b, first:]
            for k in range(len(below)):
                weight = weight_below(
                    rough, start, stop, planes.rough[b, k], counts, planes.doubts[b, k], ahead
                )
                sums = np.float64(weight), np.float64(weight)
                if weight < 0:
                    sums = _count_exactly(
                        table, start, stop, planes.exact[b, k], counts, planes.margins[b, k]
                    )
                below[k, b] += sums[0]
                not_above[k, b] += sums[1]


def _in_single_precision(values: Floats) -> Any:
    """What would overflow is always in doubt."""
    return np.ascontiguousarray(values.clip(-_LARGEST, _LARGEST), np.float32)


class InOrder:
    """A group with one row a unit, laid out as the draws are. Other units' places lie above every plane."""

    def __init__(self, group: Group, unit: Ints, n_units: int, is_fixed: bool = False) -> None:
        """`is_fixed` if every replicate draws as many as the group has."""
        self._size = len(unit) if is_fixed else 0
        self._everybody = Tallies.of(unit, np.ones((1, len(unit)), bool))
        size = -(-len(self._everybody.counts[0]) // ROWS_AT_ONCE) * ROWS_AT_ONCE
        self._first = min(self._everybody.first_unit, n_units - size)
        row = np.full(size, len(group))  # where the table's padding begins
        row[unit - self._first] = group.row_of
        columns = aligned(len(group.x) + 1, size, make=np.empty)
        group.table.x.take(row, axis=1, out=columns[:-1], mode="clip")
        columns[-1] = np.append(group.y, EVERYTHING)[row]
        self._table = GroupRows(columns[:-1], columns[-1], columns[-1], size)
        self._rough = aligned(len(columns), size, np.float32, np.empty)
        np.clip(columns, -_LARGEST, _LARGEST, out=self._rough)
        self._largest_x = 1 + np.abs(group.x).max(axis=1)
        self._largest_y = 1 + np.abs(group.y).max()

    def _planes(self, planes: Floats, margins: Floats) -> _Planes:
        """Rounding moves a residual by less than (columns + 2) / 2^23 of the sum of its terms' sizes."""
        sizes = self._largest_y + np.einsum("bkj,j->bk", 1 + np.abs(planes), self._largest_x)
        doubts = margins + (len(self._rough) + 1) * 2.0**-23 * sizes
        doubts = np.where(doubts < 1, doubts * 1.001, np.finfo(np.float32).max).astype(np.float32)
        exact, margins = np.ascontiguousarray(planes), np.ascontiguousarray(margins)
        return _Planes(exact, margins, _in_single_precision(planes), np.ascontiguousarray(doubts))

    def sums(self, drawn: Any, planes: Floats, tolerance: Floats) -> Sums:
        below, not_above = np.zeros((2, *tolerance.shape[::-1]))
        _count_in_order(
            self._table,
            self._rough,
            self._first,
            drawn,
            self._planes(planes, tolerance),
            below,
            not_above,
        )
        total = (
            np.full((1, len(drawn)), self._size) if self._size else self._everybody.weights(drawn)
        )
        return Sums(below, not_above, total)
