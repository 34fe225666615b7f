"""How the results of one marker's study read."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jcaroc.report import wording
from jcaroc.report.results import Results
from jcaroc.report.sections import people as people_sections, threshold_tables
from jcaroc.report.sections.cells import Section, side_by_side, to_resolve, with_limits
from jcaroc.report.sections.clinical import clinical_sections
from jcaroc.report.sections.cutoffs import cutoffs_near_youden
from jcaroc.report.wording import percent, percentage
from jcaroc.roc.orientation import Orientation

_CURVES = {
    "adjusted": "Adjusted",
    "unadjusted": "Unadjusted",
    "roc-monotone": "Monotone curve",
    "regression-monotone": "Non-crossing thresholds",
}
_MOST_CHECKS = 5


def title(results: Results) -> str:
    adjustment = wording.adjustment(results.subject.model, results.labels)
    return f"{results.marker}{results.for_event}, {adjustment}"


def finding(results: Results) -> list[str]:
    """The one estimate to report, the area, and what the rule for a clinic achieves."""
    way, points, model = results.orientation, results.tables["points"], results.subject.model
    thresholds = "one threshold for everybody"
    if results.is_adjusted:
        thresholds = f"thresholds {wording.adjustment(model, results.labels)}"
    estimate = wording.interval(
        results.confidence, with_limits(points, way.estimated, percentage)[0]
    )
    level = f"{percent(points[way.fixed].iloc[0])} {way.fixed}"
    lead = f"At {level}{results.for_event}, with {thresholds}, {results.marker} has a {way.estimated} of {estimate}."
    areas = results.tables["areas"]
    whole = areas[areas.to_level - areas.from_level == 1].iloc[-1:]
    area = wording.interval(results.confidence, with_limits(whole, "estimate", wording.area)[0])
    found = [
        lead,
        f"The area under the {'adjusted ' if results.is_adjusted else ''}ROC curve (AUC) is {area}.",
    ]
    if "calibrated_rule" not in results.tables:
        return found
    remains = with_limits(results.tables["calibrated_rule"], "estimate", percentage)[0]
    rule = (
        f"The calibrated rule for {results.marker} reaches {level} {promise(results)}, and has a "
        f"{way.estimated} of {wording.interval(results.confidence, remains)}."
    )
    if not is_assured(results):
        return [*found, rule]
    return [rule, f"Before calibration: a{lead[1:]}", found[1]]


def is_assured(results: Results) -> bool:
    """Whether the rule has a margin of safety. Its accuracy is then well below the marker's, and leads."""
    is_calibrated = "calibrated_rule" in results.tables
    return is_calibrated and results.extras["rule"]["calibration"]["assurance"] is not None


def promise(results: Results) -> str:
    rule = results.extras["rule"]
    assurance = rule["calibration"]["assurance"]
    how = "on average" if assurance is None else f"in {percent(assurance)} of studies"
    if (column := rule["calibrated_across"]) is None:
        return f"in new people, {how}"
    return f"in new clusters of {results.labels(column)} taken together, {how}"


def details(results: Results) -> Iterator[Section]:
    is_calibrated = "calibrated_rule" in results.tables
    accuracy = estimates(results), areas(results)
    thresholds = calibrated_rule(results) if is_calibrated else _thresholds(results)
    yield from (thresholds, *accuracy) if is_assured(results) else (*accuracy, thresholds)
    level = f"{percent(results.levels[0])} {results.orientation.fixed}"
    yield people_sections.classification(
        results,
        f"Test results {'under the calibrated rule' if is_calibrated else f'at {level}'}",
        "These are apparent: the thresholds were fitted to these people. A rule cannot split people who are tied on "
        "its threshold, so its counts may differ from the estimate.",
    )
    yield cutoffs_near_youden(results)
    yield from asked_for(results)


def asked_for(results: Results) -> Iterator[Section]:
    """The sections that an option adds."""
    yield from clinical_sections(results)
    if results.profiles is not None:
        yield _subgroups(results, results.profiles)


