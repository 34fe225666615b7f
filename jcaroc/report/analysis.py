"""Everything that a report or a command shows of one model, each part computed when first needed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jcaroc.arrays import Floats
from jcaroc.bootstrap.plan import Plan
from jcaroc.model.adjusted import BAND_LEVELS, AdjustedROC
from jcaroc.model.results import Band, CoefficientBand
from jcaroc.options import BandMethod, Interval, Monotone, StandardError
from jcaroc.report import profiles
from jcaroc.report.files import document, records

PARTIAL_RANGE = (0.8, 1.0)


def options_for(plan: Plan, confidence: float, part: str) -> dict[str, Any]:
    """The arguments for one of several bootstraps. Each keeps its checkpoint in its own folder."""
    folder = None if plan.checkpoint is None else Path(plan.checkpoint) / part
    return vars(plan) | {"checkpoint": folder, "confidence_level": confidence}


@dataclass
class Analysis:
    roc: AdjustedROC
    levels: Floats
    plan: Plan
    confidence: float
    se: StandardError = "auto"
    interval: Interval = "logit"
    monotone: Monotone = "roc"
    method: BandMethod = "stabilized"
    source: Mapping[str, Any] = field(default_factory=dict)  # the command and its file, if any
    profiles: pd.DataFrame | None = None  # of subgroups to estimate for

    def options(self, part: str) -> dict[str, Any]:
        return options_for(self.plan, self.confidence, part)

    @property
    def is_adjusted(self) -> bool:
        return len(self.roc.terms) > 1

    @cached_property
    def unadjusted(self) -> AdjustedROC:
        return self.roc.unadjusted() if self.is_adjusted else self.roc

    def _at(self, roc: AdjustedROC, monotone: Monotone) -> pd.DataFrame:
        options = self.options("points" if roc is self.roc else "unadjusted-points")
        return roc.at(self.levels, monotone=monotone, se=self.se, interval=self.interval, **options)

    @cached_property
    def points(self) -> pd.DataFrame:
        return self._at(self.roc, "none")

    @cached_property
    def estimates(self) -> pd.DataFrame:
        parts = {
            "unadjusted": self._at(self.unadjusted, "none"),
            "adjusted": self.points,
            "roc-monotone": self._at(self.roc, "roc"),
            "regression-monotone": self._at(self.roc, "regression"),
        }
        return pd.concat(parts, names=["curve"]).reset_index(level=0).reset_index(drop=True)

    @cached_property
    def band(self) -> Band:
        return self.roc.band(monotone=self.monotone, method=self.method, **self.options("band"))

    @cached_property
    def areas(self) -> pd.DataFrame:
        models = {"unadjusted": self.unadjusted} | (
            {"adjusted": self.roc} if self.is_adjusted else {}
        )
        rows = [
            {"curve": name, "from_level": low, "to_level": high}
            | records(
                roc.auc((low, high), interval=self.interval, **self.options(f"{name}-area-{low:g}"))
            )[0]
            for name, roc in models.items()
            for low, high in ((0.0, 1.0), PARTIAL_RANGE)
        ]
        return pd.DataFrame(rows)

    @cached_property
    def coefficient_band(self) -> CoefficientBand:
        return self.roc.coefficient_band(BAND_LEVELS[::5], **self.options("coefficients"))

    @cached_property
    def subgroups(self) -> pd.DataFrame | None:
        if self.profiles is None:
            return None
        table = self.roc.subgroups(
            self.profiles, self.levels, interval=self.interval, **self.options("subgroups")
        )
        labelled = pd.concat(
            [self.profiles.iloc[table.profile].reset_index(drop=True), table], axis=1
        )
        labelled.attrs = table.attrs
        return labelled

    @cached_property
    def varied(self) -> dict[str, list[Any]]:
        """The covariates of the look-up table, and their values."""
        if not self.is_adjusted:
            return {}
        name = profiles.covariate_named(self.roc, None)
        by, values = (
            profiles.grouping_besides(self.roc, name),
            profiles.spread(self.roc, name, 5, 0.05),
        )
        if not profiles.is_grouping(self.roc, name):
            step = (values[-1] - values[0]) / 4
            rounded = np.round(values, -int(np.floor(np.log10(step)))) if step else values
            values = np.unique(np.clip(rounded, *self.roc._ranges()[name])).tolist()
        return ({by: profiles.groups(self.roc, by)} if by else {}) | {name: values}

    @cached_property
    def lookup(self) -> tuple[pd.DataFrame, Floats]:
        """Typical people, and their thresholds and limits as (3, levels, people)."""
        people = profiles.people(self.roc, self.varied) if self.varied else pd.DataFrame(index=[0])
        return people, self.thresholds(people)

    def thresholds(self, people: pd.DataFrame) -> Floats:
        options = self.options("points")
        del options["confidence_level"]
        points, error, _ = self.roc._points(self.levels, self.se, Plan(**options))
        return self.roc._thresholds(self.roc._design_for(people)[0], points, error, self.confidence)

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        roc, (people, thresholds) = self.roc, self.lookup
        lookup = [
            pd.concat(
                [
                    people,
                    pd.DataFrame(each.T, columns=["threshold", "lower", "upper"]).assign(
                        level=level
                    ),
                ],
                axis=1,
            )
            for level, each in zip(self.levels, thresholds.swapaxes(0, 1), strict=True)
        ]
        return {
            "points": self.points,
            "band": self.band.table,
            "estimates": self.estimates,
            "areas": self.areas,
            "youden": roc.youden(),
            "coefficients": roc.coefficients(self.levels, se=self.se, **self.options("points")),
            "coefficient_band": self.coefficient_band.table,
            "thresholds": pd.concat(lookup, ignore_index=True),
            "balance": roc.balance(self.levels[0]),
            "extrapolation": roc.extrapolation(),
            "crossing": roc.crossing(),
        } | ({} if self.subgroups is None else {"subgroups": self.subgroups})

    @property
    def warnings(self) -> list[str]:
        tables = [self.points] if self.subgroups is None else [self.points, self.subgroups]
        ours = list(
            dict.fromkeys(
                [*(note for each in tables for note in each.attrs["warnings"]), *self.band.warnings]
            )
        )
        theirs = self._at(self.unadjusted, "none").attrs["warnings"]
        return ours + [
            f"Without adjustment: {note}"
            for note in theirs
            if note not in ours and " tied " in note
        ]

    def document(self) -> dict[str, Any]:
        """The contents of results.json."""
        settings = {
            "formula": self.roc.formula,
            "direction": self.roc.direction,
            "levels": self.levels,
        }
        settings |= {
            "se": self.se,
            "interval": self.interval,
            "monotone": self.monotone,
            "band_method": self.method,
        }
        extras = {
            "critical_value": self.band.critical_value,
            "diagnostics": self.band.diagnostics.counts(),
        }
        parts = self.roc, self.plan, self.confidence, settings | dict(self.source)
        return document("jcaroc analysis", *parts, self.tables, self.warnings) | extras
