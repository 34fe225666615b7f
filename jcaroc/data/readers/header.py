"""Find the table among the lines of a text file or a sheet: under any title, and above any remark."""

import datetime
import re
import statistics
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from jcaroc.data.cells.column import MISSING
from jcaroc.data.names import fold, tidy, where
from jcaroc.errors import InputError

LINES_SEARCHED = 200

_NUMBER = re.compile(r"[+-]?[\d.,]*\d[\d.,]*(?:[eE][+-]\d+)?")


class GridLine(NamedTuple):
    number: int
    cells: list[Any]


def is_filled(cell: Any) -> bool:
    text = str(cell)
    return bool(text.strip() if text.isascii() else tidy(text))


def is_number(cell: Any) -> bool:
    return isinstance(cell, datetime.date) or bool(_NUMBER.fullmatch(tidy(cell)))


def is_remark(cells: Sequence[Any]) -> bool:
    """Whether a line at the end of a table is text under it."""
    words = [cell for cell in cells if is_filled(cell)]
    return len(words) == 1 and not is_number(words[0])


def about_remarks(numbers: Iterable[int]) -> str:
    return f"Text under the table was ignored, in {where(pd.Index(sorted(numbers), name='line'))}."


def find_header(head: Sequence[GridLine], header_line: int | None) -> int:
    """The header's position among the first lines that are not empty.

    It is the fullest line before the first that looks like data; of equals, the last after a gap.
    """
    if not head:
        raise InputError("The file is empty.")
    if header_line is not None:
        filled_lines = [line.number for line in head]
        if header_line not in filled_lines:
            raise InputError(
                f"Line {header_line} is empty or past the end, so it cannot be the header."
            )
        return filled_lines.index(header_line)
    n_comments = next((at for at, line in enumerate(head) if not _is_comment(line)), 0)
    if n_comments:
        return _header_after_comments(head, n_comments)
    filled = [sum(map(is_filled, line.cells)) for line in head]
    usual = statistics.median_high(filled)
    numeric = _numeric_columns(head)
    best, most = 0, 0
    for at, (number, cells) in enumerate(head):
        numbers = sum(map(is_number, cells))
        is_full = numbers and filled[at] >= max(usual - 1, 2)
        if is_full and (most >= usual or numbers >= max(2, filled[at] / 2)):
            if not most:
                raise InputError(
                    f"Line {number} holds data, and no line above it names the columns. Add one, or "
                    "point to it with --header-line."
                )
            break
        # A header may leave some columns without a name, as R and pandas do the first.
        if most and 2 * most >= usual and _fits(cells, numeric):
            break
        size = filled[at] + _lacks_first_name(cells, head[at + 1 : at + 2])
        after_gap = at > 0 and number > head[at - 1].number + 1
        if size > most or (size == most and after_gap):
            best, most = at, size
    return best


def _is_comment(line: GridLine) -> bool:
    """A bare # before other names heads a column of numbers."""
    first = str(line.cells[0]).strip()
    return first.startswith("#") and not (first == "#" and any(map(is_filled, line.cells[1:])))


def _header_after_comments(head: Sequence[GridLine], n_comments: int) -> int:
    """The header is among the lines below, unless they start with data. It is then the fullest comment nearest them."""
    rest = head[n_comments:]
    numeric = _numeric_columns(rest)
    is_data = _is_like_later_lines(rest, numeric) or (not numeric and n_comments == 1)
    filled = [sum(map(is_filled, line.cells)) for line in head[:n_comments]]
    if is_data and 2 * max(filled) > sum(map(is_filled, rest[-1].cells)):
        named = [at for at in range(n_comments) if not _fits(head[at].cells, numeric)] or [0]
        return max(named, key=lambda at: (filled[at], at))
    return n_comments + find_header(rest, None)


def _is_like_later_lines(lines: Sequence[GridLine], numeric: Sequence[int]) -> bool:
    """Whether the first line repeats a cell of a later one, or has no names over their numbers."""
    first, *later = (line.cells for line in lines)
    if any(is_filled(a) and a == b for cells in later for a, b in zip(first, cells, strict=False)):
        return True
    given = [first[j] for j in numeric if j < len(first) and fold(first[j]) not in ("", *MISSING)]
    are_names = [bool(re.search(r"[^\W\d]", str(each))) and not is_number(each) for each in given]
    return bool(numeric) and 2 * sum(are_names) <= len(are_names)


def about_later_names(head: Sequence[GridLine], at: int) -> str:
    """A reason why a column may not be found: the line under the header has words where the rest have numbers."""
    numeric = _numeric_columns(head[at + 1 :])
    for number, cells in head[at + 1 : at + 2] if numeric else ():
        if all(j < len(cells) and is_filled(cells[j]) and not is_number(cells[j]) for j in numeric):
            return f" Line {number} may name the columns instead: use header_line={number} (--header-line {number})."
    return ""


def _numeric_columns(head: Sequence[GridLine]) -> list[int]:
    counts = Counter(j for line in head for j, cell in enumerate(line.cells) if is_number(cell))
    return [j for j, count in counts.items() if 2 * count >= len(head)]


def _fits(cells: Sequence[Any], numeric: Sequence[int]) -> bool:
    """Whether a line has numbers, and no words, where most lines have numbers."""
    given = [cells[j] for j in numeric if j < len(cells) and is_filled(cells[j])]
    given = [cell for cell in given if fold(cell) not in MISSING]
    return bool(given) and all(map(is_number, given))


def _lacks_first_name(cells: Sequence[Any], below: Sequence[GridLine]) -> bool:
    is_rest_named = len(cells) > 1 and all(map(is_filled, cells[1:]))
    return is_rest_named and not is_filled(cells[0]) and any(is_filled(b.cells[0]) for b in below)


def column_names(cells: Sequence[Any]) -> list[str]:
    return [tidy(cell) or f"column {j + 1}" for j, cell in enumerate(cells)]


def as_table(columns: Sequence[Any], names: Sequence[str], lines: Any) -> pd.DataFrame:
    if not len(lines):
        raise InputError("The file has a header and no rows.")
    frame = pd.DataFrame(dict(enumerate(columns)), index=range(len(lines)))
    return frame.set_axis(list(names), axis=1).set_axis(pd.Index(lines, name="line"))
