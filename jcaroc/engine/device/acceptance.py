"""The host's part in a device's fits: re-check them all, audit a sample, and polish what fails.

No weight leaves the device. The host draws those of an audited or a failed fit for itself.
"""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.design.weighting import fill_rows
from jcaroc.engine.cpu import exact, kernels, state
from jcaroc.engine.cpu.counts import Sums, count_each
from jcaroc.engine.cpu.kernels import Fits
from jcaroc.engine.cpu.sides import is_below, is_on
from jcaroc.engine.cpu.vectors import aligned, whole_blocks
from jcaroc.engine.device.kernels.memory import Report
from jcaroc.engine.device.problems import DeviceProblem
from jcaroc.engine.device.recheck import new_lanes, recheck
from jcaroc.errors import AuditError

_AUDIT_EVERY = 128  # replicates
_WEIGHTS_AT_ONCE = 2**22


class Picks(NamedTuple):
    """Some fits of a report."""

    replicate: Ints
    level: Ints

    def among(self, is_kept: Any) -> "Picks":
        return Picks(self.replicate[is_kept], self.level[is_kept])


def audit_sample(numbers: Ints, n_levels: int, seed: int) -> Picks:
    """One fit of every 128th replicate, from the first on. The seed and the number choose its level."""
    replicate = np.flatnonzero(numbers % _AUDIT_EVERY == 0)
    return Picks(replicate, (seed % n_levels + numbers[replicate] // _AUDIT_EVERY * 37) % n_levels)


def _audit_failed(what: str) -> AuditError:
    return AuditError(
        f"The device's {what} differ from the CPU's in an audited fit, so none of its results can be trusted. "
        'Use pivots="cpu" (--pivots cpu), and run `jcaroc devices`.'
    )


def proved(problem: DeviceProblem, report: Report, count: int) -> Bools:
    """Which of the first `count` replicates' fits the re-check proves, as (levels, replicates)."""
    refits = problem.refits
    term_size = refits.problem.coordinates.term_size
    passed = np.ones((len(refits.quantiles), whole_blocks(count)), bool)
    memory = new_lanes(term_size), state.new_core(len(term_size), term_size)
    recheck(refits.problem.group.table, refits.quantiles, report, *memory, passed)
    return passed[:, :count]


class Acceptance:
    """The certified `fits` of one report, and each group's `sums` under them. `labels` are its replicates'."""

    def __init__(
        self, problem: DeviceProblem, report: Report, labels: Ints, work: Counter[str]
    ) -> None:
        self._problem, self._report, self._labels, self._work = problem, report, labels, work
        count, (n_levels, p) = len(labels), problem.refits.centres.shape
        self._sent_weights = report.whole if report.whole.size else report.real
        self.fits = Fits(
            report.plane.transpose(2, 0, 1)[:count],
            report.tolerance.T[:count],
            report.basis.transpose(2, 0, 1)[:count],
            np.full((count, n_levels), state.CERTIFIED, np.int8),
        )
        counts = self._sent_weights[:, p:]
        self.sums = [
            Sums(counts[:, 2 * at], counts[:, 2 * at + 1], total[None])
            for at, total in enumerate(report.group_weight)
        ]
        passed = proved(problem, report, count)
        n_passed = int(np.count_nonzero(passed))
        work["fits"] += n_passed
        work["pivots"] += int(report.pivots[:, :count].sum())

        audited = audit_sample(labels[:, 0], n_levels, problem.weighting.seed)
        self._with_weights(self._audit, audited.among(passed[audited.level, audited.replicate]))
        if n_passed < passed.size:
            self.fits = Fits._make(np.array(each) for each in self.fits)
            self.sums = [Sums._make(np.array(part) for part in each) for each in self.sums]
            self._with_weights(self._polish, Picks._make(np.nonzero(~passed.T)))

    def _with_weights(self, step: Any, picks: Picks) -> None:
        """Draw the picks' replicates a few at a time. In each group, pick i has the weights `weights[which[i]]`."""
        weighting = self._problem.weighting
        replicates, place = np.unique(picks.replicate, return_inverse=True)
        size = max(_WEIGHTS_AT_ONCE // max(weighting.width, len(weighting.design.is_case)), 1)
        for first in range(0, len(replicates), size):
            drawn = weighting.draw(self._labels[replicates[first : first + size]])
            weights = []
            for arrangement, plan, kind in self._problem.groups:
                weights.append(aligned(len(drawn), len(arrangement.group.table.y), make=np.empty))
                fill_rows(plan, kind, drawn, weights[-1])
            is_drawn = place // size == first // size
            step(picks.among(is_drawn), weights, place[is_drawn] - first)

    def _recount(self, picks: Picks, weights: list[Floats], which: Ints) -> list[Floats]:
        planes, tolerance = self.fits.plane[picks], self.fits.tolerance[picks]
        return [
            count_each(group.arrangement.group.table, own, which, planes, tolerance)
            for group, own in zip(self._problem.groups, weights, strict=True)
        ]

    def _refit(self, picks: Picks, weights: Floats, which: Ints, work: Counter[str]) -> Fits:
        """Fit on all rows, from the device's planes."""
        refits = self._problem.refits
        problem, quantiles = refits.problem, refits.quantiles[picks.level]
        starts = np.ascontiguousarray(np.nan_to_num(self.fits.plane[picks]).clip(-1e100, 1e100))
        fits = kernels.new_fits(len(quantiles), 1, problem.p)
        space = problem.workspace()
        wanted = 2 * exact.core_size(problem.p, len(problem.group))
        kernels.redo(weights, which, quantiles, starts, wanted, space, fits)
        exact.count_work(space.core, fits, work)
        for at in np.flatnonzero(fits.status == state.FAILED):
            one = Fits._make(field[at : at + 1] for field in fits)
            exact.rescue(problem, weights[which[[at]]], quantiles[[at]], 0 * starts, one, work)
        return Fits._make(field[:, 0] for field in fits)

    def _polish(self, picks: Picks, weights: list[Floats], which: Ints) -> None:
        """Replace the fits by the CPU's, and count again."""
        found = self._refit(picks, weights[0], which, self._work)
        for field, values in zip(self.fits, found, strict=True):
            field[picks] = values
        for sums, again in zip(self.sums, self._recount(picks, weights, which), strict=True):
            sums.below.T[picks], sums.not_above.T[picks], _ = again

    def _audit(self, picks: Picks, weights: list[Floats], which: Ints) -> None:
        """Work out from the rows all that the re-check took on trust."""
        group, report = self._problem.refits.problem.group, self._report
        replicate, level = picks
        planes, tolerance = self.fits.plane[picks], self.fits.tolerance[picks][:, None]
        own = weights[0][which, : len(group)]
        weight = own * group.length
        total = weight @ group.x.T
        residual = group.y - planes @ group.x
        errors = (weight * is_below(residual, tolerance)) @ group.x.T
        errors -= report.below[level, :, replicate]

        # The device chose the sides of any further rows on the plane, so that sum is judged by where it leads.
        is_tied = (is_on(residual, tolerance) & (own > 0)).sum(axis=1) > len(group.x)
        if is_tied.any():
            again = self._refit(picks.among(is_tied), weights[0], which[is_tied], Counter())
            gap = np.linalg.norm(again.plane - planes[is_tied], axis=1)
            errors[is_tied] = np.where(gap > tolerance[is_tied, 0] + again.tolerance, np.inf, 0)[
                :, None
            ]

        basis_weight = np.take_along_axis(own, self.fits.basis[picks], axis=1)
        sent_weight = self._sent_weights[level, : len(group.x), replicate]
        errors = np.hstack([errors, total - report.total.T[replicate], basis_weight - sent_weight])
        if not (np.abs(errors) <= 1e-11 * np.linalg.norm(total, axis=1, keepdims=True)).all():
            raise _audit_failed("sums")
        # A user's own sets of weights are not rounded to add up exactly, and nothing is counted under them.
        recounted = self._recount(picks, weights, which)
        for counted, sums, own_sums in zip(self._problem.groups, self.sums, recounted, strict=True):
            claimed = sums.below.T[picks], sums.not_above.T[picks], sums.total[0, replicate]
            if counted.kind.rounded and not np.array_equal(own_sums, claimed):
                raise _audit_failed("counts")
        self._work["audited"] += len(level)
