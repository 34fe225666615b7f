"""What a call means: likelihood ratios, and predictive values at a prevalence."""

import numpy as np
from scipy.special import expit, logit

from jcaroc.arrays import Bools, Floats
from jcaroc.design.study_design import StudyDesign
from jcaroc.roc.inference.proportions import (
    ConfidenceInterval,
    correlation,
    ratio,
    survey_proportion,
)
from jcaroc.roc.rules.calls import accuracy


def prevalence_of(
    given: float | None, design: StudyDesign, confidence: float
) -> ConfidenceInterval:
    """The one given, which is taken as known; or else the sample's, with its limits."""
    if given is not None:
        return ConfidenceInterval(given, given, given)
    return survey_proportion(design.is_case, design.everybody, design).wilson(confidence)


def predictive(
    sensitivity: ConfidenceInterval,
    specificity: ConfidenceInterval,
    related: float,
    prevalence: ConfidenceInterval,
) -> dict[str, ConfidenceInterval]:
    """`related` is the correlation of the first two. Where nobody gets a call, its measures are NaN."""
    positive = ratio(sensitivity, specificity.complement, -related)
    negative = ratio(sensitivity.complement, specificity, -related)
    return {
        "ppv": _chance_of_disease(positive, prevalence),
        "npv": _chance_of_disease(negative, prevalence).complement,
        "lr_positive": positive,
        "lr_negative": negative,
    }


def _chance_of_disease(
    likelihood_ratio: ConfidenceInterval, prevalence: ConfidenceInterval
) -> ConfidenceInterval:
    """Bayes's rule on the log odds, where the two errors add in squares."""
    with np.errstate(divide="ignore", invalid="ignore"):
        evidence, prior = np.log(likelihood_ratio), logit(prevalence)
        reach, doubt = np.abs(evidence - evidence[0]), np.abs(prior - prior[0])
        # What the prevalence adds to the ratio's own reach is nothing once that is infinite.
        added = np.nan_to_num(np.hypot(reach, doubt) - reach)
    return ConfidenceInterval(*map(float, expit(prior[0] + evidence + [0, -1, 1] * added)))


def predictive_of_calls(
    positive: Bools,
    margins: Floats,
    design: StudyDesign,
    prevalence: ConfidenceInterval,
    confidence: float,
) -> dict[str, ConfidenceInterval]:
    """For a fixed rule, from the Wilson limits of its sensitivity and specificity."""
    cases, controls = accuracy(positive, margins, design)
    limits = cases.wilson(confidence), controls.wilson(confidence)
    return predictive(*limits, correlation(cases, controls), prevalence)
