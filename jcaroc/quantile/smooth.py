"""Approximate fits in JAX: gradient steps on the kernel-smoothed check loss."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from jcaroc.quantile.sharding import DeviceStep
from jcaroc.quantile.windows import Chunks

# From the full-sample fit, later steps cost more than the pivots they save.
STEPS = 2


def kernel_cdf(u: Array) -> Array:
    """A smooth step from 0 at u = -1 to 1 at u = 1: the integral of Epanechnikov's kernel."""
    u = jnp.clip(u, -1, 1)
    return 0.5 + u * (0.75 - 0.25 * u * u)


def gradient(plane: Array, x: Array, y: Array, weight: Array, pull: Array) -> Array:
    """The gradient of the smoothed check loss, for a response measured in bandwidths.

    `pull` is level * sum(weight * x), less the part of that sum that was folded below.
    """
    return x.T @ (weight * kernel_cdf(x @ plane - y)) - pull


def descend(
    start: Array, x: Array, y: Array, weight: Array, pull: Array, preconditioner: Array, steps: int
) -> Array:
    """Take preconditioned gradient steps: Newton's, if the preconditioner inverts the Hessian."""
    optimiser = optax.chain(
        optax.stateless(lambda slope, _: preconditioner @ jnp.asarray(slope)), optax.sgd(1.0)
    )
    plane, state = start, optimiser.init(start)
    for _ in range(steps):
        update, state = optimiser.update(gradient(plane, x, y, weight, pull), state)
        plane = jnp.asarray(optax.apply_updates(plane, update))
    return plane


class LevelWindow(NamedTuple):
    """What the smoothed fit needs to know of a level. Stacked, the first axis is the levels."""

    level: Array
    members: Array  # the chunks in the window
    centre: Array
    bandwidth: Array
    preconditioner: Array  # for weights whose sum of weight * x has length one
    below: Array  # (chunks,): 1 for those outside the window and below the plane


def _fit_level(
    chunks: Chunks, weights: Array, total: Array, window: LevelWindow, folded: Array
) -> Array:
    """The move of each replicate's plane from the centre, in bandwidths: (p, replicates)."""
    p, batch = total.shape
    x = jnp.asarray(chunks.x)[window.members].reshape(-1, p)
    y = (jnp.asarray(chunks.y)[window.members].ravel() - x @ window.centre) / window.bandwidth
    length = jnp.asarray(chunks.length)[window.members].reshape(-1, 1)
    mass = jnp.linalg.norm(total, axis=0)
    single = jnp.float32
    weight = weights[window.members].reshape(-1, batch).astype(single)
    weight *= length.astype(single) * (1 / mass).astype(single)
    # The response is given a replicate axis too, or vmap would transpose the large arrays.
    response = jnp.broadcast_to(jnp.clip(y, -1e30, 1e30).astype(single)[:, None], weight.shape)
    return jax.vmap(descend, in_axes=(1, None, 1, 1, 1, None, None), out_axes=1)(
        jnp.zeros((p, batch), single),
        x.astype(single),
        response,
        weight,
        ((window.level * total - folded) / mass).astype(single),
        window.preconditioner.astype(single),
        STEPS,
    )


@DeviceStep
def fold_and_smooth(
    common: tuple[Chunks, LevelWindow], weights: Array, *, together: bool
) -> tuple[Array, Array, Array]:
    """Return each replicate's moves, its folded sums (both levels * p rows), and its total.

    The sums are float64, because the certificate relies on them. Levels are vmapped `together` on
    an accelerator, and taken in turn on a CPU, where one level's window stays in the cache.
    """
    chunks, windows = common
    batch = weights.shape[1]
    weights = weights.reshape(*chunks.y.shape, batch)
    rows = jnp.swapaxes(chunks.x * chunks.length[..., None], 1, 2)
    sums = rows @ weights.astype(jnp.float64)
    total, folded = sums.sum(axis=0), jnp.tensordot(windows.below, sums, 1)
    moves = jax.lax.map(
        lambda each: _fit_level(chunks, weights, total, *each),
        (windows, folded),
        batch_size=len(folded) if together else None,
    )
    return moves.reshape(-1, batch), folded.reshape(-1, batch), total
