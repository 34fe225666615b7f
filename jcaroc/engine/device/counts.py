"""Weigh the rows below and on replicates' planes, on a device."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from jcaroc.arrays import Floats, padded
from jcaroc.engine.cpu.counts import Shares, Sums, reach_of
from jcaroc.engine.cpu.sides import is_above, is_below
from jcaroc.engine.cpu.windows import Arrangement, Chunks
from jcaroc.engine.device.fused import dot, stored, sum_each
from jcaroc.engine.device.search import PROBLEMS
from jcaroc.engine.device.sharding import DeviceStep

_MOST_TILES_TOGETHER = 512


class Tiles(NamedTuple):
    """The pairs of a quantile and a chunk that have to be looked at row by row."""

    quantile: Any  # padded with a quantile past the last, whose sums are dropped
    chunk: Any
    count: Any
    below: Any  # (quantiles, chunks): 1 where a chunk is wholly below every replicate's plane


def _count(chunks: Chunks, tiles: Tiles, weights: Array, planes: Array, tolerance: Array) -> Sums:
    n_quantiles, size = tolerance.shape
    weights = weights.reshape(*chunks.y.shape, size)
    planes = planes.reshape(n_quantiles, -1, size)
    together = _tiles_together(tiles.below.size)

    def one(quantile: Array, chunk: Array) -> Array:
        residual = chunks.y[chunk][:, None] - dot(chunks.x[:, chunk, :, None], planes[quantile])
        margin = tolerance[quantile]
        side = stored(is_above(residual, margin).astype(jnp.int8) - is_below(residual, margin))
        # Counts add up as integers, which are quicker.
        weight = weights[chunk].astype(jnp.promote_types(weights.dtype, jnp.uint32))
        below, not_above = jnp.where(side < 0, weight, 0), jnp.where(side > 0, 0, weight)
        return jnp.stack(sum_each([below, not_above])).astype(jnp.float64)

    def add(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        sums, first = carry
        quantile, chunk = (jax.lax.dynamic_slice(each, (first,), (together,)) for each in tiles[:2])
        return sums.at[quantile].add(jax.vmap(one)(quantile, chunk), mode="drop"), first + together

    nothing = jnp.zeros((n_quantiles, 2, size)), jnp.int32(0)
    near, _ = jax.lax.while_loop(lambda carry: carry[1] < tiles.count, add, nothing)
    totals = weights.sum(axis=1, dtype=jnp.float64)
    folded = tiles.below @ totals
    return Sums(folded + near[:, 0], folded + near[:, 1], totals.sum(axis=0, keepdims=True))


def _tiles_together(n_pairs: int) -> int:
    return min(-(-n_pairs // 4), _MOST_TILES_TOGETHER)


def bytes_to_count(arrangement: Arrangement, levels: int, weight_size: int) -> int:
    """What a replicate needs while its group is counted, where a row's weight has so many bytes."""
    rows = _tiles_together(levels * arrangement.n_chunks) * arrangement.layout.chunk
    return rows * (3 + 2 * weight_size) + 16 * arrangement.n_chunks


@DeviceStep
def count_tiles(common: tuple[Chunks, Tiles], batch: tuple[Array, Array, Array]) -> Sums:
    return _count(*common, *batch)


class GroupArrays(NamedTuple):
    """An arranged group on the device."""

    plan: Any  # for `row_columns`
    chunks: Chunks
    centres: Any
    clearance: Any


def count_on_device(
    group: GroupArrays, weights: Array, planes: Array, tolerance: Array
) -> tuple[Sums, Array]:
    """Count as `count_batch` does, within a program. Also returns the planes that it counted against."""
    n_quantiles, size = tolerance.shape
    moves = jnp.linalg.norm(
        planes.reshape(n_quantiles, -1, size) - group.centres[..., None], axis=1
    )
    reach = (moves * (1 + 1e-9) + 2 * tolerance).max(axis=1, keepdims=True)
    is_near = (jnp.abs(group.clearance) <= reach).T
    capacity = is_near.size + _tiles_together(is_near.size)
    chunk, quantile = jnp.nonzero(is_near, size=capacity, fill_value=(0, n_quantiles))
    n_tiles = jax.lax.pmax(is_near.sum(), PROBLEMS)
    tiles = Tiles(quantile, chunk, n_tiles, (group.clearance < -reach).astype(jnp.float64))
    return _count(group.chunks, tiles, weights, planes, tolerance), planes


def count_batch(
    mesh: Mesh,
    arrangement: Arrangement,
    chunks: Chunks,
    weights: Any,
    planes: Floats,
    tolerance: Floats,
) -> Shares:
    """Count for planes (replicates, quantiles, p), under the first columns of `weights`.

    The window of a quantile is chosen here, from the farthest move in the batch, so none is escaped.
    """
    count, n_quantiles = tolerance.shape
    reach = reach_of(planes, arrangement.layout.centres, tolerance).max(axis=0)[:, None]
    chunk, quantile = np.nonzero((np.abs(arrangement.clearance) <= reach).T)
    capacity = arrangement.clearance.size + _tiles_together(arrangement.clearance.size)
    below = (arrangement.clearance < -reach).astype(np.float64)
    tiles = Tiles(
        padded(quantile, capacity, n_quantiles),
        padded(chunk, capacity),
        np.int64(len(quantile)),
        below,
    )
    columns = (padded(each.reshape(count, -1), weights.shape[1]).T for each in (planes, tolerance))
    sums = count_tiles(mesh, (chunks, tiles), (weights, *columns))
    return sums.shares(count)
