"""Take one batch of replicates through every step."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from jcaroc.arrays import Floats, Ints
from jcaroc.bootstrap.batches import Batch, Prepared, Sample, refit_on_cpu
from jcaroc.bootstrap.device_batches import run_on_device
from jcaroc.bootstrap.hosts import Part
from jcaroc.bootstrap.meshes import batch_memory, batches_under_way, find_mesh, is_out_of_memory
from jcaroc.bootstrap.plan import Plan
from jcaroc.bootstrap.weights import Drawer
from jcaroc.errors import InputError
from jcaroc.quantile.refits import batch_size
from jcaroc.quantile.sharding import is_cpu, pivots_on_device
from jcaroc.timing import timed

# From one batch of each sample to an array whose first axis is the replicates.
Statistic = Callable[[Sequence[Batch]], Floats]


class Runner:
    """Samples of the same people, prepared for rising quantile `levels`."""

    def __init__(
        self, samples: Sequence[Sample], levels: Floats, statistic: Statistic, plan: Plan
    ) -> None:
        self.mesh = find_mesh(plan.device)
        self.statistic = statistic
        self.scheme = plan.resampling
        self.on_device = pivots_on_device(plan.pivots, self.mesh)
        self.prepared = [
            Prepared(s, levels, self.scheme, self.mesh, self.on_device) for s in samples
        ]
        self.threads = batches_under_way(self.on_device or not is_cpu(self.mesh))
        self.draw = Drawer(self.mesh, samples[0].units, plan.seed)
        n_rows = sum(
            len(each.fitted_members.unit) + len(each.counted_members.unit) for each in samples
        )
        whole = all(
            each.fitted.options["whole"] and each.counted.options["whole"] for each in self.prepared
        )
        memory = batch_memory(self.mesh) // (1 if is_cpu(self.mesh) else len(samples))
        fitting = min(
            batch_size(n_rows * (1 if whole else 4), p.solver, memory) for p in self.prepared
        )
        self.size = int(min(plan.batch or fitting, 1 << (int(plan.n_resamples) - 1).bit_length()))

    def run(self, labels: Ints) -> Part:
        """Run the replicates whose numbers and attempts are the two columns of `labels`.

        If memory runs out, this batch and all later ones are run in halves.
        """
        work: Counter[str] = Counter()
        results: list[tuple[np.ndarray, Floats]] = []
        left = labels
        while len(left):
            size = self.size
            try:
                results.append(self._run(left[:size], size, work))
            except (MemoryError, RuntimeError, ValueError) as error:
                if not is_out_of_memory(error):
                    raise
                if size <= self.mesh.size:
                    raise InputError(
                        "Even one replicate does not fit in the device's memory. Free some, use "
                        'device="cpu", or set JCAROC_THREADS lower.'
                    ) from None
                self.size = min(self.size, size // 2)
                work["batches_halved"] += 1
            else:
                left = left[size:]
        usable, values = (np.concatenate(each) for each in zip(*results, strict=True))
        tally = {"work_names": np.array(list(work)), "work_counts": np.array(list(work.values()))}
        numbers, attempts = labels.T
        return {
            "numbers": numbers,
            "attempts": attempts,
            "usable": usable,
            "values": values,
        } | tally

    def _run(self, labels: Ints, size: int, work: Counter[str]) -> tuple[np.ndarray, Floats]:
        if self.on_device:
            batches = run_on_device(self.prepared, self.draw, labels, size, self.scheme, work)
        else:
            with timed(work, "weights"):
                drawn = self.draw(labels, size, self.scheme)
            batches = [
                Batch(p, refit_on_cpu(p, drawn, len(labels), work), work) for p in self.prepared
            ]
        with timed(work if self.on_device else Counter(), "polish", own_thread=True):
            return np.logical_and.reduce([each.usable for each in batches]), self.statistic(batches)
