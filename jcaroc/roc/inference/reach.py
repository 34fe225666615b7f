"""How far into a tail a sample reaches. Beyond that, no finite limit is safe on the tail's side.

docs/method/intervals.md has the definitions.
"""

from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Bools, Floats
from jcaroc.roc.inference.intervals import Limits, normal_quantile
from jcaroc.roc.inference.overfit import overreach
from jcaroc.roc.study import Study

_FEW_BEYOND = 10
_FEWEST_IN_A_CATEGORY = 2  # beyond its threshold, for that to have a finite limit
_ROUNDING = 1e-9


class OpenSides(NamedTuple):
    """Which limits are open."""

    lower: Bools
    upper: Bools

    def of_shares(self, limits: Limits) -> Limits:
        return self._opened(limits, 0.0, 1.0)

    def of_numbers(self, limits: Limits) -> Limits:
        return self._opened(limits, -np.inf, np.inf)

    def _opened(self, limits: Limits, least: float, most: float) -> Limits:
        return Limits(
            np.where(self.lower, least, limits.lower), np.where(self.upper, most, limits.upper)
        )


class Chances(NamedTuple):
    """That the true threshold lies below all the people it rests on, and above them.

    No one-sided p-value can be smaller.
    """

    below: Floats
    above: Floats

    def open_sides(self, confidence: float) -> OpenSides:
        """A limit is open if that chance exceeds its error rate."""
        error_rate = (1 - confidence) / 2
        return OpenSides(self.below > error_rate, self.above > error_rate)


def chance_beyond_sample(study: Study, quantiles: Floats) -> Chances:
    """The chances at each quantile. Each slope uses up about half a person of the tail."""
    size = _size(study, quantiles)
    further = overreach(study, quantiles)
    return Chances(
        np.where(_rests_on_extremes(study, size * quantiles), 1.0, (1 - further) ** size),
        np.where(_rests_on_extremes(study, size * (1 - quantiles)), 1.0, further**size),
    )


def open_sides(study: Study, quantiles: Floats, confidence: float) -> OpenSides:
    """Which limits of the estimate are open, at each quantile."""
    return chance_beyond_sample(study, quantiles).open_sides(confidence)


def chances_of_rows(study: Study, quantiles: Floats, rows: Floats) -> Chances:
    """The chances for each row times the coefficients, as the marker is turned for the fit: (quantiles, rows).

    A person's row gives their threshold, which is also beyond reach if their category is too small.
    A slope is a difference of thresholds, and so is open on both sides if they are on one.
    """
    size, categories = _size(study, quantiles), study.categories
    is_low, is_high = (
        np.outer(size * tail, categories.share) < _FEWEST_IN_A_CATEGORY - _ROUNDING
        for tail in (quantiles, 1 - quantiles)
    )
    loading = (rows @ categories.indicators).T
    rises, falls = loading > 1e-6, loading < -1e-6
    below, above = (each[:, None] for each in chance_beyond_sample(study, quantiles))
    is_threshold = is_a_threshold(study, rows)
    either = np.maximum(below, above)
    return Chances(
        np.where((is_low @ rises) | (is_high @ falls), 1.0, np.where(is_threshold, below, either)),
        np.where((is_high @ rises) | (is_low @ falls), 1.0, np.where(is_threshold, above, either)),
    )


def open_coefficients(
    study: Study, quantiles: Floats, rows: Floats, confidence: float
) -> OpenSides:
    """Which limits are open for each row times the coefficients, in the user's direction: (quantiles, rows)."""
    lower, upper = chances_of_rows(study, quantiles, rows).open_sides(confidence)
    return OpenSides(lower, upper) if study.sign > 0 else OpenSides(upper, lower)


def is_a_threshold(study: Study, rows: Floats) -> Bools:
    """Whether each row times the coefficients moves with the marker, as a threshold does and a slope does not."""
    return np.asarray(rows @ study.constant_coefficients > 1e-6)


def beyond_in_category(study: Study, quantiles: Floats, rows: Floats) -> Floats:
    """The people expected beyond the threshold in the smallest category that a row rests on: (quantiles, rows)."""
    categories = study.categories
    rests_on = np.abs(rows @ categories.indicators) > 1e-6
    least = np.where(rests_on, categories.share, np.inf).min(axis=1, initial=np.inf)
    return np.outer(_size(study, quantiles) * np.minimum(quantiles, 1 - quantiles), least)


def people_beyond(study: Study, quantiles: Floats) -> Floats:
    """The people expected beyond the threshold, less those that the slopes use up."""
    further = overreach(study, quantiles)
    return np.asarray(_size(study, quantiles) * np.minimum(further, 1 - further))


def has_few_beyond(study: Study, quantiles: Floats) -> Bools:
    """Whether the threshold rests on so few people that its error is far from normal."""
    return people_beyond(study, quantiles) < _FEW_BEYOND - _ROUNDING


def outer_quantiles(study: Study, quantiles: Floats, confidence: float) -> Floats:
    """Where a quantile's distribution-free limit lies on the tail's side, by the binomial law's first three moments."""
    size, z = _size(study, quantiles), normal_quantile(confidence)
    tail = np.minimum(quantiles, 1 - quantiles)
    skew = (z**2 - 1) * (1 - 2 * tail) / (6 * size)
    outer = (tail - z * np.sqrt(tail * (1 - tail) / size) + skew).clip(1e-6, tail)
    return np.where(quantiles <= 0.5, outer, 1 - outer)


def _size(study: Study, quantiles: Floats) -> Floats:
    """The number of independent people who would as often leave a tail empty.

    Clusters empty it less often than their effective size suggests, and more often than their people do.
    """
    size = study.sizes[0]
    people = size.people / size.weight_effect(quantiles)
    return np.full_like(quantiles, np.sqrt(people * size.at_share(quantiles)))


def _rests_on_extremes(study: Study, in_tail: Floats) -> Bools:
    """Whether most of the counted group are in categories with under one of the people `in_tail`.

    Such a category's threshold is its most extreme person, at this level and at any further out.
    """
    categories = study.categories
    is_extreme = np.outer(in_tail, categories.share) < 1 - _ROUNDING
    if not is_extreme.any():
        return np.zeros(len(in_tail), bool)
    weight = study.counted_members.weight
    counted = weight @ study.counted_x @ categories.indicators / weight.sum()
    of_factor = categories.factor[:, None] == np.unique(categories.factor)
    return np.asarray(((is_extreme * counted) @ of_factor).max(axis=1) > 0.5)
