"""The figures of a report, with their captions."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jcaroc.report import wording
from jcaroc.report.figures import (
    clinical_plots,
    flow_plots,
    fonts,
    marker_plots,
    panel_plots,
    roc_plots,
    style,
    threshold_plots,
)
from jcaroc.report.results import (
    ANALYSIS,
    COMPARISON,
    MOST_PANELS,
    PANEL,
    SCORE,
    VALIDATION,
    FigureData,
    Results,
)
from jcaroc.report.sections import (
    comparison as comparison_sections,
    panel as panel_sections,
    score as score_sections,
    validation as validation_sections,
)
from jcaroc.report.sections.cells import as_text, sentences, with_limits
from jcaroc.report.sections.study import is_assured
from jcaroc.report.wording import percent
from jcaroc.warn import Caution

_DOUBLING_BACK = "A raw curve doubles back where the thresholds for neighbouring levels cross."
_NOTICEABLE = 0.01  # as a share


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    plot: Callable[[Axes], Any]
    rows: int = 0  # of text, for which it needs the height
    layout: style.Layout = field(default_factory=style.Layout)

    @cached_property
    def figure(self) -> Figure:
        return self.layout.draw(self.plot, self.rows)

    @cached_property
    def lacking_characters(self) -> str:
        """Those that no installed font has, once the figure has been given the fonts that there are."""
        with self.layout.in_force():
            return fonts.add_fallbacks(self.figure)

    @cached_property
    def svg(self) -> bytes:
        return self.layout.to_bytes(self.figure, "svg")

    def to_bytes(self, kind: str) -> bytes:
        if kind == "svg":
            return self.svg
        _ = self.lacking_characters
        return self.layout.to_bytes(self.figure, kind)

    def laid_out(self, layout: style.Layout) -> "Picture":
        return self if layout == self.layout else replace(self, layout=layout)


def about_fonts(figures: Iterable[Picture]) -> list[Caution]:
    """The caution for figures that were saved as PNG or PDF."""
    drawn = (each for each in figures if "lacking_characters" in vars(each))
    lacking = "".join(dict.fromkeys("".join(each.lacking_characters for each in drawn)))
    text = (
        f"No installed font has {lacking[:20]!r}, so PNG and PDF figures, and those in a Word file, show boxes there. "
        "Install a font for that script, such as Noto Sans CJK, or give other labels (--label). SVG figures are right."
    )
    return [Caution("characters_without_font", text)] if lacking else []


def pictures(results: Results) -> Iterator[Picture]:
    """The first leads the page."""
    kinds = {
        ANALYSIS: _of_study,
        COMPARISON: _of_comparison,
        PANEL: _forests,
        SCORE: _of_score,
        VALIDATION: _of_validation,
    }
    yield from kinds[results.kind](results)
    calls = results.tables.get("classification")
    caption = "Flow of participants."
    if calls is not None and results.kind == ANALYSIS:
        level = f"{percent(results.levels[0])} {results.orientation.fixed}"
        if "calibrated_rule" in results.tables:
            level += ", after calibration"
        caption = f"Flow of participants, with the test's results at {level}."
    yield Picture("flow", caption, partial(flow_plots.flow, results.counts, calls))


def _counts(results: Results) -> str:
    """The lines that a curve's legend ends its title with."""
    counts, description = results.counts, results.description
    lines = [", ".join(description.group_sizes(counts["cases"], counts["controls"]))]
    if event := description.event:
        lines.append(style.literal(f"For {event}", 36))
    return "\n".join(lines)


def _doubles_back(results: Results) -> bool:
    estimates = (each[results.orientation.estimated] for each in results.outlines)
    return any((each - each.cummin()).max() > _NOTICEABLE for each in estimates)


def _about_repair(results: Results, name: str = "band") -> str:
    """What a caption says of the curve in the table `name`."""
    if results.methods[name]["monotone"] != "none":
        return "Curves are drawn monotone (Huang 2017). Areas and estimates are those of the raw curves."
    return _DOUBLING_BACK if _doubles_back(results) else ""


def _lead(results: Results, ax: Axes) -> None:
    tables, way = results.tables, results.orientation
    label = "Adjusted ROC curve" if results.is_adjusted else "ROC curve"
    roc_plots.band(
        tables["band"],
        way.fixed,
        results.confidence,
        ax,
        points=tables["points"],
        label=label,
        outline=results.outlines[0],
    )
    if is_assured(results):
        rule = {
            way.fixed: results.levels[0],
            way.estimated: tables["calibrated_rule"].estimate[0],
        }
        ax.plot(
            1 - rule["specificity"],
            rule["sensitivity"],
            "D",
            color="black",
            markersize=4,
            label="Calibrated rule",
        )
    whole = tables["areas"].query("to_level - from_level == 1").iloc[-1:]
    area = wording.interval(results.confidence, with_limits(whole, "estimate", wording.area)[0])
    roc_plots.legend(ax, f"AUC {area}\n{_counts(results)}")


