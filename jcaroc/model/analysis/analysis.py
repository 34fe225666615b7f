"""Gather everything that a command or a report shows of one model, each part once."""

import contextlib
import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jcaroc.arrays import BAND_LEVELS
from jcaroc.model import tables
from jcaroc.model.analysis import figure_data
from jcaroc.model.analysis.clinical import Questions, thresholds_of
from jcaroc.model.analysis.request import AnalysisRequest
from jcaroc.model.base import origin_of_model, solution_of
from jcaroc.model.cutoffs import Cutoffs
from jcaroc.model.reporting import Gathering, with_columns_first
from jcaroc.model.rules.making import CalibrationError, Promise, make_rule, own_calls, plain_rule
from jcaroc.model.rules.rule import Rule
from jcaroc.options import Monotone, check_prevalence
from jcaroc.report.results import ANALYSIS, Results, Subject
from jcaroc.report.wording import percent
from jcaroc.roc.covariates.adequacy import band_levels, is_out_of_reach
from jcaroc.roc.rules.predictive import prevalence_of
from jcaroc.warn import Caution, quietly

# What goes before a warning that only this result has.
_RESULT_NAMES = {
    "best": "The rule of least cost",
    "net_benefit": "Net benefit",
    "grey_zone": "The grey zone",
    "grey_thresholds": "The grey zone",
    "best_thresholds": "The rule of least cost",
    "heterogeneity": "Heterogeneity",
}


