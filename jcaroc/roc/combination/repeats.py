"""One estimate, with its limits, from the repeats of a cross-validation.

One repeat is resampled, with its left-out scores held fixed. Its limits are moved to the mean of all the repeats, and
widened for the learning, which no such resample shows. docs/method/scores.md has the argument.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Floats, Range
from jcaroc.roc.curve.curves import Polyline
from jcaroc.roc.inference.intervals import Estimate, Limits, normal_quantile
from jcaroc.roc.study import Study

# The variance that the resamples miss, as a multiple of that between repeats. At a level, about half of that is the
# thresholds' jumps, which the mean averages away.
USUALLY, AT_A_LEVEL = 1.0, 0.5
FOR_A_GAIN = 2.0  # in area, of which the resamples show the least
_FOR_USELESS_MARKERS = 2.0
# The final choice of markers rests on more people than any fold's, and may find one that most folds miss.
_UPWARD_AFTER_CHOICE = 4.0
_FAR_TAIL = 0.05
_GRID = np.linspace(0, 1, 2001)


class Repeated(NamedTuple):
    """Some measures of a score, each of which lies in the range `possible`."""

    estimate: Floats
    mean: Floats  # of the repeats, without any correction
    variances: Limits  # that the resamples miss, on either side
    apparent: Floats
    possible: Range

    @classmethod
    def of(
        cls, values: Floats, apparent: Floats, possible: Range, multiple: float, are_chosen: bool
    ) -> "Repeated":
        """`values` are (repeats, measures)."""
        between = values.var(axis=0, ddof=1)
        upward = multiple * _UPWARD_AFTER_CHOICE if are_chosen else multiple
        variances = Limits(*(between * (each + 1 / len(values)) for each in (multiple, upward)))
        mean = values.mean(axis=0).clip(*possible)
        return cls(mean, mean, variances, apparent, possible)

    def with_limits(self, resampled: Estimate, confidence: float) -> Estimate:
        """Each limit keeps its share of the way to the end of the range, so one that is open stays so."""
        least, most = self.possible
        lower = least + (self.mean - least) * _share(resampled.lower, resampled.estimate, least)
        upper = most + (self.mean - most) * _share(resampled.upper, resampled.estimate, most)
        down, up = normal_quantile(confidence) * np.sqrt(self.variances)
        return Estimate(
            self.estimate,
            np.sqrt(resampled.se**2 + np.mean(self.variances, axis=0)),
            (self.estimate - np.hypot((self.estimate - lower).clip(0), down)).clip(least),
            (self.estimate + np.hypot((upper - self.estimate).clip(0), up)).clip(max=most),
        )


def _share(limit: Floats, estimate: Floats, end: float) -> Floats:
    """The limit's distance from an end of the range, over the estimate's."""
    return np.abs(limit - end) / np.maximum(np.abs(estimate - end), 1e-12)


def for_an_area(areas: Floats, apparent: float, by_chance: float) -> float:
    """The multiple for a score's area in each repeat. The more of it is optimism, the more the resamples miss."""
    optimism = max(apparent - areas.mean(), 0)
    return float(_FOR_USELESS_MARKERS * optimism / max(apparent - by_chance, optimism, 1e-12))


def further_out(study: Study, quantiles: Floats) -> Floats:
    """Where to read a curve for its value at these quantiles. Fitted thresholds fall short, which flatters it.

    Nearer the middle the slopes' noise works the other way, so their part fades.
    """
    slopes = (study.n_terms - 1) * _FAR_TAIL / np.maximum(quantiles, _FAR_TAIL)
    shortfall = (0.5 - quantiles).clip(0) * (0.5 + slopes) / study.n_fitted
    return np.maximum(quantiles - shortfall, 1e-6 * quantiles)


def read_further_out(study: Study, line: Polyline) -> Polyline:
    """The line whose value at each quantile is that of `line` at `further_out`."""
    nominal = np.interp(line.quantiles, further_out(study, _GRID), _GRID)
    return Polyline(nominal, line.estimates)


def mean_line(lines: Sequence[Polyline]) -> Polyline:
    """The mean of some curves, with both corners of every jump."""
    knots = np.unique(np.concatenate([each.quantiles for each in lines]))
    before = np.mean([each.at(knots) for each in lines], axis=0)
    after = np.mean([np.interp(knots, *each) for each in lines], axis=0)
    is_kept = np.column_stack([np.ones(len(knots), bool), np.abs(after - before) > 1e-12])
    return Polyline(np.repeat(knots, 2)[is_kept.ravel()], np.column_stack([before, after])[is_kept])
