"""`compare`: paired differences between markers, or between adjustments of one marker."""

from collections.abc import Callable, Sequence
from typing import Any, Unpack, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jcaroc.arrays import Bools, Floats, Range, as_band_levels, as_levels, as_range
from jcaroc.bootstrap.plan import Plan, PlanOptions
from jcaroc.data.cells.column import Reading
from jcaroc.data.cohort import Cohort, from_table
from jcaroc.data.names import as_list
from jcaroc.data.people import Roles
from jcaroc.data.typical import Covariates
from jcaroc.errors import InputError
from jcaroc.model import warning_messages as messages
from jcaroc.model.adjusted import AdjustedROC
from jcaroc.model.analysis import Asked
from jcaroc.model.bands_and_curves import DifferenceBand
from jcaroc.model.solving import Solved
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
from jcaroc.report import wording
from jcaroc.report.results import WHOLE_RANGE, Results
from jcaroc.roc.areas import area_differences
from jcaroc.roc.differences import Difference, DifferenceBands
from jcaroc.roc.orientation import Orientation
from jcaroc.roc.paired import Paired
from jcaroc.roc.study import quantiles_of
from jcaroc.warn import warn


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
        self._begin(models[0]._solved.cohort, models, [model.formula for model in models])

    def _begin(self, everybody: Cohort, models: Sequence[AdjustedROC], names: list[str]) -> None:
        self.models = tuple(models)
        self.formulas = [model.formula for model in models]
        self.fixed = models[0].fixed
        census = everybody.people.census
        self.n_cases = census.n_cases
        self.n_controls = census.n_controls
        self.n_dropped = census.n_dropped
        self.dropped = census.table()
        self._everybody = everybody
        self._names = names
        self._curves = [model._solved.curves for model in models]
        notes = (
            (name, note) for name, each in zip(names, models, strict=True) for note in each.warnings
        )
        own = [f"{name}: {note}" for name, note in notes if note not in everybody.notes]
        self.warnings = [*everybody.notes, *own]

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
            se: `"auto"` is the error of the difference's linear part, with Student's limits that allow for
                overfit, except on material ties. There, and always with `"bootstrap"`, it is the replicates' spread,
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
        confidence = check_share("confidence_level", confidence_level)
        asked = as_levels(levels)
        rows, is_linear = self._at(asked, monotone, se, confidence, Plan(**resampling))
        table = self._table(rows, {self.fixed: asked}, self._about_reach(asked))
        return table.assign(se_method=np.where(is_linear.ravel(), "linear", "bootstrap"))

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
        confidence = check_share("confidence_level", confidence_level)
        rows = self._areas(as_range(levels), confidence, Plan(**resampling))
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
        asked = as_band_levels(levels)
        plan = Plan(**resampling)
        bands, replicates, diagnostics = self._bands(asked, monotone, method, confidence, plan)
        rows, critical = zip(*bands, strict=True)
        notes = self._about_reach(asked) + messages.about_band(
            plan.n_resamples, confidence, diagnostics
        )
        table = self._table(
            rows, {self.fixed: asked}, notes + self._about_each(messages.about_model)
        )
        tests = pd.DataFrame(map(self._labels, range(1, len(self.models))))
        tests = tests.assign(p_value=[each.p_value.min() for each in rows], critical_value=critical)
        found = table, tests, replicates, diagnostics
        return DifferenceBand(*found, self.fixed, confidence, table.attrs["warnings"])

    def __repr__(self) -> str:
        return wording.comparison_heading(self._names, self._everybody, self.fixed)

    def _labels(self, later: int) -> dict[str, Any]:
        return {"formula": self.formulas[later], "reference": self.formulas[0]}

    def _about_reach(self, levels: Floats) -> list[str]:
        return messages.about_reach(self.models[0]._solved, levels)

    def _about_each(self, about: Callable[[Solved], list[str]]) -> list[str]:
        named = zip(self._names, self.models, strict=True)
        return [f"{name}: {note}" for name, model in named for note in about(model._solved)]

    def _at(
        self, levels: Floats, monotone: Monotone, se: PairedError, confidence: float, plan: Plan
    ) -> tuple[list[Difference], Bools]:
        paired = Paired(self._curves, quantiles_of(levels), "none", plan, se == "auto")
        return paired.pointwise(monotone, confidence, allow=se == "auto"), paired.is_linear

    def _areas(self, levels: Range, confidence: float, plan: Plan) -> list[Difference]:
        return area_differences(self._curves, levels, plan, confidence)

    def _bands(
        self, levels: Floats, monotone: Monotone, method: BandMethod, confidence: float, plan: Plan
    ) -> DifferenceBands:
        paired = Paired(self._curves, quantiles_of(levels), monotone, plan, method == "stabilized")
        return DifferenceBands(
            paired.bands(confidence), paired.resampled, paired.replicates.diagnostics
        )

    def _table(
        self, rows: Sequence[Difference], labels: dict[str, Floats], notes: list[str]
    ) -> pd.DataFrame:
        parts = [
            pd.DataFrame(self._labels(at) | labels | row._asdict())
            for at, row in enumerate(rows, 1)
        ]
        warn(notes)
        self.warnings += [note for note in notes if note not in self.warnings]
        table = pd.concat(parts, ignore_index=True)
        table.attrs["warnings"] = tuple(self.warnings)
        return table


def gather(pair: Comparison, asked: Asked) -> Results:
    """Everything that the command shows of a comparison."""
    points = pair.at(asked.levels, se=cast(PairedError, asked.se), **asked.options("points"))
    areas = []
    for ends, part in asked.ranges.items():
        options = asked.options("areas" if ends == WHOLE_RANGE else f"areas-{part}")
        areas.append(pair.auc(ends, **options).assign(from_level=ends[0], to_level=ends[1]))
    band = pair.band(monotone=asked.monotone, method=asked.band_method, **asked.options("band"))
    tables = {"points": points, "areas": pd.concat(areas, ignore_index=True)}
    tables |= {"band": band.table, "tests": band.tests}
    settings = {"formulas": pair.formulas, "directions": [each.direction for each in pair.models]}
    settings |= asked.settings("se", "monotone", "band_method")
    way = pair.models[0]._solved.orientation
    covariates = Covariates(pair._everybody, way.is_fitted(pair._everybody.people.is_case))
    return Results(
        "jcaroc comparison",
        covariates,
        way,
        settings | {"compared": pair._names},
        tables,
        pair.warnings,
    )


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
    frequencies: str | None = None,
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
        formulas, data, Roles(status, case, control, cluster, strata, weights, frequencies), reading
    )
    comparison = Comparison(
        [AdjustedROC(*pair) for pair in zip(cohorts, orientations, strict=True)]
    )
    warn(comparison.warnings)
    return comparison
