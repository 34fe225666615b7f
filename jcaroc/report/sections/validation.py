"""How a rule's validation reads."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from jcaroc.data.labels import Labels
from jcaroc.report import wording
from jcaroc.report.results import MOST_SIDE_BY_SIDE, Method, Results, RuleSummary
from jcaroc.report.sections import people as people_sections
from jcaroc.report.sections.cells import Cell, Section, sentences, side_by_side, turned, with_limits
from jcaroc.report.wording import percent, percentage

_MEASURES = {
    "ppv": "Positive predictive value",
    "npv": "Negative predictive value",
    "lr_positive": "Positive likelihood ratio",
    "lr_negative": "Negative likelihood ratio",
    "true_positive": "True positives",
    "false_negative": "False negatives",
    "false_positive": "False positives",
    "true_negative": "True negatives",
    "lost_to_follow_up": "Lost to follow-up",
}
_WITH_GREY = _MEASURES | {
    "sensitivity": "Cases not ruled out (positive or grey)",
    "specificity": "Controls not ruled in (negative or grey)",
    "rule_out_sensitivity": "Ruling out: cases not ruled out",
    "rule_out_specificity": "Ruling out: controls with a negative result",
    "rule_in_sensitivity": "Ruling in: cases with a positive result",
    "rule_in_specificity": "Ruling in: controls not ruled in",
    "grey_cases": "Cases in the grey zone",
    "grey_controls": "Controls in the grey zone",
}
_COUNTS = ("true_positive", "false_negative", "false_positive", "true_negative")


def measure_name(measure: str, has_grey: bool) -> str:
    return (_WITH_GREY if has_grey else _MEASURES).get(
        measure, measure.replace("_", " ").capitalize()
    )


def has_grey(results: Results) -> bool:
    return results.rules[0].rule_in is not None


def ratio(value: float) -> str:
    return (
        "–"
        if np.isnan(value)
        else "∞"
        if np.isinf(value)
        else f"{value:.{3 if value < 0.1 else 2 if value < 10 else 1}f}"
    )


def by_group(
    overall: pd.DataFrame, groups: pd.DataFrame | None, labels: Labels
) -> dict[str, pd.DataFrame]:
    """A rule's evaluation for everybody, and then for each subgroup."""
    if groups is None:
        return {"Estimate": overall}
    by = groups.columns[0]
    name = labels(by if by in labels.of([by]) else by.removeprefix("given_"))
    parts = groups.groupby(groups.iloc[:, 0].to_numpy(), sort=False)
    return {"Overall": overall} | {f"{name} = {value}": part for value, part in parts}


def measures(
    columns: Mapping[str, pd.DataFrame], is_grey: bool = False, with_counts: bool = True
) -> pd.DataFrame:
    """Evaluations side by side, or if they are many, one below the other."""
    cells: dict[str, dict[str, Cell]] = {}
    for heading, table in columns.items():
        for at, name in enumerate(table.measure):
            row = table.iloc[[at]]
            cell: Cell = with_limits(
                row, "estimate", ratio if name.startswith("lr_") else percentage
            )[0]
            if row.lower.isna().all():
                count = f"{row.estimate.iloc[0]:,.{2 * (name == 'largest_weight')}f}"
                cell = "–" if row.estimate.isna().all() else count
            if with_counts or name not in _COUNTS:
                cells.setdefault(heading, {})[measure_name(name, is_grey)] = cell
    table = pd.DataFrame(cells).fillna("").reset_index(names="Measure")
    return table if len(columns) <= MOST_SIDE_BY_SIDE else turned(table, "Group")


def evaluations(results: Results) -> dict[str, pd.DataFrame]:
    tables = results.tables
    groups = tables["measures"] if "overall" in tables else None
    return by_group(tables.get("overall", tables["measures"]), groups, results.labels)


def title(results: Results) -> str:
    kind = "a cut-off" if results.rules[0].level is None else "a rule"
    adjustment = wording.adjustment(results.subject.model, results.labels)
    if any(each.code == "own_people" for each in results.warnings):
        return f"Apparent accuracy of {kind} for {results.marker}, {adjustment}"
    return f"Validation of {kind} for {results.marker}, {adjustment}"


