"""The long-step simplex in JAX: every replicate of a level pivots in lockstep on that level's window.

It follows `simplex`, with the same lexicographic objective. Nothing here is trusted to be optimal:
`recheck` decides that. The last axis of every array is the replicates.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jcaroc.quantile import state
from jcaroc.quantile.sides import is_below, is_on
from jcaroc.quantile.smoothing import LevelWindow, fold, smoothed_move
from jcaroc.quantile.windows import Chunks

_PARALLEL = 1e-9
# A line search halves this range of step lengths so many times, on a logarithmic scale.
_SHORTEST, _LONGEST, _HALVINGS = 1e-14, 1e3, 9


class Sent(NamedTuple):
    """What the host gets of each fit. Nothing in it grows with the rows."""

    basis: Array  # (p,) rows of the arranged group; -1 where the search did not end
    weight: Array  # (p,) of those rows
    plane: Array  # (p,)
    below: Array  # (p,) the sum of weight * x over the other rows that count as below
    tolerance: Array
    farthest_on: Array  # the largest distance of a row within the tolerance
    nearest_off: Array  # the smallest of the window's other rows
    tied: Array  # the number of rows on the plane, besides the basis
    pivots: Array


class _Window(NamedTuple):
    x: Array  # (rows, p)
    weight: Array  # (rows, replicates)
    pull: Array  # level * total, less the sum over the rows below the window
    total: Array
    slack: Array


class _Vertex(NamedTuple):
    residual: Array  # of the jittered rows; exactly 0 in the basis
    edges: Array  # (p, p): edges[k] lifts the plane by one at basis row k and leaves the others
    basis: Array  # (p,); -1 while a place is vacant
    is_moving: Array
    pivots: Array


def _own(values: Array, rows: Array) -> Array:
    """Each replicate's own rows of a (rows, replicates) array."""
    return jnp.take_along_axis(values, rows.clip(0), axis=0)


def _choose_edge(window: _Window, vertex: _Vertex) -> tuple[Array, Array, Array, Array]:
    """As `simplex.choose_edge`: the edge, its direction, its fall beyond the slack, and whether it improves."""
    edges = vertex.edges
    pull = window.pull - window.x.T @ jnp.where(vertex.residual < 0, window.weight, 0)
    duals = (edges * pull).sum(axis=1)
    lengths = jnp.linalg.norm(edges, axis=1)
    flat = window.slack * lengths
    is_vacant = vertex.basis < 0
    upward = duals - jnp.where(is_vacant, 0, _own(window.weight, vertex.basis))

    # Along a flat edge, lower the mean threshold; or else the last coefficient that changes.
    rise = edges[:, 0]
    for j in range(1, len(edges)):
        rise = jnp.where(jnp.abs(edges[:, j]) > _PARALLEL * lengths, edges[:, j], rise)
    mean_rise = (edges * window.total).sum(axis=1)
    rise = jnp.where(jnp.abs(mean_rise) > flat, mean_rise, rise)
    is_up = jnp.where(jnp.maximum(upward, -duals) > flat, upward > -duals, rise <= 0)

    gain = jnp.where(is_up, upward, -duals)
    steepness = jnp.where(gain < -flat, -1, gain.clip(0) / lengths + 1e30 * is_vacant)
    best = jnp.argmax(steepness, axis=0)[None].astype(jnp.int32)
    direction = jnp.where(_own(is_up, best)[0], 1.0, -1.0)
    return best, direction, _own(gain - flat, best)[0], steepness.max(axis=0) >= 0


def _search(crossing: Array, slope: Array, fall: Array) -> Array:
    """The first row beyond the longest step that is found to lower the loss still.

    Bisection sorts nothing, and passes any number of tied rows at once. Where it stops short, the
    next pivot goes on, so single precision is enough.
    """
    near, slope = crossing.astype(jnp.float32), slope.astype(jnp.float32)

    def halve(step: Array, low: Array) -> Array:
        probe = low + np.log(_LONGEST / _SHORTEST) / 2.0 ** (step + 1)
        passed = jnp.where(near <= jnp.exp(probe).astype(jnp.float32), slope, 0).sum(axis=0)
        return jnp.where(passed * (1 + 1e-5) < fall, probe, low)

    low = jax.lax.fori_loop(0, _HALVINGS, halve, jnp.full(fall.shape, np.log(_SHORTEST)))
    passed = jnp.where(low > np.log(_SHORTEST), jnp.exp(low), 0).astype(jnp.float32)
    ahead = jnp.where(near > passed, crossing, jnp.inf)
    rows = jnp.arange(len(ahead), dtype=jnp.int32)[:, None]
    nearest = ahead.min(axis=0)
    return jnp.where((ahead == nearest) & (nearest < jnp.inf), rows, -1).max(axis=0)


