"""The state behind an `AdjustedROC`, and its results as arrays, for the tables, reports and sweeps."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jcaroc.arrays import Floats, as_floats
from jcaroc.bootstrap.plan import Plan
from jcaroc.data.cells.column import Reading, Table
from jcaroc.data.cohort import Cohort
from jcaroc.data.frames import as_frame
from jcaroc.errors import InputError
from jcaroc.model import cautions
from jcaroc.model.entrance import Orientation, build_study
from jcaroc.model.profiles import Profiles
from jcaroc.options import (
    Interval,
    Monotone,
    StandardError,
    check_choice,
)
from jcaroc.quantile.path import MAX_EXACT_ROWS
from jcaroc.roc.curves import Curves
from jcaroc.roc.intervals import Limits, wald_limits
from jcaroc.roc.standard_errors import Uncertainty, find_uncertainty, point_limits
from jcaroc.roc.study import Points, quantiles_of


class Fitted:
    """Its underscored members are private to the package, and not to this class."""

    def __init__(
        self, cohort: Cohort, orientation: Orientation, reading: Reading | None = None
    ) -> None:
        self._cohort, self._orientation, self._reading = cohort, orientation, reading or Reading()
        self._study = build_study(cohort, orientation)
        self._curves = Curves(self._study)
        self._known: dict[object, tuple[Points, Uncertainty, list[str]]] = {}
        self._study_notes = tuple(cautions.about_study(cohort, orientation, self._study))
        self.warnings: list[str] = list(self._study_notes)

        census = cohort.people.census
        self.formula, self.terms = cohort.design.formula, cohort.design.terms
        self.fixed, self.direction, self.ties = (
            orientation.fixed,
            orientation.direction,
            orientation.ties,
        )
        self.n_cases, self.n_controls, self.n_dropped = (
            census.n_cases,
            census.n_controls,
            census.n_dropped,
        )

    def _points(
        self, levels: Floats, se: StandardError, plan: Plan
    ) -> tuple[Points, Uncertainty, list[str]]:
        """Fits and their errors. They are kept, as several tables often share them."""
        check_choice("se", se, StandardError)
        key = (levels.tobytes(), se, plan)
        if key not in self._known:
            points = self._study.points(quantiles_of(levels))
            notes = cautions.about_reach(levels, self._orientation, self._study)
            notes += cautions.about_ties(points, self._orientation, self._study)
            self._known[key] = points, find_uncertainty(self._study, points, se, plan), notes
        return self._known[key]

    def _limits(
        self,
        levels: Floats,
        confidence: float,
        plan: Plan,
        monotone: Monotone,
        se: StandardError,
        interval: Interval,
    ) -> Floats:
        """The numbers of `at`, as rows: estimate, standard error, lower and upper limit."""
        points, error, _ = self._points(levels, se, plan)
        estimate = (
            points.estimate if monotone == "none" else self._curves.at(points.quantiles, monotone)
        )
        limits = point_limits(self._study, points, error, estimate, confidence, interval)
        return np.array([estimate, error.se, *limits])

    def _by_term(
        self, levels: Floats, estimate: Floats, se: Floats, limits: Limits
    ) -> pd.DataFrame:
        labels = {
            "level": np.repeat(levels, len(self.terms)),
            "term": list(self.terms) * len(levels),
        }
        numbers = {"estimate": estimate, "se": se, **limits._asdict()}
        return pd.DataFrame(labels | {name: each.ravel() for name, each in numbers.items()})

    def _thresholds(
        self, x: Floats, points: Points, error: Uncertainty, confidence: float
    ) -> Floats:
        """Thresholds, lower limits and upper limits, each (levels, rows)."""
        coordinates, threshold = (
            self._study.sample.problem.coordinates,
            self._coefficients(points) @ x.T,
        )
        spread = coordinates.unit * spread_of(coordinates.design(x), error.covariance)
        return np.array([threshold, *wald_limits(threshold, spread, confidence)])

    def _estimates(self, levels: Floats) -> Floats:
        return self._curves.at(quantiles_of(levels), "none")

    def _coefficients(self, points: Points) -> Floats:
        return (
            self._orientation.sign * self._study.sample.problem.coefficients(points.fits.basis)
            + 0.0
        )

    def _design_for(self, new_data: Any) -> tuple[Floats, pd.Index]:
        design, names = self._cohort.design, list(self._cohort.covariates.columns)
        if (
            self._cohort.people.roles is None
            and not hasattr(new_data, "columns")
            and not isinstance(new_data, Mapping)
        ):
            values = as_floats("new_data", new_data, (1, 2))
            values = (
                values if values.ndim == 2 else values[:, None] if len(names) == 1 else values[None]
            )
            if values.shape[1] != len(names):
                raise InputError(
                    f"new_data needs {len(names)} column(s), one a covariate, and has {values.shape[1]}."
                )
            new_data = pd.DataFrame(values, columns=names)
        table = Table(as_frame(new_data, lambda _: names), self._reading)
        values = design.coding.read(table, names)
        cautions.warn(table.notes + cautions.about_new_people(values, self._ranges()))
        return design.covariates(values), values.index

    def _ranges(self) -> dict[str, tuple[float, float]]:
        """Of each numeric covariate in the fitted group."""
        fitted = self._cohort.covariates[self._orientation.is_fitted(self._cohort.people)]
        return {
            name: (each.min(), each.max()) for name, each in fitted.select_dtypes("number").items()
        }

    def _profiles(self, new_data: Any, levels: Floats, plan: Plan) -> tuple[Profiles, list[str]]:
        x, _ = self._design_for(new_data)
        profiles = Profiles(self._cohort, self._orientation, self._study, x, levels, plan)
        return profiles, cautions.about_reach(
            levels, self._orientation, self._study
        ) + profiles.notes

    def _about_grid(self, uses_path: bool) -> list[str]:
        if not uses_path or self._study.path.exact:
            return []
        return [
            f"With more than {MAX_EXACT_ROWS:,} distinct {self._orientation.groups[0]}, the curve joins exact "
            "fits on a grid of levels 0.001 apart, and not every step of the path."
        ]

    def _caution(self, notes: Iterable[str]) -> tuple[str, ...]:
        """Warn, and return these notes after those about the study."""
        notes = list(notes)
        cautions.warn(notes)
        self.warnings += [note for note in notes if note not in self.warnings]
        return (*self._study_notes, *notes)

    def _noted(self, table: pd.DataFrame, notes: Iterable[str]) -> pd.DataFrame:
        table.attrs["warnings"] = self._caution(notes)
        return table


def spread_of(rows: Floats, covariance: Floats) -> Floats:
    """The standard error of each row times the plane, for each level: (levels, rows)."""
    return np.asarray(np.sqrt(((rows @ covariance) * rows).sum(axis=-1).clip(0)))
