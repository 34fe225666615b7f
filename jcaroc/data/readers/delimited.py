"""Read the chosen columns of a text file, a block at a time, and know each row's line.

pyarrow reads every block whose lines are each one full row. The rest are split record by record.
"""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from jcaroc.arrays import Bools, Ints
from jcaroc.data.frames import check_rows, chosen
from jcaroc.data.names import fold, where
from jcaroc.data.readers import encodings, header
from jcaroc.data.readers.blocks import read_block
from jcaroc.data.readers.contents import Buffer, release
from jcaroc.data.readers.layout import Layout, decimal_marks, find_layout
from jcaroc.data.readers.records import Record, is_empty
from jcaroc.data.readers.request import Request
from jcaroc.errors import InputError

_BLOCK = 1 << 20
_SMALLEST_BLOCK = 1 << 14
_LETTER = re.compile(rb"[0-9A-Za-z]")
_VISIBLE = pa.scalar(b"!"), pa.scalar(b"\x7f")
_LINE_END = re.compile(rb"\r\n?|\n|\Z")


def read_delimited(data: Buffer, request: Request) -> pd.DataFrame:
    data, encoding = encodings.as_utf8(data, request.encoding)
    layout = find_layout(data, request)
    names = header.column_names([encodings.loosely(each) for each in layout.header])
    wanted = chosen(names, request.choose, request.found.about_header)
    _note_decimal_mark(layout, wanted, request)

    rows = _Rows(layout, wanted)
    columns, lines = rows.read()
    found = request.found
    kept = {}
    found.notes += rows.notes()
    for j, cells in zip(wanted, columns, strict=True):
        text, is_utf8 = encodings.decode_column(cells)
        if not (is_utf8 and encodings.is_utf8(layout.header[j])):
            found.column_notes[fold(names[j])] = [encodings.LEGACY_NOTE]
            if fault := _undecodable(cells, text, lines, encoding):
                found.faults[fold(names[j])] = f"In column {names[j]!r}, {fault}"
        if j in rows.strays:
            found.faults[fold(names[j])] = (
                f"Line {rows.strays[j]} cannot be read: a quotation mark in column {names[j]!r} is never "
                "closed. Remove it, or close it."
            )
        has_name = layout.header[j].strip()
        if request.choose or has_name or any(map(header.is_filled, text.unique().to_pylist())):
            kept[j] = pd.array(text, dtype="string[pyarrow]")
    return header.as_table(list(kept.values()), [names[j] for j in kept], lines)


def _note_decimal_mark(layout: Layout, wanted: Sequence[int], request: Request) -> None:
    """Note the mark for columns that show none: that of the wanted ones, or else of the whole file."""
    rows = layout.first_rows
    found = request.found
    marks = decimal_marks(rows, wanted) or decimal_marks(rows, range(len(layout.header)))
    if len(marks) == 1:
        found.decimal = marks.pop()
    else:
        found.decimal_in_doubt = found.delimiter == ";" or (bool(marks) and found.delimiter != ",")


def _undecodable(
    cells: pa.ChunkedArray, text: pa.ChunkedArray, lines: Ints, encoding: str | None
) -> str | None:
    if encoding is None:
        bad = np.asarray(pc.match_substring(text, "\ufffd"))
    else:
        bad = np.array([not encodings.is_utf8(each) for each in cells.to_pylist()])
    if encoding is None and not bad.any():
        return None
    place = where(pd.Index(lines[bad], name="line")) if bad.any() else "the name"
    expected = f"not valid {encoding}" if encoding else "neither UTF-8 nor Windows-1252"
    return f"the text of {place} is {expected}. Name the file's encoding, as in --encoding cp1250."


def _surely_filled(cells: pa.ChunkedArray) -> Bools:
    """Whether each begins with a visible ASCII character."""
    return np.asarray(pc.and_(pc.greater(cells, _VISIBLE[0]), pc.less(cells, _VISIBLE[1])))


