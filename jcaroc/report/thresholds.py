"""Figures of thresholds, their coefficients, and what they achieve in subgroups."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jcaroc.arrays import Floats
from jcaroc.data.names import find_column
from jcaroc.model import text
from jcaroc.model.adjusted import AdjustedROC
from jcaroc.model.results import CoefficientBand
from jcaroc.report import profiles, style
from jcaroc.report.style import BLUE, GREY, ORANGE


def plot_thresholds(
    roc: AdjustedROC,
    level: float,
    covariate: str | None = None,
    ax: Axes | None = None,
    *,
    by: str | None = None,
    **options: Any,
) -> Axes:
    """Draw thresholds against a covariate with their intervals, a line for each category of `by`.

    By default these are the first quantity and the first category in the formula. Other covariates
    are held at their medians or commonest values. `options` go to `AdjustedROC.thresholds`.

    Example:
        >>> plot_thresholds(roc, 0.9, "age", by="sex").get_xlabel()
        'age'
    """
    return draw_thresholds(
        roc,
        level,
        covariate,
        by,
        lambda people: roc.thresholds(profiles.readable(roc, people), level, **options).to_numpy(),
        ax,
    )


def draw_thresholds(
    roc: AdjustedROC,
    level: float,
    covariate: str | None,
    by: str | None,
    thresholds: Callable[[pd.DataFrame], Floats],
    ax: Axes | None,
) -> Axes:
    """`thresholds` gives a row a person: the threshold and its limits."""
    name = profiles.covariate_named(roc, covariate)
    by = profiles.grouping_besides(roc, name) if by is None else profiles.covariate_named(roc, by)
    values, groups = (
        profiles.spread(roc, name, 60, 0.01),
        profiles.groups(roc, by) if by else [None],
    )
    table = thresholds(profiles.people(roc, ({by: groups} if by else {}) | {name: values}))
    what, grouping = (
        f"Threshold of {roc._cohort.design.marker} at {text.percent(level)} {roc.fixed}",
        profiles.is_grouping(roc, name),
    )
    ax = style.axes(ax, *((what, name) if grouping else (name, what)))
    for number, (group, rows) in enumerate(
        zip(groups, table.reshape(len(groups), -1, 3), strict=True)
    ):
        (threshold, lower, upper), line = rows.T, style.line_style(number)
        label = style.literal(f"{by} = {profiles.show(group)}", 26)
        if grouping:
            position = np.arange(len(values)) + 0.5 * (number - (len(groups) - 1) / 2) / len(groups)
            ax.errorbar(
                threshold,
                position,
                xerr=upper - threshold,
                fmt="osD^v<>"[number],
                color=line["color"],
                label=label,
            )
        else:
            ax.fill_between(
                values,
                lower,
                upper,
                color=line["color"],
                alpha=0.3 / len(groups) ** 0.7,
                linewidth=0,
            )
            ax.plot(values, threshold, **line, label=label)
    if grouping:
        ax.set_yticks(
            range(len(values)), [style.literal(profiles.show(each), 18) for each in values]
        )
        ax.set(ylim=(len(values) - 0.5, -0.5), xlabel=style.literal(what, 30))
    if by:
        style.legend_above(ax)
    return ax


def plot_coefficient(
    band: CoefficientBand, term: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw one coefficient across the levels in its band: by default the first after the intercept.

    Example:
        >>> plot_coefficient(roc.coefficient_band(n_resamples=200), "age").get_ylabel()
        'Coefficient of age'
    """
    terms = list(band.critical_values)
    term = terms[min(1, len(terms) - 1) if term is None else find_column(term, terms, "term")]
    ax = style.axes(ax, band.fixed.capitalize(), f"Coefficient of {term}")
    table = band.table[band.table.term == term].sort_values("level")
    if term != "Intercept":
        ax.axhline(0, color=GREY, linewidth=0.8)
    ax.fill_between(table.level, table.lower, table.upper, color=BLUE, alpha=0.22, linewidth=0)
    ax.plot(table.level, table.estimate, color=BLUE)
    style.percent(ax.xaxis)
    return ax


def plot_balance(roc: AdjustedROC, level: float, ax: Axes | None = None) -> Axes:
    """Draw the sensitivity (or specificity) in each subgroup, before and after adjustment.

    Example:
        >>> plot_balance(roc, 0.9).get_xlabel()
        'Sensitivity achieved'
    """
    profiles.covariate_named(roc, None)
    table, own_figure = roc.balance(level), ax is None
    ax = style.axes(ax, f"{roc.fixed.capitalize()} achieved")
    rows = (
        np.arange(len(table))
        + 0.6 * (table.covariate != table.covariate.shift()).cumsum().to_numpy()
    )
    ax.axvline(level, color=GREY, linewidth=0.8)
    ax.hlines(rows, table.unadjusted, table.adjusted, color="#BBBBBB", linewidth=1)
    ax.plot(table.unadjusted, rows, "s", color=ORANGE, markersize=6, label="One threshold")
    ax.plot(table.adjusted, rows, "o", color=BLUE, markersize=4.5, label="Adjusted")
    labels = [f"{row.covariate}: {row.group}" for row in table.itertuples()]
    ax.set_yticks(
        rows,
        [style.literal(each if len(each) < 32 else f"{each[:14]}…{each[-16:]}") for each in labels],
        fontsize=8.5,
    )
    ax.invert_yaxis()
    ax.locator_params(axis="x", nbins=4)
    style.percent(ax.xaxis)
    style.legend_above(ax)
    style.grow(ax, len(table), own_figure)
    return ax