def finding(results: Results) -> list[str]:
    table = next(iter(evaluations(results).values()))
    shown = [
        wording.interval(results.confidence, each)
        for each in with_limits(table[:4], "estimate", percentage)
    ]
    among = f"In {results.sizes}{results.for_event}"
    described = describe(results.rules[0], results.labels)
    if has_grey(results):
        return [
            f"{among}, the rule did not rule out {shown[0]} of cases, and did not rule in {shown[1]} of controls.",
            f"Those shares include the grey zone, which held {shown[2]} of cases and {shown[3]} of controls.",
            described,
        ]
    return [
        f"{among}, the rule has a sensitivity of {shown[0]} and a specificity of {shown[1]}.",
        described,
    ]


def describe(rule: RuleSummary, labels: Labels) -> str:
    side = wording.positive_side(rule.model, rule.orientation)
    if rule.level is None:
        assert rule.cutoff is not None
        return f"It is positive if {rule.model.marker_label(labels)} is {side} {wording.cutoff(rule.cutoff)}."
    when = f", for {rule.event}" if rule.event else ""
    if rule.rule_in is not None:
        return (
            f"It was fitted to rule out at {percent(rule.level)} sensitivity, and to rule in at "
            f"{percent(rule.rule_in)} specificity{when}, with a grey zone between."
        )
    how = "calibrated" if rule.is_calibrated else "fitted"
    whose = "a person's own threshold" if rule.model.covariate_names else "its threshold"
    aim = f"a {rule.orientation.fixed} of {percent(rule.level)}"
    return f"It was {how} for {aim}{when}, and is positive {side} {whose}."


def details(results: Results) -> Iterator[Section]:
    yield people_sections.classification(results, "Test results by disease status")
    table = measures(evaluations(results), has_grey(results), with_counts=False)
    prevalence = about_prevalence(results.methods["measures"])
    note = sentences(
        f"With {percent(results.confidence)} confidence intervals.",
        prevalence,
        "They are those of a positive and of a negative result, and not of a grey one."
        if prevalence and has_grey(results)
        else "",
    )
    yield Section("Accuracy", table, note)
    if "differences" in results.tables:
        yield _differences(results)


def _differences(results: Results) -> Section:
    found, other = results.tables["differences"], results.rules[1]
    is_grey = any(each.rule_in is not None for each in results.rules)
    n_cases, n_controls = found.n.iloc[:2]
    columns: list[tuple[str, object]] = [
        ("Measure", (measure_name(each, is_grey) for each in found.measure)),
        ("This rule", found.estimate.map(percentage)),
        ("The other", found.reference.map(percentage)),
        ("Difference, percentage points", with_limits(found, "difference", wording.points_apart)),
        ("p", found.p_value.map(wording.p_value)),
    ]
    adjustment = wording.adjustment(other.model, results.labels)
    note = sentences(
        f"The other rule is for {other.model.marker_label(results.labels)}, {adjustment}.",
        describe(other, results.labels),
        f"Both were applied to the {n_cases:,} records of cases and {n_controls:,} of controls that have all that "
        f"they need. With {percent(results.confidence)} confidence intervals.",
    )
    return Section("Compared with the other rule", side_by_side(columns), note)


def about_prevalence(method: Method) -> str:
    if "prevalence" not in method:
        return ""
    return f"Predictive values are at {wording.prevalence(method['prevalence'])}."


def appendix(results: Results) -> Iterator[Section]:
    rule = results.extras["rule"]
    if rule["level"] is None:
        return
    parts = (
        {"Rule out": rule, "Rule in": rule["rule_in"]}
        if has_grey(results)
        else {"Coefficient": rule}
    )
    columns: list[tuple[str, object]] = [("Term", map(results.labels.term, rule["coefficients"]))]
    columns += [
        (name, map("{:z.6g}".format, each["coefficients"].values())) for name, each in parts.items()
    ]
    note = (
        f"The threshold of {results.labels.within(results.subject.model.marker)} is the sum of each term "
        "times these."
    )
    yield Section("The rule's coefficients", side_by_side(columns), note)
