"""Label a marker's cut-offs, and find Youden's among them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jcaroc.arrays import Floats
from jcaroc.data.cells.column import among
from jcaroc.data.dataset import Dataset
from jcaroc.engine.bootstrap import Plan
from jcaroc.errors import count_of
from jcaroc.model import tables
from jcaroc.model.rules.beyond_limits import possible_values, remedy
from jcaroc.model.solving import Solution
from jcaroc.roc.inference import areas
from jcaroc.roc.rules import decisions
from jcaroc.roc.rules.cutoffs import (
    chosen_measures,
    cutoff_measures,
    distinct_values,
    operating_points,
    values_reached,
)
from jcaroc.roc.rules.predictive import Prior
from jcaroc.roc.study import quantiles_of
from jcaroc.warn import Caution

_MOST_RESAMPLES = 400  # of Youden's choice, whose mean optimism alone is wanted
_NOBODY = 1e-8  # as a sensitivity. A rule's level lies within 1e-9 of its point.


class Cutoffs:
    """The observed values of the formula's left side, from the most sensitive to the most specific.

    People are called as `Rule.from_cutoff` calls them, so "<5" is negative at 5. A value at which it could not
    call everybody has no row.
    """

    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        self._sign = 1.0 if solution.orientation.direction == "higher" else -1.0
        self._marker = self._sign * solution.dataset.marker
        self._lowest, self._highest = _possible_range(solution.dataset, self._sign)
        self._values = distinct_values(self._marker)
        self.points = operating_points(self._values, self._lowest, self._highest, solution.design)

    @property
    def best(self) -> int:
        return self.points.best(self._solution.orientation.fixed == "sensitivity")

    def table(self, prior: Prior | None, confidence: float) -> pd.DataFrame:
        found = cutoff_measures(self.points, self._marker, self._solution.design, prior, confidence)
        predictive = {name: found.pop(name) for name in list(found) if name in ("ppv", "npv")}
        columns = {"threshold": self._sign * self.points.threshold + 0.0}
        columns |= tables.with_ends(found) | {"youden": self.points.youden}
        if prior is not None:
            columns |= {"prevalence": prior.limits.estimate} | tables.with_ends(predictive)
        return self._in_own_terms(pd.DataFrame(columns))

    def near_youden(
        self, table: pd.DataFrame, prior: Prior | None, confidence: float, plan: Plan
    ) -> pd.DataFrame:
        """The rows of the `table` around Youden's, whose own limits allow for its choice as those of `best` do.

        The model must have no covariates. `expected_sensitivity` and `expected_specificity` are for new people.
        """
        solution, best = self._solution, self.best
        out_of_bag = replace(
            plan, resampling="multinomial", n_resamples=min(plan.n_resamples, _MOST_RESAMPLES)
        )
        (choice,) = decisions.choose(solution.curves, np.ones(1), out_of_bag)
        optimism = np.subtract(choice.apparent, [each.estimate for each in choice.expected])
        if solution.orientation.fixed == "specificity":
            optimism = optimism[::-1]
        expected = chosen_measures(
            self.points, best, self._marker, solution.design, optimism.tolist(), prior, confidence
        )
        places = self.points.around(best)
        near = table.iloc[places].assign(is_youden=places == best)
        for name, limits in expected.items():
            near.loc[best, f"{name}_lower"] = np.fmin(limits.lower, near.loc[best, name])
            near.loc[best, f"{name}_upper"] = np.fmax(limits.upper, near.loc[best, name])
        for name in ("sensitivity", "specificity"):
            near.loc[best, f"expected_{name}"] = expected[name].estimate
        return near.reset_index(drop=True)

    def about_clusters(self) -> list[Caution]:
        """The caution that Youden's cut-off would get in a validation."""
        return list(self._solution.design.about_calls(self.points.is_positive(self.best)))

    def about_limits(self) -> list[Caution]:
        """The caution on measured values that have no row, since they lie beyond somebody else's limit."""
        measured = self._marker[self._lowest == self._highest]
        places = np.unique(values_reached(measured, self._values)) - 1
        n_lost = np.isin(self._values[places], self.points.threshold, invert=True).sum()
        if not n_lost:
            return []
        text = (
            f"The cut-offs leave out {count_of(n_lost, 'observed value')}, at which some results cannot be "
            f"called: they are only known to lie beyond a limit, and the value lies beyond it too. "
            f"{remedy(self._solution.dataset.model)}."
        )
        return [Caution("threshold_at_limit", text)]

    def youden(self) -> pd.DataFrame:
        """Youden's point of a model without covariates, with the cut-off that gives it."""
        solution, points = self._solution, self.points
        ranks = np.unique(self._marker, return_inverse=True)[1] + 1
        if np.array_equal(points.reached, ranks) and solution.study.path.exact:
            table = best_point(solution)
        else:  # a grid may miss it, and the fit reads "<5" as 5
            way, best = solution.orientation, [self.best]
            level = areas.level_inside(getattr(points, way.fixed)[best])
            table = tables.measures(way.fixed, level, getattr(points, way.estimated)[best])
            table["youden"] = points.youden[best]
        sensitivity, specificity = table.sensitivity[0], table.specificity[0]
        away = np.abs(points.sensitivity - sensitivity) + np.abs(points.specificity - specificity)
        is_beyond_all = sensitivity < _NOBODY and away.min() > _NOBODY
        threshold = np.inf if is_beyond_all else points.threshold[away.argmin()]
        return self._in_own_terms(table.assign(threshold=self._sign * threshold + 0.0))

    def _in_own_terms(self, table: pd.DataFrame) -> pd.DataFrame:
        """Add each threshold in the column's own units, or the step of an ordered scale that it stands for."""
        model = self._solution.dataset.model
        inverse, coding = model.inverse, model.coding
        if inverse is not None and inverse.column in coding.scores:
            steps = dict(
                zip(coding.scores[inverse.column], coding.levels[inverse.column], strict=True)
            )
            return table.assign(category=table.threshold.map(steps))
        return tables.with_own_units(table, model)


def _possible_range(dataset: Dataset, sign: float) -> tuple[Floats, Floats]:
    """The least and the most that each person's marker, times its sign, could be."""
    lowest, highest = sign * dataset.marker, sign * dataset.marker
    if dataset.complete.values is None:
        return lowest, highest
    values = dataset.design.analysed(dataset.complete.values)
    limits = among(dataset.people.detection_limits, dataset.design.is_analysed)
    rows, corners = possible_values(dataset.model, values, limits)
    if corners:
        extremes = sign * np.array([dataset.model.marker_values(each) for each in corners])
        lowest[rows], highest[rows] = extremes.min(axis=0), extremes.max(axis=0)
    return lowest, highest


def best_point(solution: Solution) -> pd.DataFrame:
    (best,) = areas.best_points(solution.curves, np.ones(1))
    level: Floats = quantiles_of(np.array([best.quantile]))
    fixed = solution.orientation.fixed
    return tables.measures(fixed, level, np.array([best.estimate]), youden=best.excess)
