"""Refit one problem under sets of weights that the user gives."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from jcaroc.arrays import Floats, Ints
from jcaroc.design.draws import GIVEN
from jcaroc.design.sampling import Members
from jcaroc.design.study_design import StudyDesign
from jcaroc.design.weighting import Weighting
from jcaroc.engine.cpu.exact import Problem
from jcaroc.engine.hosts import sharing
from jcaroc.engine.run.batches import Batch, Job, Regression
from jcaroc.engine.run.choice import runner_for
from jcaroc.engine.run.loop import Tally, complete
from jcaroc.engine.run.plan import Plan
from jcaroc.errors import InputError
from jcaroc.progress import progress_bar


class _GivenSets(Weighting):
    """Each row is a unit, and replicate b has the weights `sets[b]`."""

    def __init__(self, sets: Floats) -> None:
        super().__init__(StudyDesign.of_independent_people(np.ones(sets.shape[1], bool)), 0, GIVEN)
        self._sets = sets
        self.needs_host = True

    def draw(self, labels: Ints) -> Floats:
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
    problem: Problem, quantiles: Floats, sets: Floats, plan: Plan, work: Counter[str]
) -> Floats:
    """The coefficients, (sets, quantiles, p)."""
    grid, place = np.unique(quantiles, return_inverse=True)
    weighting = _GivenSets(sets)
    rows = Members(np.arange(sets.shape[1]), np.ones(sets.shape[1]))
    job = Job([Regression(problem, rows, weighting.design)], _coefficients, weighting)
    tally = Tally(1, len(sets))
    with sharing.alone(), progress_bar(len(sets), "Fitting", "sets", plan.progress) as bar:
        complete(runner_for([job], grid, plan, len(sets)), tally, bar.update)
    work.update(tally.work)
    return np.asarray(tally.values[0][:, place])
