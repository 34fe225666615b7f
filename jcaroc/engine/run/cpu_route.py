"""The CPU's route: draw, walk and count, each in a compiled kernel."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from jcaroc.arrays import Floats, Ints
from jcaroc.design.weighting import Weighting
from jcaroc.engine.cpu.refits import CpuSolver
from jcaroc.engine.run.batches import (
    Batch,
    Job,
    Piece,
    Regression,
    Sample,
    WeightedGroup,
    power_of_two,
    second_of_work,
)
from jcaroc.engine.run.cpu_groups import Rows, counted_rows
from jcaroc.engine.workers.threads import thread_count
from jcaroc.timing import timed

_BYTES_IN_A_BATCH = 2**25  # more would not be faster
_FITS_IN_A_TASK = 2**15


class _CpuSample:
    """What all batches of a sample share."""

    def __init__(self, sample: Regression, quantiles: Floats, weighting: Weighting) -> None:
        self.solver = solver = CpuSolver(sample.problem, quantiles, sample.n_fitted)
        self._fitted = Rows(solver.arrangement, sample.fitted_members, weighting, is_fitted=True)
        self._counted = (
            [counted_rows(sample, solver, weighting)] if isinstance(sample, Sample) else []
        )
        # Of one replicate.
        self.bytes = weighting.bytes_of_draw + 32 * len(quantiles) * sample.problem.p
        self.bytes += self._fitted.bytes + sum(each.bytes for each in self._counted)

    def batch(self, numbers: Ints, drawn: Any, work: Counter[str]) -> Batch:
        fitted = self._fitted.weigh(drawn, work)
        groups: list[WeightedGroup] = [fitted, *(each.weigh(drawn, work) for each in self._counted)]
        return Batch(self.solver, numbers, self.solver.solve(fitted.weights, work), groups, work)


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
