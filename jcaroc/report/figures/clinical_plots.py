"""Figures of what a marker is worth in use."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jcaroc.report.figures import style
from jcaroc.report.figures.style import BLUE, GREY, ORANGE, RED
from jcaroc.report.wording import percent


def decision_curve(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    ax = style.axes(ax, "Threshold probability", "Net benefit")
    table = table.sort_values("risk")
    ax.fill_between(table.risk, table.lower, table.upper, color=BLUE, alpha=0.2, linewidth=0)
    ax.plot(table.risk, table.net_benefit, "o-", color=BLUE, markersize=3, label="Test")
    if not table.unadjusted.equals(table.net_benefit):
        ax.plot(table.risk, table.unadjusted, "--", color=RED, label="Test, unadjusted")
    ax.plot(table.risk, table.treat_all, "-.", color=ORANGE, label="Treat all")
    ax.plot(table.risk, table.treat_none, ":", color=GREY, label="Treat none")
    top = table.prevalence.max()
    ax.set_ylim(min(table.net_benefit.min(), 0) - 0.1 * top, 1.05 * max(top, table.upper.max()))
    style.percent(ax.xaxis)
    style.legend_above(ax)
    return ax


def chances(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The chance of disease after each result, against the prevalence, for the table's first level."""
    ax = style.axes(ax, "Prevalence", "Post-test probability of disease")
    row = table.iloc[0]
    prior = np.linspace(0, min(max(4 * row.prevalence, 0.1), 1), 200)[1:-1]
    for name, color, dashes in (("positive", RED, "-"), ("negative", BLUE, "--")):
        ratios = row[[f"lr_{name}{end}" for end in ("", "_lower", "_upper")]].to_numpy(float)
        odds = np.outer(ratios.clip(max=1e12), prior / (1 - prior))
        middle, lower, upper = odds / (1 + odds)
        ax.fill_between(prior, lower, upper, color=color, alpha=0.2, linewidth=0)
        ax.plot(prior, middle, dashes, color=color, label=f"After a {name} result")
    ax.axvline(row.prevalence, color=GREY, linewidth=0.8)
    style.percent(ax.xaxis, ax.yaxis)
    style.legend_above(ax)
    return ax


def over_time(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """A cohort's areas, or its estimates at one level, against the horizon."""
    column, label = "estimate", "Area under the curve"
    if column not in table:
        fixed = table.attrs.get("fixed", "sensitivity")
        column = "specificity" if fixed == "sensitivity" else "sensitivity"
        label = f"{column.capitalize()} at {percent(table[fixed].iloc[0])} {fixed}"
    unit = table.attrs.get("unit")
    ax = style.axes(ax, f"Horizon ({unit})" if unit else "Horizon", label)
    table = table.sort_values("horizon")
    errors = np.abs(table[["lower", "upper"]].to_numpy().T - table[column].to_numpy())
    ax.errorbar(table.horizon, table[column], errors, fmt="o-", color=BLUE, markersize=4, capsize=3)
    if column != "estimate":
        style.percent(ax.yaxis)
    return ax


def accuracy(rows: pd.DataFrame, target: float | None, ax: Axes | None = None) -> Axes:
    """A forest plot of shares: `label`, `estimate`, `lower`, `upper`, and whether each `is_of_cases`."""
    ax = style.axes(ax, "Estimate")
    places = np.arange(len(rows))
    for is_own, color in ((rows.is_of_cases, RED), (~rows.is_of_cases, BLUE)):
        own = rows[is_own]
        errors = np.abs(own[["lower", "upper"]].to_numpy().T - own.estimate.to_numpy())
        ax.errorbar(
            own.estimate, places[is_own], xerr=errors, fmt="o", color=color, markersize=4, capsize=2
        )
    if target is not None:
        ax.axvline(target, color=GREY, linewidth=0.8, linestyle=":")
    ax.set_yticks(places, [style.literal(each, 24) for each in rows.label], fontsize="small")
    ax.set(ylim=(len(rows) - 0.5, -0.5), xlim=(0, 1.02))
    style.percent(ax.xaxis)
    if figure := ax.get_figure(root=True):
        figure.set_figheight(0.7 + 0.35 * len(rows))
    return ax
