"""The host's part in a device's fits: re-check them all, audit a sample, and polish what fails.

No weight leaves the device. The host draws those of an audited or a failed fit for itself.
"""

import functools
import threading
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.design.weighting import fill_rows
from jcaroc.engine.cpu import exact, state
from jcaroc.engine.cpu.counts import Sums, count_each
from jcaroc.engine.cpu.kernels import Fits
from jcaroc.engine.device.audit import has_right_counts, has_right_sums
from jcaroc.engine.device.kernels.memory import Report
from jcaroc.engine.device.problems import DeviceProblem
from jcaroc.engine.device.recheck import Lanes, new_lanes, recheck
from jcaroc.errors import AuditError

_AUDIT_EVERY = 129  # replicates. It is odd, so that every lane has its turn.
_WEIGHTS_AT_ONCE = 2**22


@functools.lru_cache(maxsize=256)
def _working_memory(thread: int, p: int) -> tuple[Lanes, state.Core]:
    """Each thread keeps its own, since making it holds the GIL."""
    return new_lanes(p), state.new_core(p, np.ones(p))


def _recheck(problem: DeviceProblem, report: Report, count: int) -> tuple[Bools, int]:
    """Which fits of the first `count` replicates are not proved, as (replicates, levels), and how many."""
    refits = problem.refits
    table, term_size = refits.problem.group.table, refits.problem.coordinates.term_size
    failed = np.zeros((count, len(refits.quantiles)), bool)
    lanes, core = _working_memory(threading.get_ident(), len(term_size))
    lanes = lanes._replace(terms=tuple(term_size.tolist()))
    return failed, recheck(table, refits.quantiles, report, lanes, core, failed)


class Acceptance:
    """The certified `fits` of one report, and each group's `sums` under them. `labels` are its replicates'."""

    def __init__(
        self, problem: DeviceProblem, report: Report, labels: Ints, work: Counter[str]
    ) -> None:
        self._problem, self._report, self._labels, self._work = problem, report, labels, work
        self._tables = [each.arrangement.group.table for each in problem.groups]
        count, (n_levels, p) = len(labels), problem.refits.centres.shape
        self.fits = Fits(
            report.plane.transpose(2, 0, 1)[:count],
            report.tolerance.T[:count],
            report.basis.transpose(2, 0, 1)[:count],
            np.full((count, n_levels), state.CERTIFIED, np.int8),
        )
        counts = (report.whole if report.whole.size else report.real)[:, p:]
        self.sums = [
            Sums(counts[:, 2 * at], counts[:, 2 * at + 1], total[None])
            for at, total in enumerate(report.group_weight)
        ]
        failed, n_failed = _recheck(problem, report, count)
        work["fits"] += failed.size - n_failed
        work["pivots"] += int(report.pivots[:count].sum())

        # A report's audited fits are at one level, which the seed and their numbers choose.
        (audited,) = (labels[:, 0] % _AUDIT_EVERY == 0).nonzero()
        level = (problem.weighting.seed + 37 * (int(labels[0, 0]) // _AUDIT_EVERY)) % n_levels
        for replicates, weights in self._with_weights(audited[~failed[audited, level]]):
            self._audit(level, replicates, weights)
        if n_failed:
            self.fits = Fits._make(np.array(each) for each in self.fits)
            self.sums = [Sums._make(np.array(part) for part in each) for each in self.sums]
            for replicates, weights in self._with_weights(np.flatnonzero(failed.any(axis=1))):
                for k, b in enumerate(replicates):
                    own = [each[k : k + 1] for each in weights]
                    self._polish(b, np.flatnonzero(failed[b]), own)

    def _with_weights(self, replicates: Ints) -> Iterator[tuple[Ints, list[Floats]]]:
        """A few of the replicates at a time, with each group's weights in them."""
        weighting = self._problem.weighting
        size = max(_WEIGHTS_AT_ONCE // max(weighting.width, len(weighting.design.is_case)), 1)
        for first in range(0, len(replicates), size):
            some = replicates[first : first + size]
            drawn, weights = weighting.draw(self._labels[some]), []
            for group, table in zip(self._problem.groups, self._tables, strict=True):
                weights.append(np.empty((len(some), len(table.y))))
                fill_rows(group.plan, group.kind, drawn, weights[-1])
            yield some, weights

    def _refit(self, weights: Floats, levels: Any, work: Counter[str]) -> Fits:
        """The CPU's own fits, which owe nothing to the device."""
        refits = self._problem.refits
        quantiles, centres = refits.quantiles[levels], refits.centres[levels]
        starts = np.tile(centres[0], (len(weights), 1))
        return exact.walk(refits.problem, weights, quantiles, starts, work, centres=centres)

    def _polish(self, b: int, levels: Ints, weights: list[Floats]) -> None:
        """Replace a replicate's fits at these levels, and count again."""
        found = self._refit(weights[0], levels, self._work)
        for field, values in zip(self.fits, found, strict=True):
            field[b, levels] = values[0]
        for table, own, sums in zip(self._tables, weights, self.sums, strict=True):
            again = count_each(table, own, 0 * levels, found.plane[0], found.tolerance[0])
            sums.below[levels, b], sums.not_above[levels, b], _ = again

    def _audit(self, level: int, replicates: Ints, weights: list[Floats]) -> None:
        fitted, fits = self._tables[0], (self._report, level, replicates)
        zeros = np.zeros((len(replicates), 2, len(fitted.x)))
        is_tied = np.empty(len(replicates), bool)
        is_right = has_right_sums(fitted, weights[0], *fits, zeros, is_tied)
        # A user's own sets of weights are not rounded to add up exactly, and nothing is counted under them.
        for at, group in enumerate(self._problem.groups):
            if group.kind.rounded:
                is_right &= has_right_counts(self._tables[at], weights[at], *fits, at)
        # The device chose the sides of further rows on the plane, so that sum is judged by where it leads.
        if is_tied.any():
            again = self._refit(weights[0][is_tied], [level], Counter())
            tied = replicates[is_tied], level
            gap = np.linalg.norm(again.plane[:, 0] - self.fits.plane[tied], axis=1)
            is_right &= (gap <= again.tolerance[:, 0] + self.fits.tolerance[tied]).all()
        if not is_right:
            raise AuditError(
                "The device's sums differ from the CPU's in an audited fit, so none of its results can be trusted. "
                'Use pivots="cpu" (--pivots cpu), and run `jcaroc devices`.'
            )
        self._work["audited"] += len(replicates)
