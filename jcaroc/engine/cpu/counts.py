"""Weigh the rows below and on planes, on the CPU."""

from typing import Any, NamedTuple

import numpy as np

from jcaroc.arrays import Floats, Ints
from jcaroc.engine.cpu.coordinates import Group
from jcaroc.engine.cpu.sides import is_above, is_below, is_on
from jcaroc.engine.cpu.state import ChunkMap, GroupRows
from jcaroc.engine.cpu.vectors import distance, residuals
from jcaroc.engine.cpu.windows import Arrangement
from jcaroc.jit.decorators import inline, kernel
from jcaroc.jit.simd import (
    LANES,
    Vector,
    bits,
    filled,
    least,
    load,
    most,
    summed,
    trailing_zeros,
    where,
)

_ROWS_IN_CACHE = 4096
# Up to either of these, NumPy works out all the residuals, and no kernel need be compiled.
_FEW_RESIDUALS, _FEW_PLANES = 200_000, 4
_RESIDUALS_IN_A_LEAF = 1_000_000  # up to here, the kernel is quicker than picking the near rows


class Shares(NamedTuple):
    """Shares of a group's weight. Rows on a plane are not below it."""

    below: Floats
    on: Floats


class Sums(NamedTuple):
    """Weights as (quantiles, replicates), and the total as (1, replicates)."""

    below: Any
    not_above: Any
    total: Any

    def shares(self, count: int) -> Shares:
        below, not_above, total = (each[:, :count].T for each in self)
        total = np.where(total == 0, 1.0, total)
        on = np.subtract(not_above, below, dtype=np.float64)
        on /= total
        return Shares(below / total, on)


_is_above, _is_below = inline(is_above), inline(is_below)


@inline
def add_weight(sums: Any, residual: Vector, margin: float, weight: Vector) -> tuple[Vector, Vector]:
    """The weight below the plane, and that not above it."""
    below, not_above = sums
    return below + where(_is_below(residual, margin), weight, 0.0), not_above + where(
        _is_above(residual, margin), 0.0, weight
    )


@inline
def _weigh(
    table: GroupRows, weight: Any, plane: Floats, margin: float, rows: range, sums: Any
) -> tuple[Vector, Vector]:
    """Add to `sums` the weights of the rows below the plane, and of those not above it."""
    for i in rows:
        sums = add_weight(sums, residuals(table.x, table.y, plane, i), margin, load(weight, i))
    return sums


@inline
def _total(weight: Any, rows: range) -> float:
    total = filled(0.0)
    for i in rows:
        total += load(weight, i)
    return float(summed(total))


@kernel
def _count_each(
    table: GroupRows, weights: Floats, which: Ints, planes: Floats, margins: Floats, out: Floats
) -> None:
    rows, nothing = range(0, table.n, LANES), (filled(0.0), filled(0.0))
    for at in range(len(which)):
        weight = weights[which[at]]
        below, not_above = _weigh(table, weight, planes[at], margins[at], rows, nothing)
        out[0, at], out[1, at], out[2, at] = summed(below), summed(not_above), _total(weight, rows)


def count_each(
    table: GroupRows, weights: Floats, which: Ints, planes: Floats, tolerance: Floats
) -> Floats:
    """The three `Sums` for each plane, from all rows, under its own `weights[which]`."""
    sums = np.empty((3, len(which)))
    planes, tolerance = np.ascontiguousarray(planes), np.ascontiguousarray(tolerance)
    _count_each(table, table.fitting(weights), which, planes, tolerance, sums)
    return sums


@inline
def _rows_of(table: GroupRows, layout: ChunkMap, chunk: int) -> range:
    return range(chunk * layout.chunk, least((chunk + 1) * layout.chunk, table.n), LANES)


