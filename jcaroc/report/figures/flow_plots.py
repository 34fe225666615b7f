"""The flow of people through a study, as the STARD guideline draws it."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

_LEFT_OUT = {
    "outside_subset": "Outside the subset",
    "other_status": "Other status",
    "missing_values": "Missing values",
    "lost_to_follow_up": "Lost to follow-up",
    "incomplete": "Incomplete, weighted for",
}
_CALLS = {"positive": "Test positive", "grey": "Grey zone", "negative": "Test negative"}
_BOX = {
    "boxstyle": "square,pad=0.5",
    "facecolor": "white",
    "edgecolor": "#444444",
    "linewidth": 0.7,
}
_ARROW = {
    "arrowstyle": "-|>",
    "color": "#444444",
    "linewidth": 0.7,
    "shrinkA": 0,
    "shrinkB": 0,
    "mutation_scale": 7,
}


def flow(n: Mapping[str, int], calls: pd.DataFrame | None, ax: Axes) -> Axes:
    """`n` has the records at each step. `calls` has the cases and controls with each result, if a rule gives those."""
    ax.set_axis_off()
    ax.set(xlim=(0, 1), ylim=(0, 1))
    heights = (0.92, 0.72, 0.52, 0.3, 0.08) if calls is not None else (0.9, 0.64, 0.38, 0.1)

    def box(x: float, row: int, text: str, source: Any = None) -> Any:
        drawn = ax.text(
            x, heights[row], text, ha="center", va="center", fontsize="small", bbox=_BOX
        )
        if source is not None:
            ax.annotate(
                "",
                (0.5, 1),
                (0.5, 0),
                xycoords=drawn,
                textcoords=source,
                arrowprops=_ARROW | {"shrinkB": 3},
                zorder=1,
            )
        return drawn

    records = box(0.5, 0, f"Records\nn = {n['records']:,}")
    analysed = box(0.5, 2, f"Analysed\nn = {n['analysed']:,}", records)
    reasons = [f"{text}: {n[step]:,}" for step, text in _LEFT_OUT.items() if n.get(step)]
    excluded = box(
        0.79, 1, "\n".join([f"Excluded, n = {n['records'] - n['analysed']:,}", *reasons])
    )
    ax.annotate(
        "",
        (0, 0.5),
        (0.5, heights[1]),
        xycoords=excluded,
        textcoords="data",
        arrowprops=_ARROW | {"shrinkB": 3},
    )
    if calls is None:
        for x, group in ((0.27, "cases"), (0.73, "controls")):
            box(x, 3, f"{group.capitalize()}\nn = {n[group]:,}", analysed)
        return ax
    for at, row in enumerate(calls.itertuples()):
        x = (at + 0.5) / len(calls)
        result = box(x, 3, f"{_CALLS[row.call]}\nn = {row.cases + row.controls:,}", analysed)
        box(x, 4, f"Cases: {row.cases:,}\nControls: {row.controls:,}", result)
    return ax
