"""Figures of thresholds, their coefficients, and what they achieve in subgroups."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jcaroc.arrays import Floats, Range
from jcaroc.data.names import find_column
from jcaroc.data.typical import Covariates
from jcaroc.report import wording
from jcaroc.report.figures import style
from jcaroc.report.figures.style import BLUE, GREY, ORANGE
from jcaroc.report.results import ThresholdLines


def _edges(*values: Floats) -> Range | None:
    """If a limit is open, the ends of an axis that shows all else. Open limits are drawn up to them."""
    flat = np.ravel(values)
    if not np.isinf(flat).any():
        return None
    finite = flat[np.isfinite(flat)]
    margin = 0.15 * (np.ptp(finite) or abs(finite[0]) or 1)
    return finite.min() - margin, finite.max() + margin


def thresholds(
    covariates: Covariates, lines: ThresholdLines, fixed: str, ax: Axes | None = None
) -> Axes:
    level, name, values, by, groups, threshold, lower, upper = lines
    dataset, inverse = covariates.dataset, covariates.dataset.model.own_units
    limits: tuple[Floats, ...] = (
        dataset.own_units(threshold),
        *(inverse.limits(lower, upper) if inverse else (lower, upper)),
    )
    what = f"Threshold of {dataset.marker_label} at {wording.percent(level)} {fixed}"
    grouping = covariates.is_grouping(name)
    ax = style.axes(
        ax, *((what, dataset.labels(name)) if grouping else (dataset.labels(name), what))
    )
    if edges := _edges(*limits):
        limits = tuple(np.clip(each, *edges) for each in limits)
        ax.set(**{"xlim" if grouping else "ylim": edges})
    for number, (group, threshold, lower, upper) in enumerate(zip(groups, *limits, strict=True)):
        line = style.line_style(number)
        label = style.literal(f"{dataset.labels(by)} = {wording.show(group)}", 26)
        if grouping:
            position = np.arange(len(values)) + 0.5 * (number - (len(groups) - 1) / 2) / len(groups)
            ax.hlines(position, lower, upper, color=line["color"])
            ax.plot(threshold, position, "osD^v<>"[number], color=line["color"], label=label)
        else:
            alpha = 0.3 / len(groups) ** 0.7
            ax.fill_between(values, lower, upper, color=line["color"], alpha=alpha, linewidth=0)
            ax.plot(values, threshold, **line, label=label)
    if grouping:
        ax.set_yticks(
            range(len(values)), [style.literal(wording.show(each), 18) for each in values]
        )
        ax.set(ylim=(len(values) - 0.5, -0.5), xlabel=style.literal(what, 30))
    if by:
        style.legend_above(ax)
    return ax


def coefficient(
    table: pd.DataFrame, fixed: str, term: str | None = None, ax: Axes | None = None, name: str = ""
) -> Axes:
    terms = list(table.term.unique())
    term = terms[min(1, len(terms) - 1) if term is None else find_column(term, terms, "term")]
    ax = style.axes(ax, fixed.capitalize(), f"Coefficient of {name or term}")
    table = table[table.term == term].sort_values("level")
    if term != "Intercept":
        ax.axhline(0, color=GREY, linewidth=0.8)
    limits = table[["lower", "upper"]].to_numpy().T
    if edges := _edges(table.estimate.to_numpy(), *limits):
        limits = np.clip(limits, *edges)
        ax.set(ylim=edges)
    ax.fill_between(table.level, *limits, color=BLUE, alpha=0.22, linewidth=0)
    ax.plot(table.level, table.estimate, color=BLUE)
    style.percent(ax.xaxis)
    return ax


def balance(table: pd.DataFrame, level: float, fixed: str, ax: Axes | None = None) -> Axes:
    own_figure = ax is None
    ax = style.axes(ax, f"{fixed.capitalize()} achieved")
    begins_covariate = table.covariate != table.covariate.shift()
    rows = np.arange(len(table)) + 0.6 * begins_covariate.cumsum().to_numpy()
    ax.axvline(level, color=GREY, linewidth=0.8)
    ax.hlines(rows, table.unadjusted, table.adjusted, color="#BBBBBB", linewidth=1)
    ax.plot(table.unadjusted, rows, "s", color=ORANGE, markersize=6, label="One threshold")
    ax.plot(table.adjusted, rows, "o", color=BLUE, markersize=4.5, label="Adjusted")
    labels = [f"{row.covariate}: {row.group}" for row in table.itertuples()]
    labels = [each if len(each) < 32 else f"{each[:14]}…{each[-16:]}" for each in labels]
    ax.set_yticks(rows, list(map(style.literal, labels)), fontsize="small")
    ax.invert_yaxis()
    ax.locator_params(axis="x", nbins=4)
    style.percent(ax.xaxis)
    style.legend_above(ax)
    style.grow(ax, len(table), own_figure)
    return ax