@kernel
def _count_near(
    table: GroupRows,
    layout: ChunkMap,
    weights: Any,
    planes: Floats,
    margins: Floats,
    totals: Floats,
    out: tuple[Floats, Floats, Floats],
) -> None:
    """Chunks beyond a plane's reach count whole. Every replicate uses some rows while they are in the cache."""
    below, not_above, total = out
    n_chunks = layout.clearance.shape[1]
    step = most(_ROWS_IN_CACHE // layout.chunk, LANES)
    for start in range(0, n_chunks, step):
        stop = least(start + step, n_chunks)
        for b in range(len(weights)):
            weight = weights[b]
            for c in range(start, stop):
                totals[c] = _total(weight, _rows_of(table, layout, c))
                total[b] += totals[c]
            for k in range(len(layout.centres)):
                plane, margin = planes[b, k], margins[b, k]
                reach = distance(plane, layout.centres[k]) * (1 + 1e-9) + 2 * margin
                folded = filled(0.0)
                sums = folded, folded
                for c in range(start, stop, LANES):
                    clearance = load(layout.clearance[k], c)
                    folded += where(clearance < -reach, load(totals, c), 0.0)
                    near = bits(abs(clearance) <= reach)
                    while near:
                        rows = _rows_of(table, layout, c + trailing_zeros(near))
                        sums = _weigh(table, weight, plane, margin, rows, sums)
                        near &= near - 1
                below[b, k] += summed(sums[0] + folded)
                not_above[b, k] += summed(sums[1] + folded)


def sum_arranged(arrangement: Arrangement, weights: Any, planes: Floats, tolerance: Floats) -> Sums:
    """The sums against planes (replicates, quantiles, p), each replicate under its row of `weights`."""
    layout, count = arrangement.layout, len(planes)
    below, not_above = np.zeros((2, *tolerance.shape))
    total = np.zeros((1, count))
    planes, tolerance = np.ascontiguousarray(planes), np.ascontiguousarray(tolerance)
    totals = np.zeros(layout.clearance.shape[1])
    out = below, not_above, total[0]
    _count_near(arrangement.group.table, layout, weights, planes, tolerance, totals, out)
    return Sums(below.T, not_above.T, total)


@kernel
def _list_near(
    table: GroupRows, weight: Floats, centre: Floats, reach: float, near: Ints
) -> tuple[int, float]:
    """List the rows within `reach` of a plane. Returns their number, and the weight of the others below it."""
    count, below = 0, filled(0.0)
    for i in range(0, table.n, LANES):
        offset, own = residuals(table.x, table.y, centre, i), load(weight, i)
        below += where(offset < -reach, own, 0.0)
        marks = bits((abs(offset) <= reach) & (own > 0.0))
        while marks:
            near[count] = i + trailing_zeros(marks)
            count += 1
            marks &= marks - 1
    return count, float(summed(below))


class _Undecided(NamedTuple):
    """The rows whose side is still open, and the weight of those known to be below."""

    table: GroupRows
    weight: Floats  # (1, rows), padded as they are
    below: float

    def narrowed(self, planes: Floats, tolerance: Floats) -> "_Undecided":
        """Without the rows that lie on one side of all these planes."""
        centre = planes.mean(axis=0)
        reach = reach_of(planes, centre, tolerance).max()
        listed = np.empty(self.table.n, np.int64)
        count, below = _list_near(self.table, self.weight[0], centre, reach, listed)
        near = listed[:count]
        table = GroupRows.of(*(each.take(near, axis=-1) for each in self.table[:3]))
        return _Undecided(table, table.fitting(self.weight.take(near, axis=1)), self.below + below)

    def weigh(self, planes: Floats, tolerance: Floats) -> Floats:
        """The weight below each plane, and that on it: (2, planes).

        A quarter of the planes reach about a quarter of the rows, so each depth costs one pass over them.
        """
        if len(planes) <= _FEW_PLANES or len(planes) * self.table.n <= _RESIDUALS_IN_A_LEAF:
            which = np.zeros(len(planes), np.int64)
            below, not_above, _ = count_each(self.table, self.weight, which, planes, tolerance)
            return np.array([self.below + below, not_above - below])
        parts = zip(np.array_split(planes, 4), np.array_split(tolerance, 4), strict=True)
        return np.hstack([self.narrowed(*each).weigh(*each) for each in parts])


def count_stretch(group: Group, planes: Floats, tolerance: Floats) -> Shares:
    """Count for planes (m, p). Fastest when neighbours are close, as along a path."""
    total = group.weight.sum()
    if len(planes) <= _FEW_PLANES or len(planes) * len(group) <= _FEW_RESIDUALS:
        residual, margin = group.y - planes @ group.x, tolerance[:, None]
        return Shares(
            is_below(residual, margin) @ group.weight / total,
            is_on(residual, margin) @ group.weight / total,
        )
    rows = _Undecided(group.table, group.padded_weight, 0.0).narrowed(planes, tolerance)
    return Shares(*rows.weigh(planes, tolerance) / total)


def reach_of(planes: Floats, centres: Floats, tolerance: Floats) -> Floats:
    """A row farther than this from the centre is on the same side of the plane, and not on it."""
    difference = planes - centres
    length = np.sqrt(np.einsum("...j,...j->...", difference, difference))
    return np.asarray(length * (1 + 1e-9) + 2 * tolerance)