def _of_comparison(results: Results) -> Iterator[Picture]:
    names, are_many = comparison_sections.names(results), comparison_sections.are_many(results)
    areas = comparison_sections.whole_areas(results)
    labels = [f"{name}: AUC {as_text(area)}" for name, area in zip(names, areas, strict=True)]
    others = comparison_sections.others(results)

    def plot(ax: Axes) -> None:
        if are_many:
            roc_plots.against_many(results.outlines, labels[0], others, ax)
        else:
            roc_plots.compared(results.outlines, labels, ax)
        roc_plots.legend(ax, _counts(results))

    confidence, way = percent(results.confidence), results.orientation
    caption = (
        f"ROC curves{results.for_event}, with the AUC and its {confidence} confidence interval."
    )
    yield Picture("curves", sentences(caption, _about_repair(results, "each_curve")), plot)
    caption = f"The difference in {way.estimated}"
    if are_many:
        caption += f" from {names[0]}, for each of the {others}. Their bands are not drawn."
    else:
        caption += f", in a {confidence} confidence band that holds at every {way.fixed} at once."
    band = results.tables["band"]
    yield Picture(
        "difference",
        caption,
        partial(roc_plots.difference, band, way.fixed, names=names, with_bands=not are_many),
    )


def _of_score(results: Results) -> Iterator[Picture]:
    tables, way = results.tables, results.orientation
    left_out, apparent, *base = results.outlines

    def label(name: str, areas: pd.DataFrame) -> str:
        return f"{name}: AUC {as_text(with_limits(areas, 'estimate', wording.area)[0])}"

    def lead(ax: Axes) -> None:
        name = label("All markers" if base else "Score", tables["areas"])
        roc_plots.band(
            tables["band"], way.fixed, results.confidence, ax, label=name, outline=left_out
        )
        for outline in base:
            name = label("Base score", tables["base_areas"])
            roc_plots.curve(outline, ax, **style.line_style(1), label=name)
        roc_plots.legend(ax, _counts(results))

    low, high = map(percent, results.methods["band"]["levels"])
    caption = sentences(
        f"The ROC curve to expect in new people{results.for_event}, with the AUC and its {percent(results.confidence)} "
        "confidence interval.",
        _about_repair(results),
        f"The base score lacks {score_sections.named(results, 'new')}." if base else "",
        f"The band holds at every {way.fixed} from {low} to {high} at once.",
    )
    yield Picture("band", caption, lead)
    names = "In new people", "Apparent"
    caption = "The score's curve in new people, and as it appears in those who chose its weights."
    yield Picture("apparent", caption, partial(roc_plots.compared, [left_out, apparent], names))


def _of_validation(results: Results) -> Iterator[Picture]:
    rule, evaluations = results.rules[0], validation_sections.evaluations(results)
    measures = ["sensitivity", "specificity"] + ["grey_cases", "grey_controls"] * (
        rule.rule_in is not None
    )
    shares = {
        validation_sections.measure_name(name, rule.rule_in is not None): pd.concat(
            table[table.measure == name] for table in evaluations.values()
        )
        for name in measures
    }
    caption = f"The rule's accuracy{results.for_event}, with {percent(results.confidence)} confidence intervals."
    if rule.level is not None:
        caption += f" The dotted line is the {results.orientation.fixed} that it was made for."
    yield Picture(
        "accuracy", caption, partial(clinical_plots.accuracy, shares, list(evaluations), rule.level)
    )


def _of_study(results: Results) -> Iterator[Picture]:
    low, high = map(percent, results.methods["band"]["levels"])
    caption = sentences(
        f"The ROC curve of {results.marker}{results.for_event}.",
        _about_repair(results),
        f"The {percent(results.confidence)} confidence band holds at every {results.orientation.fixed} from {low} to "
        f"{high} at once.",
        _about_overhang(results),
    )
    yield Picture("band", caption, partial(_lead, results))
    yield from _clinical(results)
    if results.drawn:
        caption = (
            "The curve with one threshold, with adjusted ones, and in its two monotone versions."
        )
        yield Picture("curves", caption, partial(roc_plots.curves, results.drawn.outlines))
    caption = f"{results.marker} in cases and in controls."
    yield Picture("distribution", caption, partial(marker_plots.distribution, results.dataset))
    if results.drawn:
        yield from _about_covariates(results, results.drawn)
        yield from _coefficients(results)
    yield from _subgroup_bands(results)


