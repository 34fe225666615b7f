"""The orders in which `search.solve` is asked for fits: walk, polish, redo and trace."""

from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.compiled import inline, kernel, step
from jcaroc.quantile import state
from jcaroc.quantile.search import begin, focus, solve
from jcaroc.quantile.simplex import restart
from jcaroc.quantile.state import CERTIFIED, FAILED, UNBOUNDED, Core, Rows, Workspace
from jcaroc.quantile.vectors import add_negative, copy, distance, dot


class GroupRows(NamedTuple):
    """The arrays of a `Group` that kernels read."""

    x: Floats
    y: Floats
    length: Floats


class Fits(NamedTuple):
    """Planes in working coordinates. The leading axes are (weights, levels)."""

    plane: Floats
    tolerance: Floats  # a row within this distance is on the plane
    basis: Ints  # the rows of the group on which the plane rests
    status: Ints


def new_fits(batch: int, levels: int, p: int) -> Fits:
    shape = (batch, levels)
    planes = np.zeros((*shape, p))
    return Fits(planes, np.zeros(shape), planes.astype(np.int64), np.full(shape, FAILED))


@inline
def _copy_row(table: GroupRows, i: int, rows: Rows, at: int) -> None:
    for j in range(len(table.x)):
        rows.x[j, at] = table.x[j, i]
    rows.y[at] = table.y[i]


@step
def _load(table: GroupRows, weight: Floats, rows: Rows, core: Core, start: Floats) -> int:
    """Take the rows of positive weight, begin at `start`, and return their number."""
    n = 0
    for i in range(len(table.y)):
        rows.source[n] = i
        n += weight[i] > 0.0
    for at in range(n):
        i = rows.source[at]
        _copy_row(table, i, rows, at)
        rows.weight[at] = weight[i] * table.length[i]
        core.scratch[at] = -1.0
    copy(core.zero[: len(start)], core.spare)
    add_negative(rows.x, rows.weight, core.scratch, n, core.spare)
    begin(core, start, core.spare)
    return n


@inline
def _record(rows: Rows, core: Core, status: int, fits: Fits, b: int, k: int) -> None:
    fits.status[b, k] = status
    if status == CERTIFIED:
        fits.tolerance[b, k] = core.gauge[state.TOLERANCE]
        for j in range(len(core.plane)):
            fits.plane[b, k, j] = core.plane[j]
            fits.basis[b, k, j] = rows.source[core.row[core.basis[j]]]


class Route(NamedTuple):
    """The levels of a walk, and how to reach each from the one before."""

    levels: Floats
    wanted: Ints  # rows in the core
    leap: Bools  # whether to move the plane by `moves[k]` and build a new basis there
    moves: Floats


@inline
def _off_centre(core: Core) -> bool:
    return distance(core.plane, core.origin) > 0.7 * core.gauge[state.RADIUS]


@kernel
def walk(
    table: GroupRows,
    weights: Floats,
    route: Route,
    starts: Floats,
    tilts: Floats,
    work: Workspace,
    fits: Fits,
) -> None:
    """Fit each level from the fit at the one before, and the first from `starts[b]`.

    `tilts[b] @ plane` is added to the loss. One row of `weights` serves every b.
    """
    rows, core, _ = work
    for b in range(len(starts)):
        n = _load(table, weights[b % len(weights)], rows, core, starts[b])
        for k in range(len(route.levels)):
            if route.leap[k]:
                restart(core)
                for j in range(len(core.plane)):
                    core.plane[j] += route.moves[k, j]
            oversized = core.tally[state.SIZE] > 2 * route.wanted[k]
            if k == 0 or route.leap[k] or oversized or _off_centre(core):
                focus(rows, n, core, tilts[b], route.wanted[k])
            status = solve(rows, n, core, route.levels[k], 1.0)
            _record(rows, core, status, fits, b, k)
            if status != CERTIFIED:
                fits.status[b, k:] = status
                break


class Windows(NamedTuple):
    """Each level's window. Every other row is at least `reach[k]` from `centres[k]`."""

    levels: Floats
    members: Ints  # the first row of each chunk in it, in order
    chunk: int
    centres: Floats
    reach: Floats
    wanted: int  # rows in the core


