"""The certificate for a fit from the device, in O(p³) and whatever the rows. docs/engine.md has the argument.

All the replicates of a level are checked side by side, as the last axis, so that the loops vectorise.
"""

from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.compiled import strict_inline, strict_kernel
from jcaroc.quantile.simplex import choose_edge
from jcaroc.quantile.state import FLAT, JITTER, ROUNDING, SLACK, Core, GroupRows


class Windows(NamedTuple):
    levels: Floats
    centres: Floats
    reach: Floats  # no row outside a level's window is nearer than this to its centre


class Claims(NamedTuple):
    """A device's fits, as (levels, p, replicates) or (levels, replicates). See `pivoting.Sent`."""

    basis: Ints
    weight: Floats
    plane: Floats
    below: Floats
    tolerance: Floats
    farthest_on: Floats
    nearest_off: Floats
    total: Floats  # (p, replicates)


class Lanes(NamedTuple):
    """Working memory: three (p, p, replicates), five (p, replicates) and five (replicates,)."""

    x: Floats
    orthogonal: Floats
    edges: Floats
    y: Floats
    plane: Floats
    pull: Floats
    duals: Floats
    lengths: Floats
    a: Floats
    b: Floats
    c: Floats
    slack: Floats
    is_flat: Floats


def new_lanes(p: int, batch: int) -> Lanes:
    return Lanes(*np.zeros((3, p, p, batch)), *np.zeros((5, p, batch)), *np.zeros((5, batch)))


