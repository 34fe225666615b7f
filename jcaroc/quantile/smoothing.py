"""Approximate fits in JAX: gradient steps on the kernel-smoothed check loss."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from jcaroc.quantile.windows import Chunks

# From the full-sample fit, later steps cost more than the pivots they save.
STEPS = 2
BANDWIDTHS_IN_A_RADIUS = 8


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
    plane = start
    state = optimiser.init(start)
    for _ in range(steps):
        update, state = optimiser.update(gradient(plane, x, y, weight, pull), state)
        plane = jnp.asarray(optax.apply_updates(plane, update))
    return plane


def _hessian(plane: Array, x: Array, y: Array, weight: Array) -> Array:
    density = 0.75 * jnp.maximum(1 - (x @ plane - y) ** 2, 0)
    return (x.T * (weight * density)) @ x


@partial(jax.jit, static_argnames="steps")
def minimise(x: Array, y: Array, weight: Array, level: Array, steps: int) -> Array:
    """Run `descend` to convergence from nothing, on a whitened design with weights that sum to one.

    The response is measured in bandwidths. Derivatives are implicit.
    """
    pull = level * (weight @ x)
    identity = jnp.eye(x.shape[1], dtype=x.dtype)
    lengths = 4.0 ** jnp.arange(-6, 3, dtype=x.dtype)

    def solve(_: Any, start: Array) -> Array:
        widest = jnp.maximum(2 * weight @ jnp.abs(y - x @ start), 1)

        def newton(plane: Array, step: Array) -> tuple[Array, None]:
            width = widest ** jnp.maximum(1 - 2 * step / steps, 0)
            here, response = plane / width, y / width
            inverse = jnp.linalg.inv(_hessian(here, x, response, weight) + 1e-2 / len(y) * identity)
            move = descend(here, x, response, weight, pull, inverse, 1) - here
            # The loss is convex: go to where its slope along the move changes sign.
            slopes = jax.vmap(
                lambda each: gradient(here + each * move, x, response, weight, pull) @ move
            )(lengths)
            rising = jax.lax.cummax(
                jnp.append(gradient(here, x, response, weight, pull) @ move, slopes)
            )
            return (here + jnp.interp(0, rising, jnp.append(0, lengths)) * move) * width, None

        return jax.lax.scan(newton, start, jnp.arange(steps, dtype=x.dtype))[0]

    def solve_linear(linear: Callable[[Array], Array], right: Array) -> Array:
        # The ridge only keeps the derivative finite where too few rows are within the bandwidth.
        return jnp.linalg.solve(jax.vmap(linear)(identity) + 1e-8 / len(y) * identity, right)

    least_squares = jax.lax.stop_gradient((weight * y) @ x)
    slope = partial(gradient, x=x, y=y, weight=weight, pull=pull)
    return jnp.asarray(jax.lax.custom_root(slope, least_squares, solve, solve_linear))


class LevelWindow(NamedTuple):
    """What the smoothed fit needs to know of a level. Stacked, the first axis is the levels."""

    level: Array
    members: Array  # the chunks in the window
    centre: Array
    bandwidth: Array
    preconditioner: Array  # for weights whose sum of weight * x has length one
    below: Array  # (chunks,): 1 for those outside the window and below the plane


def smoothed_move(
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
    pull = ((window.level * total - folded) / mass).astype(single)
    each = jax.vmap(descend, in_axes=(1, None, 1, 1, 1, None, None), out_axes=1)
    start = jnp.zeros((p, batch), single)
    inverse = window.preconditioner.astype(single)
    move = each(start, x.astype(single), response, weight, pull, inverse, STEPS)
    return jnp.nan_to_num(move).clip(-BANDWIDTHS_IN_A_RADIUS, BANDWIDTHS_IN_A_RADIUS)


def fold(chunks: Chunks, windows: LevelWindow, weights: Array) -> tuple[Array, Array]:
    """The sum of weight * x over all rows, and for each level over those below its window.

    The sums are float64, because the certificate relies on them.
    """
    rows = jnp.swapaxes(chunks.x * chunks.length[..., None], 1, 2)
    sums = rows @ weights.astype(jnp.float64)
    return sums.sum(axis=0), jnp.tensordot(windows.below, sums, 1)
