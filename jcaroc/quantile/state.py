"""The simplex's working memory, and its tolerances.

Rows are scaled to length one (see `coordinates`), so a residual is a distance from the plane, and
no residual changes by more than the plane's own move.
"""

import functools
from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Floats, Ints
from jcaroc.compiled import inline

# How a fit ended.
CERTIFIED, UNBOUNDED, FAILED = 0, 1, 2

# Positions in `Core.tally`. SIZE is the number of rows in the core; the others are running counts.
SIZE, PIVOTS, WIDENED, ESCAPED, RESTARTED = range(5)

# Positions in `Core.gauge`.
RADIUS, TOLERANCE, SLACK = range(3)

# A row on the plane is held this far from it, times a random factor. That is too little to alter
# any true distance and enough to order tied rows, so every pivot makes progress and none recurs.
JITTER = 1e-150

# Loops over the core run to a multiple of this, over inert rows, and so need no scalar remainder.
LANES = 16

# A slope within this share of the total weight is flat. It also makes levels decimals: the error
# in 1 - 0.95 is far smaller.
FLAT = 2e-13

ROUNDING = 16 * float(np.finfo(np.float64).eps)


class Rows(NamedTuple):
    """The rows among which one fit chooses: a window, or a whole group."""

    x: Floats  # (p, capacity)
    y: Floats
    weight: Floats
    source: Ints  # each row's position in its group


class Core(NamedTuple):
    """The rows nearest the plane, on which the simplex pivots, and its present vertex."""

    x: Floats  # (p, capacity)
    y: Floats
    weight: Floats
    row: Ints  # position among the Rows
    side: Floats  # +1 above the plane, -1 below, 0 for basis rows and padding
    gap: Floats  # distance from the plane, always positive
    jitter: Floats
    zero: Floats
    rate: Floats  # how fast each gap closes along the edge being followed
    urgency: Floats  # rate / gap: the row with the largest is met first
    rank: Ints  # the bits of `urgency`: they order alike, and a maximum of integers vectorises
    queue: Ints
    passed: Ints
    offset: Floats  # for each of the Rows, its residual at `origin`; 0 once it is in the core
    scratch: Floats  # one number for each of the Rows

    basis: Ints  # (p,) core positions of the rows on which the plane rests; -1 for none yet
    edges: Floats  # (p, p): edges[k] lifts the plane by one at basis row k and leaves the others
    lengths: Floats  # (p,) of the edges
    duals: Floats  # (p,) the weight of each basis row that has to count as below
    plane: Floats  # (p,)
    origin: Floats  # (p,) the plane around which the core was chosen
    total: Floats  # (p,) sum of weight * x over the whole group
    folded: Floats  # (p,) that sum over rows outside the core and below, plus any linear term
    pull: Floats  # (p,) level * total, less that sum over all rows below
    spare: Floats  # (p,)
    term_size: Floats  # (p,) size of the user's terms for a unit of each coefficient
    gauge: Floats
    tally: Ints


class Workspace(NamedTuple):
    rows: Rows
    core: Core
    window: Rows


def _capacity(n: int) -> int:
    # Never a large power of two, which would put every column in the same cache set.
    return (n // LANES + 1 | 1) * LANES


@functools.lru_cache(maxsize=8)
def _jitter(capacity: int) -> Floats:
    return JITTER * (1 + np.random.default_rng(0).random(capacity))


def _aligned(rows: int, size: int) -> Floats:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    raw = np.zeros(rows * size + 8)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + rows * size].reshape(rows, size)


def new_rows(p: int, n: int) -> Rows:
    size = _capacity(n)
    y, weight = _aligned(2, size)
    return Rows(_aligned(p, size), y, weight, np.zeros(size, np.int64))


def new_core(n: int, term_size: Floats) -> Core:
    p = len(term_size)
    size = _capacity(n)
    by_row = ("y", "weight", "side", "gap", "zero", "rate", "urgency", "offset", "scratch")
    by_term = ("lengths", "duals", "plane", "origin", "total", "folded", "pull", "spare")
    arrays = dict(zip(by_row, _aligned(len(by_row), size), strict=True))
    arrays |= {name: np.zeros(p) for name in by_term}
    arrays |= {name: np.zeros(size, np.int64) for name in ("row", "queue", "passed")}
    return Core(
        x=_aligned(p, size),
        jitter=_jitter(size),
        rank=arrays["urgency"].view(np.int64),
        basis=np.full(p, -1),
        edges=np.eye(p),
        term_size=term_size,
        gauge=np.array([1e-3, 0.0, 0.0]),
        tally=np.zeros(5, np.int64),
        **arrays,
    )


@inline
def lanes(core: Core) -> int:
    return (core.tally[SIZE] + LANES - 1) // LANES * LANES


@inline
def tolerance(core: Core) -> float:
    """The distance within which a row is on the plane: what rounding could have caused.

    It grows with the size of the terms, and with how much the basis magnifies their errors.
    """
    size = squares = 0.0
    for j in range(len(core.plane)):
        size += core.term_size[j] * abs(core.plane[j])
        squares += core.lengths[j] ** 2
    return ROUNDING * size * min(max(squares**0.5, 4.0), 1e3)
