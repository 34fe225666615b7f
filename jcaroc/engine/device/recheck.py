"""The certificate for a fit from the device, in O(p³) and whatever the rows. docs/engine.md has the argument.

Replicates are checked `LANES` at a time. A p-vector of each lies in one flat array, term after term.
"""

from typing import NamedTuple

from jcaroc.arrays import Bools, Floats
from jcaroc.engine.cpu.simplex import choose_edge
from jcaroc.engine.cpu.state import FLAT, JITTER, ROUNDING, SLACK, Core, GroupRows
from jcaroc.engine.cpu.vectors import aligned
from jcaroc.engine.device.kernels.memory import Report
from jcaroc.jit.decorators import strict_inline, strict_kernel
from jcaroc.jit.simd import (
    LANES,
    Vector,
    bits,
    filled,
    gather,
    larger,
    least,
    load,
    plus_product,
    root,
    store,
    where,
)

_EVERY_LANE = 2**LANES - 1
_MOST_SOLVES = 3  # for the duals. One is enough unless a basis is ill-conditioned.

# `Coordinates.term_size`. The compiler knows a tuple's length, so it can unroll the loops over it.
Terms = tuple[float, ...]


class Lanes(NamedTuple):
    """Working memory: four sets of p vectors, eight vectors, and a number for each lane.

    The basis rows `x` are a unit lower triangle times the `orthogonal` rows. `undo` is that triangle's inverse.
    """

    x: Floats
    orthogonal: Floats
    undo: Floats
    edges: Floats
    y: Floats
    weight: Floats
    scales: Floats  # one over each orthogonal row's squared length
    pull: Floats
    duals: Floats
    lengths: Floats  # of the edges
    spare: Floats
    step: Floats
    slack: Floats
    terms: Terms


def new_lanes(p: int) -> Lanes:
    """Its `terms` have yet to be given."""
    memory = aligned(4 * p + 9, p * LANES)
    sets, vectors = memory[: 4 * p].reshape(4, p, -1), memory[4 * p :]
    return Lanes._make([*sets, *vectors, ()])


@strict_inline
def _dot(first: Floats, second: Floats, terms: Terms) -> Vector:
    total = load(first, 0) * load(second, 0)
    for j in range(1, len(terms)):
        total = plus_product(total, load(first, j * LANES), load(second, j * LANES))
    return total


@strict_inline
def _add(target: Floats, factor: Vector, source: Floats, terms: Terms) -> None:
    for j in range(len(terms)):
        store(
            target,
            j * LANES,
            plus_product(load(target, j * LANES), factor, load(source, j * LANES)),
        )


@strict_inline
def _add_and_dot(
    target: Floats, factor: Vector, source: Floats, other: Floats, terms: Terms
) -> Vector:
    """`_add`, and the product of the result with `other`, in one pass. That may be the target itself."""
    total = filled(0.0)
    for j in range(0, len(terms) * LANES, LANES):
        value = plus_product(load(target, j), factor, load(source, j))
        store(target, j, value)
        total = plus_product(total, value, load(other, j))
    return total


@strict_inline
def _set(target: Floats, factor: Vector, source: Floats, terms: Terms) -> None:
    for j in range(len(terms)):
        store(target, j * LANES, factor * load(source, j * LANES))


@strict_inline
def _sum_down(rows: Floats, j: int, factors: Floats, terms: Terms) -> Vector:
    """The sum over the rows of term j, times each row's factor."""
    total = load(rows[0], j * LANES) * load(factors, 0)
    for k in range(1, len(terms)):
        total = plus_product(total, load(rows[k], j * LANES), load(factors, k * LANES))
    return total


@strict_inline
def _sent_weight(report: Report, level: int, k: int, first: int) -> Vector:
    if report.whole.shape[1]:
        return load(report.whole[level, k], first)
    return load(report.real[level, k], first)


