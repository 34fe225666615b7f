"""What the commands share: from flags to arguments, and from results to files."""

import hashlib
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import pandas as pd

from jcaroc.arrays import Range, as_levels, as_range
from jcaroc.cli.folder import write_folder
from jcaroc.cli.terms import missing_values
from jcaroc.data.dataset import columns_needed
from jcaroc.data.design_options import DESIGN_OPTIONS, DesignOptions
from jcaroc.data.frames import Chooser, Place
from jcaroc.data.names import find_column
from jcaroc.data.provenance import Provenance
from jcaroc.data.read_table import read_requested
from jcaroc.data.readers.request import Request
from jcaroc.engine.bootstrap import Plan
from jcaroc.engine.hosts.sharing import is_first_host
from jcaroc.errors import InputError
from jcaroc.model.analysis.request import AnalysisRequest, rule_if_asked
from jcaroc.options import Calibration, check_share
from jcaroc.report import wording
from jcaroc.report.documents import all_tables, results_json, to_csv
from jcaroc.report.results import Results
from jcaroc.report.terminal import terminal
from jcaroc.warn import Caution, briefly

if TYPE_CHECKING:
    from jcaroc.model.rules.rule import Rule
    from jcaroc.report.figures.gallery import Picture

FILE_OPTIONS = ("sheet", "encoding", "delimiter", "decimal", "header_line")
CELL_OPTIONS = ("missing", "censored", "date_order", "read_as", "latest_year")


def pick(options: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names}


def read_columns(options: Namespace, choose: Chooser) -> pd.DataFrame:
    """Read only the columns that are chosen or labelled."""
    how = pick(options, "sheet", "encoding", "delimiter", "header_line")
    found = Provenance(decimal_given=options.decimal)

    def with_labelled(columns: Sequence[str]) -> list[str | Place]:
        return [
            *choose(columns),
            *(Place(find_column(name, columns, "labelled column")) for name in options.labels),
        ]

    frame = read_requested(Request(options.file, with_labelled, found=found, **how), convert=False)
    take_note_of(frame, options)
    return frame


def take_note_of(frame: pd.DataFrame, options: Namespace) -> None:
    """Complete the options with what only the file can tell."""
    options.sha256 = digest_of(options.file, frame)
    options.missing = missing_values(options.missing, frame)


def digest_of(path: str, frame: pd.DataFrame) -> str:
    if known := Provenance.of(frame.attrs).sha256:
        return known
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_study(
    options: Namespace, formulas_for: Callable[[Sequence[str]], list[str]]
) -> tuple[list[str], pd.DataFrame]:
    """The formulas, made from the file's column names, and only the columns that they need."""
    formulas: list[str] = []

    def choose(columns: Sequence[str]) -> list[str]:
        formulas.extend(formulas_for(columns))
        return columns_needed(
            formulas, DesignOptions(**pick(options, *DESIGN_OPTIONS, "by")), columns
        )

    return formulas, read_columns(options, choose)


def fit_options(options: Namespace) -> dict[str, Any]:
    return pick(options, *DESIGN_OPTIONS, *CELL_OPTIONS, "fixed", "ties", "keep_case", "labels")


def checked_plan(options: Namespace) -> Plan:
    _check_folder(options.out)
    if options.word and not options.out:
        raise InputError("--word writes manuscript.docx into the folder of --out. Give one.")
    shared = pick(
        options, "seed", "resampling", "batch", "progress", "device", "checkpoint", "pivots"
    )
    plan = Plan(options.resamples, **shared)
    plan.check_size(100)
    return plan


def asked(options: Namespace, partial_range: Range, *names: str) -> AnalysisRequest:
    """The flags, with those in `names`, checked before any work is done."""
    if options.formula and options.covariates:
        raise InputError(
            "--covariates goes with --marker. With --formula, put them on its right side."
        )
    plan = checked_plan(options)
    return AnalysisRequest(
        as_levels(options.levels) if options.levels else None,
        plan,
        check_share("--confidence-level", options.confidence_level),
        partial_range=as_range(options.partial_area or partial_range),
        **pick(options, "se", "monotone", "band_method", *names),
    )


