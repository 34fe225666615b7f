"""The long-step simplex of Barrodale and Roberts, on the rows of the core.

The objective is lexicographic, which makes its optimum unique: first the check loss; then the mean
threshold, lowest if `lean` is +1 (the limit from below the quantile) and highest if it is -1; then the
last coefficient, the one before it, and so on, each as low as possible.
"""

import math

from jcaroc.arrays import Floats, Ints
from jcaroc.engine.cpu import state
from jcaroc.engine.cpu.state import JITTER, SIZE, SLACK, Core, lanes, tolerance
from jcaroc.engine.cpu.vectors import dot
from jcaroc.jit.decorators import inline, step
from jcaroc.jit.simd import (
    LANES,
    Vector,
    filled,
    larger,
    largest,
    load,
    most,
    pick,
    positions,
    root,
    store,
    where,
)

# A row this nearly parallel to an edge never enters the basis: its rate may be rounding alone.
PARALLEL = 1e-9

# Most steps pass few rows, found fastest by scanning. Longer ones use a heap.
_SCANS = 64


@inline
def restart(core: Core) -> None:
    """Forget the basis and keep the plane. The next p pivots build a new basis."""
    for j in range(len(core.basis)):
        core.basis[j] = -1
        for k in range(0, len(core.lengths), LANES):
            store(core.edges[j], k, where(positions() == j - k, 1.0, 0.0))
            store(core.lengths, k, 1.0)


def preferred_way(edge: Floats, length: float, total: Floats, slack: float, lean: float) -> float:
    """Which way to go, +1 or -1, along an edge on which the loss is flat. A device's kernels use it too."""
    rise = 0.0
    for j in range(len(edge)):
        rise += edge[j] * total[j]
    if abs(rise) > slack * length:
        return -lean if rise > 0 else lean
    for j in range(len(edge) - 1, 0, -1):
        if abs(edge[j]) > PARALLEL * length:
            return -1.0 if edge[j] > 0 else 1.0
    return -1.0 if edge[0] > 0 else 1.0


_preferred = step(preferred_way)


@inline
def choose_edge(core: Core, lean: float) -> tuple[int, float, float]:
    """Return the steepest improving edge, its direction and its fall; edge -1 at the optimum."""
    p = len(core.basis)
    for k in range(0, p, LANES):
        duals = filled(0.0)
        for j in range(p):
            duals += load(core.edges[j], k) * core.pull[j]
        store(core.duals, k, duals)
    slack = core.gauge[SLACK]
    best = -1
    direction = 0.0
    fall = 0.0
    steepest = -1.0
    for k in range(p):
        dual = core.duals[k]
        vacant = core.basis[k] < 0
        upward = dual if vacant else dual - core.weight[core.basis[k]]
        gain = most(upward, -dual)
        way = math.copysign(1.0, upward + dual)
        flat = slack * core.lengths[k]
        if abs(gain) <= flat:
            way = _preferred(core.edges[:, k], core.lengths[k], core.total, slack, lean)
            gain = upward if way > 0 else -dual
        # Vacant places are filled first: each has to be, whatever it gains.
        steepness = most(gain, 0.0) / core.lengths[k] * (1e30 if vacant else 1.0)
        is_best = (gain >= -flat) & (steepness > steepest)
        best = pick(is_best, k, best)
        direction = pick(is_best, way, direction)
        fall = pick(is_best, gain, fall)
        steepest = pick(is_best, steepness, steepest)
    return best, direction, fall


@inline
def _place_of_largest(tops: Vector, places: Vector) -> int:
    """From each lane's largest urgency and its block, the position of the largest; -1 if all are zero."""
    top = largest(tops)
    place = largest(where(tops == top, places + positions(), 0.0))
    return int(place) if top > 0.0 else -1


@inline
def _measure_approach(core: Core, k: int, direction: float) -> int:
    """Find each row's rate and urgency along an edge, and return the most urgent row."""
    parallel = PARALLEL * core.lengths[k]
    tops = places = here = filled(0.0)
    for i in range(0, lanes(core), LANES):
        lift = filled(0.0)
        for j in range(len(core.basis)):
            lift += load(core.x[j], i) * core.edges[j, k]
        closing = lift * (load(core.side, i) * direction)
        urgency = where(closing > parallel, closing, 0.0) / load(core.gap, i)
        store(core.rate, i, closing)
        store(core.urgency, i, urgency)
        places = where(urgency > tops, here, places)
        tops = larger(urgency, tops)
        here += LANES
    return _place_of_largest(tops, places)


@inline
def _next_most_urgent(core: Core, passed: int) -> int:
    core.urgency[passed] = 0.0
    tops = places = here = filled(0.0)
    for i in range(0, lanes(core), LANES):
        urgency = load(core.urgency, i)
        places = where(urgency > tops, here, places)
        tops = larger(urgency, tops)
        here += LANES
    return _place_of_largest(tops, places)