@strict_inline
def _gather(table: GroupRows, report: Report, level: int, first: int, lanes: Lanes) -> int:
    """Like the checks below, it returns a bit for each lane that is sound."""
    sound = _EVERY_LANE
    for k in range(len(lanes.terms)):
        claimed = load(report.basis[level, k], first)
        exists = claimed < table.n
        rows = where(exists, claimed, 0.0)
        store(lanes.y, k * LANES, gather(table.y, rows))
        weight = _sent_weight(report, level, k, first)
        store(lanes.weight, k * LANES, weight * gather(table.length, rows))
        for j in range(len(lanes.terms)):
            store(lanes.x[k], j * LANES, gather(table.x[j], rows))
        sound &= bits(exists)
    return sound


@strict_inline
def _factor(lanes: Lanes) -> int:
    """Factor the basis by Gram and Schmidt's method, which needs no choice of pivots."""
    p, sound = len(lanes.terms), _EVERY_LANE
    q, undo = lanes.orthogonal, lanes.undo
    products = lanes.spare  # of row k with itself and with each later row
    for m in range(p):
        _set(q[m], 1.0, lanes.x[m], lanes.terms)
        store(products, m * LANES, _dot(q[m], q[0], lanes.terms))
    for k in range(p):
        square = load(products, k * LANES)
        sound &= bits(square > 1e-14)
        scale = 1 / larger(square, 1e-14)
        store(lanes.scales, k * LANES, scale)
        for m in range(k + 1, p):
            factor = -scale * load(products, m * LANES)
            store(products, m * LANES, _add_and_dot(q[m], factor, q[k], q[k + 1], lanes.terms))
            store(undo[m], k * LANES, factor)
            for j in range(0, k * LANES, LANES):
                store(undo[m], j, plus_product(load(undo[m], j), factor, load(undo[k], j)))
        store(undo[k], k * LANES, 1.0)  # and the places after it stay zero
        store(lanes.lengths, k * LANES, scale)
        for j in range(0, k * LANES, LANES):
            own = load(undo[k], j)
            store(lanes.lengths, j, load(lanes.lengths, j) + scale * own * own)
    for k in range(p):
        store(lanes.lengths, k * LANES, root(load(lanes.lengths, k * LANES)))
    return sound


@strict_inline
def _find_edges(lanes: Lanes) -> None:
    """The basis's inverse, which only a choice among several optima needs."""
    edges = lanes.edges
    for k in range(len(lanes.terms)):
        _set(edges[k], load(lanes.scales, k * LANES), lanes.orthogonal[k], lanes.terms)
        for m in range(k):
            _add(edges[m], -_dot(edges[m], lanes.x[k], lanes.terms), edges[k], lanes.terms)


@strict_inline
def _find_slip(sent: Floats, first: int, lanes: Lanes) -> Vector:
    """The length of the move that takes the plane sent through the host's own copy of the basis rows."""
    p, terms = len(lanes.terms), lanes.terms
    for j in range(p):
        store(lanes.step, j * LANES, load(sent[j], first))
    for k in range(p):
        residual = load(lanes.y, k * LANES) - _dot(lanes.x[k], lanes.step, terms)
        store(lanes.spare, k * LANES, residual)
    square = filled(0.0)
    for k in range(p):  # its parts along the orthogonal rows
        along = _dot(lanes.undo[k], lanes.spare, terms)
        square += along * along * load(lanes.scales, k * LANES)
    return root(square)


@strict_inline
def _balance(lanes: Lanes) -> int:
    """Add to the duals what balances the pull, and leave in `pull` what they do not.

    A lane is settled once that is well within the slack.
    """
    p, terms, settled = len(lanes.terms), lanes.terms, _EVERY_LANE
    for k in range(p):
        along = _dot(lanes.orthogonal[k], lanes.pull, terms)
        store(lanes.spare, k * LANES, along * load(lanes.scales, k * LANES))
    for k in range(p):
        dual = _sum_down(lanes.undo, k, lanes.spare, terms)
        store(lanes.step, k * LANES, dual)
        store(lanes.duals, k * LANES, load(lanes.duals, k * LANES) + dual)
    for j in range(p):
        left = load(lanes.pull, j * LANES) - _sum_down(lanes.x, j, lanes.step, terms)
        store(lanes.pull, j * LANES, left)
        settled &= bits(abs(left) <= load(lanes.slack, 0) / 4)
    return settled


