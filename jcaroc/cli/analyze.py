"""`jcaroc analyze`."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from jcaroc.arrays import as_levels
from jcaroc.cli import common
from jcaroc.data.formula.nodes import Variable
from jcaroc.data.names import as_number
from jcaroc.data.read_table import read_table
from jcaroc.errors import InputError
from jcaroc.model.adjusted import AdjustedROC
from jcaroc.model.analysis.analysis import PARTIAL_RANGE, Analysis, Asked
from jcaroc.model.analysis.clinical import Clinical
from jcaroc.model.base import design_for, solved
from jcaroc.model.fit import fit
from jcaroc.model.rules.making import grey_rule
from jcaroc.model.rules.rule import Rule
from jcaroc.model.solving import both_ways
from jcaroc.report.documents import results_json
from jcaroc.report.sections import terminal
from jcaroc.warn import about


def run(options: Namespace) -> None:
    asked = common.asked(options, PARTIAL_RANGE, "interval")
    asked = replace(asked, clinical=_clinical(options))
    _check_subgroup_flags(options)
    (formula,), frame = common.read_study(options, partial(_formulas, options))
    roc = fit(formula, frame, direction=options.direction, **common.fit_options(options))
    rule = _make_rule(options, roc, asked)
    about_rule = list(rule.warnings if rule else ())
    cutoff = None if options.cutoff is None else _evaluate_cutoff(options, roc, frame)
    if options.subgroups is not None:
        profiles = _read_profiles(options, roc)
        asked = replace(asked, profiles=profiles, whole_subgroups=options.subgroup_bands)
    results = Analysis(roc, roc.unadjusted(), asked).results(
        whole=bool(options.json or options.out)
    )
    if cutoff is not None:
        results.tables["cutoff"] = cutoff.reset_index(drop=True)
        cutoffs = cutoff.cutoff.unique().tolist()
        results.settings["cutoff"] = cutoffs if len(cutoffs) > 1 else cutoffs[0]
        results.settings["strict"] = options.strict
        about_rule += [
            about("For the cut-off", n)
            for n in cutoff.attrs["warnings"]
            if n not in results.warnings
        ]
    results.warnings.extend(note for note in about_rule if note not in results.warnings)
    if rule is not None and rule.remaining is not None:
        results.tables["calibrated_rule"] = rule.remaining.reset_index(names="measure")
    files = common.result_files(options, results)
    if rule is not None and options.save_rule:
        _add_rule(files, "--save-rule", options.save_rule, rule)
    if options.save_grey_zone:
        levels = as_levels(options.grey_zone)
        grey = grey_rule(both_ways(solved(roc)), levels)
        _add_rule(files, "--save-grey-zone", options.save_grey_zone, grey)
    common.write(files, [options.file, options.subgroups])
    wrote = f"\n\nWrote report.html, results.json, tables and figures to {options.out}"
    shown = terminal(results, bool(options.partial_area)) + (
        f"\n\n{rule!r}" if options.calibrate else ""
    )
    shown += wrote if options.out else ""
    common.show(results_json(results) if options.json else shown, results.warnings)


def _add_rule(files: dict[Path, bytes], flag: str, name: str, rule: Rule) -> None:
    if Path(name).resolve() in {path.resolve() for path in files}:
        raise InputError(
            f"{flag} {name!r} is one of the files of --out, or another rule's. Choose another name."
        )
    files[Path(name)] = rule.to_json().encode()


def _clinical(options: Namespace) -> Clinical:
    if options.by is not None and options.cutoff is None:
        raise InputError(
            "--by goes with --cutoff. To compare the groups' curves, use `jcaroc compare --by`."
        )
    if options.strict and options.cutoff is None:
        raise InputError("--strict goes with --cutoff. For fitted thresholds, see --ties.")
    if options.save_grey_zone and not options.grey_zone:
        raise InputError("--save-grey-zone needs the two levels, as in --grey-zone 0.95 0.95.")
    cost = 1.0 if options.best and options.cost_ratio is None else options.cost_ratio
    given = common.pick(
        options, "required", "prevalence", "risks", "grey_zone", "heterogeneity", "horizons"
    )
    return Clinical(cost_ratio=cost, **given)


def _evaluate_cutoff(options: Namespace, roc: AdjustedROC, frame: pd.DataFrame) -> pd.DataFrame:
    design = solved(roc).cohort.design
    (marker,) = design.parsed.marker.factors.values()
    if not isinstance(marker.node, Variable):
        raise InputError(
            f"--cutoff could be in the units of {design.marker} or of its column. Put the column alone on the "
            "formula's left side."
        )
    names = *common.ROLES, *common.CELL_OPTIONS, "prevalence", "by", "confidence_level"
    tables = []
    for text in dict.fromkeys(options.cutoff):
        rule = Rule.from_cutoff(
            marker.node.name, text, **common.pick(options, "direction", "strict")
        )
        table = rule.evaluate(frame, **common.pick(options, *names))
        number = as_number(text)
        tables.append(
            table.rename(columns={"cutoff": "given_cutoff"}).assign(
                cutoff=text if number is None else number
            )
        )
    joined = pd.concat(tables)
    joined.attrs["warnings"] = tuple(
        dict.fromkeys(n for each in tables for n in each.attrs["warnings"])
    )
    return joined


def _make_rule(options: Namespace, roc: AdjustedROC, asked: Asked) -> Rule | None:
    """Made before the bootstraps, since it may be refused."""
    if not (options.save_rule or options.calibrate or options.assurance is not None):
        return None
    calibration = common.pick(options, "calibrate", "assurance", "confidence_level")
    return roc.rule(asked.levels[0], **calibration)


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
