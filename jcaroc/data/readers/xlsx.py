"""What python-calamine leaves out of an .xlsx workbook, or stumbles on, taken from its XML."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator, Sequence
from xml.etree import ElementTree

import pandas as pd

from jcaroc.data.names import where
from jcaroc.data.readers.contents import WORKBOOK_PART, Buffer

_FORMULA_CELL = re.compile(
    rb'<c r="([A-Z]+)(\d+)"([^>]*)>\s*<f\b(?:[^>]*/>|[^<]*</f>)\s*(?:<v>([^<]*)</v>)?'
)
_ERROR_CELL = re.compile(
    rb'<(?:\w+:)?c(?=[^>]* t="e")[^>]* r="([A-Z]+)(\d+)"[^>]*(?<!/)>.*?<(?:\w+:)?v>([^<]*)',
    re.DOTALL,
)


def repacked(data: Buffer) -> bytes:
    """The same parts with fresh zip headers, under `xl/` as Excel has them. Other exporters stray from both."""
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as given, zipfile.ZipFile(packed, "w") as usual:
        names = {name.replace("\\", "/").lstrip("/"): name for name in given.namelist()}
        main = next((each for each in names if WORKBOOK_PART.search(each)), "xl/")
        folder = posixpath.join(posixpath.dirname(main), "")
        for name, stored in names.items():
            content = given.read(stored)
            is_outside = name in (
                "mimetype",
                "[Content_Types].xml",
                "_rels/.rels",
            ) or not name.startswith(folder)
            if name.endswith(".rels"):
                content = content.replace(f'Target="/{folder}'.encode(), b'Target="/xl/')
            if name == "_rels/.rels":
                content = content.replace(f'Target="{folder}'.encode(), b'Target="xl/')
            usual.writestr(name if is_outside else f"xl/{name.removeprefix(folder)}", content)
    return packed.getvalue()


def sheet_xml(data: Buffer, sheet: str) -> tuple[bytes, bytes]:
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


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**k for k, letter in enumerate(letters[::-1])) - 1


def errors(cells: bytes) -> Iterator[tuple[int, int, str]]:
    """The row and column, from 0, and the text of each cell such as #DIV/0!, which would read as empty."""
    for letters, row, text in _ERROR_CELL.findall(cells) if b't="e"' in cells else ():
        yield int(row) - 1, _column(letters), text.decode()


def origin_day(workbook: bytes) -> int:
    """The day since 1970 from which a workbook counts its dates."""
    return -24_107 if re.search(rb'date1904="(1|true)"', workbook) else -25_569


def uncalculated(workbook: bytes, cells: bytes, names: Sequence[str], line: int) -> dict[int, str]:
    """Programs that write formulas leave their values out, or put zeros, for Excel to work out."""
    formulas = _FORMULA_CELL.findall(cells) if b"<f" in cells else []
    is_placeholder = b'fullCalcOnLoad="1"' in workbook and all(
        f[3] in (b"0", b"") for f in formulas
    )
    rows: dict[int, list[int]] = {}
    for letters, row, attributes, value in formulas:
        # Empty text is a true result.
        if int(row) > line and (is_placeholder or (not value and b't="str"' not in attributes)):
            rows.setdefault(_column(letters), []).append(int(row))
    return {
        j: f"Column {names[j]!r} has formulas that were never calculated, in {where(pd.Index(each, name='line'))}. "
        "Open the workbook in Excel or LibreOffice, and save it again."
        for j, each in rows.items()
        if j < len(names)
    }