@strict_inline
def _check_sides(report: Report, k: int, first: int, lanes: Lanes) -> int:
    """The exact plane is so near the one counted with that every row is on the same side of both.

    A kernel finishes no fit that has a row between 0.7 and 1.3 tolerances from its plane.
    """
    slip = _find_slip(report.plane[k], first, lanes)
    size = filled(0.0)
    for j in range(len(lanes.terms)):
        size += lanes.terms[j] * abs(load(report.plane[k, j], first))
    magnified = larger(4.0, root(_dot(lanes.lengths, lanes.lengths, lanes.terms)))
    on = larger(1e30 * JITTER, ROUNDING * size * where(magnified > 1e3, 1e3, magnified))
    return int(bits((4 * slip <= on) & (abs(load(report.tolerance[k], first) - on) <= 1e-3 * on)))


@strict_inline
def _check_duals(lanes: Lanes) -> tuple[int, int]:
    """The duals balance the pull and lie within their bounds. Also: which lanes have one on its bound."""
    sound, has_flat_edge = _EVERY_LANE, 0
    slack = load(lanes.slack, 0)
    for k in range(len(lanes.terms)):
        dual = load(lanes.duals, k * LANES)
        up, down = dual - load(lanes.weight, k * LANES), -dual
        flat = slack * load(lanes.lengths, k * LANES)
        sound &= bits((abs(load(lanes.pull, k * LANES)) <= slack) & (up <= flat) & (down <= flat))
        has_flat_edge |= bits((up >= -flat) | (down >= -flat))
    return sound, has_flat_edge


@strict_inline
def _is_canonical(report: Report, b: int, lanes: Lanes, core: Core) -> bool:
    """Whether no flat edge leads to a more canonical optimum, by the simplex's own rule."""
    p, i = len(core.basis), b % LANES
    core.gauge[SLACK] = lanes.slack[i]
    for j in range(p):
        core.basis[j] = j
        core.weight[j] = lanes.weight[j * LANES + i]
        core.lengths[j] = lanes.lengths[j * LANES + i]
        core.total[j] = report.total[j, b]
        core.pull[j] = 0.0
        for m in range(p):
            core.edges[j, m] = lanes.edges[m, j * LANES + i]
            core.pull[j] += lanes.duals[m * LANES + i] * lanes.x[m, j * LANES + i]
    return choose_edge(core, 1.0)[0] < 0


@strict_kernel
def recheck(
    table: GroupRows, quantiles: Floats, report: Report, lanes: Lanes, core: Core, failed: Bools
) -> int:
    """Mark in `failed`, (replicates, quantiles), each fit that is not proved, and count them. NaN proves nothing."""
    p, n_failed = len(lanes.terms), 0
    for k in range(len(quantiles)):
        for first in range(0, len(failed), LANES):
            sound = _gather(table, report, k, first, lanes)
            squares = filled(0.0)
            for j in range(p):
                total = load(report.total[j], first)
                squares += total * total
                pull = quantiles[k] * total - load(report.below[k, j], first)
                store(lanes.pull, j * LANES, pull)
                store(lanes.duals, j * LANES, 0.0)
            sound &= _factor(lanes)
            sound &= _check_sides(report, k, first, lanes)
            store(lanes.slack, 0, FLAT * root(p * squares))
            for _ in range(_MOST_SOLVES):
                if _balance(lanes) == _EVERY_LANE:
                    break
            balanced, has_flat_edge = _check_duals(lanes)
            sound &= balanced
            if sound == _EVERY_LANE and not has_flat_edge:
                continue
            if sound & has_flat_edge:
                _find_edges(lanes)
            for i in range(least(LANES, len(failed) - first)):
                is_proved = sound >> i & 1 == 1
                if is_proved and has_flat_edge >> i & 1:
                    is_proved = _is_canonical(report, first + i, lanes, core)
                failed[first + i, k] = not is_proved
                n_failed += not is_proved
    return n_failed
