"""Count a group against each finished plane, and write what the host gets."""

from typing import Any

import numpy as np

from jcaroc.engine.cpu.sides import is_above, is_below
from jcaroc.engine.device.kernels import memory, views
from jcaroc.engine.device.kernels.memory import (
    TILE,
    VACANT,
    Fits,
    Levels,
    Report,
    Rows,
    Tiles,
    Weights,
)
from jcaroc.engine.device.kernels.vectors import add, copy, distance, dot, norm, residual, single
from jcaroc.engine.device.kernels.views import Group, for_each_fit, locate, weight_of
from jcaroc.jit.portable import scratch, thread_step
from jcaroc.jit.simd import trailing_zeros

_SINGLE_ROUNDING = 2.0**-23

_is_above, _is_below = thread_step(is_above), thread_step(is_below)


@thread_step
def _weigh_chunks(group: Group, n_near: int) -> tuple[float, float]:
    """The weight of the chunks below a window, and that of all chunks."""
    below = total = 0.0
    for rank in range(len(group.nearest)):
        weight = group.sums[group.nearest[rank], 0]
        below += weight if rank >= n_near and group.clearance[rank] < 0 else 0.0
        total += weight
    return below, total


@thread_step
def _weigh_block(group: Group, first: int, plane: Any, doubt: float) -> tuple[float, int]:
    """The weight of the rows that are surely below, and a bit for each row whose side is in doubt."""
    below, doubtful = 0.0, 0
    for k in range(memory.BLOCK):
        weight = weight_of(group, first + k)
        offset = residual(group.rough[first + k], plane)
        below += weight if offset < -doubt else 0.0
        doubtful |= (not abs(offset) > doubt) << k
    return below, doubtful


@for_each_fit
def count(fit: Fits, group: Group, level: Levels) -> None:
    """Weigh a group below the plane and on it: in single precision, and in double where a side is in doubt."""
    p, tolerance = len(fit.plane), fit.gauge[memory.TOLERANCE]
    plane, rough_plane = scratch(p, np.float64), scratch(p, np.float32)
    n_chunks, doubt = 0, single(0)
    if fit.tally[memory.STATUS] == memory.FINISHED:
        copy(fit.true_plane, plane)
        add(plane, -1.0, level.origin)
        copy(plane, rough_plane)
        moved = distance(plane, level.centre)
        # A row has length one, so near the plane neither its response nor its terms' sum exceeds the plane's length.
        doubt = single(2 * tolerance + (p + 4) * _SINGLE_ROUNDING * (1 + norm(plane)))
        n_chunks = views.chunks_within(group, moved * (1 + 1e-9) + doubt)

    below, total = _weigh_chunks(group, n_chunks)
    on = 0.0
    for rank in range(n_chunks):
        for first in views.blocks_of(group, rank):
            surely_below, doubtful = _weigh_block(group, first, rough_plane, doubt)
            below += surely_below
            while doubtful:
                i = first + trailing_zeros(doubtful)
                offset = group.response[i] - dot(group.exact[i], fit.true_plane)
                if _is_below(offset, tolerance):
                    below += weight_of(group, i)
                elif not _is_above(offset, tolerance):
                    on += weight_of(group, i)
                doubtful &= doubtful - 1
    which = 0 if group.sums.shape[1] > 1 else 1  # Only the fitted group has sums of weight * x.
    fit.counts[which, 0] = below
    fit.counts[which, 1] = below + on
    fit.counts[which, 2] = total


@thread_step
def _send_weight(out: Report, level: int, at: int, replicate: int, weight: float) -> None:
    if out.whole.shape[1]:
        out.whole[level, at, replicate] = weight
    else:
        out.real[level, at, replicate] = weight


def report(
    thread: int,
    first_tile: int,
    tiles: Tiles,
    levels: Levels,
    rows: Rows,
    weights: Weights,
    fits: Fits,
    out: Report,
) -> None:
    """A fit that is not finished has no basis, and so fails the re-check."""
    n_levels = len(levels.quantile)
    place = locate(thread + first_tile * n_levels * TILE, tiles, n_levels)
    if not place.is_used:
        return
    fit, group = views.own_fit(fits, place), views.own_group(rows, weights, place)
    level, p = place.item, len(fit.plane)
    replicate = (place.tile - first_tile) * TILE + place.lane
    is_finished = fit.tally[memory.STATUS] == memory.FINISHED
    for j in range(p):
        out.below[level, j, replicate] = fit.below[j]
        out.plane[level, j, replicate] = fit.true_plane[j]
        out.basis[level, j, replicate] = fit.basis[j] if is_finished else VACANT
        weight = weight_of(group, fit.basis[j]) if is_finished else 0.0
        _send_weight(out, level, j, replicate, weight)
    out.tolerance[level, replicate] = fit.gauge[memory.TOLERANCE]
    for which in range(len(fit.counts)):
        _send_weight(out, level, p + 2 * which, replicate, fit.counts[which, 0])
        _send_weight(out, level, p + 2 * which + 1, replicate, fit.counts[which, 1])
    if level == 0:
        pivots = 0
        for each in range(n_levels):
            pivots += fits.tally[place.tile, each, memory.PIVOTS, place.lane]
        out.pivots[replicate] = pivots
        for j in range(p):
            out.total[j, replicate] = fit.total[j]
        for which in range(len(fit.counts)):
            out.group_weight[which, replicate] = fit.counts[which, 2]
