"""Gather everything that a command or a report shows of one model, each part once."""

import json
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from jcaroc.arrays import BAND_LEVELS, Floats, Range
from jcaroc.engine.bootstrap import Plan
from jcaroc.engine.run.programs import sharing_programs
from jcaroc.model import tables
from jcaroc.model.analysis import figure_data
from jcaroc.model.analysis.clinical import Clinical, Questions
from jcaroc.model.base import solution_of
from jcaroc.model.rules.making import own_calls, plain_rule
from jcaroc.model.rules.rule import Rule, thresholds_for
from jcaroc.options import BandMethod, Interval, Monotone, StandardError
from jcaroc.report.results import ANALYSIS, WHOLE_RANGE, Results, Subject
from jcaroc.warn import Caution, named_once

PARTIAL_RANGE = (0.8, 1.0)
_RESULT_NAMES = {
    "best": "The rule of least cost",
    "net_benefit": "Net benefit",
    "grey_zone": "The grey zone",
    "heterogeneity": "Heterogeneity",
    "subgroups": "Subgroups",
    "subgroup_areas": "Subgroups",
    "subgroup_bands": "Subgroups",
}


@dataclass(frozen=True)
class AnalysisRequest:
    """What the user asked of an analysis or a comparison."""

    levels: Floats
    plan: Plan
    confidence: float
    se: StandardError = "auto"
    interval: Interval = "logit"
    monotone: Monotone = "roc"
    band_method: BandMethod = "stabilized"
    partial_range: Range = PARTIAL_RANGE
    profiles: pd.DataFrame | None = None  # of subgroups to estimate for
    whole_subgroups: bool = False  # whether they get curves and bands too
    clinical: Clinical = field(default_factory=Clinical)
    rule: Rule | None = None  # one that is saved or calibrated, at the first level

    @property
    def ranges(self) -> dict[Range, str]:
        """The ranges to give areas for, each with its name in a checkpoint."""
        ranges = (WHOLE_RANGE, self.partial_range)
        return {
            (low, high): f"{low:g}" + (f"-{high:g}" if high < 1 else "") for low, high in ranges
        }

    def options(self, part: str) -> dict[str, Any]:
        return vars(self.plan.within(part)) | {"confidence_level": self.confidence}

    def settings(self, *names: str) -> dict[str, Any]:
        """The settings in results.json: the choices `names`, and what every run records."""
        drawn = {name: getattr(self.plan, name) for name in ("n_resamples", "seed", "resampling")}
        chosen = {name: getattr(self, name) for name in ("levels", *names)}
        return {**chosen, "confidence_level": self.confidence, **drawn}


