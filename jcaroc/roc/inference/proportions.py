"""Shares of people under a sampling design, and limits for their sums, ratios and differences."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from jcaroc.arrays import Bools, Floats, effective_size
from jcaroc.resampling.design import Members, Units, group_size
from jcaroc.roc.inference.intervals import NO_SPREAD, Estimate, binomial_limits, normal_quantile


class Bounded(NamedTuple):
    estimate: float
    lower: float
    upper: float

    @property
    def complement(self) -> "Bounded":
        return Bounded(1 - self.estimate, 1 - self.upper, 1 - self.lower)


class Proportion(NamedTuple):
    estimate: float
    size: float  # of a simple sample with the same binomial error
    influence: Floats  # of each unit; its length is the standard error

    @property
    def se(self) -> float:
        return float(np.linalg.norm(self.influence))

    def exact(self, confidence: float) -> Bounded:
        limits = binomial_limits(np.array(self.estimate), self.size, confidence)
        return Bounded(self.estimate, *map(float, limits))

    def wilson(self, confidence: float) -> Bounded:
        share, spread = self.estimate, normal_quantile(confidence) ** 2 / self.size
        centre = (share + spread / 2) / (1 + spread)
        half = float(np.sqrt(spread * (share * (1 - share) + spread / 4)) / (1 + spread))
        return Bounded(share, min(max(centre - half, 0), share), max(min(centre + half, 1), share))


def _influence(deviations: Floats, members: Members, units: Units) -> Floats:
    """Each unit's part in a weighted mean, centred within its stratum."""
    count = len(units.first)
    parts = np.bincount(members.unit, members.weight * deviations, count) / members.weight.sum()
    people = units.people * (np.bincount(members.unit, minlength=count) > 0)
    sizes = np.bincount(units.first, people)
    means = np.where(sizes > 1, np.bincount(units.first, parts) / np.maximum(sizes, 1), 0)
    return (parts - people * means[units.first]) / np.sqrt(units.people)


def survey_proportion(hit: Bools, members: Members, units: Units) -> Proportion:
    """Its size is at most Kish's for the rows. For independent people of equal weight it is their number."""
    share = float(np.average(hit, weights=members.weight))
    found = Proportion(
        share,
        group_size(members, units),
        _influence(hit.astype(np.float64) - share, members, units),
    )
    if found.se <= NO_SPREAD:
        return found
    most = effective_size(members.weight, members.people)
    return found._replace(size=min(share * (1 - share) / found.se**2, most))


def with_exact_limits(shares: Sequence[Proportion], confidence: float) -> Estimate:
    rows = [(each.estimate, each.se, *each.exact(confidence)[1:]) for each in shares]
    return Estimate(*np.array(rows).T)


def correlation(first: Proportion, second: Proportion) -> float:
    """Between two groups it is zero, unless some clusters have people of both."""
    if min(first.se, second.se) <= NO_SPREAD:
        return 0.0
    return float(first.influence @ second.influence / first.se / second.se)


def combined(terms: Sequence[tuple[float, Bounded]], related: float = 0.0) -> tuple[float, float]:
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


def ratio(top: Bounded, bottom: Bounded, related: float) -> Bounded:
    """Donner and Zou's limits, after Fieller. They exist even where a share is zero."""

    def least(a: Bounded, b: Bounded) -> np.float64:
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
    return Bounded(*map(float, found))


def paired_difference(
    first: Bools, second: Bools, members: Members, units: Units, confidence: float
) -> tuple[float, float, float, float, float]:
    """The second share less the first, its error, Bonett and Price's limits, and McNemar's p-value."""
    change = 1.0 * second - first
    difference = float(np.average(change, weights=members.weight))
    se = float(np.linalg.norm(_influence(change - difference, members, units)))
    n = group_size(members, units)
    # One more person is added on each side of the disagreement.
    centre = difference * n / (n + 2)
    squares = n * (n * se**2 + difference**2)
    margin = normal_quantile(confidence) * np.sqrt(((squares + 2) / (n + 2) - centre**2) / (n + 2))
    p_value = 2 * special.ndtr(-abs(difference) * n / np.sqrt(squares)) if squares else 1.0
    return difference, se, max(centre - margin, -1.0), min(centre + margin, 1.0), float(p_value)
