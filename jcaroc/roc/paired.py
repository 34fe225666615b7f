"""Curves of the same people on shared resamples, and the spread of each later one minus the first."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from jcaroc.arrays import Bools, Floats
from jcaroc.bootstrap.plan import Plan
from jcaroc.options import Monotone
from jcaroc.roc.curves import Curves
from jcaroc.roc.differences import Spread
from jcaroc.roc.linear import linear_deviations
from jcaroc.roc.monotone import monotone_on_grid
from jcaroc.roc.replicates import resample_curves
from jcaroc.roc.study import Points, material_ties

_LEAST_FREEDOM = 3


class Paired:
    """Methods take the number of a later curve, from 1, and answer in the order of `quantiles`."""

    def __init__(
        self,
        curves: Sequence[Curves],
        quantiles: Floats,
        monotone: Monotone,
        plan: Plan,
        linearise: bool,
    ) -> None:
        self._studies, self._quantiles = [curve.study for curve in curves], quantiles
        self._monotone, self._plan, self._linearise = monotone, plan, linearise
        self._grid, self._first, self._place = np.unique(
            quantiles, return_index=True, return_inverse=True
        )
        self.replicates = resample_curves(curves, quantiles, monotone, plan)

    @cached_property
    def _points(self) -> list[Points]:
        return [study.points(self._grid) for study in self._studies]

    @cached_property
    def _sloped(self) -> Bools:
        """(curves, rising quantiles). On material ties a threshold moves by jumps, and has no slope."""
        if not self._linearise:
            return np.zeros((len(self._studies), len(self._grid)), bool)
        return ~np.array(list(map(material_ties, self._studies, self._points)))

    @cached_property
    def _linear(self) -> Floats:
        values, attempts = self.replicates.values[..., self._first], self.replicates.attempts
        moved = linear_deviations(self._studies, self._points, values, attempts, self._plan)
        if self._monotone == "roc":
            curves = (moved + values.mean(axis=0)).reshape(-1, len(self._grid))
            moved = monotone_on_grid(self._grid, curves).reshape(moved.shape)
        return moved[..., self._place]

    def linear_levels(self, later: int) -> Bools:
        """Where the linear part is asked for, and neither curve has material ties."""
        return (self._sloped[0] & self._sloped[later])[self._place]

    def spread(self, later: int) -> Spread:
        """From the linear part at `linear_levels`, and from the whole replicates at the rest."""
        study, values, linear = self._studies[0], self.replicates.values, self.linear_levels(later)
        if linear.any():
            values = np.where(linear, self._linear, values)
        # The fitted people beyond the two thresholds, less those spent on covariates.
        beyond = 2 * study.n_fitted * np.minimum(self._quantiles, 1 - self._quantiles)
        spent = study.sample.problem.p + self._studies[later].sample.problem.p - 2
        freedom = np.where(linear, np.maximum(beyond - spent, _LEAST_FREEDOM), np.inf)
        return Spread(values[:, later] - values[:, 0], 1 / study.n_counted, freedom)
