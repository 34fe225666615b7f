"""What a report holds, in order. The page and the Word file both show this, for all four kinds of result."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from jcaroc.report import wording
from jcaroc.report.documents import versions
from jcaroc.report.methods import methods
from jcaroc.report.references import cited_in
from jcaroc.report.results import ANALYSIS, COMPARISON, PANEL, VALIDATION, Results
from jcaroc.report.sections import (
    comparison as comparison_sections,
    panel as panel_sections,
    people as people_sections,
    study as study_sections,
    validation as validation_sections,
)
from jcaroc.report.sections.cells import Section

_KINDS: dict[str, Any] = {
    ANALYSIS: study_sections,
    COMPARISON: comparison_sections,
    PANEL: panel_sections,
    VALIDATION: validation_sections,
}
_QUESTIONS = (
    "required",
    "prevalence",
    "cost_ratio",
    "risks",
    "grey_zone",
    "heterogeneity",
    "horizons",
)
_OF_A_RULE = ("calibrate", "assurance")


class Outline(NamedTuple):
    title: str
    finding: list[str]
    verdict: str  # of the model check, unless a warning says it
    warnings: Sequence[str]
    who: list[str]
    characteristics: Section
    details: list[Section]
    methods: str
    references: list[str]
    command: str
    provenance: str
    appendix: list[Section]


def finding(results: Results) -> list[str]:
    return _KINDS[results.kind].finding(results)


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
        wording.who(results.people, results.labels, with_dropped=False),
        people_sections.characteristics(results),
        list(kind.details(results)),
        paragraph,
        cited_in(paragraph),
        _command(results),
        " ".join(_provenance(results)),
        [] if results.kind == COMPARISON else list(kind.appendix(results)),
    )


def _provenance(results: Results) -> Iterator[str]:
    settings = results.settings
    if settings.get("sha256"):
        yield f"The input file's SHA-256 is {settings['sha256']}."
    if "seed" in settings:
        yield f"Seed {settings['seed']}, {settings['n_resamples']:,} {settings['resampling']} resamples."
    yield ", ".join(f"{name} {version}" for name, version in versions().items()) + "."
    yield "To cite jcaroc, give its name and version, and Li et al. (2021) for the method."


def _command(results: Results) -> str:
    """The command line, or else the Python calls."""
    settings, design_options = results.settings, results.people.options
    if "command" in settings:
        return str(settings["command"])
    labels = results.labels.of([*results.subject.described, *settings.get("markers", ())]) or None
    if results.kind == VALIDATION:
        return f"rule.report(path, data, {_keywords(settings | {'labels': labels})})"
    options = vars(results.orientation) | {
        "direction": settings.get("direction", settings.get("directions"))
    }
    name, start = "roc", "fit_arrays(*arrays"
    if design_options is not None:
        options = (
            vars(design_options) | options | vars(results.dataset.reading) | {"labels": labels}
        )
        start = f"fit({results.subject.model.formula!r}, data"
    if results.kind == PANEL:
        name, start = (
            "panel",
            f"screen({list(settings['markers'])}, {settings['covariates']!r}, data",
        )
    elif results.kind == COMPARISON and comparison_sections.is_of_groups(results):
        name, start = "groups", f"compare_groups({settings['formulas'][0]!r}, data"
        options |= {"direction": results.orientation.direction, "reference": settings["reference"]}
    elif results.kind == COMPARISON:
        name, start = "comparison", f"compare({settings['formulas']}, data"
    names = "n_resamples", "seed", "resampling", "confidence_level", *_QUESTIONS, *_OF_A_RULE
    drawn = _keywords({each: settings.get(each) for each in names})
    return (
        f"{name} = jcaroc.{start}, {_keywords(options)})\n{name}.report(path, "
        f"{settings['levels'].tolist()}, {drawn})"
    )


def _keywords(options: Mapping[str, object]) -> str:
    shown = {name: repr(value) for name, value in options.items()}
    return ", ".join(f"{name}={text}" for name, text in shown.items() if text not in ("None", "()"))
