"""The figures of a report, with their captions."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

from matplotlib.axes import Axes

from jcaroc.model import text
from jcaroc.model.cautions import quietly
from jcaroc.report import profiles, style
from jcaroc.report.analysis import Analysis
from jcaroc.report.curves import plot_band, plot_curves
from jcaroc.report.marker import MOST_DOTS, plot_covariate, plot_distribution
from jcaroc.report.thresholds import draw_thresholds, plot_balance, plot_coefficient

MOST_PANELS = 12


class Picture:
    def __init__(self, name: str, caption: str, plot: Callable[[Axes], Any], rows: int = 0) -> None:
        self.name, self.caption = name, caption.strip()
        with quietly():
            self.figure = style.draw(plot, rows)

    @cached_property
    def svg(self) -> bytes:
        return style.to_bytes(self.figure, "svg")

    def to_bytes(self, kind: str) -> bytes:
        return self.svg if kind == "svg" else style.to_bytes(self.figure, kind)


def pictures(analysis: Analysis) -> Iterator[Picture]:
    """The band comes first."""
    roc, band, confidence = analysis.roc, analysis.band, text.percent(analysis.confidence)
    label = "Adjusted ROC curve" if analysis.is_adjusted else "ROC curve"
    yield Picture(
        "band",
        f"The curve in its {confidence} simultaneous band, which holds at every {roc.fixed} from 5% to 95% at once.",
        partial(plot_band, band, points=analysis.points, label=label),
    )
    if analysis.is_adjusted:
        caption = (
            "The curve with one threshold, with adjusted ones, and after each monotone repair."
        )
        yield Picture("curves", caption, partial(plot_curves, roc))
    yield Picture(
        "distribution", "The marker in cases and in controls.", partial(plot_distribution, roc)
    )
    if analysis.is_adjusted:
        yield from _about_covariates(analysis)
    yield from _subgroup_bands(analysis)


def _subgroup_bands(analysis: Analysis) -> Iterator[Picture]:
    if analysis.profiles is None:
        return
    bands, confidence = analysis.subgroup_bands, text.percent(analysis.confidence)
    for at, band in enumerate(bands[:MOST_PANELS]):
        who = "; ".join(
            f"{name} = {profiles.show(each.iloc[at])}" for name, each in analysis.profiles.items()
        )
        caption = f"The curve for people with {who}, in its {confidence} simultaneous band."
        if at + 1 == MOST_PANELS < len(bands):
            caption += f" The other {len(bands) - MOST_PANELS} profiles are not drawn."
        yield Picture(
            f"subgroup-{at + 1}", caption, partial(plot_band, band, label="This subgroup")
        )


def _about_covariates(analysis: Analysis) -> Iterator[Picture]:
    roc, level, confidence = (
        analysis.roc,
        float(analysis.levels[0]),
        text.percent(analysis.confidence),
    )
    names, ends = (
        list(roc._cohort.covariates.columns),
        sorted({analysis.levels.max(), analysis.levels.min()})[::-1],
    )
    for number, name in enumerate(names[:MOST_PANELS], 1):
        sampled = f"At most {MOST_DOTS:,} of each group are drawn. " * (
            max(roc.n_cases, roc.n_controls) > MOST_DOTS
        )
        detail = f"{sampled}{profiles.describe_typical(roc, name)}"
        if profiles.is_grouping(roc, name):
            detail = "Boxes hold the middle half, and whiskers the middle 95%."
        yield Picture(
            f"covariate-{number}",
            f"The marker against {name}. {detail}",
            partial(plot_covariate, roc, name, levels=ends),
        )

    name = profiles.covariate_named(roc, None)
    held = profiles.describe_typical(roc, name, profiles.grouping_besides(roc, name))
    yield Picture(
        "thresholds",
        f"Thresholds against {name}, with pointwise {confidence} intervals. {held}",
        partial(
            draw_thresholds,
            roc,
            level,
            name,
            None,
            lambda people: analysis.thresholds(people)[:, 0].T,
        ),
    )
    yield Picture(
        "balance",
        f"The {roc.fixed} achieved in each subgroup when {text.percent(level)} is asked for. Where one "
        "threshold strays from the line, adjustment is needed. Where the adjusted ones do, the model may "
        "not fit. Small groups stray by chance.",
        partial(plot_balance, roc, level),
        len(analysis.tables["balance"]),
    )
    terms = [term for term in roc.terms if term != "Intercept"]
    for number, term in enumerate(terms[:MOST_PANELS], 1):
        caption = f"How {term} moves the threshold at each {roc.fixed}, in a {confidence} simultaneous band."
        if number == MOST_PANELS < len(terms):
            caption += f" The other {len(terms) - MOST_PANELS} terms are not drawn."
        yield Picture(
            f"coefficient-{number}",
            caption,
            partial(plot_coefficient, analysis.coefficient_band, term),
        )
