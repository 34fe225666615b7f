"""The proof that a plane is optimal, from the rows themselves and not from the pivots' updates.

A plane is optimal if every row is on the side on which it is counted, and the basis rows can
balance the rest with a share of their own weights. `certify` checks that for the core, and
`search` for the rows left out of it.
"""

from jcaroc.engine.cpu.simplex import choose_edge
from jcaroc.engine.cpu.state import JITTER, LENIENCE, SLACK, TOLERANCE, Core, lanes, tolerance
from jcaroc.engine.cpu.vectors import add_below, copy, residuals
from jcaroc.jit.decorators import inline
from jcaroc.jit.simd import LANES, bits, load, most, store, where


@inline
def rebalance(core: Core, quantile: float) -> None:
    """What the basis rows have to balance, with the sides as last measured."""
    for j in range(len(core.pull)):
        core.pull[j] = quantile * core.total[j] - core.below[j]


@inline
def remeasure(core: Core) -> bool:
    """Compute afresh every gap and the sum below, and correct the sides. True if any was wrong."""
    tied = most(tolerance(core), 1e30 * JITTER)
    on = core.gauge[TOLERANCE] = tied * core.gauge[LENIENCE]
    wrong = 0
    for i in range(0, lanes(core), LANES):
        residual = residuals(core.x, core.y, core.plane, i)
        side = load(core.side, i)
        signed = side * residual
        wrong |= bits(signed < -on)
        store(core.rate, i, residual)
        store(core.side, i, where(signed < -on, -side, side))
        is_apart = (signed > tied) | (signed < -on)
        store(core.gap, i, where(is_apart, abs(signed), load(core.jitter, i)))
    copy(core.folded, core.below)
    add_below(core.x, core.weight, core.side, 0.0, core.blocks[: lanes(core) // LANES], core.below)
    return wrong != 0


@inline
def balanced(core: Core) -> bool:
    """Whether the duals balance the pull. They came through the edges, which gather rounding."""
    for j in range(len(core.pull)):
        left = core.pull[j]
        for k in range(len(core.basis)):
            left -= core.duals[k] * core.x[j, core.basis[k]]
        if abs(left) > core.gauge[SLACK] * core.gauge[LENIENCE]:
            return False
    return True


@inline
def certify(core: Core, quantile: float, lean: float) -> bool:
    """Whether the plane is the canonical optimum, given that folded rows are on their sides."""
    if remeasure(core):
        return False
    for i in core.basis:
        if i < 0 or abs(core.rate[i]) > core.gauge[TOLERANCE]:
            return False
    rebalance(core, quantile)
    return choose_edge(core, lean)[0] < 0 and balanced(core)
