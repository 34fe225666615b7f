"""`jcaroc analyze`."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from jcaroc.cli import common
from jcaroc.data.read_table import read_table
from jcaroc.errors import InputError
from jcaroc.model.adjusted import AdjustedROC
from jcaroc.model.analysis import PARTIAL_RANGE, Analysis, Asked
from jcaroc.model.base import design_for, solved
from jcaroc.model.fit import fit
from jcaroc.model.rule import Rule
from jcaroc.report.documents import results_json
from jcaroc.report.sections import terminal
from jcaroc.warn import quietly


def run(options: Namespace) -> None:
    asked = common.asked(options, PARTIAL_RANGE, "interval")
    _check_subgroup_flags(options)
    (formula,), frame = common.read_study(options, partial(_formulas, options))
    roc = fit(formula, frame, direction=options.direction, **common.fit_options(options))
    rule, about_rule = _make_rule(options, roc, asked)
    if options.subgroups is not None:
        profiles = _read_profiles(options, roc)
        asked = replace(asked, profiles=profiles, whole_subgroups=options.subgroup_bands)
    results = Analysis(roc, roc.unadjusted(), asked).results(
        whole=bool(options.json or options.out)
    )
    results.warnings.extend(note for note in about_rule if note not in results.warnings)
    if rule is not None and rule.remaining is not None:
        results.tables["calibrated_rule"] = rule.remaining.reset_index(names="measure")
    files = common.result_files(options, results)
    if rule is not None and options.save_rule:
        if Path(options.save_rule).resolve() in {path.resolve() for path in files}:
            raise InputError(
                f"--save-rule {options.save_rule!r} is one of the files of --out. Choose another name."
            )
        files[Path(options.save_rule)] = rule.to_json().encode()
    common.write(files, [options.file, options.subgroups])
    wrote = f"\n\nWrote report.html, results.json, tables and figures to {options.out}"
    shown = terminal(results, bool(options.partial_area)) + f"\n\n{rule!r}" * bool(
        options.calibrate
    )
    shown += wrote * bool(options.out)
    common.show(results_json(results) if options.json else shown, results.warnings)


def _make_rule(options: Namespace, roc: AdjustedROC, asked: Asked) -> tuple[Rule | None, list[str]]:
    """Made before the bootstraps, since it may be refused. Returns its warnings too."""
    if not (options.save_rule or options.calibrate or options.assurance is not None):
        return None, []
    before = len(roc.warnings)
    calibration = common.pick(options, "calibrate", "assurance", "confidence_level")
    return roc.rule(asked.levels[0], **calibration), roc.warnings[before:]


def _formulas(options: Namespace, columns: Sequence[str]) -> list[str]:
    return [
        options.formula or common.formula_from(options.marker or "", options.covariates, columns)
    ]


def _read_profiles(options: Namespace, roc: AdjustedROC) -> pd.DataFrame:
    """Checked now, and not after the bootstraps. An error says which of the two files is meant."""
    where = f"In --subgroups {options.subgroups!r}"
    try:
        profiles = read_table(options.subgroups, decimal=options.decimal)
    except InputError as error:
        raise InputError(
            f"{where}: {error} (Of the flags for reading, only --decimal applies to this file.)"
        ) from None
    try:
        with quietly():
            design_for(solved(roc), profiles)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return profiles


def _check_subgroup_flags(options: Namespace) -> None:
    if not options.subgroup_bands:
        return
    if options.subgroups is None or not (options.out or options.json):
        raise InputError(
            "--subgroup-bands needs the profiles, from --subgroups FILE, and --out or --json for the curves."
        )
    if options.monotone == "regression":
        raise InputError(
            "A subgroup's curve has no regression repair. With --subgroup-bands, use --monotone roc or none."
        )
