"""The CPU's route: draw, walk and count, each in a compiled kernel."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jcaroc.arrays import Floats, Ints
from jcaroc.bootstrap.batches import (
    Batch,
    Job,
    Piece,
    Regression,
    group_size,
    power_of_two,
    second_of_work,
)
from jcaroc.bootstrap.counts import Shares, count_arranged
from jcaroc.bootstrap.threads import thread_count
from jcaroc.bootstrap.weights import plan_rows, row_weights
from jcaroc.quantile.refits import CpuSolver
from jcaroc.quantile.windows import Arrangement
from jcaroc.timing import timed

_BYTES_IN_A_BATCH = 2**25  # more would not be faster
_FITS_IN_A_TASK = 2**15


class _CpuGroup(NamedTuple):
    arrangement: Arrangement
    weights: Any

    def count(self, planes: Floats, tolerance: Floats, work: Counter[str]) -> Shares:  # type: ignore[override]
        with timed(work, "count"):
            return count_arranged(self.arrangement, self.weights, planes, tolerance)

    def on_host(self) -> Any:
        return self.weights


class _CpuSample:
    """What all batches of a sample share."""

    def __init__(self, sample: Regression, levels: Floats, scheme: str) -> None:
        size = group_size(sample.fitted_members, sample.units)
        self.solver = CpuSolver(sample.problem, levels, size)
        self._groups = []
        self.bytes = len(sample.units.first) + 32 * len(levels) * sample.problem.p  # a replicate's
        for arrangement, members in sample.arranged(self.solver, on_device=False):
            plan, kind = plan_rows(members, arrangement.group.row_of, scheme)
            is_fitted = arrangement is self.solver.arrangement
            dtype = np.dtype(np.uint16 if kind.whole and not is_fitted else np.float64)
            self._groups.append((arrangement, plan, kind, dtype))
            self.bytes += dtype.itemsize * len(members.unit)

    def batch(self, numbers: Ints, drawn: Any, work: Counter[str]) -> Batch:
        with timed(work, "weights"):
            groups = [
                _CpuGroup(rows, row_weights(plan, kind, drawn, len(rows.group.table.y), dtype))
                for rows, plan, kind, dtype in self._groups
            ]
        return Batch(self.solver, numbers, self.solver.solve(groups[0].weights, work), groups, work)


class CpuRoute:
    """A task may have `size` replicates of each of `together` jobs."""

    def __init__(self, jobs: Sequence[Job], levels: Floats, scheme: str) -> None:
        self._jobs, self._scheme = jobs, scheme
        self._samples = [[_CpuSample(each, levels, scheme) for each in job.samples] for job in jobs]
        self.threads = thread_count()
        samples = [each for own in self._samples for each in own]
        room = min(min(_BYTES_IN_A_BATCH / s.bytes, second_of_work(s.solver)) for s in samples)
        self.size = power_of_two(room, 2, 512 if len(levels) <= 16 else 256)
        self.together = power_of_two(_FITS_IN_A_TASK / (self.size * len(levels)), 4, 32)

    def run(self, pieces: Sequence[Piece], size: int, work: Counter[str]) -> Iterator[list[Batch]]:
        last = drawn = None
        for job, labels in pieces:
            drawer = self._jobs[job].drawer
            if (drawer, labels.tobytes()) != last:
                last = drawer, labels.tobytes()
                with timed(work, "weights"):
                    drawn = drawer(labels, self._scheme)
            yield [each.batch(labels[:, 0], drawn, work) for each in self._samples[job]]
