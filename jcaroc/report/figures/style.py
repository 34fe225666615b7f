"""What the figures have in common. Nothing here changes Matplotlib's own settings."""

import io
import re
import textwrap
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

from jcaroc.errors import printable
from jcaroc.options import COLUMN_WIDTHS, DPI

# Okabe and Ito's palette, which people with any common colour blindness can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
RED = "#D55E00"
GREY = "#6B6B6B"
PALETTE = (BLUE, RED, GREEN, PURPLE, ORANGE, SKY, "#000000")
DASHES = ("-", "--", "-.", ":")
SIZE = (4.8, 4.0)


def literal(text: object, width: int = 44) -> str:
    """A user's text, wrapped, and safe from being read as mathematics or as a hidden label."""
    # A tab lets a long name break after an underscore, and is taken out again.
    breakable = printable(re.sub(r"[\x00-\x1f]", " ", str(text))).replace("_", "_\t")
    lines = textwrap.wrap(
        breakable, width, expand_tabs=False, replace_whitespace=False, max_lines=3, placeholder="…"
    )
    return re.sub("^_", " _", "\n".join(lines).replace("\t", "").replace("$", r"\$"), flags=re.M)


def line_style(number: int) -> dict[str, Any]:
    return {"color": PALETTE[number % len(PALETTE)], "linestyle": DASHES[number % len(DASHES)]}


def axes(ax: Axes | None, xlabel: object = "", ylabel: object = "") -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel, 46), axisbelow=True)
    ax.grid(color="#E6E6E6", linewidth=0.6)
    return ax


def percent(*each: Any) -> None:
    for axis in each:
        axis.set_major_formatter(
            lambda value, _: f"{round(value * 100, 6) + 0:g}%".replace("-", "−")
        )


def legend_above(ax: Axes, columns: int = 2) -> None:
    """Outside the axes, where it hides no data."""
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2}
    legend = ax.legend(**place, ncols=columns, frameon=False, fontsize="small", columnspacing=1.2)

    for handle in legend.legend_handles:
        if isinstance(handle, PathCollection):  # a scatter's dots are too faint to serve as a key
            handle.set(alpha=1, sizes=[25])


def grow(ax: Axes, rows: int, own_figure: bool) -> None:
    """Make room for a chart with a line of text a row."""
    figure = ax.get_figure(root=True)
    if own_figure and figure is not None:
        line = matplotlib.rcParams["font.size"] * 0.022
        figure.set_figheight(max(figure.get_figheight(), line * (5 + rows)))


class Layout(NamedTuple):
    """How figures are printed. Text keeps a size that journals accept, whatever the width."""

    width: float = COLUMN_WIDTHS["single"]  # in millimetres
    dpi: int = DPI

    @contextmanager
    def in_force(self) -> Iterator[None]:
        points = float(np.interp(self.width, [89, 183], [7.5, 9]))
        lines = {"lines.linewidth": 0.15 * points, "axes.linewidth": 0.08 * points}
        lines |= {
            f"{axis}tick.major.{name}": size * points
            for axis in "xy"
            for name, size in (("width", 0.08), ("size", 0.35))
        }
        # In SVG and PDF, text stays text: in the reader's own fonts, and in embedded TrueType.
        files = {"svg.fonttype": "none", "svg.hashsalt": "jcaroc", "pdf.fonttype": 42}
        settings: Any = {"font.size": points, **lines, **files}
        with matplotlib.rc_context(settings):
            yield

    def draw(self, plot: Callable[[Axes], Any], rows: int = 0) -> Figure:
        """Run a plot on a figure that pyplot does not know of."""
        inches = self.width / 25.4
        with self.in_force():
            figure = Figure((inches, min(inches * 0.86, 4.6)), layout="constrained")
            ax = figure.add_subplot()
            grow(ax, rows, True)
            plot(ax)
        return figure

    def to_bytes(self, figure: Figure, kind: str) -> bytes:
        buffer = io.BytesIO()
        undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
        with self.in_force(), warnings.catch_warnings():
            # An SVG file uses the reader's fonts. For the others, `gallery.about_fonts` says it once.
            warnings.filterwarnings(
                "ignore", "Glyph .* missing|Matplotlib currently does not support"
            )
            figure.savefig(buffer, format=kind, dpi=self.dpi, metadata=undated)
        return buffer.getvalue()
