"""Passes over all the replicates of a curve, (resamples, levels), which threads share in blocks."""

import math
from typing import NamedTuple

import numpy as np

from jcaroc.arrays import NO_SPREAD, Floats
from jcaroc.engine.fits import map_in_blocks
from jcaroc.jit.decorators import strict_kernel

# Rough seconds for one value.
_PLAIN_PASS, _ARCSINE = 2e-9, 2e-8


class Spread(NamedTuple):
    mean: Floats
    sd: Floats


@strict_kernel
def _find_spread(replicates: Floats, first: int, mean: Floats, sd: Floats) -> None:
    """For the levels from `first` on. `mean` and `sd` begin as zeros."""
    count, n_levels = len(replicates), len(mean)
    for b in range(count):
        row = replicates[b, first:]
        for level in range(n_levels):
            mean[level] += row[level]
    for level in range(n_levels):
        mean[level] /= count
    for b in range(count):
        row = replicates[b, first:]
        for level in range(n_levels):
            sd[level] += (row[level] - mean[level]) ** 2
    for level in range(n_levels):
        sd[level] = math.sqrt(sd[level] / (count - 1))


def spread_of(replicates: Floats) -> Spread:
    """Threads share the levels, so that each level is summed in the replicates' order."""
    replicates = np.ascontiguousarray(replicates)

    def of_levels(levels: slice) -> Floats:
        found = np.zeros((2, levels.stop - levels.start))
        _find_spread(replicates, levels.start, found[0], found[1])
        return found

    blocks = map_in_blocks(of_levels, replicates.shape[1], _PLAIN_PASS * replicates.size)
    return Spread(*np.hstack(blocks))


@strict_kernel
def _to_angles(shares: Floats, size: Floats, angles: Floats) -> None:
    for b in range(len(shares)):
        for level in range(len(size)):
            shrunk = (size[level] * shares[b, level] + 3 / 8) / (size[level] + 3 / 4)
            angles[b, level] = math.asin(math.sqrt(shrunk))


def anscombe(shares: Floats, size: Floats) -> Floats:
    """Anscombe's angles, whose variance is nearly the same for any share of `size` people."""
    shares = np.ascontiguousarray(shares)
    angles = np.empty(shares.shape)

    def transform(block: slice) -> None:
        _to_angles(shares[block], size, angles[block])

    map_in_blocks(transform, len(shares), _ARCSINE * shares.size)
    return angles


@strict_kernel
def _find_largest(replicates: Floats, centre: Floats, se: Floats, largest: Floats) -> None:
    for b in range(len(replicates)):
        so_far = 0.0
        for level in range(len(se)):
            so_far = np.maximum(so_far, abs(replicates[b, level] - centre[level]) / se[level])
        largest[b] = so_far


def largest_deviations(replicates: Floats, centre: Floats, se: Floats) -> Floats:
    """Each replicate's largest standardised deviation, skipping levels without spread."""
    replicates, centre = np.ascontiguousarray(replicates), np.array(centre)
    se = np.where(se > NO_SPREAD, se, np.inf)
    largest = np.empty(len(replicates))

    def find(block: slice) -> None:
        _find_largest(replicates[block], centre, se, largest[block])

    map_in_blocks(find, len(replicates), _PLAIN_PASS * replicates.size)
    return largest
