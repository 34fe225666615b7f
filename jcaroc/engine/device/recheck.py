"""The certificate for a fit from the device, in O(p³) and whatever the rows. docs/engine.md has the argument.

Replicates are checked `LANES` at a time. A p-vector of each lies in one flat array, term after term.
"""

from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.engine.cpu.simplex import choose_edge
from jcaroc.engine.cpu.state import FLAT, JITTER, ROUNDING, SLACK, Core, GroupRows
from jcaroc.engine.cpu.vectors import aligned
from jcaroc.jit.decorators import strict_inline, strict_kernel
from jcaroc.jit.simd import LANES, Vector, bits, filled, larger, load, root, store, where

_EVERY_LANE = 2**LANES - 1

# `Coordinates.term_size`. The compiler knows a tuple's length, so it can unroll the loops over it.
Terms = tuple[float, ...]


class Claims(NamedTuple):
    """A device's fits, as (quantiles, p, replicates) or (quantiles, replicates). See `device_claims.Sent`.

    The replicates are padded to whole blocks.
    """

    basis: Ints
    weight: Floats
    plane: Floats
    below: Floats
    tolerance: Floats
    farthest_on: Floats
    nearest_off: Floats
    total: Floats  # (p, replicates)


class Lanes(NamedTuple):
    """Working memory: three sets of p vectors, five vectors, and a number for each lane."""

    x: Floats
    orthogonal: Floats
    edges: Floats
    y: Floats
    plane: Floats
    pull: Floats
    duals: Floats
    lengths: Floats
    slack: Floats
    terms: Terms


def new_lanes(term_size: Floats) -> Lanes:
    p = len(term_size)
    memory = aligned(3 * p + 6, p * LANES)
    sets, vectors = memory[: 3 * p].reshape(3, p, -1), memory[3 * p :]
    return Lanes._make([*sets, *vectors, tuple(term_size.tolist())])


@strict_inline
def _dot(first: Floats, second: Floats, terms: Terms) -> Vector:
    total = load(first, 0) * load(second, 0)
    for j in range(1, len(terms)):
        total += load(first, j * LANES) * load(second, j * LANES)
    return total


@strict_inline
def _add(target: Floats, factor: Vector, source: Floats, terms: Terms) -> None:
    for j in range(len(terms)):
        store(target, j * LANES, load(target, j * LANES) + factor * load(source, j * LANES))


@strict_inline
def _set(target: Floats, factor: Vector, source: Floats, terms: Terms) -> None:
    for j in range(len(terms)):
        store(target, j * LANES, factor * load(source, j * LANES))


@strict_inline
def _gather(table: GroupRows, basis: Ints, first: int, lanes: Lanes) -> int:
    """Like the checks below, it returns a bit for each lane that is sound."""
    p, sound = len(lanes.terms), 0
    for i in range(LANES):
        exists = True
        for k in range(p):
            claimed = np.uint64(basis[k, np.uint64(first + i)])
            row = min(claimed, np.uint64(table.n - 1))
            exists &= row == claimed
            lanes.y[k * LANES + i] = table.y[row]
            for j in range(p):
                lanes.x[k, j * LANES + i] = table.x[j, row]
        sound |= exists << i
    return sound


@strict_inline
def _find_edges(lanes: Lanes) -> int:
    """Invert the basis by Gram and Schmidt's method, which needs no choice of pivots."""
    p, sound = len(lanes.terms), _EVERY_LANE
    x, q, edges, scales = lanes.x, lanes.orthogonal, lanes.edges, lanes.lengths
    for k in range(p):
        _set(q[k], 1.0, x[k], lanes.terms)
        for m in range(k):
            _add(q[k], -_dot(q[k], q[m], lanes.terms) * load(scales, m * LANES), q[m], lanes.terms)
        square = _dot(q[k], q[k], lanes.terms)
        sound &= bits(square > 1e-14)
        store(scales, k * LANES, 1 / larger(square, 1e-14))
        _set(edges[k], load(scales, k * LANES), q[k], lanes.terms)
        for m in range(k):
            _add(edges[m], -_dot(edges[m], x[k], lanes.terms), edges[k], lanes.terms)
    for k in range(p):
        store(lanes.lengths, k * LANES, root(_dot(edges[k], edges[k], lanes.terms)))
    return sound


