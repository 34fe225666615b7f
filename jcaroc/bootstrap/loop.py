"""The bootstrap loop. Every interval, band, comparison and sweep goes through `resample`."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Floats, Ints, padded
from jcaroc.bootstrap.batches import Batch, Prepared, Sample
from jcaroc.bootstrap.devices import batch_memory, find_mesh, in_parallel, thread_count
from jcaroc.bootstrap.plan import Plan
from jcaroc.bootstrap.weights import draw, root_key
from jcaroc.errors import InputError
from jcaroc.progress import progress_bar
from jcaroc.quantile.batch import batch_size
from jcaroc.quantile.diagnostics import Diagnostics
from jcaroc.quantile.sharding import is_cpu, place
from jcaroc.timing import timed

MAX_REDRAWN_SHARE = 0.2

# From one batch of each sample to an array whose first axis is the replicates.
Statistic = Callable[[Sequence[Batch]], Floats]


class Replicates(NamedTuple):
    values: Floats
    attempts: Ints  # for each replicate, the number of its draws that lost the design's rank
    diagnostics: Diagnostics


class Block(NamedTuple):
    """The outcome of one batch."""

    numbers: Ints
    attempts: Ints
    usable: np.ndarray
    values: Floats
    work: Counter[str]


class _Runner:
    def __init__(
        self, samples: Sequence[Sample], levels: Floats, statistic: Statistic, plan: Plan
    ) -> None:
        self.mesh, self.statistic, self.scheme = find_mesh(None), statistic, plan.resampling
        self.prepared = [Prepared(sample, levels, plan.resampling, self.mesh) for sample in samples]
        self.frame = place(self.mesh, (samples[0].units, root_key(plan.seed)))
        n_rows = sum(
            len(each.fitted_members.unit) + len(each.counted_members.unit) for each in samples
        )
        widest = max((sample.problem for sample in samples), key=lambda problem: problem.p)
        fitting = batch_size(n_rows, len(levels), widest, batch_memory(self.mesh))
        self.size = min(plan.batch or fitting, 1 << (int(plan.n_resamples) - 1).bit_length())

    def run(self, labels: Ints) -> Block:
        """Run the replicates whose numbers and attempts are the two columns of `labels`."""
        work: Counter[str] = Counter()
        width = -(-self.size // self.mesh.size) * self.mesh.size
        with timed(work, "weights"):
            columns = padded(labels, width).T.astype(np.uint64)
            drawn = draw(
                self.mesh, self.frame, columns, scheme=self.scheme, together=not is_cpu(self.mesh)
            )
        batches = [Batch(prepared, drawn, len(labels), work) for prepared in self.prepared]
        usable = np.logical_and.reduce([batch.usable for batch in batches])
        return Block(labels[:, 0], labels[:, 1], usable, self.statistic(batches), work)


def resample(
    samples: Sequence[Sample], levels: Floats, statistic: Statistic, plan: Plan
) -> Replicates:
    """Refit samples of the same people at the rising quantile `levels`, on shared resamples."""
    plan.check_size(len(levels))
    work: Counter[str] = Counter()
    with timed(work, "prepare"):
        runner = _Runner(samples, levels, statistic, plan)
    values = np.empty(0)
    attempts, done = np.zeros(plan.n_resamples, np.int64), np.zeros(plan.n_resamples, bool)
    with progress_bar(plan.n_resamples, "Resampling", "replicates", plan.progress) as bar:
        while not done.all():
            labels = np.column_stack([np.flatnonzero(~done), attempts[~done]])
            tasks = [labels[at : at + runner.size] for at in range(0, len(labels), runner.size)]
            with closing(in_parallel(runner.run, tasks, thread_count())) as blocks:
                for block in blocks:
                    if not values.size:
                        values = np.empty((plan.n_resamples, *block.values.shape[1:]))
                    values[block.numbers], done[block.numbers] = block.values, block.usable
                    attempts[block.numbers] = block.attempts + ~block.usable
                    work.update(block.work)
                    bar.update(int(block.usable.sum()))
                    _check_redrawn(samples, int(attempts.sum()), plan.n_resamples)
    work["redrawn"] = int(attempts.sum())
    return Replicates(values, attempts, Diagnostics.of(work))


def _check_redrawn(samples: Sequence[Sample], redrawn: int, n_resamples: int) -> None:
    # The count only grows, so whether a run stops does not depend on the order of its batches.
    if redrawn > max(MAX_REDRAWN_SHARE * (n_resamples + redrawn), 10):
        rarest = " ".join(dict.fromkeys(sample.name_rarest() for sample in samples))
        raise InputError(
            f"More than {MAX_REDRAWN_SHARE:.0%} of resamples lack the rows to fit every coefficient. "
            f'{rarest} Merge it with another, or use resampling="exponential" '
            "(--resampling exponential), whose weights are never zero."
        )
