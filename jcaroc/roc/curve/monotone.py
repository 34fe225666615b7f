"""Huang's (2017) two repairs. Each walks outward from the middle and keeps the knots in order."""

from functools import lru_cache

import numpy as np

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.jit.decorators import strict_inline, strict_kernel
from jcaroc.jit.simd import LANES

MIDDLE = 0.5

# Shares that differ by less than this differ by rounding alone.
_SAME = 1e-12


def walk_estimates(
    quantiles: Floats, estimates: Floats, start: Floats
) -> tuple[Floats, Floats, Bools]:
    """Add a knot of value `start` in the middle, and say which knots of each row are kept."""
    at = int(np.searchsorted(quantiles, MIDDLE, side="right"))
    quantiles, estimates = np.insert(quantiles, at, MIDDLE), np.insert(estimates, at, start, axis=1)
    upward = estimates[:, at:]
    downward = estimates[:, at::-1]
    kept_above = upward >= np.maximum.accumulate(upward, axis=1) - _SAME
    kept_below = downward <= np.minimum.accumulate(downward, axis=1) + _SAME
    return quantiles, estimates, np.hstack([kept_below[:, :0:-1], kept_above])


def _neighbours(quantiles: Floats, kept: Bools) -> tuple[Ints, Ints, Floats]:
    """For each knot, the kept knots on either side, and how far it is from the one to the other."""
    index = np.arange(len(quantiles))
    left = np.maximum.accumulate(np.where(kept, index, -1), axis=1)
    right = np.minimum.accumulate(np.where(kept, index, len(index))[:, ::-1], axis=1)[:, ::-1]
    left, right = np.where(left < 0, right, left), np.where(right == len(index), left, right)
    span = quantiles[right] - quantiles[left]
    return left, right, (quantiles - quantiles[left]) / np.where(span > 0, span, np.inf)


def bridge(quantiles: Floats, values: Floats, kept: Bools) -> Floats:
    """Replace dropped knots by straight lines between kept ones, flat beyond the outermost."""
    left, right, along = _neighbours(quantiles, kept)
    rows = np.arange(len(values))[:, None]
    along = along.reshape(along.shape + (1,) * (values.ndim - 2))
    return np.asarray(values[rows, left] + along * (values[rows, right] - values[rows, left]))


@strict_inline
def _repair_half(quantiles: Floats, row: Floats, start: float, knots: range) -> None:
    """`walk_estimates` and `bridge` in one pass and in place, outward from a knot in the middle."""
    way, last = knots.step, knots.start - knots.step
    place, value, extreme = MIDDLE, start, way * start
    for k in knots:
        if way * row[k] >= extreme - _SAME:
            for j in range(last + way, k, way):
                left, low = (place, value) if way > 0 else (quantiles[k], row[k])
                right, high = (quantiles[k], row[k]) if way > 0 else (place, value)
                row[j] = low + (quantiles[j] - left) / (right - left) * (high - low)
            last, place, value, extreme = k, quantiles[k], row[k], max(extreme, way * row[k])
    for j in range(last + way, knots.stop, way):
        row[j] = value


@strict_kernel
def _repair(quantiles: Floats, estimates: Floats, nearest: int, middle: int, out: Floats) -> None:
    """Rows are copied a block at a time, since a device's estimates lie level by level."""
    for first in range(0, len(out), LANES):
        rows = range(first, min(first + LANES, len(out)))
        for k in range(len(quantiles)):
            for b in rows:
                out[b, k] = estimates[b, k]
        for b in rows:
            start = out[b, nearest]
            _repair_half(quantiles, out[b], start, range(middle, len(quantiles)))
            _repair_half(quantiles, out[b], start, range(middle - 1, -1, -1))


@lru_cache(maxsize=4)
def _middle_knots(grid: bytes) -> tuple[int, int]:
    """The knot nearest the middle, and the first above it. Every batch of a bootstrap needs them."""
    quantiles = np.frombuffer(grid)
    nearest = int(np.argmin(np.abs(quantiles - MIDDLE).round(12)))
    return nearest, int(np.searchsorted(quantiles, MIDDLE, side="right"))


def monotone_on_grid(quantiles: Floats, estimates: Floats) -> Floats:
    """The "roc" repair of each row, with the grid's levels as knots."""
    nearest, middle = _middle_knots(quantiles.tobytes())
    repaired = np.empty(estimates.shape)
    _repair(quantiles, estimates, nearest, middle, repaired)
    return repaired
