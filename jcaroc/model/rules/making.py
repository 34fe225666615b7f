"""Make a `Rule` from a solved study."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from jcaroc.arrays import Floats
from jcaroc.data.characteristics import classification
from jcaroc.errors import InputError
from jcaroc.model.rules.rule import Calibrated, GreyRule, Rule
from jcaroc.model.solving import Solved
from jcaroc.report.wording import percent
from jcaroc.roc.inference.proportions import with_exact_limits
from jcaroc.roc.rules import calls
from jcaroc.roc.rules.crossfit import TooFewError
from jcaroc.roc.study import quantiles_of


def plain_rule(solved: Solved, level: Floats) -> Rule:
    locked = calls.lock(solved.study, quantiles_of(level))
    reading = solved.covariates.ranges(), bool(solved.cohort.reading.keep_case)
    rule = Rule(float(level[0]), solved.cohort.design, solved.orientation, locked, *reading)
    return replace(rule, _horizon=solved.cohort.people.horizon)


def grey_rule(both: Sequence[Solved], levels: Floats) -> GreyRule:
    """From one cohort solved at fixed sensitivity and at fixed specificity."""
    rule_in = calls.lock(both[1].study, quantiles_of(levels[1:]))
    return GreyRule._from_rule(plain_rule(both[0], levels[:1]), float(levels[1]), rule_in)


def calibrated_rule(
    solved: Solved, level: Floats, assurance: float | None, confidence: float
) -> Rule:
    """Its promise counts people on the threshold toward the level, whatever the fit's ties."""
    way = solved.orientation
    try:
        locked, shift = calls.calibrate(solved.study, quantiles_of(level), assurance)
    except TooFewError as error:
        how = "on average" if assurance is None else f"with {percent(assurance)} assurance"
        kind = "" if solved.study.sampling.simple else "effective "
        more = "clusters" if solved.sampling.is_clustered else "some"
        raise InputError(
            f"To reach a {way.fixed} of {percent(level[0])} {how}, a rule needs at least {error.needed} "
            f"{kind}{way.groups[0]}, and the study has {int(error.size + 1e-9)}. Add {more}, or ask for less."
        ) from None
    way = replace(way, ties="split") if way.ties == "optimistic" else way
    _, positive = calls.call(locked, solved.cohort.x, solved.cohort.marker, way)
    found = with_exact_limits(calls.accuracy(positive, solved.sampling), confidence)
    remaining = [float(each[int(way.fixed == "sensitivity")]) for each in found]
    calibrated = Calibrated(assurance, shift, confidence, *remaining)
    roles = solved.cohort.people.roles
    rule = replace(plain_rule(solved, level), _orientation=way, _locked=locked)
    return replace(
        rule, _calibrated=calibrated, _calibrated_across=roles.cluster if roles else None
    )


def own_calls(rule: Rule, solved: Solved) -> pd.DataFrame:
    """How a rule classifies the study that it was made from."""
    _, positive = calls.call(rule._locked, solved.cohort.x, solved.cohort.marker, rule._orientation)
    return classification(solved.cohort.people, positive)