@strict_inline
def _solve(lanes: Lanes) -> None:
    """The plane through the basis, and the duals that balance the pull. Each is refined once.

    `pull` is left holding what the duals do not balance.
    """
    p, x, edges = len(lanes.terms), lanes.x, lanes.edges
    for k in range(p):
        store(lanes.plane, k * LANES, 0.0)
        store(lanes.duals, k * LANES, 0.0)
    for _ in range(2):
        for k in range(p):
            _add(
                lanes.plane,
                load(lanes.y, k * LANES) - _dot(x[k], lanes.plane, lanes.terms),
                edges[k],
                lanes.terms,
            )
            dual = _dot(edges[k], lanes.pull, lanes.terms)
            store(lanes.duals, k * LANES, load(lanes.duals, k * LANES) + dual)
            _add(lanes.pull, -dual, x[k], lanes.terms)


@strict_inline
def _check_sides(claims: Claims, k: int, first: int, lanes: Lanes) -> int:
    """The exact plane is so near the one counted with that every row is on the same side of both."""
    p = len(lanes.terms)
    size = gap = filled(0.0)
    for j in range(p):
        term = load(lanes.plane, j * LANES)
        from_sent = term - load(claims.plane[k, j], first)
        size += lanes.terms[j] * abs(term)
        gap += from_sent * from_sent
    magnified = larger(4.0, root(_dot(lanes.lengths, lanes.lengths, lanes.terms)))
    on = larger(1e30 * JITTER, ROUNDING * size * where(magnified > 1e3, 1e3, magnified))
    slip = root(gap)
    return int(
        bits(
            (4 * slip <= on)
            & (abs(load(claims.tolerance[k], first) - on) <= 1e-3 * on)
            & (load(claims.farthest_on[k], first) + slip <= on)
            & (load(claims.nearest_off[k], first) - slip > on)
        )
    )


@strict_inline
def _check_duals(weight: Floats, first: int, lanes: Lanes) -> tuple[int, int]:
    """The duals balance the pull and lie within their bounds. Also: which lanes have one on its bound."""
    sound, has_flat_edge = _EVERY_LANE, 0
    slack = load(lanes.slack, 0)
    for k in range(len(lanes.terms)):
        dual = load(lanes.duals, k * LANES)
        up, down = dual - load(weight[k], first), -dual
        flat = slack * load(lanes.lengths, k * LANES)
        sound &= bits((abs(load(lanes.pull, k * LANES)) <= slack) & (up <= flat) & (down <= flat))
        has_flat_edge |= bits((up >= -flat) | (down >= -flat))
    return sound, has_flat_edge


@strict_inline
def _is_canonical(claims: Claims, k: int, b: int, lanes: Lanes, core: Core) -> bool:
    """Whether no flat edge leads to a more canonical optimum, by the simplex's own rule."""
    p, i = len(core.basis), b % LANES
    core.gauge[SLACK] = lanes.slack[i]
    for j in range(p):
        core.basis[j] = j
        core.weight[j] = claims.weight[k, j, b]
        core.lengths[j] = lanes.lengths[j * LANES + i]
        core.total[j] = claims.total[j, b]
        core.pull[j] = 0.0
        for m in range(p):
            core.edges[j, m] = lanes.edges[m, j * LANES + i]
            core.pull[j] += lanes.duals[m * LANES + i] * lanes.x[m, j * LANES + i]
    return choose_edge(core, 1.0)[0] < 0


@strict_kernel
def recheck(
    table: GroupRows, quantiles: Floats, claims: Claims, lanes: Lanes, core: Core, passed: Bools
) -> None:
    """Clear `passed`, (quantiles, replicates), wherever a fit is not proved. NaN proves nothing."""
    p = len(lanes.terms)
    for k in range(len(quantiles)):
        for first in range(0, passed.shape[1], LANES):
            sound = _gather(table, claims.basis[k], first, lanes)
            squares = filled(0.0)
            for j in range(p):
                total = load(claims.total[j], first)
                squares += total * total
                pull = quantiles[k] * total - load(claims.below[k, j], first)
                store(lanes.pull, j * LANES, pull)
            sound &= _find_edges(lanes)
            _solve(lanes)
            sound &= _check_sides(claims, k, first, lanes)
            store(lanes.slack, 0, FLAT * root(p * squares))
            balanced, has_flat_edge = _check_duals(claims.weight[k], first, lanes)
            sound &= balanced
            if sound == _EVERY_LANE and not has_flat_edge:
                continue
            for i in range(LANES):
                if not sound >> i & 1:
                    passed[k, first + i] = False
                elif has_flat_edge >> i & 1:
                    passed[k, first + i] = _is_canonical(claims, k, first + i, lanes, core)
