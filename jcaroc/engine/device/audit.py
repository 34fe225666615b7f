"""Work out from the rows all that the re-check took on trust, for a sample of a device's fits."""

from typing import Any, NamedTuple

from jcaroc.arrays import Floats, Ints
from jcaroc.engine.cpu.sides import is_above, is_below
from jcaroc.engine.cpu.state import GroupRows
from jcaroc.engine.device.kernels.memory import Report
from jcaroc.errors import AuditError
from jcaroc.jit.decorators import strict_inline, strict_kernel

_AUDIT_EVERY = 129  # replicates. It is odd, so that every lane has its turn.
_ROUNDING = 1e-11  # of a sum, as a share of the group's total

# What `compare_sums` finds. Where further rows are on the plane, the device chose their sides.
RIGHT, RIGHT_BUT_FOR_TIES, WRONG = range(3)

_is_above, _is_below = strict_inline(is_above), strict_inline(is_below)


class Picks(NamedTuple):
    """Some fits of a report, in the order of their replicates."""

    replicate: Ints
    level: Ints

    def among(self, is_kept: Any) -> "Picks":
        return Picks(self.replicate[is_kept], self.level[is_kept])


def audit_sample(numbers: Ints, n_levels: int, seed: int) -> Picks:
    """One fit of every 129th replicate, from the first on. The seed and the number choose its level."""
    (replicate,) = (numbers % _AUDIT_EVERY == 0).nonzero()
    return Picks(replicate, (seed % n_levels + numbers[replicate] // _AUDIT_EVERY * 37) % n_levels)


def audit_failed(what: str) -> AuditError:
    return AuditError(
        f"The device's {what} differ from the CPU's in an audited fit, so none of its results can be trusted. "
        'Use pivots="cpu" (--pivots cpu), and run `jcaroc devices`.'
    )


@strict_inline
def _sent_weight(report: Report, level: int, at: int, b: int) -> float:
    if report.whole.shape[1]:
        return float(report.whole[level, at, b])
    return float(report.real[level, at, b])


@strict_inline
def _residual(table: GroupRows, i: int, report: Report, level: int, b: int) -> float:
    residual = table.y[i]
    for j in range(len(table.x)):
        residual -= table.x[j, i] * report.plane[level, j, b]
    return float(residual)


@strict_inline
def _has_right_counts(
    table: GroupRows, weight: Floats, report: Report, group: int, level: int, b: int
) -> bool:
    below = not_above = total = 0.0
    for i in range(table.n):
        residual, margin = _residual(table, i, report, level, b), report.tolerance[level, b]
        below += weight[i] * _is_below(residual, margin)
        not_above += weight[i] * (not _is_above(residual, margin))
        total += weight[i]
    first = len(table.x) + 2 * group
    return bool(
        below == _sent_weight(report, level, first, b)
        and not_above == _sent_weight(report, level, first + 1, b)
        and total == report.group_weight[group, b]
    )


@strict_kernel
def count_wrong_counts(
    table: GroupRows, weights: Floats, report: Report, group: int, picks: Picks
) -> int:
    """Pick i has the weights `weights[i]`. They add up exactly, so the counts must be equal."""
    wrong = 0
    for at in range(len(weights)):
        level, b = picks.level[at], picks.replicate[at]
        wrong += not _has_right_counts(table, weights[at], report, group, level, b)
    return wrong


@strict_inline
def _verdict(
    table: GroupRows, weight: Floats, report: Report, level: int, b: int, sums: Floats
) -> int:
    p, margin = len(table.x), report.tolerance[level, b]
    total, below, n_on = sums[0], sums[1], 0
    for i in range(table.n):
        residual = _residual(table, i, report, level, b)
        n_on += (
            weight[i] > 0 and not _is_below(residual, margin) and not _is_above(residual, margin)
        )
        for j in range(p):
            term = weight[i] * table.length[i] * table.x[j, i]
            total[j] += term
            below[j] += term * _is_below(residual, margin)
    squares = 0.0
    for j in range(p):
        squares += total[j] ** 2
    slack, is_right = _ROUNDING * squares**0.5, True
    for j in range(p):
        is_right &= abs(total[j] - report.total[j, b]) <= slack
        is_right &= (
            abs(weight[report.basis[level, j, b]] - _sent_weight(report, level, j, b)) <= slack
        )
        is_right &= n_on > p or abs(below[j] - report.below[level, j, b]) <= slack
    if not is_right:
        return WRONG
    return RIGHT if n_on == p else RIGHT_BUT_FOR_TIES


@strict_kernel
def compare_sums(
    table: GroupRows, weights: Floats, report: Report, picks: Picks, zeros: Floats, verdicts: Ints
) -> None:
    """The fitted group's sums, and the weights of the basis. `zeros` is (picks, 2, p)."""
    for at in range(len(weights)):
        level, b = picks.level[at], picks.replicate[at]
        verdicts[at] = _verdict(table, weights[at], report, level, b, zeros[at])
