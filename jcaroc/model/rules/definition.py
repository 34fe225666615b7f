"""All that a rule consists of, and the calls that follow from it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats, Range
from jcaroc.data.cells.column import DetectionLimits, Table
from jcaroc.data.fingerprint import Fingerprint
from jcaroc.data.model_matrix import FittedFormula
from jcaroc.data.portable import about_old_formula
from jcaroc.design.study_design import StudyDesign
from jcaroc.errors import InputError
from jcaroc.model.rules import other_units
from jcaroc.model.rules.beyond_limits import call_beyond_limits
from jcaroc.model.rules.other_units import TimeScale
from jcaroc.roc.orientation import Orientation
from jcaroc.roc.rules import calls
from jcaroc.roc.rules.calls import Thresholds
from jcaroc.warn import Caution


class CalibrationRecord(NamedTuple):
    """How a rule was calibrated, and the other measure that then remains."""

    assurance: float | None  # None for the mean
    shift: float  # added to every threshold
    confidence_level: float
    estimate: float
    se: float
    lower: float
    upper: float


class RuleIn(NamedTuple):
    """The second threshold of a rule with a grey zone."""

    specificity: float
    thresholds: Thresholds
    calibration: CalibrationRecord | None = None


@dataclass(frozen=True, eq=False)
class Definition:
    level: float | None  # None for a cut-off
    model: FittedFormula
    orientation: Orientation
    thresholds: Thresholds
    ranges: dict[str, Range] = field(default_factory=dict)
    keep_case: bool = False
    rule_in: RuleIn | None = None
    calibration: CalibrationRecord | None = None
    calibrated_across: str | None = None  # the column of clusters, if the promise is for new ones
    horizon: str | None = None  # if it was fitted to a cohort with follow-up
    keeps_binary_digits: bool = False  # as the rules that versions before 0.3 fitted
    usual_range: Range | None = None  # of the formula's left side, in the study
    time_scale: TimeScale | None = None
    failed_check: str | None = None  # the warning that its model had, if it failed its check
    people: Fingerprint | None = None  # of the study that made it

    @property
    def cutoff_label(self) -> str | None:
        return next(iter(self.model.coding.cutoff_labels.values()), None)

    @property
    def event(self) -> str:
        """What a case was, if the rule was fitted to a cohort; otherwise nothing."""
        return (
            f"the event {other_units.when(self.horizon, self.time_scale)}" if self.horizon else ""
        )

    @property
    def coefficients(self) -> dict[str, Floats]:
        """Each threshold's coefficients, by the name of its column in results."""
        if self.rule_in is None:
            return {"threshold": self.thresholds.coefficients}
        return {
            "rule_out": self.thresholds.coefficients,
            "rule_in": self.rule_in.thresholds.coefficients,
        }

    def thresholds_at(self, x: Floats) -> dict[str, Floats]:
        """The thresholds of rows of the model matrix."""
        return {name: x @ each for name, each in self.coefficients.items()}

    def with_own_units_known(self) -> "Definition":
        """A rule from before version 0.4 does not say whether its left side can be undone. Most plainly can."""
        inverse = self.model.inverse
        if inverse is None or not inverse.steps or inverse.needs_positive:
            return self
        return replace(self, model=replace(self.model, has_own_units=True))

    def in_own_units(self, thresholds: Floats) -> Floats:
        model = self.with_own_units_known().model
        if model.inverse is not None and not model.inverse.steps:
            return thresholds
        if model.own_units is None:
            raise InputError(
                f"{model.marker} is no monotone function of one column. Leave out own_units."
            )
        return model.own_units(thresholds)

    def read(self, source: Table, names: Sequence[str]) -> pd.DataFrame:
        source.notes += about_old_formula(self.model)
        if self.failed_check is not None:
            source.notes.add(
                "model_fails_check", f"In the study that made the rule: {self.failed_check}"
            )
        source.keeps_binary_digits = self.keeps_binary_digits
        return self.model.read(source, names)

    def outcomes(
        self, table: pd.DataFrame, detection_limits: Mapping[str, DetectionLimits]
    ) -> tuple[list[Bools], Bools]:
        """The outcomes of `call`, allowing for results beyond a detection limit; and who is in doubt."""
        return call_beyond_limits(self.call, self.model, table, detection_limits)

    def call(self, table: pd.DataFrame) -> Sequence[Bools]:
        """Who is not ruled out, and who is ruled in. With one threshold, one array says both."""
        x, marker = self.model.covariates(table), self.model.marker_values(table)
        if self.rule_in is not None:
            both = self.thresholds, self.rule_in.thresholds
            return calls.call_three_ways(*both, x, marker, self.orientation)
        if self.level is None:
            # A file that went through single precision may hold 5.7 as 5.6999998.
            (cutoff,) = self.thresholds.coefficients
            marker = np.where(marker == np.float32(cutoff.clip(-1e38, 1e38)), cutoff, marker)
        return [calls.call(self.thresholds, x, marker, self.orientation)[1]]

    def about_units(self, table: pd.DataFrame) -> Iterator[Caution]:
        """The caution on a marker that seems to be in other units. The rows must be complete."""
        model, marker = self.model, self.model.marker_values(table)
        if self.usual_range is not None:
            yield from other_units.about_marker(model.marker, marker, self.usual_range)
        elif not self.cutoff_label:
            thresholds = self.model.covariates(table) @ self.thresholds.coefficients
            if (inverse := model.own_units) is not None:
                yield from other_units.about_marker_and_threshold(
                    inverse.column, inverse(marker), inverse(thresholds)
                )
            else:
                yield from other_units.about_marker_and_threshold(model.marker, marker, thresholds)

    def about_own_people(self, table: pd.DataFrame, design: StudyDesign) -> Iterator[Caution]:
        """The caution on a validation in the people who made the rule. `table` has the design's complete rows."""
        if self.people is None:
            return
        values = design.analysed(table)
        found = self.model.covariates(values), self.model.marker_values(values), design.is_case
        if self.people.is_shared_by(np.column_stack(found), design.counts):
            yield Caution(
                "own_people",
                "These are, or include, the people who made the rule. So this is no validation, and its accuracy here "
                "flatters it. Evaluate it in other people.",
            )

    def margins(self, table: pd.DataFrame) -> Floats:
        """Each marker's distance from its nearer threshold."""
        thresholds = self.thresholds_at(self.model.covariates(table)).values()
        marker = self.model.marker_values(table)
        return np.min([np.abs(marker - each) for each in thresholds], axis=0)
