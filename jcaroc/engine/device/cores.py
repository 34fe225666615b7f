"""Choose each fit's core on a device: the rows of its window that are nearest its plane.

Rows are dealt to lanes in turn, and each lane keeps its nearest few. That takes one pass and no sort.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jcaroc.engine.cpu.exact import core_size
from jcaroc.engine.device.fused import as_bits, at_rows, dot, reduce_rows, stored, sums_over_rows
from jcaroc.engine.device.pivoting import Core
from jcaroc.engine.device.rows import DeviceProblem, SharedRows

_NO_ROW = np.int32(2**31 - 1)  # a key beyond every distance


class CoreShape(NamedTuple):
    lanes: int
    depth: int  # the rows that each lane keeps

    @property
    def size(self) -> int:
        return self.lanes * self.depth


def core_shape(p: int, n_rows: int, window_rows: int) -> CoreShape:
    """Large enough to hold the optimum of some 99 fits in 100."""
    wanted = min(max(12 * p, core_size(p, n_rows)), window_rows, 256)
    lanes = 8 if wanted <= 48 else 16 if wanted <= 96 else 32
    return CoreShape(lanes, -(-wanted // lanes))


def _least_in_lanes(keys: Array, depth: int) -> Array:
    """The `depth` least of (keys, lanes, fits) in each lane, as (depth, lanes, fits)."""

    def merge(first: Sequence[Array], second: Sequence[Array]) -> list[Array]:
        """The first `depth` of two sorted lists together."""
        merged = []
        for rank in range(depth):
            least = jnp.minimum(first[rank], second[rank])
            for taken in range(rank):
                least = jnp.minimum(least, jnp.maximum(first[taken], second[rank - 1 - taken]))
            merged.append(least)
        return merged

    lists = [keys, *[jnp.full_like(keys, _NO_ROW)] * (depth - 1)]
    return jnp.stack(reduce_rows(lists, [_NO_ROW] * depth, merge))


def choose_core(
    problem: DeviceProblem, rows: SharedRows, weight: Array, start: Array, pull: Array, total: Array
) -> tuple[Core, Array]:
    """The core around each fit's `start`, and its rows' places in `rows`.

    `pull` is quantile * total, less the sum of weight * x below the window.
    """
    x, y, _ = problem.chunks
    n_rows, n_fits = weight.shape
    lanes, depth = core_shape(len(x), y.size, n_rows)

    # A key is a row's distance, whose last bits give way to its place in its lane and to its side.
    tag = np.int32((2 << (n_rows // lanes - 1).bit_length()) - 1)
    in_lane = jnp.arange(n_rows, dtype=jnp.int32)[:, None] // lanes
    bits = as_bits(rows.jittered_residuals(start))
    keys = (bits & (_NO_ROW - tag)) | (2 * in_lane) | (bits < 0)
    keys = stored(jnp.where(weight > 0, keys, _NO_ROW))
    below = sums_over_rows(rows.x, jnp.where(keys & 1, weight, 0))

    keys = _least_in_lanes(keys.reshape(-1, lanes, n_fits), depth)
    lane = jnp.arange(lanes, dtype=jnp.int32)[:, None]
    places = jnp.where(keys < _NO_ROW, (keys & tag) // 2 * lanes + lane, 0)
    keys, places = stored((keys.reshape(-1, n_fits), places.reshape(-1, n_fits)))
    weight = stored(jnp.where(keys < _NO_ROW, at_rows(weight, places), 0))

    # Neighbouring fits look up the same lane together, so the table keeps each lane in one piece.
    columns = [each.reshape(-1, lanes).T.reshape(-1, 1) for each in (*x, problem.jittered_y)]
    *table, jittered_y = stored(columns)
    number = at_rows(rows.number, places)
    in_table = stored(number % lanes * (y.size // lanes) + number // lanes)
    own_x = [at_rows(term, in_table) for term in table]
    residual = at_rows(jittered_y, in_table) - dot(own_x, start)
    outside = below - sums_over_rows(own_x, jnp.where(keys & 1, weight, 0))
    return Core(table, in_table, residual, weight, pull - outside, total), places
