"""Weigh the rows below and on planes: on the CPU for the sample, on the device for replicates."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from jcaroc.arrays import Floats, padded
from jcaroc.quantile.coordinates import Group
from jcaroc.quantile.refits import from_columns
from jcaroc.quantile.sharding import DeviceStep, is_cpu
from jcaroc.quantile.sides import is_above, is_below, is_on
from jcaroc.quantile.windows import Arrangement, Chunks

_TILES_TOGETHER = 256


class Shares(NamedTuple):
    """Shares of a group's weight. Rows on a plane are not below it."""

    below: Floats
    on: Floats


def count_sample(group: Group, planes: Floats, tolerance: Floats) -> Shares:
    """Count for planes (m, p). Fastest when neighbours are close, as along a path."""
    below, on = np.zeros((2, len(planes)))
    step = int(np.clip(4e6 / len(group), 8, 64))
    for first in range(0, len(planes), step):
        part = slice(first, first + step)
        centre = planes[part].mean(axis=0)
        offset = group.y - centre @ group.x
        near = np.abs(offset) <= _moves(planes[part], centre, tolerance[part]).max()
        residual = group.y[near] - planes[part] @ group.x[:, near]
        margin = tolerance[part, None]
        weight = group.weight[near]
        below[part] = group.weight[~near & (offset < 0)].sum() + is_below(residual, margin) @ weight
        on[part] = is_on(residual, margin) @ weight
    total = group.weight.sum()
    return Shares(below / total, on / total)


def _moves(planes: Floats, centres: Floats, tolerance: Floats) -> Floats:
    """A row farther than this from the centre is on the same side of the plane, and not on it."""
    difference = planes - centres
    length = np.sqrt(np.einsum("...j,...j->...", difference, difference))
    return np.asarray(length * (1 + 1e-9) + 2 * tolerance)


class Tiles(NamedTuple):
    """The pairs of a level and a chunk that have to be looked at row by row."""

    level: Any  # padded with a level past the last, whose sums are dropped
    chunk: Any
    count: Any
    below: Any  # (levels, chunks): 1 where a chunk is wholly below every replicate's plane


@DeviceStep
def count_tiles(
    common: tuple[Chunks, Tiles], batch: tuple[Array, Array, Array], *, together: int
) -> tuple[Array, Array, Array]:
    """Return the weight below each plane, the weight not above it, and the total."""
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
    return folded + near[:, 0], folded + near[:, 1], totals.sum(axis=0, keepdims=True)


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
    reach = _moves(planes, arrangement.centres, tolerance).max(axis=0)[:, None]
    chunk, level = np.nonzero((np.abs(arrangement.clearance) <= reach).T)
    together = 1 if is_cpu(mesh) else _TILES_TOGETHER
    capacity = arrangement.clearance.size + together
    below = (arrangement.clearance < -reach).astype(np.float64)
    tiles = Tiles(
        padded(level, capacity, n_levels), padded(chunk, capacity), np.int64(len(level)), below
    )
    columns = (padded(each.reshape(count, -1), weights.shape[1]).T for each in (planes, tolerance))
    sums = count_tiles(mesh, (chunks, tiles), (weights, *columns), together=together)
    below, not_above, total = (from_columns(each, count) for each in sums)
    total[total == 0] = 1.0
    return Shares(below / total, (not_above - below) / total)
