"""Sort rows into chunks, so that at each level most chunks lie wholly on one side of the plane.

A refit that stays within some distance of the full-sample plane leaves every chunk beyond that
distance on its side. Those chunks are folded into sums, and the others are the level's window.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Floats, Ints, padded, size_class
from jcaroc.compiled import kernel
from jcaroc.quantile.coordinates import Group
from jcaroc.quantile.vectors import residuals

_SURVEYED_ROWS = 8192
_FAR = 1e300


class Chunks(NamedTuple):
    """A group's rows, padded and cut into chunks, for the device."""

    x: Floats  # (chunks, rows in a chunk, p)
    y: Floats
    length: Floats


@dataclass(frozen=True)
class Arrangement:
    group: Group  # in chunk order
    chunks: Chunks
    centres: Floats  # (levels, p): the full-sample planes
    clearance: Floats  # (levels, chunks): residual of the nearest row; 0 for rows on both sides

    @property
    def n_padded(self) -> int:
        return self.chunks.y.size


def window_share(levels: Floats, p: int, size: float) -> Floats:
    """The share of rows that a refit to `size` independent rows could cross, but rarely does.

    In whitened coordinates a refit moves by a chi variable with p degrees of freedom, times
    sqrt(level * (1 - level) / size) in probability. Rows have length sqrt(p), and lie on two sides.
    """
    move = (np.sqrt(p) + 2.5) * np.sqrt(levels * (1 - levels) / size)
    return np.asarray(2 * np.sqrt(p) * move + 2 * p / size)


def find_radii(group: Group, centres: Floats, levels: Floats, size: float) -> Floats:
    """For each level, the distance from the plane that covers its window's share on either side."""
    n = min(2 * len(group), _SURVEYED_ROWS)
    ladder = np.cumsum(group.weight)
    survey = np.searchsorted(ladder, (np.arange(n) + 0.5) / n * ladder[-1])
    offsets = np.sort(group.y[survey] - centres @ group.x[:, survey], axis=1)
    half = window_share(levels, centres.shape[1], size) / 2
    ends = np.clip(np.stack([levels - half, levels + half], axis=1) * n, 0, n - 1).astype(int)
    return np.asarray(np.abs(np.take_along_axis(offsets, ends, axis=1)).max(axis=1))


@kernel
def _rank(x: Floats, y: Floats, centres: Floats, radii: Floats, offset: Floats, key: Ints) -> None:
    """Key each row by the number of levels it is clearly above, then the number not clearly below."""
    for k in range(len(centres)):
        residuals(x, y, centres[k], len(y), offset)
        radius = radii[k]
        stride = len(centres) + 1
        for i in range(len(y)):
            key[i] += stride * (offset[i] > radius) + (offset[i] >= -radius)


@kernel
def _clear(x: Floats, y: Floats, centres: Floats, chunk: int, offset: Floats, out: Floats) -> None:
    for k in range(len(centres)):
        residuals(x, y, centres[k], len(y), offset)
        for c in range((len(y) + chunk - 1) // chunk):
            lowest = _FAR
            highest = -_FAR
            part = offset[c * chunk : (c + 1) * chunk]
            for i in range(len(part)):
                lowest = part[i] if part[i] < lowest else lowest
                highest = part[i] if part[i] > highest else highest
            out[k, c] = lowest if lowest > 0 else min(highest, 0.0)


def arrange(group: Group, centres: Floats, radii: Floats, chunk: int) -> Arrangement:
    offset = np.zeros(len(group))
    key = np.zeros(len(group), np.int64)
    _rank(group.x, group.y, centres, radii, offset, key)
    group = group.reordered(np.argsort(key, kind="stable"))
    # Sized by the rows given, not the distinct ones, so that ties do not change the shape.
    n_chunks = size_class(-(-len(group.row_of) // chunk))
    clearance = np.full((len(centres), n_chunks), _FAR)
    _clear(group.x, group.y, centres, chunk, offset, clearance)
    x, y, length = (
        padded(each, n_chunks * chunk).reshape(n_chunks, chunk, *each.shape[1:])
        for each in (group.x.T, group.y, group.length)
    )
    return Arrangement(group, Chunks(x, y, length), centres, clearance)


def chunk_size(n: int) -> int:
    """Small chunks fit a window closely, and large ones make efficient matrix products."""
    return int(2 ** np.clip(np.round(np.log2(n) / 2 + 0.5), 5, 9))