class Analysis:
    def __init__(self, roc: Questions, unadjusted: Questions, asked: AnalysisRequest) -> None:
        self.roc = roc
        self.unadjusted = unadjusted if len(roc.terms) > 1 else roc
        self.asked = asked
        self._solution, self._found = solution_of(roc), Gathering()

    def results(self, in_full: bool) -> Results:
        """All the results if `in_full`, and otherwise those that a terminal shows."""
        asked, roc, found, solution = self.asked, self.roc, self._found, self._solution
        further = self._asked_for()  # first, since any may be refused
        found.add("points", self._at(roc, "none"))
        band = roc.band(monotone=asked.monotone, method=asked.band_method, **asked.options("band"))
        found.add("band", band.table)
        self._add_areas()
        for each in further:
            found.add(*each)

        settings = {"formula": roc.formula, "direction": roc.direction}
        settings |= asked.settings("se", "interval", "monotone", "band_method")
        settings |= asked.clinical.given | asked.cutoffs.settings
        extras: dict[str, Any] = {
            "critical_value": band.critical_value,
            "diagnostics": band.diagnostics.counts(),
            "verdict": self._add_verdict(),
        }
        if asked.rule is not None:
            extras["rule"] = json.loads(asked.rule.to_json())
            settings |= self._add_rule(asked.rule, extras["rule"]["calibration"])
        elif asked.calibrate is not None:
            found.notes.append(self._about_no_rule())
        if in_full:
            with quietly():
                self._add_the_rest()
        subject = Subject.of(solution.covariates, solution.orientation)
        results = Results(ANALYSIS, subject, asked.levels, settings, **vars(found), extras=extras)
        varied = list(solution.covariates.for_lookup())
        results = replace(results, profiles=asked.profiles, varied=varied)
        return self._with_figure_data(results) if in_full else results

    def _at(self, roc: Questions, monotone: Monotone) -> pd.DataFrame:
        asked = self.asked
        options = asked.options("points" if roc is self.roc else "unadjusted-points")
        return roc.at(
            asked.levels, monotone=monotone, se=asked.se, interval=asked.interval, **options
        )

    def _add_areas(self) -> None:
        models = {self.roc: "adjusted", self.unadjusted: "unadjusted"}
        areas: dict[str, list[dict[str, Any]]] = {}
        for roc, name in models.items():
            for (low, high), part in self.asked.ranges.items():
                options = self.asked.options(f"{name}-area-{part}")
                area = roc.auc((low, high), interval=self.asked.interval, **options)
                if roc is self.roc:
                    self._found.keep_record("areas", area)
                row = {"curve": name, "from_level": low, "to_level": high, **area.iloc[0]}
                areas.setdefault(name, []).append(row)
        rows = [row for own in reversed(areas.values()) for row in own]
        self._found.tables["areas"] = pd.DataFrame(rows)

    def _asked_for(self) -> list[tuple[str, pd.DataFrame, str]]:
        """The tables that options add: each one's name, its result, and what its warnings are about."""
        asked, kept = self.asked, origin_of_model(self.roc).table
        limits = {"se": asked.se, "interval": asked.interval}
        given = asked.cutoffs.tables(
            self._solution, kept, asked.clinical.prevalence, asked.confidence
        )
        cutoffs = [(name, table, "For the cut-off") for name, table in given]
        clinical = asked.clinical.tables(
            self.roc, asked.levels, limits, asked.options, asked.calibration
        )
        return [
            *((name, table, _RESULT_NAMES.get(name, "")) for name, table in clinical),
            *((name, table, "") for name, table in self._subgroups()),
            *cutoffs,
        ]

    def _subgroups(self) -> list[tuple[str, pd.DataFrame]]:
        asked, roc, profiles = self.asked, self.roc, self.asked.profiles
        if profiles is None:
            return []
        options: dict[str, Any] = asked.options("subgroups") | {"interval": asked.interval}
        found = [("subgroups", roc.subgroups(profiles, asked.levels, **options))]
        options = asked.options("subgroup-areas") | {"interval": asked.interval}
        found.append(("subgroup_areas", roc.subgroup_auc(profiles, **options)))
        if asked.whole_subgroups:
            options = asked.options("subgroup-bands") | {"monotone": asked.monotone}
            bands = roc.subgroup_bands(profiles, method=asked.band_method, **options)
            found += [
                ("subgroup_bands", each.table.assign(profile=at)) for at, each in enumerate(bands)
            ]
        return [(name, _labelled(profiles, table)) for name, table in found]

    def _add_verdict(self) -> str:
        """The headline's level comes first. The whole curve's check has more power, and speaks for the band."""
        found, solution = self._found, self._solution
        verdicts = solution.verdict_at(self.asked.levels[:1]), solution.verdict
        found.tables["model_check_at_level"] = verdicts[0].table()
        found.add_warnings(verdicts[0].warnings)
        is_far = is_out_of_reach(solution.study, self.asked.levels[:1], self.asked.confidence)[0]
        if is_far and verdicts[0].finding == "passes":  # which then says nothing
            return verdicts[1].sentences
        return " ".join(dict.fromkeys(each.sentences for each in verdicts))

    def _add_rule(self, rule: Rule, calibration: dict[str, Any] | None) -> dict[str, Any]:
        """Returns its settings."""
        found, solution = self._found, self._solution
        found.add("rule_thresholds", thresholds_of(rule, solution))
        if rule.remaining is None or calibration is None:
            return {}
        found.add_remaining(rule.remaining, solution.design, self.asked.confidence)
        assurance = calibration["assurance"]
        found.tables["calibrated_thresholds"] = self._calibrated_at_each_level(rule, assurance)
        return {"calibrate": "mean" if assurance is None else "assured", "assurance": assurance}

    def _calibrated_at_each_level(self, first: Rule, assurance: float | None) -> pd.DataFrame:
        """Typical people's thresholds, at each level that the study is large enough to calibrate."""
        solution, promise = self._solution, Promise(assurance, self.asked.confidence)
        rules = [first]
        for level in pd.unique(self.asked.levels)[1:, None]:
            with contextlib.suppress(CalibrationError):
                rules.append(make_rule(solution, level, promise))
        parts = [
            with_columns_first(
                thresholds_of(each, solution).rename(columns={"level": "given_level"}),
                level=each.level,
            )
            for each in rules
        ]
        return pd.concat(parts, ignore_index=True)

    def _about_no_rule(self) -> Caution:
        way = self._solution.orientation
        return Caution(
            "not_calibrated",
            f"The {way.groups[0]} are too few for any threshold to keep a {way.fixed} of "
            f"{percent(self.asked.levels[0])} in new people, so there is no calibrated rule.",
        )

    def _add_the_rest(self) -> None:
        """The tables that every page has."""
        asked, roc, found, solution = self.asked, self.roc, self._found, self._solution
        estimates: dict[str, tuple[Questions, Monotone]] = {
            "unadjusted": (self.unadjusted, "none"),
            "adjusted": (roc, "none"),
            "roc-monotone": (roc, "roc"),
            "regression-monotone": (roc, "regression"),
        }
        for name, (model, monotone) in estimates.items():
            table = with_columns_first(self._at(model, monotone), curve=name)
            found.add_unasked("estimates", table)
        del found.methods["estimates"]["monotone"]  # which the column `curve` tells
        found.add_unasked("youden", roc.youden())
        self._add_cutoffs()
        coefficients = roc.coefficients(asked.levels, se=asked.se, **asked.options("points"))
        found.add_unasked("coefficients", coefficients)
        reached = band_levels(solution.study, confidence=asked.confidence)
        levels = np.intersect1d(reached, BAND_LEVELS[::5])
        across = roc.coefficient_band(
            levels if len(levels) > 1 else reached, **asked.options("coefficients")
        )
        found.add_unasked("coefficient_band", across.table)
        fits = solution.pointwise(asked.levels, asked.se, asked.plan.within("points"))
        varied = solution.covariates.for_lookup()
        people, lookup = tables.typical_thresholds(solution, fits, varied, asked.confidence)
        found.tables["thresholds"] = pd.concat(
            [solution.covariates.readable(people), lookup], axis=1
        )
        found.methods["thresholds"] = dict(found.methods["coefficients"])
        found.tables["balance"] = tables.balance(
            solution, solution_of(self.unadjusted), asked.levels[:1]
        )
        found.add_unasked("extrapolation", roc.extrapolation())
        found.add_unasked("crossing", roc.crossing())
        found.add_unasked("model_check", roc.model_check())
        found.add_unasked("attained", roc.attained(asked.levels, confidence_level=asked.confidence))
        rule = asked.rule or plain_rule(solution, asked.levels[:1])
        found.tables["classification"] = own_calls(rule, solution)
        found.add_unasked("curve", roc.curve(monotone=asked.monotone).table)

    def _add_cutoffs(self) -> None:
        asked, cutoffs = self.asked, Cutoffs(solution_of(self.unadjusted))
        table = self.roc.cutoffs(
            prevalence=asked.clinical.prevalence, confidence_level=asked.confidence
        )
        self._found.add_unasked("cutoffs", table)
        prevalence, design = asked.clinical.prevalence, self._solution.design
        prior = None
        if prevalence is not None:
            prior = prevalence_of(check_prevalence(prevalence), design, asked.confidence)
        near = cutoffs.near_youden(table, prior, asked.confidence, asked.plan.within("youden"))
        self._found.add_unasked("cutoffs_near_youden", near)

    def _with_figure_data(self, results: Results) -> Results:
        asked, solution = self.asked, self._solution
        fits = solution.pointwise(asked.levels, asked.se, asked.plan.within("points"))
        drawn = figure_data.for_report(
            solution, solution_of(self.unadjusted), fits, asked.confidence, asked.rule
        )
        return replace(
            results, drawn=drawn, outlines=[figure_data.outline(solution, asked.monotone)]
        )


def _labelled(profiles: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """The table with each row's profile in front. A column of the user's gives way to a result's name."""
    given = profiles.iloc[np.asarray(table.profile)].reset_index(drop=True)
    labelled = pd.concat([given.rename(columns={n: f"given_{n}" for n in table}), table], axis=1)
    labelled.attrs = table.attrs
    return labelled
