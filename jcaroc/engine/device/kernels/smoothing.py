"""Where each fit starts: Newton steps on the smoothed check loss, from the full sample's plane.

They are in single precision. They only choose where the simplex starts, and so change no result.
"""

from typing import Any

import numpy as np

from jcaroc.engine.device.kernels import memory, views
from jcaroc.engine.device.kernels.memory import VACANT, Fits, Levels
from jcaroc.engine.device.kernels.vectors import (
    add,
    copy,
    distance,
    dot,
    length_of,
    residual,
    single,
)
from jcaroc.engine.device.kernels.views import Group, for_each_fit, weight_of
from jcaroc.jit.portable import scratch, thread_step

_STEPS = 2
# In rows, for each term. More steps or a narrower bandwidth give no better start.
_BANDWIDTH, _FIRST_RADIUS = 16, 8


@thread_step
def _fold(group: Group, fit: Fits) -> float:
    """Sum weight * x over all chunks, and over those below the centre. Returns the group's weight."""
    p = len(fit.plane)
    total = scratch(p, np.float64)
    folded = scratch(p, np.float64)
    group_weight = 0.0
    for rank in range(len(group.nearest)):
        sums = group.sums[group.nearest[rank]]
        is_folded = np.float64(group.clearance[rank] < 0)
        group_weight += sums[0]
        for j in range(p):
            total[j] += sums[j + 1]
            folded[j] += is_folded * sums[j + 1]
    copy(total, fit.total)
    copy(folded, fit.folded)
    return group_weight


@thread_step
def _subtract_below(pull: Any, group: Group, n_chunks: int, plane: Any, bandwidth: float) -> None:
    """Within the bandwidth, only a share of a row is below. A folded chunk has been counted in full."""
    zero, half, one = single(0), single(0.5), single(1)
    sharpness = single(1 / bandwidth)
    for rank in range(n_chunks):
        counted = single(group.clearance[rank] < 0)
        for first in views.blocks_of(group, rank):
            for k in range(memory.BLOCK):
                row = group.rough[first + k]
                share = min(max(half - residual(row, plane) * sharpness, zero), one)
                weight = single(weight_of(group, first + k)) * length_of(row, plane)
                add(pull, (counted - share) * weight, row)


@for_each_fit
def smooth(fit: Fits, group: Group, level: Levels) -> None:
    p = len(fit.plane)
    group_weight = _fold(group, fit)
    n_chunks = views.chunks_within(group, level.reach)
    plane, pull = scratch(p, np.float32), scratch(p, np.float32)
    copy(level.centre, plane)
    for _ in range(_STEPS):
        for j in range(p):
            pull[j] = level.quantile * fit.total[j] - fit.folded[j]
        _subtract_below(pull, group, n_chunks, plane, _BANDWIDTH * p * level.spacing)
        for j in range(p):
            fit.plane[j] = dot(level.newton[j], pull) / group_weight
        add(plane, 1.0, fit.plane)
    if not distance(plane, level.centre) < 2 * level.reach:  # beyond its window, a step is blind
        copy(level.centre, plane)

    copy(plane, fit.plane)
    fit.basis[:] = VACANT
    fit.basis_weight[:] = 0.0
    for k in range(p):
        for j in range(p):
            fit.edges[k, j] = j == k
    fit.gauge[:] = 0.0
    fit.tally[:] = 0
    fit.gauge[memory.RADIUS] = (_FIRST_RADIUS * p + 5) * level.spacing
    fit.tally[memory.STATUS] = memory.OPEN
