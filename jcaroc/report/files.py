"""The contents of results.json and of CSV files."""

import csv
import io
import platform
import re
from collections.abc import Mapping, Sequence
from importlib import metadata
from typing import Any

import pandas as pd

from jcaroc import __version__
from jcaroc.bootstrap.plan import Plan
from jcaroc.model.adjusted import AdjustedROC

FORMAT_VERSION = 1

_STARTS_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
_HARMLESS = re.compile(r"\s*[+-]*(?:[\d.,' ]+(?:[eE][+-]?\d+)?|inf)?\s*")


def versions() -> dict[str, str]:
    libraries = ("jax", "jaxlib", "optax", "numba", "numpy", "scipy", "pandas", "formulaic")
    return {"jcaroc": __version__, "python": platform.python_version()} | {
        name: metadata.version(name) for name in libraries
    }


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return [
        dict(zip(table.columns, row, strict=True))
        for row in table.itertuples(index=False, name=None)
    ]


def document(
    kind: str,
    roc: AdjustedROC,
    plan: Plan,
    confidence: float,
    settings: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    warnings: Sequence[str],
) -> dict[str, Any]:
    """What the results.json of an analysis and of a comparison have in common."""
    census, roles = roc._cohort.people.census, roc._cohort.people.roles
    who = (
        {}
        if roles is None
        else vars(roles) | {"case": census.case_values, "control": census.control_values}
    )
    resampling = {"n_resamples": plan.n_resamples, "seed": plan.seed, "resampling": plan.resampling}
    common = {"fixed": roc.fixed, "ties": roc.ties, "confidence_level": confidence}
    return {
        "kind": kind,
        "format_version": FORMAT_VERSION,
        "n_cases": census.n_cases,
        "n_controls": census.n_controls,
        "n_dropped": census.n_dropped,
        "n_excluded": census.n_excluded,
        "dropped": records(roc.dropped),
        **{name: records(table) for name, table in tables.items()},
        "warnings": list(warnings),
        "settings": {**settings, **who, **common, **resampling, **vars(roc._reading)},
        "versions": versions(),
    }


def evaluation_document(
    result: pd.DataFrame, settings: Mapping[str, Any], warnings: Sequence[str]
) -> dict[str, Any]:
    return {
        "kind": "jcaroc evaluation",
        "format_version": FORMAT_VERSION,
        "measures": records(result),
        "warnings": list(warnings),
        "settings": settings,
        "versions": versions(),
    }


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe, which shows it as text."""
    if isinstance(value, str):
        return (
            "'" + value
            if _STARTS_FORMULA.match(value) and not _HARMLESS.fullmatch(value)
            else value
        )
    return "" if pd.isna(value) else value


def to_csv(table: pd.DataFrame, delimiter: str = ",") -> bytes:
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=delimiter)
    writer.writerow(map(_cell, table.columns))
    writer.writerows(map(_cell, row) for row in table.itertuples(index=False, name=None))
    return buffer.getvalue().encode()
