"""One exact fit: choose a core of rows near a plane, pivot on it, and widen it until certified."""

from jcaroc.arrays import Floats
from jcaroc.compiled import inline, step
from jcaroc.quantile.certificate import certify, rebalance, remeasure
from jcaroc.quantile.simplex import descend, restart, settle
from jcaroc.quantile.state import (
    CERTIFIED,
    FAILED,
    FLAT,
    RADIUS,
    RESTARTED,
    SIZE,
    SLACK,
    UNBOUNDED,
    WIDENED,
    Core,
    Rows,
    lanes,
)
from jcaroc.quantile.vectors import add_negative, copy, distance, dot, residuals

EVERYTHING = 1e300
_ATTEMPTS = 4


@step
def begin(core: Core, start: Floats, total: Floats) -> None:
    """Start on new weights, whose sum of weight * x is `total`, at the plane `start`."""
    copy(start, core.plane)
    copy(total, core.total)
    # The design is whitened, so the length of `total` is about the total weight.
    core.gauge[SLACK] = FLAT * (len(total) * dot(total, total)) ** 0.5
    restart(core)


@inline
def _count_within(rows: Rows, n: int, offset: Floats, radius: float) -> int:
    count, weight = 0, rows.weight
    for i in range(n):
        count += (abs(offset[i]) < radius) & (weight[i] > 0.0)
    return count


@inline
def _fit_radius(rows: Rows, n: int, core: Core, wanted: int) -> float:
    """A radius that holds roughly `wanted` rows, found from the one that served last time."""
    radius = core.gauge[RADIUS] if core.gauge[RADIUS] < EVERYTHING else 1.0
    count = _count_within(rows, n, core.offset, radius)
    if 4 * count < 3 * wanted and _count_within(rows, n, core.offset, EVERYTHING) <= wanted:
        return EVERYTHING
    while 4 * count < 3 * wanted:
        radius *= min(1.1 * wanted / (count + 1), 4.0) + 0.1
        count = _count_within(rows, n, core.offset, radius)
    while 2 * count > 3 * wanted:
        smaller = radius * wanted / count
        fewer = _count_within(rows, n, core.offset, smaller)
        if 4 * fewer < 3 * wanted or fewer == count:  # ties: no radius holds the number wanted
            break
        radius, count = smaller, fewer
    return radius


@inline
def _admit(rows: Rows, core: Core, stop: int) -> None:
    """Copy into the core the rows that were listed in `core.row` from its old size up to `stop`."""
    for at in range(core.tally[SIZE], stop):
        i = core.row[at]
        for j in range(len(core.plane)):
            core.x[j, at] = rows.x[j, i]
        core.y[at], core.weight[at] = rows.y[i], rows.weight[i]
        core.side[at] = -1.0 if core.offset[i] < 0.0 else 1.0
        core.offset[i] = 0.0
    core.tally[SIZE] = stop
    for at in range(stop, lanes(core)):
        core.side[at] = 0.0


@step
def focus(rows: Rows, n: int, core: Core, outside: Floats, wanted: int) -> None:
    """Make the core the rows nearest the plane, and fold the others in with `outside`."""
    offset, weight, row = core.offset, rows.weight, core.row
    copy(core.plane, core.origin)
    residuals(rows.x, rows.y, core.origin, n, offset)
    radius = _fit_radius(rows, n, core, wanted) if 2 * wanted < n else EVERYTHING
    core.gauge[RADIUS] = radius

    # Basis rows go first, which tells their new positions, and are hidden from the scan.
    size = 0
    for i in core.basis:
        if i >= 0:
            core.queue[size] = row[i]
            size += 1
    for at in range(size):
        row[at] = core.queue[at]
        offset[row[at]] = EVERYTHING
    for i in range(n):
        row[size] = i
        size += (abs(offset[i]) < radius) & (weight[i] > 0.0)
    core.tally[SIZE] = 0
    _admit(rows, core, size)
    at = 0
    for k in range(len(core.basis)):
        if core.basis[k] >= 0:
            core.basis[k], core.side[at] = at, 0.0
            at += 1

    copy(outside, core.folded)
    add_negative(rows.x, weight, offset, n, core.folded)
    remeasure(core)


@step
def _widen(rows: Rows, n: int, core: Core, radius: float) -> int:
    """Admit rows within `radius` of the origin, or no longer on their side. Return how many."""
    offset, weight, now = core.offset, rows.weight, core.scratch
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
        core.tally[WIDENED] += 1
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
    core.tally[RESTARTED] += 1


@step
def solve(rows: Rows, n: int, core: Core, level: float, lean: float) -> int:
    """Move a focused core to the certified optimum over all `n` rows, and return the status."""
    attempts = 0
    while attempts < _ATTEMPTS:
        rebalance(core, level)
        status = descend(core, lean)
        if status == UNBOUNDED:
            if not _extend(rows, n, core):
                return UNBOUNDED
            continue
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