def _clinical(results: Results) -> Iterator[Picture]:
    tables, fixed = results.tables, results.orientation.fixed
    if "predictive" in tables:
        level = percent(tables["predictive"][fixed].iloc[0])
        caption = f"Post-test probabilities at {level} {fixed}, at other prevalences. The line marks the one given."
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
        f"The interval at {', '.join(map(percent, points[fixed][is_past]))} reaches past the band, since it is "
        "found by another method."
    )


def _subgroup_bands(results: Results) -> Iterator[Picture]:
    if results.profiles is None or "subgroup_bands" not in results.tables:
        return
    bands = results.tables["subgroup_bands"]
    count = len(results.profiles)
    for at in range(min(count, MOST_PANELS)):
        who = "; ".join(
            f"{results.labels(n)} = {wording.show(v.iloc[at])}" for n, v in results.profiles.items()
        )
        caption = f"The curve for people with {who}, in its {percent(results.confidence)} simultaneous band."
        if at + 1 == MOST_PANELS < count:
            caption += f" The other {count - MOST_PANELS} profiles are not drawn."
        band = bands[bands.profile == at], results.orientation.fixed, results.confidence
        yield Picture(
            f"subgroup-{at + 1}", caption, partial(roc_plots.band, *band, label="This subgroup")
        )


def _about_covariates(results: Results, drawn: FigureData) -> Iterator[Picture]:
    covariates = results.covariates
    fixed = results.orientation.fixed
    census = results.dataset.people.census
    sampled = f"At most {marker_plots.MOST_DOTS:,} of each group are drawn. "
    sampled *= max(census.n_cases, census.n_controls) > marker_plots.MOST_DOTS
    for number, (name, along) in enumerate(drawn.along.items(), 1):
        detail = f"{sampled}The lines are fitted thresholds. {wording.held(covariates, name)}"
        if covariates.is_grouping(name):
            detail = "Boxes hold the middle half, and whiskers the middle 95%."
        plot = partial(marker_plots.against, covariates, name, along, fixed)
        yield Picture(
            f"covariate-{number}",
            f"{results.marker} against {results.labels(name)}. {detail}".strip(),
            plot,
        )

    group = results.orientation.groups[0]
    for number, name in enumerate(drawn.along, 1):
        caption = (
            f"Model check: the {group}' percentiles under the model, against {results.labels(name)}. Where the model "
            "holds, their means stay near 50%."
        )
        plot = partial(marker_plots.scores, covariates, name, drawn.scores)
        yield Picture(f"scores-{number}", caption, plot)

    lines = drawn.lines
    balance = results.tables["balance"].assign(
        covariate=lambda rows: rows.covariate.map(results.labels)
    )
    kind = "Calibrated thresholds" if "calibrated_rule" in results.tables else "Fitted thresholds"
    is_open = np.isinf([lines.lower, lines.upper]).any()
    caption = sentences(
        f"{kind} against {results.labels(lines.name)}, with pointwise {percent(results.confidence)} CI for the "
        "true ones.",
        "An interval that runs to the edge is open on that side." if is_open else "",
        wording.held(covariates, lines.name, lines.by),
    )
    yield Picture(
        "thresholds", caption, partial(threshold_plots.thresholds, covariates, lines, fixed)
    )
    yield Picture(
        "balance",
        f"The {fixed} achieved in each subgroup when {percent(lines.level)} is the target. Where one "
        "threshold strays from the line, adjustment is needed. Where the adjusted ones do, the model may "
        "not fit. Small groups stray by chance.",
        partial(threshold_plots.balance, balance, lines.level, fixed),
        len(results.tables["balance"]),
    )


def _coefficients(results: Results) -> Iterator[Picture]:
    fixed = results.orientation.fixed
    confidence = percent(results.confidence)
    terms = [term for term in results.dataset.model.terms if term != "Intercept"]
    for number, term in enumerate(terms[:MOST_PANELS], 1):
        name = results.labels.term(term)
        caption = (
            f"How {name} moves the threshold at each {fixed}, in a {confidence} simultaneous band."
        )
        if number == MOST_PANELS < len(terms):
            caption += f" The other {len(terms) - MOST_PANELS} terms are not drawn."
        plot = partial(
            threshold_plots.coefficient, results.tables["coefficient_band"], fixed, term, name=name
        )
        yield Picture(f"coefficient-{number}", caption, plot)


def _forests(results: Results) -> Iterator[Picture]:
    for name, label, table, column, chance, _ in panel_sections.rankings(results):
        top = min(int((table.reason == "").sum()), panel_plots.MOST_SHOWN)
        table = table.assign(marker=table.marker.map(results.labels))
        table.attrs = {}
        caption = (
            f"{label}, for the best {top} markers, with {percent(results.confidence)} intervals. "
            "The dotted line is a marker that adds nothing."
        )
        plot = partial(panel_plots.forest, table, column, label, chance, top)
        yield Picture(name, caption, plot, top + 3)
