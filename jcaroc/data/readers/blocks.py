"""Read a block of text with pyarrow, if each of its lines is one full row."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from pyarrow import csv

from jcaroc.arrays import Ints

_NEWLINE, _RETURN, _QUOTE, _SPACE = b'\n\r" '


def read_block(
    block: bytes, delimiter: bytes, width: int, wanted: Sequence[int]
) -> list[pa.ChunkedArray] | None:
    """The cells of the `wanted` columns, which rise, as bytes. None if the block is irregular."""
    if not delimiter.isascii() or _has_loose_spaces(block, delimiter):
        return None
    if 0 < 4 * len(wanted) < width and b"\n" in block:
        narrow = _narrowed(block, delimiter[0], width, wanted)
        if narrow is None:
            return None
        block = narrow
        width = len(wanted)
        wanted = range(len(wanted))
    names = list(map(str, range(width)))
    types = {names[j]: pa.binary() for j in wanted}
    reading = csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1)
    parsing = csv.ParseOptions(delimiter=delimiter.decode(), ignore_empty_lines=False)
    converting = csv.ConvertOptions(include_columns=list(types), column_types=types)
    try:
        table = csv.read_csv(pa.py_buffer(block), reading, parsing, converting)
    except pa.ArrowInvalid:
        return None
    return table.columns if len(table) == _count_lines(block) else None


def _narrowed(block: bytes, delimiter: int, width: int, wanted: Sequence[int]) -> bytes | None:
    """The text with only the wanted columns. Cutting the others out is quicker than parsing them."""
    block = block if block.endswith(b"\n") else block + b"\n"
    codes = np.frombuffer(block, np.uint8)
    is_newline = codes == _NEWLINE
    is_end = is_newline | (codes == delimiter)
    if b'"' in block:
        quoted = _quoted_bytes(codes, is_end)
        if quoted is None:
            return None
        is_end[quoted] = False
    ends = np.flatnonzero(is_end)
    rows = np.count_nonzero(is_newline)
    if len(ends) != rows * width or not is_newline[ends[width - 1 :: width]].all():
        return None
    cells = (width * np.arange(rows)[:, None] + wanted).ravel()
    starts = np.where(cells > 0, ends[cells - 1] + 1, 0)
    narrow = codes[_spans(starts, ends[cells] + 1)]
    narrow[np.cumsum(ends[cells] + 1 - starts)[len(wanted) - 1 :: len(wanted)] - 1] = _NEWLINE
    return narrow.tobytes()


def _quoted_bytes(codes: np.ndarray, is_end: np.ndarray) -> Ints | None:
    """The positions within quotation marks, if each pair begins a cell or continues the pair before."""
    marks = np.flatnonzero(codes == _QUOTE)
    opening = marks[::2]
    closing = marks[1::2]
    if len(marks) % 2 or not (is_end[opening - 1] | (codes[opening - 1] == _QUOTE)).all():
        return None
    return _spans(opening, closing)


def _spans(starts: Ints, stops: Ints) -> Ints:
    """All the positions from each start up to its stop."""
    sizes = stops - starts
    return np.repeat(stops - np.cumsum(sizes), sizes) + np.arange(sizes.sum())


def _has_loose_spaces(block: bytes, delimiter: bytes) -> bool:
    """Spaces before a quoted cell, or runs of spaces as the delimiter, neither of which pyarrow skips."""
    if delimiter == b" ":
        return block.startswith(b" ") or any(each in block for each in (b"  ", b"\n ", b"\r "))
    if b'"' not in block or b" " not in block:
        return False
    codes = np.frombuffer(b"\n" + block, np.uint8)
    before = np.flatnonzero((codes[:-1] == _SPACE) & (codes[1:] == _QUOTE)) - 1
    return bool(np.isin(codes[before], list(delimiter + b" \r\n")).any())


def _count_lines(block: bytes) -> int:
    codes = np.frombuffer(block, np.uint8)
    ends = codes == _NEWLINE
    if b"\r" in block:
        ends[:-1] |= (codes[:-1] == _RETURN) & ~ends[1:]
    return int(np.count_nonzero(ends[:-1])) + 1
