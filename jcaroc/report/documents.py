"""The contents of results.json and of CSV files."""

import csv
import io
import platform
import re
from collections.abc import Mapping, Sequence
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from jcaroc.report.results import VALIDATION, Results
from jcaroc.stored_json import to_json
from jcaroc.version import __version__
from jcaroc.warn import Caution

FORMAT_VERSION = 1

_ONLY_AS_CSV = ("curve", "each_curve", "cutoffs")  # which may have a row for each person
_MANY_ROWS = 20_000
_STARTS_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
_HARMLESS = re.compile(r"\s*[+-]*(?:[\d.,' ]+(?:[eE][+-]?\d+)?|inf)?\s*")


def versions() -> dict[str, str]:
    libraries = ("jax", "jaxlib", "optax", "numba", "numpy", "scipy", "pandas", "formulaic")
    return {"jcaroc": __version__, "python": platform.python_version()} | {
        name: metadata.version(name) for name in libraries
    }


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    rows = table.itertuples(index=False, name=None)
    return [dict(zip(table.columns, row, strict=True)) for row in rows]


def stamped(kind: str, contents: Mapping[str, Any], settings: Mapping[str, Any]) -> str:
    """A JSON document, with all that it needs to be opened and reproduced."""
    header = {"kind": kind, "format_version": FORMAT_VERSION}
    return to_json({**header, **contents, "settings": settings, "versions": versions()})


def with_codes(notes: Sequence[Caution]) -> dict[str, Any]:
    return {"warnings": notes, "warning_codes": [each.code for each in notes]}


def _of_record(results: Results) -> dict[str, Any]:
    return {
        "notes": results.notes,
        "note_codes": [each.code for each in results.notes],
        "additions": [each._asdict() for each in results.additions],
    }


def results_json(results: Results) -> str:
    people, way = results.people, results.orientation
    census, design_options = people.census, people.options
    contents = {n: getattr(census, n) for n in ("n_cases", "n_controls", "n_dropped", "n_excluded")}
    contents |= people.tally
    if results.is_of_groups and "largest_weight" in contents:  # each has weights of its own
        contents["largest_weight"] = results.tables["groups"].largest_weight.max()
    contents |= {
        name: records(each)
        for name, each in all_tables(results).items()
        if name not in _ONLY_AS_CSV
    }
    settings: dict[str, Any] = {
        "fixed": way.fixed,
        "ties": way.ties,
        "labels": results.labels.of(results.subject.described),
    }
    if results.kind != VALIDATION:
        settings |= vars(results.dataset.reading)
    if design_options is not None and results.kind != VALIDATION:
        settings |= vars(design_options) | {
            "case": census.case_values,
            "control": census.control_values,
        }
    contents |= {"design": results.description.record(), "methods": results.methods}
    contents |= with_codes(results.warnings) | _of_record(results) | results.extras
    return stamped(results.kind, contents, settings | results.settings)


def all_tables(results: Results) -> dict[str, pd.DataFrame]:
    return results.about_people | results.tables


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe, which shows it as text."""
    if isinstance(value, str):
        would_run = _STARTS_FORMULA.match(value) and not _HARMLESS.fullmatch(value)
        return "'" + value if would_run else value
    return "" if pd.isna(value) else value


def _numbers_as_csv(table: pd.DataFrame, delimiter: str) -> bytes:
    """The rows of a long table, ten times as fast as Python writes them."""
    from pyarrow import csv as arrow_csv

    columns = [pa.array(each.to_numpy(), from_pandas=True) for _, each in table.items()]
    buffer = io.BytesIO()
    options = arrow_csv.WriteOptions(include_header=False, delimiter=delimiter)
    arrow_csv.write_csv(pa.table(columns, names=list(map(str, table))), buffer, options)
    return buffer.getvalue().replace(b"\n", b"\r\n")


def to_csv(table: pd.DataFrame, delimiter: str = ",") -> bytes:
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=delimiter)
    writer.writerow(map(_cell, table.columns))
    if len(table) > _MANY_ROWS and (table.dtypes == np.float64).all():
        return buffer.getvalue().encode() + _numbers_as_csv(table, delimiter)
    writer.writerows(map(_cell, row) for row in table.itertuples(index=False, name=None))
    return buffer.getvalue().encode()
