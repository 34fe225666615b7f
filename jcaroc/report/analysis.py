"""Everything that a report or a command shows of one model, each part computed when first needed."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np
import pandas as pd

from jcaroc.arrays import Floats
from jcaroc.bootstrap.plan import Plan
from jcaroc.model.adjusted import BAND_LEVELS, AdjustedROC
from jcaroc.model.results import Band, CoefficientBand
from jcaroc.options import BandMethod, Interval, Monotone, StandardError
from jcaroc.report import profiles
from jcaroc.report.files import document, records

WHOLE_RANGE, PARTIAL_RANGE = (0.0, 1.0), (0.8, 1.0)


def _plan_for(plan: Plan, part: str) -> Plan:
    """Each of several bootstraps keeps its checkpoint in its own folder."""
    return (
        plan if plan.checkpoint is None else replace(plan, checkpoint=Path(plan.checkpoint) / part)
    )


def options_for(plan: Plan, confidence: float, part: str) -> dict[str, Any]:
    return vars(_plan_for(plan, part)) | {"confidence_level": confidence}


def range_name(low: float, high: float) -> str:
    """For a checkpoint's folder."""
    return f"{low:g}" if high == 1 else f"{low:g}-{high:g}"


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
    whole_subgroups: bool = False  # whether they get curves and bands too
    partial_range: tuple[float, float] = PARTIAL_RANGE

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
    def unadjusted_points(self) -> pd.DataFrame:
        return self._at(self.unadjusted, "none")

    @cached_property
    def estimates(self) -> pd.DataFrame:
        parts = {
            "unadjusted": self.unadjusted_points,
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
                roc.auc(
                    (low, high),
                    interval=self.interval,
                    **self.options(f"{name}-area-{range_name(low, high)}"),
                )
            )[0]
            for name, roc in models.items()
            for low, high in dict.fromkeys([WHOLE_RANGE, self.partial_range])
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
        return self._labelled(table)

    @cached_property
    def subgroup_bands(self) -> list[Band]:
        if self.profiles is None or not self.whole_subgroups:
            return []
        return self.roc.subgroup_bands(
            self.profiles,
            monotone=cast(Literal["none", "roc"], self.monotone),
            method=self.method,
            **self.options("subgroup-bands"),
        )

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """With each row's profile in front. A column of the user's gives way to a result's name."""
        assert self.profiles is not None
        given = self.profiles.iloc[table.profile].reset_index(drop=True)
        given = given.rename(columns={name: f"given_{name}" for name in table})
        labelled = pd.concat([given, table], axis=1)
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
        return profiles.readable(self.roc, people), self.thresholds(people)

    def thresholds(self, people: pd.DataFrame) -> Floats:
        points, error, _ = self.roc._points(self.levels, self.se, _plan_for(self.plan, "points"))
        return self.roc._thresholds(
            self.roc._cohort.design.covariates(people), points, error, self.confidence
        )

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
        } | self._subgroup_tables()

    def _subgroup_tables(self) -> dict[str, pd.DataFrame]:
        tables = {} if self.subgroups is None else {"subgroups": self.subgroups}
        if bands := [each.table.assign(profile=at) for at, each in enumerate(self.subgroup_bands)]:
            tables["subgroup_bands"] = self._labelled(pd.concat(bands, ignore_index=True))
        return tables

    @property
    def warnings(self) -> list[str]:
        tables = [self.points] if self.subgroups is None else [self.points, self.subgroups]
        notes = [each.attrs["warnings"] for each in tables]
        notes += [each.warnings for each in (self.band, *self.subgroup_bands)]
        ours = list(dict.fromkeys(note for each in notes for note in each))
        theirs = self.unadjusted_points.attrs["warnings"]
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
