"""The host's part in a device's fits: re-check them all, audit a sample, and polish what fails.

No weight leaves the device. The host draws those of an audited or a failed fit for itself.
"""

import functools
import threading
from collections import Counter
from collections.abc import Iterator

import numpy as np

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.design.weighting import fill_rows
from jcaroc.engine.cpu import exact, kernels, state
from jcaroc.engine.cpu.counts import Sums, count_each
from jcaroc.engine.cpu.kernels import Fits
from jcaroc.engine.device import audit
from jcaroc.engine.device.audit import Picks, Weighted
from jcaroc.engine.device.kernels.memory import Report
from jcaroc.engine.device.problems import DeviceProblem
from jcaroc.engine.device.recheck import Lanes, new_lanes, recheck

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

        audited = audit.audit_sample(labels, failed, problem.weighting.seed)
        for some, groups in self._with_weights(audited.replicate):
            self._audit(audited.among(some), groups)
        if n_failed:
            self.fits = Fits._make(np.array(each) for each in self.fits)
            self.sums = [Sums._make(np.array(part) for part in each) for each in self.sums]
            (replicates,) = failed.any(axis=1).nonzero()
            for some, groups in self._with_weights(replicates):
                which, level = failed[replicates[some]].nonzero()
                self._polish(Picks(replicates[some][which], level), groups, np.array(which))

    def _with_weights(self, replicates: Ints) -> Iterator[tuple[slice, tuple[Weighted, ...]]]:
        """A few of the replicates at a time: which, and each group under their weights."""
        weighting = self._problem.weighting
        size = max(_WEIGHTS_AT_ONCE // max(weighting.width, len(weighting.design.is_case)), 1)
        for first in range(0, len(replicates), size):
            some = slice(first, first + size)
            drawn = weighting.draw(self._labels[replicates[some]])
            groups = []
            for arrangement, plan, kind in self._problem.groups:
                table = arrangement.group.table
                groups.append(Weighted(table, np.empty((len(drawn), len(table.y))), kind.rounded))
                fill_rows(plan, kind, drawn, groups[-1].weights)
            yield some, tuple(groups)

    def _refit(self, picks: Picks, weights: Floats, which: Ints, work: Counter[str]) -> Fits:
        """Fit on all rows, from the device's planes. Pick i has the weights `weights[which[i]]`."""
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

    def _polish(self, picks: Picks, groups: tuple[Weighted, ...], which: Ints) -> None:
        """Replace the fits by the CPU's, and count again."""
        found = self._refit(picks, groups[0].weights, which, self._work)
        for field, values in zip(self.fits, found, strict=True):
            field[picks] = values
        for (table, weights, _), sums in zip(groups, self.sums, strict=True):
            again = count_each(table, weights, which, found.plane, found.tolerance)
            sums.below.T[picks], sums.not_above.T[picks], _ = again

    def _audit(self, picks: Picks, groups: tuple[Weighted, ...]) -> None:
        count, p = len(picks.level), self._problem.refits.problem.p
        is_tied = np.empty(count, bool)
        if not audit.is_right(groups, self._report, picks, np.zeros((count, 2, p)), is_tied):
            raise audit.audit_failed()
        # The device chose the sides of further rows on the plane, so that sum is judged by where it leads.
        (which,) = is_tied.nonzero()
        if len(which):
            tied = picks.among(which)
            again = self._refit(tied, groups[0].weights, which, Counter())
            gap = np.linalg.norm(again.plane - self.fits.plane[tied], axis=1)
            if not (gap <= again.tolerance + self.fits.tolerance[tied]).all():
                raise audit.audit_failed()
        self._work["audited"] += count
