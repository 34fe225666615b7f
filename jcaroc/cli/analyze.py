"""`jcaroc analyze`."""

from argparse import Namespace
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import pandas as pd

from jcaroc.arrays import as_levels
from jcaroc.cli import common
from jcaroc.data.design_options import DESIGN_OPTIONS
from jcaroc.data.names import as_number
from jcaroc.data.read_table import read_table
from jcaroc.errors import InputError
from jcaroc.model.adjusted import AdjustedROC
from jcaroc.model.analysis.analysis import PARTIAL_RANGE, Analysis, AnalysisRequest
from jcaroc.model.analysis.clinical import Clinical
from jcaroc.model.base import model_matrix_for, solution_of
from jcaroc.model.fit import fit
from jcaroc.model.rules.making import grey_rule, plain_rule
from jcaroc.model.rules.rule import Rule
from jcaroc.model.solving import both_ways
from jcaroc.options import Direction
from jcaroc.report.results import Results
from jcaroc.report.terminal import terminal
from jcaroc.warn import Caution, named_once


def run(options: Namespace) -> None:
    asked = common.asked(options, PARTIAL_RANGE, "interval")
    asked = replace(asked, clinical=_clinical(options))
    _check_subgroup_flags(options)
    (formula,), frame = common.read_study(options, partial(_formulas, options))
    roc = fit(formula, frame, direction=options.direction, **common.fit_options(options))
    asked = replace(asked, rule=_make_rule(options, roc, asked))
    cutoffs, notes = _evaluate_cutoffs(options, roc, frame)
    if options.subgroups is not None:
        profiles = _read_profiles(options, roc)
        asked = replace(asked, profiles=profiles, whole_subgroups=options.subgroup_bands)
    results = Analysis(roc, roc.unadjusted(), asked).results(
        in_full=bool(options.json or options.out)
    )
    if cutoffs:
        results.tables.update(cutoffs)
        values = cutoffs["cutoff"].cutoff.unique().tolist()
        results.settings["cutoff"] = values if len(values) > 1 else values[0]
        results.settings.update(common.pick(options, "strict", "by"))
        results.warnings.extend(named_once("For the cut-off", notes, results.warnings))

    def text(results: Results) -> str:
        rule = f"\n\n{asked.rule!r}" if options.calibrate else ""
        return terminal(results, bool(options.partial_area)) + rule

    common.finish(options, results, text, _rules_to_save(options, roc, asked.rule, results))


def _rules_to_save(
    options: Namespace, roc: AdjustedROC, rule: Rule | None, results: Results
) -> dict[str, tuple[str, Rule]]:
    rules = {}
    if rule is not None and options.save_rule:
        rules["--save-rule"] = options.save_rule, rule
    if options.save_grey_zone:
        grey = grey_rule(both_ways(solution_of(roc)), as_levels(options.grey_zone))
        rules["--save-grey-zone"] = options.save_grey_zone, grey
    if options.save_best:
        level = results.tables["best"].level.to_numpy()
        if not 0 < level[0] < 1:
            raise InputError(
                "At this prevalence and cost, no threshold beats giving everybody the same call, so there is no rule "
                "to save. Leave out --save-best, or change --cost-ratio."
            )
        rules["--save-best"] = options.save_best, plain_rule(solution_of(roc), level)
    return rules


def _clinical(options: Namespace) -> Clinical:
    if options.by is not None and options.cutoff is None:
        raise InputError(
            "--by goes with --cutoff. To compare the groups' curves, use `jcaroc compare --by`."
        )
    if options.strict and options.cutoff is None:
        raise InputError("--strict goes with --cutoff. For fitted thresholds, see --ties.")
    if options.save_grey_zone and not options.grey_zone:
        raise InputError("--save-grey-zone needs the two levels, as in --grey-zone 0.95 0.95.")
    cost = (
        1.0
        if (options.best or options.save_best) and options.cost_ratio is None
        else options.cost_ratio
    )
    given = common.pick(
        options, "required", "prevalence", "risks", "grey_zone", "heterogeneity", "horizons"
    )
    return Clinical(cost_ratio=cost, **given)


def _evaluate_cutoffs(
    options: Namespace, roc: AdjustedROC, frame: pd.DataFrame
) -> tuple[dict[str, pd.DataFrame], list[Caution]]:
    """Evaluate cut-offs in the units of the marker's column. With --by, also for everybody together."""
    if options.cutoff is None:
        return {}, []
    model = solution_of(roc).dataset.model
    inverse = model.inverse
    if inverse is None or (inverse.steps and not model.has_own_units):
        raise InputError(
            f"--cutoff is in the units of the marker's column, and {model.marker} is no monotone function of one. "
            "Put the column alone on the formula's left side."
        )
    direction: Direction = (
        "higher" if (options.direction == "higher") == inverse.is_rising else "lower"
    )
    settings = common.pick(
        options, *DESIGN_OPTIONS, *common.CELL_OPTIONS, "prevalence", "confidence_level"
    )
    groupings = {"cutoff": options.by} | ({"cutoff_overall": None} if options.by else {})
    tables, notes = defaultdict(list), []
    for text, (name, by) in product(dict.fromkeys(options.cutoff), groupings.items()):
        rule = Rule.from_cutoff(inverse.column, text, direction=direction, strict=options.strict)
        table = rule.evaluate(frame, **settings, by=by)
        notes += table.attrs["warnings"]
        number = as_number(text)
        tables[name].append(
            table.rename(columns={"cutoff": "given_cutoff"}).assign(
                cutoff=text if number is None else number
            )
        )
    return {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}, notes


def _make_rule(options: Namespace, roc: AdjustedROC, asked: AnalysisRequest) -> Rule | None:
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
        model_matrix_for(solution_of(roc), profiles)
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
