"""A report as a Word file, whose text, tables and figures can go into a manuscript."""

import io
import re
from collections.abc import Sequence
from itertools import count
from typing import Any

import docx
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Pt, RGBColor

from jcaroc.report.figures.gallery import Picture
from jcaroc.report.outline import Outline
from jcaroc.report.sections.cells import Section, as_text

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_TEXT_WIDTH = 6.0  # inches


def _clean(text: object) -> str:
    """XML cannot hold control characters. All else is written as text, and never as a field or as markup."""
    return _NOT_XML.sub("\ufffd", str(text))


class _Manuscript:
    def __init__(self, title: str) -> None:
        self.document: Any = docx.Document()
        self._tables, self._figures = count(1), count(1)
        properties = self.document.core_properties
        properties.title, properties.author, properties.comments = _clean(title)[:255], "", ""
        for name, size in {"Normal": 11, "Title": 18, "Heading 1": 13, "Caption": 10}.items():
            font = self.document.styles[name].font
            font.size, font.color.rgb = Pt(size), RGBColor(0, 0, 0)

    def paragraph(self, text: str, style: str = "Normal", size: int | None = None) -> Any:
        paragraph = self.document.add_paragraph(style=style)
        paragraph.add_run(_clean(text)).font.size = size and Pt(size)
        return paragraph

    def table(self, section: Section) -> None:
        """Add a table with a journal's three rules."""
        caption = self.paragraph(f"Table {next(self._tables)}. {section.heading}", "Caption")
        caption.paragraph_format.keep_with_next = True
        rows = [list(section.table.columns), *section.table.map(as_text).to_numpy().tolist()]
        table = self.document.add_table(len(rows), len(rows[0]))
        for at, (row, texts) in enumerate(zip(table.rows, rows, strict=True)):
            for cell, text in zip(row.cells, texts, strict=True):
                (paragraph,) = cell.paragraphs
                paragraph.paragraph_format.space_after = Pt(2)
                paragraph.paragraph_format.keep_with_next = len(rows) < 20
                run = paragraph.add_run(_clean(text))
                run.bold, run.font.size = at == 0, Pt(9)
                if at == 0:
                    _rule(cell, ["top", "bottom"])
                else:
                    _rule(cell, ["bottom"] if at == len(rows) - 1 else [])
        table.rows[0]._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
        self.paragraph(section.note, size=9)

    def figure(self, picture: Picture) -> None:
        width = Inches(min(picture.figure.get_figwidth(), _TEXT_WIDTH))
        self.document.add_picture(io.BytesIO(picture.to_bytes("png")), width=width)
        self.document.paragraphs[-1].paragraph_format.keep_with_next = True
        self.paragraph(f"Figure {next(self._figures)}. {picture.caption}", size=9)


def _rule(cell: Any, sides: Sequence[str]) -> None:
    borders = OxmlElement("w:tcBorders")
    for side in sides:
        borders.append(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): "6"}))
    cell._tc.get_or_add_tcPr().append(borders)


def to_docx(report: Outline, figures: Sequence[Picture]) -> bytes:
    """Diagnostic figures are left to the page."""
    manuscript = _Manuscript(report.title)
    manuscript.paragraph(report.title, "Title")
    parts = {
        "Results": [" ".join([*report.finding, report.verdict]).strip()],
        "Warnings": report.warnings,
        "Methods": [report.methods],
        "References": report.references,
    }
    for heading, texts in parts.items():
        if texts:
            manuscript.paragraph(heading, "Heading 1")
        for text in texts:
            manuscript.paragraph(text, "List Bullet" if heading == "Warnings" else "Normal")
    manuscript.paragraph("Tables", "Heading 1")
    for section in (report.characteristics, *report.details):
        if len(section.table):
            manuscript.table(section)
    manuscript.paragraph("Figures", "Heading 1")
    placed = {figures[0].name, "flow", *(each.figure for each in report.details)}
    for picture in (each for each in figures if each.name in placed):
        manuscript.figure(picture)
    if report.appendix:
        manuscript.paragraph("Supplementary tables", "Heading 1")
    for section in report.appendix:
        manuscript.table(section)
    manuscript.paragraph("To reproduce this", "Heading 1")
    manuscript.paragraph(report.command, size=9)
    manuscript.paragraph(report.provenance, size=9)
    buffer = io.BytesIO()
    manuscript.document.save(buffer)
    return buffer.getvalue()
