"""Excel and OpenDocument workbooks, through python-calamine. Each cell keeps its type."""

import datetime
import io
import re
import zipfile
from collections.abc import Sequence
from itertools import islice
from typing import Any
from xml.etree import ElementTree

import pandas as pd
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from jcaroc.data.frames import chosen
from jcaroc.data.names import fold, listing, where
from jcaroc.data.readers import header
from jcaroc.data.readers.contents import Buffer
from jcaroc.data.readers.header import GridLine, is_filled
from jcaroc.data.readers.request import Request
from jcaroc.errors import InputError

# A merged range's first and last cell, each as (row, column) from 0.
Merged = tuple[tuple[int, int], tuple[int, int]]

_FORMULA_CELL = re.compile(
    rb'<c r="([A-Z]+)(\d+)"([^>]*)>\s*<f\b(?:[^>]*/>|[^<]*</f>)\s*(?:<v>([^<]*)</v>)?'
)


def read_workbook(data: Buffer, request: Request) -> pd.DataFrame:
    with CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
        name = _choose_sheet(book, request.sheet)
        sheet = book.get_sheet_by_name(name)
        grid: list[list[Any]] = sheet.to_python(skip_empty_area=False)
        merged = sheet.merged_cell_ranges or []
    lines = [GridLine(at, cells) for at, cells in enumerate(grid, 1) if any(map(is_filled, cells))]
    top = _header(grid, merged, request)
    names = header.column_names([_typed(cell) for cell in top.cells])
    found = request.found
    if any(end[0] < top.number and start[1] < end[1] for start, end in merged):
        found.about_header = (
            f" The header has merged cells, and the names are those of row {top.number}. Give each column "
            "a name of its own in one row."
        )
    wanted = chosen(names, request.choose, found.about_header)

    body = [line for line in lines if line.number > top.number]
    remarks = []
    while len(names) > 1 and body and header.is_remark(body[-1].cells):
        remarks.append(body.pop().number)
    if remarks:
        found.notes.append(header.about_remarks(remarks))
    columns = {j: [_typed(line.cells[j]) for line in body] for j in wanted}
    faults = _uncalculated(data, name, names, top.number) | _shared_names(merged, names, top.number)
    found.faults |= {fold(names[j]): fault for j, fault in faults.items()}
    kept = [j for j in wanted if request.choose or any(map(is_filled, [top.cells[j], *columns[j]]))]
    cells = [pd.Series(columns[j], dtype=object) for j in kept]
    return header.as_table(cells, [names[j] for j in kept], [line.number for line in body])


def _typed(cell: Any) -> Any:
    """A workbook has one type for all numbers, and one for dates with or without a time."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return int(cell)
    if type(cell) is datetime.date:
        return datetime.datetime.combine(cell, datetime.time())
    return cell


def _choose_sheet(book: CalamineWorkbook, sheet: str | int | None) -> str:
    names = book.sheet_names
    if sheet is not None:
        known = {str(at): name for at, name in enumerate(names, 1)}
        known |= {fold(name): name for name in names}
        if fold(sheet) not in known:
            raise InputError(f"There is no sheet {sheet!r}. The workbook has {listing(names)}.")
        return known[fold(sheet)]
    sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    used = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible]
    if len(sheets) > 1:
        used = [name for name in used if book.get_sheet_by_name(name).height]
        if len(used) != 1:
            raise InputError(
                f"The workbook has the sheets {listing(used or names)}. Choose one with --sheet."
            )
    return (used or names)[0]


def _header(grid: list[list[Any]], merged: Sequence[Merged], request: Request) -> GridLine:
    """A name in a cell that is merged downwards belongs to its lowest row."""
    size = header.LINES_SEARCHED + (request.header_line or 0)
    filled = (at for at, cells in enumerate(grid) if any(map(is_filled, cells)))
    head = [list(cells) for cells in grid[: max(islice(filled, size), default=-1) + 1]]
    for (first, column), (last, _) in merged:
        is_tall = first < last < len(head) and column < len(head[0])
        if is_tall and isinstance(head[first][column], str) and first + 1 != request.header_line:
            head[first][column], head[last][column] = "", head[first][column]
    lines = [GridLine(at, cells) for at, cells in enumerate(head, 1) if any(map(is_filled, cells))]
    return lines[header.find_header(lines, request.header_line)]


def _shared_names(merged: Sequence[Merged], names: Sequence[str], line: int) -> dict[int, str]:
    return {
        j: f"The header cell {names[j]!r} is merged over {last - j + 1} columns, so it names none of them. "
        "Give each column a name of its own in one row, or point to that row with --header-line."
        for (top, j), (bottom, last) in merged
        if top < line <= bottom + 1 and j < min(last, len(names) - 1)
    }


def _uncalculated(data: Buffer, sheet: str, names: Sequence[str], line: int) -> dict[int, str]:
    """Programs that write formulas leave their values out, or put zeros, for Excel to work out."""
    workbook, cells = _sheet_xml(data, sheet)
    formulas = _FORMULA_CELL.findall(cells) if b"<f" in cells else []
    is_placeholder = b'fullCalcOnLoad="1"' in workbook and all(
        f[3] in (b"0", b"") for f in formulas
    )
    rows: dict[int, list[int]] = {}
    for letters, row, attributes, value in formulas:
        # Empty text is a true result.
        if int(row) > line and (is_placeholder or (not value and b't="str"' not in attributes)):
            column = sum((letter - 64) * 26**k for k, letter in enumerate(letters[::-1])) - 1
            rows.setdefault(column, []).append(int(row))
    return {
        j: f"Column {names[j]!r} has formulas that were never calculated, in {where(pd.Index(each, name='line'))}. "
        "Open the workbook in Excel or LibreOffice, and save it again."
        for j, each in rows.items()
        if j < len(names)
    }


def _sheet_xml(data: Buffer, sheet: str) -> tuple[bytes, bytes]:
    """The XML of an .xlsx workbook and of its sheet. Both are empty for other formats."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            workbook = archive.read("xl/workbook.xml")
            links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
            targets = {link.get("Id"): link.attrib["Target"] for link in links}
            sheets = ElementTree.fromstring(workbook).iterfind(".//{*}sheet")
            entry = next(each for each in sheets if each.get("name") == sheet)
            target = next(targets[v] for key, v in entry.attrib.items() if key.endswith("}id"))
            return workbook, archive.read(target[1:] if target[0] == "/" else f"xl/{target}")
    except (zipfile.BadZipFile, KeyError, StopIteration):
        return b"", b""
