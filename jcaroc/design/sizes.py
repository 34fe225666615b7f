"""The three sizes of a clustered or weighted sample: its people, its effective size, and its degrees of freedom.

People govern overfit and reach. The effective size, which is people over a design effect, governs binomial
errors. The degrees of freedom say how well an error is known. In a simple sample only the first matters.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jcaroc.arrays import Floats, Ints
from jcaroc.design.cluster_means import UNLIKE, ClusterMeans, cluster_means
from jcaroc.design.sampling import Members, Units

_SUREST = 1 - 1e-15
_FEW_EXTREMES = 5  # distinct values
_LEAST_FREEDOM_IN_TAIL = 6
_TAIL = 0.2  # the share of a group whose weights stand for those of its tail


class Correction(NamedTuple):
    """The correction for a bootstrap of few units, whose variance is too small, and is itself uncertain."""

    inflation: float = 1.0  # of a standard error
    freedom: float = np.inf

    def se(self, replicates: Floats) -> Floats:
        return self.inflation * replicates.std(axis=0, ddof=1)

    def inflated(self, replicates: Floats) -> Floats:
        if self.inflation == 1:
            return replicates
        mean = replicates.mean(axis=0)
        return mean + self.inflation * (replicates - mean)

    def student(self, normal: Any) -> Any:
        """The value of Student's law that has the tail of this normal one."""
        if self.freedom == np.inf:
            return normal
        return -special.stdtrit(self.freedom, special.ndtr(-normal))

    def normal(self, student: Any) -> Any:
        if self.freedom == np.inf:
            return student
        return -special.ndtri(special.stdtr(self.freedom, -student))

    def widening(self, confidence: float) -> float:
        """Student's limits over normal ones."""
        normal = special.ndtri((1 + confidence) / 2)
        return float(self.student(normal) / normal)

    def nominal(self, confidence: float) -> float:
        """The confidence at which normal or binomial limits are as wide as Student's at this one."""
        if self.freedom == np.inf:
            return confidence
        student = self.student(special.ndtri((1 + confidence) / 2))
        return min(float(2 * special.ndtr(student) - 1), _SUREST)


class Pairs:
    """A group's weights, summed over single people and over pairs of people who share a unit."""

    def __init__(self, members: Members, units: Units, is_clustered: bool) -> None:
        self.members, self._count = members, len(units.first)
        self.totals = self._by_unit(members.weight)
        self.alone = self._by_unit(members.weight**2 / members.people)
        self.together = np.zeros(self._count)
        if is_clustered:
            self.together = (self.totals**2 - self.alone).clip(0)

    @property
    def partners(self) -> float:
        """The mean number of others in a person's cluster."""
        return float(self.together.sum() / self.alone.sum())

    def _by_unit(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.members.unit, values, self._count), np.float64)

    def correlation(self, columns: Floats) -> float:
        """The intraclass correlation of values (people, columns), on average over the columns that vary."""
        weight, people = self.members.weight, self.members.people
        if not self.together.any():
            return 0.0
        found = []
        for column in columns.T[np.ptp(columns, axis=0) > 0]:
            squares = (column - (mean := np.average(column, weights=weight))) ** 2
            products = self._by_unit(weight * (column - mean)) ** 2 - self._by_unit(
                weight**2 / people * squares
            )
            # Each person's square counts once for each partner, so that equal rows give exactly one.
            partners = self.totals[self.members.unit] - weight / people
            found.append(products.sum() / max((weight * partners) @ squares, 1e-300))
        return float(np.clip(np.mean(found), 0, 1)) if found else 0.0

    def effect_on_lowest(self, scores: Floats, count: int) -> float:
        """The clusters' design effect on having one of so many lowest distinct scores, or 1 if that is more.

        It sees one person's visits within a centre, which an intraclass correlation spreads over the whole centre.
        """
        weight, shares = self.members.weight, self.totals / self.totals.sum()
        if (
            not self.together.any()
            or shares.max() == 1
            or len(distinct := np.unique(scores)) <= count
        ):
            return 1.0
        is_low = scores < distinct[count]
        deviations = weight * (is_low - np.average(is_low, weights=weight))
        by_cluster = (self._by_unit(deviations) ** 2).sum() / (1 - shares @ shares)
        effect = by_cluster / (deviations**2 / self.members.people).sum()
        # It is at most the number of them that share a cluster.
        low = weight * is_low
        most = (self._by_unit(low) ** 2).sum() / (low**2 / self.members.people).sum()
        return max(float(min(effect, most)), 1.0)

    def variances(self, correlation: float) -> Floats:
        """The variance of each unit's total, for values of variance one."""
        return self.alone + correlation * self.together

    def effective_size(self, correlation: float) -> float:
        """Kish's: the people over the design effect of their weights and this correlation."""
        return float(self.totals.sum() ** 2 / self.variances(correlation).sum())


