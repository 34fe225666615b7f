"""An arranged group under a batch's draws."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.design.sampling import Members
from jcaroc.design.weighting import Weighting, fill_rows
from jcaroc.engine.cpu.counts import Shares, Sums, sum_arranged
from jcaroc.engine.cpu.vectors import aligned
from jcaroc.engine.cpu.windows import Arrangement
from jcaroc.timing import timed


class Rows:
    """An arranged group, and how the draws reach it."""

    def __init__(self, arrangement: Arrangement, members: Members, weighting: Weighting) -> None:
        self.arrangement = arrangement
        self.plan, self.kind = weighting.plan_rows(members, arrangement.group.row_of)
        self._dtype = np.dtype(np.uint16 if self.kind.is_count else np.float64)
        self.bytes = self._dtype.itemsize * len(members.unit)  # of one replicate

    def weigh(self, drawn: Any, work: Counter[str]) -> "_CpuGroup":
        with timed(work, "weights"):
            weights = aligned(
                len(drawn), len(self.arrangement.group.table.y), self._dtype, np.empty
            )
            fill_rows(self.plan, self.kind, drawn, weights)
        return _CpuGroup(self.arrangement, weights)


class _CpuGroup(NamedTuple):
    arrangement: Arrangement
    weights: Any

    def sums(self, planes: Floats, tolerance: Floats) -> Sums:
        return sum_arranged(self.arrangement, self.weights, planes, tolerance)

    def count(self, planes: Floats, tolerance: Floats, work: Counter[str]) -> Shares:  # type: ignore[override]
        with timed(work, "count"):
            return self.sums(planes, tolerance).shares(len(planes))

    def on_host(self) -> Any:
        return self.weights
