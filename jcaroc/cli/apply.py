"""`jcaroc apply`."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from jcaroc.cli import common
from jcaroc.data.names import fold
from jcaroc.data.read_table import read_table
from jcaroc.errors import InputError
from jcaroc.model.rules.comparison import compare_rules
from jcaroc.model.rules.rule import Rule
from jcaroc.report import wording
from jcaroc.report.cells import Section
from jcaroc.report.clinical_sections import measures
from jcaroc.report.documents import records, stamped, to_csv, with_codes
from jcaroc.warn import Cautions

_NEED_STATUS = ("prevalence", "by", "against", "time", "horizon", "competing", "dropout")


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
    rule = Rule.load(options.rule)
    frame = read_table(options.file, **common.pick(options, *common.FILE_OPTIONS), convert=False)
    reading = common.pick(options, *common.CELL_OPTIONS)
    calls = rule.classify(frame, incomplete=options.incomplete, **reading)
    notes = list(calls.attrs["warnings"])
    result = None
    compared = {}
    settings = common.pick(options, *common.ROLES, "confidence_level") | reading
    if options.status is not None:
        if options.against:
            compared["differences"] = compare_rules(
                [Rule.load(options.against), rule], frame, **settings
            )
        settings |= common.pick(options, "prevalence", "by")
        result = rule.evaluate(frame, **settings)
        notes += [
            note for table in (result, *compared.values()) for note in table.attrs["warnings"]
        ]

    if options.out or not options.json:
        content, renamed = _with_calls(frame, calls, options.decimal)
        notes += renamed
        if options.out:
            common.write(
                {Path(options.out): content}, [options.file, options.rule, options.against]
            )
        else:
            sys.stdout.buffer.write(content)
    notes = list(dict.fromkeys(notes))
    if result is not None and options.json:
        settings |= common.pick(options, "rule", "against") | common.source(options)
        contents = {"measures": records(result)} | with_codes(notes)
        contents |= {name: records(table) for name, table in compared.items()}
        print(stamped("jcaroc evaluation", contents, settings), end="")
    elif result is not None:
        for line in _lines(result, compared.get("differences"), options):
            print(line, file=sys.stdout if options.out else sys.stderr)
    for line in wording.cautions(notes):
        print(line, file=sys.stderr)


def _lines(
    result: pd.DataFrame, differences: pd.DataFrame | None, options: Namespace
) -> Iterator[str]:
    interval = f"{wording.percent(options.confidence_level)} interval"
    if options.prevalence is not None or options.by or options.time:
        yield Section(f"With {interval}s", measures(result)).text
    else:
        for row in result.itertuples():
            estimate, lower, upper = map(wording.percentage, (row.estimate, row.lower, row.upper))
            yield f"{row.measure}: {estimate} of {row.n:,} ({interval} {lower} to {upper})"
    for row in () if differences is None else differences.itertuples():
        yield (
            f"{row.measure} minus that of {options.against}: {row.difference:+.1%} ({interval} {row.lower:+.1%} to "
            f"{row.upper:+.1%}, p-value {wording.p_value(row.p_value)})"
        )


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
