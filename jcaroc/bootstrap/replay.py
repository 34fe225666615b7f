"""The weights of a finished bootstrap, drawn again for statistics that need no refit."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from jcaroc.arrays import Floats, Ints
from jcaroc.bootstrap import hosts
from jcaroc.bootstrap.batches import Piece
from jcaroc.bootstrap.loop import Tally, complete
from jcaroc.bootstrap.runner import Outcome
from jcaroc.bootstrap.threads import thread_count
from jcaroc.bootstrap.weights import Drawer, Units

_CELLS_AT_ONCE = 2**22
_MOST_AT_ONCE = 128

# From some replicates' numbers and their units' weights, (replicates, units), to their values.
OfWeights = Callable[[Ints, Floats], Floats]


class _Replayer:
    """The size of its batches depends on the data alone, so their rounding is always the same."""

    together = 1

    def __init__(self, drawer: Drawer, scheme: str, statistic: OfWeights) -> None:
        self._drawer, self._scheme, self._statistic = drawer, scheme, statistic
        self.size = int(np.clip(_CELLS_AT_ONCE // len(drawer.units.first), 1, _MOST_AT_ONCE))
        self.threads = thread_count()

    def run(self, pieces: Sequence[Piece], work: Counter[str]) -> list[Outcome]:
        ((_, labels),) = pieces
        drawn = self._drawer(labels, self._scheme).astype(np.float64)
        return [(np.ones(len(labels), bool), self._statistic(labels[:, 0], drawn))]


def replay(units: Units, attempts: Ints, seed: int, scheme: str, statistic: OfWeights) -> Floats:
    """The statistic of every replicate, under the attempt that the bootstrap kept."""
    tally = Tally(1, len(attempts))
    tally.start_at(attempts)
    with hosts.alone():
        complete(_Replayer(Drawer(units, seed), scheme, statistic), tally, lambda _: None)
    return np.asarray(tally.values[0])


def centred(units: Units, weights: Floats) -> Floats:
    """Weights less each stratum's mean, as (units, replicates)."""
    starts, stratum = np.unique(units.first, return_inverse=True)
    sizes = np.add.reduceat(units.people, starts)
    means = np.add.reduceat(weights * units.people, starts, axis=1) / sizes
    return np.ascontiguousarray((weights - means[:, stratum]).T)
