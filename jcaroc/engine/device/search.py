"""A batch's fits on a device: fold, smooth, pivot on small cores, and finish the stragglers on all rows.

The last axis of every array is the fits. Quantiles are a `vmap` axis, and so are the caller's problems.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jcaroc.engine.device.claims import Sent, measure
from jcaroc.engine.device.cores import choose_core, core_shape
from jcaroc.engine.device.fused import at_rows, dot, stored
from jcaroc.engine.device.pivoting import Core, Vertex, choose_edge, descend, vacant_vertex
from jcaroc.engine.device.rows import DeviceProblem, QuantileWindow, rows_of
from jcaroc.engine.device.smoothing import smoothed_move

PROBLEMS = "problems"  # the name that the caller gives its `vmap` axis
_QUANTILES = "quantiles"


class _Progress(NamedTuple):
    """Where the search on a core ended."""

    is_optimal: Array
    plane: Array  # through the jittered rows of the basis
    vertex: Vertex  # its basis is rows of the arranged group


def straggler_share(p: int, n_rows: int, window_rows: int) -> float:
    """The share of a batch's fits that are finished together: a turn of theirs costs a quarter of the cores'."""
    return max(core_shape(p, n_rows, window_rows).size / (4 * n_rows), 1 / 128)


def _renumbered(vertex: Vertex, numbers: Array) -> Vertex:
    basis = jnp.where(vertex.basis < 0, -1, at_rows(numbers, vertex.basis.clip(0)))
    return vertex._replace(basis=basis)


def _fit_quantile(
    problem: DeviceProblem,
    weights: Array,
    total: Array,
    left_over: int,
    window: QuantileWindow,
    folded: Array,
) -> tuple[Sent, _Progress]:
    p, n_fits = total.shape
    rows = rows_of(problem, window.members)
    drawn = stored(weights[window.members].reshape(-1, n_fits))
    centre, pull = window.centre[:, None], window.quantile * total - folded
    offset = (rows.y - dot(rows.x, centre)) / window.bandwidth
    move = smoothed_move(rows.x, offset, rows.length, drawn, pull, total, window.preconditioner)

    start, drawn = stored((centre + window.bandwidth * move, drawn))
    core, places = choose_core(problem, rows, drawn * rows.length, start, pull, total)
    vertex = descend(core, vacant_vertex(p, n_fits), left_over, (PROBLEMS, _QUANTILES))

    vertex, start, drawn = stored((_renumbered(vertex, places), start, drawn))
    all_rows = Core(rows.x, None, rows.jittered_residuals(start), drawn * rows.length, pull, total)
    sent = measure(rows, all_rows, vertex, centre, problem.term_size)
    edge = choose_edge(vertex, pull - sent.below, total)
    # No residual changes by more than the plane moves, which bounds the rows outside the window.
    moved = jnp.sqrt(dot(sent.plane - centre, sent.plane - centre))
    nearest_off = jnp.minimum(sent.nearest_off, window.reach - moved * (1 + 1e-9))
    is_optimal = (sent.basis[0] >= 0) & ~edge.improves & (nearest_off > 2 * sent.tolerance)
    progress = _Progress(is_optimal, start + vertex.move, _renumbered(vertex, rows.number))
    return sent._replace(below=folded + sent.below, nearest_off=nearest_off), progress


def _finish(
    problem: DeviceProblem,
    weights: Array,
    total: Array,
    progress: _Progress,
    quantile: Array,
    replicate: Array,
) -> Sent:
    """Go on from where some fits' cores left them, with every row of the group as the core.

    A quantile past the last marks an empty slot.
    """
    is_used = quantile < len(progress.plane)
    quantile = jnp.where(is_used, quantile, 0)
    _, start, vertex = jax.tree.map(
        lambda each: jnp.moveaxis(each[quantile, ..., replicate], 0, -1), progress
    )
    rows = rows_of(problem, jnp.arange(len(weights), dtype=jnp.int32))
    weight = weights.reshape(len(rows.y), -1)[:, replicate] * rows.length
    total = total[:, replicate]
    pull = problem.windows.quantile[quantile] * total
    core = Core(rows.x, None, rows.jittered_residuals(start), weight, pull, total)

    # Rounding has left the basis rows a little off the plane.
    errors = jnp.where(vertex.basis < 0, 0, at_rows(core.residual, vertex.basis.clip(0)))
    vertex = vertex._replace(move=dot(errors, vertex.edges), is_moving=is_used)
    vertex = descend(core, vertex, 0, (PROBLEMS,))
    return measure(rows, core, vertex, problem.windows.centre[quantile].T, problem.term_size)


def _finish_stragglers(
    problem: DeviceProblem,
    weights: Array,
    total: Array,
    sent: Sent,
    progress: _Progress,
    slots: int,
) -> Sent:
    """Gather the fits that are not yet optimal, `slots` at a time, so that the others wait for none."""
    is_left = ~progress.is_optimal.ravel()
    rank = jnp.cumsum(is_left, dtype=jnp.int32) - 1
    queue = jnp.full(is_left.size + slots, is_left.size, jnp.int32)
    fits = jnp.arange(is_left.size, dtype=jnp.int32)
    queue = queue.at[jnp.where(is_left, rank, len(queue))].set(fits, mode="drop")
    n_left = lax.pmax(rank[-1] + 1, PROBLEMS)

    def finish_some(carry: tuple[Sent, Array]) -> tuple[Sent, Array]:
        sent, first = carry
        quantile, replicate = jnp.divmod(
            lax.dynamic_slice(queue, (first,), (slots,)), total.shape[1]
        )
        found = _finish(problem, weights, total, progress, quantile, replicate)

        def put(old: Array, new: Array) -> Array:
            return old.at[quantile, ..., replicate].set(jnp.moveaxis(new, -1, 0), mode="drop")

        return jax.tree.map(put, sent, found), first + slots

    return lax.while_loop(lambda carry: carry[1] < n_left, finish_some, (sent, jnp.int32(0)))[0]


def _fold(problem: DeviceProblem, weights: Array) -> tuple[Array, Array]:
    """The sum of weight * x over all rows, and for each quantile over those below its window."""
    terms = (problem.chunks.x * problem.chunks.length).transpose(1, 0, 2)
    by_chunk = terms @ weights.astype(jnp.float64)
    return by_chunk.sum(axis=0), jnp.tensordot(problem.windows.below, by_chunk, 1)


def fit_on_device(problem: DeviceProblem, weights: Array) -> tuple[Sent, Array]:
    """The fits, with quantiles and terms as one axis, and the totals. `weights` is (rows, replicates)."""
    p, n_chunks, chunk = problem.chunks.x.shape
    n_quantiles, window_chunks = problem.windows.members.shape
    n_rows, batch = weights.shape
    slots = max(int(straggler_share(p, n_rows, window_chunks * chunk) * n_quantiles * batch), 8)

    weights = weights.reshape(n_chunks, chunk, batch)
    total, folded = _fold(problem, weights)
    # The slowest fits are cheaper to finish with the stragglers than to have all others wait for.
    left_over = slots // 4 * lax.axis_size(PROBLEMS)
    fit_quantile = partial(_fit_quantile, problem, weights, total, left_over)
    sent, progress = jax.vmap(fit_quantile, axis_name=_QUANTILES)(problem.windows, folded)
    sent = _finish_stragglers(problem, weights, total, sent, progress, slots)
    return Sent(*(each.reshape(-1, batch) for each in sent)), total
