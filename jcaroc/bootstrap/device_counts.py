"""Weigh the rows below and on replicates' planes, on a device."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from jcaroc.arrays import Floats, padded
from jcaroc.bootstrap.counts import Shares, Sums, reach_of
from jcaroc.quantile.sharding import DeviceStep, is_cpu
from jcaroc.quantile.sides import is_above, is_below
from jcaroc.quantile.windows import Arrangement, Chunks

_TILES_TOGETHER = 256


class Tiles(NamedTuple):
    """The pairs of a level and a chunk that have to be looked at row by row."""

    level: Any  # padded with a level past the last, whose sums are dropped
    chunk: Any
    count: Any
    below: Any  # (levels, chunks): 1 where a chunk is wholly below every replicate's plane


@DeviceStep
def count_tiles(
    common: tuple[Chunks, Tiles], batch: tuple[Array, Array, Array], *, together: int
) -> Sums:
    (chunks, tiles), (weights, planes, tolerance) = common, batch
    n_levels, size = tolerance.shape
    weights = weights.reshape(*chunks.y.shape, size)
    planes = planes.reshape(n_levels, -1, size)

    def one(level: Array, chunk: Array) -> Array:
        residual = (
            jnp.asarray(chunks.y)[chunk][:, None] - jnp.asarray(chunks.x)[chunk] @ planes[level]
        )
        weight = weights[chunk].astype(jnp.float64)
        margin = tolerance[level]
        below = jnp.where(is_below(residual, margin), weight, 0).sum(axis=0)
        return jnp.stack([below, jnp.where(is_above(residual, margin), 0, weight).sum(axis=0)])

    def add(step: Array, sums: Array) -> Array:
        if together == 1:
            return sums.at[tiles.level[step]].add(one(tiles.level[step], tiles.chunk[step]))
        level, chunk = (
            jax.lax.dynamic_slice(each, (step * together,), (together,)) for each in tiles[:2]
        )
        return sums.at[level].add(jax.vmap(one)(level, chunk), mode="drop")

    near = jax.lax.fori_loop(0, -(-tiles.count // together), add, jnp.zeros((n_levels, 2, size)))
    totals = jax.lax.map(
        lambda weight: weight.astype(jnp.float64).sum(axis=0), weights, batch_size=together * 4
    )
    folded = tiles.below @ totals
    return Sums(folded + near[:, 0], folded + near[:, 1], totals.sum(axis=0, keepdims=True))


class GroupArrays(NamedTuple):
    """An arranged group on the device."""

    plan: Any  # for `row_columns`
    chunks: Chunks
    centres: Any
    clearance: Any


def count_on_device(
    group: GroupArrays, weights: Array, planes: Array, tolerance: Array, together: bool
) -> tuple[Sums, Array]:
    """As `count_batch`, within a program. Also returns the planes that it counted against."""
    n_levels, size = tolerance.shape
    moves = jnp.linalg.norm(planes.reshape(n_levels, -1, size) - group.centres[..., None], axis=1)
    reach = (moves * (1 + 1e-9) + 2 * tolerance).max(axis=1, keepdims=True)
    is_near = (jnp.abs(group.clearance) <= reach).T
    step = _TILES_TOGETHER if together else 1
    chunk, level = jnp.nonzero(is_near, size=is_near.size + step, fill_value=(0, n_levels))
    tiles = Tiles(level, chunk, is_near.sum(), (group.clearance < -reach).astype(jnp.float64))
    batch = weights, planes, tolerance
    return count_tiles.function((group.chunks, tiles), batch, together=step), planes


def count_batch(
    mesh: Mesh,
    arrangement: Arrangement,
    chunks: Chunks,
    weights: Any,
    planes: Floats,
    tolerance: Floats,
) -> Shares:
    """Count for planes (replicates, levels, p), under the first columns of `weights`.

    The window of a level is chosen here, from the farthest move in the batch, so none is escaped.
    """
    count, n_levels = tolerance.shape
    reach = reach_of(planes, arrangement.layout.centres, tolerance).max(axis=0)[:, None]
    chunk, level = np.nonzero((np.abs(arrangement.clearance) <= reach).T)
    together = 1 if is_cpu(mesh) else _TILES_TOGETHER
    capacity = arrangement.clearance.size + together
    below = (arrangement.clearance < -reach).astype(np.float64)
    tiles = Tiles(
        padded(level, capacity, n_levels), padded(chunk, capacity), np.int64(len(level)), below
    )
    columns = (padded(each.reshape(count, -1), weights.shape[1]).T for each in (planes, tolerance))
    sums = count_tiles(mesh, (chunks, tiles), (weights, *columns), together=together)
    return sums.shares(count)
