"""Split text into records one by one: the start of a file, and the parts that pyarrow finds irregular."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from jcaroc.data.readers.contents import Buffer
from jcaroc.data.readers.encodings import loosely
from jcaroc.data.readers.header import is_filled, is_number

_LINE = re.compile(rb"([^\r\n]*)(?:\r\n?|\n|\Z)")


class Record(NamedTuple):
    number: int  # of its first line
    cells: list[bytes]
    end: int  # where the next begins
    lines: int = 1
    stray: int | None = None  # the cell whose quotation mark closes nothing
    swallowed: int = 0  # how many lines that mark would join, if they could as well be one record


def is_empty(cells: list[bytes]) -> bool:
    return not any(is_filled(loosely(cell)) for cell in cells if cell)


class Splitter:
    """Splits the text of `data` up to `end`."""

    def __init__(self, data: Buffer, delimiter: bytes, end: int) -> None:
        self.data, self.delimiter, self.end = data, delimiter, end
        other = rb"[^%b\r\n]" % re.escape(delimiter)
        self._plain = re.compile(rb" *+(%b*)" % other)
        self._quoted = re.compile(rb' *+"((?:[^"]++|"")*+)"(%b*)' % other)

    def records(self, start: int, number: int) -> Iterator[Record]:
        while start < self.end:
            record = self._record(start, number)
            yield record
            start = record.end
            number = number + record.lines

    def _line(self, start: int) -> tuple[bytes, int]:
        found = _LINE.match(self.data, start, self.end)
        assert found is not None
        return found[1], found.end()

    def _record(self, start: int, number: int) -> Record:
        line, end = self._line(start)
        cells, opened = self.split_line(line)
        if opened is None:
            return Record(number, cells, end)
        whole, stop, is_sound = self._split(self.data, start, self.end)
        later = self.data[end:stop].splitlines()
        rows = sum(self._is_row(each, cells) for each in later[:50])
        is_ditto = cells[opened].strip() == b'"'
        if is_sound and not rows:
            return Record(number, whole, self._line(stop)[1], 1 + len(later))
        swallowed = 1 + len(later) if is_sound and not is_ditto else 0
        return Record(number, cells, end, 1, None if is_ditto else opened, swallowed)

    def split_line(self, line: bytes) -> tuple[list[bytes], int | None]:
        """The cells, and the first that opens a quotation mark and does not close it on this line."""
        if b'"' not in line:
            plain = line.split(self.delimiter)
            if self.delimiter == b" ":
                return [cell for cell in plain if cell], None
            return [cell.lstrip(b" ") for cell in plain] if b" " in line else plain, None
        cells: list[bytes] = []
        opened, at = None, 0
        while at <= len(line):
            if found := self._quoted.match(line, at):
                cells.append(found[1].replace(b'""', b'"') + found[2])
            elif found := self._plain.match(line, at):
                if opened is None and found[1].startswith(b'"'):
                    opened = len(cells)
                cells.append(found[1])
            at = found.end() + 1 if found else len(line) + 1
        return cells, opened

    def _split(self, data: Buffer, at: int, end: int) -> tuple[list[bytes], int, bool]:
        """A record whose quoted cells may span lines, where it stops, and whether each closes properly."""
        cells: list[bytes] = []
        while True:
            found = self._quoted.match(data, at, end) or self._plain.match(data, at, end)
            assert found is not None
            is_quoted = found.re is self._quoted
            if found[2].strip() if is_quoted else found[1].startswith(b'"'):
                return cells, at, False
            cells.append(found[1].replace(b'""', b'"') if is_quoted else found[1])
            at = found.end()
            if data[at : at + 1] != self.delimiter or at >= end:
                return cells, at, True
            at += 1

    def _is_row(self, line: bytes, first: list[bytes]) -> bool:
        """Whether a line is like the `first`: as many cells, and mostly numbers where that has them."""
        cells = self.split_line(line)[0]
        if len(cells) != len(first):
            return False
        pairs = zip(map(loosely, first), map(loosely, cells), strict=True)
        alike = [is_number(theirs) for ours, theirs in pairs if is_number(ours)]
        return 2 * sum(alike) >= max(len(alike), 1)
