"""How each table of results reads, on the page and in the terminal."""

import textwrap
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jcaroc.report import manuscript, wording
from jcaroc.report.cells import Section, with_limits
from jcaroc.report.clinical_sections import clinical_sections
from jcaroc.report.results import WHOLE_RANGE, Results
from jcaroc.report.wording import percent, percentage

_CURVES = {
    "unadjusted": "Unadjusted",
    "adjusted": "Adjusted",
    "roc-monotone": "ROC-monotone",
    "regression-monotone": "Regression-monotone",
}


def title(results: Results) -> str:
    return " against ".join(results.settings.get("compared", [results.cohort.design.formula])[::-1])


def asked_for(results: Results) -> Iterator[Section]:
    """The sections that an option adds. They come first."""
    yield from clinical_sections(results)
    if results.profiles is not None:
        yield _subgroups(results, results.profiles)


def sections(results: Results) -> Iterator[Section]:
    """The sections of every page, in order."""
    if results.kind == "jcaroc comparison":
        yield from _differences(results)
        return
    yield from (_estimates(results), _areas(results), _thresholds(results))
    if results.tables["model_check"].df[0]:
        yield _model_check(results)


def terminal(results: Results, with_partial: bool = True) -> str:
    """An analysis is shown in brief, and a comparison whole."""
    settings, tables, way = results.settings, results.tables, results.orientation
    if results.kind == "jcaroc comparison":
        heading = wording.comparison_heading(settings["compared"], results.cohort, way.fixed)
        return "\n\n".join([heading, *(each.text for each in sections(results))])
    areas = [
        f"Area under the {row.curve} curve"
        + (f", {wording.area_range(way.fixed, row.from_level, row.to_level)}" if not whole else "")
        + f": {row.estimate:.3f} ({percent(results.confidence)} interval {row.lower:.3f} to {row.upper:.3f})"
        for row in tables["areas"].itertuples()
        if (whole := row.to_level - row.from_level == 1) or with_partial
    ]
    kind = settings["band_method"], settings["n_resamples"], results.extras["critical_value"]
    width = (tables["band"].upper - tables["band"].lower).mean()
    parts = [
        wording.heading(results.cohort, way),
        *(
            f"{each.text}\n{textwrap.fill(each.note, 100)}".rstrip()
            for each in clinical_sections(results)
        ),
        wording.points(tables["points"], way, results.confidence),
        "\n".join(areas),
        f"{wording.band_title(results.confidence, way.fixed, *kind)}\n"
        f"{results.extras['diagnostics']['fits']:,} exact fits; the band's mean width is {percentage(width)}",
    ]
    if results.is_adjusted and results.extras["verdict"] not in results.warnings:
        parts.append(textwrap.fill(results.extras["verdict"], 100))
    if "subgroups" in tables:
        parts.append(tables["subgroups"].to_string(index=False, float_format="{:.4g}".format))
    return "\n\n".join(parts)


def _estimates(results: Results) -> Section:
    way = results.orientation
    table = results.tables["estimates"]
    cells = {
        label: with_limits(table[table.curve == name], way.estimated, percentage)
        for name, label in _CURVES.items()
        if results.is_adjusted or name != "adjusted"
    }
    return Section(
        f"{way.estimated.capitalize()} at each {way.fixed}",
        pd.DataFrame({way.fixed.capitalize(): map(percent, results.settings["levels"]), **cells}),
        f"With {percent(results.confidence)} intervals. Unadjusted is one threshold for everybody. The two monotone "
        "estimates repair a curve that doubles back where fitted thresholds cross, and keep the standard error of "
        "the raw one.",
    )


def _areas(results: Results) -> Section:
    areas = results.tables["areas"]
    best = results.tables["youden"].iloc[0]
    cells = {
        _CURVES[name]: with_limits(part, "estimate", "{:.3f}".format)
        for name, part in areas.groupby("curve", sort=False)
    }
    ranges = areas[["from_level", "to_level"]].drop_duplicates().to_numpy()
    names = [wording.area_range(results.orientation.fixed, *each).capitalize() for each in ranges]
    return Section(
        "Area under the curve",
        pd.DataFrame({"Area": names, **cells}),
        f"Youden's index is largest, {best.youden:.3f}, at sensitivity {percentage(best.sensitivity)} and specificity "
        f"{percentage(best.specificity)}. That point was chosen on these data, so it is optimistic.",
    )


