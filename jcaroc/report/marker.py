"""Figures of the marker itself."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from numpy.typing import ArrayLike

from jcaroc.arrays import Bools, Floats, as_levels
from jcaroc.model import text
from jcaroc.model.adjusted import AdjustedROC
from jcaroc.report import profiles, style
from jcaroc.report.style import BLUE, DASHES, RED
from jcaroc.roc.study import quantiles_of

MOST_DOTS = 1500
_BINS = 40


def _groups(roc: AdjustedROC) -> Iterator[tuple[str, str, Bools]]:
    is_case = roc._cohort.people.is_case
    yield f"Controls ({roc.n_controls:,})", BLUE, ~is_case
    yield f"Cases ({roc.n_cases:,})", RED, is_case


def _wants_log(values: Floats) -> bool:
    """Whether a positive marker is so skewed that a linear axis would hide most of it."""
    low, middle, high = np.quantile(values, [0.005, 0.5, 0.995])
    return bool(values.min() > 0 and high - middle > 8 * (middle - low) and high > 10 * middle)


def _edges(values: Floats, log: bool) -> Floats:
    """Bins that each hold equally many of a rounded marker's possible values."""
    if log:
        return np.geomspace(values.min(), values.max(), _BINS + 1)
    distinct = np.unique(values)
    unit = float(np.diff(distinct).min()) if len(distinct) > 1 else 1.0
    width = unit * max(np.ceil(np.ptp(values) / _BINS / unit), 1)
    return np.asarray(values.min() - unit / 2 + width * np.arange(np.ptp(values) // width + 3))


def plot_distribution(roc: AdjustedROC, ax: Axes | None = None) -> Axes:
    """Draw the marker's distribution in cases and in controls, on a log axis if it is very skewed.

    Example:
        >>> plot_distribution(roc).get_xlabel()
        'hba1c'
    """
    marker, weight, log = (
        roc._cohort.marker,
        roc._cohort.people.weight,
        _wants_log(roc._cohort.marker),
    )
    ax, edges = style.axes(ax, roc._cohort.design.marker, "Share of the group"), _edges(marker, log)
    for (label, color, rows), dash in zip(_groups(roc), DASHES, strict=False):
        counts = np.histogram(
            marker[rows], edges, weights=None if weight is None else weight[rows]
        )[0]
        ax.stairs(counts / counts.sum(), edges, color=color, fill=True, alpha=0.2)
        ax.stairs(
            counts / counts.sum(), edges, color=color, linestyle=dash, linewidth=1.3, label=label
        )
    if log:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
    style.percent(ax.yaxis)
    style.legend_above(ax)
    return ax


def plot_covariate(
    roc: AdjustedROC,
    covariate: str | None = None,
    ax: Axes | None = None,
    *,
    levels: ArrayLike = (0.95, 0.8),
) -> Axes:
    """Draw the marker against a covariate: box plots for categories, else dots with the thresholds.

    At most 1,500 people of each group are drawn as dots. The thresholds, at `levels`, are for the
    other covariates' medians or commonest values.

    Example:
        >>> plot_covariate(roc, "age").get_xlabel()
        'age'
    """
    name, log = profiles.covariate_named(roc, covariate), _wants_log(roc._cohort.marker)
    axis: Axis
    if profiles.is_grouping(roc, name):
        ax = _boxes(roc, name, ax)
        scale, axis = ax.set_xscale, ax.xaxis
    else:
        ax = _dots(roc, name, as_levels(levels), log, ax)
        scale, axis = ax.set_yscale, ax.yaxis
    if log:
        scale("log")
        axis.set_major_formatter("{x:g}")
    style.legend_above(ax)
    return ax


def _dots(roc: AdjustedROC, name: str, levels: Floats, log: bool, ax: Axes | None) -> Axes:
    ax, marker = style.axes(ax, name, roc._cohort.design.marker), roc._cohort.marker
    covariate = roc._cohort.covariates[name].to_numpy()
    for (label, color, rows), shape in zip(_groups(roc), "o^", strict=True):
        shown = np.random.default_rng(0).permutation(np.flatnonzero(rows))[:MOST_DOTS]
        ax.scatter(
            covariate[shown],
            marker[shown],
            9,
            color,
            marker=shape,
            alpha=0.4,
            linewidths=0,
            rasterized=True,
            label=label,
        )
    values = profiles.spread(roc, name, 80, 0)
    x = roc._cohort.design.covariates(profiles.people(roc, {name: values}))
    thresholds = roc._coefficients(roc._study.points(quantiles_of(levels))) @ x.T
    for number, (level, line) in enumerate(zip(levels, thresholds, strict=True)):
        label = f"Threshold, {text.percent(level)} {roc.fixed}"
        line = np.where(line > marker.min() / 2, line, np.nan) if log else line
        ax.plot(
            values,
            line,
            color="black",
            linewidth=1.2,
            linestyle=DASHES[number % len(DASHES)],
            label=label,
        )
    return ax


def _boxes(roc: AdjustedROC, name: str, ax: Axes | None) -> Axes:
    ax, marker = style.axes(ax, roc._cohort.design.marker, name), roc._cohort.marker
    values, covariate = profiles.spread(roc, name, 0, 0), roc._cohort.covariates[name]
    for (label, color, rows), shift, fill in zip(
        _groups(roc), (-0.19, 0.19), ("20", "70"), strict=True
    ):
        parts = {
            at + shift: marker[rows & (covariate == value).to_numpy()]
            for at, value in enumerate(values)
        }
        parts = {at: part for at, part in parts.items() if len(part)}
        line: dict[str, Any] = {"color": color}
        ax.boxplot(
            list(parts.values()), positions=list(parts), widths=0.3, whis=(2.5, 97.5), showfliers=False,
            orientation="horizontal", patch_artist=True, label=label, medianprops=line | {"linewidth": 1.8},
            boxprops={"facecolor": color + fill, "edgecolor": color}, whiskerprops=line, capprops=line,
        )  # fmt: skip
    ax.set_yticks(range(len(values)), [style.literal(profiles.show(each), 18) for each in values])
    ax.set_ylim(len(values) - 0.5, -0.5)
    return ax
