"""Estimates at single levels, with their limits: of the curve, its coefficients and its thresholds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from jcaroc.arrays import Bools, Floats
from jcaroc.options import Interval, Monotone, StandardError
from jcaroc.roc.curve.curves import Curves
from jcaroc.roc.curve.replicates import Resampler
from jcaroc.roc.inference import reach
from jcaroc.roc.inference.intervals import (
    Estimate,
    Limits,
    binomial_limits,
    has_collapsed,
    normal_quantile,
    one_sided_p,
    share_limits,
    wald,
)
from jcaroc.roc.inference.overfit import Overfit, find_overfit, overreach
from jcaroc.roc.inference.standard_errors import Uncertainty, find_uncertainty
from jcaroc.roc.inference.unlike_clusters import UnlikeClusters, outward_move
from jcaroc.roc.study import Points, Study, material_ties

_FEW_IN_A_CATEGORY = 5  # people beyond its threshold


@dataclass(frozen=True)
class Pointwise:
    """Fits at some quantiles and their errors, which every method shares."""

    curves: Curves
    points: Points
    error: Uncertainty
    is_default: bool  # whether limits allow for overfit and for the sample's reach

    @property
    def study(self) -> Study:
        return self.curves.study

    @cached_property
    def _overfit(self) -> Overfit:
        return find_overfit(self.study, self.points, self.error.se)

    @cached_property
    def _further(self) -> Floats:
        """No smooth model foresees where a threshold jumps next, so ties need the estimate further out."""
        return self.study.points(overreach(self.study, self.points.quantiles)).estimate

    @cached_property
    def _is_tied(self) -> Bools:
        """A sloping plane may miss a rounded marker's ties, and still jump between its values."""
        return material_ties(self.study, self.points) | (self.is_default and self.study.is_rounded)

    @cached_property
    def _chances(self) -> reach.Chances:
        return reach.chance_beyond_sample(self.study, self.points.quantiles)

    @cached_property
    def _has_few_beyond(self) -> Bools:
        return self.is_default & reach.has_few_beyond(self.study, self.points.quantiles)

    @property
    def _unlike_clusters(self) -> UnlikeClusters:
        return UnlikeClusters(self.study.sizes, self.points.quantiles)

    def accuracy(self, confidence: float, interval: Interval, monotone: Monotone) -> Estimate:
        """The counted group's share that is called correctly. A monotone one keeps the raw error."""
        sides = self._chances.open_sides(confidence)
        nominal = self.error.correction.nominal(confidence)
        estimate = self.points.estimate
        if monotone != "none":
            estimate = self.curves.at(self.points.quantiles, monotone)
        size = self.study.counted_size_at(estimate)
        limits = share_limits(estimate, self.error.se, size, nominal, interval)
        if self._allows_for_overfit:
            limits = self._for_overfit(limits, estimate, nominal, interval)
            limits = limits.taking_in(
                self._overfit.beyond_reach(nominal), sides.lower | sides.upper
            )
        if interval == "logit":
            limits = self._on_ties(self._near_ends(limits, estimate, nominal), nominal)
            limits = self._with_few_beyond(limits, nominal)
            limits = self._unlike_clusters.widened(limits, estimate, confidence)
        if self.is_default:
            limits = sides.of_shares(limits)
        return Estimate(estimate, self.error.se, *limits)

    def allowances(self, interval: Interval, confidence: float = 0.95) -> list[str]:
        """What the limits of `accuracy` allow for at some level, beyond the standard error."""
        estimate = self.points.estimate
        is_exact = has_collapsed(estimate, self.error.se)
        if interval == "logit":
            is_exact |= self._is_near_ends(estimate)
        applies = {
            "overfit": self._allows_for_overfit,
            "ties": interval == "logit" and self._has_modes.any(),
            "ends": is_exact.any(),
            "tail": interval == "logit" and self._has_few_beyond.any(),
            "clusters": interval == "logit" and self._unlike_clusters.applies,
            "reach": self.is_default and np.any(self._chances.open_sides(confidence)),
        }
        return [name for name, is_so in applies.items() if is_so]

    @property
    def _allows_for_overfit(self) -> bool:
        return self.is_default and self.study.n_terms > 1

    @property
    def _has_modes(self) -> Bools:
        return self.error.bootstrapped & self._is_tied

    def _is_near_ends(self, estimate: Floats) -> Bools:
        size = self.study.counted_size_at(estimate)
        return np.asarray(np.minimum(estimate, 1 - estimate) * size < 2 + 1e-9)

    def p_values(self, required: float, interval: Interval) -> list[float]:
        """One-sided, for an accuracy above `required`. Each agrees with its limits."""

        def limits(confidence: float) -> Limits:
            return Limits(*self.accuracy(confidence, interval, "none")[2:])

        least = self._chances.below * self.is_default
        return [max(one_sided_p(limits, required, at), float(p)) for at, p in enumerate(least)]

    def _for_overfit(
        self, plain: Limits, estimate: Floats, confidence: float, interval: Interval
    ) -> Limits:
        """Logit limits move with the bias. Wald limits, and any on ties, only widen."""
        moved = self._overfit.limits(plain, confidence).taking_in(Limits(estimate, estimate))
        limits = moved.taking_in(plain, self._is_tied | (interval == "wald"))
        if not self._is_tied.any():
            return limits
        size = self.study.counted_size_at(self._further)
        se = self.error.se * self._widening_if_crowded(confidence)
        outer = share_limits(self._further, se, size, confidence, interval)
        return limits.taking_in(outer, self._is_tied)

    def _widening_if_crowded(self, confidence: float) -> Floats:
        """Student's limits over normal ones, where under two people lie beyond the threshold for each slope."""
        study, quantiles = self.study, self.points.quantiles
        beyond = np.minimum(quantiles, 1 - quantiles) * study.n_fitted
        freedom = np.maximum(1.5 * reach.people_beyond(study, quantiles), 1)
        widening = special.stdtrit(freedom, (1 + confidence) / 2) / normal_quantile(confidence)
        return np.where(beyond < 2 * (study.n_terms - 1), widening, 1.0)

    def _with_few_beyond(self, limits: Limits, confidence: float) -> Limits:
        """A few cases that the marker misses drag a threshold far out, so its error is skewed.

        The limit toward the middle of the curve takes in the replicates' percentile.
        """
        if self.error.replicates is None or not self._has_few_beyond.any():
            return limits
        tail = (1 - confidence) / 2
        low, high = np.quantile(self.error.replicates, [tail, 1 - tail], axis=0)
        quantiles = self.points.quantiles
        inner = Limits(np.where(quantiles >= 0.5, low, 1), np.where(quantiles <= 0.5, high, 0))
        return limits.taking_in(inner, self._has_few_beyond)

    def _near_ends(self, limits: Limits, estimate: Floats, confidence: float) -> Limits:
        """Within two people of 0 or 1 the normal approximation fails on the near side."""
        extreme = self._is_near_ends(estimate)
        if not extreme.any():
            return limits
        size = self.study.counted_size_at(estimate)
        return limits.taking_in(binomial_limits(estimate, size, confidence), extreme)

    def _on_ties(self, limits: Limits, confidence: float) -> Limits:
        """On material ties a threshold jumps between few values, so the estimate has several modes.

        The limits take in the replicates' percentiles. And if the true threshold may well be a value
        beyond any in the sample, which no resample can show, the limit on that side is 0 or 1.
        """
        tied = self._has_modes
        if self.error.replicates is None or not tied.any():
            return limits
        tail = (1 - confidence) / 2
        low, high = np.quantile(self.error.replicates, [tail, 1 - tail], axis=0)
        size = self.study.fitted_size_at(self.points.quantiles)
        low[(1 - self.points.quantiles) ** size > tail] = 0
        high[self.points.quantiles**size > tail] = 1
        return limits.taking_in(Limits(low, high), tied)

    def coefficients(self, confidence: float) -> Estimate:
        """The coefficients in the user's units: (levels, terms)."""
        to_user = self.study.coordinates.to_user
        return self._of_rows(np.eye(len(to_user)), to_user, 1.0, confidence)

    def thresholds(self, x: Floats, confidence: float) -> Estimate:
        """The thresholds of rows of a model matrix, in the user's units: (levels, rows)."""
        coordinates = self.study.coordinates
        return self._of_rows(x, coordinates.design(x), coordinates.unit, confidence)

    def _of_rows(self, x: Floats, rows: Floats, unit: float, confidence: float) -> Estimate:
        """Limits for `x` times the coefficients. In working coordinates that is `unit` times `rows` times the plane.

        By default they are Student's, since few people lie beyond the threshold, and reach out by its bias.
        """
        study, quantiles = self.study, self.points.quantiles
        estimate = study.coefficients(self.points) @ x.T
        se = unit * np.sqrt(((rows @ self.error.covariance) * rows).sum(axis=-1).clip(0))
        if not self.is_default:
            return wald(estimate, se, self.error.correction.nominal(confidence))
        margin = special.stdtrit(self._freedom(x), (1 + confidence) / 2) * se
        per_move = study.sign * unit * rows @ study.constant
        bias = np.outer(self._overfit.threshold_bias, per_move)
        limits = Limits(estimate - margin - bias.clip(0), estimate + margin - bias.clip(max=0))
        moved = estimate + np.outer(outward_move(study, self.points, confidence), per_move)
        limits = limits.taking_in(Limits(moved, moved))
        if self._has_few_beyond.any():
            further = study.points(reach.outer_quantiles(study, quantiles, confidence))
            outer = study.coefficients(further) @ x.T
            applies = np.outer(self._has_few_beyond, reach.is_a_threshold(study, x))
            limits = limits.taking_in(Limits(outer, outer), applies)
        sides = reach.open_coefficients(study, quantiles, x, confidence)
        return Estimate(estimate, se, *sides.of_numbers(limits))

    def _freedom(self, x: Floats) -> Floats:
        """The degrees of freedom for each row times the coefficients: (levels, rows)."""
        study, quantiles = self.study, self.points.quantiles
        tail = np.minimum(quantiles, 1 - quantiles)
        freedom = 1.5 * study.fitted_size_at(quantiles) * tail + study.n_terms
        freedom = np.minimum(freedom, self.error.correction.freedom)
        in_tail = study.sizes[0].freedom_in_tail(tail, quantiles)
        if np.isfinite(in_tail).all():
            # The tail's doubt about the error adds to the design's.
            freedom = np.minimum(freedom, 1 / (1 / in_tail + 1 / self.error.correction.freedom))
        own = reach.beyond_in_category(study, quantiles, x)
        return np.minimum(
            freedom[:, None], np.where(own < _FEW_IN_A_CATEGORY, 1.5 * own + 1, np.inf)
        )


def fit_points(resampler: Resampler, quantiles: Floats, se: StandardError) -> Pointwise:
    points = resampler.study.points(quantiles)
    error = find_uncertainty(resampler, points, se)
    return Pointwise(resampler.curves[0], points, error, se == "auto")
