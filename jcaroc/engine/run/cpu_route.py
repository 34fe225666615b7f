"""The CPU's route: draw, walk and count, each in a compiled kernel."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

from jcaroc.arrays import Floats, Ints
from jcaroc.design.weighting import Weighting
from jcaroc.engine.cpu.refits import CpuSolver
from jcaroc.engine.cpu.weighted import Rows
from jcaroc.engine.hosts.sharing import worker_count
from jcaroc.engine.run.batches import (
    Batch,
    Job,
    Outcome,
    Piece,
    Regression,
    Sample,
    WeightedGroup,
    power_of_two,
    seconds_of_replicate,
)
from jcaroc.engine.run.cpu_groups import counted_rows
from jcaroc.engine.workers.threads import map_on_threads, thread_count
from jcaroc.timing import timed

_BYTES_IN_A_BATCH = 2**25  # more would not be faster
_FITS_IN_A_TASK = 2**15
_TASKS_A_WORKER = 4  # so that the last to finish keeps the others waiting little
_MANY_WORKERS = 8  # who would queue for the GIL between batches of the size that suits one
_SHORTEST_TASK = 0.015  # seconds
_LOCKED = 0.0008  # the seconds for which a task's Python holds the GIL
_MOST_LOCKED_SHARE = 0.1  # of the time, before workers get fewer and longer tasks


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


def _task_size(most: int, count: int, n_sets: int, seconds: float, workers: int) -> int:
    """Replicates in a task, for `n_sets` of jobs that each need `count` of so many `seconds`.

    Every worker gets the same number of tasks, so that none is idle in the last round.
    """
    share = count * n_sets / workers
    affordable = int(_MOST_LOCKED_SHARE * share * seconds / (workers * _LOCKED))
    rounds = max(min(affordable, _TASKS_A_WORKER), math.ceil(share / most))
    return min(math.ceil(max(share / rounds, _SHORTEST_TASK / seconds)), most)


class CpuRoute:
    """A task may have `size` replicates of each of `together` jobs."""

    name = "cpu"

    def __init__(
        self, jobs: Sequence[Job], quantiles: Floats, count: int, batch: int | None
    ) -> None:
        self._jobs = jobs
        self._samples = map_on_threads(
            lambda job: [_CpuSample(each, quantiles, job.weighting) for each in job.samples], jobs
        )
        self.threads = thread_count()
        samples = [each for own in self._samples for each in own]
        room = min(min(_BYTES_IN_A_BATCH / s.bytes, 1 / s.seconds) for s in samples)
        workers = worker_count()
        most = 256 if len(quantiles) > 16 else 512
        if len(quantiles) <= 2 or workers >= _MANY_WORKERS:
            most = 1024
        self.size = power_of_two(room, 2, most)
        self.together = power_of_two(_FITS_IN_A_TASK / (self.size * len(quantiles)), 4, 32)
        if workers > 1:
            together = min(self.together, len(jobs))
            seconds = together * sum(each.seconds for each in samples) / len(jobs)
            self.size = _task_size(self.size, count, -(-len(jobs) // together), seconds, workers)
        self.size = batch or self.size

    def run(self, pieces: Sequence[Piece], size: int, work: Counter[str]) -> list[Outcome]:
        outcomes = []
        last: Weighting | None = None
        last_labels = b""
        for job, labels in pieces:
            weighting = self._jobs[job].weighting
            if not (last and weighting.draws_as(last) and labels.tobytes() == last_labels):
                last, last_labels = weighting, labels.tobytes()
                with timed(work, "weights"):
                    drawn = weighting.draw(labels)
            batches = [each.batch(labels[:, 0], drawn, work) for each in self._samples[job]]
            outcomes.append(self._jobs[job].outcome(batches))
        return outcomes
