"""Figures of curves and their bands."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jcaroc.report import wording
from jcaroc.report.figures import style
from jcaroc.report.figures.style import BLUE, GREEN, GREY, ORANGE, RED

_MOST_POINTS = 4000


def _roc_axes(ax: Axes | None) -> Axes:
    ax = style.axes(ax, "1 − specificity", "Sensitivity")
    ax.plot([0, 1], [0, 1], color="#BBBBBB", linewidth=0.8, linestyle=":")
    ax.set(xlim=(-0.01, 1.01), ylim=(-0.01, 1.01))
    style.percent(ax.xaxis, ax.yaxis)
    return ax


def _thinned(outline: pd.DataFrame) -> pd.DataFrame:
    return outline.iloc[
        np.unique(np.linspace(0, len(outline) - 1, _MOST_POINTS).round().astype(int))
    ]


def curve(outline: pd.DataFrame, ax: Axes | None = None, **line: Any) -> Axes:
    ax = _roc_axes(ax)
    shown = _thinned(outline)
    if "c" not in line:
        line.setdefault("color", BLUE)
    ax.plot(1 - shown.specificity, shown.sensitivity, **line)
    return ax


def curves(outlines: Sequence[pd.DataFrame], ax: Axes | None = None) -> Axes:
    unadjusted, raw, by_roc, by_regression = outlines
    ax = curve(unadjusted, ax, color=GREY, linestyle="--", label="Unadjusted")
    curve(raw, ax, color=ORANGE, linewidth=2.6, label="Adjusted")
    curve(by_roc, ax, color=BLUE, linewidth=1.1, label="Adjusted, monotone curve")
    label = "Adjusted, non-crossing thresholds"
    curve(by_regression, ax, color=GREEN, linewidth=1.2, linestyle="-.", label=label)
    legend(ax)
    return ax


def compared(
    outlines: Sequence[pd.DataFrame], names: Sequence[str], ax: Axes | None = None
) -> Axes:
    for number, (outline, name) in enumerate(zip(outlines, names, strict=True)):
        ax = curve(outline, ax, **style.line_style(number), label=style.literal(name))
    assert ax is not None
    legend(ax)
    return ax


def against_many(outlines: Sequence[pd.DataFrame], first: str, others: str, ax: Axes) -> None:
    """One curve among more than a legend could tell apart."""
    for at, outline in enumerate(outlines[1:]):
        curve(outline, ax, color=GREY, linewidth=0.5, alpha=0.6, label=others if at == 0 else None)
    curve(outlines[0], ax, label=style.literal(first))


def legend(ax: Axes, title: str | None = None) -> None:
    look: dict[str, Any] = {
        "fontsize": "small",
        "title_fontsize": "small",
        "framealpha": 0.9,
        "edgecolor": "none",
    }
    ax.legend(loc="lower right", title=title, alignment="left", **look)


def band(
    table: pd.DataFrame,
    fixed: str,
    confidence: float,
    ax: Axes | None = None,
    *,
    points: pd.DataFrame | None = None,
    color: str = BLUE,
    label: str = "ROC curve",
    outline: pd.DataFrame | None = None,
) -> Axes:
    """The line is the `outline` if one is given, and otherwise the band's own centre."""
    ax = _roc_axes(ax)
    table = table.sort_values(fixed)
    levels = np.repeat(table[fixed].to_numpy(), 2)[1:-1]
    lower = np.repeat(table.lower.to_numpy()[1:], 2)
    upper = np.repeat(table.upper.to_numpy()[:-1], 2)
    line = table if outline is None else _thinned(outline)
    ax.plot(1 - line.specificity, line.sensitivity, color=color, label=style.literal(label))
    shade: dict[str, Any] = {"color": color, "alpha": 0.22, "linewidth": 0}
    shade["label"] = f"{wording.percent(confidence)} simultaneous band"
    if fixed == "sensitivity":
        ax.fill_betweenx(levels, 1 - upper, 1 - lower, **shade)
    else:
        ax.fill_between(1 - levels, lower, upper, **shade)
    if points is not None:
        marks: dict[str, Any] = {"fmt": "o", "color": RED, "markersize": 4, "linewidth": 1}
        marks["label"] = f"Estimates, with {wording.percent(confidence)} CI"
        ends = points[["lower", "upper"]].to_numpy().T
        if fixed == "sensitivity":
            marks["xerr"] = np.abs(ends[::-1] - points.specificity.to_numpy())
        else:
            marks["yerr"] = np.abs(ends - points.sensitivity.to_numpy())
        ax.errorbar(1 - points.specificity, points.sensitivity, **marks)
    legend(ax)
    return ax


def difference(
    table: pd.DataFrame,
    fixed: str,
    ax: Axes | None = None,
    names: Sequence[str] = (),
    with_bands: bool = True,
) -> Axes:
    """`names` are those of the reference and of each later curve."""
    estimated = "specificity" if fixed == "sensitivity" else "sensitivity"
    ax = style.axes(ax, fixed.capitalize(), f"Difference in {estimated} (percentage points)")
    ax.axhline(0, color=GREY, linewidth=0.8)
    for number, ((formula, reference), part) in enumerate(
        table.groupby([table.columns[0], "reference"], sort=False)
    ):
        part = part.sort_values(fixed)
        if not with_bands:
            ax.plot(part[fixed], part.difference, color=GREY, linewidth=0.5, alpha=0.6)
            continue
        line = style.line_style(number)
        ax.fill_between(
            part[fixed], part.lower, part.upper, color=line["color"], alpha=0.2, linewidth=0
        )
        later, first = (names[number + 1], names[0]) if names else (formula, reference)
        label = style.literal(f"{later} minus {first}", 52)
        ax.plot(part[fixed], part.difference, **line, label=label)
    style.percent(ax.xaxis)
    ax.yaxis.set_major_formatter(
        lambda value, _: f"{round(value * 100, 6) + 0:g}".replace("-", "−")
    )
    if with_bands:
        style.legend_above(ax, 1)
    return ax