@strict_inline
def _dot(first: Floats, second: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = first[0, i] * second[0, i]
    for j in range(1, len(first)):
        for i in range(len(out)):
            out[i] += first[j, i] * second[j, i]


@strict_inline
def _add(target: Floats, sign: float, factor: Floats, source: Floats) -> None:
    for j in range(len(target)):
        for i in range(len(factor)):
            target[j, i] += sign * factor[i] * source[j, i]


@strict_inline
def _set(target: Floats, factor: float, source: Floats) -> None:
    for j in range(len(target)):
        for i in range(target.shape[1]):
            target[j, i] = factor * source[j, i]


@strict_inline
def _gather(table: GroupRows, basis: Ints, lanes: Lanes, passed: Bools) -> None:
    last = table.n - 1
    for k in range(len(basis)):
        rows, y = basis[k], lanes.y[k]
        for i in range(len(passed)):
            passed[i] &= (rows[i] >= 0) & (rows[i] <= last)
        for i in range(len(passed)):
            y[i] = table.y[np.uint64(min(max(rows[i], 0), last))]
        for j in range(len(basis)):
            source, x = table.x[j], lanes.x[k, j]
            for i in range(len(passed)):
                x[i] = source[np.uint64(min(max(rows[i], 0), last))]


@strict_inline
def _find_edges(lanes: Lanes, passed: Bools) -> None:
    """Invert the basis by Gram and Schmidt's method, which needs no choice of pivots."""
    x, q, edges, a, squares = lanes.x, lanes.orthogonal, lanes.edges, lanes.a, lanes.lengths
    for k in range(len(x)):
        _set(q[k], 1.0, x[k])
        for m in range(k):
            _dot(q[k], q[m], a)
            for i in range(len(a)):
                a[i] *= squares[m, i]
            _add(q[k], -1.0, a, q[m])
        _dot(q[k], q[k], a)
        for i in range(len(a)):
            passed[i] &= a[i] > 1e-14
            squares[k, i] = 1 / max(a[i], 1e-14)
        _set(edges[k], 0.0, q[k])
        _add(edges[k], 1.0, squares[k], q[k])
        for m in range(k):
            _dot(edges[m], x[k], a)
            _add(edges[m], -1.0, a, edges[k])


@strict_inline
def _solve(lanes: Lanes) -> None:
    """The plane through the basis, and the duals that balance the pull. Each is refined once.

    `pull` is left holding what the duals do not balance.
    """
    x, edges, a = lanes.x, lanes.edges, lanes.a
    _set(lanes.plane, 0.0, lanes.y)
    _set(lanes.duals, 0.0, lanes.y)
    for _ in range(2):
        for k in range(len(x)):
            _dot(x[k], lanes.plane, a)
            for i in range(len(a)):
                a[i] = lanes.y[k, i] - a[i]
            _add(lanes.plane, 1.0, a, edges[k])
            _dot(edges[k], lanes.pull, a)
            for i in range(len(a)):
                lanes.duals[k, i] += a[i]
            _add(lanes.pull, -1.0, a, x[k])


@strict_inline
def _check_sides(
    claims: Claims, k: int, windows: Windows, sizes: Floats, lanes: Lanes, passed: Bools
) -> None:
    """The exact plane is so near the one counted with that every row is on the same side of both."""
    sent, tolerance, gap, moved = claims.plane[k], lanes.a, lanes.b, lanes.c
    for i in range(len(passed)):
        tolerance[i] = gap[i] = moved[i] = lanes.is_flat[i] = 0.0
    for j in range(len(sent)):
        for i in range(len(passed)):
            tolerance[i] += sizes[j] * abs(lanes.plane[j, i])
            gap[i] += (lanes.plane[j, i] - sent[j, i]) ** 2
            moved[i] += (lanes.plane[j, i] - windows.centres[k, j]) ** 2
            lanes.is_flat[i] += lanes.lengths[j, i] ** 2
    for i in range(len(passed)):
        on = max(
            ROUNDING * tolerance[i] * min(max(np.sqrt(lanes.is_flat[i]), 4.0), 1e3), 1e30 * JITTER
        )
        slip = np.sqrt(gap[i])
        passed[i] &= (
            (4 * slip <= on)
            & (abs(claims.tolerance[k, i] - on) <= 1e-3 * on)
            & (claims.farthest_on[k, i] + slip <= on)
            & (claims.nearest_off[k, i] - slip > on)
            & (np.sqrt(moved[i]) + 2 * on < windows.reach[k])
        )


@strict_inline
def _check_duals(weight: Floats, lanes: Lanes, passed: Bools) -> None:
    """The duals balance the pull and lie within their bounds. One on its bound makes an edge flat."""
    for i in range(len(passed)):
        lanes.is_flat[i] = 0.0
    for k in range(len(weight)):
        for i in range(len(passed)):
            up, down = lanes.duals[k, i] - weight[k, i], -lanes.duals[k, i]
            flat = lanes.slack[i] * lanes.lengths[k, i]
            passed[i] &= (abs(lanes.pull[k, i]) <= lanes.slack[i]) & (up <= flat) & (down <= flat)
            lanes.is_flat[i] += 1.0 if (up >= -flat) | (down >= -flat) else 0.0


@strict_inline
def _is_canonical(claims: Claims, k: int, i: int, lanes: Lanes, core: Core) -> bool:
    """Whether no flat edge leads to a more canonical optimum, by the simplex's own rule."""
    p = len(core.basis)
    core.gauge[SLACK] = lanes.slack[i]
    for j in range(p):
        core.basis[j] = j
        core.weight[j] = claims.weight[k, j, i]
        core.lengths[j] = lanes.lengths[j, i]
        core.total[j] = claims.total[j, i]
        core.pull[j] = 0.0
        for m in range(p):
            core.edges[j, m] = lanes.edges[m, j, i]
            core.pull[j] += lanes.duals[m, i] * lanes.x[m, j, i]
    return choose_edge(core, 1.0)[0] < 0


@strict_kernel
def recheck(
    table: GroupRows, windows: Windows, claims: Claims, lanes: Lanes, core: Core, passed: Bools
) -> None:
    """Clear `passed`, (levels, replicates), wherever a fit is not proved. NaN proves nothing."""
    p, batch = claims.total.shape
    _dot(claims.total, claims.total, lanes.slack)
    for i in range(batch):
        lanes.slack[i] = FLAT * np.sqrt(p * lanes.slack[i])
    for k in range(len(windows.levels)):
        _gather(table, claims.basis[k], lanes, passed[k])
        _find_edges(lanes, passed[k])
        for j in range(p):
            _dot(lanes.edges[j], lanes.edges[j], lanes.a)
            for i in range(batch):
                lanes.lengths[j, i] = np.sqrt(lanes.a[i])
                lanes.pull[j, i] = windows.levels[k] * claims.total[j, i] - claims.below[k, j, i]
        _solve(lanes)
        _check_sides(claims, k, windows, core.term_size, lanes, passed[k])
        _check_duals(claims.weight[k], lanes, passed[k])
        for i in range(batch):
            if passed[k, i] and lanes.is_flat[i] > 0:
                passed[k, i] = _is_canonical(claims, k, i, lanes, core)
