"""One pass over a fit's window: the sum of the rows below its plane, and the list of those near it."""

from typing import Any

import numpy as np

from jcaroc.engine.device.kernels import memory, views
from jcaroc.engine.device.kernels.memory import Fits, Levels
from jcaroc.engine.device.kernels.vectors import add, copy, distance, dot, length_of, residual
from jcaroc.engine.device.kernels.views import Group, for_each_fit, weight_of
from jcaroc.jit.portable import scratch, thread_step
from jcaroc.jit.simd import trailing_zeros


@thread_step
def _is_in_basis(fit: Fits, i: int) -> bool:
    is_found = False
    for k in range(len(fit.basis)):
        is_found |= fit.basis[k] == i
    return is_found


@thread_step
def _is_clear(fit: Fits, group: Group, i: int, jittered: float) -> bool:
    """Whether a row is plainly on the true plane, or plainly on the side that it has with its jitter.

    A row on the plane may validly count on either side.
    """
    true = group.response[i] - dot(group.exact[i], fit.true_plane)
    tolerance = fit.gauge[memory.TOLERANCE]
    if abs(true) <= memory.FARTHEST_ON * tolerance:
        return True
    return abs(true) >= memory.NEAREST_OFF * tolerance and (true < 0) == (jittered < 0)


@thread_step
def _scan_block(
    group: Group, first: int, is_folded: bool, plane: Any, radius: float, doubt: float, change: Any
) -> tuple[int, int]:
    """Add the rows that are surely below to `change`. Returns a bit for each row that is near, and each in doubt."""
    near = doubtful = 0
    for k in range(memory.BLOCK):
        row = group.exact[first + k]
        weight = weight_of(group, first + k) * length_of(row, plane)
        offset = residual(row, plane)
        near |= ((abs(offset) <= radius) & (weight > 0)) << k
        doubtful |= (abs(offset) <= doubt) << k
        is_below = offset < -doubt
        crossed = weight if is_below != is_folded else 0.0
        add(change, -crossed if is_folded else crossed, row)
    return near, doubtful & near


@for_each_fit
def survey(fit: Fits, group: Group, level: Levels) -> None:
    if fit.tally[memory.STATUS] != memory.OPEN:
        return
    plane = scratch(len(fit.plane), np.float64)
    copy(fit.plane, plane)
    doubt = fit.gauge[memory.DOUBT]
    radius = max(fit.gauge[memory.RADIUS], doubt)

    # No residual changes by more than the plane moves, so a chunk outside the window is on its side.
    moved = distance(plane, level.centre)
    n_chunks = views.chunks_within(group, moved * (1 + 1e-9) + radius + doubt)
    change = scratch(len(plane), np.float64)  # to the sum over the folded chunks
    size, n_on_basis, is_clear = 0, 0, True
    for rank in range(n_chunks):
        is_folded = group.clearance[rank] < 0
        for first in views.blocks_of(group, rank):
            near, doubtful = _scan_block(group, first, is_folded, plane, radius, doubt, change)
            while near:
                if size < len(fit.core):
                    fit.core[size] = first + trailing_zeros(near)
                size += 1
                near &= near - 1
            while doubtful:
                i = first + trailing_zeros(doubtful)
                row = group.exact[i]
                offset = residual(row, plane)
                is_clear &= _is_clear(fit, group, i, offset)
                if _is_in_basis(fit, i):
                    n_on_basis += 1
                elif offset < 0:
                    add(change, weight_of(group, i) * length_of(row, plane), row)
                doubtful &= doubtful - 1

    add(change, 1.0, fit.folded)
    copy(change, fit.below)
    fit.tally[memory.SIZE] = size
    fit.tally[memory.CHUNKS] = n_chunks
    fit.tally[memory.IS_CLEAR] = is_clear and n_on_basis == len(plane)
