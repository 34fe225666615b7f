"""Results in a terminal: the finding, who was analysed, and then the tables."""

import textwrap

from jcaroc.errors import printable
from jcaroc.report import outline, wording
from jcaroc.report.results import ANALYSIS, COMPARISON, PANEL, SCORE, Results
from jcaroc.report.sections import (
    comparison as comparison_sections,
    panel as panel_sections,
    score as score_sections,
    study as study_sections,
    validation as validation_sections,
)
from jcaroc.report.sections.cells import Section
from jcaroc.warn import briefly


def terminal(results: Results, with_partial: bool = True) -> str:
    finding = "\n".join(textwrap.fill(each, 100) for each in outline.finding(results))
    if results.additions:
        finding += f"\n{wording.AS_SPECIFIED}."
    way = results.orientation
    if results.kind == ANALYSIS:
        heading = wording.heading(results.dataset, way, with_additions=False)
        tables = _of_study(results, with_partial)
    elif results.kind == COMPARISON:
        names = [each.name for each in results.compared]
        heading = wording.comparison_heading(names, way.fixed, results.who)
        tables = [each.text for each in comparison_sections.details(results)]
    elif results.kind == PANEL:
        count = results.methods["areas"]["n_markers"]
        heading = wording.panel_heading(count, results.dataset, way.fixed, with_additions=False)
        tables = list(map(_of_panel, panel_sections.details(results)))
    elif results.kind == SCORE:
        count = len(results.tables["weights"])
        heading = wording.score_heading(count, results.dataset, way, with_additions=False)
        tables = [each.text_with_note for each in score_sections.details(results)]
    else:
        heading = "\n".join(results.who)
        tables = [each.text_with_note for each in validation_sections.details(results)]
    notes = "\n".join(wording.cautions(briefly(results.notes, "results.json"), "Note"))
    return printable("\n\n".join(filter(None, [finding, heading, *tables, notes])))


def _of_panel(section: Section) -> str:
    if "Reason" not in section.table:
        return section.text
    rows = section.table.to_numpy()
    lines = (
        textwrap.fill(f"  {marker}: {reason}", 100, subsequent_indent=" " * 4)
        for marker, reason in rows
    )
    return "\n".join([section.heading, *lines])


def _of_study(results: Results, with_partial: bool) -> list[str]:
    method, tables, way = results.methods["band"], results.tables, results.orientation
    areas = study_sections.areas(results)
    kind = method["band"], method["n_resamples"], results.extras["critical_value"]
    width = wording.percentage((tables["band"].upper - tables["band"].lower).mean())
    parts = [
        wording.points(tables["points"], way, results.confidence),
        (areas if with_partial else areas._replace(table=areas.table[:1])).text,
        f"{wording.band_title(results.confidence, way.fixed, *kind)}\n"
        f"{results.extras['diagnostics']['fits']:,} exact fits; the band's mean width is {width}",
        textwrap.fill(outline.verdict(results), 100),
    ]
    if "calibrated_rule" in tables:
        parts.append(study_sections.calibrated_rule(results).text_with_note)
    return [
        *filter(None, parts),
        *(each.text_with_note for each in study_sections.asked_for(results)),
    ]