def appendix(results: Results) -> Iterator[Section]:
    if "calibrated_rule" in results.tables:
        uncalibrated = _thresholds(results)
        yield uncalibrated._replace(
            heading=f"{uncalibrated.heading}, before calibration", figure=""
        )
    if results.tables["model_check"].df[0]:
        yield _model_check(results)
    if results.is_adjusted:
        yield from (_coefficients(results), _variants(results))


def _levels(results: Results) -> tuple[str, object]:
    return results.orientation.fixed.capitalize(), map(percent, results.levels)


def estimates(results: Results) -> Section:
    way, confidence = results.orientation, percent(results.confidence)
    cells = with_limits(results.tables["points"], way.estimated, percentage)
    columns = [_levels(results), (f"{way.estimated.capitalize()} ({confidence} CI)", cells)]
    note = advice = ""
    if results.is_adjusted and "estimates" in results.tables:
        common = results.tables["estimates"].query("curve == 'unadjusted'")
        columns.append(
            ("Unadjusted, for reference", with_limits(common, way.estimated, percentage))
        )
        note = (
            f"The adjusted thresholds give people of every kind the same {way.fixed}. The unadjusted estimate has "
            f"a single threshold, which reaches that {way.fixed} only on average."
        )
        advice = f"Report the adjusted {way.estimated}."
    heading = f"{way.estimated.capitalize()} at each {way.fixed}"
    return Section(heading, side_by_side(columns), note, advice=advice)


def _variants(results: Results) -> Section:
    way, table = results.orientation, results.tables["estimates"]
    names = "roc-monotone", "regression-monotone"
    cells = [
        (_CURVES[n], with_limits(table[table.curve == n], way.estimated, percentage)) for n in names
    ]
    note = (
        "Thresholds for neighbouring levels may cross, so the adjusted curve can double back. Huang (2017) gives two "
        "ways to make it monotone, which matter for the whole curve. They can be biased at extreme levels."
    )
    return Section(
        f"{way.estimated.capitalize()} on monotone curves",
        side_by_side([_levels(results), *cells]),
        note,
        advice="At a single level, report the main estimate.",
    )


def areas(results: Results) -> Section:
    table = results.tables["areas"]
    ranges = table[["from_level", "to_level"]].drop_duplicates().to_numpy()
    names = [wording.area_range(results.orientation.fixed, *each).capitalize() for each in ranges]
    headings = {
        "adjusted": f"AUC ({percent(results.confidence)} CI)",
        "unadjusted": "Unadjusted, for reference",
    }
    if not results.is_adjusted:
        headings = {"unadjusted": headings["adjusted"]}
    cells = [
        (text, with_limits(table[table.curve == n], "estimate", wording.area))
        for n, text in headings.items()
    ]
    return Section("Area under the curve", side_by_side([("Range", names), *cells]))


def _about_open_limits(table: pd.DataFrame) -> str:
    if np.isinf(table[["lower", "upper"]].to_numpy()).any():
        return "A limit of ∞ is open: too few people lie beyond that threshold to bound it."
    return ""


def _usual_width(table: pd.DataFrame) -> float:
    widths = (table.upper - table.lower).to_numpy()
    closed = widths[np.isfinite(widths)]
    return float(np.median(closed)) if len(closed) else np.inf


def _thresholds(results: Results) -> Section:
    way, tables, levels = results.orientation, results.tables, results.levels
    found = threshold_tables.in_own_units(tables["thresholds"])
    count = len(found) // len(levels)
    show = to_resolve(found, _usual_width(found))
    columns = threshold_tables.for_people(results, tables["thresholds"], count)
    for at, level in enumerate(levels):
        cells = with_limits(found[at * count : (at + 1) * count], "threshold", show)
        columns.append((f"At {percent(level)}", cells))
    reached = zip(levels, tables["attained"].attained, strict=True)
    is_saved = "rule" in results.extras and "calibrated_rule" not in tables
    note = [
        f"With {percent(results.confidence)} confidence intervals.",
        _about_open_limits(found),
        threshold_tables.how_to_read(results),
        f"In new {way.groups[0]}, the expected {way.fixed} is "
        + ", ".join(f"{percentage(value)} for {percent(level)}" for level, value in reached)
        + ".",
    ]
    heading = f"Thresholds of {results.marker} at each {way.fixed}"
    return Section(
        heading,
        side_by_side(columns),
        " ".join(filter(None, note)),
        "thresholds" if results.is_adjusted else "",
        f"The saved rule is that at {percent(levels[0])}." if is_saved else "",
    )