class Analysis:
    def __init__(self, roc: Questions, unadjusted: Questions, asked: AnalysisRequest) -> None:
        self.roc = roc
        self.unadjusted = unadjusted if len(roc.terms) > 1 else roc
        self.asked = asked

    @sharing_programs()
    def results(self, in_full: bool) -> Results:
        """All the results if `in_full`, and otherwise those that a terminal shows."""
        asked, roc = self.asked, self.roc
        further = dict(asked.clinical.tables(roc, asked.levels, asked.options)) | self._subgroups
        points = self._at(roc, "none")
        band = roc.band(monotone=asked.monotone, method=asked.band_method, **asked.options("band"))
        found = {"points": points, "band": band.table, "areas": self._areas(), **further}
        notes = [*points.attrs["warnings"], *band.warnings]
        for name, table in further.items():
            notes += named_once(_RESULT_NAMES.get(name, ""), table.attrs.get("warnings", ()), notes)

        settings = {"formula": roc.formula, "direction": roc.direction}
        settings |= (
            asked.settings("se", "interval", "monotone", "band_method") | asked.clinical.given
        )
        extras: dict[str, Any] = {
            "critical_value": band.critical_value,
            "diagnostics": band.diagnostics.counts(),
        }
        # The headline's level comes first. The whole curve's check has more power, and speaks for the band.
        verdicts = solution_of(roc).verdict_at(asked.levels[:1]), solution_of(roc).verdict
        extras["verdict"] = " ".join(dict.fromkeys(each.sentences for each in verdicts))
        notes += [note for each in verdicts for note in each.warnings]
        found["model_check_at_level"] = verdicts[0].table()
        if (rule := asked.rule) is not None:
            extras["rule"] = json.loads(rule.to_json())
            notes += named_once("The saved rule", rule.warnings, notes)
            found["rule_thresholds"] = tables.rule_thresholds(
                solution_of(roc), partial(thresholds_for, rule)
            )
            if rule.remaining is not None:
                found["calibrated_rule"] = rule.remaining.reset_index(names="measure")
                assurance = extras["rule"]["calibration"]["assurance"]
                settings |= {
                    "calibrate": "mean" if assurance is None else "assured",
                    "assurance": assurance,
                }
        subject = Subject.of(solution_of(roc).covariates, solution_of(roc).orientation)
        notes, varied = list(dict.fromkeys(notes)), list(solution_of(roc).covariates.for_lookup())
        results = Results(ANALYSIS, subject, settings, found, notes, extras, asked.profiles, varied)
        return self._completed(results) if in_full else results

    def _completed(self, results: Results) -> Results:
        asked = self.asked
        roc = self.roc
        study = solution_of(self.roc)
        estimates = {
            "unadjusted": self._at(self.unadjusted, "none"),
            "adjusted": results.tables["points"],
            "roc-monotone": self._at(roc, "roc"),
            "regression-monotone": self._at(roc, "regression"),
        }
        fits = study.pointwise(asked.levels, asked.se, asked.plan.within("points"))
        varied = study.covariates.for_lookup()
        people, lookup = tables.typical_thresholds(study, fits, varied, asked.confidence)
        across = roc.coefficient_band(BAND_LEVELS[::5], **asked.options("coefficients"))
        by_curve = pd.concat(estimates, names=["curve"]).reset_index(0)
        more = {
            "estimates": by_curve.reset_index(drop=True),
            "youden": roc.youden(),
            "coefficients": roc.coefficients(asked.levels, se=asked.se, **asked.options("points")),
            "coefficient_band": across.table,
            "thresholds": pd.concat([study.covariates.readable(people), lookup], axis=1),
            "balance": tables.balance(study, solution_of(self.unadjusted), asked.levels[:1]),
            "extrapolation": roc.extrapolation(),
            "crossing": roc.crossing(),
            "model_check": roc.model_check(),
            "attained": roc.attained(asked.levels, confidence_level=asked.confidence),
            "classification": own_calls(asked.rule or plain_rule(study, asked.levels[:1]), study),
            "curve": roc.curve(monotone=asked.monotone).table,
        }
        drawn = figure_data.for_report(study, solution_of(self.unadjusted), fits, asked.confidence)
        outline = tables.line(roc.fixed, study.curves.outline)
        return replace(results, tables=results.tables | more, drawn=drawn, outlines=[outline])

    def _at(self, roc: Questions, monotone: Monotone) -> pd.DataFrame:
        asked = self.asked
        options = asked.options("points" if roc is self.roc else "unadjusted-points")
        return roc.at(
            asked.levels, monotone=monotone, se=asked.se, interval=asked.interval, **options
        )

    def _areas(self) -> pd.DataFrame:
        models = {self.roc: "adjusted", self.unadjusted: "unadjusted"}
        rows = []
        for roc, name in reversed(models.items()):
            for ends, part in self.asked.ranges.items():
                options = self.asked.options(f"{name}-area-{part}")
                area = roc.auc(ends, interval=self.asked.interval, **options).iloc[0]
                rows.append({"curve": name, "from_level": ends[0], "to_level": ends[1], **area})
        return pd.DataFrame(rows)

    @cached_property
    def _subgroups(self) -> dict[str, pd.DataFrame]:
        asked = self.asked
        profiles = self.asked.profiles
        if profiles is None:
            return {}
        options = asked.options("subgroups")
        table = self.roc.subgroups(profiles, asked.levels, interval=asked.interval, **options)
        found = {"subgroups": _labelled(profiles, table, table.attrs["warnings"])}
        table = self.roc.subgroup_auc(
            profiles, interval=asked.interval, **asked.options("subgroup-areas")
        )
        found["subgroup_areas"] = _labelled(profiles, table, table.attrs["warnings"])
        if asked.whole_subgroups:
            options = asked.options("subgroup-bands") | {"monotone": asked.monotone}
            bands = self.roc.subgroup_bands(profiles, method=asked.band_method, **options)
            parts = [each.table.assign(profile=at) for at, each in enumerate(bands)]
            table = pd.concat(parts, ignore_index=True)
            found["subgroup_bands"] = _labelled(profiles, table, bands[0].warnings)
        return found


def _labelled(
    profiles: pd.DataFrame, table: pd.DataFrame, notes: tuple[Caution, ...]
) -> pd.DataFrame:
    """The table with each row's profile in front. A column of the user's gives way to a result's name."""
    given = profiles.iloc[np.asarray(table.profile)].reset_index(drop=True)
    labelled = pd.concat([given.rename(columns={n: f"given_{n}" for n in table}), table], axis=1)
    labelled.attrs = {"warnings": notes}
    return labelled
