"""Numbers, people and studies in words."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jcaroc.data.cohort import Cohort
from jcaroc.data.design import Design
from jcaroc.data.follow_up import dropout_text
from jcaroc.data.labels import Labels
from jcaroc.data.names import listing
from jcaroc.data.people import People
from jcaroc.data.typical import Covariates
from jcaroc.errors import count_of
from jcaroc.roc.orientation import Orientation


class Text(str):
    """A string that shows its lines, not its quotes, at a prompt and in Jupyter."""

    def __repr__(self) -> str:
        return str(self)


def percent(share: float) -> str:
    return f"{share * 100:.10g}%"


def percentage(value: float) -> str:
    """A percentage to one decimal, which shows 0% and 100% only for exactly those."""
    if 0.9995 <= value < 1 - 1e-12:
        return ">99.9%"
    return "<0.1%" if 1e-12 < value < 0.0005 else f"{value:.1%}"


def p_value(value: float) -> str:
    return f"{value:.2g}" if value >= 1e-4 else "< 0.0001"


def p_equals(value: float) -> str:
    return f"p = {p_value(value)}".replace("= <", "<")


def area(value: float) -> str:
    return f"{value:.3f}"


def points_apart(difference: float) -> str:
    """A difference of shares, in percentage points."""
    return f"{100 * difference:+z.1f}"


def interval(confidence: float, cell: tuple[str, str]) -> str:
    return f"{cell[0]} ({percent(confidence)} CI {cell[1]})"


def positive_side(design: Design, way: Orientation, is_inclusive: bool | None = None) -> str:
    """Such as "at or above", for thresholds in the marker's own units."""
    is_rising = design.own_units is None or design.own_units.is_rising
    side = "above" if (way.direction == "higher") == is_rising else "below"
    is_inclusive = way.positive_on_threshold if is_inclusive is None else is_inclusive
    return f"at or {side}" if is_inclusive else side


def adjustment(design: Design, labels: Labels) -> str:
    names = design.covariate_names
    return f"adjusted for {labels.listed(names)}" if names else "unadjusted"


def show(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def held(covariates: Covariates, *varied: str | None) -> str:
    person = covariates.readable(pd.DataFrame([covariates.typical(*varied)], dtype=object))
    listed = "; ".join(
        f"{covariates.cohort.labels(name)} = {show(values[0])}" for name, values in person.items()
    )
    return f"Other covariates are held at {listed}." if listed else ""


def band_title(confidence: float, fixed: str, method: str, resamples: int, critical: float) -> str:
    return (
        f"{confidence * 100:g}% simultaneous band at fixed {fixed} ({method}, {resamples:,} resamples, "
        f"critical value {critical:.2f})"
    )


def difference_title(confidence: float, p_values: Sequence[float]) -> str:
    tests = ", ".join(f"{p:.3g}" for p in p_values)
    return f"{percent(confidence)} simultaneous band for a difference of curves; equal curves: p = {tests}"


def comparison_heading(formulas: Sequence[str], cohort: Cohort, fixed: str) -> str:
    title = f"Comparison of {'; '.join(formulas[1:])} with {formulas[0]}, at fixed {fixed}"
    return "\n".join([title, *who(cohort.people, cohort.labels)])


def area_range(fixed: str, low: float, high: float) -> str:
    if high - low == 1:
        return "whole curve"
    return f"{fixed} {percent(low)} to {percent(high)} (at most {high - low:.6g})"


def who(people: People, labels: Labels, with_dropped: bool = True) -> list[str]:
    """A page leaves the dropped rows to its warning, its flow diagram and its characteristics."""
    census, roles = people.census, people.roles

    def group(count: int, name: str, values: Sequence[Any]) -> str:
        return f"{count:,} {name}" + (
            f" ({labels(roles.status)} = {listing(values)})" if roles else ""
        )

    lines = [
        f"{group(census.n_cases, 'cases', census.case_values)} and "
        f"{group(census.n_controls, 'controls', census.control_values)}"
    ]
    if people.followed is not None:
        lines = _who_was_followed(people, labels)
    if census.n_dropped and with_dropped:
        lines.append(census.describe_dropped(labels))
    if census.n_excluded:
        lines.append(f"{count_of(census.n_excluded, 'row')} with another status were left out")
    if roles and people.whole.cluster is not None:
        lines.append(
            f"Resampled as {len(np.unique(people.whole.cluster)):,} clusters of {labels(roles.cluster)}"
        )
    if roles and roles.strata is not None:
        lines.append(f"Resampled within strata of {labels(roles.strata)}")
    if roles and roles.weights is not None:
        lines.append(f"Weighted by {labels(roles.weights)}")
    if roles and roles.frequencies is not None:
        lines.append(f"Counted by {roles.frequencies}, in {len(people.whole.is_case):,} rows")
    return lines


def _who_was_followed(people: People, labels: Labels) -> list[str]:
    census, roles, history = people.census, people.roles, people.whole.history
    assert roles is not None
    assert history is not None
    horizon = (
        people.horizon if history.times.are_durations else f"{labels(roles.time)} = {roles.horizon}"
    )
    lines = [
        f"{census.n_cases:,} cases ({labels(roles.status)} = {listing(census.case_values)} by {horizon}) and "
        f"{census.n_controls:,} controls"
    ]
    if census.competing_values:
        lines.append(
            f"Competing events count as controls: {census.n_competing:,} ({listing(census.competing_values)})"
        )
    model = (
        f"a Cox model on {labels.within(dropout_text(roles.dropout))}"
        if history.columns
        else "the Kaplan–Meier estimate"
    )
    lines.append(
        f"{census.n_lost:,} lost to follow-up before the horizon; the others are weighted by {model}, with a "
        f"largest weight of {people.largest_weight:.3g}"
    )
    return lines


def heading(cohort: Cohort, orientation: Orientation) -> str:
    kind = "Adjusted" if len(cohort.design.terms) > 1 else "Unadjusted"
    settings = f"Fixed {orientation.fixed}; {orientation.direction} values point to disease; ties {orientation.ties}"
    return "\n".join(
        [
            f"{kind} ROC analysis of {cohort.design.formula}",
            *who(cohort.people, cohort.labels),
            settings,
        ]
    )


def points(table: pd.DataFrame, orientation: Orientation, confidence: float) -> str:
    limits = table.lower.map(percentage) + " to " + table.upper.map(percentage)
    shown = {
        orientation.fixed: table[orientation.fixed].map(percent),
        orientation.estimated: table[orientation.estimated].map(percentage),
        f"{percent(confidence)} interval": limits,
        "se": table.se.map("{:.4f}".format),
        "se from": table.se_method,
        "tied": table.tied.map(percentage),
    }
    return pd.DataFrame(shown).to_string(index=False, col_space=[len(name) + 3 for name in shown])


def cautions(notes: Sequence[str]) -> list[str]:
    wrapper = textwrap.TextWrapper(100, subsequent_indent="  ", break_on_hyphens=False)
    return [wrapper.fill(f"Warning: {note}") for note in notes]


def panel_heading(count: int, covariates: str, cohort: Cohort, fixed: str) -> str:
    lines = [
        f"Screen of {count:,} markers ~ {covariates}, at fixed {fixed}",
        *who(cohort.people, cohort.labels),
    ]
    return "\n  ".join(lines)
