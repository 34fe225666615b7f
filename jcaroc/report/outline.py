"""What a report holds, in order. The page and the Word file both show this, for every kind of result."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from jcaroc.report import wording
from jcaroc.report.documents import versions
from jcaroc.report.methods import IN_THE_METHODS, methods
from jcaroc.report.references import cited_in
from jcaroc.report.results import ANALYSIS, COMPARISON, PANEL, SCORE, VALIDATION, Results
from jcaroc.report.sections import (
    comparison as comparison_sections,
    panel as panel_sections,
    people as people_sections,
    score as score_sections,
    study as study_sections,
    validation as validation_sections,
)
from jcaroc.report.sections.cells import Section
from jcaroc.warn import Caution, briefly

_KINDS: dict[str, Any] = {
    ANALYSIS: study_sections,
    COMPARISON: comparison_sections,
    PANEL: panel_sections,
    SCORE: score_sections,
    VALIDATION: validation_sections,
}


class Outline(NamedTuple):
    title: str
    finding: list[str]
    verdict: str  # of the model check, unless a warning says it
    warnings: list[Caution]
    notes: list[Caution]
    who: list[str]
    characteristics: Section
    details: list[Section]
    methods: str
    references: list[str]
    recipe: str
    provenance: str
    appendix: list[Section]


def finding(results: Results) -> list[str]:
    added = map(wording.addition, results.additions)
    return [*_KINDS[results.kind].finding(results), *added]


def notes(results: Results) -> list[Caution]:
    """The lines of the record that the Methods paragraph does not have."""
    own = [each for each in results.notes if each.code not in IN_THE_METHODS]
    return briefly(own, "results.json")


def verdict(results: Results) -> str:
    text = results.extras.get("verdict", "") if results.is_adjusted else ""
    failures = [each for each in results.warnings if each in text]
    return "The model fails its check: see the warnings." if failures else text


def outline(results: Results) -> Outline:
    kind, paragraph = _KINDS[results.kind], methods(results)
    return Outline(
        kind.title(results),
        finding(results),
        verdict(results),
        results.warnings,
        notes(results),
        results.who,
        people_sections.characteristics(results),
        list(kind.details(results)),
        paragraph,
        cited_in(paragraph),
        results.recipe,
        " ".join(_provenance(results)),
        list(kind.appendix(results)),
    )


def _provenance(results: Results) -> Iterator[str]:
    if results.digest:
        yield f"The input file's SHA-256 is {results.digest}."
    if (drawn := results.bootstrap) is not None:
        yield f"Seed {drawn['seed']}, {drawn['n_resamples']:,} {drawn['resampling']} resamples."
    yield ", ".join(f"{name} {version}" for name, version in versions().items()) + "."
    yield "To cite jcaroc, give its name and version, and Li et al. (2021) for the method."
