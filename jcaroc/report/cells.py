"""One table of a page or a terminal, with its heading and its note."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd


class Section(NamedTuple):
    heading: str
    table: pd.DataFrame  # a cell is text, or an estimate and its limits
    note: str = ""
    figure: str = ""  # the name of the picture that goes with it

    @property
    def text(self) -> str:
        cells = self.table.map(
            lambda cell: cell if isinstance(cell, str) else "{} ({})".format(*cell)
        )
        return f"{self.heading}\n{cells.to_string(index=False)}"


def with_limits(
    table: pd.DataFrame, column: str, show: Callable[[float], str]
) -> list[tuple[str, str]]:
    """The limits are the column's own `_lower` and `_upper`, or else the table's."""
    prefix = f"{column}_" if f"{column}_lower" in table else ""
    rows = table[[column, f"{prefix}lower", f"{prefix}upper"]].to_numpy()
    return [(show(value), f"{show(lower)} to {show(upper)}") for value, lower, upper in rows]
