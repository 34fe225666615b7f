"""Work out from the rows all that the re-check took on trust, for a sample of a device's fits."""

from typing import Any, NamedTuple

import numpy as np

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.engine.cpu.sides import is_above, is_below
from jcaroc.engine.cpu.state import GroupRows
from jcaroc.engine.device.kernels.memory import Report
from jcaroc.errors import AuditError
from jcaroc.jit.decorators import strict_inline, strict_kernel

_AUDIT_EVERY = 129  # replicates. It is odd, so that every lane has its turn.
_ROUNDING = 1e-11  # of a sum, as a share of the group's total

_is_above, _is_below = strict_inline(is_above), strict_inline(is_below)


class Picks(NamedTuple):
    """Some fits of a report, in the order of their replicates."""

    replicate: Ints
    level: Ints

    def among(self, is_kept: Any) -> "Picks":
        return Picks(self.replicate[is_kept], self.level[is_kept])


class Weighted(NamedTuple):
    """A group under the weights of some replicates, which the host drew."""

    table: GroupRows
    weights: Floats  # (replicates, rows)
    # A user's own sets of weights are not rounded to add up exactly, and nothing is counted under them.
    is_counted: bool


@strict_kernel
def _choose(labels: Ints, failed: Bools, turn: int, replicates: Ints, levels: Ints) -> int:
    count = 0
    for b in range(len(labels)):
        if labels[b, 0] % _AUDIT_EVERY == 0:
            replicates[count] = b
            levels[count] = (turn + labels[b, 0] // _AUDIT_EVERY * 37) % failed.shape[1]
            count += not failed[b, levels[count]]
    return count


def audit_sample(labels: Ints, failed: Bools, seed: int) -> Picks:
    """One fit of every 129th replicate, unless the re-check `failed` it. The seed and the number choose its level."""
    replicates, levels = np.empty((2, len(labels)), np.int64)
    count = _choose(labels, failed, seed % failed.shape[1], replicates, levels)
    return Picks(replicates[:count], levels[:count])


def audit_failed() -> AuditError:
    return AuditError(
        "The device's sums differ from the CPU's in an audited fit, so none of its results can be trusted. "
        'Use pivots="cpu" (--pivots cpu), and run `jcaroc devices`.'
    )


@strict_inline
def _sent_weight(report: Report, level: int, at: int, b: int) -> float:
    if report.whole.shape[1]:
        return float(report.whole[level, at, b])
    return float(report.real[level, at, b])


@strict_inline
def _side(table: GroupRows, i: int, report: Report, level: int, b: int) -> int:
    """1 above the plane, 0 on it, and -1 below."""
    residual, margin = table.y[i], report.tolerance[level, b]
    for j in range(len(table.x)):
        residual -= table.x[j, i] * report.plane[level, j, b]
    return int(_is_above(residual, margin)) - int(_is_below(residual, margin))


@strict_inline
def _has_right_counts(
    table: GroupRows, weight: Floats, report: Report, group: int, level: int, b: int
) -> bool:
    below = not_above = total = 0.0
    for i in range(table.n):
        side = _side(table, i, report, level, b)
        below += weight[i] * (side < 0)
        not_above += weight[i] * (side <= 0)
        total += weight[i]
    first = len(table.x) + 2 * group
    return bool(
        below == _sent_weight(report, level, first, b)
        and not_above == _sent_weight(report, level, first + 1, b)
        and total == report.group_weight[group, b]
    )


@strict_inline
def _check_sums(
    table: GroupRows, weight: Floats, report: Report, level: int, b: int, zeros: Floats
) -> tuple[bool, bool]:
    """Whether the sums are right, and whether further rows are on the plane. If so, that below is passed over."""
    p, total, below, n_on = len(table.x), zeros[0], zeros[1], 0
    for i in range(table.n):
        side = _side(table, i, report, level, b)
        n_on += side == 0 and weight[i] > 0
        for j in range(p):
            term = weight[i] * table.length[i] * table.x[j, i]
            total[j] += term
            below[j] += term * (side < 0)
    squares = 0.0
    for j in range(p):
        squares += total[j] ** 2
    slack, is_right = _ROUNDING * squares**0.5, True
    for j in range(p):
        basis_weight = weight[report.basis[level, j, b]]
        is_right &= abs(basis_weight - _sent_weight(report, level, j, b)) <= slack
        is_right &= abs(total[j] - report.total[j, b]) <= slack
        is_right &= n_on > p or abs(below[j] - report.below[level, j, b]) <= slack
    return is_right, n_on > p


@strict_kernel
def is_right(
    groups: tuple[Weighted, ...], report: Report, picks: Picks, zeros: Floats, is_tied: Bools
) -> bool:
    """Pick i has each group's weights i. `zeros` is (picks, 2, p), and `is_tied` is filled in."""
    all_right = True
    for i in range(len(is_tied)):
        level, b, fitted = picks.level[i], picks.replicate[i], groups[0]
        has_sums, is_tied[i] = _check_sums(
            fitted.table, fitted.weights[i], report, level, b, zeros[i]
        )
        all_right &= has_sums
        for at in range(len(groups)):
            table, weights, is_counted = groups[at]
            if is_counted:
                all_right &= _has_right_counts(table, weights[i], report, at, level, b)
    return all_right
