"""Estimates at single levels, with their limits: of the curve, its coefficients and its thresholds."""

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.bootstrap.plan import Plan
from jcaroc.options import Interval, Monotone, StandardError
from jcaroc.roc.curves import Curves
from jcaroc.roc.intervals import Estimate, Limits, binomial_limits, share_limits, wald
from jcaroc.roc.standard_errors import find_uncertainty
from jcaroc.roc.study import material_ties


class Pointwise:
    """Fits at some quantiles and their errors, which every method shares."""

    def __init__(self, curves: Curves, quantiles: Floats, se: StandardError, plan: Plan) -> None:
        self.curves = curves
        self.study = curves.study
        self.points = self.study.points(quantiles)
        self.error = find_uncertainty(self.study, self.points, se, plan)

    def shares(self, confidence: float, interval: Interval, monotone: Monotone) -> Estimate:
        """The counted group's share that is called correctly. A monotone one keeps the raw error."""
        estimate = self.points.estimate
        if monotone != "none":
            estimate = self.curves.at(self.points.quantiles, monotone)
        limits = share_limits(estimate, self.error.se, self.study.n_counted, confidence, interval)
        if interval == "logit":
            limits = self._on_ties(self._near_ends(limits, estimate, confidence), confidence)
        return Estimate(estimate, self.error.se, *limits)

    def _near_ends(self, limits: Limits, estimate: Floats, confidence: float) -> Limits:
        """Within two people of 0 or 1 the normal approximation fails on the near side."""
        size = self.study.n_counted
        extreme = np.minimum(estimate, 1 - estimate) * size < 2 + 1e-9
        return limits.taking_in(binomial_limits(estimate, size, confidence), extreme)

    def _on_ties(self, limits: Limits, confidence: float) -> Limits:
        """On material ties a threshold jumps between few values, so the estimate has several modes.

        The limits take in the replicates' percentiles. And if the true threshold may well be a value
        beyond any in the sample, which no resample can show, the limit on that side is 0 or 1.
        """
        if self.error.replicates is None:
            return limits
        tied = self.error.bootstrapped & material_ties(self.study, self.points)
        tail = (1 - confidence) / 2
        low, high = np.quantile(self.error.replicates, [tail, 1 - tail], axis=0)
        low[(1 - self.points.quantiles) ** self.study.n_fitted > tail] = 0
        high[self.points.quantiles**self.study.n_fitted > tail] = 1
        return limits.taking_in(Limits(low, high), tied)

    def coefficients(self, confidence: float) -> Estimate:
        """In the user's units: (levels, terms)."""
        to_user = self.study.sample.problem.coordinates.to_user
        return wald(self.study.coefficients(self.points), self._se_of(to_user), confidence)

    def thresholds(self, x: Floats, confidence: float) -> Estimate:
        """For rows of a design, in the user's units: (levels, rows)."""
        coordinates = self.study.sample.problem.coordinates
        se = coordinates.unit * self._se_of(coordinates.design(x))
        return wald(self.study.coefficients(self.points) @ x.T, se, confidence)

    def _se_of(self, rows: Floats) -> Floats:
        """The standard error of each row times the plane."""
        return np.sqrt(((rows @ self.error.covariance) * rows).sum(axis=-1).clip(0))