def normal_scores(values: Floats, people: Floats | None = None) -> Floats:
    """The values' normal scores, as one column. Each value stands for so many `people`.

    Values that only rounding tells apart, as a fit's zero residuals, get equal scores.
    """
    order = np.argsort(values)
    ordered = values[order]
    low, high = np.interp(
        np.array([0.05, 0.95]) * (len(values) - 1), np.arange(len(values)), ordered
    )
    is_new = np.append(True, ordered[1:] - ordered[:-1] > 1e-9 * (high - low))
    if people is None and is_new.all():
        scores = np.empty(len(values))
        scores[order] = _scores_without_ties(len(values))
        return scores[:, None]
    place = np.empty(len(values), np.int64)
    place[order] = np.cumsum(is_new) - 1
    return _scores_of(np.bincount(place, people))[place, None]


def _scores_of(counts: Any) -> Floats:
    return np.asarray(special.ndtri((np.cumsum(counts) - counts / 2) / counts.sum()))


@lru_cache(maxsize=1)
def _scores_without_ties(count: int) -> Floats:
    """The markers of a panel share these."""
    return _scores_of(np.ones(count))


def correlation_beyond(quantile: Any, correlation: float) -> Any:
    """The correlation of lying beyond a quantile, for normal values of this correlation."""
    slope = np.sqrt((1 - correlation) / (1 + correlation))
    return 1 - 2 * special.owens_t(special.ndtri(quantile), slope) / (quantile * (1 - quantile))


class Variance(NamedTuple):
    """What can be said of a weighted mean's variance, if it is estimated from residuals about the strata's means.

    With n equal units in H strata these are 1 - H / n, n - H and H / n.
    """

    found: float = 1.0  # the share of the true variance that it finds
    freedom: float = np.inf
    one_over_stratum: float = 0.0  # the mean of one over a unit's stratum's size


def bell_mccaffrey(pairs: Pairs, correlation: float, stratum: Ints, copies: Floats) -> Variance:
    """The moments of Bell and McCaffrey (2002), whose degrees of freedom depend on the design alone."""
    freedom = _moments(pairs, 0.0, stratum, copies).freedom
    return _moments(pairs, correlation, stratum, copies)._replace(freedom=freedom)


def _moments(pairs: Pairs, correlation: float, stratum: Ints, copies: Floats) -> Variance:
    """Units alone in their strata are taken to vary as the others do, unless they hold most of the variance."""
    variance = pairs.variances(correlation) / copies  # of each of a unit's copies
    size = np.bincount(stratum, copies)[stratum]
    if 2 * (copies * variance) @ (size == 1) > copies @ variance:
        variance = variance * (size > 1)

    def total(values: Floats) -> float:
        return float(copies @ values)

    def centred(values: Floats) -> Floats:
        return values - np.bincount(stratum, copies * values)[stratum] / size

    if not total(variance):
        return Variance()
    # The residuals' covariance is that of centring in strata, less a part of rank two from the fitted mean.
    leverage = centred(pairs.totals / copies / pairs.totals.sum())
    partner = centred(variance) - total(variance) / 2 * leverage
    trace = total(variance * (1 - 1 / size)) - 2 * total(leverage * partner)
    in_stratum = variance - centred(variance)
    squares = total(variance**2 * (1 - 2 / size)) + total(in_stratum**2 / size)
    squares += 2 * total(leverage * partner) ** 2 - 4 * total(leverage * variance * partner)
    squares += 2 * total(leverage**2) * total(partner**2)
    if trace <= 1e-9 * total(variance):
        return Variance(freedom=1.0)
    one_over_stratum = total(variance / size) / total(variance)
    return Variance(trace / total(variance), max(trace**2 / squares, 1.0), one_over_stratum)


