"""Vector loops for the kernels. Matrices hold one data row per column, so that rows vectorise."""

import ctypes
from typing import Any

import numpy as np

from jcaroc.arrays import Floats, Ints
from jcaroc.jit.decorators import inline
from jcaroc.jit.simd import LANES, Vector, filled, least, load, summed, where

# Long sums are taken so many blocks at a time, which keeps their rounding far below the dual tolerance.
_BLOCKS_IN_A_SUM = 256


def whole_blocks(n: int) -> int:
    return -(-n // LANES) * LANES


def capacity(n: int) -> int:
    """Room for `n` rows and a block more. A large power of two would put every column in one cache set."""
    return (n // LANES + 2 | 1) * LANES


def aligned(rows: int, size: int, dtype: Any = np.float64, make: Any = np.zeros) -> Any:
    """An array that starts on a cache line, so that no vector load straddles two."""
    raw = make(rows * size + 64, dtype)
    skip = -ctypes.addressof(ctypes.c_char.from_buffer(raw)) % 64 // raw.itemsize
    return raw[skip : skip + rows * size].reshape(rows, size)


@inline
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@inline
def copy(source: Any, target: Any) -> None:
    for j in range(len(source)):
        target[j] = source[j]


@inline
def distance(a: Floats, b: Floats) -> float:
    total = 0.0
    for j in range(len(a)):
        total += (a[j] - b[j]) ** 2
    return total**0.5


@inline
def residuals(x: Floats, y: Floats, plane: Floats, i: int) -> Vector:
    """y - x'plane, for the block of rows that starts at `i`."""
    left = load(y, i)
    for j in range(len(plane)):
        left -= load(x[j], i) * plane[j]
    return left


@inline
def add_below(
    x: Floats, weight: Floats, key: Floats, limit: float, blocks: Ints, out: Floats
) -> None:
    """Add to `out` the sum of weight * x over the rows of the `blocks` whose key is under the limit."""
    last = len(x) - 1
    for start in range(0, len(blocks), _BLOCKS_IN_A_SUM):
        # Four columns at a time. The last one repeats where they run out.
        for j in range(0, len(x), 4):
            a, b, c, d = x[j], x[least(j + 1, last)], x[least(j + 2, last)], x[least(j + 3, last)]
            sa = sb = sc = sd = filled(0.0)
            for i in blocks[start : start + _BLOCKS_IN_A_SUM]:
                counted = where(load(key, i) < limit, load(weight, i), 0.0)
                sa += counted * load(a, i)
                sb += counted * load(b, i)
                sc += counted * load(c, i)
                sd += counted * load(d, i)
            out[j] += summed(sa)
            if j + 1 <= last:
                out[j + 1] += summed(sb)
            if j + 2 <= last:
                out[j + 2] += summed(sc)
            if j + 3 <= last:
                out[j + 3] += summed(sd)
