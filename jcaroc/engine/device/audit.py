"""Work out from the rows all that the re-check took on trust, for a sample of a device's fits at one level."""

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.engine.cpu.sides import is_above, is_below
from jcaroc.engine.cpu.state import GroupRows
from jcaroc.engine.device.kernels.memory import Report
from jcaroc.jit.decorators import strict_inline, strict_kernel

_ROUNDING = 1e-11  # of a sum, as a share of the group's total

_is_above, _is_below = strict_inline(is_above), strict_inline(is_below)


@strict_inline
def _sent_weight(report: Report, level: int, at: int, b: int) -> float:
    return float(report.whole[level, at, b] if report.whole.shape[1] else report.real[level, at, b])


@strict_inline
def _side(table: GroupRows, i: int, report: Report, level: int, b: int) -> int:
    """1 above the plane, 0 on it, and -1 below."""
    residual, margin = table.y[i], report.tolerance[level, b]
    for j in range(len(table.x)):
        residual -= table.x[j, i] * report.plane[level, j, b]
    return int(_is_above(residual, margin)) - int(_is_below(residual, margin))


@strict_kernel
def has_right_counts(
    table: GroupRows, weights: Floats, report: Report, level: int, replicates: Ints, group: int
) -> bool:
    """`replicates[k]` has `weights[k]`. Those add up exactly, so the counts must be equal."""
    first, is_right = len(table.x) + 2 * group, True
    for k, b in enumerate(replicates):
        below = not_above = total = 0.0
        for i in range(table.n):
            side = _side(table, i, report, level, b)
            below += weights[k, i] * (side < 0)
            not_above += weights[k, i] * (side <= 0)
            total += weights[k, i]
        is_right &= below == _sent_weight(report, level, first, b)
        is_right &= not_above == _sent_weight(report, level, first + 1, b)
        is_right &= total == report.group_weight[group, b]
    return is_right


@strict_kernel
def has_right_sums(
    table: GroupRows,
    weights: Floats,
    report: Report,
    level: int,
    replicates: Ints,
    zeros: Floats,
    is_tied: Bools,
) -> bool:
    """Where further rows are on the plane, it sets `is_tied` and passes over the sum below. `zeros` is (k, 2, p)."""
    p, is_right = len(table.x), True
    for k, b in enumerate(replicates):
        total, below, n_on, squares = zeros[k, 0], zeros[k, 1], 0, 0.0
        for i in range(table.n):
            side = _side(table, i, report, level, b)
            n_on += side == 0 and weights[k, i] > 0
            for j in range(p):
                term = weights[k, i] * table.length[i] * table.x[j, i]
                total[j] += term
                below[j] += term * (side < 0)
        for j in range(p):
            squares += total[j] ** 2
        slack, is_tied[k] = _ROUNDING * squares**0.5, n_on > p
        for j in range(p):
            basis_weight = weights[k, report.basis[level, j, b]]
            is_right &= abs(basis_weight - _sent_weight(report, level, j, b)) <= slack
            is_right &= abs(total[j] - report.total[j, b]) <= slack
            is_right &= is_tied[k] or abs(below[j] - report.below[level, j, b]) <= slack
    return is_right
