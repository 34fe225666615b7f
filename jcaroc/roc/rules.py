"""Thresholds locked at one level, the calls that they make, and how often those are right."""

from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Bools, Floats
from jcaroc.quantile.sides import is_above, is_below
from jcaroc.roc.crossfit import calibrating_shift, leave_out
from jcaroc.roc.intervals import Estimate, survey_share
from jcaroc.roc.orientation import Orientation
from jcaroc.roc.sampling import Sampling
from jcaroc.roc.study import Study

_ROUNDING = 64 * float(np.finfo(np.float64).eps)


class Locked(NamedTuple):
    coefficients: Floats
    rounding: float  # what the fit's own rounding adds to the doubt about who is on the threshold


def lock(study: Study, quantile: Floats) -> Locked:
    points = study.points(quantile)
    problem = study.sample.problem
    rounding = points.fits.tolerance[0] * problem.coordinates.unit * np.sqrt(problem.p)
    return Locked(study.coefficients(points)[0], float(rounding))


def calibrate(study: Study, quantile: Floats, assurance: float | None) -> tuple[Locked, float]:
    """The rule with every threshold moved alike, and that move in the marker's units."""
    plain = lock(study, quantile)
    left_out = leave_out(study, quantile)
    shift = study.sign * calibrating_shift(study, left_out, float(quantile[0]), assurance)
    coordinates = study.sample.problem.coordinates
    ones = coordinates.coefficients(study.constant / coordinates.unit)
    # With an intercept the other entries are rounding.
    is_intercept = (study.sample.problem.x[:, 0] == 1).all()
    ones = np.eye(len(ones))[0] if is_intercept else ones
    return Locked(plain.coefficients + shift * ones, plain.rounding + left_out.rounding[0]), shift


def call(rule: Locked, x: Floats, marker: Floats, way: Orientation) -> tuple[Floats, Bools]:
    """Each person's threshold, and whether they test positive."""
    threshold = x @ rule.coefficients
    margin = rule.rounding + _ROUNDING * (np.abs(marker) + np.abs(x) @ np.abs(rule.coefficients))
    beyond = marker - threshold if way.direction == "higher" else threshold - marker
    positive = ~is_below(beyond, margin) if way.positive_on_threshold else is_above(beyond, margin)
    return threshold, positive


def accuracy(positive: Bools, sampling: Sampling, confidence: float) -> Estimate:
    """The sensitivity and the specificity of some calls."""
    correct = positive == sampling.is_case
    shares = [
        survey_share(correct[group], sampling.members(group), sampling.units, confidence)
        for group in (sampling.is_case, ~sampling.is_case)
    ]
    return Estimate(*np.array(shares).T)