def calibrated_rule(results: Results) -> Section:
    rule, way = results.extras["rule"], results.orientation
    table = threshold_tables.at_each_level(results, results.tables["calibrated_thresholds"])
    side = wording.positive_side(
        results.subject.model, Orientation(way.fixed, way.direction, rule["ties"])
    )
    note = (
        f"These are the thresholds to use. Fitted ones fall short of their {way.fixed}, so these were moved to "
        f"reach it {promise(results)}. Values {side} the threshold are positive. "
        + wording.held(results.covariates, *results.varied)
    )
    return Section(
        f"The calibrated rule: thresholds of {results.marker} at each {way.fixed}",
        table,
        note.strip(),
        "thresholds" if results.is_adjusted else "",
        f"--save-rule (save_rule=) keeps the rule at {percent(rule['level'])}. For the fitted thresholds, use "
        "--calibrate none (calibrate=None).",
    )


def _coefficients(results: Results) -> Section:
    table, model = results.tables["coefficients"], results.subject.model
    columns: list[tuple[str, object]] = [("Term", map(results.labels.term, model.terms))]
    for at, level in enumerate(results.levels):
        rows = table[at * len(model.terms) : (at + 1) * len(model.terms)]
        columns.append((f"At {percent(level)}", with_limits(rows, "estimate", wording.coefficient)))
    note = (
        f"Of the quantile regression of {results.labels.within(model.marker)}, with {percent(results.confidence)} "
        f"confidence intervals. Of the {results.orientation.groups[1]}, "
        f"{percentage(results.tables['extrapolation'].share.iloc[-1])} lie outside the "
        f"{results.orientation.groups[0]}' range of a numeric covariate."
    )
    return Section("Coefficients of the threshold", side_by_side(columns), note)


def _model_check(results: Results) -> Section:
    whole, at_level = (
        results.tables[name].set_index("check") for name in ("model_check", "model_check_at_level")
    )
    shown = list(dict.fromkeys([*whole.index[:_MOST_CHECKS], *at_level.index[:2]]))
    names = [_check_name(each, results) for each in shown]
    level = f"{percent(results.levels[0])} {results.orientation.fixed}"
    columns: list[tuple[str, object]] = [
        ("Test", names),
        (f"p at {level}", at_level.p_value[shown].map(wording.p_value)),
        ("p over the whole curve", whole.p_value[shown].map(wording.p_value)),
        ("Terms to try", whole.remedy[shown].str.removeprefix(results.subject.model.formula)),
    ]
    note = "Rank-score tests of terms that the model lacks. The single tests are not adjusted for their number."
    advice = "Judge by the overall test. The others say where to look."
    return Section("Model check", side_by_side(columns), note, advice=advice)


def _check_name(check: str, results: Results) -> str:
    kind, of, names = check.partition(" of ")
    parts = [names] if names in results.covariates.names else names.split(" and ")
    return kind.capitalize() + of + " and ".join(map(results.labels, parts))


def _subgroups(results: Results, profiles: pd.DataFrame) -> Section:
    way, levels = results.orientation, results.levels
    columns: list[tuple[str, object]] = [
        (results.labels(n), each.map(wording.show)) for n, each in profiles.items()
    ]
    for at, level in enumerate(levels):
        rows = results.tables["subgroups"][at :: len(levels)]
        columns.append((f"At {percent(level)}", with_limits(rows, way.estimated, percentage)))
    columns.append(("AUC", with_limits(results.tables["subgroup_areas"], "estimate", wording.area)))
    return Section(
        f"{way.estimated.capitalize()} in subgroups, at each {way.fixed}",
        side_by_side(columns),
        f"With {percent(results.confidence)} confidence intervals. From a logistic regression, among the "
        f"{way.groups[1]}, of who is classified correctly, and for the AUC of their placement values.",
    )
