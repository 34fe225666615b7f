"""A group under a batch's draws, on the CPU: how its rows get their weights, and are counted."""

from collections import Counter
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jcaroc.arrays import Bools, Floats
from jcaroc.design.weighting import Weighting
from jcaroc.engine.cpu import few_levels
from jcaroc.engine.cpu.counts import Shares, Sums, count_each, reach_of
from jcaroc.engine.cpu.refits import CpuSolver
from jcaroc.engine.cpu.weighted import Rows
from jcaroc.engine.cpu.windows import Arrangement
from jcaroc.engine.run.batches import Sample, arrange_counted
from jcaroc.jit.rough_count import ROWS_AT_ONCE
from jcaroc.timing import timed


class _FewLevels:
    """A counted group at a few levels. It is arranged whole only if a statistic asks for its rows' weights."""

    def __init__(self, sample: Sample, solver: CpuSolver, weighting: Weighting) -> None:
        self._group, self._members = sample.counted, sample.counted_members
        self._solver, self._weighting = solver, weighting
        self.bytes = 0

    @cached_property
    def all_rows(self) -> Rows:
        return Rows(arrange_counted(self._group, self._solver), self._members, self._weighting)

    def sums(self, drawn: Any, planes: Floats, tolerance: Floats) -> Sums:
        raise NotImplementedError

    def weigh(self, drawn: Any, work: Counter[str]) -> "_DrawnGroup":
        return _DrawnGroup(self, drawn)


class _AllInOrder(_FewLevels):
    def __init__(self, sample: Sample, solver: CpuSolver, weighting: Weighting) -> None:
        super().__init__(sample, solver, weighting)
        self._rows = few_levels.InOrder(
            self._group,
            self._members.unit,
            weighting.width,
            weighting.design.allows("simple sample"),
        )

    def sums(self, drawn: Any, planes: Floats, tolerance: Floats) -> Sums:
        return self._rows.sums(drawn, planes, tolerance)


class _NearAndFar(_FewLevels):
    """`offsets` are the rows' residuals from the sample's planes."""

    def __init__(
        self,
        sample: Sample,
        solver: CpuSolver,
        weighting: Weighting,
        offsets: Floats,
        is_near: Bools,
    ) -> None:
        super().__init__(sample, solver, weighting)
        group = self._group
        is_member = is_near[group.row_of]
        members = self._members.among(is_member)
        self._near = Rows(arrange_counted(group.among(is_near), solver), members, weighting)
        # The far rows below each plane; and then all the far rows, unless the group's size is fixed.
        self._size = len(is_member) if weighting.design.allows("simple sample") else 0
        kinds = (
            np.vstack([offsets < 0, np.ones((int(not self._size), len(group)), bool)]) & ~is_near
        )
        self._far = few_levels.Tallies.of(self._members.unit, kinds.take(group.row_of, axis=1))
        self.bytes = self._near.bytes

    def sums(self, drawn: Any, planes: Floats, tolerance: Floats) -> Sums:
        near = self._near.weigh(drawn, Counter()).sums(planes, tolerance)
        far = self._far.weights(drawn)
        total = np.full_like(near.total, self._size) if self._size else near.total + far[-1]
        below = far[: len(near.below)]
        sums = Sums(near.below + below, near.not_above + below, total)
        has_strayed = reach_of(planes, self._solver.centres, tolerance) >= self._solver.radii
        for b in np.flatnonzero(has_strayed.any(axis=1)):
            weights = self._group.merge(drawn[b : b + 1, self._members.unit])
            own = np.zeros(planes.shape[1], np.int64)
            sums.below[:, b], sums.not_above[:, b], _ = count_each(
                self._group.table, weights, own, planes[b], tolerance[b]
            )
        return sums


class _DrawnGroup(NamedTuple):
    rows: _FewLevels
    drawn: Any

    @property
    def arrangement(self) -> Arrangement:
        return self.rows.all_rows.arrangement

    def count(self, planes: Floats, tolerance: Floats, work: Counter[str]) -> Shares:  # type: ignore[override]
        with timed(work, "count"):
            return self.rows.sums(self.drawn, planes, tolerance).shares(len(planes))

    def on_host(self) -> Any:
        return self.rows.all_rows.weigh(self.drawn, Counter()).weights


def counted_rows(sample: Sample, solver: CpuSolver, weighting: Weighting) -> Rows | _FewLevels:
    """The quickest way to count. All give the same sums, exactly."""
    group, members = sample.counted, sample.counted_members
    n_levels, p = solver.centres.shape
    is_large = n_levels <= few_levels.MOST_LEVELS and len(group) >= few_levels.FEWEST_ROWS
    if is_large and weighting.gives_counts(members) and not weighting.needs_host:
        offsets = group.y - solver.centres @ group.x
        is_near = np.asarray((np.abs(offsets) <= solver.radii[:, None]).any(axis=0))
        largest_unit = np.bincount(members.unit).max()
        span = np.ptp(members.unit) + ROWS_AT_ONCE
        # Rough costs of a replicate, in which giving one row its weight and counting it costs 1.
        in_order = n_levels * (0.1 + 0.025 * p) * span
        near_alone = is_near[group.row_of].sum() + 0.03 * (n_levels + 1) * span
        if (
            largest_unit == 1
            and span <= weighting.width
            and in_order < min(near_alone, len(members.unit))
        ):
            return _AllInOrder(sample, solver, weighting)
        if largest_unit <= 255 and is_near.any() and near_alone < 0.7 * len(members.unit):
            return _NearAndFar(sample, solver, weighting, offsets, is_near)
    return Rows(arrange_counted(group, solver), members, weighting)
