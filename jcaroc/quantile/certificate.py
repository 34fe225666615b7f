"""The proof that a plane is optimal, from the rows themselves and not from the pivots' updates.

A plane is optimal if every row is on the side on which it is counted, and the basis rows can
balance the rest with a share of their own weights. `certify` checks that for the core, `search`
for the rows left out of it, and `polish` for those outside the window.
"""

from jcaroc.compiled import inline
from jcaroc.quantile.simplex import choose_edge
from jcaroc.quantile.state import JITTER, SLACK, TOLERANCE, Core, lanes, tolerance
from jcaroc.quantile.vectors import add_negative, copy, residuals


@inline
def rebalance(core: Core, level: float) -> None:
    """Compute afresh what the basis rows have to balance."""
    copy(core.folded, core.pull)
    add_negative(core.x, core.weight, core.side, lanes(core), core.pull)
    for j in range(len(core.pull)):
        core.pull[j] = level * core.total[j] - core.pull[j]


@inline
def remeasure(core: Core) -> int:
    """Compute every gap afresh and correct the sides. Return the number of sides that were wrong."""
    n = lanes(core)
    side = core.side
    gap = core.gap
    jitter = core.jitter
    residual = core.rate
    residuals(core.x, core.y, core.plane, n, residual)
    on = core.gauge[TOLERANCE] = max(tolerance(core), 1e30 * JITTER)
    wrong = 0
    for i in range(n):
        signed = side[i] * residual[i]
        tied = jitter[i]
        wrong += signed < -on
        side[i] = -side[i] if signed < -on else side[i]
        gap[i] = abs(signed) if abs(signed) > on else tied
    return wrong


@inline
def balanced(core: Core) -> bool:
    """Whether the duals balance the pull. They came through the edges, which gather rounding."""
    for j in range(len(core.pull)):
        left = core.pull[j]
        for k in range(len(core.basis)):
            left -= core.duals[k] * core.x[j, core.basis[k]]
        if abs(left) > core.gauge[SLACK]:
            return False
    return True


@inline
def certify(core: Core, level: float, lean: float) -> bool:
    """Whether the plane is the canonical optimum, given that folded rows are on their sides."""
    if remeasure(core):
        return False
    for i in core.basis:
        if i < 0 or abs(core.rate[i]) > core.gauge[TOLERANCE]:
            return False
    rebalance(core, level)
    return choose_edge(core, lean)[0] < 0 and balanced(core)
