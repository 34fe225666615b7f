"""Shares of people under a sampling design, and limits for their sums, ratios and differences."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jcaroc.arrays import NO_SPREAD, Bools, Floats
from jcaroc.design.sampling import Members
from jcaroc.design.sizes import Correction
from jcaroc.design.study_design import StudyDesign
from jcaroc.roc.inference.intervals import Estimate, binomial_limits, normal_quantile

FEWEST_DISCORDANT = 6  # with fewer, no exact p-value is under 0.05


class ConfidenceInterval(NamedTuple):
    """Three numbers, or three arrays of them."""

    estimate: Any
    lower: Any
    upper: Any

    @property
    def complement(self) -> "ConfidenceInterval":
        return ConfidenceInterval(1 - self.estimate, 1 - self.upper, 1 - self.lower)


class Proportion(NamedTuple):
    estimate: float
    size: float  # of a simple sample with the same binomial error
    influence: Floats  # of each unit; its length is the standard error
    correction: Correction = Correction()  # for its degrees of freedom

    @property
    def se(self) -> float:
        return float(np.linalg.norm(self.influence))

    def exact(self, confidence: float) -> ConfidenceInterval:
        limits = binomial_limits(
            np.array(self.estimate), self.size, self.correction.nominal(confidence)
        )
        return ConfidenceInterval(self.estimate, *map(float, limits))

    def wilson(self, confidence: float) -> ConfidenceInterval:
        return wilson_limits(self.estimate, self.size, self.correction.nominal(confidence))


def wilson_limits(share: Any, size: Any, confidence: Any) -> ConfidenceInterval:
    spread = special.ndtri((1 + confidence) / 2) ** 2 / size
    centre = (share + spread / 2) / (1 + spread)
    half = np.sqrt(spread * (share * (1 - share) + spread / 4)) / (1 + spread)
    return ConfidenceInterval(
        share, np.clip(centre - half, 0, share), np.clip(centre + half, share, 1)
    )


def survey_proportion(
    hit: Bools, members: Members, design: StudyDesign, margins: Floats | None = None
) -> Proportion:
    """The weighted share of the members with a `hit`. A rule's `margins` are their distances from its threshold."""
    values = hit.astype(np.float64)
    share = float(np.average(hit, weights=members.weight))
    influence = design.influence(values - share, members)
    correction = design.linearised_correction(values, members)
    se = float(np.linalg.norm(influence)) * correction.inflation
    size = design.size_of_share(share, se, members, margins)
    if margins is not None:
        size = min(size, design.size_in_few_clusters(hit, members, margins))
    return Proportion(share, size, influence, correction)


def with_exact_limits(shares: Sequence[Proportion], confidence: float) -> Estimate:
    rows = [(each.estimate, each.se, *each.exact(confidence)[1:]) for each in shares]
    return Estimate(*np.array(rows).T)


def correlation(first: Proportion, second: Proportion) -> float:
    """Between two groups it is zero, unless some clusters have people of both."""
    if min(first.se, second.se) <= NO_SPREAD:
        return 0.0
    return float(first.influence @ second.influence / first.se / second.se)


def combined(
    terms: Sequence[tuple[float, ConfidenceInterval]], correlations: Floats
) -> tuple[float, float]:
    """How far a sum of positive multiples may fall and rise, by Zou and Donner's recovery of variances."""
    moves = np.array(
        [
            sorted([by * (each.lower - each.estimate), by * (each.upper - each.estimate)])
            for by, each in terms
        ]
    )
    fall, rise = np.sqrt((moves * (correlations @ moves)).sum(axis=0).clip(0))
    return float(fall), float(rise)


def ratio(top: ConfidenceInterval, bottom: ConfidenceInterval, related: Any) -> ConfidenceInterval:
    """Donner and Zou's limits, after Fieller. They exist even where a share is zero."""

    def least(a: ConfidenceInterval, b: ConfidenceInterval) -> Any:
        middle = a.estimate * b.estimate - related * (a.estimate - a.lower) * (b.upper - b.estimate)
        ours = a.lower * (2 * a.estimate - a.lower)
        theirs = b.upper * (2 * b.estimate - b.upper)
        root = np.sqrt(np.maximum(middle**2 - ours * theirs, 0))
        return np.where(ours == 0, 0.0, ours / (middle + root))[()]

    with np.errstate(divide="ignore", invalid="ignore"):
        estimate = np.divide(top.estimate, bottom.estimate)
        return ConfidenceInterval(estimate, least(top, bottom), 1 / least(bottom, top))


def paired_difference(
    first: Bools,
    second: Bools,
    margins: Floats,
    members: Members,
    design: StudyDesign,
    confidence: float,
) -> tuple[float, float, float, float, float]:
    """The second share less the first, its error, Bonett and Price's limits, and a p-value that agrees with them."""
    change = 1.0 * second - first
    difference = float(np.average(change, weights=members.weight))
    se = float(np.linalg.norm(design.influence(change - difference, members)))
    correction = design.linearised_correction(change, members)
    n = design.size_of_share(0.0, 0.0, members, margins)
    # One more person is added on each side of the disagreement.
    centre = difference * n / (n + 2)
    squares = n * (n * (se * correction.inflation) ** 2 + difference**2)
    error = np.sqrt(((squares + 2) / (n + 2) - centre**2) / (n + 2))
    margin = correction.student(normal_quantile(confidence)) * error
    limits = [max(centre - margin, -1.0), min(centre + margin, 1.0)]
    if not design.allows("simple sample"):
        p_value = float(2 * special.ndtr(-correction.normal(abs(centre) / error)))
        return difference, se, limits[0], limits[1], p_value

    # McNemar's exact test. Where the limits disagree with it, the one nearest zero becomes exact too.
    gained, lost = members.people @ (change > 0), members.people @ (change < 0)
    p_value = 1.0
    if gained != lost:
        p_value = min(
            float(2 * special.betainc(max(gained, lost), min(gained, lost) + 1, 0.5)), 1.0
        )
    if (p_value < 1 - confidence) == (limits[0] <= 0 <= limits[1]):
        exact = binomial_limits(np.array(gained / (gained + lost)), gained + lost, confidence)
        nearest = int(difference < 0)
        limits[nearest] = float((2 * exact[nearest] - 1) * (gained + lost) / n)
    return difference, se, limits[0], limits[1], p_value