def _thresholds(results: Results) -> Section:
    way = results.orientation
    tables = results.tables
    levels = results.settings["levels"]
    people, found = tables["thresholds"].iloc[:, :-4], tables["thresholds"].iloc[:, -4:]
    count = len(found) // len(levels)
    # Enough decimals to show a typical interval's width to two digits.
    width = np.median(found.upper - found.lower) or found.iloc[:, :3].abs().max(axis=None) / 10 or 1
    show = f"{{:z,.{max(1 - int(np.floor(np.log10(width))), 0)}f}}".format
    table = people[results.varied][:count].map(wording.show)
    for at, level in enumerate(levels):
        table[percent(level)] = with_limits(found[at * count : (at + 1) * count], "threshold", show)
    note = (
        f"With {percent(results.confidence)} intervals. Values {'above' if way.direction == 'higher' else 'below'} "
        f"the threshold test positive. {wording.held(results.covariates, *results.varied)}"
    )
    reached = zip(levels, tables["attained"].attained, strict=True)
    note += f" On new {way.groups[0]}, these thresholds are expected to reach "
    note += ", ".join(f"{percentage(value)} for {percent(level)}" for level, value in reached) + "."
    if results.is_adjusted:
        note += (
            f" Of the {way.groups[1]}, {percentage(tables['extrapolation'].share.iloc[-1])} lie outside the "
            f"{way.groups[0]}' range of a numeric covariate. Between levels five points apart, thresholds are "
            f"out of order for {percentage(tables['crossing'].share.mean())} of people on average."
        )
    return Section(f"Thresholds of {results.cohort.design.marker} at each {way.fixed}", table, note)


def _model_check(results: Results) -> Section:
    table = results.tables["model_check"][:6]
    formula = results.cohort.design.formula
    shown = {
        "Check": [each[0].upper() + each[1:] for each in table.check],
        "p": table.p_value.map(wording.p_value),
        "Terms to try": table.remedy.str.removeprefix(formula),
    }
    note = "Rank-score tests of terms that the model lacks. Judge by the first; the others say where to look."
    return Section("Does the model fit?", pd.DataFrame(shown), note)


def _subgroups(results: Results, profiles: pd.DataFrame) -> Section:
    way = results.orientation
    levels = results.settings["levels"]
    table = profiles.map(wording.show)
    for at, level in enumerate(levels):
        rows = results.tables["subgroups"][at :: len(levels)]
        table[percent(level)] = with_limits(rows, way.estimated, percentage)
    areas = with_limits(results.tables["subgroup_areas"], "estimate", "{:.3f}".format)
    table.insert(len(table.columns), "Area", areas, allow_duplicates=True)
    return Section(
        f"{way.estimated.capitalize()} in subgroups, at each {way.fixed}",
        table,
        f"From a logistic regression, among the {way.groups[1]}, of who is classified correctly.",
    )


def _differences(results: Results) -> Iterator[Section]:
    way, tables = results.orientation, results.tables
    yield Section(f"Difference in {way.estimated}", _tests(results, tables["points"]))
    for ends, part in tables["areas"].groupby(["from_level", "to_level"], sort=False):
        over = f", {wording.area_range(way.fixed, *ends)}" if ends != WHOLE_RANGE else ""
        yield Section(f"Difference in the area under the curve{over}", _tests(results, part))
    note = manuscript.about_differences(results)
    yield Section("Test that the whole curves are equal", _tests(results, tables["tests"]), note)


def _tests(results: Results, table: pd.DataFrame) -> pd.DataFrame:
    fixed = results.orientation.fixed
    shown = table.iloc[:, :1].astype(str)
    if fixed in table:
        shown[fixed] = table[fixed].map(percent)
    if "difference" in table:
        cells = with_limits(table, "difference", "{:+.3f}".format)
        shown[["difference", f"{percent(results.confidence)} interval"]] = cells
    return shown.assign(p=table.p_value.map(wording.p_value))