def with_rule(
    asked: AnalysisRequest, options: Namespace, make: Callable[..., "Rule"]
) -> AnalysisRequest:
    """The request with its rule at the first level, which `make` gives."""
    calibrate: Calibration | None = options.calibrate or "mean"
    if options.calibrate == "none":
        calibrate = None
    is_needed = options.save_rule or options.calibrate == "mean"
    rule = rule_if_asked(make, asked, calibrate, options.assurance, is_needed)
    return replace(asked, calibrate=calibrate, assurance=options.assurance, rule=rule)


def with_source(results: Results, options: Namespace, *flags: str) -> Results:
    """The results, with the command and the file that they came from."""
    source = pick(options, *flags) | {"command": options.command_line}
    source |= pick(options, "file", "sha256", *FILE_OPTIONS)
    return replace(
        results,
        settings=results.settings | source,
        recipe=options.command_line,
        digest=options.sha256,
    )


def _check_folder(folder: str | None) -> None:
    """Refuse an unusable output folder now, and not after the work."""
    if folder is not None:
        path = Path(folder).absolute()
        nearest = next(each for each in (path, *path.parents) if each.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise InputError(
                f"--out {folder!r} is not a folder that can be written to. Choose another."
            )


def laid_out(options: Namespace, pictures: Iterable["Picture"]) -> list["Picture"]:
    from jcaroc.report.figures.style import Layout

    return [each.laid_out(Layout(options.figure_width, options.dpi)) for each in pictures]


def folder_contents(
    options: Namespace,
    tables: Mapping[str, pd.DataFrame],
    pictures: Iterable["Picture"],
    **texts: str,
) -> dict[Path, bytes]:
    """Files for --out. `texts` are named as `results_json` for results.json."""
    files = {f"{name}.csv": to_csv(table) for name, table in tables.items()}
    for each, kind in product(laid_out(options, pictures), options.figures or ["svg"]):
        files[f"figures/{each.name}.{kind}"] = each.to_bytes(kind)
    files |= {name.replace("_", "."): content.encode() for name, content in texts.items()}
    return {Path(options.out) / name: content for name, content in files.items()}


def result_files(options: Namespace, results: Results) -> tuple[dict[Path, bytes], list[Caution]]:
    """The files for --out, and any caution about their figures."""
    if not options.out:
        return {}, []
    from jcaroc.report.figures.gallery import about_fonts, pictures
    from jcaroc.report.page import document, render

    figures = list(pictures(results))
    texts = {"report_html": render(results, figures), "results_json": results_json(results)}
    printed = laid_out(options, figures)
    files = folder_contents(options, all_tables(results), printed, **texts)
    if options.word:
        path = Path(options.out) / "manuscript.docx"
        files[path] = document(results, printed, path)
    return files, about_fonts(printed)


def finish(
    options: Namespace,
    results: Results,
    text: Callable[[Results], str] = terminal,
    rules: Mapping[str, tuple[str, "Rule"]] = MappingProxyType({}),
) -> None:
    """Write the files, and show the results. `rules` are files to save, by their flags."""
    results = with_source(results, options)
    files, of_fonts = result_files(options, results)
    others: dict[Path, bytes] = {}
    for flag, (name, rule) in rules.items():
        if Path(name).resolve() in {path.resolve() for path in (*files, *others)}:
            raise InputError(
                f"{flag} {name!r} is one of the files of --out, or another rule's. Choose another name."
            )
        others[Path(name)] = rule.to_json().encode()
    notes = write_folder(
        options.out, files, others, [options.file, getattr(options, "subgroups", None)]
    )
    written = "report.html, manuscript.docx" if options.word else "report.html"
    wrote = (
        f"\n\nWrote {written}, results.json, tables and figures to {options.out}"
        if options.out
        else ""
    )
    shown = results_json(results) if options.json else text(results) + wrote
    show(shown, briefly(results.warnings, "results.json (--out or --json)") + of_fonts + notes)


def show(result: str, warnings: Iterable[str]) -> None:
    """Results go to standard output and warnings to standard error, on the first host only."""
    if is_first_host():
        print(result.rstrip("\n"), flush=True)
        for line in wording.cautions(list(warnings)):
            print(line, file=sys.stderr)
