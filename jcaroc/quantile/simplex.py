"""The long-step simplex of Barrodale and Roberts, on the rows of the core.

The objective is lexicographic, which makes its optimum unique: first the check loss; then the mean
threshold, lowest if `lean` is +1 (the limit from below the level) and highest if it is -1; then the
last coefficient, the one before it, and so on, each as low as possible.
"""

from jcaroc.arrays import Floats, Ints
from jcaroc.compiled import inline, step
from jcaroc.quantile import state
from jcaroc.quantile.state import JITTER, SIZE, SLACK, Core, lanes, tolerance
from jcaroc.quantile.vectors import copy, dot, residuals

# A row this nearly parallel to an edge never enters the basis: its rate may be rounding alone.
_PARALLEL = 1e-9

# Most steps pass a row or two, found fastest by scanning. Longer ones use a heap.
_SCANS = 8


@inline
def restart(core: Core) -> None:
    """Forget the basis and keep the plane. The next p pivots build a new basis."""
    for k in range(len(core.basis)):
        core.basis[k] = -1
        core.lengths[k] = 1.0
        for j in range(len(core.basis)):
            core.edges[k, j] = 1.0 if j == k else 0.0


@step
def _preferred(edge: Floats, length: float, total: Floats, slack: float, lean: float) -> float:
    """Which way to go, +1 or -1, along an edge on which the loss is flat."""
    rise = dot(edge, total)
    if abs(rise) > slack * length:
        return -lean if rise > 0 else lean
    for j in range(len(edge) - 1, 0, -1):
        if abs(edge[j]) > _PARALLEL * length:
            return -1.0 if edge[j] > 0 else 1.0
    return -1.0 if edge[0] > 0 else 1.0


@inline
def choose_edge(core: Core, lean: float) -> tuple[int, float, float]:
    """Return the steepest improving edge, its direction and its fall; edge -1 at the optimum."""
    slack = core.gauge[SLACK]
    best = -1
    direction = 0.0
    fall = 0.0
    steepest = -1.0
    for k in range(len(core.basis)):
        dual = core.duals[k] = dot(core.edges[k], core.pull)
        vacant = core.basis[k] < 0
        upward = dual if vacant else dual - core.weight[core.basis[k]]
        gain, way = (upward, 1.0) if upward > -dual else (-dual, -1.0)
        flat = slack * core.lengths[k]
        if gain < -flat:
            continue
        if gain <= flat:
            way = _preferred(core.edges[k], core.lengths[k], core.total, slack, lean)
            gain = upward if way > 0 else -dual
            if gain < -flat:
                continue
        # Vacant places are filled first: each has to be, whatever it gains.
        steepness = max(gain, 0.0) / core.lengths[k] * (1e30 if vacant else 1.0)
        if steepness > steepest:
            best, direction, fall, steepest = k, way, gain, steepness
    return best, direction, fall


@inline
def _measure_approach(core: Core, k: int, direction: float) -> None:
    n = lanes(core)
    rate = core.rate
    side = core.side
    gap = core.gap
    urgency = core.urgency
    residuals(core.x, core.zero, core.edges[k], n, rate)
    least = _PARALLEL * core.lengths[k]
    for i in range(n):
        closing = -direction * side[i] * rate[i]
        rate[i] = closing
        urgency[i] = (closing if closing > least else 0.0) / gap[i]


@inline
def _most_urgent(ranks: Ints, n: int) -> int:
    """The position of the largest urgency, or -1 if all are zero. Neither loop has a branch."""
    top = 0
    for i in range(n):
        top = max(top, ranks[i])
    at = 0
    for i in range(n):
        at = max(at, i if ranks[i] == top else 0)
    return at if top > 0 else -1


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


@step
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
        _sift(heap, size, size - size, core.urgency)
    return -1, count


@inline
def _search(core: Core, fall: float) -> tuple[int, int]:
    """Pass rows until the loss stops falling. Return the row that stops it and the number passed."""
    for count in range(_SCANS):
        i = _most_urgent(core.rank, lanes(core))
        if i < 0:
            return -1, count
        fall -= core.weight[i] * core.rate[i]
        if fall <= 0.0:
            return i, count
        core.urgency[i] = 0.0
        core.passed[count] = i
    return _search_far(core, fall, count + 1)


@inline
def _set_side(core: Core, i: int, side: float) -> None:
    change = core.weight[i] * ((core.side[i] < 0.0) - (side < 0.0) * 1.0)
    for j in range(len(core.pull)):
        core.pull[j] += change * core.x[j, i]
    core.side[i] = side


@inline
def _exchange(core: Core, k: int, entering: int) -> None:
    """Put a row in place k of the basis, and update the edges to match."""
    p = len(core.basis)
    edges = core.edges
    row = core.spare
    for j in range(p):
        row[j] = core.x[j, entering]
    scale = 1.0 / dot(edges[k], row)
    for j in range(p):
        edges[k, j] *= scale
    core.lengths[k] *= abs(scale)
    for other in range(p):
        if other != k:
            lift = dot(edges[other], row)
            squares = 0.0
            for j in range(p):
                edges[other, j] -= lift * edges[k, j]
                squares += edges[other, j] ** 2
            core.lengths[other] = squares**0.5
    core.basis[k] = entering


@inline
def _pivot(core: Core, k: int, direction: float, entering: int, n_passed: int) -> None:
    gap, rate, jitter = core.gap, core.rate, core.jitter
    length = gap[entering] / rate[entering]
    # A step among tied rows moves only their jitter. After a true step, rows within rounding
    # of the plane get fresh jitter.
    moved = gap[entering] > 1e30 * JITTER
    if moved:
        for j in range(len(core.plane)):
            core.plane[j] += direction * length * core.edges[k, j]
    for i in core.passed[:n_passed]:
        _set_side(core, i, -core.side[i])
        gap[i], rate[i] = -gap[i], -rate[i]
    leaving = core.basis[k]
    if leaving >= 0:
        _set_side(core, leaving, -direction)
        gap[leaving] = 0.0
        rate[leaving] = -1.0
    _set_side(core, entering, 0.0)
    _exchange(core, k, entering)
    floor = max(tolerance(core), 1e30 * JITTER) if moved else 0.0
    for i in range(lanes(core)):
        left = gap[i] - length * rate[i]
        tied = jitter[i]
        gap[i] = left if left > floor else tied


@inline
def descend(core: Core, lean: float) -> int:
    """Pivot to the optimum of the core. CERTIFIED here means only that no edge improves."""
    for _ in range(200 + 50 * len(core.basis) + 2 * core.tally[SIZE]):
        k, direction, fall = choose_edge(core, lean)
        if k < 0:
            return state.CERTIFIED
        _measure_approach(core, k, direction)
        entering, n_passed = _search(core, fall - core.gauge[SLACK] * core.lengths[k])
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
    copy(core.zero[:p], plane)
    for _ in range(2):  # a solve, and one round of refinement
        for k in range(p):
            i = core.basis[k]
            error = core.y[i]
            for j in range(p):
                error -= core.x[j, i] * plane[j]
            errors[k] = error
        for k in range(p):
            for j in range(p):
                plane[j] += errors[k] * core.edges[k, j]
