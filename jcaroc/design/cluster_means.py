"""How unlike a group's clusters may be, if there are too few of them to show it.

A few clusters often happen to be more alike than those that they stand for. No resample of them can show that,
but a model of normal random effects can.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from jcaroc.arrays import NO_SPREAD, Floats, Ints
from jcaroc.design.sampling import Members

MANY_CLUSTERS = 30  # degrees of freedom, from which resampling the clusters is enough
UNLIKE = 0.1  # an intraclass correlation
# A variance is known less well if the effects have longer tails than a normal law. This is for a kurtosis of 3.5.
_SHARE_OF_FREEDOM = 0.8
_MOST_STEPS, _NEAR_ENOUGH = 50, 1e-10


class ClusterMeans(NamedTuple):
    """A one-way analysis of variance of a marker's scores, which are scaled to a variance of one."""

    mean: Floats  # of each cluster
    noise: Floats  # the variance of each mean, about its cluster's true one
    stratum: Ints
    within_clusters: float  # a variance
    between_strata: float  # a variance

    @property
    def freedom(self) -> int:
        return len(self.mean) - len(np.unique(self.stratum))

    def correlation(self) -> float:
        """The intraclass correlation within strata, by Paule and Mandel's estimate."""
        between = self._variance_between(self.freedom)
        return between / max(between + self.within_clusters, NO_SPREAD)

    def largest_spread(self, confidence: float) -> float:
        """The upper limit of the marker's standard deviation over all clusters, as a multiple of the one seen."""
        freedom = _SHARE_OF_FREEDOM * self.freedom
        least_squares = special.chdtri(freedom, (1 + confidence) / 2) / _SHARE_OF_FREEDOM
        between = self._variance_between(least_squares)
        return float(np.sqrt(max(self.within_clusters + between + self.between_strata, 1)))

    def _variance_between(self, squares: float) -> float:
        """The variance between clusters at which Cochran's Q equals `squares`.

        One over Q rises with the variance in nearly a straight line, so Newton's method needs few steps.
        """
        between = NO_SPREAD
        for _ in range(_MOST_STEPS):
            precision = 1 / (between + self.noise)
            deviations = self.mean - _means_by(self.stratum, self.mean, precision)[self.stratum]
            q = precision @ deviations**2
            if q <= squares * (1 + _NEAR_ENOUGH):
                break
            between += float((q / squares - 1) * q / (precision**2 @ deviations**2))
        return float(between)


def _means_by(group: Ints, values: Floats, weight: Floats) -> Floats:
    return np.asarray(np.bincount(group, weight * values) / np.bincount(group, weight))


def has_few_clusters(members: Members, strata: Ints) -> bool:
    """Whether the group's clusters leave some degrees of freedom, but not many. `strata` has each unit's."""
    present = np.flatnonzero(np.bincount(members.unit))
    freedom = len(present) - np.count_nonzero(np.bincount(strata[present]))
    return bool(0 < freedom < MANY_CLUSTERS)


def cluster_means(
    members: Members, strata: Ints, scores: Floats, repeats: float
) -> ClusterMeans | None:
    """None if the scores do not vary. So many rows count as one person, if they only repeat each other."""
    if not np.ptp(scores):
        return None
    present, cluster = np.unique(members.unit, return_inverse=True)
    stratum = np.unique(strata[present], return_inverse=True)[1]
    weight = members.weight / members.weight.sum()
    scores = scores - weight @ scores
    scores = scores / np.sqrt(weight @ scores**2)

    mean = _means_by(cluster, scores, weight)
    total = np.bincount(cluster, weight)
    one_over_size = np.bincount(cluster, weight**2 / members.people) / total**2
    one_over_size = np.minimum(repeats * one_over_size, 1)
    share_shown = max(total @ (1 - one_over_size), NO_SPREAD)
    within = float(weight @ (scores - mean[cluster]) ** 2 / share_shown)
    between_strata = float(total @ _means_by(stratum, mean, total.astype(np.float64))[stratum] ** 2)
    return ClusterMeans(mean, within * one_over_size, stratum, within, between_strata)
