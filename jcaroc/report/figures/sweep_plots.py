"""The figure of a sweep."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jcaroc.errors import InputError, listing
from jcaroc.report.figures import style

_MEASURES = {
    "coverage": "Coverage",
    "bias": "Bias",
    "sd": "SD",
    "mean_se": "Mean SE",
    "width": "Mean width",
}


def row_labels(table: pd.DataFrame) -> list[str]:
    return [
        f"{row.scenario} {row.n_cases}/{row.n_controls}, {row.level:g}".removesuffix(", nan")
        for row in table.itertuples()
    ]


def plot_sweep(
    table: pd.DataFrame, measure: str, confidence: float, ax: Axes | None = None
) -> Axes:
    if measure not in _MEASURES:
        raise InputError(f"measure must be one of {listing(_MEASURES)}, not {measure!r}.")
    own_figure = ax is None
    ax = style.axes(ax, f"{_MEASURES[measure]} ± 2 Monte Carlo errors")
    rows, labels = pd.factorize(np.array(row_labels(table)))
    methods = table.method.unique()
    for number, method in enumerate(methods):
        mine = (table.method == method).to_numpy()
        shift = 0.6 * (number - (len(methods) - 1) / 2) / len(methods)
        color = style.line_style(number)["color"]
        look = {"fmt": "osD^v"[number % 5], "color": color, "label": method}
        error = 2 * table[f"{measure}_mcse"][mine].fillna(0)
        ax.errorbar(
            table[measure][mine], rows[mine] + shift, xerr=error, markersize=4, linewidth=1, **look
        )
    if measure in ("coverage", "bias"):
        ax.axvline(confidence if measure == "coverage" else 0, color=style.GREY, linewidth=0.8)
    if measure == "coverage":
        style.percent(ax.xaxis)
    ax.set_yticks(range(len(labels)), [style.literal(label) for label in labels], fontsize="small")
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.locator_params(axis="x", nbins=4)
    style.legend_above(ax, 1)
    style.grow(ax, len(labels) + len(methods), own_figure)
    return ax
