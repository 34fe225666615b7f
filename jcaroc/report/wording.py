"""Numbers, people and studies in words."""

import textwrap
from collections.abc import Sequence
from typing import Any

import pandas as pd

from jcaroc.data.additions import Addition
from jcaroc.data.dataset import Dataset
from jcaroc.data.labels import Labels
from jcaroc.data.model_matrix import FittedFormula
from jcaroc.data.people import People
from jcaroc.data.typical import Covariates
from jcaroc.errors import count_of, printable
from jcaroc.roc.orientation import Orientation

AS_SPECIFIED = "To keep the models as written, use adapt=False (--as-specified)"
_MODELS = {
    "formula": "the model of the thresholds",
    "dropout": "the model of loss to follow-up",
    "observed": "the model of who has complete data",
}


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


def coefficient(value: float) -> str:
    return f"{value:z.3g}".replace("inf", "∞")


def areas_apart(difference: float) -> str:
    return f"{difference:+z.3f}"


def points_apart(difference: float) -> str:
    """A difference of shares, in percentage points."""
    return f"{100 * difference:+z.1f}"


def interval(confidence: float, cell: tuple[str, str]) -> str:
    return f"{cell[0]} ({percent(confidence)} CI {cell[1]})"


def positive_side(model: FittedFormula, way: Orientation, is_inclusive: bool | None = None) -> str:
    """The positive side in words, such as "at or above", for thresholds in the marker's own units."""
    is_rising = model.own_units is None or model.own_units.is_rising
    side = "above" if (way.direction == "higher") == is_rising else "below"
    is_inclusive = way.positive_on_threshold if is_inclusive is None else is_inclusive
    return f"at or {side}" if is_inclusive else side


def adjustment(model: FittedFormula, labels: Labels) -> str:
    names = model.covariate_names
    return f"adjusted for {labels.listed(names)}" if names else "unadjusted"


def addition(added: Addition) -> str:
    return f"We added {added.terms} to {_MODELS[added.model]}, because {added.reason}."


def additions(added: Sequence[Addition]) -> list[str]:
    """The lines of a heading that say what was added to the models as they were written."""
    lines = [
        f"Added {each.terms} to {_MODELS[each.model]}, because {each.reason}" for each in added
    ]
    if lines:
        lines.append(AS_SPECIFIED)
    return lines


def prevalence(given: float | str) -> str:
    return (
        "the study's own prevalence"
        if isinstance(given, str)
        else f"a prevalence of {percent(given)}"
    )


def cutoff(value: float | str) -> str:
    """With all its digits, since a rounded one would call other people."""
    return value if isinstance(value, str) else repr(float(value) + 0.0).removesuffix(".0")


def show(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def held(covariates: Covariates, *varied: str | None) -> str:
    person = covariates.readable(pd.DataFrame([covariates.typical(*varied)], dtype=object))
    listed = "; ".join(
        f"{covariates.dataset.labels(name)} = {show(values[0])}" for name, values in person.items()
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


def comparison_heading(formulas: Sequence[str], fixed: str, lines: Sequence[str]) -> str:
    title = f"Comparison of {'; '.join(formulas[1:])} with {formulas[0]}, at fixed {fixed}"
    return "\n".join([title, *lines])


def area_range(fixed: str, low: float, high: float) -> str:
    if high - low == 1:
        return "whole curve"
    return f"{fixed} {percent(low)} to {percent(high)} (at most {high - low:.6g})"


def who(
    people: People, labels: Labels, with_dropped: bool = True, by_group: bool = False
) -> list[str]:
    """`by_group` if each of several groups has weight models of its own."""
    census, description = people.census, people.design.description(labels)
    lines = description.groups(census.n_cases, census.n_controls, by_group)
    if census.n_dropped and with_dropped:
        lines.append(census.describe_dropped(labels))
    if people.options is not None and people.options.subset is not None:
        outside = count_of(census.n_outside, "row", "is", "are")
        lines.append(f"Restricted to {people.options.subset}; {outside} outside that")
    if census.n_excluded:
        verb = "was" if census.n_excluded == 1 else "were"
        lines.append(f"{count_of(census.n_excluded, 'row')} with another status {verb} left out")
    return lines + description.sampling_plan()


def heading(dataset: Dataset, orientation: Orientation, with_additions: bool = True) -> str:
    kind = "Adjusted" if len(dataset.model.terms) > 1 else "Unadjusted"
    settings = f"Fixed {orientation.fixed}; {orientation.direction} values point to disease; ties {orientation.ties}"
    return "\n".join(
        [
            f"{kind} ROC analysis of {dataset.model.formula}",
            *who(dataset.people, dataset.labels),
            settings,
            *additions(dataset.additions if with_additions else ()),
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


def cautions(notes: Sequence[str], kind: str = "Warning") -> list[str]:
    wrapper = textwrap.TextWrapper(100, subsequent_indent="  ", break_on_hyphens=False)
    return [wrapper.fill(f"{kind}: {printable(note)}") for note in notes]


def score_heading(
    count: int, dataset: Dataset, way: Orientation, with_additions: bool = True
) -> str:
    title = f"Score of {count} markers ~ {dataset.model.right}"
    settings = f"Fixed {way.fixed}; {way.direction} scores point to disease; ties {way.ties}"
    added = additions(dataset.additions if with_additions else ())
    return "\n".join([title, *who(dataset.people, dataset.labels), settings, *added])


def panel_heading(count: int, dataset: Dataset, fixed: str, with_additions: bool = True) -> str:
    lines = [
        f"Screen of {count:,} markers ~ {dataset.model.right}, at fixed {fixed}",
        *who(dataset.people, dataset.labels),
        *additions(dataset.additions if with_additions else ()),
    ]
    return "\n  ".join(lines)
