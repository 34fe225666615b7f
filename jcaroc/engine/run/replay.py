"""Statistics of random draws that need no refit, through the one loop."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from jcaroc.arrays import Floats, Ints
from jcaroc.design.sampling import Units
from jcaroc.engine.hosts import sharing
from jcaroc.engine.run.batches import Piece
from jcaroc.engine.run.loop import Tally, complete
from jcaroc.engine.run.runner import Outcome
from jcaroc.engine.workers.threads import thread_count

_CELLS_AT_ONCE = 2**22
_MOST_AT_ONCE = 128


class _Replayer:
    """The size of its batches depends on the data alone, so their rounding is always the same."""

    together = 1

    def __init__(self, n_units: int, statistic: Callable[[Ints], Floats]) -> None:
        self._statistic = statistic
        self.size = int(np.clip(_CELLS_AT_ONCE // n_units, 1, _MOST_AT_ONCE))
        self.threads = thread_count()

    def run(self, pieces: Sequence[Piece], work: Counter[str]) -> list[Outcome]:
        ((_, labels),) = pieces
        return [(np.ones(len(labels), bool), self._statistic(labels))]


def for_each_draw(units: Units, attempts: Ints, statistic: Callable[[Ints], Floats]) -> Floats:
    """A value for each of `attempts`. `statistic` takes some rows of a number and its attempt."""
    tally = Tally(1, len(attempts))
    tally.start_at(attempts)
    with sharing.alone():
        complete(_Replayer(len(units.first), statistic), tally, lambda _: None)
    return np.asarray(tally.values[0])
