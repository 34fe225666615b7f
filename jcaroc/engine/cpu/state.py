"""The simplex's working memory, and its tolerances.

Rows are scaled to length one (see `coordinates`), so a residual is a distance from the plane, and
no residual changes by more than the plane's own move.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from jcaroc.arrays import Floats, Ints
from jcaroc.engine.cpu.vectors import aligned, capacity, whole_blocks
from jcaroc.jit.decorators import inline
from jcaroc.jit.simd import LANES, least, most

# How a fit ended.
CERTIFIED, UNBOUNDED, FAILED = 0, 1, 2

# Positions in `Core.tally`: the rows in the core, the blocks in the window, the quantile whose window
# it is, and then running counts.
SIZE, BLOCKS, QUANTILE, PIVOTS, WIDENED, ESCAPED, RESTARTED = range(7)

# Positions in `Core.gauge`. Rows outside the core are at least RADIUS from its origin, and those outside
# the window at least REACH from its centre. SPACING is the radius that a row of the next core should need.
# LENIENCE multiplies the rounding that the certificate allows for. It is 1 except in a retry.
RADIUS, REACH, SPACING, TOLERANCE, SLACK, LENIENCE = range(6)

EVERYTHING = 1e300  # as a distance

# A row on the plane is held this far from it, times a random factor. That is too little to alter
# any true distance and enough to order tied rows, so every pivot makes progress and none recurs.
JITTER = 1e-150

# A slope within this share of the total weight is flat. It also makes quantiles decimals: the error
# in 1 - 0.95 is far smaller.
FLAT = 2e-13

ROUNDING = 16 * float(np.finfo(np.float64).eps)


class GroupRows(NamedTuple):
    """The arrays of a `Group` that kernels read, padded with rows of zeros."""

    x: Floats  # (p, capacity)
    y: Floats
    length: Floats
    n: int

    @classmethod
    def of(cls, x: Floats, y: Floats, length: Floats) -> "GroupRows":
        p, n = x.shape
        columns = aligned(p + 2, capacity(n))
        columns[:p, :n] = x
        columns[p, :n] = y
        columns[p + 1, :n] = length
        return cls(columns[:p], columns[p], columns[p + 1], n)

    def fitting(self, weights: Floats) -> Floats:
        """Sets of weights, (sets, rows), padded as these rows are."""
        if weights.shape[1] == len(self.y):
            return weights
        padded = aligned(len(weights), len(self.y))
        padded[:, : self.n] = weights
        return padded


class ChunkMap(NamedTuple):
    """Where a group's chunks of rows lie, at each quantile. One quantile serves for any that follow it."""

    centres: Floats  # (quantiles, p)
    clearance: Floats  # (quantiles, chunks), as in `windows`, and padded with EVERYTHING
    chunk: int  # rows in each


def one_chunk(table: GroupRows) -> ChunkMap:
    """The map of rows in no particular order: the window always holds them all."""
    clearance = np.full((1, LANES), EVERYTHING)
    clearance[0, 0] = 0.0
    return ChunkMap(np.zeros((1, len(table.x))), clearance, len(table.y))


class Rows(NamedTuple):
    """A group under one set of weights. The chunks that a fit reads row by row are its window."""

    table: GroupRows
    layout: ChunkMap
    weight: Floats
    offset: Floats  # in the window, a row's residual at the core's origin; 0 once in the core
    blocks: Ints  # the first row of each block in the window
    marks: Any  # a byte for each of those blocks, with a bit for each row that is to join the core
    words: Ints  # the same bytes, eight at a time
    sums: Floats  # (p, chunks) of weight * x
    ones: Floats  # for each chunk


class Core(NamedTuple):
    """The rows nearest the plane, on which the simplex pivots, and its present vertex."""

    x: Floats  # (p, capacity)
    y: Floats
    weight: Floats
    row: Ints  # position in the group
    side: Floats  # +1 above the plane, -1 below, 0 for basis rows and padding
    gap: Floats  # distance from the plane, always positive
    jitter: Floats
    rate: Floats  # how fast each gap closes along the edge being followed
    urgency: Floats  # rate / gap: the row with the largest is met first
    queue: Ints
    passed: Ints
    blocks: Ints  # 0, LANES, 2 * LANES and so on

    basis: Ints  # (p,) core positions of the rows on which the plane rests; -1 for none yet
    edges: Floats  # column k lifts the plane by one at basis row k and leaves the others; padded
    lengths: Floats  # of the edges; padded
    duals: Floats  # the weight of each basis row that has to count as below; padded
    plane: Floats  # (p,)
    origin: Floats  # (p,) the plane around which the core was chosen
    total: Floats  # (p,) sum of weight * x over the whole group
    tilt: Floats  # (p,) a linear term of the loss
    folded: Floats  # (p,) the tilt, plus that sum over rows outside the core and below
    below: Floats  # (p,) the same with the core's rows, when they were last measured
    pull: Floats  # (p,) quantile * total, less the tilt and that sum over all rows below
    spare: Floats  # (p,)
    term_size: Floats  # (p,) size of the user's terms for a unit of each coefficient
    gauge: Floats
    tally: Ints


class Workspace(NamedTuple):
    rows: Rows
    core: Core


@functools.lru_cache(maxsize=8)
def _jitter(size: int) -> Floats:
    return JITTER * (1 + np.random.default_rng(0).random(size))


def new_rows(table: GroupRows, layout: ChunkMap) -> Rows:
    weight, offset = aligned(2, len(table.y))
    blocks = np.zeros(len(table.y) // LANES, np.int64)
    words = np.zeros(len(blocks) // 8 + 1, np.int64)
    sums = np.zeros((len(table.x), layout.clearance.shape[1]))
    ones = np.ones(sums.shape[1])
    return Rows(table, layout, weight, offset, blocks, words.view(np.uint8), words, sums, ones)


def new_core(n: int, term_size: Floats, lenience: float = 1.0) -> Core:
    p = len(term_size)
    size = capacity(n)
    by_row = ("y", "weight", "side", "gap", "rate", "urgency")
    by_term = ("plane", "origin", "total", "tilt", "folded", "below", "pull", "spare")
    long = aligned(len(by_row) + p, size)
    short = aligned(2 + p, whole_blocks(p))
    arrays = dict(zip(by_row, long[p:], strict=True))
    arrays |= zip(by_term, np.zeros((len(by_term), p)), strict=True)
    arrays |= zip(("row", "queue", "passed"), np.zeros((3, size), np.int64), strict=True)
    return Core(
        x=long[:p],
        jitter=_jitter(size),
        blocks=np.arange(0, size + LANES * LANES, LANES),
        basis=np.full(p, -1),
        edges=short[:p],
        lengths=short[p],
        duals=short[p + 1],
        term_size=term_size,
        gauge=np.array([0.0, 0.0, 1e-4, 0.0, 0.0, lenience]),
        tally=np.zeros(7, np.int64),
        **arrays,
    )


@inline
def lanes(core: Core) -> int:
    """The rows of the core, with the inert ones that fill its last block."""
    return (core.tally[SIZE] + LANES - 1) & -LANES


@inline
def tolerance(core: Core) -> float:
    """The distance within which a row is on the plane: what rounding could have caused.

    It grows with the size of the terms, and with how much the basis magnifies their errors.
    """
    size = squares = 0.0
    for j in range(len(core.plane)):
        size += core.term_size[j] * abs(core.plane[j])
        squares += core.lengths[j] ** 2
    return ROUNDING * size * least(most(squares**0.5, 4.0), 1e3)
