"""`compare`: paired differences between markers, or between adjustments of one marker."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jcaroc.arrays import Floats, as_levels, as_range
from jcaroc.bootstrap.plan import Plan, PlanOptions
from jcaroc.data.cells.column import Reading
from jcaroc.data.cohort import from_table
from jcaroc.data.names import as_list
from jcaroc.data.people import Roles
from jcaroc.errors import InputError
from jcaroc.model import cautions, text
from jcaroc.model.adjusted import AdjustedROC, levels_or_default
from jcaroc.model.entrance import Orientation
from jcaroc.model.results import Tabled
from jcaroc.options import (
    BandMethod,
    Censored,
    DateOrder,
    Direction,
    Measure,
    Monotone,
    PairedError,
    Ties,
    check_choice,
    check_share,
)
from jcaroc.quantile.diagnostics import Diagnostics
from jcaroc.roc import differences
from jcaroc.roc.areas import resample_areas
from jcaroc.roc.differences import Difference, Spread
from jcaroc.roc.paired import Paired
from jcaroc.roc.study import quantiles_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class DifferenceBand(Tabled):
    """Differences of curves, each in its simultaneous band.

    Attributes:
        table: `formula`, `reference`, the level, `difference`, `se`, `lower`, `upper`, and a
            `p_value` for each level that allows for all the others.
        tests: For each later formula, the `p_value` of the test that its curve equals the first
            one's, and its band's `critical_value`.
        replicates: The resampled differences, (resamples, rows of the table).

    Example:
        >>> pair = compare(["bmi ~ age", "hba1c ~ age"], data, status="diabetes")
        >>> pair.band(n_resamples=200).p_value < 0.01
        True
    """

    table: pd.DataFrame
    tests: pd.DataFrame
    replicates: Floats
    diagnostics: Diagnostics
    fixed: Measure
    confidence_level: float
    warnings: tuple[str, ...] = ()

    @property
    def p_value(self) -> float:
        """Of the test that the second curve equals the first. `tests` has those of later ones."""
        return float(self.tests.p_value[0])

    @property
    def critical_value(self) -> float:
        """Of the second formula's band."""
        return float(self.tests.critical_value[0])

    @property
    def title(self) -> str:
        tests = ", ".join(f"{p:.3g}" for p in self.tests.p_value)
        return (
            f"{text.percent(self.confidence_level)} simultaneous band for a difference of "
            f"curves; equal curves: p = {tests}"
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each difference in its band."""
        from jcaroc.report.curves import plot_difference

        return plot_difference(self, ax)


class Comparison:
    """Formulas fitted to the same people. Every result is a later formula minus the first.

    Made by `compare`. Its methods take the resampling options of `AdjustedROC`, and the formulas
    share their resamples. P-values are two-sided, and not adjusted for the number of formulas.

    Attributes:
        models: An `AdjustedROC` for each formula, on the shared rows.

    Example:
        >>> pair = compare(["hba1c ~ 1", "hba1c ~ age"], data, status="diabetes")
        >>> [model.formula for model in pair.models]
        ['hba1c ~ 1', 'hba1c ~ age']
    """

    def __init__(self, models: Sequence[AdjustedROC]) -> None:
        self.models, first = tuple(models), models[0]
        self.formulas, self.fixed = [model.formula for model in models], first.fixed
        self.n_cases, self.n_controls, self.n_dropped = (
            first.n_cases,
            first.n_controls,
            first.n_dropped,
        )
        self.dropped = first.dropped
        self._curves = [model._curves for model in models]
        shared = first._cohort.notes
        own = [
            f"{each.formula}: {note}"
            for each in models
            for note in each.warnings
            if note not in shared
        ]
        self.warnings = [*shared, *own]

    def at(
        self,
        levels: ArrayLike,
        *,
        monotone: Monotone = "none",
        se: PairedError = "auto",
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> pd.DataFrame:
        """Differences in specificity at these sensitivities (or the reverse).

        Args:
            se: `"auto"` is the error of the difference's linear part, with Student's limits, except
                on material ties. There, and always with `"bootstrap"`, it is the replicates' spread,
                which is too large in small studies.

        Returns:
            A row for each later formula and level: `formula`, `reference`, the level, `difference`,
            `se`, `lower`, `upper`, `p_value`, and `se_method`, `"linear"` or `"bootstrap"`.

        Example:
            >>> pair = compare(["hba1c ~ 1", "hba1c ~ age"], data, status="diabetes")
            >>> bool(pair.at(0.95, n_resamples=200).difference[0] < 0)
            True
        """
        check_choice("monotone", monotone, Monotone)
        check_choice("se", se, PairedError)
        confidence, asked = check_share("confidence_level", confidence_level), as_levels(levels)
        paired = Paired(self._curves, quantiles_of(asked), "none", Plan(**resampling), se == "auto")
        rows = [
            differences.pointwise(estimate, paired.spread(later), confidence)
            for later, estimate in enumerate(self._differences(asked, monotone), 1)
        ]
        table = self._table(rows, {self.fixed: asked}, self._about(asked))
        linear = np.concatenate([paired.linear_levels(at) for at in range(1, len(self.models))])
        return table.assign(se_method=np.where(linear, "linear", "bootstrap"))

    def auc(
        self,
        levels: ArrayLike = (0, 1),
        *,
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> pd.DataFrame:
        """Differences in the area under the raw curve, over a range of levels: a row a later formula.

        Example:
            >>> pair = compare(["bmi ~ age", "hba1c ~ age"], data, status="diabetes")
            >>> bool(pair.auc(n_resamples=200).lower[0] > 0)
            True
        """
        confidence, (low, high) = (
            check_share("confidence_level", confidence_level),
            as_range(levels),
        )
        areas, values = resample_areas(self._curves, 1 - high, 1 - low, Plan(**resampling))
        floor = 1 / self.models[0]._study.n_counted / self.models[0]._study.n_fitted
        rows = [
            differences.pointwise(
                np.array([area - areas[0]]), Spread(replicates, floor), confidence
            )
            for area, replicates in zip(areas[1:], _minus_first(values[..., None]), strict=True)
        ]
        return self._table(rows, {}, [])

    def band(
        self,
        levels: ArrayLike | None = None,
        *,
        monotone: Monotone = "roc",
        method: BandMethod = "stabilized",
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> DifferenceBand:
        """A simultaneous band for each difference of curves, and a test that the curves are equal.

        Args:
            method: `"stabilized"` takes the errors of `at`, smoothed over the levels. `"classic"` is
                the plain sup-t band of the replicates, whose test seldom rejects in small studies.

        Example:
            >>> pair = compare(["hba1c ~ 1", "hba1c ~ age"], data, status="diabetes")
            >>> len(pair.band(n_resamples=200).table)
            91
        """
        check_choice("monotone", monotone, Monotone)
        check_choice("method", method, BandMethod)
        confidence = check_share("confidence_level", confidence_level)
        asked, classic = levels_or_default(levels), method == "classic"
        paired = Paired(
            self._curves, quantiles_of(asked), monotone, Plan(**resampling), not classic
        )
        bands = [
            differences.simultaneous(estimate, paired.spread(later), confidence)
            if classic
            else differences.stabilized(estimate, asked, paired.spread(later), confidence)
            for later, estimate in enumerate(self._differences(asked, monotone), 1)
        ]
        values, _, diagnostics = paired.replicates
        notes = self._about(asked) + cautions.about_band(len(values), confidence, diagnostics)
        table = self._table([rows for rows, _ in bands], {self.fixed: asked}, notes)
        tests = pd.DataFrame(
            [
                (name, self.formulas[0], rows.p_value.min(), critical)
                for name, (rows, critical) in zip(self.formulas[1:], bands, strict=True)
            ],
            columns=["formula", "reference", "p_value", "critical_value"],
        )
        replicates = np.hstack(list(_minus_first(values)))
        return DifferenceBand(
            table, tests, replicates, diagnostics, self.fixed, confidence, table.attrs["warnings"]
        )

    def __repr__(self) -> str:
        title = f"Comparison of {'; '.join(self.formulas[1:])} with {self.formulas[0]}, at fixed {self.fixed}"
        return "\n".join([title, *text.who(self.models[0]._cohort.people)])

    def _differences(self, levels: Floats, monotone: Monotone) -> Floats:
        estimates = np.array([curve.at(quantiles_of(levels), monotone) for curve in self._curves])
        return np.asarray(estimates[1:] - estimates[0])

    def _estimates(self, levels: Floats) -> Floats:
        return np.asarray(self._differences(levels, "none")[0])

    def _about(self, levels: Floats) -> list[str]:
        return cautions.about_reach(levels, self.models[0]._orientation, self.models[0]._study)

    def _table(
        self, rows: Sequence[Difference], labels: dict[str, Floats], notes: list[str]
    ) -> pd.DataFrame:
        parts = [
            pd.DataFrame(
                {"formula": formula, "reference": self.formulas[0], **labels, **row._asdict()}
            )
            for formula, row in zip(self.formulas[1:], rows, strict=True)
        ]
        cautions.warn(notes)
        self.warnings += [note for note in notes if note not in self.warnings]
        table = pd.concat(parts, ignore_index=True)
        table.attrs["warnings"] = tuple(self.warnings)
        return table


def _minus_first(values: Floats) -> Floats:
    """From (replicates, formulas, levels) to (later formulas, replicates, levels)."""
    return np.asarray((values[:, 1:] - values[:, :1]).swapaxes(0, 1))


def compare(
    formulas: Sequence[str],
    data: Any,
    *,
    status: str,
    case: Any = None,
    control: Any = None,
    fixed: Measure = "sensitivity",
    direction: Direction | Sequence[Direction] = "higher",
    ties: Ties = "split",
    cluster: str | None = None,
    strata: str | None = None,
    weights: str | None = None,
    missing: Any = (),
    censored: Censored = "refuse",
    keep_case: bool = False,
    date_order: DateOrder | None = None,
) -> Comparison:
    """Fit two or more formulas to the rows that are complete for all of them.

    The arguments are those of `fit`, except that `direction` may be a list with one for each formula.

    Example:
        >>> pair = compare(["hba1c ~ 1", "hba1c ~ age + sex"], data, status="diabetes")
        >>> pair.n_cases
        787
    """
    formulas = as_list(formulas)
    directions = as_list(direction) * (len(formulas) if len(as_list(direction)) == 1 else 1)
    if len(formulas) < 2 or len(directions) != len(formulas):
        raise InputError(
            'compare needs two or more formulas, such as ["a ~ age", "b ~ age"], and one direction or one for each.'
        )
    orientations = [Orientation(fixed, each, ties) for each in directions]
    reading = Reading(missing, censored, keep_case, date_order)
    cohorts = from_table(
        formulas, data, Roles(status, case, control, cluster, strata, weights), reading
    )
    comparison = Comparison(
        [AdjustedROC(*pair, reading) for pair in zip(cohorts, orientations, strict=True)]
    )
    cautions.warn(comparison.warnings)
    return comparison
