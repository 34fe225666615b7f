"""How far a pivot goes along its edge: past the rows at which the loss still falls, to the one that enters."""

import math
from typing import Any, NamedTuple

import numpy as np

from jcaroc.engine.cpu.simplex import PARALLEL
from jcaroc.engine.device.kernels import memory
from jcaroc.engine.device.kernels.memory import VACANT, Fits
from jcaroc.engine.device.kernels.vectors import add, dot, index, length_of, residual
from jcaroc.engine.device.kernels.views import Group, weight_of
from jcaroc.jit.portable import scratch, thread_step

_NEAREST = 4  # rows that one scan keeps. Most pivots pass fewer.
_MOST_TRIALS = 16


class Line(NamedTuple):
    """A plane's way along an edge. The loss's slope starts at minus `fall`, and each row met adds its cost."""

    plane: Any
    edge: Any
    length: float  # of the edge
    fall: float
    leaving: int
    limit: float  # the longest step


@thread_step
def _core_size(fit: Fits, group: Group) -> int:
    """Where more rows are near the plane than a core holds, as with many ties, the whole window is the core."""
    size = index(fit.tally[memory.SIZE])
    return size if size <= len(fit.core) else index(fit.tally[memory.CHUNKS]) * group.chunk


@thread_step
def _core_row(fit: Fits, group: Group, at: int, size: int) -> int:
    if size <= len(fit.core):
        return index(fit.core[at])
    return index(group.nearest[at // group.chunk]) * group.chunk + at % group.chunk


@thread_step
def _meeting(group: Group, line: Line, i: int, before: float) -> tuple[float, float]:
    """The step at which the plane meets a row, and the row's cost. That is 0 unless they meet `before` then."""
    row = group.exact[i]
    offset, rate = residual(row, line.plane), dot(row, line.edge)
    is_ahead = (offset < 0) == (rate < 0) and abs(offset) < before * abs(rate)
    if not is_ahead or abs(rate) <= PARALLEL * line.length or i == line.leaving:
        return math.inf, 0.0
    return offset / rate, abs(rate) * weight_of(group, i) * length_of(row, line.plane)


@thread_step
def _change_side(pull: Any, group: Group, line: Line, i: int, enters: bool) -> None:
    """A row goes to the other side of the plane, or into the basis."""
    row = group.exact[i]
    weight = weight_of(group, i) * length_of(row, pull)
    if residual(row, line.plane) < 0:
        add(pull, weight, row)
    elif not enters:
        add(pull, -weight, row)


@thread_step
def _find_nearest(fit: Fits, group: Group, line: Line, steps: Any, costs: Any, rows: Any) -> None:
    """Keep the first few rows that the plane meets, in order."""
    for m in range(_NEAREST):
        steps[m] = line.limit
        rows[m] = VACANT
    size = _core_size(fit, group)
    for at in range(size):
        i = _core_row(fit, group, at, size)
        step, cost = _meeting(group, line, i, steps[_NEAREST - 1])
        if cost > 0:
            for m in range(_NEAREST):
                if step < steps[m]:
                    step, steps[m] = steps[m], step
                    cost, costs[m] = costs[m], cost
                    i, rows[m] = rows[m], i


class _Trial(NamedTuple):
    cost: float  # of the rows met up to a step
    last_row: int
    last_step: float
    next_step: float


@thread_step
def _try_step(fit: Fits, group: Group, line: Line, trial: float) -> _Trial:
    total, last_row, last_step, next_step = 0.0, VACANT, -1.0, line.limit
    size = _core_size(fit, group)
    for at in range(size):
        i = _core_row(fit, group, at, size)
        step, cost = _meeting(group, line, i, line.limit)
        if cost > 0 and step > trial:
            next_step = min(next_step, step)
        elif cost > 0:
            total += cost
            if step > last_step:
                last_row, last_step = i, step
    return _Trial(total, last_row, last_step, next_step)


@thread_step
def _search_far(fit: Fits, group: Group, line: Line, pull: Any) -> int:
    """Pass any number of rows without sorting them, by false position.

    Both ends of the bracket are steps at which a row is met, so it closes as quickly on a cluster of tied rows.
    """
    short = long = _Trial(0.0, VACANT, 0.0, 0.0)
    trial = line.limit
    size = _core_size(fit, group)
    for _ in range(min(size, _MOST_TRIALS)):
        found = _try_step(fit, group, line, trial)
        if found.cost < line.fall:
            short = found
        else:
            long = found
        if short.cost > 0.9 * line.fall or short.next_step >= long.last_step:
            break
        share = min(max((line.fall - short.cost) / (long.cost - short.cost), 0.1), 0.9)
        trial = short.next_step + share * (long.last_step - short.next_step)

    for at in range(size):
        i = _core_row(fit, group, at, size)
        step, cost = _meeting(group, line, i, line.limit)
        if cost > 0 and step <= short.last_step and short.last_row != VACANT:
            _change_side(pull, group, line, i, i == short.last_row)
    return short.last_row


@thread_step
def find_entering(fit: Fits, group: Group, line: Line, pull: Any) -> int:
    """The row that enters the basis, or VACANT if none is within the limit. `pull` follows the rows passed."""
    steps = scratch(_NEAREST, np.float64)
    costs = scratch(_NEAREST, np.float64)
    rows = scratch(_NEAREST, np.int64)
    _find_nearest(fit, group, line, steps, costs, rows)

    nearest_cost = 0.0
    for m in range(_NEAREST):
        nearest_cost += costs[m]
    if costs[_NEAREST - 1] > 0 and line.fall > 4 * nearest_cost:
        entering = _search_far(fit, group, line, pull)
        if entering != VACANT:
            return entering

    entering, fall = rows[0], line.fall - costs[0]
    for m in range(1, _NEAREST):
        if fall > 0 and costs[m] > 0:
            _change_side(pull, group, line, entering, False)
            entering, fall = rows[m], fall - costs[m]
    if entering != VACANT:
        _change_side(pull, group, line, entering, True)
    return entering
