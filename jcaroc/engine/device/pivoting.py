"""The long-step simplex in JAX: many fits pivot in lockstep, each on its own core of rows.

It follows `simplex`, with the same lexicographic objective. Nothing here is trusted to be optimal:
`recheck` decides that. The last axis of every array is the fits.
"""

import functools
import operator
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jcaroc.engine.cpu import state
from jcaroc.engine.device.fused import at_rows, dot, reduce_rows, run_length, stored, sums_over_rows

_PARALLEL = 1e-9

# Up to this many rows, a line search tries the step to each of them.
_FEW_ROWS = 256
# With more, it narrows this range of steps so many times, with so many trials each time.
_SHORTEST, _LONGEST, _NARROWINGS, _TRIALS = 1e-14, 1e3, 2, 23


class Core(NamedTuple):
    """The rows on which fits pivot, and what the other rows add to the loss.

    Covariates are looked up in one table, which stays in the cache, and not copied for each fit.
    """

    table: Sequence[Array]  # a column for each term
    places: Array | None  # (rows, fits) in the table; None if each fit has all of it
    residual: Array  # of the jittered rows, from the plane at which the search starts
    weight: Array
    pull: Array  # (p, fits): quantile * total, less the sum over the other rows that are below
    total: Array  # (p, fits): the sum of weight * x over the whole group

    @property
    def x(self) -> Sequence[Array]:
        if self.places is None:
            return self.table
        # Each use looks the rows up afresh: behind `stored`, XLA cannot store them to share them.
        return [at_rows(term, self.places) for term in stored(self.table)]

    def x_at(self, row: Array) -> Sequence[Array]:
        """The covariates of one row for each fit."""
        place = row[None] if self.places is None else at_rows(self.places, row[None])
        return [at_rows(term, place)[0] for term in self.table]


class Vertex(NamedTuple):
    move: Array  # (p, fits): the plane, less the one at which the search started
    edges: (
        Array  # (p, p, fits): edges[k] lifts the plane by one at basis row k and leaves the others
    )
    basis: Array  # (p, fits): rows of the core; -1 while a place is vacant
    weight: Array  # (p, fits): of those rows
    is_moving: Array
    pivots: Array


class Edge(NamedTuple):
    """The steepest way down from a vertex."""

    place: Array  # in the basis, of the row that leaves
    direction: Array  # (p, fits)
    fall: Array  # of the loss along it, beyond the slack
    improves: Array


def vacant_vertex(p: int, fits: int) -> Vertex:
    """No basis yet, so the first p pivots build one."""
    return Vertex(
        move=jnp.zeros((p, fits)),
        edges=jnp.broadcast_to(jnp.eye(p)[:, :, None], (p, p, fits)),
        basis=jnp.full((p, fits), -1, jnp.int32),
        weight=jnp.zeros((p, fits)),
        is_moving=jnp.ones(fits, bool),
        pivots=jnp.zeros(fits, jnp.int32),
    )


def residuals(core: Core, vertex: Vertex) -> Array:
    """The residuals from the vertex's plane, which are exactly zero in the basis."""
    rows = jnp.arange(len(core.residual), dtype=jnp.int32)[:, None]
    in_basis = functools.reduce(operator.or_, (rows == each for each in vertex.basis))
    return jnp.where(in_basis, 0, core.residual - dot(core.x, vertex.move))


def choose_edge(vertex: Vertex, pull: Array, total: Array) -> Edge:
    """Choose an edge as `simplex.choose_edge` does. The basis rows have to balance `pull`."""
    by_term = list(vertex.edges.swapaxes(0, 1))
    duals = dot(by_term, pull)
    lengths = jnp.sqrt(dot(by_term, by_term))
    flat = state.FLAT * jnp.sqrt(len(total) * dot(total, total)) * lengths
    upward = duals - vertex.weight

    # Along a flat edge, lower the mean threshold; or else the last coefficient that changes.
    rise = by_term[0]
    for change in by_term[1:]:
        rise = jnp.where(jnp.abs(change) > _PARALLEL * lengths, change, rise)
    mean_rise = dot(by_term, total)
    rise = jnp.where(jnp.abs(mean_rise) > flat, mean_rise, rise)
    is_up = jnp.where(jnp.maximum(upward, -duals) > flat, upward > -duals, rise <= 0)

    gain = jnp.where(is_up, upward, -duals)
    # Vacant places are filled first: each has to be, whatever it gains.
    steepness = (gain.clip(0) / lengths + 1e-200) * jnp.where(vertex.basis < 0, 1e200, 1)
    steepness = jnp.where(gain < -flat, 0, steepness)
    place = lax.argmax(steepness, 0, jnp.int32)
    is_chosen = jnp.arange(len(total), dtype=jnp.int32)[:, None] == place
    signs = jnp.where(is_chosen, jnp.where(is_up, 1.0, -1.0), 0)
    return Edge(
        place=place,
        direction=dot(signs, vertex.edges),
        fall=dot(is_chosen, gain - flat),
        improves=dot(is_chosen, steepness) > 0,
    )