class _Rows:
    """Gathers the wanted cells, and the lines that deserve a word."""

    def __init__(self, layout: Layout, wanted: Sequence[int]) -> None:
        self.layout = layout
        self.splitter = layout.splitter
        self.wanted = list(wanted)
        self.width = len(layout.header)
        # Some programs end every row with a delimiter.
        widths = Counter(len(row.cells) for row in layout.first_rows)
        self.usual_width = max([self.width, *(width for width, _ in widths.most_common(1))])
        self.chunks: list[list[pa.Array]] = [[] for _ in wanted]
        self.lines: list[Ints] = [np.empty(0, np.int64)]
        self.short: list[int] = []
        self.remarks: list[int] = []  # the lines at the end, so far, that hold one text alone
        self.strays: dict[int, int] = {}  # by column, the first line with a stray quotation mark

    def read(self) -> tuple[list[pa.ChunkedArray], Ints]:
        data, end = self.splitter.data, self.splitter.end
        start, number = self.layout.start, self.layout.number
        count = 0
        size = _BLOCK
        while start < end:
            found = _LINE_END.search(data, min(start + size, end), end)
            stop = found.end() if found else end
            if taken := self._take_regular(data[start:stop], number):
                start = stop
                number = number + taken
                size = min(2 * size, _BLOCK)
            elif size > _SMALLEST_BLOCK:  # close in on the irregular lines
                size //= 4
                continue
            else:
                start, number = self._take_records(start, stop, number)
            count += len(self.lines[-1])
            check_rows(max(count, 1))
            release(data)
        lines = np.concatenate(self.lines)
        size = len(lines) - len(self.remarks)
        return [pa.chunked_array(each, pa.binary())[:size] for each in self.chunks], lines[:size]

    def notes(self) -> list[str]:
        notes = [header.about_remarks(self.remarks)] if self.remarks else []
        if short := sorted(set(self.short) - set(self.remarks)):
            notes.append(
                f"There are fewer cells than columns in {where(pd.Index(short, name='line'))}. The last "
                "columns were read as missing there: check that no cell was left out, and that the file is whole."
            )
        return notes

    def _take_regular(self, block: bytes, number: int) -> int:
        """Read a block with pyarrow, and return its number of lines; or 0 if it is irregular."""
        last = block[max(block.rfind(b"\n", 0, -2), block.rfind(b"\r", 0, -2)) + 1 :]
        cells, opened = self.splitter.split_line(last.rstrip(b"\r\n"))
        if opened is not None or sum(bool(cell.strip()) for cell in cells) < min(2, self.width):
            return 0  # it ends within a record, or may end in a remark
        needed = [*self.wanted, *range(self.width, self.usual_width)]
        found = read_block(block, self.splitter.delimiter, self.usual_width, needed)
        if not found or any(any(each.unique().to_pylist()) for each in found[len(self.wanted) :]):
            return 0
        is_kept = np.logical_or.reduce([_surely_filled(each) for each in found])
        if not is_kept.all():
            # A row whose wanted cells are empty is still a person, unless all its cells are.
            lines = block.splitlines()
            for at in np.flatnonzero(~is_kept):
                is_kept[at] = _LETTER.search(lines[at]) or not is_empty(
                    self.splitter.split_line(lines[at])[0]
                )
        for chunks, each in zip(self.chunks, found, strict=False):
            if pc.any(pc.starts_with(each, " ")).as_py():
                each = pc.replace_substring_regex(each, "^ +", "")
            chunks += each.filter(is_kept).chunks
        self.lines.append(number + np.flatnonzero(is_kept))
        self.remarks = []
        return len(is_kept)

    def _take_records(self, start: int, stop: int, number: int) -> tuple[int, int]:
        """Read records until one ends at `stop` or beyond. Returns the next one's place and line."""
        rows, lines = [], []
        for record in self.splitter.records(start, number):
            if not is_empty(record.cells):
                self._check(record)
                cells = record.cells + [b""] * (self.width - len(record.cells))
                rows.append([cells[j] for j in self.wanted])
                lines.append(record.number)
            if record.end >= stop:
                break
        for at, chunks in enumerate(self.chunks):
            chunks.append(pa.array([row[at] for row in rows], pa.binary()))
        self.lines.append(np.array(lines, np.int64))
        return record.end, record.number + record.lines

    def _check(self, record: Record) -> None:
        number, cells = record.number, record.cells
        if record.swallowed:
            raise InputError(
                f"Lines {number} to {number + record.swallowed - 1} look like rows, but quotation marks join "
                "them into one. Remove the marks, or the line breaks between them."
            )
        if not is_empty(cells[self.width :]):
            cause = " A quotation mark is never closed there." if record.stray is not None else ""
            raise InputError(
                f"Line {number} has {len(cells)} cells and the header {self.width}.{cause} Put quotes around "
                "values that contain the delimiter, name every column, or set --delimiter or --header-line."
            )
        if record.stray is not None:
            self.strays.setdefault(record.stray, number)
        if len(cells) < self.width:
            self.short.append(number)
        is_alone = self.width > 1 and sum(1 for cell in cells if cell.strip()) == 1
        if is_alone and header.is_remark(list(map(encodings.loosely, cells))):
            self.remarks.append(number)
        else:
            self.remarks = []
