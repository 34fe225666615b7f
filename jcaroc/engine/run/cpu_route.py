"""The CPU's route: draw, walk and count, each in a compiled kernel."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jcaroc.arrays import Floats, Ints
from jcaroc.engine.cpu.counts import Shares, count_arranged
from jcaroc.engine.cpu.refits import CpuSolver
from jcaroc.engine.cpu.vectors import aligned
from jcaroc.engine.cpu.windows import Arrangement
from jcaroc.engine.run.batches import Batch, Job, Piece, Regression, power_of_two, second_of_work
from jcaroc.engine.workers.threads import thread_count
from jcaroc.resampling.weighting import Weighting, fill_rows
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

    def __init__(self, sample: Regression, quantiles: Floats, weighting: Weighting) -> None:
        self.solver = CpuSolver(sample.problem, quantiles, sample.n_fitted)
        self._groups = []
        # Of one replicate.
        self.bytes = weighting.bytes_of_draw + 32 * len(quantiles) * sample.problem.p
        for arrangement, members in sample.arranged(self.solver, on_device=False):
            plan, kind = weighting.plan_rows(members, arrangement.group.row_of)
            is_fitted = arrangement is self.solver.arrangement
            dtype = np.dtype(np.uint16 if kind.whole and not is_fitted else np.float64)
            self._groups.append((arrangement, plan, kind, dtype))
            self.bytes += dtype.itemsize * len(members.unit)

    def batch(self, numbers: Ints, drawn: Any, work: Counter[str]) -> Batch:
        groups = []
        with timed(work, "weights"):
            for rows, plan, kind, dtype in self._groups:
                groups.append(_CpuGroup(rows, aligned(len(drawn), len(rows.group.table.y), dtype)))
                fill_rows(plan, kind, drawn, groups[-1].weights)
        return Batch(self.solver, numbers, self.solver.solve(groups[0].weights, work), groups, work)


class CpuRoute:
    """A task may have `size` replicates of each of `together` jobs."""

    def __init__(self, jobs: Sequence[Job], quantiles: Floats) -> None:
        self._jobs = jobs
        self._samples = [
            [_CpuSample(each, quantiles, job.weighting) for each in job.samples] for job in jobs
        ]
        self.threads = thread_count()
        samples = [each for own in self._samples for each in own]
        room = min(min(_BYTES_IN_A_BATCH / s.bytes, second_of_work(s.solver)) for s in samples)
        self.size = power_of_two(room, 2, 512 if len(quantiles) <= 16 else 256)
        self.together = power_of_two(_FITS_IN_A_TASK / (self.size * len(quantiles)), 4, 32)

    def run(self, pieces: Sequence[Piece], size: int, work: Counter[str]) -> Iterator[list[Batch]]:
        last: Weighting | None = None
        last_labels = b""
        for job, labels in pieces:
            weighting = self._jobs[job].weighting
            if not (last and weighting.draws_as(last) and labels.tobytes() == last_labels):
                last, last_labels = weighting, labels.tobytes()
                with timed(work, "weights"):
                    drawn = weighting.draw(labels)
            yield [each.batch(labels[:, 0], drawn, work) for each in self._samples[job]]
