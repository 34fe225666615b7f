"""Make a `Rule` from a solved study."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats
from jcaroc.data.cells.column import among
from jcaroc.data.characteristics import classification
from jcaroc.data.dataset import Dataset
from jcaroc.data.fingerprint import Fingerprint
from jcaroc.errors import InputError
from jcaroc.model.base import about_model
from jcaroc.model.rules import other_units
from jcaroc.model.rules.beyond_limits import remedy
from jcaroc.model.rules.definition import CalibrationRecord, Definition, RuleIn
from jcaroc.model.rules.rule import GreyRule, Rule, rule_from
from jcaroc.model.solving import Solution
from jcaroc.options import Calibration, check_choice, check_share
from jcaroc.report.wording import percent
from jcaroc.roc.combination.repeats import Repeated
from jcaroc.roc.inference.intervals import Estimate
from jcaroc.roc.inference.proportions import with_exact_limits
from jcaroc.roc.rules import calls
from jcaroc.roc.rules.calibration import TooFewError, UndeterminedError
from jcaroc.roc.study import Study, quantiles_of
from jcaroc.warn import Caution


def _definition(solution: Solution, level: Floats) -> Definition:
    return Definition(
        float(level[0]),
        solution.dataset.model,
        solution.orientation,
        calls.lock(solution.study, quantiles_of(level)),
        ranges=solution.covariates.ranges(),
        keep_case=bool(solution.dataset.reading.keep_case),
        horizon=solution.design.horizon_in_words,
        usual_range=other_units.usual_range(solution.dataset),
        time_scale=other_units.time_scale(solution.design),
        failed_check=next(map(str, about_model(solution)), None),
        people=_fingerprint(solution.dataset),
    )


def _fingerprint(dataset: Dataset) -> Fingerprint:
    design = dataset.design
    return Fingerprint.of(
        np.column_stack([dataset.x, dataset.marker, design.is_case]), design.counts
    )


def of_people(rule: Rule, dataset: Dataset) -> Rule:
    """A rule from left-out scores knows its people by their own."""
    return rule_from(replace(rule._definition, people=_fingerprint(dataset)))


_UNCALIBRATED = (
    "calibrate=None (--calibrate none) gives the fitted thresholds, which fall short on new people."
)


class CalibrationError(InputError):
    """The study is too small for any threshold to keep the level."""


class Promise(NamedTuple):
    """How a calibrated rule is to reach its level."""

    assurance: float | None = None  # None for on average
    confidence: float = 0.95  # of the limits for the accuracy that remains

    @staticmethod
    def of(
        calibrate: Calibration | None, assurance: float | None, confidence_level: float
    ) -> "Promise | None":
        """From a user's options. Fitted thresholds promise nothing."""
        confidence = check_share("confidence_level", confidence_level)
        if calibrate is None:
            if assurance is not None:
                raise InputError(
                    "assurance goes with a calibrated rule. Leave out calibrate=None (--calibrate none), "
                    "or the assurance."
                )
            return None
        check_choice("calibrate", calibrate, Calibration)
        if assurance is not None:
            return Promise(check_share("assurance", assurance), confidence)
        return Promise(0.9 if calibrate == "assured" else None, confidence)


def make_rule(solution: Solution, level: Floats, promise: Promise | None) -> Rule:
    if promise is None:
        return plain_rule(solution, level)
    return _calibrated_rule(solution, level, *promise)


def plain_rule(solution: Solution, level: Floats) -> Rule:
    """The rule with the fitted thresholds."""
    return rule_from(_definition(solution, level))


def grey_rule(both: Sequence[Solution], levels: Floats, promise: Promise | None) -> GreyRule:
    """The rule with two thresholds, from one data set solved at fixed sensitivity and at fixed specificity."""
    first, second = (
        make_rule(solution, level, promise)._definition
        for solution, level in zip(both, levels[:, None], strict=True)
    )
    rule_in = RuleIn(float(levels[1]), second.thresholds, second.calibration)
    definition = replace(first, rule_in=rule_in)
    return GreyRule(definition.level, definition, specificity=rule_in.specificity)


