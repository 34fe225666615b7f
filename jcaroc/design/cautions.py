"""When a design's units are too few for limits to be trusted, or are matched sets, and what users are told."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.design.cluster_means import UNLIKE
from jcaroc.design.description import ClusterCounts
from jcaroc.design.sampling import MOST_IN_SMALL_STRATA, Frame
from jcaroc.errors import count_of
from jcaroc.warn import Caution

_FEWEST_CLUSTERS, _FEWEST_IN_A_GROUP = 6, 3
_LEAST_FREEDOM = 3
_LEAST_MIXED, _CHANCE_OF_MIXING = 0.8, 0.001  # a share of the sets, and a p-value


def about_lone_clusters(frame: Frame, present: Ints) -> Iterator[Caution]:
    """`present` has the clusters of the people analysed."""
    is_lone = np.bincount(frame.stratum)[frame.stratum[present]] == 1
    if not is_lone.any() or (is_lone.mean() <= MOST_IN_SMALL_STRATA and not frame.share_pooled):
        return
    treatment = "They were taken to vary as the others do."
    if frame.share_pooled and is_lone.sum() > 1:
        treatment = "They were resampled together as one stratum, so errors may be too large."
    yield Caution(
        "small_strata",
        f"{is_lone.mean():.0%} of the clusters are alone in their strata, and cannot show their variance. "
        f"{treatment} Merge those strata with their neighbours.",
    )


def about_matching(
    sets: Ints, people: Floats, is_case: Bools, column: str | None, are_clusters: bool
) -> Iterator[Caution]:
    """Matched sets have both cases and controls far more often than groups of their sizes would by chance."""
    sets = np.unique(sets, return_inverse=True)[1]
    sizes, cases = np.bincount(sets, people), np.bincount(sets, people * is_case)
    share = cases.sum() / sizes.sum()
    by_chance = np.mean(1 - share**sizes - (1 - share) ** sizes).clip(0, 1)
    n_mixed = int(((cases > 0) & (cases < sizes)).sum())
    if n_mixed < _LEAST_MIXED * len(sizes):
        return
    if special.bdtrc(n_mixed - 1, len(sizes), by_chance) < _CHANCE_OF_MIXING:
        as_clusters = " Give the sets as cluster= (--cluster), and not as strata."
        yield Caution(
            "matched_controls",
            f"The values of {column!r} look like matched sets. The specificity is a mean over these controls, who "
            "resemble the cases, so it may differ from the population's. Weight them back to the population with "
            'weights= (--weights), or put the matching variables in the formula and use fixed="specificity".'
            + ("" if are_clusters else as_clusters),
        )


def about_few_clusters(counts: ClusterCounts) -> Iterator[Caution]:
    """With more clusters than this, limits allow for how unlike they may be."""
    fewer, group = min((counts.with_cases, "cases"), (counts.with_controls, "controls"))
    if counts.total < _FEWEST_CLUSTERS:
        cause = (
            f"There {'is' if counts.total == 1 else 'are'} only {count_of(counts.total, 'cluster')}"
        )
    elif 0 < fewer < _FEWEST_IN_A_GROUP:
        cause = f"The {group} come from only {count_of(fewer, 'cluster')}"
    else:
        return
    yield Caution(
        "few_clusters",
        f"{cause}, too few to show how clusters differ. Limits are wide, and may still miss. "
        "For a claim about these clusters alone, give them as strata= (--strata) instead.",
    )


def is_share_in_doubt(correlation: float, freedom: float) -> bool:
    """Whether the clusters differ in a rule's calls, or leave next to no degrees of freedom."""
    return correlation > UNLIKE or freedom < _LEAST_FREEDOM
