"""Refit one problem under sets of weights that the user gives."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from jcaroc.arrays import Floats, Ints
from jcaroc.bootstrap import hosts
from jcaroc.bootstrap.batches import Batch, Job, Regression
from jcaroc.bootstrap.loop import Tally, complete
from jcaroc.bootstrap.plan import Plan
from jcaroc.bootstrap.runner import Runner
from jcaroc.bootstrap.weights import GIVEN, Drawer, Members, number_units
from jcaroc.errors import InputError
from jcaroc.progress import progress_bar
from jcaroc.quantile.exact import Problem


class _GivenSets(Drawer):
    """Each row is a unit, and replicate b has the weights `sets[b]`."""

    def __init__(self, sets: Floats) -> None:
        super().__init__(number_units(np.zeros(sets.shape[1], np.int64))[0], 0)
        self._sets = sets
        self.needs_host = True

    def __call__(self, labels: Ints, scheme: str) -> Floats:
        return np.ascontiguousarray(self._sets[labels[:, 0]])


def _coefficients(batches: Sequence[Batch]) -> Floats:
    (batch,) = batches
    if not batch.usable.all():
        raise InputError(
            f"Under weights[{batch.numbers[~batch.usable][0]}] the columns of x are collinear: "
            "too few rows have positive weight. Drop a column or that set of weights."
        )
    return batch.coefficients()


def fit_sets(
    problem: Problem, levels: Floats, sets: Floats, plan: Plan, work: Counter[str]
) -> Floats:
    """The coefficients, (sets, levels, p)."""
    grid, place = np.unique(levels, return_inverse=True)
    drawer = _GivenSets(sets)
    rows = Members(np.arange(sets.shape[1]), np.ones(sets.shape[1]))
    job = Job([Regression(problem, rows, drawer.units)], _coefficients, drawer)
    tally = Tally(1, len(sets))
    with hosts.alone(), progress_bar(len(sets), "Fitting", "sets", plan.progress) as bar:
        complete(Runner([job], grid, plan, GIVEN, len(sets)), tally, bar.update)
    work.update(tally.work)
    return np.asarray(tally.values[0][:, place])
