"""Find the encoding and the delimiter of a text file, and split it into cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from jcaroc.data.frames import check_rows
from jcaroc.errors import InputError

Line = tuple[int, list[str]]

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_DELIMITERS = "\t;|,"  # among equally good ones the first wins, since commas may be decimal marks
_DECLARED = re.compile(r'"?sep=(.)"?[ ,;\t]*(?=[\r\n])', re.IGNORECASE)


def decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    chosen = encoding or _marked_encoding(raw)
    try:
        text = raw.decode(chosen or "utf-8")
    except LookupError:
        raise InputError(f"{encoding!r} is not an encoding. Try utf-8, utf-16 or cp1252.") from None
    except UnicodeError as error:
        if chosen:
            raise InputError(
                f"The file is not valid {chosen} ({error}). Name its encoding with --encoding."
            ) from None
        text = _decode_legacy(raw, notes)
    text = text.removeprefix("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(
            "The file is not a text table. Save it as CSV, or give it the ending of its format."
        )
    return text


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # UTF-16 without a mark: every other byte of plain letters and digits is zero.
    even, odd = raw[:400:2].count(0), raw[1:400:2].count(0)
    if max(even, odd) > len(raw[:400]) / 4 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_legacy(raw: bytes, notes: list[str]) -> str:
    """A code page cannot be told from the bytes. A wrong one garbles names, and leaves digits alone."""
    try:
        text = raw.decode("cp1252")
    except UnicodeError:
        raise InputError(
            "The file is neither UTF-8 nor Windows-1252. Name its encoding, as in --encoding cp1250."
        ) from None
    notes.append(
        "The file is not UTF-8, and was read as Windows-1252. If names look wrong, give its code page, "
        "as in --encoding cp1250."
    )
    return text


def _split(text: str, delimiter: str, strict: bool) -> Iterator[Line]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            if (
                strict
                and reader.line_num > start
                and any(cell.count(delimiter) > 2 * len(cells) for cell in cells)
            ):
                raise csv.Error("a quotation mark is never closed")
            yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(
                f"Line {start} cannot be read: {error}. Check its quotation marks."
            ) from None


def _find_delimiter(text: str) -> str:
    """The one that gives the most lines the same number of cells."""
    head = text[:1_000_000]

    def agreement(delimiter: str) -> int:
        widths = Counter(
            len(cells) for _, cells in islice(_split(head, delimiter, False), 200) if len(cells) > 1
        )
        return max(widths.values(), default=0)

    best = max(_DELIMITERS, key=agreement)
    return best if agreement(best) > 1 or agreement(" ") <= agreement(best) else " "


def split_lines(text: str, delimiter: str | None) -> tuple[list[Line], str]:
    """Each record with the number of its first line, and the delimiter."""
    check_rows(max(text.count("\n"), text.count("\r"), 2) - 1)
    if declared := _DECLARED.match(text):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    delimiter = {"tab": "\t", "\\t": "\t", None: None}.get(delimiter, delimiter) or _find_delimiter(
        text
    )
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f'The delimiter must be one character, or "tab", not {delimiter!r}.')
    return list(_split(text, delimiter, True)), delimiter
