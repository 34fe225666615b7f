"""One exact fit: choose a core of rows near a plane, pivot on it, and widen it until certified."""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from jcaroc.arrays import Floats
from jcaroc.compiled import inline, step
from jcaroc.quantile import state
from jcaroc.quantile.certificate import balanced, certify, rebalance, remeasure
from jcaroc.quantile.simplex import descend, restart, settle
from jcaroc.quantile.state import CERTIFIED, FAILED, RADIUS, SIZE, UNBOUNDED, Core, Rows, lanes
from jcaroc.quantile.vectors import add_negative, copy, distance, dot, residuals

EVERYTHING = 1e300
_ATTEMPTS = 4


@step
def begin(core: Core, start: Floats, total: Floats) -> None:
    """Start on new weights, whose sum of weight * x is `total`, at the plane `start`."""
    copy(start, core.plane)
    copy(total, core.total)
    # The design is whitened, so the length of `total` is about the total weight.
    core.gauge[state.SLACK] = state.FLAT * (len(total) * dot(total, total)) ** 0.5
    restart(core)


@inline
def _list_within(rows: Rows, n: int, core: Core, radius: float, first: int) -> int:
    """List the rows within `radius` in `core.row` from `first` on, and return their number."""
    size = np.uint64(first)
    # Marking 64 rows in a word vectorises, and leaves few bits to visit.
    for start in range(0, n, 64):
        offset = core.offset[start:]
        weight = rows.weight[start:]
        marks = 0
        for i in range(min(64, n - start)):
            marks |= ((abs(offset[i]) < radius) & (weight[i] > 0.0)) << i
        while marks:
            core.row[size] = start + trailing_zeros(marks)  # type: ignore[call-arg]
            size += np.uint64(1)
            marks &= marks - 1
    return int(np.int64(size)) - first


@inline
def _list_nearest(rows: Rows, n: int, core: Core, wanted: int, first: int) -> int:
    """List roughly the `wanted` nearest rows, adjusting the radius that served last time."""
    # The floor matters: on a plane full of ties, every call shrinks the radius a little more.
    radius = min(max(core.gauge[RADIUS], 1e-6), 1e3) if 2 * wanted < n else EVERYTHING
    may_shrink = radius < EVERYTHING
    before = n + 1
    while True:
        count = _list_within(rows, n, core, radius, first)
        if 3 * count < 2 * wanted and radius < EVERYTHING:
            radius = radius * min(1.2 * wanted / (count + 1), 4.0) if radius < 1e6 else EVERYTHING
            may_shrink = False
        # With ties, no radius may hold the number wanted.
        elif may_shrink and 2 * count > 3 * wanted and (count < before or radius > 1e-3):
            radius = radius * wanted / count
            before = count
        else:
            core.gauge[RADIUS] = radius
            return count


@inline
def _admit(rows: Rows, core: Core, stop: int) -> None:
    """Copy into the core the rows that were listed in `core.row` from its old size up to `stop`."""
    start = np.uint64(core.tally[SIZE])
    for j in range(len(core.plane)):
        source, target = rows.x[j], core.x[j]
        for at in range(start, np.uint64(stop)):
            target[at] = source[np.uint64(core.row[at])]
    for at in range(start, np.uint64(stop)):
        i = np.uint64(core.row[at])
        core.y[at], core.weight[at] = rows.y[i], rows.weight[i]
        core.side[at] = math.copysign(1.0, core.offset[i])
        core.offset[i] = 0.0
    core.tally[SIZE] = stop
    for at in range(stop, lanes(core)):
        core.side[at] = 0.0


@step
def focus(rows: Rows, n: int, core: Core, outside: Floats, wanted: int) -> None:
    """Make the core the rows nearest the plane, and fold the others in with `outside`."""
    copy(core.plane, core.origin)
    residuals(rows.x, rows.y, core.origin, n, core.offset)

    # Basis rows go first, which tells their new positions, and are hidden from the listing.
    held = 0
    for k in range(len(core.basis)):
        if core.basis[k] >= 0:
            core.queue[held] = core.row[core.basis[k]]
            core.basis[k] = held
            held += 1
    for at in range(held):
        core.row[at] = core.queue[at]
        core.offset[core.row[at]] = EVERYTHING
    core.tally[SIZE] = 0
    _admit(rows, core, held + _list_nearest(rows, n, core, wanted, held))
    for at in range(held):
        core.side[at] = 0.0

    copy(outside, core.folded)
    add_negative(rows.x, rows.weight, core.offset, n, core.folded)
    remeasure(core)


@step
def _widen(rows: Rows, n: int, core: Core, radius: float) -> int:
    """Admit rows within `radius` of the origin, or no longer on their side. Return how many."""
    offset = core.offset
    weight = rows.weight
    now = core.scratch
    residuals(rows.x, rows.y, core.plane, n, now)
    found = 0
    for i in range(n):
        crossed = (now[i] < 0.0) != (offset[i] < 0.0)
        needed = (crossed | (abs(offset[i]) < radius)) & (offset[i] != 0.0) & (weight[i] > 0.0)
        now[i] = needed
        found += needed
    if found:
        size = core.tally[SIZE]
        for i in range(n):
            if now[i]:
                core.row[size] = i
                size += 1
                if offset[i] < 0.0:
                    for j in range(len(core.plane)):
                        core.folded[j] -= weight[i] * rows.x[j, i]
        _admit(rows, core, size)
        remeasure(core)
        core.tally[state.WIDENED] += 1
    return found


@step
def _extend(rows: Rows, n: int, core: Core) -> bool:
    """Grow the radius until it admits a row. False if every row is in the core already."""
    nearest = EVERYTHING
    for i in range(n):
        if core.offset[i] != 0.0 and rows.weight[i] > 0.0:
            nearest = min(nearest, abs(core.offset[i]))
    if nearest == EVERYTHING:
        return False
    core.gauge[RADIUS] = 2.5 * nearest
    return _widen(rows, n, core, core.gauge[RADIUS]) > 0


@step
def _rebuild(core: Core) -> None:
    """Drop a basis whose edges may have gathered too much rounding."""
    for i in core.basis:
        if i >= 0:
            core.side[i] = 1.0
    restart(core)
    remeasure(core)
    core.tally[state.RESTARTED] += 1


@step
def solve(rows: Rows, n: int, core: Core, level: float, lean: float) -> int:
    """Move a focused core to the certified optimum over all `n` rows, and return the status."""
    attempts = 0
    pivots = core.tally[state.PIVOTS]
    while attempts < _ATTEMPTS:
        rebalance(core, level)
        status = descend(core, lean)
        if status == UNBOUNDED:
            if not _extend(rows, n, core):
                return UNBOUNDED
            continue
        # Without a pivot, the plane and its sides are still the ones certified at the last level.
        if status == CERTIFIED and core.tally[state.PIVOTS] == pivots and balanced(core):
            return CERTIFIED
        if status == CERTIFIED:
            settle(core)
            # No row outside the radius can have crossed a plane that moved less than that.
            moved = distance(core.plane, core.origin)
            if moved >= core.gauge[RADIUS] and _widen(rows, n, core, 0.0):
                continue
            if certify(core, level, lean):
                return CERTIFIED
        attempts += 1
        _rebuild(core)
    return FAILED
