"""The approximate fits of `jcaroc.smooth`: gradient steps on the kernel-smoothed check loss."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array


def kernel_cdf(u: Array) -> Array:
    """A smooth step from 0 at u = -1 to 1 at u = 1: the integral of Epanechnikov's kernel."""
    u = jnp.clip(u, -1, 1)
    return 0.5 + u * (0.75 - 0.25 * u * u)


def gradient(plane: Array, x: Array, y: Array, weight: Array, pull: Array) -> Array:
    """The gradient of the smoothed check loss, for a response measured in bandwidths.

    `pull` is quantile * sum(weight * x).
    """
    return x.T @ (weight * kernel_cdf(x @ plane - y)) - pull


def descend(
    start: Array, x: Array, y: Array, weight: Array, pull: Array, preconditioner: Array, steps: int
) -> Array:
    """Preconditioned gradient steps: Newton's, if the preconditioner inverts the Hessian."""
    optimiser = optax.chain(
        optax.stateless(lambda slope, _: preconditioner @ jnp.asarray(slope)), optax.sgd(1.0)
    )

    def take_step(_: Array, carry: tuple[Array, Any]) -> tuple[Array, Any]:
        plane, state = carry
        update, state = optimiser.update(gradient(plane, x, y, weight, pull), state)
        return jnp.asarray(optax.apply_updates(plane, update)), state

    return jax.lax.fori_loop(0, steps, take_step, (start, optimiser.init(start)))[0]


def _hessian(plane: Array, x: Array, y: Array, weight: Array) -> Array:
    density = 0.75 * jnp.maximum(1 - (x @ plane - y) ** 2, 0)
    return (x.T * (weight * density)) @ x


@partial(jax.jit, static_argnames="steps")
def minimise(x: Array, y: Array, weight: Array, quantile: Array, steps: int) -> Array:
    """Run `descend` to convergence from nothing, on a whitened design with weights that sum to one.

    The response is measured in bandwidths. Derivatives are implicit.
    """
    pull = quantile * (weight @ x)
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