@step
def _sift(heap: Ints, size: int, at: int, key: Floats) -> None:
    item = heap[at]
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and key[heap[child + 1]] > key[heap[child]]
        if key[heap[child]] <= key[item]:
            break
        heap[at] = heap[child]
        at = child
    heap[at] = item


@inline
def _search_far(core: Core, fall: float, count: int) -> tuple[int, int]:
    heap = core.queue
    size = 0
    for i in range(core.tally[SIZE]):
        heap[size] = i
        size += core.urgency[i] > 0.0
    for at in range(size // 2 - 1, -1, -1):
        _sift(heap, size, at, core.urgency)
    while size:
        i = heap[0]
        fall -= core.weight[i] * core.rate[i]
        if fall <= 0.0:
            return i, count
        core.passed[count] = i
        count += 1
        size -= 1
        heap[0] = heap[size]
        _sift(heap, size, 0, core.urgency)
    return -1, count


@inline
def _search(core: Core, i: int, fall: float) -> tuple[int, int]:
    """Pass rows from `i` on until the loss stops falling. Return the row that stops it and the number passed."""
    for count in range(_SCANS):
        if i < 0:
            return -1, count
        fall -= core.weight[i] * core.rate[i]
        if fall <= 0.0:
            return i, count
        core.passed[count] = i
        i = _next_most_urgent(core, i)
    return _search_far(core, fall, count + 1)


@inline
def _set_side(core: Core, i: int, side: float) -> None:
    change = core.weight[i] * ((core.side[i] < 0.0) - (side < 0.0) * 1.0)
    for j in range(len(core.pull)):
        core.pull[j] += change * core.x[j, i]
    core.side[i] = side


@inline
def _exchange(core: Core, k: int, entering: int, lift: float) -> None:
    """Put a row in place k of the basis, and update the edges to match. Edge k raises it by `lift`."""
    p = len(core.basis)
    edges, scaled = core.edges, core.spare
    for j in range(p):
        scaled[j] = edges[j, k] / lift
    for first in range(0, p, LANES):
        lifts = squares = filled(0.0)
        for j in range(p):
            lifts += load(edges[j], first) * core.x[j, entering]
        is_own = positions() == k - first
        for j in range(p):
            edge = where(is_own, scaled[j], load(edges[j], first) - lifts * scaled[j])
            store(edges[j], first, edge)
            squares += edge * edge
        store(core.lengths, first, root(squares))
    core.basis[k] = entering


@inline
def _pivot(core: Core, k: int, direction: float, entering: int, n_passed: int) -> None:
    gap, rate = core.gap, core.rate
    length = gap[entering] / rate[entering]
    lift = rate[entering] * direction * core.side[entering]
    # A step among tied rows moves only their jitter. After a true step, rows within rounding
    # of the plane get fresh jitter.
    moved = gap[entering] > 1e30 * JITTER
    if moved:
        for j in range(len(core.plane)):
            core.plane[j] += direction * length * core.edges[j, k]
    for i in core.passed[:n_passed]:
        _set_side(core, i, -core.side[i])
        gap[i], rate[i] = -gap[i], -rate[i]
    leaving = core.basis[k]
    if leaving >= 0:
        _set_side(core, leaving, -direction)
        gap[leaving] = 0.0
        rate[leaving] = -1.0
    _set_side(core, entering, 0.0)
    _exchange(core, k, entering, lift)
    floor = most(tolerance(core), 1e30 * JITTER) if moved else 0.0
    for i in range(0, lanes(core), LANES):
        left = load(gap, i) - load(rate, i) * length
        store(gap, i, where(left > floor, left, load(core.jitter, i)))


@inline
def descend(core: Core, lean: float) -> int:
    """Pivot to the optimum of the core. CERTIFIED here means only that no edge improves."""
    for _ in range(200 + 50 * len(core.basis) + 2 * core.tally[SIZE]):
        k, direction, fall = choose_edge(core, lean)
        if k < 0:
            return state.CERTIFIED
        first = _measure_approach(core, k, direction)
        entering, n_passed = _search(core, first, fall - core.gauge[SLACK] * core.lengths[k])
        if entering < 0:
            return state.UNBOUNDED
        _pivot(core, k, direction, entering, n_passed)
        core.tally[state.PIVOTS] += 1
    return state.FAILED


@inline
def settle(core: Core) -> None:
    """Recompute the plane from its basis rows, so that it forgets the route taken to it."""
    p = len(core.basis)
    plane = core.plane
    errors = core.spare
    for k in range(p):
        errors[k] = core.y[core.basis[k]]
    for j in range(p):
        plane[j] = dot(errors, core.edges[j])
    for k in range(p):  # one round of refinement
        errors[k] -= dot(plane, core.x[:, core.basis[k]])
    for j in range(p):
        plane[j] += dot(errors, core.edges[j])