class GroupSize(NamedTuple):
    for_slopes: float  # Kish's number, less for rows that share both residuals and covariates
    effective: float
    variance_found: float = 1.0
    freedom: float = np.inf
    one_over_stratum: float = 0.0
    correlation: float = 0.0  # of the marker, within clusters
    partners: float = 0.0  # clusters have a design effect of 1 + partners × correlation
    tail_weights: tuple[float, float] = (1.0, 1.0)  # at the marker's low and high ends, over all
    extreme_effects: tuple[float, float] = (1.0, 1.0)  # of the clusters, at those two ends
    without_repeats: float = np.inf  # Kish's number, with exact repeats counted once
    few_clusters: ClusterMeans | None = None  # of the marker, unless the clusters are many

    @property
    def people(self) -> float:
        return min(self.for_slopes, self.without_repeats)

    def largest_spread(self, confidence: float) -> float:
        """The marker's largest plausible standard deviation over all clusters, as a multiple of the one seen."""
        return 1.0 if self.few_clusters is None else self.few_clusters.largest_spread(confidence)

    def freedom_in_tail(self, share: Any, quantile: Any) -> Any:
        """The degrees of freedom of an error that rests on this `share` of the group, near a quantile.

        Clusters and unequal weights leave it to fewer people than there seem to be. Otherwise they are infinite.
        """
        if not self.partners and self.tail_weights == (1.0, 1.0):
            return np.inf
        return np.maximum(share * self.at_share(quantile), _LEAST_FREEDOM_IN_TAIL)

    def weight_effect(self, share: Any) -> Any:
        """The further design effect for a share below a threshold, if the rarer side has the heavier weights."""
        low, high = self.tail_weights
        return np.maximum(1 + (low - 1) * (1 - share) + (high - 1) * share, 1)

    def at_share(self, share: Any) -> Any:
        """The effective size for the binomial share of the group that lies below a threshold.

        Rare events cluster less than the marker does: as in a normal law, or as its extremes do if that is more.
        The share is moved inward by one person, so that it is never 0.
        """
        size: Any = self.effective
        unclustered = size * (1 + self.partners * self.correlation)
        for _ in range(2 if self.correlation else 0):
            tail = np.minimum(np.minimum(share, 1 - share) + 1 / size, 0.5)
            size = unclustered / (1 + self.partners * correlation_beyond(tail, self.correlation))
        seen = unclustered / np.where(share < 0.5, *self.extreme_effects)
        size = np.minimum(size, np.maximum(seen, self.effective))
        return size / self.weight_effect(share)


def _tail_weights(members: Members, scores: Floats) -> tuple[float, float]:
    """The weighted mean weight of a person in each tail, over that in the whole group."""
    if members.weigh_alike or not np.ptp(scores):
        return 1.0, 1.0
    weight, each = members.weight, members.weight / members.people
    overall = np.average(each, weights=weight)
    found = []
    for values in scores, -scores:
        is_in_tail = values <= np.quantile(values, _TAIL, weights=weight, method="inverted_cdf")
        found.append(float(np.average(each, weights=weight * is_in_tail) / overall))
    return found[0], found[1]


def _repeats(pairs: Pairs, scores: Floats) -> float:
    """Rows that only repeat each other are seen at the extremes, where nothing else is equal."""
    return min(pairs.effect_on_lowest(each, 1) for each in (scores, -scores))


def size_in_few_clusters(pairs: Pairs, strata: Ints, marker: Floats, share: float) -> float:
    """The effective size that normal random effects on a marker give to a share of the group beyond a threshold.

    It is infinite for clusters that are alike, whose own shares show the design effect well enough.
    """
    scores = normal_scores(marker, pairs.members.people)[:, 0]
    repeats = _repeats(pairs, scores)
    means = cluster_means(pairs.members, strata, scores, repeats)
    correlation = 0.0 if means is None else means.correlation()
    if correlation <= UNLIKE:
        return np.inf
    partners = max((pairs.partners + 1) / repeats - 1, 0)
    effective = pairs.effective_size(0.0) / repeats / (1 + partners * correlation)
    group = GroupSize(effective, effective, correlation=correlation, partners=partners)
    return float(group.at_share(share))


def size_of(
    pairs: Pairs, units: Units, strata: Ints | None, x: Floats, residuals: Floats
) -> GroupSize:
    """A slope's design effect takes its column's correlation times the residuals' (Scott and Holt 1982).

    `strata` has each cluster's, if the group has few clusters.
    """
    scores = normal_scores(residuals, pairs.members.people)[:, 0]
    correlation = pairs.correlation(scores[:, None])
    ends = scores, -scores
    repeats = _repeats(pairs, scores)
    for_slopes = pairs.effective_size(correlation * pairs.correlation(x))
    spread = bell_mccaffrey(pairs, correlation, units.first.astype(np.int64), units.people)
    tails = _tail_weights(pairs.members, scores)
    low, high = (max(repeats, pairs.effect_on_lowest(each, _FEW_EXTREMES)) for each in ends)
    means = None if strata is None else cluster_means(pairs.members, strata, scores, repeats)
    return GroupSize(
        for_slopes,
        pairs.effective_size(correlation),
        *spread,
        correlation=correlation,
        partners=pairs.partners,
        tail_weights=tails,
        extreme_effects=(low, high),
        without_repeats=pairs.effective_size(0.0) / repeats,
        few_clusters=means,
    )


def correction_for(groups: Sequence[GroupSize], scheme: str) -> Correction:
    """Exponential weights on n units vary n / (n + 1) as much as multinomial ones."""
    ratios = [
        (1 + each.one_over_stratum * (scheme == "exponential")) / each.variance_found
        for each in groups
    ]
    return Correction(float(np.sqrt(np.mean(ratios))), min(each.freedom for each in groups))
