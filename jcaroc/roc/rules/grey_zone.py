"""The people between a threshold that rules disease out and one that rules it in."""

from collections.abc import Sequence

import numpy as np

from jcaroc.arrays import Bools, Floats
from jcaroc.design.weighting import Resamples
from jcaroc.engine.bootstrap import Batch, Plan, resample
from jcaroc.roc.inference.intervals import Estimate, binomial_limits, normal_quantile, share_limits
from jcaroc.roc.inference.overfit import overreach
from jcaroc.roc.rules.calls import called_correctly
from jcaroc.roc.study import Study, material_ties


def _sides(studies: Sequence[Study], cuts: Floats) -> list[tuple[Bools, Bools]]:
    """For each group, who is not ruled out, and who is not ruled in. A cut is a plane and its tolerance."""
    (found, spared), (cleared, caught) = (
        called_correctly(study, cut[None, :-1], cut[-1:])
        for study, cut in zip(studies, cuts, strict=True)
    )
    return [(found[0], ~caught[0]), (~spared[0], cleared[0])]


def grey_shares(
    studies: Sequence[Study],
    quantiles: Floats,
    is_grey: Bools,
    plan: Plan,
    confidence: float,
    allow: bool,
) -> Estimate:
    """The shares of cases and of controls. The studies are at fixed sensitivity and at fixed specificity.

    `is_grey` marks the people in the rule's own zone. With `allow`, the limits allow for overfit.
    """
    groups = [study.fitted_members for study in studies]
    grid, place = np.unique(quantiles, return_inverse=True)

    def shares(cuts: Floats, *weights: Floats) -> Floats:
        pairs = zip(_sides(studies, cuts), weights, strict=True)
        return np.array([np.average(low & high, weights=own) for (low, high), own in pairs])

    def both_cuts(batches: Sequence[Batch]) -> Floats:
        cuts = (
            np.dstack([b.planes, b.tolerance])[:, k] for b, k in zip(batches, place, strict=True)
        )
        return np.stack(list(cuts), axis=1)

    samples = [study.sample for study in studies]
    resampled = resample(samples, grid, both_cuts, plan, ("grey zone", place), holds_planes=True)

    def each_share(resamples: Resamples) -> Floats:
        cuts = resampled.values[resamples.numbers]
        return np.array(list(map(shares, cuts, *map(resamples.weights, groups))))

    correction = studies[0].correction(plan.resampling)
    se = correction.se(resampled.replay(each_share))
    confidence = correction.nominal(confidence)
    pairs = list(zip(studies, quantiles[:, None], strict=True))
    sizes = np.array([study.fitted_size_at(quantile[0]) for study, quantile in pairs])

    def shares_at(moved: Floats) -> Floats:
        fits = (
            study.points(each).fits for study, each in zip(studies, moved[:, None], strict=True)
        )
        cuts = np.array([np.append(each.plane[0], each.tolerance) for each in fits])
        return shares(cuts, *(each.weight for each in groups))

    estimate = np.array(
        [
            np.average(is_grey[study.is_fitted], weights=study.fitted_members.weight)
            for study in studies
        ]
    )
    limits = share_limits(estimate, se, sizes, confidence, "wald")
    limits = limits.taking_in(share_limits(shares_at(quantiles), se, sizes, confidence, "wald"))
    if allow:
        # Overfit draws both thresholds inward, so the limits take in those of thresholds further out.
        further = shares_at(np.concatenate([overreach(study, q) for study, q in pairs]))
        limits = limits.taking_in(share_limits(further, se, sizes, confidence, "wald"))
    is_tied = any(material_ties(study, study.points(q)).any() for study, q in pairs)
    if is_tied or any(study.is_rounded for study in studies):
        # A threshold then jumps by whole values, so take in the zones at its quantile's own limits.
        margins = normal_quantile(confidence) * np.sqrt(quantiles * (1 - quantiles) / sizes)
        if is_tied:  # Each category's jumps rest on a part of the people, and partly cancel.
            margins *= studies[0].n_terms ** 0.25
        for moved in (quantiles - margins, quantiles + margins):
            share = shares_at(moved.clip(1e-6, 1 - 1e-6))
            limits = limits.taking_in(binomial_limits(share, sizes, confidence))
    return Estimate(estimate, se, *limits)
