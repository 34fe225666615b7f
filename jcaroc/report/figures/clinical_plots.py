"""Figures of what a marker is worth in use."""

from collections.abc import Mapping, Sequence
from typing import Any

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


def accuracy(
    shares: Mapping[str, pd.DataFrame],
    groups: Sequence[str],
    target: float | None,
    ax: Axes | None = None,
) -> Axes:
    """A forest plot. Each of the `shares` has an `estimate`, `lower` and `upper` for each of the groups."""
    ax = style.axes(ax, "Estimate")
    is_alone = len(groups) == 1
    for at, (name, rows) in enumerate(shares.items()):
        places = np.arange(len(groups)) + (
            at if is_alone else 0.7 * ((at + 0.5) / len(shares) - 0.5)
        )
        errors = np.abs(rows[["lower", "upper"]].to_numpy().T - rows.estimate.to_numpy())
        look: dict[str, Any] = {
            "color": (RED, BLUE)[at % 2],
            "markersize": 3.5,
            "linewidth": 1,
            "label": name,
        }
        ax.errorbar(rows.estimate, places, xerr=errors, fmt="os^v"[at], **look)
    if target is not None:
        ax.axvline(target, color=GREY, linewidth=0.8, linestyle=":")
    labels = list(shares) if is_alone else groups
    ax.set_yticks(
        range(len(labels)), [style.literal(each, 30) for each in labels], fontsize="small"
    )
    ax.set(ylim=(len(labels) - 0.5, -0.5), xlim=(0, 1.02))
    style.percent(ax.xaxis)
    if not is_alone:
        style.legend_above(ax, 1)
    if figure := ax.get_figure(root=True):
        lines = max(style.literal(each, 30).count("\n") + 1 for each in labels)
        row = 0.35 if is_alone else max(0.09 * len(shares), 0.11 * lines) + 0.02
        figure.set_figheight(0.7 + 0.15 * len(shares) * (not is_alone) + row * len(labels))
    return ax
