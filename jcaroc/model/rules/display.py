"""A rule as a prompt and a notebook show it."""

from collections.abc import Sequence

import pandas as pd

from jcaroc.model.rules.definition import Definition
from jcaroc.report.notebook import card
from jcaroc.report.wording import percent, percentage
from jcaroc.warn import Caution


def as_text(rule: Definition) -> str:
    way, marker = rule.orientation, rule.model.marker
    healthy, ill = ("below", "above") if way.direction == "higher" else ("above", "below")
    table = _coefficients(rule)
    if rule.rule_in is not None:
        return (
            f"Rule with a grey zone: negative if {marker} is {healthy} rule_out (sensitivity {rule.level:g}), "
            f"positive if {ill} rule_in (specificity {rule.rule_in.specificity:g})\n{table.to_string()}"
            f"{_promise(rule)}"
        )
    side = f"at or {ill}" if way.positive_on_threshold else ill
    call = f"positive if {marker} is {side}"
    if rule.level is None:
        return (
            f"Rule: {call} {rule.cutoff_label or format(rule.thresholds.coefficients[0], '.15g')}"
        )
    when = f", for {rule.event}" if rule.horizon else ""
    return (
        f"Rule at {way.fixed} {rule.level:g}{when}: {call} the threshold with coefficients\n"
        f"{table.coefficient.to_string()}{_promise(rule)}"
    )


def as_html(rule: Definition, warnings: Sequence[Caution]) -> str:
    heading, *_ = as_text(rule).splitlines()
    table = _coefficients(rule).rename_axis("term").reset_index()
    return card([heading, rule.model.formula], table, _promise(rule).strip(), warnings)


def _coefficients(rule: Definition) -> pd.DataFrame:
    table = pd.DataFrame(rule.coefficients, list(rule.model.terms))
    return table.rename(columns={"threshold": "coefficient"})


def _promise(rule: Definition) -> str:
    if rule.calibration is None:
        return ""
    assurance, shift, confidence, estimate, _, lower, upper = rule.calibration
    how = "on average" if assurance is None else f"in {percent(assurance)} of studies"
    if rule.calibrated_across is not None:
        how += (
            f". That is for new clusters of {rule.calibrated_across} taken together: any one of them "
            "may fall short"
        )
    if rule.rule_in is not None and rule.rule_in.calibration is not None:
        return (
            f"\nThe thresholds were moved by {shift:+.4g} and {rule.rule_in.calibration.shift:+.4g}, "
            f"for each to reach its level on new people {how}."
        )
    return (
        f"\nThe thresholds were moved by {shift:+.4g}, to reach that {rule.orientation.fixed} on new people "
        f"{how}. The {rule.orientation.estimated} that remains is {percentage(estimate)} "
        f"({percent(confidence)} interval {percentage(lower)} to {percentage(upper)})."
    )
