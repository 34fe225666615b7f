"""A report as a Word file, whose text, tables and figures can go into a manuscript."""

import io
import re
from collections.abc import Iterable, Sequence
from itertools import count
from typing import Any

import docx
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Pt, RGBColor

from jcaroc.errors import printable
from jcaroc.report.figures.gallery import Picture
from jcaroc.report.outline import Outline
from jcaroc.report.sections.cells import Section, as_text
from jcaroc.report.word_tables import PADDING, Part, fit_to_page
from jcaroc.warn import briefly

_FONT = "Times New Roman"
_MARGIN, _TEXT_WIDTH, _TALLEST_FIGURE = 1.0, 6.5, 8.0  # inches
_MOST_ROWS_KEPT_TOGETHER = 20
# A hyphen that starts a number or an exponent, and is no part of a name or a range.
_MINUS = re.compile(r"(?:(?<![^\s(\[=,])|(?<=\d[eE]))-(?=\.?\d|∞|inf\b)")


def _with_minus_signs(text: str) -> str:
    """A line may break after a hyphen, and never after a minus sign."""
    return _MINUS.sub("−", text)


class _Manuscript:
    """All is written as text, and never as a field or as markup."""

    def __init__(self, title: str) -> None:
        self.document: Any = docx.Document()
        self._tables, self._figures = count(1), count(1)
        properties = self.document.core_properties
        properties.title, properties.author, properties.comments = printable(title)[:255], "", ""
        (page,) = self.document.sections
        page.left_margin = page.right_margin = Inches(_MARGIN)
        for name, size in {"Normal": 11, "Title": 16, "Heading 1": 13, "Caption": 10}.items():
            style = self.document.styles[name]
            style.font.size, style.font.color.rgb = Pt(size), RGBColor(0, 0, 0)
            style.element.get_or_add_rPr()._remove_rFonts()  # the theme's would win
            style.font.name = _FONT

    def verbatim(self, text: str, style: str = "Normal", size: float | None = None) -> Any:
        """A paragraph that may hold something to type."""
        paragraph = self.document.add_paragraph(style=style)
        paragraph.add_run(printable(text)).font.size = size and Pt(size)
        return paragraph

    def paragraph(self, text: str, style: str = "Normal", size: float | None = None) -> Any:
        return self.verbatim(_with_minus_signs(text), style, size)

    def heading(self, text: str) -> None:
        self.paragraph(text, "Heading 1")

    def part(self, heading: str, texts: Iterable[str], style: str = "Normal") -> None:
        for at, text in enumerate(texts):
            if at == 0:
                self.heading(heading)
            self.paragraph(text, style)

    def notes(self, heading: str, texts: Sequence[str]) -> None:
        if texts:
            self.heading(heading)
        for text in texts:
            self.verbatim(text, "List Bullet")

    def table(self, section: Section) -> None:
        """Add a table with a journal's three rules."""
        cells = [list(section.table.columns), *section.table.map(as_text).to_numpy().tolist()]
        rows = [[printable(_with_minus_signs(str(text))) for text in row] for row in cells]
        number = next(self._tables)
        for at, part in enumerate(fit_to_page(rows, 72 * _TEXT_WIDTH)):
            title = f"Table {number}, continued" if at else f"Table {number}. {section.heading}"
            caption = self.paragraph(title, "Caption").paragraph_format
            caption.keep_with_next, caption.space_before, caption.space_after = True, Pt(10), Pt(4)
            self._grid([[row[column] for column in part.columns] for row in rows], part)
        self.paragraph(section.note, size=9).paragraph_format.space_before = Pt(3)

    def _grid(self, rows: Sequence[Sequence[str]], part: Part) -> None:
        table = self.document.add_table(len(rows), len(part.columns))
        table.autofit = False
        _pad_cells(table)
        widths = [Pt(each) for each in part.widths]
        for column, width in zip(table.columns, widths, strict=True):
            column.width = width
        for at, (row, texts) in enumerate(zip(table.rows, rows, strict=True)):
            properties = row._tr.get_or_add_trPr()
            properties.append(OxmlElement("w:cantSplit"))
            if at == 0:
                properties.append(OxmlElement("w:tblHeader"))
            for cell, text, width in zip(row.cells, texts, widths, strict=True):
                cell.width = width
                (paragraph,) = cell.paragraphs
                look = paragraph.paragraph_format
                look.space_before, look.space_after, look.line_spacing = Pt(1), Pt(1.5), 1
                look.keep_with_next = len(rows) < _MOST_ROWS_KEPT_TOGETHER or at == 0
                run = paragraph.add_run(text)
                run.bold, run.font.size = at == 0, Pt(part.size)
                if at in (0, len(rows) - 1):
                    _rule(cell, ["top", "bottom"] if at == 0 else ["bottom"])

    def figure(self, picture: Picture) -> None:
        width, height = picture.figure.get_size_inches()
        shown = width * min(1, _TEXT_WIDTH / width, _TALLEST_FIGURE / height)
        self.document.add_picture(io.BytesIO(picture.to_bytes("png")), width=Inches(shown))
        self.document.paragraphs[-1].paragraph_format.keep_with_next = True
        self.paragraph(f"Figure {next(self._figures)}. {picture.caption}", size=9)


def _pad_cells(table: Any) -> None:
    margins = OxmlElement("w:tblCellMar")
    for side in ("left", "right"):
        twips = {qn("w:w"): str(int(20 * PADDING)), qn("w:type"): "dxa"}
        margins.append(OxmlElement(f"w:{side}", twips))
    table._tbl.tblPr.insert_element_before(margins, "w:tblLook")


def _rule(cell: Any, sides: Sequence[str]) -> None:
    borders = OxmlElement("w:tcBorders")
    for side in sides:
        borders.append(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): "6"}))
    cell._tc.get_or_add_tcPr().append(borders)


def to_docx(report: Outline, figures: Sequence[Picture]) -> bytes:
    """Diagnostic figures, and the advice under tables, are left to the page."""
    manuscript = _Manuscript(report.title)
    manuscript.paragraph(report.title, "Title")
    manuscript.part("Results", [" ".join(report.finding)])
    first_warnings = briefly(report.warnings, "the list at the end")
    manuscript.notes("Warnings", first_warnings)
    manuscript.notes("Model check", [report.verdict] if report.verdict else [])
    manuscript.part("Who was analysed", report.who, "List Bullet")
    manuscript.notes("Notes", report.notes)
    manuscript.part("Methods", [report.methods])
    manuscript.part("References", report.references)
    manuscript.heading("Tables")
    for section in (report.characteristics, *report.details):
        if len(section.table):
            manuscript.table(section)
    manuscript.heading("Figures")
    placed = {figures[0].name, "flow", *(each.figure for each in report.details)}
    for picture in (each for each in figures if each.name in placed):
        manuscript.figure(picture)
    if report.appendix:
        manuscript.heading("Supplementary tables")
    for section in report.appendix:
        manuscript.table(section)
    manuscript.notes("All warnings", report.warnings if first_warnings != report.warnings else [])
    manuscript.heading("To reproduce this")
    manuscript.verbatim(report.recipe, size=9)
    manuscript.verbatim(report.provenance, size=9)
    buffer = io.BytesIO()
    manuscript.document.save(buffer)
    return buffer.getvalue()
