"""The HTML page: self-contained, without scripts, and with every user's text escaped."""

import base64
import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import jinja2

from jcaroc.atomic import write_files
from jcaroc.errors import printable
from jcaroc.report.figures.gallery import Picture, about_fonts, pictures
from jcaroc.report.notebook import Report
from jcaroc.report.outline import outline
from jcaroc.report.results import Results
from jcaroc.warn import briefly, warn

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("jcaroc.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {
    "image": lambda picture: "data:image/svg+xml;base64," + base64.b64encode(picture.svg).decode(),
}


def render(results: Results, figures: Sequence[Picture]) -> str:
    report = outline(results)
    placed = {figures[0].name, "flow", *(each.figure for each in report.details + report.appendix)}
    page = _TEMPLATES.get_template("page.html").render(
        report=report,
        first_warnings=briefly(results.warnings, "the appendix"),
        lead=figures[0],
        figures={each.name: each for each in figures},
        others=[each for each in figures if each.name not in placed],
    )
    return printable(page)


def document(results: Results, figures: Sequence[Picture], path: str | os.PathLike[str]) -> bytes:
    """A Word file if that is the path's ending, and otherwise the page."""
    if Path(path).suffix.lower() != ".docx":
        return render(results, figures).encode()
    from jcaroc.report.word import to_docx

    return to_docx(outline(results), figures)


def publish(results: Results, path: str | os.PathLike[str] | None) -> Report:
    figures = list(pictures(results))
    if path is not None:
        write_files({Path(path): document(results, figures, path)})
        if Path(path).suffix.lower() == ".docx":
            warn(about_fonts(figures))
    return Report(None if path is None else Path(path), partial(render, results, figures))
