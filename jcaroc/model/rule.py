"""`Rule`: thresholds locked at one level, to take to the next cohort."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats, Range, as_floats
from jcaroc.atomic import read_versioned, to_json, write_files
from jcaroc.data.cells.column import Reading, Table
from jcaroc.data.design import Design
from jcaroc.data.frames import as_frame
from jcaroc.data.names import where
from jcaroc.data.people import Roles, select_people
from jcaroc.data.portable import about_old_formula, design_from_json, design_to_json
from jcaroc.errors import InputError
from jcaroc.model.solving import sampling_for
from jcaroc.model.tables import flat
from jcaroc.model.warning_messages import about_new_people
from jcaroc.options import Censored, DateOrder, Incomplete, check_choice, check_share
from jcaroc.report.wording import percent, share
from jcaroc.roc import rules
from jcaroc.roc.orientation import Orientation
from jcaroc.version import __version__
from jcaroc.warn import warn

KIND, FORMAT_VERSION = "jcaroc rule", 2


class Calibrated(NamedTuple):
    """How a rule was calibrated, and the other measure that then remains."""

    assurance: float | None  # None for the mean
    shift: float  # added to every threshold
    confidence_level: float
    estimate: float
    se: float
    lower: float
    upper: float


@dataclass(frozen=True, repr=False, eq=False)
class Rule:
    """A formula with its fitted transforms, categories and coefficients, and no patient's row.

    Made by `AdjustedROC.rule` or `Rule.load`. A person on the threshold is called so that the fixed
    level is met: positive at fixed sensitivity, negative at fixed specificity. Under
    `ties="optimistic"` it is the reverse. Methods that read data take `missing`, `censored` and
    `date_order` as `fit` does.

    Example:
        >>> roc.rule(0.95).coefficients.index.tolist()
        ['Intercept', 'age', 'sex[T.Male]']
    """

    level: float
    _design: Design
    _orientation: Orientation
    _locked: rules.Locked
    _ranges: dict[str, Range]
    _keep_case: bool
    _calibrated: Calibrated | None = None

    @property
    def formula(self) -> str:
        return self._design.formula

    @property
    def coefficients(self) -> pd.Series:
        return pd.Series(
            self._locked.coefficients, index=list(self._design.terms), name="coefficient"
        )

    @property
    def remaining(self) -> pd.DataFrame | None:
        """For a calibrated rule, the specificity (or sensitivity): `estimate`, `se`, `lower`, `upper`."""
        if self._calibrated is None:
            return None
        table = pd.DataFrame([self._calibrated], index=[self._orientation.estimated])
        return table[["estimate", "se", "lower", "upper"]]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the rule as JSON; docs/formats.md describes it.

        Example:
            >>> roc.rule(0.95).save(folder / "rule.json")
        """
        write_files({Path(path): self.to_json().encode()})

    def to_json(self) -> str:
        """The text that `save` writes.

        Example:
            >>> '"format_version": 2' in roc.rule(0.95).to_json()
            True
        """
        version = 1 if self._design.version_1 else FORMAT_VERSION
        document = {
            "kind": KIND,
            "format_version": version,
            "jcaroc": __version__,
            "level": self.level,
        }
        document |= vars(self._orientation) | {"coefficients": self.coefficients.to_dict()}
        document |= design_to_json(self._design)
        document |= {"ranges": self._ranges, "rounding": self._locked.rounding}
        document["keep_case"] = self._keep_case
        document["calibration"] = self._calibrated and self._calibrated._asdict()
        return to_json(document)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Rule":
        """Read a saved rule. Its formula passes the allow-list first, so the file cannot run code.

        Example:
            >>> roc.rule(0.95).save(folder / "rule.json")
            >>> Rule.load(folder / "rule.json").level
            0.95
        """
        document = read_versioned(Path(path), KIND, FORMAT_VERSION)
        try:
            coefficients = as_floats("coefficients", list(document["coefficients"].values()), (1,))
            ranges = {name: (float(a), float(b)) for name, (a, b) in document["ranges"].items()}
            return cls(
                check_share("level", document["level"]),
                design_from_json(document, tuple(document["coefficients"])),
                Orientation(document["fixed"], document["direction"], document["ties"]),
                rules.Locked(
                    coefficients, float(as_floats("rounding", document["rounding"], (0,)))
                ),
                ranges,
                bool(document["keep_case"]),
                Calibrated(**document["calibration"]) if document.get("calibration") else None,
            )
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            cause = f"It lacks {error}." if isinstance(error, KeyError) else str(error)
            raise InputError(
                f"The rule in {str(path)!r} is damaged; save it again from the model. {cause}"
            ) from None

    def thresholds(
        self,
        data: Any,
        *,
        missing: Any = (),
        censored: Censored = "refuse",
        date_order: DateOrder | None = None,
    ) -> pd.Series:
        """Each person's threshold, in the units of the formula's left side. No marker is needed.

        Example:
            >>> roc.rule(0.95).thresholds({"age": [40], "sex": ["Female"]}).round(2).tolist()
            [5.46]
        """
        reading = Reading(missing, censored, self._keep_case, date_order)
        source, table = self._read(data, reading, self._design.parsed.covariates.columns)
        thresholds = self._design.covariates(table) @ self._locked.coefficients
        warn(source.notes + about_new_people(table, self._ranges))
        return pd.Series(thresholds, index=table.index, name="threshold")

    def classify(
        self,
        data: Any,
        *,
        incomplete: Incomplete = "refuse",
        missing: Any = (),
        censored: Censored = "refuse",
        date_order: DateOrder | None = None,
    ) -> pd.DataFrame:
        """Call each person: `threshold`, in the units of the formula's left side, and `positive`.

        A row without its marker or a covariate is refused, or with `incomplete="blank"` gets no call.

        Example:
            >>> people = {"hba1c": [5.0, 6.5], "age": 50, "sex": "Male"}
            >>> roc.rule(0.95).classify(people).positive.tolist()
            [False, True]
        """
        check_choice("incomplete", incomplete, Incomplete)
        reading = Reading(missing, censored, self._keep_case, date_order)
        source, table = self._read(data, reading, self._design.parsed.columns)
        gaps = table.isna()
        lacking = "; ".join(
            f"{name!r} in {where(gaps.index[gap])}" for name, gap in gaps.items() if gap.any()
        )
        complete = ~gaps.any(axis=1).to_numpy()
        if lacking and (incomplete == "refuse" or not complete.any()):
            raise InputError(
                f'Values are missing: {lacking}. Fill them in, or use incomplete="blank" '
                "(--incomplete blank) to leave those rows without a call."
            )
        threshold = np.full(len(table), np.nan)
        positive = np.zeros(len(table), bool)
        threshold[complete], positive[complete] = self._call(table[complete])
        calls = pd.arrays.BooleanArray(positive, ~complete) if incomplete == "blank" else positive
        result = pd.DataFrame({"threshold": threshold, "positive": calls}, index=table.index)
        note = f"{(~complete).sum():,} row(s) got no call, for missing values: {lacking}."
        blank = [note] if lacking else []
        return _noted(result, source.notes + blank + about_new_people(table, self._ranges))

    def evaluate(
        self,
        data: Any,
        *,
        status: str,
        case: Any = None,
        control: Any = None,
        cluster: str | None = None,
        strata: str | None = None,
        weights: str | None = None,
        confidence_level: float = 0.95,
        missing: Any = (),
        censored: Censored = "refuse",
        date_order: DateOrder | None = None,
    ) -> pd.DataFrame:
        """Sensitivity and specificity in a validation cohort, whose columns are named as for `fit`.

        The limits are Clopper and Pearson's, on the effective size under clusters, strata or weights.
        Incomplete rows are dropped, counted and warned of.

        Returns:
            A row for each `measure`, which is also the index: `estimate`, `se`, `lower`, `upper`, `n`.

        Example:
            >>> result = roc.rule(0.95).evaluate(data, status="diabetes")
            >>> bool(result.estimate["sensitivity"] >= 0.95)
            True
        """
        confidence = check_share("confidence_level", confidence_level)
        reading = Reading(missing, censored, self._keep_case, date_order)
        roles = Roles(status, case, control, cluster, strata, weights)
        source, table = self._read(data, reading, self._design.parsed.columns, roles.columns)
        gaps = {str(name): column.isna().to_numpy() for name, column in table.items()}
        people, keep = select_people(source, roles, gaps)
        found = rules.accuracy(self._call(table[keep])[1], sampling_for(people), confidence)
        names = ["sensitivity", "specificity"]
        sizes = [people.census.n_cases, people.census.n_controls]
        result = pd.DataFrame({"measure": names, **flat(found), "n": sizes}, index=names)
        return _noted(result, source.notes + about_new_people(table[keep], self._ranges))

    def __repr__(self) -> str:
        side = "above" if self._orientation.direction == "higher" else "below"
        return (
            f"Rule at {self._orientation.fixed} {self.level:g}: positive if {self._design.marker} is "
            f"{'at or ' * self._orientation.positive_on_threshold}{side} the threshold with coefficients\n"
            f"{self.coefficients.to_string()}{self._promise}"
        )

    @property
    def _promise(self) -> str:
        if self._calibrated is None:
            return ""
        assurance, shift, confidence, estimate, _, lower, upper = self._calibrated
        how = "on average" if assurance is None else f"in {percent(assurance)} of studies"
        return (
            f"\nThe thresholds were moved by {shift:+.4g}, to reach that {self._orientation.fixed} on new people "
            f"{how}. The {self._orientation.estimated} that remains is {share(estimate)} "
            f"({percent(confidence)} interval {share(lower)} to {share(upper)})."
        )

    def _read(
        self, data: Any, reading: Reading, names: Sequence[str], roles: Sequence[str] = ()
    ) -> tuple[Table, pd.DataFrame]:
        source = Table(as_frame(data, lambda _: [*names, *roles]), reading)
        source.notes += about_old_formula(self._design)
        return source, self._design.coding.read(source, names)

    def _call(self, table: pd.DataFrame) -> tuple[Floats, Bools]:
        x = self._design.covariates(table)
        marker = self._design.marker_values(table)
        return rules.call(self._locked, x, marker, self._orientation)


def _noted(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    warn(notes)
    table.attrs["warnings"] = tuple(notes)
    return table
