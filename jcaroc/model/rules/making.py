"""Make a `Rule` from a solved study."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from jcaroc.arrays import Floats
from jcaroc.data.characteristics import classification
from jcaroc.errors import InputError
from jcaroc.model.rules.rule import CalibrationRecord, GreyRule, Rule
from jcaroc.model.solving import Solution
from jcaroc.report.wording import percent
from jcaroc.roc.inference.proportions import with_exact_limits
from jcaroc.roc.rules import calls
from jcaroc.roc.rules.crossfit import TooFewError
from jcaroc.roc.study import quantiles_of


def plain_rule(solution: Solution, level: Floats) -> Rule:
    locked = calls.lock(solution.study, quantiles_of(level))
    reading = solution.covariates.ranges(), bool(solution.dataset.reading.keep_case)
    rule = Rule(float(level[0]), solution.dataset.model, solution.orientation, locked, *reading)
    return replace(rule, _horizon=solution.design.horizon_in_words)


def grey_rule(both: Sequence[Solution], levels: Floats) -> GreyRule:
    """The rule with two thresholds, from one data set solved at fixed sensitivity and at fixed specificity."""
    rule_in = calls.lock(both[1].study, quantiles_of(levels[1:]))
    return GreyRule._from_rule(plain_rule(both[0], levels[:1]), float(levels[1]), rule_in)


def calibrated_rule(
    solution: Solution, level: Floats, assurance: float | None, confidence: float
) -> Rule:
    """Its promise counts people on the threshold toward the level, whatever the fit's ties."""
    way = solution.orientation
    try:
        locked, shift = calls.calibrate(solution.study, quantiles_of(level), assurance)
    except TooFewError as error:
        how = "on average" if assurance is None else f"with {percent(assurance)} assurance"
        words = solution.dataset.description
        raise InputError(
            f"To reach a {way.fixed} of {percent(level[0])} {how}, a rule needs at least {error.needed} "
            f"{words.effective(way.groups[0])}, and the study has {int(error.size + 1e-9)}. "
            f"Add {words.more_units}, or ask for less."
        ) from None
    way = replace(way, ties="split") if way.ties == "optimistic" else way
    marker = solution.dataset.marker
    threshold, positive = calls.call(locked, solution.dataset.x, marker, way)
    margins = abs(marker - threshold)
    found = with_exact_limits(calls.accuracy(positive, margins, solution.design), confidence)
    remaining = [float(each[int(way.fixed == "sensitivity")]) for each in found]
    calibrated = CalibrationRecord(assurance, shift, confidence, *remaining)
    rule = replace(plain_rule(solution, level), _orientation=way, _locked=locked)
    return replace(
        rule,
        _calibrated=calibrated,
        _calibrated_across=solution.design.cluster_column,
    )


def own_calls(rule: Rule, solution: Solution) -> pd.DataFrame:
    """How a rule classifies the study that it was made from."""
    _, positive = calls.call(
        rule._locked, solution.dataset.x, solution.dataset.marker, rule._orientation
    )
    return classification(solution.dataset.people, positive)
