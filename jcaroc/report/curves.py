"""Figures of curves and their bands."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jcaroc.model import text
from jcaroc.model.adjusted import AdjustedROC
from jcaroc.model.comparison import DifferenceBand
from jcaroc.model.results import Band, Curve
from jcaroc.report import style
from jcaroc.report.style import BLUE, GREEN, GREY, ORANGE, RED

_MOST_POINTS = 4000


def _roc_axes(ax: Axes | None) -> Axes:
    ax = style.axes(ax, "1 − specificity", "Sensitivity")
    ax.plot([0, 1], [0, 1], color="#BBBBBB", linewidth=0.8, linestyle=":")
    ax.set(xlim=(-0.01, 1.01), ylim=(-0.01, 1.01))
    style.percent(ax.xaxis, ax.yaxis)
    return ax


def plot_curve(curve: Curve, ax: Axes | None = None, **line: Any) -> Axes:
    """Draw one curve. `line` goes to Matplotlib's `plot`.

    Example:
        >>> plot_curve(roc.curve()).get_ylabel()
        'Sensitivity'
    """
    ax, outline = _roc_axes(ax), curve.outline
    shown = outline.iloc[
        np.unique(np.linspace(0, len(outline) - 1, _MOST_POINTS).round().astype(int))
    ]
    if "c" not in line:
        line.setdefault("color", BLUE)
    ax.plot(1 - shown.specificity, shown.sensitivity, **line)
    return ax


def plot_curves(roc: AdjustedROC, ax: Axes | None = None) -> Axes:
    """Draw the unadjusted curve, the adjusted one, and both of its monotone repairs.

    Example:
        >>> len(plot_curves(roc).get_legend().get_texts())
        4
    """
    unadjusted = roc.unadjusted().curve(monotone="none")
    ax = plot_curve(unadjusted, ax, color=GREY, linestyle="--", label="Unadjusted")
    plot_curve(roc.curve(monotone="none"), ax, color=ORANGE, linewidth=2.6, label="Adjusted")
    plot_curve(
        roc.curve(monotone="roc"), ax, color=BLUE, linewidth=1.1, label="Adjusted, ROC-monotone"
    )
    regression = roc.curve(monotone="regression")
    plot_curve(
        regression,
        ax,
        color=GREEN,
        linewidth=1.2,
        linestyle="-.",
        label="Adjusted, regression-monotone",
    )
    ax.legend(loc="lower right", fontsize=8.5, framealpha=0.9, edgecolor="none")
    return ax


def plot_band(
    band: Band,
    ax: Axes | None = None,
    *,
    points: pd.DataFrame | None = None,
    color: str = BLUE,
    label: str = "ROC curve",
) -> Axes:
    """Draw a curve in its band, and mark the rows of `points`, a table from `at`, with their intervals.

    The limits are drawn as steps, so that for a monotone curve they hold between the levels too.

    Example:
        >>> plot_band(roc.band(n_resamples=200), points=roc.at([0.9, 0.8])).get_xlabel()
        '1 − specificity'
    """
    ax, table = _roc_axes(ax), band.table.sort_values(band.fixed)
    levels = np.repeat(table[band.fixed].to_numpy(), 2)[1:-1]
    lower, upper = (
        np.repeat(table.lower.to_numpy()[1:], 2),
        np.repeat(table.upper.to_numpy()[:-1], 2),
    )
    ax.plot(1 - table.specificity, table.sensitivity, color=color, label=style.literal(label))
    shade: dict[str, Any] = {"color": color, "alpha": 0.22, "linewidth": 0}
    shade["label"] = f"{text.percent(band.confidence_level)} simultaneous band"
    if band.fixed == "sensitivity":
        ax.fill_betweenx(levels, 1 - upper, 1 - lower, **shade)
    else:
        ax.fill_between(1 - levels, lower, upper, **shade)
    if points is not None:
        bars: dict[str, Any] = (
            {"xerr": np.abs([points.upper - points.specificity, points.specificity - points.lower])}
            if band.fixed == "sensitivity"
            else {
                "yerr": np.abs(
                    [points.sensitivity - points.lower, points.upper - points.sensitivity]
                )
            }
        )
        marks = "Levels asked for, with intervals"
        ax.errorbar(
            1 - points.specificity,
            points.sensitivity,
            **bars,
            fmt="o",
            color=RED,
            markersize=4,
            linewidth=1,
            label=marks,
        )
    ax.legend(loc="lower right", fontsize=8.5, framealpha=0.9, edgecolor="none")
    return ax


def plot_difference(band: DifferenceBand, ax: Axes | None = None) -> Axes:
    """Draw the difference of each later formula's curve from the first one's, in its band.

    Example:
        >>> pair = jcaroc.compare(["bmi ~ age", "hba1c ~ age"], data, status="diabetes")
        >>> plot_difference(pair.band(n_resamples=200)).get_xlabel()
        'Sensitivity'
    """
    estimated = "specificity" if band.fixed == "sensitivity" else "sensitivity"
    ax = style.axes(ax, band.fixed.capitalize(), f"Difference in {estimated}")
    ax.axhline(0, color=GREY, linewidth=0.8)
    for number, ((formula, reference), part) in enumerate(
        band.table.groupby(["formula", "reference"], sort=False)
    ):
        part, line = part.sort_values(band.fixed), style.line_style(number)
        ax.fill_between(
            part[band.fixed], part.lower, part.upper, color=line["color"], alpha=0.2, linewidth=0
        )
        ax.plot(
            part[band.fixed],
            part.difference,
            **line,
            label=style.literal(f"{formula}  minus  {reference}", 52),
        )
    style.percent(ax.xaxis, ax.yaxis)
    style.legend_above(ax, 1)
    return ax
