"""`jcaroc apply`."""

import sys
from argparse import Namespace
from pathlib import Path

import pandas as pd

from jcaroc.cli import common
from jcaroc.data.names import fold
from jcaroc.data.read_table import read_table
from jcaroc.errors import InputError
from jcaroc.model.rule import Rule
from jcaroc.report import wording
from jcaroc.report.documents import records, stamped, to_csv


def run(options: Namespace) -> None:
    if Path(options.out or "").suffix.lower() in (".xlsx", ".xls", ".parquet", ".dta", ".sav"):
        raise InputError(
            f"`apply` writes CSV, so {options.out!r} would have the wrong ending. Use .csv."
        )
    if options.json and options.status is None:
        raise InputError("--json prints the rule's evaluation, so it needs --status.")
    rule = Rule.load(options.rule)
    frame = read_table(options.file, **common.pick(options, *common.FILE_OPTIONS), convert=False)
    reading = common.pick(options, *common.CELL_OPTIONS)
    calls = rule.classify(frame, incomplete=options.incomplete, **reading)
    notes = list(calls.attrs["warnings"])
    result = None
    settings = common.pick(options, *common.ROLES, "confidence_level") | reading
    if options.status is not None:
        result = rule.evaluate(frame, **settings)
        notes += result.attrs["warnings"]

    if options.out or not options.json:
        content, renamed = _with_calls(frame, calls, options.decimal)
        notes += renamed
        if options.out:
            common.write({Path(options.out): content}, [options.file, options.rule])
        else:
            sys.stdout.buffer.write(content)
    notes = list(dict.fromkeys(notes))
    if result is not None and options.json:
        settings |= {"rule": options.rule} | common.source(options)
        contents = {"measures": records(result), "warnings": notes}
        print(stamped("jcaroc evaluation", contents, settings), end="")
    elif result is not None:
        for row in result.itertuples():
            interval = f"{wording.percent(options.confidence_level)} interval"
            estimate, lower, upper = map(wording.share, (row.estimate, row.lower, row.upper))
            line = f"{row.measure}: {estimate} of {row.n:,} ({interval} {lower} to {upper})"
            print(line, file=sys.stdout if options.out else sys.stderr)
    for line in wording.cautions(notes):
        print(line, file=sys.stderr)


def _with_calls(
    frame: pd.DataFrame, calls: pd.DataFrame, decimal: str | None
) -> tuple[bytes, list[str]]:
    """The CSV, which keeps the file's delimiter, decimal mark and columns; and any cautions."""
    if (decimal or frame.attrs.get("decimal")) == ",":
        calls["threshold"] = calls.threshold.map(
            lambda value: repr(value).replace(".", ","), na_action="ignore"
        )
    table = frame.copy()
    notes = []
    for name in calls:
        label = name
        while label in map(fold, table.columns):
            label = f"rule_{label}"
        if label != name:
            notes.append(f"The file has a column {name!r} already, so the new one is {label!r}.")
        table[label] = calls[name]
    return to_csv(table, frame.attrs.get("delimiter", ",")), notes
