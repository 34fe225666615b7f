"""When a design's units are too few for limits to be trusted, or are matched sets, and what users are told."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.design.sampling import Frame, Members
from jcaroc.design.sizes import GroupSize
from jcaroc.warn import Caution

_FEWEST_CLUSTERS = 8
_LEAST_FREEDOM = 3
_UNLIKE, _MANY_CLUSTERS = 0.1, 12  # an intraclass correlation of calls, and degrees of freedom
_MOST_IN_SMALL_STRATA = 0.2  # as a share of the units
_LEAST_MIXED, _CHANCE_OF_MIXING = 0.8, 0.001  # a share of the sets, and a p-value


def about_small_strata(frame: Frame, present: Ints, is_clustered: bool) -> Iterator[Caution]:
    """`present` has the units of the people analysed."""
    if frame.share_pooled:
        yield Caution(
            "small_strata",
            f"{frame.share_pooled:.0%} of the {'clusters' if is_clustered else 'people'} have no other of their kind "
            "in their stratum, and were resampled together as one stratum. Errors may then be too large. If the "
            "strata are matched sets, give them as cluster= (--cluster). Otherwise merge them with their neighbours.",
        )
        return
    units = frame.units
    is_small = np.bincount(units.first, units.people)[units.first] < (2 if is_clustered else 5)
    share = float(np.average(is_small[present], weights=units.people[present]))
    if share <= _MOST_IN_SMALL_STRATA:
        return
    text = (
        f"{share:.0%} of the people are resampled among fewer than five, so standard errors may be too small. "
        "If the strata are matched sets, give them as cluster= (--cluster) and not as strata. Otherwise merge them."
    )
    if is_clustered:
        text = (
            f"{share:.0%} of the clusters have no other of their kind in their stratum, so their variance is "
            "only guessed from the rest. Merge those strata with their neighbours."
        )
    yield Caution("small_strata", text)


def about_matching(
    sets: Ints, people: Floats, is_case: Bools, column: str | None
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
        yield Caution(
            "matched_controls",
            f"The values of {column!r} look like matched sets. The specificity is a mean over these controls, who "
            "resemble the cases, so it may differ from the population's. Weight them back to the population with "
            'weights= (--weights), or put the matching variables in the formula and use fixed="specificity".',
        )


def about_few_clusters(groups: Sequence[Members], sizes: Sequence[GroupSize]) -> Iterator[Caution]:
    count = min(len(np.unique(each.unit)) for each in groups)
    freedom = min(count - 1, *(each.freedom for each in sizes))
    # With a high correlation each cluster is worth about two people, and their effects need not look normal.
    are_unlike = (
        count < 2 * _FEWEST_CLUSTERS and min(each.effective for each in sizes) < 2.5 * count
    )
    if count < _FEWEST_CLUSTERS or freedom < _LEAST_FREEDOM or are_unlike:
        yield Caution(
            "few_clusters",
            f"The clusters leave only {freedom:.1f} degrees of freedom, being few, unequal or unlike. Limits are wide, "
            "and may still miss. For a claim about these clusters alone, give them as strata= (--strata) instead.",
        )


def about_clusters_of_a_share(correlation: float, freedom: float) -> Iterator[Caution]:
    """A share's limits cover too little if its clusters' own shares are few, far apart and skewed."""
    if freedom < (_MANY_CLUSTERS if correlation > _UNLIKE else _LEAST_FREEDOM):
        yield Caution(
            "few_clusters",
            "The clusters are few, and the rule may do very differently in each. In such studies 95% limits covered "
            "about 90% of the time. If they are centres, report each too, with by= (--by).",
        )
