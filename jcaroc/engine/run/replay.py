"""Statistics of random draws that need no refit, through the one loop."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from jcaroc.arrays import Floats, Ints
from jcaroc.design.sampling import Units
from jcaroc.engine.hosts import sharing
from jcaroc.engine.run.batches import Outcome, Piece
from jcaroc.engine.run.loop import Tally, complete
from jcaroc.engine.workers.executors import on_executor, size_of
from jcaroc.engine.workers.threads import as_task, thread_count

_CELLS_AT_ONCE = 2**22
_MOST_AT_ONCE = 128
_FEWEST_SENT, _MOST_SENDINGS = 512, 16  # each of an executor's tasks carries the statistic's data


@dataclass
class _Replayer:
    """The size of its batches depends on the data alone, so their rounding is always the same."""

    statistic: Callable[[Ints], Floats]
    size: int
    threads: int
    first: int = 0  # the number of the first draw
    together: int = 1

    def run(self, pieces: Sequence[Piece], work: Counter[str]) -> list[Outcome]:
        ((_, labels),) = pieces
        return [(np.ones(len(labels), bool), self.statistic(labels + np.array([self.first, 0])))]


def for_each_draw(
    units: Units,
    attempts: Ints,
    statistic: Callable[[Ints], Floats],
    executor: Executor | None = None,
) -> Floats:
    """A value for each of `attempts`. `statistic` takes some rows of a number and its attempt."""
    size = int(np.clip(_CELLS_AT_ONCE // len(units.first), 1, _MOST_AT_ONCE))
    replayer = _Replayer(statistic, size, thread_count())
    if executor is None or len(attempts) < 2 * _FEWEST_SENT:
        return _replay(replayer, attempts)
    sendings = min(size_of(executor), _MOST_SENDINGS)
    # Whole batches, so that they are the same as here.
    step = size * math.ceil(max(len(attempts) / sendings, _FEWEST_SENT) / size)
    stretches = [(at, attempts[at : at + step]) for at in range(0, len(attempts), step)]
    found = dict(on_executor(executor, partial(as_task, partial(_from, replayer)), stretches))
    return np.concatenate([found[first] for first, _ in stretches])


def _from(replayer: _Replayer, stretch: tuple[int, Ints]) -> tuple[int, Floats]:
    first, attempts = stretch
    return first, _replay(replace(replayer, first=first), attempts)


def _replay(replayer: _Replayer, attempts: Ints) -> Floats:
    tally = Tally(1, len(attempts))
    tally.start_at(attempts)
    with sharing.alone():
        complete(replayer, tally, lambda _: None)
    return np.asarray(tally.values[0])
