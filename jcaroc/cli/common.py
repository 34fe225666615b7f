"""What the commands share: from flags to arguments, and from results to files."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from jcaroc.arrays import Floats, as_levels
from jcaroc.atomic import write_files
from jcaroc.bootstrap.hosts import is_first_host
from jcaroc.bootstrap.plan import Plan
from jcaroc.data.cohort import columns_needed
from jcaroc.data.files import read_table
from jcaroc.data.formula.tokens import quote
from jcaroc.data.names import find_column, fold, tidy
from jcaroc.data.people import Roles
from jcaroc.errors import InputError
from jcaroc.model import text
from jcaroc.options import USUAL_LEVELS, check_share
from jcaroc.report.files import to_csv

if TYPE_CHECKING:
    from jcaroc.report.gallery import Picture

ROLES = ("status", "case", "control", "cluster", "strata", "weights")
FILE_OPTIONS = ("sheet", "encoding", "delimiter", "decimal", "header_line")
CELL_OPTIONS = ("missing", "censored", "date_order")


def pick(options: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names}


def read_study(
    options: Namespace, formulas_for: Callable[[Sequence[str]], list[str]]
) -> tuple[list[str], pd.DataFrame]:
    """The formulas, made from the file's column names, and only the columns that they need."""
    formulas: list[str] = []

    def choose(columns: Sequence[str]) -> list[str]:
        formulas.extend(formulas_for(columns))
        return columns_needed(formulas, Roles(**pick(options, *ROLES)), columns)

    return formulas, read_table(
        options.file, columns=choose, **pick(options, *FILE_OPTIONS), convert=False
    )


def fit_options(options: Namespace) -> dict[str, Any]:
    return pick(options, *ROLES, *CELL_OPTIONS, "fixed", "ties", "keep_case")


def resampling(options: Namespace) -> tuple[Floats, Plan, float]:
    """The levels, the plan and the confidence level, checked before any work is done."""
    shared = pick(options, "seed", "resampling", "batch", "progress", "device", "checkpoint")
    plan = Plan(options.resamples, **shared)
    plan.check_size(100)
    return (
        as_levels(options.levels or USUAL_LEVELS),
        plan,
        check_share("--confidence-level", options.confidence_level),
    )


def source(options: Namespace) -> dict[str, Any]:
    return {"command": options.command_line, **pick(options, "file", *FILE_OPTIONS)}


def formula_from(marker: str, covariates: Sequence[str], columns: Sequence[str]) -> str:
    """A formula from column names, which may also come as one list with commas."""
    known = {fold(column) for column in columns}
    names = [
        name
        for each in covariates
        for name in ([each] if fold(each) in known else each.split(","))
        if tidy(name)
    ]

    def term(name: str, role: str) -> str:
        return quote(tidy(columns[find_column(name, columns, role)]))

    return (
        f"{term(marker, 'marker')} ~ {' + '.join(term(name, 'covariate') for name in names) or 1}"
    )


def check_model_flags(options: Namespace) -> None:
    if options.formula and options.covariates:
        raise InputError(
            "--covariates goes with --marker. With --formula, put them on its right side."
        )


def check_folder(folder: str | None) -> None:
    """Refuse an unusable output folder now, and not after the work."""
    if folder is not None:
        nearest = next(
            each
            for each in (Path(folder).absolute(), *Path(folder).absolute().parents)
            if each.exists()
        )
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise InputError(
                f"--out {folder!r} is not a folder that can be written to. Choose another."
            )


def folder_contents(
    options: Namespace,
    tables: Mapping[str, pd.DataFrame],
    pictures: Iterable["Picture"],
    **texts: str,
) -> dict[Path, bytes]:
    """Files for --out. `texts` are named as `results_json` for results.json."""
    files = {f"{name}.csv": to_csv(table) for name, table in tables.items()}
    files |= {
        f"figures/{each.name}.{kind}": each.to_bytes(kind)
        for each in pictures
        for kind in options.figures or ["svg"]
    }
    files |= {name.replace("_", "."): content.encode() for name, content in texts.items()}
    return {Path(options.out) / name: content for name, content in files.items()}


def write(files: Mapping[Path, bytes], inputs: Iterable[str | None]) -> None:
    for given in filter(None, inputs):
        # "-" may be a file too, redirected by the shell.
        if given == "-" or os.path.exists(given):
            original = os.fstat(0) if given == "-" else os.stat(given)
            for path in files:
                if os.path.exists(path) and os.path.samestat(path.stat(), original):
                    raise InputError(
                        f"Writing {str(path)!r} would overwrite the input. Choose another --out."
                    )
    if is_first_host():
        write_files(files)


def show(result: str, warnings: Iterable[str]) -> None:
    """Results go to standard output and warnings to standard error, on the first host only."""
    if is_first_host():
        print(result.rstrip("\n"), flush=True)
        for line in text.cautions(list(warnings)):
            print(line, file=sys.stderr)
