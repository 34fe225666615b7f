"""The weights of a finished bootstrap, drawn again for statistics that need no refit."""

from collections.abc import Iterator

import numpy as np

from jcaroc.arrays import Floats, Ints
from jcaroc.bootstrap.meshes import find_mesh
from jcaroc.bootstrap.plan import Plan
from jcaroc.bootstrap.weights import Drawer, Units

_CELLS_AT_ONCE = 2**23
_MOST_AT_ONCE = 128


def _draws(units: Units, attempts: Ints, plan: Plan, scheme: str) -> Iterator[tuple[slice, Floats]]:
    """How many come at a time depends on the data alone, so sums over them are the same on any device."""
    draw = Drawer(find_mesh(plan.device), units, plan.seed)
    count = len(attempts)
    step = int(np.clip(_CELLS_AT_ONCE // len(units.first), 1, _MOST_AT_ONCE))
    labels = np.column_stack([np.arange(count), attempts])
    for at in range(0, count, step):
        part = slice(at, min(at + step, count))
        drawn = draw(labels[part], step, scheme)
        yield part, np.asarray(drawn)[:, : part.stop - at].astype(np.float64)


def weights_again(units: Units, attempts: Ints, plan: Plan) -> Iterator[Floats]:
    """The units' weights in each replicate."""
    for _, weights in _draws(units, attempts, plan, plan.resampling):
        yield from weights.T


def replay(units: Units, attempts: Ints, plan: Plan, scheme: str) -> Iterator[tuple[slice, Floats]]:
    """Some replicates at a time: which, and their weights less each stratum's mean, (units, replicates)."""
    starts, stratum = np.unique(units.first, return_inverse=True)
    people = units.people[:, None]
    sizes = np.add.reduceat(people, starts)
    for part, weights in _draws(units, attempts, plan, scheme):
        yield part, weights - (np.add.reduceat(weights * people, starts) / sizes)[stratum]
