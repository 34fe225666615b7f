"""Take one task of the loop, some replicates of some jobs, through every step."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from jcaroc.arrays import Bools, Floats
from jcaroc.bootstrap.batches import Batch, Job, Piece
from jcaroc.bootstrap.cpu_batches import CpuRoute
from jcaroc.bootstrap.plan import Plan
from jcaroc.bootstrap.routing import device_for
from jcaroc.errors import InputError
from jcaroc.timing import timed

# Which replicates of a piece are usable, and their values.
Outcome = tuple[Bools, Floats]


class _AnyRoute(Protocol):
    size: int
    together: int
    threads: int

    def run(self, pieces: Sequence[Piece], size: int, work: Counter[str]) -> Iterator[list[Batch]]:
        """For each piece, a batch of each of its job's samples."""


class Runner:
    """Jobs prepared for rising quantile `levels`, of which `count` replicates are wanted."""

    def __init__(
        self, jobs: Sequence[Job], levels: Floats, plan: Plan, scheme: str, count: int
    ) -> None:
        mesh = device_for(plan.device, plan.pivots)
        self._jobs = jobs
        self._on_device = mesh is not None
        self._least = 1 if mesh is None else mesh.size
        self.route: _AnyRoute
        if mesh is not None:
            from jcaroc.bootstrap.device_batches import DeviceRoute  # JAX is slow to import

            self.route = DeviceRoute(jobs, levels, scheme, mesh)
        else:
            self.route = CpuRoute(jobs, levels, scheme)
        self.threads, self.together = self.route.threads, self.route.together
        self.size = min(plan.batch or self.route.size, 1 << (count - 1).bit_length())

    def run(self, pieces: Sequence[Piece], work: Counter[str]) -> list[Outcome]:
        """If memory runs out, this task and all later ones are run in halves."""
        outcomes: list[list[Outcome]] = [[] for _ in pieces]
        done = 0
        while left := [at for at, piece in enumerate(pieces) if len(piece.labels) > done]:
            size = self.size
            some = [Piece(pieces[at].job, pieces[at].labels[done : done + size]) for at in left]
            try:
                found = list(self._run(some, size, work))
            except (MemoryError, RuntimeError, ValueError) as error:
                if not _is_out_of_memory(error):
                    raise
                if size <= self._least:
                    raise InputError(
                        "Even one replicate does not fit in the device's memory. Free some, use "
                        'device="cpu", or set JCAROC_THREADS lower.'
                    ) from None
                self.size = min(self.size, size // 2)
                work["batches_halved"] += 1
            else:
                for at, outcome in zip(left, found, strict=True):
                    outcomes[at].append(outcome)
                done += size
        return [joined(each) for each in outcomes]

    def _run(self, pieces: Sequence[Piece], size: int, work: Counter[str]) -> Iterator[Outcome]:
        for piece, batches in zip(pieces, self.route.run(pieces, size, work), strict=True):
            with timed(work if self._on_device else Counter(), "polish", own_thread=True):
                usable = np.logical_and.reduce([each.usable for each in batches])
                values = self._jobs[piece.job].statistic(batches)
            yield usable, values


def _is_out_of_memory(error: Exception) -> bool:
    return isinstance(error, MemoryError) or any(
        sign in str(error) for sign in ("RESOURCE_EXHAUSTED", "Out of memory")
    )


def joined(outcomes: Sequence[Outcome]) -> Outcome:
    if len(outcomes) == 1:
        return outcomes[0]
    usable, values = zip(*outcomes, strict=True)
    return np.concatenate(usable), np.concatenate(values)
