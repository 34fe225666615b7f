"""Take one task of the loop, some replicates of some jobs, through every step."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np

from jcaroc.arrays import Bools, Floats
from jcaroc.engine.run.batches import Batch, Job, Piece
from jcaroc.engine.run.cpu_route import CpuRoute
from jcaroc.engine.run.plan import Plan
from jcaroc.engine.workers import routing
from jcaroc.errors import NoMemoryError
from jcaroc.timing import timed

if TYPE_CHECKING:
    from jax.sharding import Mesh

# Which replicates of a piece are usable, and their values.
Outcome = tuple[Bools, Floats]


class _AnyRoute(Protocol):
    size: int
    together: int
    threads: int

    def run(self, pieces: Sequence[Piece], size: int, work: Counter[str]) -> Iterator[list[Batch]]:
        """For each piece, a batch of each of its job's samples."""


class Runner:
    """Jobs prepared for rising `quantiles`, of which `count` replicates are wanted.

    They run on `mesh` if one is given, and otherwise where the plan says that work starts.
    """

    def __init__(
        self,
        jobs: Sequence[Job],
        quantiles: Floats,
        plan: Plan,
        count: int,
        mesh: "Mesh | None" = None,
    ) -> None:
        if plan.pivots != "cpu":
            routing.refuse_forked()
        if mesh is None and plan.pivots == "device":
            mesh = routing.find_devices(plan.device, plan.pivots)
        self._jobs, self.device = jobs, plan.device
        self.route_name = "cpu" if mesh is None else "device"
        self._least = 1 if mesh is None else mesh.size
        self.route: _AnyRoute
        asked = 1 << (count - 1).bit_length()
        asked = min(plan.batch or asked, asked)
        if mesh is not None:
            from jcaroc.engine.run.device_route import DeviceRoute  # JAX is slow to import

            self.route = DeviceRoute(jobs, quantiles, mesh, asked)
        else:
            self.route = CpuRoute(jobs, quantiles, count)
        self.threads, self.together = self.route.threads, self.route.together
        self.size = asked if plan.batch else min(self.route.size, asked)

    def run(self, pieces: Sequence[Piece], work: Counter[str]) -> list[Outcome]:
        """Pieces of any size, in batches that fit. If memory runs out, later batches are smaller too."""
        outcomes: list[list[Outcome]] = [[] for _ in pieces]
        done = [0] * len(pieces)
        while left := [at for at, piece in enumerate(pieces) if len(piece.labels) > done[at]]:
            size, left = self.size, left[: self.together]
            some = [Piece(pieces[at].job, pieces[at].labels[done[at] :][:size]) for at in left]
            try:
                found = list(self._run(some, size, work))
            except (MemoryError, RuntimeError, ValueError) as error:
                if not _is_out_of_memory(error):
                    raise
                self._halve(size, len(some))
                work["batches_halved"] += 1
            else:
                for at, outcome in zip(left, found, strict=True):
                    outcomes[at].append(outcome)
                    done[at] += size
        return [joined(each) for each in outcomes]

    def _halve(self, size: int, n_jobs: int) -> None:
        """Halve both the replicates and the jobs of a batch that did not fit."""
        if size <= self._least and n_jobs == 1:
            raise NoMemoryError(
                "Even one replicate does not fit in the device's memory. Free some, use "
                'pivots="cpu" (--pivots cpu), or set JCAROC_THREADS lower.'
            ) from None
        self.size = min(self.size, max(size // 2, self._least))
        self.together = min(self.together, max(n_jobs // 2, 1))

    def _run(self, pieces: Sequence[Piece], size: int, work: Counter[str]) -> Iterator[Outcome]:
        on_host = work if self.route_name == "device" else Counter()
        for piece, batches in zip(pieces, self.route.run(pieces, size, work), strict=True):
            with timed(on_host, "polish", own_thread=True):
                usable = np.logical_and.reduce([each.usable for each in batches])
                values = self._jobs[piece.job].statistic(batches)
            yield usable, values


def _is_out_of_memory(error: Exception) -> bool:
    """XLA, CUDA and its libraries each say it in their own way."""
    words = str(error).lower().replace("_", " ")
    signs = "resource exhausted", "out of memory", "alloc failed", "failed to allocate"
    return isinstance(error, MemoryError) or any(sign in words for sign in signs)


def joined(outcomes: Sequence[Outcome]) -> Outcome:
    if len(outcomes) == 1:
        return outcomes[0]
    usable, values = zip(*outcomes, strict=True)
    return np.concatenate(usable), np.concatenate(values)
