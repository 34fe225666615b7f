"""The CPU's route: draw, walk and count, each in a compiled kernel."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from jcaroc.arrays import Floats, Ints
from jcaroc.design.weighting import Weighting
from jcaroc.engine.cpu.refits import CpuSolver
from jcaroc.engine.hosts.sharing import worker_count
from jcaroc.engine.run.batches import (
    Batch,
    Job,
    Piece,
    Regression,
    Sample,
    WeightedGroup,
    power_of_two,
    seconds_of_replicate,
)
from jcaroc.engine.run.cpu_groups import Rows, counted_rows
from jcaroc.engine.workers.threads import map_on_threads, thread_count
from jcaroc.timing import timed

_BYTES_IN_A_BATCH = 2**25  # more would not be faster
_FITS_IN_A_TASK = 2**15
_TASKS_A_WORKER = 4  # so that the last to finish keeps the others waiting little
_SHORTEST_TASK = 0.015  # seconds. A task's Python holds the GIL for about a thirtieth of that.


class _CpuSample:
    """What all batches of a sample share."""

    def __init__(self, sample: Regression, quantiles: Floats, weighting: Weighting) -> None:
        self.solver = solver = CpuSolver(sample.problem, quantiles, sample.n_fitted)
        self._fitted = Rows(solver.arrangement, sample.fitted_members, weighting)
        self._counted = (
            [counted_rows(sample, solver, weighting)] if isinstance(sample, Sample) else []
        )
        # Of one replicate.
        self.seconds = seconds_of_replicate(sample, len(quantiles))
        self.bytes = weighting.bytes_of_draw + 32 * len(quantiles) * sample.problem.p
        self.bytes += self._fitted.bytes + sum(each.bytes for each in self._counted)

    def batch(self, numbers: Ints, drawn: Any, work: Counter[str]) -> Batch:
        fitted = self._fitted.weigh(drawn, work)
        groups: list[WeightedGroup] = [fitted, *(each.weigh(drawn, work) for each in self._counted)]
        return Batch(self.solver, numbers, self.solver.solve(fitted.weights, work), groups, work)


class CpuRoute:
    """A task may have `size` replicates of each of `together` jobs."""

    def __init__(self, jobs: Sequence[Job], quantiles: Floats, count: int) -> None:
        self._jobs = jobs
        self._samples = map_on_threads(
            lambda job: [_CpuSample(each, quantiles, job.weighting) for each in job.samples], jobs
        )
        self.threads = thread_count()
        samples = [each for own in self._samples for each in own]
        room = min(min(_BYTES_IN_A_BATCH / s.bytes, 1 / s.seconds) for s in samples)
        most = 256 if len(quantiles) > 16 else 512
        self.size = power_of_two(room, 2, most if len(quantiles) > 2 else 1024)
        self.together = power_of_two(_FITS_IN_A_TASK / (self.size * len(quantiles)), 4, 32)
        if (workers := worker_count()) > 1:
            together = min(self.together, len(jobs))
            share = count * -(-len(jobs) // together) / (_TASKS_A_WORKER * workers)
            seconds = together * sum(each.seconds for each in samples) / len(jobs)
            self.size = min(self.size, math.ceil(max(share, _SHORTEST_TASK / seconds)))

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
