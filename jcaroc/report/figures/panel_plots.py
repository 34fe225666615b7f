"""The ranked forest plot of a panel."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jcaroc.report.figures import style
from jcaroc.report.sections.panel import ALPHA, ranked

MOST_SHOWN = 20


def forest(
    table: pd.DataFrame,
    column: str,
    label: str,
    chance: float | None,
    top: int,
    ax: Axes | None = None,
) -> Axes:
    """The `top` markers of a table that has one row for each."""
    own_figure = ax is None
    ax = style.axes(ax, label)
    best = ranked(table).head(top)
    labels = table.attrs.get("labels", {})
    best = best.assign(marker=[labels.get(name, name) for name in best.marker])
    rows = np.arange(len(best))
    is_found = (best.p_adjusted <= ALPHA).to_numpy()
    for mine, color, sign in (is_found, style.BLUE, "≤"), (~is_found, style.GREY, ">"):
        if mine.any():
            name = f"Estimate, adjusted p {sign} {ALPHA}"
            ax.hlines(rows[mine], best.lower[mine], best.upper[mine], color, linewidth=1.2)
            ax.plot(best[column][mine], rows[mine], "o", color=color, markersize=4.5, label=name)
    look = {"color": style.RED, "markersize": 4, "markerfacecolor": "white"}
    ax.plot(best.corrected, rows, "D", label="Selection-corrected", **look)  # type: ignore[arg-type]
    if chance is not None:
        ax.axvline(chance, color=style.GREY, linewidth=0.8, linestyle=":")
    signs = {"higher": " ↑", "lower": " ↓"} if best.direction.nunique() > 1 else {}
    arrows = [signs.get(each, "") for each in best.direction]
    names = [style.literal(name[:27] + ("…" if len(name) > 27 else "")) for name in best.marker]
    ax.set_yticks(rows, list(map(str.__add__, names, arrows)), fontsize="small")
    ax.set_ylim(max(len(best), 1) - 0.5, -0.5)
    ax.locator_params(axis="x", nbins=5)
    if column != "estimate":
        style.percent(ax.xaxis)
    style.legend_above(ax, 1)
    style.grow(ax, len(best) + 3, own_figure)
    return ax