def _rise_up_to(steps: Array, crossing: Array, slope: Array) -> Array:
    """How much the loss's slope has risen by each of `steps`, as (steps, fits)."""
    # Parts are added first, which leaves a reduction short enough for one thread.
    n_parts = len(crossing) // run_length(len(crossing)) if len(crossing) <= _FEW_ROWS else 1
    parts = zip(jnp.split(crossing, n_parts), jnp.split(slope, n_parts), strict=True)
    rises = (jnp.where(at[:, None] <= steps, rise[:, None], 0) for at, rise in parts)
    return functools.reduce(operator.add, rises).sum(axis=0)


def _nearer(first: Sequence[Array], second: Sequence[Array]) -> list[Array]:
    """The nearer of two pairs of a step and a row."""
    is_first = (first[0] < second[0]) | ((first[0] == second[0]) & (first[1] < second[1]))
    return [jnp.where(is_first, one, other) for one, other in zip(first, second, strict=True)]


def _entering_row(crossing: Array, slope: Array, fall: Array) -> tuple[Array, Array]:
    """The row at which the loss stops falling, or one before it; and whether there is such a row.

    The loss's slope rises by `slope` at each `crossing`. Nothing is sorted, and any number of tied
    rows is passed at once. Where a step stops short the next goes on, so single precision is enough.
    """
    fall = fall.astype(jnp.float32) * (1 - 1e-5)
    if len(crossing) <= _FEW_ROWS:
        is_passed = stored(_rise_up_to(crossing, crossing, slope) < fall)
    else:
        longest = jnp.full(fall.shape, _SHORTEST, jnp.float32)
        for narrowing in range(1, _NARROWINGS + 1):
            ratio = (_LONGEST / _SHORTEST) ** (_TRIALS + 1.0) ** -narrowing
            steps = longest * (ratio ** np.arange(1, _TRIALS + 1)).astype(np.float32)[:, None]
            still_falls = _rise_up_to(steps, crossing, slope) < fall
            longest = jnp.where(still_falls, steps, longest).max(axis=0)
        is_passed = (crossing <= longest) & (longest > _SHORTEST)
    rows = lax.broadcasted_iota(jnp.int32, crossing.shape, 0)
    ahead = jnp.where(is_passed, jnp.inf, crossing)
    step, entering = reduce_rows([ahead, rows], [np.inf, 0], _nearer)
    return entering, step < jnp.inf


def _exchange(core: Core, vertex: Vertex, edge: Edge, entering: Array) -> Vertex:
    """Move the plane along the edge to the entering row, which takes the edge's place in the basis."""
    x = core.x_at(entering)
    residual = at_rows(core.residual, entering[None])[0] - dot(x, vertex.move)
    new_edge = edge.direction * (1 / dot(x, edge.direction))
    lifts = dot(x, vertex.edges.swapaxes(0, 1))
    is_chosen = jnp.arange(len(x), dtype=jnp.int32)[:, None] == edge.place
    return Vertex(
        move=vertex.move + residual * new_edge,
        edges=jnp.where(is_chosen[:, None], new_edge, vertex.edges - lifts[:, None] * new_edge),
        basis=jnp.where(is_chosen, entering, vertex.basis),
        weight=jnp.where(is_chosen, at_rows(core.weight, entering[None]), vertex.weight),
        is_moving=vertex.is_moving,
        pivots=vertex.pivots + 1,
    )


def _pivot(core: Core, vertex: Vertex) -> Vertex:
    residual = stored(residuals(core, vertex).astype(jnp.float32))
    below = sums_over_rows(core.x, jnp.where(residual < 0, core.weight, 0))
    edge = choose_edge(vertex, core.pull - below, core.total)

    rate = dot(core.x, edge.direction)
    least = _PARALLEL * jnp.sqrt(dot(edge.direction, edge.direction))
    rate = stored(jnp.where(jnp.abs(rate) > least, rate, 0).astype(jnp.float32))
    slope = core.weight.astype(jnp.float32) * jnp.abs(rate)
    crossing = jnp.where((residual * rate > 0) & (slope > 0), residual / rate, jnp.inf)
    entering, is_found = _entering_row(*stored((crossing, slope)), edge.fall)

    moves = vertex.is_moving & edge.improves & is_found
    moved = _exchange(core, vertex, edge, entering)
    chosen = jax.tree.map(lambda new, old: jnp.where(moves, new, old), moved, vertex)
    return chosen._replace(is_moving=moves)


def descend(core: Core, vertex: Vertex, left_over: int, axes: tuple[str, ...]) -> Vertex:
    """Pivot until only `left_over` fits still move, counted over the `vmap` axes with these names.

    One count for them all ends the loop for them all, which spares `vmap` a copy of every array.
    """

    def goes_on(carry: tuple[Vertex, Array]) -> Array:
        moving = lax.psum(carry[0].is_moving.sum(dtype=jnp.int32), axes)
        return (moving > left_over) & (carry[1] < 24 + 8 * len(core.table))

    def turn(carry: tuple[Vertex, Array]) -> tuple[Vertex, Array]:
        return _pivot(core, carry[0]), carry[1] + 1

    return lax.while_loop(goes_on, turn, (vertex, jnp.int32(0)))[0]
