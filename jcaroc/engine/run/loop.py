"""The bootstrap loop. Everything that is done for each of many sets of weights goes through `complete`."""

import threading
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Any, Protocol

import numpy as np

from jcaroc.arrays import Bools, Ints, Part
from jcaroc.engine.hosts import sharing
from jcaroc.engine.run.batches import Outcome, Piece, joined
from jcaroc.engine.run.journal import Journal
from jcaroc.engine.workers.threads import map_in_blocks
from jcaroc.timing import record_work

MAX_REDRAWN_SHARE = 0.2
_SECONDS_A_VALUE = 4e-9  # to copy it to new memory


class Worker(Protocol):
    """A task may have `size` replicates of each of `together` jobs."""

    size: int
    together: int
    threads: int

    def run(self, pieces: Sequence[Piece], work: Counter[str]) -> list[Outcome]: ...


class Tally:
    """The replicates so far, as (jobs, replicates). Parts may come in any order, and more than once.

    Threads may add parts at the same time, if those have no replicate in common.
    """

    def __init__(self, jobs: int, count: int) -> None:
        self.values = np.empty(0)
        self.attempts: Ints = np.zeros((jobs, count), np.int64)  # draws that lost the design's rank
        self.done = np.zeros((jobs, count), bool)
        self.work: Counter[str] = Counter()
        self._earlier = 0
        self._allocating = threading.Lock()

    def start_at(self, attempts: Ints) -> None:
        """Begin with the attempts that another run kept. They are no redraws of this one."""
        self.attempts[:] = attempts
        self._earlier = int(attempts.sum())

    @property
    def given_up(self) -> Bools:
        """Jobs with too many redraws. The count only grows, so the order of batches does not matter."""
        redrawn = self.attempts.sum(axis=1) - self._earlier
        return np.asarray(
            redrawn > np.maximum(MAX_REDRAWN_SHARE * (self.done.shape[1] + redrawn), 10)
        )

    def add(self, part: Part) -> None:
        numbers, usable, values = part["numbers"], part["usable"], part["values"]
        with self._allocating:
            if not self.values.size:
                self.values = np.empty((*self.done.shape, *values.shape[1:]))
        jobs = part["problems"] if "problems" in part else np.zeros(len(numbers), np.int64)
        wanted = numbers < self.done.shape[1]
        good = wanted & usable
        if not good.all() or part["attempts"].any():
            attempts = part["attempts"] + ~usable
            places = jobs[wanted], numbers[wanted]
            self.attempts[places] = np.maximum(self.attempts[places], attempts[wanted])
            jobs, numbers, values = jobs[good], numbers[good], values[good]

        def keep(some: slice) -> None:
            self.values[jobs[some], numbers[some]] = values[some]

        map_in_blocks(keep, len(numbers), _SECONDS_A_VALUE * values.size)
        self.done[jobs, numbers] = True

    def tasks(self, size: int, together: int) -> list[list[Piece]]:
        open_jobs = np.flatnonzero(~self.done.all(axis=1) & ~self.given_up).tolist()
        tasks = []
        for first in range(0, len(open_jobs), together):
            left = {job: self._labels_left(job) for job in open_jobs[first : first + together]}
            for at in range(0, max(map(len, left.values())), size):
                pieces = (Piece(job, labels[at : at + size]) for job, labels in left.items())
                tasks.append([each for each in pieces if len(each.labels)])
        return tasks

    def _labels_left(self, job: int) -> Ints:
        numbers = np.flatnonzero(~self.done[job])
        return np.column_stack([numbers, self.attempts[job, numbers]])


def complete(
    worker: Worker, tally: Tally, advance: Callable[[int], Any], journal: Journal | None = None
) -> None:
    """Run all that the tally lacks, over threads and hosts. `advance` is told of finished replicates."""
    size, together = sharing.smallest(worker.size), sharing.smallest(worker.together)
    is_one_of_many = len(tally.done) > 1
    # Several hosts add their parts in one order, so that all give up at the same one.
    is_only_host = sharing.host_count() == 1

    def run(pieces: Sequence[Piece]) -> Part:
        work: Counter[str] = Counter()
        part = _as_part(worker, pieces, worker.run(pieces, work), work, is_one_of_many)
        if is_only_host:
            tally.add(part)
        return part

    begun = tally.done.copy(), tally.attempts.copy()
    while tasks := tally.tasks(size, together):
        with closing(sharing.distribute(run, tasks, worker.threads)) as parts:
            for part in parts:
                if not is_only_host:
                    tally.add(part)
                _record(part, tally, journal)
                n_usable = int(np.count_nonzero(part["usable"]))
                advance(n_usable)
                if n_usable < len(part["usable"]) and tally.given_up.all():
                    break
        if tally.work.pop("audits_failed", 0):
            # The CPU has taken a faulty GPU's place, and now does again all that the GPU may have touched.
            tally.done[:], tally.attempts[:] = begun
            del tally.work["replicates_on_device"], tally.work["replicates_on_cpu"]
            if journal is not None:
                journal.take_back()


def _record(part: Part, tally: Tally, journal: Journal | None) -> None:
    names, counts = part.pop("work_names"), part.pop("work_counts")
    work = dict(zip(names.tolist(), counts.tolist(), strict=True))
    tally.work.update(work)
    record_work(work)
    if journal is not None:
        journal.save(f"from{part['numbers'][0]:08d}", part)


def _as_part(
    worker: Worker,
    pieces: Sequence[Piece],
    outcomes: Sequence[Outcome],
    work: Counter[str],
    is_one_of_many: bool,
) -> Part:
    usable, values = joined(outcomes)
    numbers, attempts = np.concatenate([each.labels for each in pieces]).T
    part = {"numbers": numbers, "attempts": attempts, "usable": usable, "values": values}
    if is_one_of_many:
        part["problems"] = np.concatenate([np.full(len(labels), job) for job, labels in pieces])
    return part | {"work_names": np.array(list(work)), "work_counts": np.array(list(work.values()))}
