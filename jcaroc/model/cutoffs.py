"""Label a marker's cut-offs, and find Youden's among them."""

import numpy as np
import pandas as pd

from jcaroc.arrays import Floats
from jcaroc.model import tables
from jcaroc.model.solving import Solution
from jcaroc.roc.inference import areas
from jcaroc.roc.rules.cutoffs import OperatingPoints, cutoff_measures, operating_points
from jcaroc.roc.rules.predictive import Prior
from jcaroc.roc.study import quantiles_of
from jcaroc.warn import Caution

_NOBODY = 1e-8  # as a sensitivity. A rule's level lies within 1e-9 of its point.


class Cutoffs:
    """The observed values of the formula's left side, from the most sensitive to the most specific."""

    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        self._sign = 1.0 if solution.orientation.direction == "higher" else -1.0
        self._marker = self._sign * solution.dataset.marker
        self.points: OperatingPoints = operating_points(self._marker, solution.design)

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

    def about_clusters(self) -> list[Caution]:
        """The caution that Youden's cut-off would get in a validation."""
        is_positive = self._marker >= self.points.threshold[self.best]
        return list(self._solution.design.about_calls(is_positive))

    def youden(self) -> pd.DataFrame:
        """Youden's point of a model without covariates, with the cut-off that gives it."""
        solution, points = self._solution, self.points
        if solution.study.path.exact:
            table = best_point(solution)
        else:  # the grid may miss it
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


def best_point(solution: Solution) -> pd.DataFrame:
    (best,) = areas.best_points(solution.curves, np.ones(1))
    level: Floats = quantiles_of(np.array([best.quantile]))
    fixed = solution.orientation.fixed
    return tables.measures(fixed, level, np.array([best.estimate]), youden=best.excess)