def _calibrated_rule(
    solution: Solution, level: Floats, assurance: float | None, confidence: float
) -> Rule:
    """A calibrated rule's promise counts people on the threshold toward the level, whatever the fit's ties."""
    way = solution.orientation
    try:
        locked, shift = calls.calibrate(solution.study, quantiles_of(level), assurance)
    except TooFewError as error:
        raise CalibrationError(_too_few(solution, level, assurance, error)) from None
    except UndeterminedError:
        raise CalibrationError(
            f"The rule cannot be calibrated, since each of the {way.groups[0]} is the only one to determine a "
            f"coefficient. Merge rare categories, or drop terms. {_UNCALIBRATED}"
        ) from None
    way = replace(way, ties="split") if way.ties == "optimistic" else way
    marker = solution.dataset.marker
    threshold, positive = calls.call(locked, solution.dataset.x, marker, way)
    margins = abs(marker - threshold)
    found = with_exact_limits(calls.accuracy(positive, margins, solution.design), confidence)
    remaining = [float(each[int(way.fixed == "sensitivity")]) for each in found]
    definition = replace(
        _definition(solution, level),
        orientation=way,
        thresholds=locked,
        calibration=CalibrationRecord(assurance, shift, confidence, *remaining),
        calibrated_across=solution.design.cluster_column,
    )
    return rule_from(definition)


def _too_few(solution: Solution, level: Floats, assurance: float | None, error: TooFewError) -> str:
    way, words = solution.orientation, solution.dataset.description
    how, less = f"with {percent(assurance or 0)} assurance", "less"
    if assurance is None:
        highest = np.floor(100 * error.size / (error.size + 1) + 1e-9) / 100
        how, less = "on average", f"a {way.fixed} of at most {highest:g}"
    return (
        f"To reach a {way.fixed} of {percent(level[0])} {how}, a rule needs at least {error.needed} "
        f"{words.effective(way.groups[0])}, and the study has {int(error.size + 1e-9)}. "
        f"Add {words.more_units}, or ask for {less}. {_UNCALIBRATED}"
    )


def share_remaining(rule: Rule, study: Study) -> float:
    """The share of a study's counted group that a rule calls correctly."""
    definition = rule._definition
    x, y = study.sample.counted_rows
    _, positive = calls.call(definition.thresholds, x, study.sign * y, definition.orientation)
    is_correct = positive == (definition.orientation.fixed == "specificity")
    return float(np.average(is_correct, weights=study.counted_members.weight))


def with_remaining(rule: Rule, repeated: Repeated) -> Rule:
    """A calibrated rule from a score's typical repeat, with the accuracy that remains in all the repeats."""
    record = rule._definition.calibration
    assert record is not None
    own = Estimate(*np.array([[record.estimate], [record.se], [record.lower], [record.upper]]))
    found = repeated.with_limits(own, record.confidence_level)
    record = record._replace(**{name: each.item() for name, each in found._asdict().items()})
    return rule_from(replace(rule._definition, calibration=record))


def own_calls(rule: Rule, solution: Solution) -> pd.DataFrame:
    """How a rule classifies the study that it was made from."""
    definition, dataset = rule._definition, solution.dataset
    _, positive = calls.call(
        definition.thresholds, dataset.x, dataset.marker, definition.orientation
    )
    return classification(dataset.people, positive)


def in_grey_zone(rule: GreyRule, dataset: Dataset) -> Bools:
    """Which of the study's people the rule neither rules out nor rules in."""
    definition = rule._definition
    assert definition.rule_in is not None
    both = definition.thresholds, definition.rule_in.thresholds
    is_suspect, is_positive = calls.call_three_ways(
        *both, dataset.x, dataset.marker, definition.orientation
    )
    return is_suspect & ~is_positive


def share_crossed(rule: GreyRule, x: Floats, weight: Floats) -> float:
    definition = rule._definition
    assert definition.rule_in is not None
    both = definition.thresholds, definition.rule_in.thresholds
    return float(np.average(calls.are_crossed(*both, x, definition.orientation), weights=weight))


def about_limits(rule: Rule, dataset: Dataset) -> Iterator[Caution]:
    """A fit reads "<5" as 5, and so may count on calls that its rule will not make."""
    if dataset.complete.values is None:
        return
    values = dataset.design.analysed(dataset.complete.values)
    limits = among(dataset.people.detection_limits, dataset.design.is_analysed)
    outcomes, in_doubt = rule._definition.outcomes(values, limits)
    differs = in_doubt | np.any(np.not_equal(outcomes, rule._definition.call(values)), axis=0)
    if differs.any():
        advice = "Choose a level whose thresholds the assay can measure"
        if dataset.model.parsed.is_a_score:
            advice = f"{remedy(dataset.model)}, wherever the rule is applied"
        yield Caution(
            "threshold_at_limit",
            f"For {dataset.design.counts[differs].sum():,.0f} of the study's people, the result lies beyond an assay's "
            "limit and so does the threshold, or it is that limit. The fit counted them as being at the limit, and "
            f"the rule cannot, so it may miss its level. {advice}.",
        )
