"""The weights of `draws` and `weighting`, drawn within a device's program. Replicates are the columns."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jcaroc.design.draws import GIVEN, replicate_key
from jcaroc.design.sampling import Units
from jcaroc.design.splitmix import GOLDEN, mix
from jcaroc.design.weighting import RowKind, RowPlan


def _draw_one(units: Units, key: Array, scheme: str) -> Array:
    n = len(units.first)
    bits = mix(key + GOLDEN * jnp.arange(1, n + 1, dtype=jnp.uint64))
    if scheme == "multinomial":
        drawn = units.first + (((bits >> 26) * units.size) >> 38).astype(jnp.uint32)
        return jnp.zeros(n, jnp.uint8).at[drawn].add(1, mode="promise_in_bounds")
    uniform = ((bits >> 33).astype(jnp.int32).astype(jnp.float64) + 0.5) / 2**31
    weight = jnp.ceil(-jnp.log(uniform) * 2**16)
    return weight * units.size / jax.ops.segment_sum(weight, units.first, n)[units.first]


def draw(frame: tuple[Units, Array], labels: Array, scheme: str) -> Array:
    """Each unit's weight, (units, replicates), for labels that are rows of numbers and attempts."""
    if scheme == GIVEN:
        return labels
    units, root = frame
    keys = replicate_key(root, labels[0], labels[1])
    return jax.vmap(lambda key: _draw_one(units, key, scheme), out_axes=1)(keys)


def row_columns(plan: RowPlan, kind: RowKind, drawn: Array) -> Array:
    """Each row's weight in each replicate, as `weighting.fill_rows` gives it."""
    weights = drawn.at[plan.unit].get(mode="promise_in_bounds")
    if kind.is_count:
        weights = weights.astype(jnp.uint16) * plan.weight.astype(np.uint16)[:, None]
    elif kind.rounded:
        weights = jnp.ceil(weights * (plan.weight / plan.grain)[:, None]) * plan.grain
    else:
        weights = weights * plan.weight[:, None]
    if kind.merged:
        return jnp.zeros_like(weights).at[plan.row].add(weights, mode="promise_in_bounds")
    return weights
