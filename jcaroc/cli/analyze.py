"""`jcaroc analyze`."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from jcaroc.arrays import as_levels
from jcaroc.cli import common, terms
from jcaroc.data.read_table import read_table
from jcaroc.errors import InputError
from jcaroc.model.adjusted import AdjustedROC
from jcaroc.model.analysis.analysis import Analysis
from jcaroc.model.analysis.clinical import Clinical
from jcaroc.model.analysis.given_cutoffs import GivenCutoffs
from jcaroc.model.analysis.request import PARTIAL_RANGE, AnalysisRequest
from jcaroc.model.base import profiles_from, solution_of
from jcaroc.model.fit import fit
from jcaroc.model.rules.making import Promise, grey_rule, plain_rule
from jcaroc.model.rules.rule import Rule
from jcaroc.report.results import Results
from jcaroc.report.terminal import terminal


def run(options: Namespace) -> None:
    asked = common.asked(options, PARTIAL_RANGE, "interval")
    cutoffs = GivenCutoffs(options.cutoff or (), options.strict, options.by)
    asked = replace(
        asked,
        clinical=_clinical(options),
        cutoffs=cutoffs,
        # Until the model can read the profiles, so that a clash of flags is refused before any file is read.
        profiles=None if options.subgroups is None else pd.DataFrame(),
        whole_subgroups=options.subgroup_bands,
    )
    if options.subgroup_bands and not (options.out or options.json):
        raise InputError("--subgroup-bands needs --out or --json, for the curves.")
    (formula,), frame = common.read_study(options, partial(_formulas, options))
    roc = fit(formula, frame, direction=options.direction, **common.fit_options(options))
    if options.subgroups is not None:
        asked = replace(asked, profiles=_read_profiles(options, roc))
    asked = common.with_rule(asked.within_reach([solution_of(roc).study]), options, roc.rule)
    results = Analysis(roc, roc.unadjusted(), asked).results(
        in_full=bool(options.json or options.out)
    )

    def text(results: Results) -> str:
        rule = f"\n\n{asked.rule!r}" if options.calibrate and asked.calibrate else ""
        return terminal(results, bool(options.partial_area)) + rule

    common.finish(options, results, text, _rules_to_save(options, roc, asked, results))


def _rules_to_save(
    options: Namespace, roc: AdjustedROC, asked: AnalysisRequest, results: Results
) -> dict[str, tuple[str, Rule]]:
    rules = {}
    if asked.rule is not None and options.save_rule:
        rules["--save-rule"] = options.save_rule, asked.rule
    if options.save_grey_zone:
        promise = Promise.of(asked.calibrate, asked.assurance, asked.confidence)
        grey = grey_rule(solution_of(roc).both_ways, as_levels(options.grey_zone), promise)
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


def _formulas(options: Namespace, columns: Sequence[str]) -> list[str]:
    return [
        options.formula or terms.formula_from(options.marker or "", options.covariates, columns)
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
        return profiles_from(solution_of(roc), profiles)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
