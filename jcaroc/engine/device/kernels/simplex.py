"""The simplex of `cpu.simplex`, with the same choice among optima, on the core that a survey listed.

A core's own problem is nearly unbounded, so a round of pivots keeps the plane within a trust region. Then the
next survey measures it against all rows. A fit is finished when a survey leaves nothing to improve.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jcaroc.engine.cpu import state
from jcaroc.engine.cpu.simplex import preferred_way
from jcaroc.engine.device.kernels import memory
from jcaroc.engine.device.kernels.line_search import Line, find_entering
from jcaroc.engine.device.kernels.memory import VACANT, Fits, Levels
from jcaroc.engine.device.kernels.vectors import (
    add,
    copy,
    distance,
    dot,
    index,
    length_of,
    norm,
    residual,
)
from jcaroc.engine.device.kernels.views import Group, for_each_fit, weight_of
from jcaroc.jit.portable import scratch, thread_step

_BOLD_ROUNDS = 4
_ANYWHERE = 1e100  # as a distance

_preferred_way = thread_step(preferred_way)


class _Choice(NamedTuple):
    place: int  # in the basis; -1 at the optimum
    way: float  # +1 lifts the plane at the row that leaves
    fall: float  # of the loss, beyond the slack
    length: float


@thread_step
def _choose_edge(fit: Fits, pull: Any, slack: float) -> _Choice:
    """The steepest edge that improves the fit. Vacant places are filled first, whatever that gains."""
    best, steepest = _Choice(-1, 0.0, 0.0, 1.0), -1.0
    for k in range(len(pull)):
        edge = fit.edges[k]
        dual, length = dot(edge, pull), norm(edge)
        upward, downward = dual - fit.basis_weight[k], -dual
        flat = slack * length
        way = 1.0 if upward > downward else -1.0
        if abs(max(upward, downward)) <= flat:
            way = _preferred_way(edge, length, fit.total, slack, 1.0)
        gain = upward if way > 0 else downward
        if gain >= -flat:
            steepness = (max(gain, 0.0) + flat) / length
            steepness *= 1e30 if fit.basis[k] == VACANT else 1.0
            if steepness > steepest:
                best, steepest = _Choice(k, way, gain - flat, length), steepness
    return best


@thread_step
def _exchange(fit: Fits, group: Group, place: int, entering: int, line: Line) -> None:
    """Move the plane along the line to the entering row, and give that row a place in the basis."""
    row, edge = group.exact[entering], line.edge
    per_lift = 1 / dot(row, edge)
    for j in range(len(edge)):
        edge[j] *= per_lift
    add(line.plane, residual(row, line.plane), edge)
    for k in range(len(edge)):
        add(fit.edges[k], -dot(row, fit.edges[k]), edge)
    copy(edge, fit.edges[place])
    fit.basis[place] = entering
    fit.basis_weight[place] = weight_of(group, entering) * length_of(row, edge)


@thread_step
def _pivot_once(
    fit: Fits, group: Group, choice: _Choice, plane: Any, pull: Any, trust: float
) -> bool:
    """False if no row of the core is within the trust region along the chosen edge."""
    edge = scratch(len(plane), np.float64)
    add(edge, choice.way, fit.edges[choice.place])
    leaving = index(fit.basis[choice.place])
    line = Line(plane, edge, choice.length, choice.fall, leaving, trust / choice.length)
    entering = find_entering(fit, group, line, pull)
    if entering == VACANT:
        return False
    if leaving != VACANT and choice.way > 0:
        add(pull, -fit.basis_weight[choice.place], group.exact[leaving])
    _exchange(fit, group, choice.place, entering, line)
    return True


@thread_step
def _settle(fit: Fits, group: Group, plane: Any, level: Levels) -> None:
    """Solve both planes from the basis, so that they forget the way there, and find what rounding could do."""
    p = len(plane)
    true_plane = scratch(p, np.float64)
    for at in range(3 * p):
        k = at % p
        if fit.basis[k] != VACANT:
            row = group.exact[fit.basis[k]]
            add(plane, residual(row, plane), fit.edges[k])
            add(true_plane, group.response[fit.basis[k]] - dot(row, true_plane), fit.edges[k])
    copy(plane, fit.plane)
    copy(true_plane, fit.true_plane)

    size, squares, is_whole = 0.0, 0.0, True
    for j in range(p):
        size += level.term_size[j] * abs(true_plane[j])
        squares += dot(fit.edges[j], fit.edges[j])
        is_whole &= fit.basis[j] != VACANT
    magnification = min(max(math.sqrt(squares), 4.0), 1e3)
    tolerance = max(state.ROUNDING * size * magnification, 1e30 * state.JITTER)
    add(true_plane, -1.0, level.origin)
    drift = distance(true_plane, plane) if is_whole else 0.0
    fit.gauge[memory.TOLERANCE] = tolerance
    fit.gauge[memory.DOUBT] = 2 * (drift + memory.JITTER * (1 + norm(plane)) + tolerance)


@thread_step
def _has_every_row(fit: Fits, group: Group) -> bool:
    """Whether the core is a window that leaves out no chunk but padding."""
    n_chunks = fit.tally[memory.CHUNKS]
    is_last = n_chunks == len(group.clearance) or group.clearance[n_chunks] == state.EVERYTHING
    return is_last and fit.tally[memory.SIZE] > len(fit.core)


@thread_step
def _trust(fit: Fits) -> float:
    """The longest step, and the move that ends a round. Within the radius, no row outside the core can cross it.

    Few cross within some √p times that, which saves rounds. A fit that is slow to finish keeps to the radius.
    """
    boldness = 0.8 * math.sqrt(len(fit.plane)) if fit.tally[memory.ROUNDS] < _BOLD_ROUNDS else 1.0
    return boldness * fit.gauge[memory.RADIUS]


@thread_step
def _widen_core(fit: Fits, is_blocked: bool) -> None:
    size, capacity = fit.tally[memory.SIZE], len(fit.core)
    if is_blocked:
        fit.gauge[memory.RADIUS] *= 4
    elif size < capacity // 2 or fit.tally[memory.ROUNDS] >= _BOLD_ROUNDS:
        fit.gauge[memory.RADIUS] *= 1.6


@for_each_fit
def pivot(fit: Fits, group: Group, level: Levels) -> None:
    if fit.tally[memory.STATUS] != memory.OPEN:
        return
    p = len(fit.plane)
    plane, pull = scratch(p, np.float64), scratch(p, np.float64)
    for j in range(p):
        plane[j] = fit.plane[j]
        pull[j] = level.quantile * fit.total[j] - fit.below[j]
    slack = state.FLAT * math.sqrt(p) * norm(fit.total)
    has_every_row = _has_every_row(fit, group)
    trust = _ANYWHERE if has_every_row else _trust(fit)

    pivots, is_blocked = 0, False
    while pivots < 12 * p + 20 and distance(plane, fit.plane) < trust and not is_blocked:
        choice = _choose_edge(fit, pull, slack)
        if choice.place < 0:
            break
        is_blocked = not _pivot_once(fit, group, choice, plane, pull, trust)
        pivots += not is_blocked

    if pivots:
        _settle(fit, group, plane, level)
    elif not is_blocked:
        is_clear = fit.tally[memory.IS_CLEAR]
        fit.tally[memory.STATUS] = memory.FINISHED if is_clear else memory.ABANDONED
    if is_blocked and has_every_row:  # these weights may leave a coefficient undetermined
        fit.tally[memory.STATUS] = memory.ABANDONED
    _widen_core(fit, is_blocked)
    fit.tally[memory.ROUNDS] += 1
    fit.tally[memory.PIVOTS] += pivots