def _pivot(window: _Window, vertex: _Vertex) -> _Vertex:
    best, direction, fall, improves = _choose_edge(window, vertex)
    is_chosen = jnp.arange(len(vertex.basis))[:, None] == best
    edge = jnp.where(is_chosen[:, None], vertex.edges, 0).sum(axis=0)
    rate = window.x @ (direction * edge)
    rate = jnp.where(jnp.abs(rate) > _PARALLEL * jnp.linalg.norm(edge, axis=0), rate, 0)
    is_ahead = (vertex.residual * rate > 0) & (window.weight > 0)
    crossing = jnp.where(is_ahead, vertex.residual / rate, jnp.inf)
    entering = _search(crossing, window.weight * jnp.abs(rate), fall)

    moves = vertex.is_moving & improves & (entering >= 0)
    length = jnp.where(moves, _own(crossing, entering[None])[0], 0)
    is_entering = (jnp.arange(len(rate))[:, None] == entering) & moves
    residual = jnp.where(is_entering, 0, vertex.residual - length * rate)
    lifts = (vertex.edges * window.x[entering].T).sum(axis=1)
    scaled = edge / _own(lifts, best)
    edges = jnp.where(is_chosen[:, None], scaled, vertex.edges - lifts[:, None] * scaled)
    basis = jnp.where(is_chosen & moves, entering, vertex.basis)
    return _Vertex(
        residual, jnp.where(moves, edges, vertex.edges), basis, moves, vertex.pivots + moves
    )


def _descend(window: _Window, residual: Array) -> _Vertex:
    """From a vacant basis, so that the first p pivots build a vertex. Stragglers are left to the CPU."""
    p, batch = window.total.shape
    edges = jnp.broadcast_to(jnp.eye(p)[:, :, None], (p, p, batch))
    basis = jnp.full((p, batch), -1, jnp.int32)
    start = _Vertex(residual, edges, basis, jnp.ones(batch, bool), jnp.zeros(batch, jnp.int32))
    return jax.lax.while_loop(
        lambda vertex: vertex.is_moving.any() & (vertex.pivots.max() < 24 + 8 * p),
        lambda vertex: _pivot(window, vertex),
        start,
    )


def _tolerance(term_size: Array, plane: Array, magnification: Array | float) -> Array:
    """As `state.tolerance`."""
    size = (term_size[:, None] * jnp.abs(plane)).sum(axis=0)
    return (state.ROUNDING * size * jnp.clip(magnification, 4.0, 1e3)).clip(1e30 * state.JITTER)


def _fit_level(
    chunks: Chunks,
    term_size: Array,
    weights: Array,
    total: Array,
    level: LevelWindow,
    folded: Array,
) -> Sent:
    p, batch = total.shape
    x, y, length = (jnp.asarray(each)[level.members] for each in chunks)
    rows = (level.members[:, None] * y.shape[1] + jnp.arange(y.shape[1])).ravel()
    x, y = x.reshape(-1, p), y.ravel()
    weight = weights[level.members].reshape(-1, batch) * length.reshape(-1, 1)
    slack = state.FLAT * np.sqrt(p) * jnp.linalg.norm(total, axis=0)
    window = _Window(x, weight, level.level * total - folded, total, slack)

    # Tied rows are set apart by far more than rounding, and far less than true gaps.
    scale = jnp.maximum(1e3 * _tolerance(term_size, level.centre[:, None], 4.0), 1e-10)
    jitter = scale * np.random.default_rng(0).uniform(1, 2, len(y))
    move = level.bandwidth * smoothed_move(chunks, weights, total, level, folded)
    vertex = _descend(window, (y - x @ level.centre + jitter)[:, None] - x @ move)

    # The plane is solved from the basis's true rows, with two rounds of refinement.
    plane, basis_x = jnp.zeros((p, batch)), x[vertex.basis].transpose(0, 2, 1)
    for _ in range(3):
        errors = y[vertex.basis] - (basis_x * plane).sum(axis=1)
        plane += (errors[:, None] * vertex.edges).sum(axis=0)
    is_found = (vertex.basis >= 0).all(axis=0) & ~vertex.is_moving & jnp.isfinite(plane).all(axis=0)
    plane = jnp.where(is_found, plane, level.centre[:, None])
    tolerance = _tolerance(
        term_size, plane, jnp.where(is_found, jnp.linalg.norm(vertex.edges, axis=(0, 1)), 0)
    )

    # A row on the plane may count on either side, and takes the one that its jitter gave it.
    residual = y[:, None] - x @ plane
    on = is_on(residual, tolerance)
    below = jnp.where(on, vertex.residual < 0, is_below(residual, tolerance))
    distance = jnp.abs(residual)
    return Sent(
        basis=jnp.where(is_found, rows[vertex.basis], -1).astype(jnp.int32),
        weight=_own(weight, vertex.basis),
        plane=plane,
        below=folded + x.T @ jnp.where(below, weight, 0),
        tolerance=tolerance,
        farthest_on=jnp.where(on & (weight > 0), distance, 0).max(axis=0),
        nearest_off=jnp.where(~on & (weight > 0), distance, 1e300).min(axis=0),
        tied=(on & (weight > 0)).sum(axis=0, dtype=jnp.int32) - p,
        pivots=vertex.pivots,
    )


def fit_on_device(
    common: tuple[Chunks, LevelWindow, Array], weights: Array, *, together: bool
) -> tuple[Sent, Array]:
    """Fold, smooth and pivot. Returns the fits, with levels and terms as one axis, and the totals.

    Levels go `together` on an accelerator, and in turn on a CPU, where one window stays in the cache.
    """
    chunks, windows, term_size = common
    batch = weights.shape[1]
    weights = weights.reshape(*chunks.y.shape, batch)
    total, folded = fold(chunks, windows, weights)
    sent = jax.lax.map(
        lambda each: _fit_level(chunks, term_size, weights, total, *each),
        (windows, folded),
        batch_size=len(folded) if together else None,
    )
    return Sent(*(each.reshape(-1, batch) for each in sent)), total
