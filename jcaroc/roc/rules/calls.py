"""Thresholds locked at one level, the calls that they make, and how often those are right."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Bools, Floats
from jcaroc.design.study_design import StudyDesign
from jcaroc.engine.fits import Group, is_above, is_below
from jcaroc.roc.inference.proportions import Proportion, survey_proportion
from jcaroc.roc.orientation import Orientation
from jcaroc.roc.rules.calibration import calibrating_shift
from jcaroc.roc.study import Study

_ROUNDING = 64 * float(np.finfo(np.float64).eps)


class Thresholds(NamedTuple):
    coefficients: Floats
    rounding: float  # what the fit's own rounding adds to the doubt about who is on the threshold


def lock(study: Study, quantile: Floats) -> Thresholds:
    points = study.points(quantile)
    rounding = points.fits.tolerance[0] * study.coordinates.unit * np.sqrt(study.n_terms)
    return Thresholds(study.coefficients(points)[0], float(rounding))


def calibrate(study: Study, quantile: Floats, assurance: float | None) -> tuple[Thresholds, float]:
    """The rule with every threshold moved alike, and that move in the marker's units."""
    plain = lock(study, quantile)
    amount, rounding = calibrating_shift(study, float(quantile[0]), assurance)
    shift = study.sign * amount + 0.0
    coordinates = study.coordinates
    ones = coordinates.coefficients(study.constant / coordinates.unit)
    # With an intercept the other entries are rounding.
    is_intercept = (study.problem.x[:, 0] == 1).all()
    ones = np.eye(len(ones))[0] if is_intercept else ones
    return Thresholds(plain.coefficients + shift * ones, plain.rounding + rounding), shift


def call(rule: Thresholds, x: Floats, marker: Floats, way: Orientation) -> tuple[Floats, Bools]:
    """Each person's threshold, and whether they test positive."""
    threshold = x @ rule.coefficients
    margin = rule.rounding + _ROUNDING * (np.abs(marker) + np.abs(x) @ np.abs(rule.coefficients))
    beyond = marker - threshold if way.direction == "higher" else threshold - marker
    positive = ~is_below(beyond, margin) if way.positive_on_threshold else is_above(beyond, margin)
    return threshold, positive


def are_crossed(rule_out: Thresholds, rule_in: Thresholds, x: Floats, way: Orientation) -> Bools:
    """For whom one value would be both ruled out and ruled in."""
    wider = rule_out._replace(rounding=rule_out.rounding + rule_in.rounding)
    return ~call(wider, x, x @ rule_in.coefficients, way)[1]


def call_three_ways(
    rule_out: Thresholds, rule_in: Thresholds, x: Floats, marker: Floats, way: Orientation
) -> tuple[Bools, Bools]:
    """Who is not ruled out, and who is ruled in. Where the thresholds cross, their midpoint decides."""
    middle = Thresholds(
        (rule_out.coefficients + rule_in.coefficients) / 2, rule_out.rounding + rule_in.rounding
    )
    _, by_middle = call(middle, x, marker, way)
    _, is_suspect = call(rule_out, x, marker, way)
    _, is_positive = call(rule_in, x, marker, replace(way, fixed="specificity"))
    crossed = are_crossed(rule_out, rule_in, x, way)
    return np.where(crossed, by_middle, is_suspect), np.where(crossed, by_middle, is_positive)


def called_correctly(study: Study, planes: Floats, tolerance: Floats) -> tuple[Bools, Bools]:
    """Whom each plane calls correctly, (planes, rows given), in the fitted group and the counted one."""

    def is_negative(group: Group) -> Bools:
        residual, margin = group.y - planes @ group.x, tolerance[:, None]
        negative = (
            ~is_above(residual, margin)
            if study.ties == "optimistic"
            else is_below(residual, margin)
        )
        return negative[:, group.row_of]

    return ~is_negative(study.fitted), is_negative(study.counted)


def margins_from(study: Study, plane: Floats) -> list[Floats]:
    """Each person's distance from a plane, in the fitted group and in the counted one."""
    groups = study.fitted, study.counted
    return [np.abs((each.y - plane @ each.x) * each.length)[each.row_of] for each in groups]


class Calls(NamedTuple):
    """What a rule says of some people. Without a grey zone the first two are one."""

    is_suspect: Bools  # not ruled out
    is_positive: Bools  # ruled in
    margin: Floats  # the marker's distance from the nearer threshold
    has_grey_zone: bool = False

    def among(self, rows: Bools) -> "Calls":
        return Calls(
            self.is_suspect[rows], self.is_positive[rows], self.margin[rows], self.has_grey_zone
        )


def accuracy(positive: Bools, margins: Floats, design: StudyDesign) -> list[Proportion]:
    """The sensitivity and the specificity of some calls."""
    correct = positive == design.is_case
    return [
        survey_proportion(correct[group], design.members(group), design, margins[group])
        for group in (design.is_case, ~design.is_case)
    ]
