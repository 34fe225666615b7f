"""Shares of people under a sampling design, and limits for their sums, ratios and differences."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from jcaroc.arrays import Bools, Floats, effective_size
from jcaroc.resampling.design import Members, SamplingDesign, group_size
from jcaroc.roc.inference.intervals import NO_SPREAD, Estimate, binomial_limits, normal_quantile
from jcaroc.roc.sizes import Correction, Pairs, bell_mccaffrey

FEWEST_DISCORDANT = 6  # with fewer, no exact p-value is under 0.05
_LARGEST_UNSEEN_EFFECT = 10  # the design effect that is assumed, at most, where the data show none
_UNLIKE, _MANY_CLUSTERS = 0.1, 12  # an intraclass correlation of calls, and degrees of freedom


class ConfidenceInterval(NamedTuple):
    estimate: float
    lower: float
    upper: float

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
        share = self.estimate
        spread = normal_quantile(self.correction.nominal(confidence)) ** 2 / self.size
        centre = (share + spread / 2) / (1 + spread)
        half = float(np.sqrt(spread * (share * (1 - share) + spread / 4)) / (1 + spread))
        return ConfidenceInterval(
            share, min(max(centre - half, 0), share), max(min(centre + half, 1), share)
        )


def _influence(deviations: Floats, members: Members, sampling: SamplingDesign) -> Floats:
    """Each unit's part in a weighted mean of deviations from it, whose squares add up to the variance.

    Under clusters, strata or weights that is a survey's linearised variance for a domain: units with none
    of the members count too. A unit that is alone in its stratum is centred on zero.
    """
    people = sampling.units.people
    own = members.weight * deviations
    parts = np.bincount(members.unit, own, len(people))
    if (dropout := sampling.dropout) is not None:
        by_row = np.bincount(members.source, own, len(sampling.unit)).astype(np.float64)
        through_weights = dropout.influence(by_row)
        parts += np.bincount(dropout.unit, through_weights, len(people))
    parts = parts / members.weight.sum()
    if sampling.simple:
        return np.asarray(parts / np.sqrt(people))
    stratum = sampling.stratum
    assert stratum is not None
    parts, people = parts[: len(stratum)], people[: len(stratum)]
    sizes = np.bincount(stratum, people)[stratum]
    means = np.where(sizes > 1, np.bincount(stratum, parts)[stratum] / sizes, 0)
    return np.asarray((parts - people * means) * np.sqrt(sizes / np.maximum(sizes - 1, 1) / people))


def _correction(values: Floats, members: Members, sampling: SamplingDesign) -> Correction:
    """Its inflation is what unequal clusters need beyond a survey's n / (n - 1)."""
    if not sampling.is_clustered:
        return Correction()
    assert sampling.stratum is not None
    pairs, units = Pairs(members, sampling), sampling.units
    stratum = np.arange(len(units.first))
    stratum[: len(sampling.stratum)] = sampling.stratum
    found, freedom, one_over = bell_mccaffrey(
        pairs, pairs.correlation(values[:, None]), stratum, units.people
    )
    return Correction(float(np.sqrt(max((1 - one_over) / found, 1))), freedom)


def survey_proportion(hit: Bools, members: Members, sampling: SamplingDesign) -> Proportion:
    """Its size is Korn and Graubard's (1998) effective one. In a simple sample that is the number of people."""
    share = float(np.average(hit, weights=members.weight))
    influence = _influence(hit.astype(np.float64) - share, members, sampling)
    correction = _correction(hit.astype(np.float64), members, sampling)
    people, se = effective_size(members.weight, members.people), np.linalg.norm(influence)
    if min(share, 1 - share) <= NO_SPREAD:
        size = max(group_size(members, sampling.units), people / _LARGEST_UNSEEN_EFFECT)
    elif se <= NO_SPREAD:
        size = people
    else:
        size = float(share * (1 - share) / (se * correction.inflation) ** 2)
    # Without clusters, a design effect under one comes of a few events with small weights.
    return Proportion(
        share, size if sampling.is_clustered else min(size, people), influence, correction
    )


def rests_on_few_clusters(hit: Bools, members: Members, sampling: SamplingDesign) -> bool:
    """Whether a share's limits may cover too little. Its clusters' own shares are then few, far apart and skewed."""
    if not sampling.is_clustered or not len(hit):
        return False
    values = hit.astype(np.float64)
    is_unlike = Pairs(members, sampling).correlation(values[:, None]) > _UNLIKE
    return _correction(values, members, sampling).freedom < (_MANY_CLUSTERS if is_unlike else 3)


def with_exact_limits(shares: Sequence[Proportion], confidence: float) -> Estimate:
    rows = [(each.estimate, each.se, *each.exact(confidence)[1:]) for each in shares]
    return Estimate(*np.array(rows).T)


def correlation(first: Proportion, second: Proportion) -> float:
    """Between two groups it is zero, unless some clusters have people of both."""
    if min(first.se, second.se) <= NO_SPREAD:
        return 0.0
    return float(first.influence @ second.influence / first.se / second.se)


def combined(
    terms: Sequence[tuple[float, ConfidenceInterval]], related: float = 0.0
) -> tuple[float, float]:
    """How far a sum of multiples may fall and rise, by Zou and Donner's recovery of variances.

    `related` is the correlation of the first two.
    """
    moves = np.array(
        [
            sorted([by * (each.lower - each.estimate), by * (each.upper - each.estimate)])
            for by, each in terms
        ]
    )
    cross = 2 * related * np.sign(terms[0][0] * terms[1][0]) * moves[0] * moves[1]
    fall, rise = np.sqrt(((moves**2).sum(axis=0) + cross).clip(0))
    return float(fall), float(rise)


def ratio(
    top: ConfidenceInterval, bottom: ConfidenceInterval, related: float
) -> ConfidenceInterval:
    """Donner and Zou's limits, after Fieller. They exist even where a share is zero."""

    def least(a: ConfidenceInterval, b: ConfidenceInterval) -> np.float64:
        middle = a.estimate * b.estimate - related * (a.estimate - a.lower) * (b.upper - b.estimate)
        ours = np.float64(a.lower * (2 * a.estimate - a.lower))
        theirs = b.upper * (2 * b.estimate - b.upper)
        return ours and ours / (middle + np.sqrt(max(middle**2 - ours * theirs, 0)))

    with np.errstate(divide="ignore", invalid="ignore"):
        found = (
            np.float64(top.estimate) / bottom.estimate,
            least(top, bottom),
            1 / least(bottom, top),
        )
    return ConfidenceInterval(*map(float, found))


def paired_difference(
    first: Bools, second: Bools, members: Members, sampling: SamplingDesign, confidence: float
) -> tuple[float, float, float, float, float]:
    """The second share less the first, its error, Bonett and Price's limits, and a p-value that agrees with them."""
    change = 1.0 * second - first
    difference = float(np.average(change, weights=members.weight))
    se = float(np.linalg.norm(_influence(change - difference, members, sampling)))
    correction = _correction(change, members, sampling)
    n = effective_size(members.weight, members.people)
    # One more person is added on each side of the disagreement.
    centre = difference * n / (n + 2)
    squares = n * (n * (se * correction.inflation) ** 2 + difference**2)
    error = np.sqrt(((squares + 2) / (n + 2) - centre**2) / (n + 2))
    margin = correction.student(normal_quantile(confidence)) * error
    limits = [max(centre - margin, -1.0), min(centre + margin, 1.0)]
    if not sampling.simple:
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
