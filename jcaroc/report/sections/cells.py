"""One table of a page, a Word file or a terminal, with its heading and its note."""

import textwrap
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

Cell = str | tuple[str, str]  # text, or an estimate and its limits


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else "{} ({})".format(*cell)


class Section(NamedTuple):
    heading: str
    table: pd.DataFrame  # of cells
    note: str = ""  # for any reader
    figure: str = ""  # the name of the picture that goes with it
    advice: str = ""  # for the analyst, which a manuscript leaves out

    @property
    def text(self) -> str:
        cells = self.table.map(as_text)
        widths = [max(len(str(name)), *map(len, column), 0) + 2 for name, column in cells.items()]
        return f"{self.heading}\n{cells.to_string(index=False, col_space=widths)}"

    @property
    def text_with_note(self) -> str:
        note = f"{self.note} {self.advice}".strip()
        return f"{self.text}\n{textwrap.fill(note, 100)}".rstrip()


def with_limits(
    table: pd.DataFrame, column: str, show: Callable[[float], str]
) -> list[tuple[str, str]]:
    """The limits are the column's own `_lower` and `_upper`, or else the table's."""
    prefix = f"{column}_" if f"{column}_lower" in table else ""
    rows = table[[column, f"{prefix}lower", f"{prefix}upper"]].to_numpy()
    return [(show(value), f"{show(lower)} to {show(upper)}") for value, lower, upper in rows]


def side_by_side(columns: list[tuple[str, object]]) -> pd.DataFrame:
    """Users' labels may repeat, or equal one of ours."""
    table = pd.DataFrame({at: list(cells) for at, (_, cells) in enumerate(columns)})  # type: ignore[call-overload]
    return table.set_axis([name for name, _ in columns], axis=1)


def turned(table: pd.DataFrame, heading: str) -> pd.DataFrame:
    """A table whose columns were many groups or markers, with a row for each."""
    columns: list[tuple[str, object]] = [(heading, table.columns[1:])]
    columns += [(name, cells) for name, *cells in table.itertuples(index=False, name=None)]
    return side_by_side(columns)


def sentences(*parts: str) -> str:
    return " ".join(filter(None, parts))


def to_resolve(values: object, step: float) -> Callable[[float], str]:
    """A way to show numbers, with the decimals that give `step` two digits, or else the largest value three."""
    finite = np.abs(np.asarray(values, np.float64))
    step = step if 0 < step < np.inf else finite[np.isfinite(finite)].max(initial=0) / 10 or 1
    decimals = max(1 - int(np.floor(np.log10(step))), 0)
    return lambda value: f"{value:z,.{decimals}f}".replace("inf", "∞")