class Smoothed(NamedTuple):
    """From the device, for each replicate."""

    starts: Floats  # by level
    folded: Floats  # by level: the sum of weight * x over the rows below the window
    totals: Floats


@kernel
def polish(
    table: GroupRows,
    weights: Floats,
    windows: Windows,
    smoothed: Smoothed,
    work: Workspace,
    fits: Fits,
) -> None:
    """Make smoothed fits exact, each within its level's window if that suffices."""
    levels, members, chunk, centres, reach, wanted = windows
    starts, folded, totals = smoothed
    rows, core, window = work
    p = len(core.plane)
    for k in range(len(levels)):
        n = 0
        for first in members[k]:
            for i in range(first, min(first + chunk, len(table.y))):
                _copy_row(table, i, window, n)
                window.source[n] = i
                n += 1
        for b in range(len(weights)):
            weight = weights[b]
            for at in range(0, n, chunk):
                first = window.source[at]
                given = weight[first:]
                length = table.length[first:]
                target = window.weight[at:]
                for i in range(min(chunk, n - at)):
                    target[i] = given[i] * length[i]
            begin(core, starts[b, k], totals[b])
            focus(window, n, core, folded[b, k], wanted)
            status = solve(window, n, core, levels[k], 1.0)
            if status == CERTIFIED and distance(core.plane, centres[k]) < reach[k]:
                _record(window, core, status, fits, b, k)
                continue
            core.tally[state.ESCAPED] += 1
            everyone = _load(
                table, weight, rows, core, core.plane if status == CERTIFIED else starts[b, k]
            )
            focus(rows, everyone, core, core.zero[:p], 2 * wanted)
            _record(rows, core, solve(rows, everyone, core, levels[k], 1.0), fits, b, k)


@kernel
def redo(
    table: GroupRows,
    weights: Floats,
    which: Ints,
    levels: Floats,
    starts: Floats,
    wanted: int,
    work: Workspace,
    fits: Fits,
) -> None:
    """Fit i has the weights `weights[which[i]]`, its own level and its own start, and uses all rows."""
    rows, core, _ = work
    for i in range(len(which)):
        n = _load(table, weights[which[i]], rows, core, starts[i])
        focus(rows, n, core, core.zero[: len(core.plane)], wanted)
        _record(rows, core, solve(rows, n, core, levels[i], 1.0), fits, i, i - i)


@inline
def _next_breakpoint(core: Core, level: float) -> float:
    """The level at which a dual first leaves its bounds; 1 if none does before then."""
    first = 1.0
    for k in range(len(core.basis)):
        speed = dot(core.edges[k], core.total)
        room = core.weight[core.basis[k]] - core.duals[k] if speed > 0 else core.duals[k]
        if (
            abs(speed) * (1 - level)
            > max(room, 0.0) + 2 * core.gauge[state.SLACK] * core.lengths[k]
        ):
            first = min(first, level + room / abs(speed))
    return first


@kernel
def trace(
    table: GroupRows,
    weight: Floats,
    level: float,
    start: Floats,
    work: Workspace,
    levels: Floats,
    fits: Fits,
) -> tuple[int, float]:
    """The parametric simplex: record the fit that holds just above each of the next breakpoints.

    Returns the number recorded and the level at which to go on.
    """
    rows, core, _ = work
    p = len(core.plane)
    n = _load(table, weight, rows, core, start)
    wanted = 8 + 2 * p + int(2.5 * (n * p) ** 0.5)
    for k in range(len(levels)):
        if k == 0 or _off_centre(core):
            focus(rows, n, core, core.zero[:p], wanted)
        status = solve(rows, n, core, level, -1.0)
        if status == UNBOUNDED and level > 1 - 1e-6:  # only rows of negligible weight were above
            return k, 1.0
        levels[k] = level
        _record(rows, core, status, fits, k - k, k)
        level = _next_breakpoint(core, level)
        if status != CERTIFIED or level == 1.0:
            return k + 1, level
    return len(levels), level
