"""Text files are split as bytes, and only the cells in use are decoded."""

import codecs
import io

import pyarrow as pa

from jcaroc.data.readers.contents import Buffer, release
from jcaroc.errors import InputError

LEGACY_NOTE = (
    "The file is not UTF-8, and was read as Windows-1252. If names look wrong, give its code page, "
    "as in --encoding cp1250."
)

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_BLOCK = 1 << 22


def as_utf8(data: Buffer, encoding: str | None) -> tuple[Buffer, str | None]:
    """The bytes in UTF-8, and the encoding that they had. If that is not known, they stay as they are."""
    known = encoding or _marked(data[:400])
    try:
        if known is not None and codecs.lookup(known).name not in ("utf-8", "utf-8-sig"):
            data = _transcoded(data, known)
    except LookupError:
        raise InputError(f"{encoding!r} is not an encoding. Try utf-8, utf-16 or cp1252.") from None
    except UnicodeError as error:
        raise InputError(
            f"The file is not valid {known} ({error}). Name its encoding with --encoding."
        ) from None
    head = data[:4096].rstrip(b"\x00")
    if head.count(0) > 1 + len(head) / 500:
        raise InputError(
            "The file is not a text table. Save it as CSV, or give it the ending of its format."
        )
    return data, known


def _marked(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # UTF-16 without a mark: every other byte of plain letters and digits is zero.
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _transcoded(data: Buffer, encoding: str) -> bytes:
    """A byte that the encoding lacks stays invalid, and so matters only in a cell that is used."""
    "".encode(encoding)  # refuses codecs that are not for text
    decoder = codecs.getincrementaldecoder(encoding)("surrogateescape")
    result = io.BytesIO()
    for at in range(0, len(data), _BLOCK):
        text = decoder.decode(data[at : at + _BLOCK], final=at + _BLOCK >= len(data))
        result.write(text.encode("utf-8", "surrogateescape"))
        release(data)
    return result.getvalue()


def is_utf8(cell: bytes) -> bool:
    return cell.decode(errors="ignore").encode() == cell


def loosely(cell: bytes) -> str:
    """A code page cannot be told from the bytes. A wrong one garbles names, and leaves digits alone."""
    return cell.decode() if is_utf8(cell) else cell.decode("cp1252", "replace")


def decode_column(cells: pa.ChunkedArray) -> tuple[pa.ChunkedArray, bool]:
    """The cells as text, and whether they were UTF-8."""
    try:
        return cells.cast(pa.large_string()), True
    except pa.ArrowInvalid:
        return pa.chunked_array([list(map(loosely, cells.to_pylist()))], pa.large_string()), False
