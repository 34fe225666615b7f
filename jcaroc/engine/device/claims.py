"""What a device says of each fit, for the host's re-check, measured from the rows in one pass."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jcaroc.engine.cpu import state
from jcaroc.engine.device.fused import add_each, as_bits, at_rows, dot, reduce_rows, stored
from jcaroc.engine.device.pivoting import Core, Vertex, residuals
from jcaroc.engine.device.rows import SharedRows

_LEAST_TOLERANCE = 1e30 * state.JITTER
_SINGLE_ROUNDING = 2.0**-23
_FAR = 1e30  # in tolerances


class Sent(NamedTuple):
    """What the host gets of each fit. Nothing in it grows with the rows."""

    basis: Array  # (p,) rows of the arranged group; -1 where the search found no vertex
    weight: Array  # (p,) of those rows
    plane: Array  # (p,)
    below: Array  # (p,) the sum of weight * x over the other rows that count as below
    tolerance: Array
    farthest_on: Array  # no row within the tolerance is farther than this
    nearest_off: Array  # no other row is nearer than this
    tied: Array  # the number of rows on the plane, besides the basis
    pivots: Array


def _solve(rows: SharedRows, vertex: Vertex) -> Array:
    """The plane through the basis's true rows, with two rounds of refinement."""
    basis = vertex.basis.clip(0)
    x, y = [at_rows(term, basis) for term in rows.x], at_rows(rows.y, basis)

    def refine(_: Array, plane: Array) -> Array:
        return plane + dot(y - dot(x, plane), vertex.edges)

    return lax.fori_loop(0, 3, refine, jnp.zeros_like(y))


def _tolerance(term_size: Array, plane: Array, edges: Array) -> Array:
    """Each plane's tolerance, as in `state.tolerance`."""
    magnification = jnp.sqrt((edges * edges).sum(axis=(0, 1))).clip(4.0, 1e3)
    size = dot(term_size, jnp.abs(plane))
    return (state.ROUNDING * size * magnification).clip(_LEAST_TOLERANCE)


def _merge(first: Sequence[Array], second: Sequence[Array]) -> list[Array]:
    extremes = jnp.maximum(first[0], second[0]), jnp.minimum(first[1], second[1])
    return [*extremes, *add_each(first[2:], second[2:])]


def measure(rows: SharedRows, core: Core, vertex: Vertex, centre: Array, term_size: Array) -> Sent:
    """The claims as far as `rows` go, all of which are in `core`. A fit with no vertex gets the `centre`."""
    plane = _solve(rows, vertex)
    tolerance = _tolerance(term_size, plane, vertex.edges)
    is_found = (vertex.basis >= 0).all(axis=0) & jnp.isfinite(tolerance)
    plane = stored(jnp.where(is_found, plane, centre))
    tolerance = stored(jnp.where(is_found, tolerance, _LEAST_TOLERANCE))

    # One number holds all that is needed of a row: its distance in tolerances, negative if it is
    # below. A row on the plane may count on either side, and takes the one that its jitter gave it.
    residual = ((rows.y - dot(rows.x, plane)) * (1 / tolerance)).astype(jnp.float32)
    distance = jnp.abs(residual).clip(1 / _FAR, _FAR)
    is_below = jnp.where(distance > 1, residual < 0, residuals(core, vertex) < 0)
    signed = stored(jnp.where(is_below, -distance, distance))

    distance, is_drawn = jnp.abs(signed), core.weight > 0
    is_on = (distance <= 1) & is_drawn
    parts = [
        as_bits(jnp.where(is_on, distance, 0)),
        as_bits(jnp.where(~is_on & is_drawn, distance, _FAR)),
        is_on.astype(jnp.int32),
        *(term * jnp.where(signed < 0, core.weight, 0) for term in rows.x),
    ]
    neutral = [0, np.iinfo(np.int32).max, 0, *[0] * len(rows.x)]
    farthest_on, nearest_off, n_on, *below = reduce_rows(parts, neutral, _merge)
    return Sent(
        basis=jnp.where(is_found, at_rows(rows.number, vertex.basis.clip(0)), -1),
        weight=vertex.weight,
        plane=plane,
        below=jnp.stack(below),
        tolerance=tolerance,
        farthest_on=farthest_on.view(jnp.float32) * (tolerance * (1 + _SINGLE_ROUNDING)),
        nearest_off=nearest_off.view(jnp.float32) * (tolerance * (1 - _SINGLE_ROUNDING)),
        tied=n_on - len(rows.x),
        pivots=vertex.pivots,
    )
