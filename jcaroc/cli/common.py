"""What the commands share: from flags to arguments, and from results to files."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from jcaroc.arrays import Range, as_levels, as_range
from jcaroc.atomic import write_files
from jcaroc.data.cohort import columns_needed
from jcaroc.data.names import find_column, fold, quote, tidy
from jcaroc.data.read_table import read_table
from jcaroc.data.roles import Roles
from jcaroc.engine.bootstrap import Plan
from jcaroc.engine.hosts.sharing import is_first_host
from jcaroc.errors import InputError
from jcaroc.model.analysis.analysis import Asked
from jcaroc.options import USUAL_LEVELS, check_share
from jcaroc.report import wording
from jcaroc.report.documents import all_tables, results_json, to_csv
from jcaroc.report.results import Results

if TYPE_CHECKING:
    from jcaroc.report.figures.gallery import Picture

ROLES = (
    "status",
    "case",
    "control",
    "cluster",
    "strata",
    "weights",
    "frequencies",
    "time",
    "horizon",
    "competing",
    "dropout",
)
FILE_OPTIONS = ("sheet", "encoding", "delimiter", "decimal", "header_line")
CELL_OPTIONS = ("missing", "censored", "date_order", "read_as", "latest_year")


def pick(options: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names}


def read_study(
    options: Namespace, formulas_for: Callable[[Sequence[str]], list[str]]
) -> tuple[list[str], pd.DataFrame]:
    """The formulas, made from the file's column names, and only the columns that they need."""
    formulas: list[str] = []

    def choose(columns: Sequence[str]) -> list[str]:
        formulas.extend(formulas_for(columns))
        return columns_needed(formulas, Roles(**pick(options, *ROLES, "by")), columns)

    return formulas, read_table(
        options.file, columns=choose, **pick(options, *FILE_OPTIONS), convert=False
    )


def fit_options(options: Namespace) -> dict[str, Any]:
    return pick(options, *ROLES, *CELL_OPTIONS, "fixed", "ties", "keep_case")


def checked_plan(options: Namespace) -> Plan:
    _check_folder(options.out)
    shared = pick(
        options, "seed", "resampling", "batch", "progress", "device", "checkpoint", "pivots"
    )
    plan = Plan(options.resamples, **shared)
    plan.check_size(100)
    return plan


def asked(options: Namespace, partial_range: Range, *names: str) -> Asked:
    """The flags, with those in `names`, checked before any work is done."""
    if options.formula and options.covariates:
        raise InputError(
            "--covariates goes with --marker. With --formula, put them on its right side."
        )
    plan = checked_plan(options)
    return Asked(
        as_levels(options.levels or USUAL_LEVELS),
        plan,
        check_share("--confidence-level", options.confidence_level),
        partial_range=as_range(options.partial_area or partial_range),
        source=source(options),
        **pick(options, "se", "monotone", "band_method", *names),
    )


def source(options: Namespace) -> dict[str, Any]:
    return {"command": options.command_line, **pick(options, "file", *FILE_OPTIONS)}


def split_names(given: Sequence[str], columns: Sequence[str]) -> list[str]:
    """Column names may also come as one list with commas."""
    known = {fold(column) for column in columns}
    lists = ([each] if fold(each) in known else each.split(",") for each in given)
    return [name for each in lists for name in each if tidy(name)]


def formula_from(marker: str, covariates: Sequence[str], columns: Sequence[str]) -> str:
    names = split_names(covariates, columns)

    def term(name: str, role: str) -> str:
        return quote(tidy(columns[find_column(name, columns, role)]))

    return (
        f"{term(marker, 'marker')} ~ {' + '.join(term(name, 'covariate') for name in names) or 1}"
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


def folder_contents(
    options: Namespace,
    tables: Mapping[str, pd.DataFrame],
    pictures: Iterable["Picture"],
    **texts: str,
) -> dict[Path, bytes]:
    """Files for --out. `texts` are named as `results_json` for results.json."""
    files = {f"{name}.csv": to_csv(table) for name, table in tables.items()}
    for each, kind in product(pictures, options.figures or ["svg"]):
        files[f"figures/{each.name}.{kind}"] = each.to_bytes(kind)
    files |= {name.replace("_", "."): content.encode() for name, content in texts.items()}
    return {Path(options.out) / name: content for name, content in files.items()}


def result_files(options: Namespace, results: Results) -> dict[Path, bytes]:
    if not options.out:
        return {}
    from jcaroc.report.figures.gallery import pictures
    from jcaroc.report.page import render

    figures = list(pictures(results))
    texts = {"report_html": render(results, figures), "results_json": results_json(results)}
    return folder_contents(options, all_tables(results), figures, **texts)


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
        for line in wording.cautions(list(warnings)):
            print(line, file=sys.stderr)
