"""Take one task of the loop, some replicates of some jobs, through every step of one route."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

from jcaroc.engine.run.batches import Outcome, Piece, joined
from jcaroc.engine.run.cpu_route import CpuRoute
from jcaroc.errors import NoMemoryError

if TYPE_CHECKING:
    from jcaroc.engine.run.device_route import DeviceRoute


class Runner:
    """A route, in batches that fit in memory."""

    def __init__(self, route: "CpuRoute | DeviceRoute") -> None:
        self._route = route
        self.size, self.together, self.threads = route.size, route.together, route.threads

    def run(self, pieces: Sequence[Piece], work: Counter[str]) -> list[Outcome]:
        """Pieces of any size. If memory runs out, later batches are smaller too."""
        outcomes: list[list[Outcome]] = [[] for _ in pieces]
        done = [0] * len(pieces)
        while left := [at for at, piece in enumerate(pieces) if len(piece.labels) > done[at]]:
            size, left = self.size, left[: self.together]
            some = [Piece(pieces[at].job, pieces[at].labels[done[at] :][:size]) for at in left]
            try:
                found = self._route.run(some, size, work)
            except (MemoryError, RuntimeError) as error:
                if not _is_out_of_memory(error):
                    raise
                self._halve(size, len(some))
                work["batches_halved"] += 1
            else:
                for at, outcome in zip(left, found, strict=True):
                    outcomes[at].append(outcome)
                    done[at] += size
        whole = [joined(each) for each in outcomes]
        work[f"replicates_on_{self._route.name}"] += sum(int(usable.sum()) for usable, _ in whole)
        return whole

    def _halve(self, size: int, n_jobs: int) -> None:
        """Halve both the replicates and the jobs of a batch that did not fit."""
        if size == 1 and n_jobs == 1:
            raise NoMemoryError(
                "Even one replicate does not fit in the device's memory. Free some, use "
                'pivots="cpu" (--pivots cpu), or set JCAROC_THREADS lower.'
            ) from None
        self.size = min(self.size, max(size // 2, 1))
        self.together = min(self.together, max(n_jobs // 2, 1))


def _is_out_of_memory(error: Exception) -> bool:
    """XLA, CUDA and its libraries each say it in their own way."""
    words = str(error).lower().replace("_", " ")
    signs = "resource exhausted", "out of memory", "alloc failed", "failed to allocate"
    return isinstance(error, MemoryError) or any(sign in words for sign in signs)
