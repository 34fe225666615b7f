"""How a rule's validation reads."""

from collections.abc import Iterator, Mapping
from typing import cast

import numpy as np
import pandas as pd

from jcaroc.data.labels import Labels
from jcaroc.errors import count_of
from jcaroc.report import wording
from jcaroc.report.results import Results
from jcaroc.report.sections import people as people_sections
from jcaroc.report.sections.cells import Cell, Section, side_by_side, with_limits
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
    "grey_cases": "Cases in the grey zone",
    "grey_controls": "Controls in the grey zone",
}
_COUNTS = ("true_positive", "false_negative", "false_positive", "true_negative")


def measure_name(measure: str, has_grey: bool) -> str:
    return (_WITH_GREY if has_grey else _MEASURES).get(
        measure, measure.replace("_", " ").capitalize()
    )


def has_grey(results: Results) -> bool:
    return "rule_in" in results.extras["rule"]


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
    """Evaluations side by side."""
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
    return pd.DataFrame(cells).fillna("").reset_index(names="Measure")


def evaluations(results: Results) -> dict[str, pd.DataFrame]:
    tables = results.tables
    groups = tables["measures"] if "overall" in tables else None
    return by_group(tables.get("overall", tables["measures"]), groups, results.labels)


def title(results: Results) -> str:
    kind = "a cut-off" if results.extras["rule"]["level"] is None else "a rule"
    return f"Validation of {kind} for {results.marker}, {wording.adjustment(results.subject.model, results.labels)}"


def finding(results: Results) -> list[str]:
    table, census = next(iter(evaluations(results).values())), results.people.census
    shown = [
        wording.interval(results.confidence, each)
        for each in with_limits(table[:4], "estimate", percentage)
    ]
    among = f"In {count_of(census.n_cases, 'case')} and {count_of(census.n_controls, 'control')}"
    if has_grey(results):
        return [
            f"{among}, the rule did not rule out {shown[0]} of cases, and did not rule in {shown[1]} of controls.",
            f"Those shares include the grey zone, which held {shown[2]} of cases and {shown[3]} of controls.",
            describe(results),
        ]
    return [
        f"{among}, the rule has a sensitivity of {shown[0]} and a specificity of {shown[1]}.",
        describe(results),
    ]


def describe(results: Results) -> str:
    rule, way, model = results.extras["rule"], results.orientation, results.subject.model
    side = wording.positive_side(model, way)
    if rule["level"] is None:
        cutoff = next(iter(model.coding.cutoff_labels.values()), None) or wording.show(
            rule["coefficients"]["Intercept"]
        )
        return f"It is positive if {results.marker} is {side} {cutoff}."
    when = f", for the event by {rule['horizon']}" if rule.get("horizon") else ""
    if has_grey(results):
        return (
            f"It was fitted to rule out at {percent(rule['level'])} sensitivity, and to rule in at "
            f"{percent(rule['rule_in']['level'])} specificity{when}."
        )
    how = "calibrated" if rule["calibration"] else "fitted"
    whose = "a person's own threshold" if results.is_adjusted else "its threshold"
    return f"It was {how} for a {way.fixed} of {percent(rule['level'])}{when}, and is positive {side} {whose}."


def details(results: Results) -> Iterator[Section]:
    yield people_sections.classification(results, "Test results by disease status")
    table = measures(evaluations(results), has_grey(results), with_counts=False)
    note = f"With {percent(results.confidence)} confidence intervals."
    if (prevalence := results.settings.get("prevalence")) is not None:
        note += f" Predictive values are at {_prevalence(prevalence)}."
        note += (
            " They are those of a positive and of a negative result, and not of a grey one."
            * has_grey(results)
        )
    yield Section("Accuracy", table, note)
    if "differences" in results.tables:
        found = results.tables["differences"]
        columns: list[tuple[str, object]] = [
            ("Measure", (measure_name(each, has_grey(results)) for each in found.measure)),
            ("This rule", found.estimate.map(percentage)),
            ("The other", found.reference.map(percentage)),
            (
                "Difference, percentage points",
                with_limits(found, "difference", wording.points_apart),
            ),
            ("p", found.p_value.map(wording.p_value)),
        ]
        other = results.settings.get("against") or "the other rule"
        yield Section(
            f"Compared with {other}",
            side_by_side(columns),
            "On the people who have all that both rules need.",
        )


def _prevalence(given: object) -> str:
    return (
        "this cohort's own prevalence"
        if isinstance(given, str)
        else f"a prevalence of {percent(cast(float, given))}"
    )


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
