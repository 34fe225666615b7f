"""Figures of the marker itself."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from jcaroc.arrays import Bools, Floats
from jcaroc.data.dataset import Dataset
from jcaroc.data.typical import Covariates
from jcaroc.report import wording
from jcaroc.report.figures import style
from jcaroc.report.figures.style import BLUE, DASHES, GREY, RED

MOST_DOTS = 1500
_BINS = 40


def _groups(dataset: Dataset) -> Iterator[tuple[str, str, Bools]]:
    is_case = dataset.design.is_case
    yield f"Controls ({dataset.people.census.n_controls:,})", BLUE, ~is_case
    yield f"Cases ({dataset.people.census.n_cases:,})", RED, is_case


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


def distribution(dataset: Dataset, ax: Axes | None = None) -> Axes:
    marker = dataset.own_units(dataset.marker)
    weight = dataset.design.weight
    log = _wants_log(marker)
    ax = style.axes(ax, dataset.marker_label, "Percentage of the group")
    edges = _edges(marker, log)
    for (label, color, rows), dash in zip(_groups(dataset), DASHES, strict=False):
        counts = np.histogram(marker[rows], edges, weights=weight[rows])[0]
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


def against(
    covariates: Covariates, name: str, thresholds: pd.DataFrame, fixed: str, ax: Axes | None = None
) -> Axes:
    """`thresholds` has a column for each level, and is indexed by the covariate."""
    marker = covariates.dataset.own_units(covariates.dataset.marker)
    log = _wants_log(marker)
    axis: Axis
    if covariates.is_grouping(name):
        ax = _boxes(covariates.dataset, name, covariates.values(name, 0, 0), ax)
        scale, axis = ax.set_xscale, ax.xaxis
    else:
        ax = _dots(covariates.dataset, name, ax)
        lowest = marker.min() / 2 if log else -np.inf
        for number, (level, line) in enumerate(thresholds.items()):
            look = style.line_style(number)
            look.update(color="black", linewidth=1.2)
            label = f"Threshold, {wording.percent(level)} {fixed}"
            values = covariates.dataset.own_units(line.to_numpy())
            ax.plot(line.index, np.where(values > lowest, values, np.nan), **look, label=label)
        scale, axis = ax.set_yscale, ax.yaxis
    if log:
        scale("log")
        axis.set_major_formatter("{x:g}")
    style.legend_above(ax)
    return ax


def _dots(dataset: Dataset, name: str, ax: Axes | None) -> Axes:
    ax = style.axes(ax, dataset.labels(name), dataset.marker_label)
    covariate = dataset.covariates[name].to_numpy()
    for (label, color, rows), shape in zip(_groups(dataset), "o^", strict=True):
        shown = np.random.default_rng(0).permutation(np.flatnonzero(rows))[:MOST_DOTS]
        look: dict[str, Any] = {"marker": shape, "alpha": 0.4, "linewidths": 0, "rasterized": True}
        ax.scatter(
            covariate[shown],
            dataset.own_units(dataset.marker[shown]),
            6,
            color,
            **look,
            label=label,
        )
    return ax


def _boxes(dataset: Dataset, name: str, values: list[Any], ax: Axes | None) -> Axes:
    ax = style.axes(ax, dataset.marker_label, dataset.labels(name))
    marker = dataset.own_units(dataset.marker)
    covariate = dataset.covariates[name]
    for (label, color, rows), shift, fill in zip(
        _groups(dataset), (-0.19, 0.19), ("20", "70"), strict=True
    ):
        within = (marker[rows & (covariate == value).to_numpy()] for value in values)
        parts = {at + shift: part for at, part in enumerate(within)}
        parts = {at: part for at, part in parts.items() if len(part)}
        line: dict[str, Any] = {"color": color}
        look: dict[str, Any] = {"whiskerprops": line, "capprops": line, "patch_artist": True}
        look |= {"medianprops": line | {"linewidth": 1.8}}
        look |= {"widths": 0.3, "orientation": "horizontal"}
        look |= {"boxprops": {"facecolor": color + fill, "edgecolor": color}, "showfliers": False}
        ax.boxplot(
            list(parts.values()), positions=list(parts), whis=(2.5, 97.5), label=label, **look
        )
    ax.set_yticks(range(len(values)), [style.literal(wording.show(each), 18) for each in values])
    ax.set_ylim(len(values) - 0.5, -0.5)
    return ax


def scores(covariates: Covariates, name: str, values: Floats, ax: Axes | None = None) -> Axes:
    """The fitted group's rank scores, and their means by category or by eighths of a quantity."""
    ax = style.axes(
        ax, covariates.dataset.labels(name), "Marker's percentile, given the covariates"
    )
    column = covariates.dataset.covariates[name][covariates.fitted]
    rng = np.random.default_rng(0)
    if covariates.is_grouping(name):
        part, labels = pd.factorize(column, sort=True)
        place = part.astype(float)
        drawn = place + rng.uniform(-0.25, 0.25, len(part))
        ticks = [style.literal(wording.show(each), 10) for each in labels]
        ax.set_xticks(
            range(len(labels)), ticks, fontsize="small", rotation=90 if len(labels) > 5 else 0
        )
    else:
        place = drawn = column.to_numpy()
        part = pd.qcut(place, 8, labels=False, duplicates="drop")
    shown = rng.permutation(len(values))[:MOST_DOTS]
    ax.scatter(drawn[shown], values[shown], 9, GREY, alpha=0.3, linewidths=0, rasterized=True)
    ax.axhline(0.5, color=GREY, linewidth=0.8)
    parts = pd.DataFrame({"place": place, "score": values}).groupby(part)
    error = 2 * parts.score.sem().fillna(0)
    ax.errorbar(parts.place.mean(), parts.score.mean(), error, fmt="o", color=RED, markersize=4)
    style.percent(ax.yaxis)
    return ax
