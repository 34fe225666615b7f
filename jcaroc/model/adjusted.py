"""`AdjustedROC`: a fitted study, and the questions that can be put to it."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jcaroc.arrays import Floats, as_levels, as_range
from jcaroc.atomic import write_files
from jcaroc.bootstrap.plan import Plan, PlanOptions
from jcaroc.data.cohort import unadjusted
from jcaroc.errors import InputError
from jcaroc.model import cautions, checks, text
from jcaroc.model.entrance import build_study
from jcaroc.model.fitted import Fitted, spread_of
from jcaroc.model.results import Band, CoefficientBand, Curve
from jcaroc.model.rule import Rule
from jcaroc.options import (
    USUAL_LEVELS,
    BandMethod,
    Interval,
    Monotone,
    StandardError,
    check_choice,
    check_share,
)
from jcaroc.roc.areas import resample_areas, youden
from jcaroc.roc.bands import sup_t
from jcaroc.roc.curves import Line
from jcaroc.roc.intervals import Limits, share_limits, wald_limits
from jcaroc.roc.replicates import resample_curves, resample_planes
from jcaroc.roc.study import quantiles_of

BAND_LEVELS = np.arange(5, 96) / 100


class AdjustedROC(Fitted):
    """A marker with a threshold for each person. Made by `fit` or `fit_arrays`.

    A *level* is a value of the fixed measure. Methods that may resample take `n_resamples=2000`,
    `seed=0`, `resampling="multinomial"` or `"exponential"`, `batch=None`, `progress=None`,
    `device=None` and `checkpoint=None`.

    Attributes:
        warnings: Every caution raised so far, by fitting or by a method.

    Example:
        >>> import jcaroc
        >>> roc = jcaroc.fit("hba1c ~ age + sex", jcaroc.datasets.nhanes_diabetes(), status="diabetes")
        >>> roc.terms
        ('Intercept', 'age', 'sex[T.Male]')
    """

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
            interval: `"logit"` or `"wald"`. Where the estimate is 0 or 1 the limits are at least the
                exact binomial ones, and on material ties logit limits take in the bootstrap's percentiles.

        Returns:
            A row a level: `sensitivity`, `specificity`, `se`, `lower`, `upper`, `se_method`, and
            `tied`, the share of the counted group on the threshold.

        Example:
            >>> float(roc.at(0.95).specificity[0].round(3))
            0.481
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
        estimate, spread = self._coefficients(points), spread_of(to_user, error.covariance)
        return self._noted(
            self._by_term(asked, estimate, spread, wald_limits(estimate, spread, confidence)), notes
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
            [5.46, 5.71]
        """
        confidence = check_share("confidence_level", confidence_level)
        x, index = self._design_for(new_data)
        points, error, notes = self._points(one_level(level), se, Plan(**resampling))
        columns = self._thresholds(x, points, error, confidence)[:, 0].T
        return self._noted(
            pd.DataFrame(columns, index=index, columns=["threshold", "lower", "upper"]), notes
        )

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
        asked = levels_or_default(levels)
        quantiles = quantiles_of(asked)
        values, _, diagnostics = resample_curves([self._curves], quantiles, monotone, plan)
        table = self._orientation.table(asked, self._curves.at(quantiles, monotone))
        notes = cautions.about_reach(asked, self._orientation, self._study)
        notes += self._about_grid(monotone != "none")
        size = self._study.n_counted
        second = self._curves.second_centre(quantiles) if monotone == "roc" else None
        band = Band._around(
            table, values[:, 0], diagnostics, size, self.fixed, monotone, method, confidence, second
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

    def subgroups(
        self,
        new_data: Any,
        levels: ArrayLike,
        *,
        interval: Interval = "logit",
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> pd.DataFrame:
        """The specificity (or sensitivity) for people with the covariates in each row of `new_data`.

        It comes from a logistic regression, on the formula's terms, of who is called correctly.

        Returns:
            A row for each profile and level, in that order: `sensitivity`, `specificity`, `se`,
            `lower`, `upper`, and `profile`, the position in `new_data`.

        Example:
            >>> table = roc.subgroups({"age": [30, 70], "sex": "Male"}, 0.9, n_resamples=100)
            >>> bool(table.specificity[0] > table.specificity[1])
            True
        """
        check_choice("interval", interval, Interval)
        confidence = check_share("confidence_level", confidence_level)
        profiles, notes = self._profiles(new_data, as_levels(levels), Plan(**resampling))
        return self._noted(profiles.table(confidence, interval), notes)

    def subgroup_bands(
        self,
        new_data: Any,
        levels: ArrayLike | None = None,
        *,
        monotone: Literal["none", "roc"] = "roc",
        method: BandMethod = "stabilized",
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> list[Band]:
        """For each row of `new_data`, the whole curve of such people in its simultaneous band.

        Example:
            >>> young, old = roc.subgroup_bands({"age": [30, 70], "sex": "Male"}, n_resamples=100)
            >>> len(old.table)
            91
        """
        check_choice("monotone", monotone, Literal["none", "roc"])
        check_choice("method", method, BandMethod)
        confidence = check_share("confidence_level", confidence_level)
        profiles, notes = self._profiles(new_data, levels_or_default(levels), Plan(**resampling))
        bands = [
            profiles.band(at, monotone, method, confidence) for at in range(len(profiles.fit.sizes))
        ]
        kept = self._caution(
            dict.fromkeys(notes + [note for band in bands for note in band.warnings])
        )
        return [replace(band, warnings=kept) for band in bands]

    def coefficient_band(
        self,
        levels: ArrayLike | None = None,
        *,
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> CoefficientBand:
        """The coefficients across levels. A band that leaves out zero anywhere shows an effect.

        Example:
            >>> roc.coefficient_band(n_resamples=200).table.shape
            (273, 6)
        """
        confidence, asked = (
            check_share("confidence_level", confidence_level),
            levels_or_default(levels),
        )
        points, coordinates = (
            self._study.points(quantiles_of(asked)),
            self._study.sample.problem.coordinates,
        )
        values, _, diagnostics = resample_planes(self._study, points.quantiles, Plan(**resampling))
        estimate, moves = (
            self._coefficients(points),
            coordinates.coefficients(values[..., 1:] - values[..., 1:].mean(axis=0)),
        )
        se, scale = moves.std(axis=0, ddof=1), np.abs(coordinates.to_user).sum(axis=1)
        # Scaled, so that "no spread" does not depend on the units.
        critical = [
            sup_t(0 * asked, moves[..., j] / unit, se[:, j] / unit, confidence).critical_value
            for j, unit in enumerate(scale)
        ]
        table = self._by_term(
            asked, estimate, se, Limits(estimate - critical * se, estimate + critical * se)
        )
        notes = cautions.about_reach(asked, self._orientation, self._study) + cautions.about_band(
            len(values), confidence, diagnostics
        )
        return CoefficientBand(
            table,
            dict(zip(self.terms, critical, strict=True)),
            self.fixed,
            confidence,
            self._caution(notes),
        )

    def balance(self, level: float) -> pd.DataFrame:
        """The sensitivity (or specificity) achieved in each category and quartile of each covariate.

        Returns:
            `covariate`, `group`, `n`, and the share achieved with one common threshold
            (`unadjusted`) and with each person's own (`adjusted`).

        Example:
            >>> roc.balance(0.9).query("covariate == 'sex'").group.tolist()
            ['Female', 'Male']
        """
        common = build_study(unadjusted(self._cohort), self._orientation)
        return checks.balance(
            self._cohort, self._orientation, common, self._study, quantiles_of(one_level(level))
        )

    def extrapolation(self) -> pd.DataFrame:
        """The counted people who lie outside the fitted group's range of each numeric covariate.

        Returns:
            `covariate`, that range as `lowest` and `highest`, `n_outside` and their `share`. The
            last row, `any`, is for all covariates together.

        Example:
            >>> roc.extrapolation().covariate.tolist()
            ['age', 'any']
        """
        return checks.extrapolation(self._cohort, self._orientation, self._study)

    def crossing(self, levels: ArrayLike | None = None) -> pd.DataFrame:
        """How often fitted planes cross. Some crossing is normal between close levels.

        Returns:
            For each `level` and `next_level`, the `share` of all people whose thresholds are out of
            order. The default levels are 0.05, 0.10, ... 0.95.

        Example:
            >>> bool(roc.crossing().share.mean() < 0.05)
            True
        """
        asked = BAND_LEVELS[::5] if levels is None else np.unique(as_levels(levels))
        return checks.crossing(self._study, asked, quantiles_of(asked))

    def rule(self, level: float) -> Rule:
        """Lock the thresholds at one level, to save and to use on other people.

        Example:
            >>> roc.rule(0.95).formula
            'hba1c ~ age + sex'
        """
        asked = one_level(level)
        points, problem = self._study.points(quantiles_of(asked)), self._study.sample.problem
        self._caution(cautions.about_reach(asked, self._orientation, self._study))
        rounding = float(points.fits.tolerance[0] * problem.coordinates.unit * np.sqrt(problem.p))
        return Rule(
            float(asked[0]),
            self._cohort.design,
            self._orientation,
            self._coefficients(points)[0],
            rounding,
            self._ranges(),
            bool(self._reading.keep_case),
        )

    def report(
        self,
        path: str | os.PathLike[str],
        levels: ArrayLike = USUAL_LEVELS,
        *,
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> None:
        """Write one self-contained HTML page with the whole analysis at `levels`.

        Example:
            >>> roc.report(folder / "report.html", [0.9], n_resamples=200)
        """
        from jcaroc.report.analysis import Analysis
        from jcaroc.report.page import render

        analysis = Analysis(self, as_levels(levels), Plan(**resampling), confidence_level)
        write_files({Path(path): render(analysis).encode()})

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


def levels_or_default(levels: ArrayLike | None) -> Floats:
    return BAND_LEVELS if levels is None else as_levels(levels)


def one_level(level: Any) -> Floats:
    levels = as_levels(level)
    if len(levels) != 1:
        raise InputError(f"Give one level, such as 0.95, not {len(levels)}.")
    return levels
