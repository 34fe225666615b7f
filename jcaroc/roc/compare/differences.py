"""Intervals, bands and tests for the difference of two estimates on shared resamples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from jcaroc.arrays import NO_SPREAD, Floats
from jcaroc.design.sizes import Correction
from jcaroc.engine.bootstrap import Diagnostics
from jcaroc.roc.inference.intervals import normal_quantile
from jcaroc.roc.inference.reach import chance_beyond_sample
from jcaroc.roc.inference.spread import largest_deviations
from jcaroc.roc.study import Study

# Of the Gaussian kernel that smooths a variance over levels.
_BANDWIDTH = 0.1


class Difference(NamedTuple):
    difference: Floats
    se: Floats
    lower: Floats
    upper: Floats
    p_value: Floats

    def taking_in(self, other: "Difference") -> "Difference":
        """With limits that include the other's, and the p-value that agrees with them."""
        return self._replace(
            lower=np.minimum(self.lower, other.lower),
            upper=np.maximum(self.upper, other.upper),
            p_value=np.maximum(self.p_value, other.p_value),
        )


class DifferenceBands(NamedTuple):
    bands: list[tuple[Difference, float]]  # each with its critical value
    replicates: Floats  # (resamples, later curves × levels)
    diagnostics: Diagnostics

    @property
    def p_values(self) -> list[float]:
        """The p-value of each later curve's equalling the first. It is small if the band leaves out zero."""
        return [band.p_value.min() for band, _ in self.bands]


class Deviations(NamedTuple):
    """What a difference's uncertainty is read from."""

    values: Floats  # (replicates, levels), around any centre
    floor: float  # two markers that agree on everybody may still differ on one person in as many
    freedom: Floats | float = (
        np.inf
    )  # Student's degrees of freedom, from the people beyond the thresholds
    correction: Correction = Correction()  # whose inflation the values have already

    @property
    def se(self) -> Floats:
        return self.values.std(axis=0, ddof=1)

    def floored(self, se: Floats) -> Floats:
        return np.maximum(se, max(self.floor, NO_SPREAD * 2))


def _student(freedom: Floats | float, confidence: float) -> Floats:
    return special.stdtrit(freedom, (1 + confidence) / 2)


def _within(difference: Floats, se: Floats, margin: Floats, p_value: Floats) -> Difference:
    lower = (difference - margin).clip(-1)
    upper = (difference + margin).clip(max=1)
    return Difference(difference, se, lower, upper, p_value)


def pointwise(
    difference: Floats, spread: Deviations, confidence: float, centres: Sequence[Floats] = ()
) -> Difference:
    """Student's limits around the difference, or else around each of the `centres`. They include the difference."""
    used = spread.floored(spread.se)
    freedom = np.minimum(spread.freedom, spread.correction.freedom)
    margin = _student(freedom, confidence) * used
    lowest = np.min(centres or [difference], axis=0)
    highest = np.max(centres or [difference], axis=0)
    lower = np.minimum(lowest - margin, difference).clip(-1)
    upper = np.maximum(highest + margin, difference).clip(max=1)
    beyond_zero = np.select([difference > NO_SPREAD, difference < -NO_SPREAD], [lowest, -highest])
    p_value = 2 * special.stdtr(freedom, -beyond_zero.clip(0) / used)
    return Difference(difference, spread.se, lower, upper, p_value)


def open_beyond_reach(
    found: Difference, studies: Sequence[Study], quantiles: Floats, confidence: float
) -> Difference:
    """Open the limits where either study's true threshold may lie beyond its sample.

    That chance bounds the p-value from below, so that the test agrees with the limits at any confidence.
    """
    chances = [chance_beyond_sample(study, quantiles) for study in studies]
    least_p = np.minimum(2 * np.max(chances, axis=(0, 1)), 1)
    is_open = least_p > 1 - confidence
    return found._replace(
        lower=np.where(is_open, -1.0, found.lower),
        upper=np.where(is_open, 1.0, found.upper),
        p_value=np.maximum(found.p_value, least_p),
    )


def simultaneous(
    difference: Floats,
    spread: Deviations,
    confidence: float,
    scale: Floats | None = None,
    allowance: Floats | float = 1.0,
) -> tuple[Difference, float]:
    """A sup-t band and its critical value. Each p-value allows for all the levels looked at.

    Deviations are measured in `scale`, by default their standard error. The band is then widened
    by the factor `allowance`.
    """
    used = spread.floored(spread.se if scale is None else scale)
    largest = largest_deviations(spread.values, spread.values.mean(axis=0), used)
    critical = float(spread.correction.student(np.quantile(largest, confidence)))
    observed = spread.correction.normal(np.abs(difference) / used / allowance)
    p_value = ((largest[:, None] >= observed - NO_SPREAD).sum(axis=0) + 1) / (len(largest) + 1)
    # The p-value counts the sample among its replicates, and so may just miss where the band would not.
    least = np.where(p_value >= round(1 - confidence, 12), np.abs(difference), 0)
    return _within(
        difference, spread.se, np.maximum(critical * used * allowance, least), p_value
    ), critical


def stabilized(
    difference: Floats, levels: Floats, spread: Deviations, confidence: float
) -> tuple[Difference, float]:
    """The band on a standard error smoothed over levels, and never inside the pointwise limits.

    A level's own error is noisy, and the largest ratio would find the level where it is too small.
    """
    distinct, first = np.unique(levels, return_index=True)
    kernel = np.exp(-(((levels[:, None] - distinct) / _BANDWIDTH) ** 2) / 2)
    scale = np.sqrt(kernel @ spread.se[first] ** 2 / kernel.sum(axis=1))
    # The smoothed error rests on more people than a level's own.
    allowance = _student(2 * spread.freedom, 0.95) / normal_quantile(0.95)
    band, critical = simultaneous(difference, spread, confidence, scale, allowance)
    return band.taking_in(pointwise(difference, spread, confidence)), critical
