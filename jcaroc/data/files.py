"""`read_table`: a researcher's file, as a frame."""

import contextlib
import gzip
import os
import sys
from pathlib import Path

import pandas as pd

from jcaroc.data import binary, numbers
from jcaroc.data.delimited import decode, split_lines
from jcaroc.data.frames import check_rows, reader_for
from jcaroc.data.grid import table_from
from jcaroc.data.names import tidy
from jcaroc.errors import InputError
from jcaroc.options import MAX_FILE_BYTES

_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_ROWS_SURVEYED = 1000


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_line: int | None = None,
    convert: bool = True,
) -> pd.DataFrame:
    """Read CSV or TSV, Excel, Parquet, Stata, SPSS or SAS; `"-"` is standard input.

    The options are found from the file, and need giving only where it is ambiguous. The index is
    each row's line in the file, so that errors can point to it.

    Args:
        sheet: A workbook's sheet, by name or by number from 1.
        encoding: Such as `"cp1250"`.
        delimiter: One character, or `"tab"`.
        decimal: `"."` or `","`. The other one is then a thousands mark.
        header_line: The line that names the columns, from 1.
        convert: Turn columns that plainly hold numbers into numbers. Others stay text, for `fit`
            to read or refuse if a formula uses them.

    Example:
        >>> _ = (folder / "study.csv").write_text("Visit 1\\n\\nPSA;ill\\n4,5;yes\\n0,8;no\\n")
        >>> read_table(folder / "study.csv").PSA.tolist()
        [4.5, 0.8]
    """
    if decimal not in (None, ".", ","):
        raise InputError(f'The decimal mark must be "." or ",", not {decimal!r}.')
    raw, name = _read_bytes(path), Path(path)
    suffix = Path(name.name.lower().removesuffix(".gz")).suffix
    notes: list[str] = []
    if sheet is not None and not raw.startswith(_WORKBOOK):
        raise InputError(
            f"{str(path)!r} is not a workbook, so it has no sheets. Leave out --sheet."
        )
    try:
        if raw.startswith(_WORKBOOK):
            frame = table_from(binary.read_workbook(raw, sheet), header_line, notes)
        elif raw.startswith(b"PAR1") and (suffix == ".parquet" or raw.endswith(b"PAR1")):
            frame = binary.read_parquet(raw)
        elif suffix in binary.STATISTICAL:
            frame = binary.read_statistical(raw, suffix, encoding, _sas_catalogue(name), notes)
        else:
            lines, delimiter = split_lines(decode(raw, encoding, notes), delimiter)
            frame = table_from(lines, header_line, notes)
            frame.attrs |= _decimal_hints(frame, delimiter) | {"delimiter": delimiter}
    except InputError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(
            f"{str(path)!r} cannot be read ({error}). Export it again, or save it as CSV."
        ) from None
    check_rows(len(frame))
    frame.attrs |= {"notes": notes, "decimal_given": decimal}
    return _converted(frame) if convert else frame


def _read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        with contextlib.ExitStack() as stack:
            file = sys.stdin.buffer if str(path) == "-" else stack.enter_context(open(path, "rb"))
            too_large = str(path) != "-" and os.path.getsize(path) > MAX_FILE_BYTES
            source = (
                stack.enter_context(gzip.open(file)) if str(path).lower().endswith(".gz") else file
            )
            raw = bytearray()
            while not too_large and (block := source.read(1 << 24)):
                raw += block
                too_large = len(raw) > MAX_FILE_BYTES
    except (OSError, EOFError) as error:
        raise InputError(
            f"Could not read {str(path)!r}: {getattr(error, 'strerror', None) or error}. Check the path."
        ) from None
    if too_large:
        raise InputError(
            f"{str(path)!r} is over the limit of 4 GB. Export only the columns that the analysis needs."
        )
    return bytes(raw)


def _sas_catalogue(path: Path) -> bytes | None:
    """SAS keeps value labels in a second file, looked for beside the data."""
    beside = [path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")]
    found = [each for each in beside if path.suffix.lower() == ".sas7bdat" and each.is_file()]
    return _read_bytes(found[0]) if found else None


def _decimal_hints(frame: pd.DataFrame, delimiter: str) -> dict[str, object]:
    """What the file as a whole shows of its decimal mark, for columns that do not show their own."""
    cells = pd.unique(frame.iloc[:_ROWS_SURVEYED, :500].to_numpy().ravel())
    marks = numbers.evidence(pd.Series([tidy(cell) for cell in cells], dtype="str"))
    if len(marks) == 1:
        return {"decimal": marks.pop()}
    return {"decimal_in_doubt": delimiter == ";" or (len(marks) == 2 and delimiter != ",")}


def _converted(frame: pd.DataFrame) -> pd.DataFrame:
    reader, result = reader_for(frame), frame.copy()
    for at in range(frame.shape[1]):
        column = frame.iloc[:, at]
        if column.dtype != object:
            continue
        # Leading zeros and more digits than a float holds are the marks of an identifier.
        if reader.is_numeric(column) and not column.astype(str).str.match(r"\s*(0\d|\d{16})").any():
            with contextlib.suppress(InputError):
                result.isetitem(at, reader.as_numbers(column))
    return result
