"""Sort rows into chunks, so that at each quantile most chunks lie wholly on one side of the plane.

A refit that stays within some distance of the full-sample plane leaves every chunk beyond that
distance on its side. Those chunks are folded into sums, and the others are the quantile's window.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.engine.cpu.coordinates import Group
from jcaroc.engine.cpu.state import EVERYTHING, ChunkMap, GroupRows
from jcaroc.engine.cpu.vectors import residuals, whole_blocks
from jcaroc.engine.workers.threads import map_in_blocks
from jcaroc.jit.decorators import kernel
from jcaroc.jit.simd import LANES, filled, larger, largest, least, load, most, store, where

_SURVEYED_ROWS = 8192
_FURTHER_ROWS = 64  # for a few rows of unequal weights


class Arrangement(NamedTuple):
    group: Group  # in chunk order
    layout: ChunkMap


def window_share(quantiles: Floats, p: int, size: float) -> Floats:
    """The share of rows that a refit to `size` independent rows could cross, but rarely does.

    In whitened coordinates a refit moves by a chi variable with p degrees of freedom, times
    sqrt(quantile * (1 - quantile) / size) in probability. Rows have length sqrt(p), and lie on two sides.
    """
    move = (np.sqrt(p) + 2.5) * np.sqrt(quantiles * (1 - quantiles) / size)
    return np.asarray(2 * np.sqrt(p) * move + 2 * p / size)


def find_radii(group: Group, centres: Floats, quantiles: Floats, size: float) -> Floats:
    """For each quantile, the distance from the plane that covers its window's share on either side."""
    n = min(len(group) + _FURTHER_ROWS, _SURVEYED_ROWS)
    ladder = np.cumsum(group.weight)
    survey = ladder.searchsorted(np.arange(0.5, n) / n * ladder[-1])
    x, y = group.x.take(survey, axis=1), group.y[survey]
    offsets = np.empty((len(centres), n))

    def sort_offsets(levels: slice) -> None:
        # Not by BLAS, whose threads would then spin beside the bootstrap's.
        own = np.einsum("kj,ji->ki", centres[levels], x, out=offsets[levels])
        np.subtract(y, own, out=own)
        own.sort(axis=1)

    map_in_blocks(sort_offsets, len(centres), 8e-9 * offsets.size)
    half = window_share(quantiles, centres.shape[1], size) / 2
    ends = (np.array([quantiles - half, quantiles + half]) * n).clip(0, n - 1).astype(int)
    return np.asarray(np.abs(offsets[np.arange(len(offsets)), ends]).max(axis=0))


@kernel
def _rank(
    table: GroupRows, centres: Floats, radii: Floats, key: Floats, first: int, stop: int
) -> None:
    """Key each row by the number of quantiles it is clearly above, then the number not clearly below.

    Rows alike in both are ordered by their residuals.
    """
    for i in range(LANES * first, LANES * stop, LANES):
        total = filled(0.0)
        for k in range(len(centres)):
            offset = residuals(table.x, table.y, centres[k], i)
            total += where(offset > radii[k], len(centres) + 1, 0)
            total += where(offset >= -radii[k], 1, 0)
            total += offset / ((abs(offset) + (radii[k] + 1e-9)) * (2 * len(centres)))
        store(key, i, total)


@kernel
def _clear(table: GroupRows, layout: ChunkMap, first_chunk: int, stop: int) -> None:
    """A chunk's clearance is the residual of its nearest row, or 0 if it has rows on both sides."""
    for c in range(first_chunk, stop):
        first = c * layout.chunk
        for k in range(len(layout.centres)):
            highest = negated_lowest = filled(-EVERYTHING)
            for i in range(first, least(first + layout.chunk, table.n), LANES):
                offset = residuals(table.x, table.y, layout.centres[k], i)
                is_row = load(table.length, i) > 0.0
                highest = larger(highest, where(is_row, offset, -EVERYTHING))
                negated_lowest = larger(negated_lowest, where(is_row, -offset, -EVERYTHING))
            lowest = -largest(negated_lowest)
            clearance = lowest if lowest > 0 else least(largest(highest), 0.0)
            layout.clearance[k, c] = least(most(clearance, -EVERYTHING / 2), EVERYTHING / 2)


def arrange(group: Group, centres: Floats, radii: Floats, chunk: int) -> Arrangement:
    seconds = 7e-10 * len(group) * len(centres)  # of a pass over the residuals
    key = np.zeros(whole_blocks(len(group)))
    rank = partial(_rank, group.table, centres, radii, key)
    map_in_blocks(lambda lanes: rank(lanes.start, lanes.stop), len(key) // LANES, seconds)
    group = group.reordered(np.argsort(key[: len(group)]))
    n_chunks = -(-len(group) // chunk)
    layout = ChunkMap(centres, np.full((len(centres), whole_blocks(n_chunks)), EVERYTHING), chunk)
    clear = partial(_clear, group.table, layout)
    map_in_blocks(lambda chunks: clear(chunks.start, chunks.stop), n_chunks, seconds)
    return Arrangement(group, layout)


def chunk_size(n: int) -> int:
    """Small chunks fit a window closely, and large ones are fewer to keep track of."""
    return 1 << min(max(round(math.log2(n) / 2 - 1), 4), 8)
