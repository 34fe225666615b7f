"""Learn from the start of a text file how it is laid out: its delimiter, header and decimal mark."""

import codecs
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from jcaroc.data.cells import numerals
from jcaroc.data.names import tidy
from jcaroc.data.readers.contents import Buffer
from jcaroc.data.readers.encodings import loosely
from jcaroc.data.readers.header import (
    LINES_SEARCHED,
    GridLine,
    about_later_names,
    find_header,
    is_number,
)
from jcaroc.data.readers.records import Record, Splitter, is_empty
from jcaroc.data.readers.request import Request
from jcaroc.errors import InputError

_DELIMITERS = "\t;|,"  # among equally good ones the first wins, since commas may be decimal marks
_DECLARED = re.compile(rb'"?sep=(.)"?[ ,;\t]*(?=[\r\n])', re.IGNORECASE)
_ROWS_SURVEYED = 1000
_CELLS_SURVEYED = 6000  # of a wide file, which shows its layout in fewer lines
_FEWEST_LINES = 30


@dataclass(frozen=True)
class Layout:
    splitter: Splitter
    header: list[bytes]  # with an empty name for R's row names
    first_rows: list[Record]
    start: int  # of the rows, in bytes
    number: int  # of their first line


def find_layout(data: Buffer, request: Request) -> Layout:
    start = len(codecs.BOM_UTF8) if data[:3] == codecs.BOM_UTF8 else 0
    tail = data[-4096:]
    end = len(data) - len(tail) + len(tail.rstrip(b"\x1a\x00"))
    delimiter = {"tab": "\t", "\\t": "\t"}.get(request.delimiter or "", request.delimiter)
    if declared := _DECLARED.match(data, start):
        delimiter = delimiter or loosely(declared[1])
        start = declared.end()
    delimiter = delimiter or _find_delimiter(data, start, end)
    request.found.delimiter = delimiter
    splitter = _splitter(data, delimiter, end)

    head = _head(splitter, start, _ROWS_SURVEYED, request.header_line or 0)
    searched = head[: LINES_SEARCHED + (request.header_line or 0)]
    lines = [GridLine(each.number, list(map(loosely, each.cells))) for each in searched]
    at = find_header(lines, request.header_line)
    request.found.about_header = about_later_names(lines, at)
    header = head[at]
    rows = head[at + 1 :]
    before = head[at - 1].end if at else start
    has_row_names = _has_row_names(splitter, header, before, rows, request)
    names = [b"", *header.cells] if has_row_names else header.cells
    return Layout(splitter, names, rows, header.end, header.number + header.lines)


def _splitter(data: Buffer, delimiter: str, end: int) -> Splitter:
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f'The delimiter must be one character, or "tab", not {delimiter!r}.')
    if delimiter.isascii():
        return Splitter(data, delimiter.encode(), end)
    if data.find(delimiter.encode()) < 0:
        return Splitter(data, delimiter.encode("cp1252", "replace"), end)
    # pyarrow splits on one byte. A byte-order mark and a sep= line come before any change.
    data = data[:end].replace(delimiter.encode(), b"\x1f")
    return Splitter(data, b"\x1f", len(data))


def _head(splitter: Splitter, start: int, most: int, beyond: int = 0) -> list[Record]:
    """The first records that are not empty, going on past the line `beyond`."""
    head = []
    cells = 0
    for record in splitter.records(start, 1):
        if not is_empty(record.cells):
            head.append(record)
            cells += len(record.cells) * (record.number > beyond)
        count = min(len(head), record.number - beyond)
        if count >= most or (count >= _FEWEST_LINES and cells > _CELLS_SURVEYED):
            break
    return head


def _find_delimiter(data: Buffer, start: int, end: int) -> str:
    """The one that gives the most lines the same number of cells."""

    def agreement(delimiter: str) -> int:
        splitter = Splitter(data, delimiter.encode(), min(end, start + 1_000_000))
        records = islice(splitter.records(start, 1), LINES_SEARCHED)
        widths = Counter(len(each.cells) for each in records if len(each.cells) > 1)
        return max(widths.values(), default=0)

    scores = {delimiter: agreement(delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    if scores[best] > 1 and not (best == "," and _is_quoted_and_spaced(data[start : start + 200])):
        return best
    return " " if agreement(" ") > scores[best] or scores[best] > 1 else best


def _is_quoted_and_spaced(head: bytes) -> bool:
    """Whether it is like the header of R's write.table, whose rows may have decimal commas."""
    return bool(re.match(rb'"[^"]*" "', head))


def _has_row_names(
    splitter: Splitter, header: Record, before: int, rows: Sequence[Record], request: Request
) -> bool:
    """Whether each row begins with a name that has no heading, as R's write.table makes them."""
    longer = [row for row in rows if len(row.cells) == len(header.cells) + 1]
    if len(longer) < 0.9 * len(rows) or not any(row.cells[-1].strip() for row in longer):
        return False
    names = [loosely(row.cells[0]) for row in longer]
    if len(set(names)) < len(names):
        return False
    starts = (splitter.data[at : at + 20].lstrip() for at in (before, header.end))
    if all(each.startswith(b'"') for each in starts):
        return True
    is_counted = all(map(str.isdecimal, names)) and names == sorted(names, key=int)
    if not is_counted and any(map(is_number, names)):
        return False
    request.found.notes.append(
        "The header has one name fewer than the rows have cells, so the first cells were read as row names, "
        "as R writes them. If it is another column that lacks a name, add it."
    )
    return True


def decimal_marks(rows: Sequence[Record], columns: Sequence[int]) -> set[str]:
    """The decimal marks that some cell of these columns proves."""
    cells = {row.cells[j] for row in rows for j in columns if j < len(row.cells)}
    marked = [tidy(loosely(cell)) for cell in cells if len(cell) < 100 and not cell.isalnum()]
    return numerals.evidence(numerals.as_words(marked))
