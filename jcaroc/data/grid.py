"""Find the table in a grid of cells: under any title, and without empty rows and columns."""

import re
import statistics
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jcaroc.data.names import tidy, where
from jcaroc.errors import InputError

Line = tuple[int, list[Any]]

_NUMBER = re.compile(r"[+-]?[\d.,]*\d[\d.,]*")
_LINES_SEARCHED = 200


def _filled(cells: Sequence[Any]) -> int:
    return sum(bool(tidy(cell)) for cell in cells)


def _find_header(lines: Sequence[Line]) -> int:
    """The fullest line before the first one that looks like data; of equals, the last after a gap."""
    head = lines[:_LINES_SEARCHED]
    usual = statistics.median_high(_filled(cells) for _, cells in head)
    best, most = 0, 0
    for at, (number, cells) in enumerate(head):
        filled, numbers = _filled(cells), sum(bool(_NUMBER.fullmatch(tidy(cell))) for cell in cells)
        if (
            numbers
            and filled >= max(usual - 1, 2)
            and (most >= usual or numbers >= max(2, filled / 2))
        ):
            if not most:
                raise InputError(
                    f"Line {number} holds data, and no line above it names the columns. Add one, or "
                    "point to it with --header-line."
                )
            break
        after_gap = at > 0 and number > head[at - 1][0] + 1
        if filled > most or (filled == most and after_gap):
            best, most = at, filled
    return best


def table_from(lines: Sequence[Line], header_line: int | None, notes: list[str]) -> pd.DataFrame:
    """A frame of the cells as they are, indexed by line."""
    lines = [line for line in lines if any(cell != "" and tidy(cell) for cell in line[1])]
    if not lines:
        raise InputError("The file is empty.")
    numbers = [number for number, _ in lines[: header_line or 0]]
    if header_line is not None and header_line not in numbers:
        raise InputError(
            f"Line {header_line} is empty or past the end, so it cannot be the header."
        )
    at = _find_header(lines) if header_line is None else numbers.index(header_line)
    names, body = [tidy(cell) for cell in lines[at][1]], list(lines[at + 1 :])

    footer = []
    while len(names) > 1 and body and _is_remark(body[-1][1]):
        footer.append(body.pop()[0])
    if footer:
        notes.append(
            f"Text under the table was ignored, in {where(pd.Index(footer[::-1], name='line'))}."
        )
    if not body:
        raise InputError("The file has a header and no rows.")
    _square(body, len(names), notes)
    index = pd.Index([number for number, _ in body], name="line")
    cells = np.array([cells for _, cells in body], dtype=object)
    used = [j for j, name in enumerate(names) if name or any(map(tidy, cells[:, j]))]
    return pd.DataFrame(
        cells[:, used], index, [names[j] or f"column {j + 1}" for j in used], dtype=object
    )


def _is_remark(cells: Sequence[Any]) -> bool:
    words = [tidy(cell) for cell in cells if tidy(cell)]
    return len(words) == 1 and not _NUMBER.fullmatch(words[0])


def _square(body: Sequence[Line], width: int, notes: list[str]) -> None:
    """Give every line `width` cells. Extra ones mean that values have slipped between columns."""
    short = []
    for number, cells in body:
        if len(cells) > width and _filled(cells[width:]):
            raise InputError(
                f"Line {number} has {len(cells)} cells and the header {width}. Put quotes around values "
                "that contain the delimiter, name every column, or set --delimiter or --header-line."
            )
        if len(cells) < width:
            short.append(number)
        if len(cells) != width:
            cells[:] = [*cells, *[""] * width][:width]
    if short:
        notes.append(
            f"There are fewer cells than columns in {where(pd.Index(short, name='line'))}. The last columns "
            "were read as missing there: check that no cell was left out, and that the file is whole."
        )
