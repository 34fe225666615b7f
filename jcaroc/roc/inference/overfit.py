"""How far a fitted quantile's overfit moves an estimate, when there are many columns for the cases.

It does so in two ways. The plane reaches less than its level on new people, which flatters the
marker. And its slopes are noisy, which pulls the estimate toward one half. Both follow from a
local binormal model, on the probit scale. docs/method/intervals.md has the formulas.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from jcaroc.arrays import Floats, weighted_quantiles
from jcaroc.engine.fits import Group
from jcaroc.roc.inference.intervals import Limits, normal_quantile
from jcaroc.roc.study import Points, Study

_STEEPEST = 3.0


class Overfit(NamedTuple):
    """The overfit at each level. The first four fields are probits."""

    estimate: Floats
    without_noise: Floats  # corrected for the slopes' noise alone
    corrected: Floats
    se: Floats
    threshold_bias: Floats  # in working units
    crowding: Floats  # the slopes for each person beyond the threshold

    @property
    def bias(self) -> Floats:
        """The estimate's bias, as a share."""
        return ndtr(self.estimate) - ndtr(self.corrected)

    def limits(self, plain: Limits, confidence: float) -> Limits:
        """The plain limits moved by the bias, and those of the model if they are wider."""
        moved = Limits(*(ndtr(ndtri(each) + self.corrected - self.estimate) for each in plain))
        margin = normal_quantile(confidence) * self.se
        return moved.taking_in(Limits(ndtr(self.corrected - margin), ndtr(self.corrected + margin)))

    def beyond_reach(self, confidence: float) -> Limits:
        """Out there no formula says how far the thresholds fall short of their level, and their error is greater."""
        margin = normal_quantile(confidence) * self.se * np.sqrt(1 + self.crowding.clip(max=1))
        return Limits(ndtr(self.without_noise - margin), ndtr(self.without_noise + margin))


def find_overfit(study: Study, points: Points, se: Floats | None) -> Overfit:
    """`se` is the bootstrap's, which tells the curve's slope where the sample is large."""
    n1, n0, slopes = study.n_fitted, study.n_counted, study.n_terms - 1
    tail = np.minimum(points.quantiles, 1 - points.quantiles)
    side = np.where(points.quantiles <= 0.5, 1.0, -1.0)
    crowding = slopes / (n1 * tail)
    z = ndtri((points.estimate * n0 + 0.5) / (n0 + 1))

    # In units of the fitted group's own spread:
    variance = tail * (1 - tail) / (n1 * _density(ndtri(tail)) ** 2)
    reached = np.maximum(tail + (0.5 - tail) * slopes / n1, 1.05 * slopes / n1).clip(max=0.5)
    shift = 0.8 * side * (ndtri(reached) * np.sqrt(1 + slopes * variance) - ndtri(tail))

    binomial = ndtr(z) * ndtr(-z) / (n0 * _density(z) ** 2)
    own, others = _spreads(study, side, z)
    has_spread = (own > 0) & (others > 0)
    slope = np.where(has_spread, own / np.where(has_spread, others, 1), 1) * (
        1 + 1.25 * slopes / n1
    )
    if se is not None:
        resampled = (se**2 / _density(z) ** 2 - binomial).clip(0) / variance
        trust = np.where(has_spread, 1 / (1 + 8 * crowding), 1)
        slope = np.sqrt(trust * resampled.clip(max=_STEEPEST**2) + (1 - trust) * slope**2)
    slope = slope.clip(max=_STEEPEST)

    without_noise = z * np.sqrt(1 + slopes * variance * slope**2)
    corrected = without_noise - slope * shift
    error = np.sqrt(slope**2 * variance + binomial) * (1 + 0.05 * crowding)
    return Overfit(z, without_noise, corrected, error, own * shift / 0.8, crowding)


def overreach(study: Study, quantiles: Floats) -> Floats:
    """The quantiles to fit at, for the planes to reach about these on new people."""
    shortfall = (0.5 - quantiles) * (study.n_terms - 1) / study.n_fitted
    return (quantiles - shortfall).clip(1e-6, 1 - 1e-6)


def _density(z: Floats) -> Floats:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def _spreads(study: Study, side: Floats, z: Floats) -> tuple[Floats, Floats]:
    """About the median plane: the fitted group's in its tail, and the other's near the threshold."""
    middle = study.problem.fits_at(np.array([0.5])).plane[0]

    def between(group: Group, low: Floats, high: Floats) -> Floats:
        residuals = (group.y - middle @ group.x) * group.length
        ends = weighted_quantiles(residuals, group.weight, ndtr(np.array([low, high])))
        spread = (ends[1] - ends[0]) / (high - low)
        return np.where(spread > 1e-9, spread, 0.0)

    near = z.clip(-1, 1)
    own = between(study.fitted, -0.95 * side - 0.7, -0.95 * side + 0.7)
    return own, between(study.counted, near - 0.8, near + 0.8)
