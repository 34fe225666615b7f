"""What a call means: likelihood ratios, and predictive values at a prevalence."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from jcaroc.arrays import NO_SPREAD, Bools, Floats, effective_size
from jcaroc.design.study_design import FEW_ERRORS, StudyDesign
from jcaroc.design.weighting import Resamples
from jcaroc.roc.inference.pointwise import Pointwise
from jcaroc.roc.inference.proportions import (
    ConfidenceInterval,
    Proportion,
    correlation,
    ratio,
    survey_proportion,
)
from jcaroc.roc.rules.calls import accuracy


class Prior(NamedTuple):
    """The prevalence. Only in a simple sample is its error independent of the sensitivity's and the specificity's."""

    limits: ConfidenceInterval
    dependent: Proportion | None = None  # the sample's own, if its error is not independent

    def correlation_with(self, share: Proportion) -> float:
        return 0.0 if self.dependent is None else correlation(self.dependent, share)


def prevalence_of(given: float | None, design: StudyDesign, confidence: float) -> Prior:
    """The one given, which is taken as known; or else the sample's, with its limits."""
    if given is not None:
        return Prior(ConfidenceInterval(given, given, given))
    design = design.before_dropping
    share = survey_proportion(design.is_case, design.everybody, design)
    groups = design.members(design.is_case), design.members(~design.is_case)
    sizes = [effective_size(each.weight, each.people) for each in groups]
    share = _by_rarer_status(share, np.ones(len(design.is_case), bool), sizes, design)
    return Prior(share.wilson(confidence), None if design.allows("simple sample") else share)


def _by_rarer_status(
    share: Proportion, rows: Bools, sizes: Sequence[float], design: StudyDesign
) -> Proportion:
    """Give a share of cases or of controls among `rows` the size that the weights of the rarer of those imply.

    In a case-cohort study the cases are few by weight and yet many, and a heavy false positive may go unseen.
    `sizes` are the two groups' effective ones.
    """
    if design.everybody.weigh_alike:
        return share
    weight = design.weight
    cases_are_rarer = np.average(design.is_case[rows], weights=weight[rows]) < 0.5
    per_weight = (
        sizes[0 if cases_are_rarer else 1] / weight[design.is_case == cases_are_rarer].sum()
    )
    size, rarer = per_weight * weight[rows].sum(), min(share.estimate, 1 - share.estimate)
    if min(rarer, share.se) > NO_SPREAD:
        by_error = rarer * (1 - rarer) / (share.se * share.correction.inflation) ** 2
        size = min(size, by_error) if size * rarer < FEW_ERRORS else by_error
    return share._replace(size=float(size))


def correlations_at_levels(prior: Prior, fits: Pointwise) -> Floats:
    """The correlation of the prevalence with the estimate at each level.

    The covariance is the bootstrap's. The prevalence's error is not, since a resample may keep the number of cases.
    """
    error, design = fits.error, fits.study.design
    if prior.dependent is None or error.resamples is None:
        return np.zeros(len(error.se))

    def prevalences(resamples: Resamples) -> Floats:
        weights = resamples.weights(design.everybody)
        return weights @ design.is_case / weights.sum(axis=1)

    both = np.column_stack([error.resamples.replay(prevalences), error.resamples.values[..., 0]])
    covariance = np.cov(error.correction.inflated(both).T)[0, 1:]
    scale = error.se * prior.dependent.se * prior.dependent.correction.inflation
    return (covariance / np.maximum(scale, NO_SPREAD)).clip(-1, 1)


def predictive(
    sensitivity: ConfidenceInterval,
    specificity: ConfidenceInterval,
    prevalence: ConfidenceInterval,
    *,
    with_each_other: Any = 0.0,
    with_prevalence: float = 0.0,
) -> dict[str, ConfidenceInterval]:
    """The keywords are correlations: of the first two, and of the only one that is estimated with the prevalence.

    Where nobody gets a call, its measures are NaN.
    """
    positive = ratio(sensitivity, specificity.complement, -with_each_other)
    negative = ratio(sensitivity.complement, specificity, -with_each_other)
    return {
        "ppv": _chance_of_disease(positive, prevalence, with_prevalence),
        "npv": _chance_of_disease(negative, prevalence, -with_prevalence).complement,
        "lr_positive": positive,
        "lr_negative": negative,
    }


def _chance_of_disease(
    likelihood_ratio: ConfidenceInterval, prevalence: ConfidenceInterval, related: float
) -> ConfidenceInterval:
    """Bayes's rule on the log odds, where the two errors have the correlation `related`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        evidence, prior = np.log(likelihood_ratio).T, logit(prevalence)  # with the three ends last
        reach, doubt = np.abs(evidence - evidence[..., :1]), np.abs(prior - prior[0])
        together = np.hypot(reach + related * doubt, np.sqrt(1 - related**2) * doubt)
        # What the prevalence adds to the ratio's own reach is nothing once that is infinite.
        added = np.nan_to_num(together - reach)
    return ConfidenceInterval(*expit(prior[0] + evidence + [0, -1, 1] * added).T)


def shares_of_calls(
    positive: Bools, margins: Floats, design: StudyDesign, prior: Prior | None
) -> dict[str, Proportion]:
    """A fixed rule's `sensitivity` and `specificity`.

    If the prevalence's error depends on theirs, also `ppv` and `npv`, as shares of those with that call.
    """
    cases, controls = accuracy(positive, margins, design)
    found = {"sensitivity": cases, "specificity": controls}
    for name, called in {"ppv": positive, "npv": ~positive}.items():
        if prior is not None and prior.dependent is not None and called.any():
            is_right = (design.is_case == positive)[called]
            share = survey_proportion(is_right, design.members(called), design, margins[called])
            found[name] = _by_rarer_status(share, called, (cases.size, controls.size), design)
    return found


def for_few_errors(
    as_share: ConfidenceInterval, by_bayes: ConfidenceInterval, size: Any, design: StudyDesign
) -> ConfidenceInterval:
    """A few errors may not show their clustering, so a predictive value's limits then take in those of Bayes's rule."""
    share = as_share.estimate
    are_few = np.minimum(share, 1 - share) * size < 2 * FEW_ERRORS
    applies = np.isnan(share) | (are_few & (not design.allows("independent rows")))
    lower = np.where(applies, np.fmin(as_share.lower, by_bayes.lower), as_share.lower)
    upper = np.where(applies, np.fmax(as_share.upper, by_bayes.upper), as_share.upper)
    return ConfidenceInterval(share, lower[()], upper[()])


def predictive_of_calls(
    positive: Bools, margins: Floats, design: StudyDesign, prior: Prior, confidence: float
) -> dict[str, ConfidenceInterval]:
    """A fixed rule's four measures, from the Wilson limits of its `shares_of_calls`."""
    shares = shares_of_calls(positive, margins, design, prior)
    cases, controls = shares.pop("sensitivity"), shares.pop("specificity")
    limits = cases.wilson(confidence), controls.wilson(confidence)
    found = predictive(*limits, prior.limits, with_each_other=correlation(cases, controls))
    for name, share in shares.items():
        found[name] = for_few_errors(share.wilson(confidence), found[name], share.size, design)
    return found
