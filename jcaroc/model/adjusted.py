"""`AdjustedROC`: a fitted study, and the questions that can be put to it."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jcaroc.arrays import Floats, as_floats, as_levels, as_range
from jcaroc.bootstrap.plan import Plan, PlanOptions
from jcaroc.data.cohort import Cohort, unadjusted
from jcaroc.data.frames import as_frame, reader_for
from jcaroc.errors import InputError
from jcaroc.model import cautions, text
from jcaroc.model.entrance import Orientation, build_study
from jcaroc.model.results import Band, Curve
from jcaroc.options import (
    USUAL_LEVELS,
    BandMethod,
    Interval,
    Monotone,
    StandardError,
    check_choice,
    check_share,
)
from jcaroc.quantile.path import MAX_EXACT_ROWS
from jcaroc.quantile.diagnostics import Diagnostics
from jcaroc.roc.areas import resample_areas, youden
from jcaroc.roc.curves import Curves, Line
from jcaroc.roc.intervals import share_limits, wald_limits
from jcaroc.roc.replicates import resample_curves
from jcaroc.roc.standard_errors import Uncertainty, find_uncertainty
from jcaroc.roc.study import Points, quantiles_of

BAND_LEVELS = np.arange(5, 96) / 100


class AdjustedROC:
    """A marker with a threshold for each person. Made by `fit` or `fit_arrays`.

    A *level* is a value of the fixed measure. Methods that may resample take `n_resamples=2000`,
    `seed=0`, `resampling="multinomial"` or `"exponential"`, `batch=None` and `progress=None`.

    Attributes:
        warnings: Every caution raised so far, by fitting or by a method.

    Example:
        >>> import jcaroc
        >>> roc = jcaroc.fit("hba1c ~ age + sex", jcaroc.datasets.nhanes_diabetes(), status="diabetes")
        >>> roc.terms
        ('Intercept', 'age', 'sex[T.Male]')
    """

    def __init__(
        self, cohort: Cohort, orientation: Orientation, reading: Mapping[str, Any] | None = None
    ) -> None:
        self._cohort, self._orientation, self._reading = cohort, orientation, dict(reading or {})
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

    @property
    def dropped(self) -> pd.DataFrame:
        """The rows dropped for a missing value, by `column`: `cases`, `controls`, `unknown_status`."""
        return self._cohort.people.census.table()

    def at(
        self,
        levels: ArrayLike,
        *,
        monotone: Monotone = "none",
        se: StandardError = "auto",
        interval: Interval = "logit",
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> pd.DataFrame:
        """The specificity at each sensitivity (or the reverse), with its interval.

        Args:
            levels: Values of the fixed measure, such as `[0.95, 0.90]`.
            monotone: `"none"`, or the repair to read the estimate from: `"roc"` or `"regression"`.
                The standard error is the raw estimate's.
            se: `"sample"`, `"bootstrap"`, or `"auto"` for the sample-based one wherever it is sound.
            interval: `"logit"` or `"wald"`.

        Returns:
            A row a level: `sensitivity`, `specificity`, `se`, `lower`, `upper`, `se_method`, and
            `tied`, the share of the counted group on the threshold.

        Example:
            >>> float(roc.at(0.95).specificity[0].round(3))
            0.489
        """
        check_choice("monotone", monotone, Monotone)
        check_choice("interval", interval, Interval)
        confidence, asked = check_share("confidence_level", confidence_level), as_levels(levels)
        plan = Plan(**resampling)
        estimate, _, lower, upper = self._limits(asked, confidence, plan, monotone, se, interval)
        points, error, notes = self._points(asked, se, plan)
        method = np.where(error.bootstrapped, "bootstrap", "sample").tolist()
        table = self._orientation.table(
            asked,
            estimate,
            se=error.se,
            lower=lower,
            upper=upper,
            se_method=method,
            tied=points.tied,
        )
        return self._noted(table, notes + self._about_grid(monotone != "none"))

    def coefficients(
        self,
        levels: ArrayLike,
        *,
        se: StandardError = "auto",
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> pd.DataFrame:
        """The coefficients of the threshold, in the units of the formula's left side.

        Returns:
            A row for each level and term: `level`, `term`, `estimate`, `se`, `lower`, `upper`.

        Example:
            >>> roc.coefficients(0.95).term.tolist()
            ['Intercept', 'age', 'sex[T.Male]']
        """
        confidence, asked = check_share("confidence_level", confidence_level), as_levels(levels)
        points, error, notes = self._points(asked, se, Plan(**resampling))
        to_user = self._study.sample.problem.coordinates.to_user
        estimate, spread = (
            self._coefficients(points).ravel(),
            _spread(to_user, error.covariance).ravel(),
        )
        labels = {"level": np.repeat(asked, len(self.terms)), "term": list(self.terms) * len(asked)}
        limits = wald_limits(estimate, spread, confidence)._asdict()
        return self._noted(
            pd.DataFrame({**labels, "estimate": estimate, "se": spread, **limits}), notes
        )

    def thresholds(
        self,
        new_data: Any,
        level: float,
        *,
        se: StandardError = "auto",
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> pd.DataFrame:
        """Each person's threshold at one level, in the units of the formula's left side.

        Args:
            new_data: A table with the formula's covariates, or after `fit_arrays` an array of them.

        Returns:
            A row a person, with the table's index: `threshold`, `lower`, `upper`.

        Example:
            >>> roc.thresholds({"age": [40, 70], "sex": "Female"}, 0.95).threshold.round(2).tolist()
            [5.4, 5.66]
        """
        confidence = check_share("confidence_level", confidence_level)
        x, index = self._design_for(new_data)
        points, error, notes = self._points(one_level(level), se, Plan(**resampling))
        coordinates = self._study.sample.problem.coordinates
        threshold = x @ self._coefficients(points)[0]
        spread = coordinates.unit * _spread(coordinates.design(x), error.covariance)[0]
        limits = wald_limits(threshold, spread, confidence)._asdict()
        return self._noted(pd.DataFrame({"threshold": threshold, **limits}, index=index), notes)

    def curve(self, *, monotone: Monotone = "roc") -> Curve:
        """The whole adjusted ROC curve, from every fit between levels 0 and 1.

        Above 20,000 distinct rows in the fitted group it uses exact fits on a grid, and says so.

        Example:
            >>> roc.curve().table.specificity.is_monotonic_decreasing
            True
        """
        check_choice("monotone", monotone, Monotone)

        def table(line: Line) -> pd.DataFrame:
            return self._orientation.table(quantiles_of(line.quantiles)[::-1], line.estimates[::-1])

        line = self._curves.line(monotone)
        outline = self._curves.outline if monotone == "none" else line
        notes = self._caution(self._about_grid(True))
        return Curve(
            table(line), table(outline), self.fixed, monotone, self._study.path.exact, notes
        )

    def path(self) -> pd.DataFrame:
        """The coefficients at every knot: `level`, rising, and a column a term.

        A row's coefficients hold below its level, down to and including the level of the row before.

        Example:
            >>> list(roc.path().columns)
            ['level', 'Intercept', 'age', 'sex[T.Male]']
        """
        path, coordinates = self._study.path, self._study.sample.problem.coordinates
        planes = self._orientation.sign * coordinates.coefficients(
            np.vstack([path.plane, path.plane[-1]])
        )
        levels = quantiles_of(np.append(path.starts, 1.0))
        table = pd.DataFrame(
            np.column_stack([levels, planes])[::-1], columns=["level", *self.terms]
        )
        return self._noted(table, self._about_grid(True))

    def band(
        self,
        levels: ArrayLike | None = None,
        *,
        monotone: Monotone = "roc",
        method: BandMethod = "stabilized",
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> Band:
        """The curve in a band that holds at all levels at once.

        Args:
            levels: By default 0.05, 0.06, ... 0.95.
            monotone: The repair of the curve and of each replicate: `"roc"`, `"regression"`, `"none"`.
            method: `"stabilized"`, or the paper's `"classic"`, which fails where the curve reaches 1.

        Example:
            >>> table = roc.band([0.8, 0.9], n_resamples=200).table
            >>> bool((table.lower < table.specificity).all())
            True
        """
        check_choice("monotone", monotone, Monotone)
        check_choice("method", method, BandMethod)
        confidence, plan = check_share("confidence_level", confidence_level), Plan(**resampling)
        asked = BAND_LEVELS if levels is None else as_levels(levels)
        quantiles = quantiles_of(asked)
        values, _, diagnostics = resample_curves([self._curves], quantiles, monotone, plan)
        table = self._orientation.table(asked, self._curves.at(quantiles, monotone))
        notes = cautions.about_reach(asked, self._orientation, self._study)
        notes += self._about_grid(monotone != "none")
        return self._band(
            table,
            values[:, 0],
            diagnostics,
            self._study.n_counted,
            monotone,
            method,
            confidence,
            notes,
        )

    def _band(
        self,
        curve: pd.DataFrame,
        replicates: Floats,
        diagnostics: Diagnostics,
        size: float,
        monotone: Monotone,
        method: BandMethod,
        confidence: float,
        notes: list[str],
    ) -> Band:
        band = Band.around(
            curve, replicates, diagnostics, size, self.fixed, monotone, method, confidence
        )
        return replace(band, warnings=self._caution([*notes, *band.warnings]))

    def auc(
        self,
        levels: ArrayLike = (0, 1),
        *,
        interval: Interval = "logit",
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> pd.DataFrame:
        """The area under the raw curve, or its unscaled part over a range of levels.

        Without covariates, and with ties split, the whole area is the Mann-Whitney statistic.

        Returns:
            One row: `estimate`, and the bootstrap's `se`, `lower` and `upper`.

        Example:
            >>> float(roc.auc((0.8, 1), n_resamples=200).estimate[0].round(2))
            0.13
        """
        check_choice("interval", interval, Interval)
        confidence, (low, high) = (
            check_share("confidence_level", confidence_level),
            as_range(levels),
        )
        area, replicates = resample_areas([self._curves], 1 - high, 1 - low, Plan(**resampling))
        se, width = replicates.std(axis=0, ddof=1), high - low
        size = min(self._study.n_fitted, self._study.n_counted)
        area = area.clip(0, width)
        lower, upper = share_limits(area / width, se / width, size, confidence, interval)
        table = pd.DataFrame(
            {"estimate": area, "se": se, "lower": lower * width, "upper": upper * width}
        )
        return self._noted(table, self._about_grid(True))

    def youden(self) -> pd.DataFrame:
        """The point of the raw curve with the largest sensitivity + specificity - 1.

        The level is one at which `at` and `rule` give that point: just inside the step that attains
        it. Chosen on the same data, the index is optimistic, and so it has no interval.

        Returns:
            One row: `sensitivity`, `specificity`, `youden`.

        Example:
            >>> float(roc.youden().youden[0].round(1))
            0.7
        """
        quantile, estimate = youden(self._curves)
        level = quantiles_of(np.array([quantile]))
        table = self._orientation.table(level, np.array([estimate]), youden=estimate - quantile)
        return self._noted(table, self._about_grid(True))

    def unadjusted(self) -> "AdjustedROC":
        """The same marker on the same people, with one threshold for everybody.

        Example:
            >>> roc.unadjusted().formula
            'hba1c ~ 1'
        """
        return AdjustedROC(unadjusted(self._cohort), self._orientation, self._reading)

    def summary(
        self,
        levels: ArrayLike = USUAL_LEVELS,
        *,
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> str:
        """Text for a terminal: who was analysed, the estimates at `levels`, and the cautions.

        Example:
            >>> roc.summary().splitlines()[0]
            'Adjusted ROC analysis of hba1c ~ age + sex'
        """
        points = self.at(levels, confidence_level=confidence_level, **resampling)
        parts = [repr(self), text.points(points, self._orientation, confidence_level)]
        return text.Text("\n\n".join(parts + text.cautions(points.attrs["warnings"])))

    def __repr__(self) -> str:
        return text.heading(self._cohort, self._orientation)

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
        limits = share_limits(estimate, error.se, self._study.n_counted, confidence, interval)
        return np.array([estimate, error.se, *limits])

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
        frame = as_frame(new_data)
        table = design.read(frame, design.parsed.covariates, reader_for(frame, **self._reading))
        return design.covariates(table), frame.index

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


def one_level(level: Any) -> Floats:
    levels = as_levels(level)
    if len(levels) != 1:
        raise InputError(f"Give one level, such as 0.95, not {len(levels)}.")
    return levels


def _spread(rows: Floats, covariance: Floats) -> Floats:
    """The standard error of each row times the plane, for each level: (levels, rows)."""
    return np.asarray(np.sqrt(((rows @ covariance) * rows).sum(axis=-1).clip(0)))
