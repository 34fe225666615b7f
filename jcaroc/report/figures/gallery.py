"""The figures of a report, with their captions."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jcaroc.report import panel_sections, wording
from jcaroc.report.figures import (
    clinical_plots,
    marker_plots,
    panel_plots,
    roc_plots,
    style,
    threshold_plots,
)
from jcaroc.report.results import MOST_PANELS, Drawn, Results
from jcaroc.report.wording import percent


class Picture:
    def __init__(self, name: str, caption: str, plot: Callable[[Axes], Any], rows: int = 0) -> None:
        self.name = name
        self.caption = caption.strip()
        self.figure = style.draw(plot, rows)

    @cached_property
    def svg(self) -> bytes:
        return style.to_bytes(self.figure, "svg")

    def to_bytes(self, kind: str) -> bytes:
        return self.svg if kind == "svg" else style.to_bytes(self.figure, kind)


def pictures(results: Results) -> Iterator[Picture]:
    """The first leads the page."""
    fixed = results.orientation.fixed
    tables = results.tables
    confidence = results.confidence
    if results.kind == panel_sections.KIND:
        yield from _forests(results)
        return
    if results.kind == "jcaroc comparison":
        caption = wording.difference_title(confidence, tables["tests"].p_value)
        yield Picture("difference", caption, partial(roc_plots.difference, tables["band"], fixed))
        return
    label = "Adjusted ROC curve" if results.is_adjusted else "ROC curve"
    caption = f"The curve in its {percent(confidence)} simultaneous band, which holds at every {fixed} from 5% to 95%"
    plot = partial(roc_plots.band, tables["band"], fixed, confidence, points=tables["points"])
    yield Picture(
        "band", f"{caption} at once. {_about_overhang(results)}", partial(plot, label=label)
    )
    yield from _clinical(results)
    if results.drawn:
        caption = (
            "The curve with one threshold, with adjusted ones, and after each monotone repair."
        )
        yield Picture("curves", caption, partial(roc_plots.curves, results.drawn.outlines))
    caption = "The marker in cases and in controls."
    yield Picture("distribution", caption, partial(marker_plots.distribution, results.cohort))
    if results.drawn:
        yield from _about_covariates(results, results.drawn)
        yield from _coefficients(results)
    yield from _subgroup_bands(results)


def _clinical(results: Results) -> Iterator[Picture]:
    tables, fixed = results.tables, results.orientation.fixed
    if "predictive" in tables:
        level = percent(tables["predictive"][fixed].iloc[0])
        caption = f"What a result means at {level} {fixed}, at other prevalences. The line marks the one given."
        yield Picture("predictive", caption, partial(clinical_plots.chances, tables["predictive"]))
    for name in (each for each in ("over_time", "over_time_at_level") if each in tables):
        caption = f"Accuracy at each horizon, with simultaneous {percent(results.confidence)} confidence limits."
        yield Picture(name, caption, partial(clinical_plots.over_time, tables[name]))
    if "net_benefit" in tables:
        caption = f"The decision curve, with pointwise {percent(results.confidence)} intervals. Higher is better."
        yield Picture(
            "net_benefit", caption, partial(clinical_plots.decision_curve, tables["net_benefit"])
        )


def _about_overhang(results: Results) -> str:
    """Explain an interval that reaches past the band, as it is drawn."""
    fixed = results.orientation.fixed
    points, band = results.tables["points"], results.tables["band"].sort_values(fixed)
    lower, upper = (np.interp(points[fixed], band[fixed], band[end]) for end in ("lower", "upper"))
    is_past = (points.lower < lower - 1e-9) | (points.upper > upper + 1e-9)
    is_past &= points[fixed].between(band[fixed].min(), band[fixed].max())
    if not is_past.any():
        return ""
    return (
        f"The interval at {', '.join(map(percent, points[fixed][is_past]))} reaches past the band. It is of the raw "
        "estimate, on a scale that stretches toward one half, and by default it allows for overfit and for ties. "
        "The band does not, and is around the repaired curve. Where they differ, go by the wider."
    )


def _subgroup_bands(results: Results) -> Iterator[Picture]:
    if results.profiles is None or "subgroup_bands" not in results.tables:
        return
    bands = results.tables["subgroup_bands"]
    count = len(results.profiles)
    for at in range(min(count, MOST_PANELS)):
        who = "; ".join(f"{n} = {wording.show(v.iloc[at])}" for n, v in results.profiles.items())
        caption = f"The curve for people with {who}, in its {percent(results.confidence)} simultaneous band."
        if at + 1 == MOST_PANELS < count:
            caption += f" The other {count - MOST_PANELS} profiles are not drawn."
        band = bands[bands.profile == at], results.orientation.fixed, results.confidence
        yield Picture(
            f"subgroup-{at + 1}", caption, partial(roc_plots.band, *band, label="This subgroup")
        )


def _about_covariates(results: Results, drawn: Drawn) -> Iterator[Picture]:
    covariates = results.covariates
    fixed = results.orientation.fixed
    census = results.cohort.people.census
    sampled = f"At most {marker_plots.MOST_DOTS:,} of each group are drawn. "
    sampled *= max(census.n_cases, census.n_controls) > marker_plots.MOST_DOTS
    for number, (name, along) in enumerate(drawn.along.items(), 1):
        detail = f"{sampled}{wording.held(covariates, name)}"
        if covariates.is_grouping(name):
            detail = "Boxes hold the middle half, and whiskers the middle 95%."
        plot = partial(marker_plots.against, covariates, name, along, fixed)
        yield Picture(f"covariate-{number}", f"The marker against {name}. {detail}", plot)

    group = results.orientation.groups[0]
    for number, name in enumerate(drawn.along, 1):
        caption = (
            f"Model check: the {group}' rank scores against {name}, with their means. Where the model holds, "
            "the means stay near one half."
        )
        plot = partial(marker_plots.scores, covariates, name, drawn.scores)
        yield Picture(f"scores-{number}", caption, plot)

    lines = drawn.lines
    yield Picture(
        "thresholds",
        f"Thresholds against {lines.name}, with pointwise {percent(results.confidence)} intervals. "
        + wording.held(covariates, lines.name, lines.by),
        partial(threshold_plots.thresholds, covariates, lines, fixed),
    )
    yield Picture(
        "balance",
        f"The {fixed} achieved in each subgroup when {percent(lines.level)} is asked for. Where one "
        "threshold strays from the line, adjustment is needed. Where the adjusted ones do, the model may "
        "not fit. Small groups stray by chance.",
        partial(threshold_plots.balance, results.tables["balance"], lines.level, fixed),
        len(results.tables["balance"]),
    )


def _coefficients(results: Results) -> Iterator[Picture]:
    fixed = results.orientation.fixed
    confidence = percent(results.confidence)
    terms = [term for term in results.cohort.design.terms if term != "Intercept"]
    for number, term in enumerate(terms[:MOST_PANELS], 1):
        caption = (
            f"How {term} moves the threshold at each {fixed}, in a {confidence} simultaneous band."
        )
        if number == MOST_PANELS < len(terms):
            caption += f" The other {len(terms) - MOST_PANELS} terms are not drawn."
        plot = partial(threshold_plots.coefficient, results.tables["coefficient_band"], fixed, term)
        yield Picture(f"coefficient-{number}", caption, plot)


def _forests(results: Results) -> Iterator[Picture]:
    for name, label, table, column, chance, _ in panel_sections.rankings(results):
        top = min(int((table.reason == "").sum()), panel_plots.MOST_SHOWN)
        caption = (
            f"{label}, for the best {top} markers, with {percent(results.confidence)} intervals. "
            "The dotted line is a useless marker."
        )
        plot = partial(panel_plots.forest, table, column, label, chance, top)
        yield Picture(name, caption, plot, top + 3)
