"""`jcaroc apply`."""

import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import pandas as pd

from jcaroc.cli import common
from jcaroc.cli.folder import write
from jcaroc.data.design_options import DESIGN_OPTIONS
from jcaroc.data.names import find_column, fold
from jcaroc.data.read_table import read_table
from jcaroc.errors import InputError
from jcaroc.model.rules.rule import Rule, validation_of, with_own_units_known
from jcaroc.options import Incomplete
from jcaroc.report import wording
from jcaroc.report.documents import results_json, to_csv
from jcaroc.report.notebook import check_report_path
from jcaroc.report.results import Results
from jcaroc.report.terminal import terminal
from jcaroc.warn import Caution, Cautions, notes_among, warnings_among

_NEED_STATUS = ("report", "prevalence", "by", "against")
_NAME_A_COLUMN = ("cluster", "strata", "weights", "frequencies")


def run(options: Namespace) -> None:
    if Path(options.out or "").suffix.lower() in (".xlsx", ".xls", ".parquet", ".dta", ".sav"):
        raise InputError(
            f"`apply` writes CSV, so {options.out!r} would have the wrong ending. Use .csv."
        )
    if options.json and options.status is None:
        raise InputError("--json prints the rule's evaluation, so it needs --status.")
    given = [name for name in _NEED_STATUS if getattr(options, name) is not None]
    if options.status is None and given:
        raise InputError(f"--{given[0]} is for evaluating the rule, so it needs --status.")
    check_report_path(options.report)
    rule = with_own_units_known(Rule.load(options.rule))
    frame = read_table(options.file, **common.pick(options, *common.FILE_OPTIONS), convert=False)
    common.take_note_of(frame, options)
    reading = common.pick(options, *common.CELL_OPTIONS)
    files: dict[Path, bytes] = {}
    notes: list[Caution] = [*_about_unused_flags(options, frame)]
    # A report alone needs no calls, and accounts for incomplete rows itself.
    if options.out or not options.report:
        # With --observed, rows are expected to lack the marker.
        incomplete: Incomplete = options.incomplete if options.observed is None else "blank"
        calls = rule.classify(frame, incomplete=incomplete, **reading)
        content, renamed = _with_calls(frame, calls, options.decimal)
        notes += [*calls.attrs["warnings"], *calls.attrs.get("notes", ())]
        writes_calls = options.out or not options.json
        if writes_calls:
            notes += renamed
        files |= {Path(options.out): content} if options.out else {}
    results = None if options.status is None else _validation(options, rule, frame)
    if results is not None and options.report:
        from jcaroc.report.figures.gallery import about_fonts, pictures
        from jcaroc.report.page import document

        if options.out and Path(options.out).resolve() == Path(options.report).resolve():
            raise InputError("--report and --out name the same file. Give each its own.")
        figures = list(pictures(results))
        files[Path(options.report)] = document(results, figures, options.report)
        notes += about_fonts(figures)
    write(files, [options.file, options.rule, options.against])
    prints_calls = not (options.out or options.json or options.report)
    if prints_calls:
        sys.stdout.buffer.write(content)
    if results is None:
        lines = wording.cautions(notes_among(notes), "Note")
    else:
        lines = []
        notes += [*results.warnings, *results.notes]
        results = replace(
            results, warnings=list(warnings_among(notes)), notes=list(notes_among(notes))
        )
        if options.json:
            print(results_json(results), end="")
        else:
            print(terminal(results), file=sys.stderr if prints_calls else sys.stdout)
    for line in lines + wording.cautions(warnings_among(notes)):
        print(line, file=sys.stderr)


def _about_unused_flags(options: Namespace, frame: pd.DataFrame) -> Cautions:
    """Without a status the calls are right all the same, so only a column that the file lacks is refused."""
    notes = Cautions()
    if options.status is not None:
        return notes
    for name in _NAME_A_COLUMN:
        if (column := getattr(options, name)) is not None:
            find_column(column, list(frame.columns), f"--{name} column")
    given = (name for name in DESIGN_OPTIONS if getattr(options, name) not in (None, False))
    unused = [name for name in given if name != "adapt"]
    if "confidence_level" in getattr(options, "given", ()):
        unused.append("confidence_level")
    if unused:
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in unused)
        notes.add(
            "not_evaluated",
            f"Every row was classified, and the rule was not evaluated. To evaluate it with {flags}, add --status.",
        )
    return notes


def _validation(options: Namespace, rule: Rule, frame: pd.DataFrame) -> Results:
    asked = common.pick(
        options, *DESIGN_OPTIONS, *common.CELL_OPTIONS, "confidence_level", "prevalence", "by"
    )
    against = Rule.load(options.against) if options.against else None
    results = validation_of(rule, frame, against, options.labels, **asked)
    return common.with_source(results, options, "rule", "against")


def _with_calls(
    frame: pd.DataFrame, calls: pd.DataFrame, decimal: str | None
) -> tuple[bytes, Cautions]:
    """The CSV, which keeps the file's delimiter, decimal mark and columns; and any cautions."""
    if (decimal or frame.attrs.get("decimal")) == ",":
        for name, column in calls.select_dtypes(float).items():
            calls[name] = column.map(
                lambda value: repr(value).replace(".", ","), na_action="ignore"
            )
    table = frame.copy()
    notes = Cautions()
    for name in calls:
        label = name
        while label in map(fold, table.columns):
            label = f"rule_{label}"
        if label != name:
            notes.add(
                "column_renamed",
                f"The file has a column {name!r} already, so the new one is {label!r}.",
            )
        table[label] = calls[name]
    return to_csv(table, frame.attrs.get("delimiter", ",")), notes
