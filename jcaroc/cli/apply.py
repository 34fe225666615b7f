"""`jcaroc apply`."""

import sys
from argparse import Namespace
from pathlib import Path

from jcaroc.cli import common
from jcaroc.data.names import fold
from jcaroc.errors import InputError
from jcaroc.model import text
from jcaroc.model.rule import Rule
from jcaroc.report.files import to_csv


def run(options: Namespace) -> None:
    if options.out and Path(options.out).suffix.lower() in (
        ".xlsx",
        ".xls",
        ".parquet",
        ".dta",
        ".sav",
    ):
        raise InputError(
            f"`apply` writes CSV, so {options.out!r} would have the wrong ending. Use .csv."
        )
    rule, frame = Rule.load(options.rule), common.read_file(options)
    reading = common.pick(options, "missing", "censored")
    calls = rule.classify(frame, incomplete=options.incomplete, **reading)
    messages, notes = [], list(calls.attrs["warnings"])
    if options.status is not None:
        result = rule.evaluate(
            frame, **common.pick(options, *common.ROLES, "confidence_level"), **reading
        )
        notes += result.attrs["warnings"]
        messages = [
            f"{row.measure}: {text.share(row.estimate)} of {row.n:,} ({text.percent(options.confidence_level)} "
            f"interval {text.share(row.lower)} to {text.share(row.upper)})"
            for row in result.itertuples()
        ]

    # The file keeps its own delimiter and decimal mark, and all of its own columns.
    if (options.decimal or frame.attrs.get("decimal")) == ",":
        calls["threshold"] = calls.threshold.map(
            lambda value: repr(value).replace(".", ","), na_action="ignore"
        )
    table = frame.copy()
    for name in calls:
        label = name
        while label in map(fold, table.columns):
            label = f"rule_{label}"
        if label != name:
            notes.append(f"The file has a column {name!r} already, so the new one is {label!r}.")
        table[label] = calls[name]
    content = to_csv(table, frame.attrs.get("delimiter", ","))
    if options.out:
        common.write({Path(options.out): content}, [options.file, options.rule])
    else:
        sys.stdout.buffer.write(content)
    for line in messages:
        print(line, file=sys.stdout if options.out else sys.stderr)
    for line in text.cautions(list(dict.fromkeys(notes))):
        print(line, file=sys.stderr)
