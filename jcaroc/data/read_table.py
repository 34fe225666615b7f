"""`read_table`: a researcher's file, as a frame."""

import contextlib
import datetime
import os
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from jcaroc.data.cells.column import Column, Table
from jcaroc.data.cells.numbers import Numbers
from jcaroc.data.frames import Chooser, Place, check_rows, one_a_line
from jcaroc.data.names import as_list, fold
from jcaroc.data.provenance import Provenance
from jcaroc.data.readers.arrow import read_arrow
from jcaroc.data.readers.contents import open_contents
from jcaroc.data.readers.delimited import read_delimited
from jcaroc.data.readers.request import Request
from jcaroc.data.readers.statistical import read_statistical
from jcaroc.data.readers.workbook import read_workbook
from jcaroc.errors import InputError
from jcaroc.options import DateOrder, check_choice, check_whole


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | Chooser | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: DateOrder | None = None,
    header_line: int | None = None,
    convert: bool = True,
) -> pd.DataFrame:
    """Read CSV or TSV, Excel, Parquet, Feather, Stata, SPSS or SAS; `"-"` is standard input.

    The options are found from the file, and need giving only where it is ambiguous. The index is
    each row's line in the file, so that errors can point to it.

    Args:
        path: The file. It may be compressed with gzip, bzip2, xz or zip.
        columns: Read only these, which is far quicker for a wide file. It may also be a function
            from the file's names to those wanted. They come in the file's order.
        sheet: A workbook's sheet, by name or by number from 1.
        encoding: Such as `"cp1250"`.
        delimiter: One character, or `"tab"`.
        decimal: `"."` or `","`. The other one is then a thousands mark.
        date_order: `"dmy"`, `"mdy"` or `"ymd"`, for dates written like 01/02/2020.
        header_line: The line that names the columns, from 1.
        convert: Turn columns that plainly hold numbers into numbers. Others stay text, for `fit`
            to read or refuse if a formula uses them.

    Returns:
        A pandas frame. Its `attrs` carry the file's labels and any cautions, for `fit`.

    Raises:
        InputError: If the file is damaged or of another kind, or its sheet or header is ambiguous.

    Example:
        >>> _ = (folder / "study.csv").write_text("Visit 1\\n\\nPSA;ill\\n4,5;yes\\n0,8;no\\n")
        >>> read_table(folder / "study.csv", columns=["psa"]).PSA.tolist()
        [4.5, 0.8]
    """
    if decimal not in (None, ".", ","):
        raise InputError(f'The decimal mark must be "." or ",", not {decimal!r}.')
    if date_order is not None:
        check_choice("date_order", date_order, DateOrder)
    choose = columns if columns is None or callable(columns) else lambda _: as_list(columns)
    found = Provenance(decimal_given=decimal, date_order=date_order)
    if isinstance(sheet, float):
        sheet = check_whole("sheet", sheet, 1)
    if isinstance(header_line, float):
        header_line = check_whole("header_line", header_line, 1)
    request = Request(os.fspath(path), choose, sheet, encoding, delimiter, header_line, found)
    frame = read_requested(request, convert)
    if columns is not None:
        for name in filter(found.faults.__contains__, map(fold, frame.columns)):
            raise InputError(found.faults[name])
    return frame


def read_requested(request: Request, convert: bool) -> pd.DataFrame:
    """A damaged column is refused only when it is used."""
    frame, is_typed = _read(_noting_header(request))
    check_rows(len(frame))
    if not is_typed:
        frame = _as_cells(frame, request.found, convert)
    frame.attrs = vars(request.found)
    return frame


def _noting_header(request: Request) -> Request:
    """An option may name a column that is in the file, and is not read."""
    if (choose := request.choose) is None:
        return request

    def noting(names: Sequence[str]) -> Sequence[str | Place]:
        request.found.header = one_a_line(names)
        return choose(names)

    return replace(request, choose=noting)


def _read(request: Request) -> tuple[pd.DataFrame, bool]:
    """The frame, and whether the file gave each column a type."""
    try:
        data, kind, request.found.sha256 = open_contents(request.path)
        if kind == "workbook":
            return read_workbook(data, request), False
        if request.sheet is not None:
            raise InputError(
                f"{request.path!r} is not a workbook, so it has no sheets. Leave out --sheet."
            )
        if kind == "text":
            return read_delimited(data, request), False
        read = read_arrow if kind in ("parquet", "feather") else read_statistical
        return read(data, kind, request), True
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(
            f"{request.path!r} cannot be read ({error}). Export it again, or save it as CSV."
        ) from None


def _as_cells(frame: pd.DataFrame, found: Provenance, convert: bool) -> pd.DataFrame:
    """Each column as objects, or with `convert` as numbers or dates if it plainly holds them."""
    table = Table(frame)
    table.provenance = found
    found.blanked = {}
    columns = [Column(str(name), cells, table) for name, cells in frame.items()]
    converted = [_converted(each) if convert else each.cells.astype(object) for each in columns]
    return pd.DataFrame(dict(enumerate(converted)), frame.index).set_axis(frame.columns, axis=1)


def _converted(column: Column) -> pd.Series:
    cells = column.cells
    numbers = Numbers(column)
    found = column.provenance
    if not column.is_text:
        given = [each for each in column.values[:-1] if each != ""]
        if given and all(isinstance(each, datetime.datetime) for each in given):
            return cells.mask(cells == "").astype("datetime64[us]")
    # Leading zeros and more digits than a float holds are the marks of an identifier.
    if numbers.are_meant() and not column.words.str.match(r"(?:0\d|\d{16})").any():
        with contextlib.suppress(InputError):
            before = len(column.notes)
            values = numbers.by_row()
            for note in column.notes[before:]:
                found.note_on(column.name, note)
            if merged := numbers.same_numbers():
                found.merged[fold(column.name)] = merged
            if blanked := set(column.lower[~numbers.present]) - {""}:
                assert found.blanked is not None
                found.blanked[fold(column.name)] = sorted(blanked)
            return pd.Series(values, index=cells.index)
    return cells.astype(object)
