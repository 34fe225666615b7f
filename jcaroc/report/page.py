"""The HTML page: self-contained, without scripts, and with every user's text escaped."""

import base64
import os
from collections.abc import Sequence
from pathlib import Path

import jinja2

from jcaroc.atomic import write_files
from jcaroc.report import manuscript, panel_sections, sections, wording
from jcaroc.report.documents import versions
from jcaroc.report.figures.gallery import Picture, pictures
from jcaroc.report.results import Results

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("jcaroc.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {
    "count": "{:,}".format,
    "image": lambda picture: "data:image/svg+xml;base64," + base64.b64encode(picture.svg).decode(),
}


def _words(results: Results) -> dict[str, object]:
    if results.kind == panel_sections.KIND:
        return {
            "title": panel_sections.title(results),
            "answer": panel_sections.answer(results),
            "sections": panel_sections.sections(results),
        }
    return {
        "title": sections.title(results),
        "answer": manuscript.answer(results),
        "sections": sections.sections(results),
    }


def render(results: Results, figures: Sequence[Picture]) -> str:
    people = results.cohort.people
    asked = list(sections.asked_for(results))
    placed = {
        each.name: each for each in figures if each.name in [section.figure for section in asked]
    }
    headings = ["Missing column", "Cases", "Controls", "Status unknown"]
    return _TEMPLATES.get_template("page.html").render(
        **_words(results),
        command=manuscript.command(results),
        verdict=results.extras.get("verdict") if results.is_adjusted else "",
        figures=[each for each in figures if each.name not in placed],
        asked=asked,
        placed=placed,
        who=wording.who(people),
        dropped=people.census.table().set_axis(headings, axis=1).astype(str),
        warnings=results.warnings,
        methods=manuscript.methods(results) if results.kind == "jcaroc analysis" else "",
        references=manuscript.REFERENCES,
        settings=results.settings,
        versions=versions(),
    )


def write_page(results: Results, path: str | os.PathLike[str]) -> None:
    write_files({Path(path): render(results, list(pictures(results))).encode()})
