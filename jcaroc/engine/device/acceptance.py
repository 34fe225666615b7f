"""The host's part in a device's batch: re-check it, audit it, and polish and count again what failed."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from jcaroc.arrays import Floats, Ints
from jcaroc.engine.cpu.counts import Sums, count_each
from jcaroc.engine.cpu.kernels import Fits
from jcaroc.engine.cpu.windows import Arrangement
from jcaroc.engine.device.audit import DeviceFits, Picks, audit_failed, audit_sample
from jcaroc.engine.device.program import Found
from jcaroc.engine.device.windows import DeviceSolver


class Acceptance:
    """One sample's. If any replicates are `needed`, `fits` and `sums` are whole only after `finish`."""

    def __init__(
        self,
        solver: DeviceSolver,
        arrangements: Sequence[Arrangement],
        found: Found,
        numbers: Ints,
        seed: int,
        work: Counter[str],
    ) -> None:
        self._groups = [each.group for each in arrangements]
        found = found.without_padding(len(solver.quantiles), solver.levels)
        self._checked = DeviceFits(solver, found.sent, found.total, len(numbers), work)
        self._audited = self._checked.passed(audit_sample(numbers, len(solver.quantiles), seed))
        needed = {*self._audited.replicate.tolist(), *self._checked.failed.replicate.tolist()}
        self.needed = np.array(sorted(needed), np.int64)
        self.sums = list(found.sums)

    @property
    def fits(self) -> Fits:
        return self._checked.fits

    def finish(self, fetched: Ints, columns: Sequence[Any]) -> None:
        """`columns` are each group's weights for the `fetched` replicates, which are in order."""
        checked, audited, failed = self._checked, self._audited, self._checked.failed
        own = self.needed
        place = fetched.searchsorted(own)
        weights = [
            group.table.fitting(each[: len(group)].T[place])
            for group, each in zip(self._groups, columns, strict=True)
        ]

        def recount(at: int, picks: Picks) -> Floats:
            which = np.searchsorted(own, picks.replicate)
            planes, tolerance = self.fits.plane[picks], self.fits.tolerance[picks]
            return count_each(self._groups[at].table, weights[at], which, planes, tolerance)

        checked.audit(audited, weights[0], np.searchsorted(own, audited.replicate))
        for at, (below, not_above, total) in enumerate(self.sums):
            claimed = below.T[audited], not_above.T[audited], total[0, audited.replicate]
            if not np.array_equal(recount(at, audited), claimed):
                raise audit_failed("counts")
        if len(failed.quantile):
            checked.polish(weights[0], np.searchsorted(own, failed.replicate))
            for at, (below, not_above, total) in enumerate(self.sums):
                self.sums[at] = sums = Sums(np.array(below), np.array(not_above), total)
                sums.below.T[failed], sums.not_above.T[failed], _ = recount(at, failed)
