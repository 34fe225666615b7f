"""The methods of `AdjustedROC` that give thresholds and their coefficients."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jcaroc.arrays import as_band_levels, as_levels, one_level
from jcaroc.docstrings import documented
from jcaroc.engine.bootstrap import Plan
from jcaroc.errors import InputError
from jcaroc.model import record, tables, warning_messages as messages
from jcaroc.model.bands_and_curves import CoefficientBand
from jcaroc.model.base import Model, model_matrix_for
from jcaroc.model.rules.cautions import about_shortfall
from jcaroc.model.rules.making import about_limits, calibrated_rule, plain_rule
from jcaroc.model.rules.rule import Rule
from jcaroc.options import Calibration, PlanOptions, StandardError, check_choice, check_share
from jcaroc.roc.inference import bands
from jcaroc.roc.rules import crossfit
from jcaroc.roc.study import quantiles_of


@documented
class ThresholdQuestions(Model):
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

        Raises:
            InputError: If a level is not strictly between 0 and 1, or a category is so rare that over a
                fifth of resamples lose it.

        Example:
            >>> roc.coefficients(0.95).term.tolist()
            ['Intercept', 'age', 'sex[T.Male]']
        """
        confidence = check_share("confidence_level", confidence_level)
        asked, plan = as_levels(levels), Plan.of(resampling)
        fits = self._solution.pointwise(asked, se, plan)
        table = tables.by_term(asked, self.terms, fits.coefficients(confidence))
        notes = messages.about_points(self._solution, fits)
        return self._result(table, notes, record.of_planes(fits, plan, confidence))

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

        Returns:
            A row a person, with the table's index: `threshold`, and its `lower` and `upper` limits. If
            the left side is a monotone function of one column, such as `log(psa)`, `marker_threshold`,
            `marker_lower` and `marker_upper` follow, in that column's own units.

        Raises:
            InputError: If a covariate is absent or missing, or has a category that the study lacked.

        Example:
            >>> roc.thresholds({"age": [40, 70], "sex": "Female"}, 0.95).threshold.round(2).tolist()
            [5.46, 5.71]
        """
        confidence = check_share("confidence_level", confidence_level)
        x, index, notes = model_matrix_for(self._solution, new_data)
        plan = Plan.of(resampling)
        fits = self._solution.pointwise(one_level(level), se, plan)
        table = tables.thresholds(
            fits.thresholds(x, confidence), self._solution.dataset.model
        ).set_axis(index)
        notes += messages.about_points(self._solution, fits)
        return self._result(table, notes, record.of_planes(fits, plan, confidence))

    def path(self) -> pd.DataFrame:
        """The coefficients at every knot: `level`, rising, and a column a term.

        A row's coefficients hold below its level, down to and including the level of the row before.

        Returns:
            A row a knot: `level`, and each term's coefficient.

        Example:
            >>> list(roc.path().columns)
            ['level', 'Intercept', 'age', 'sex[T.Male]']
        """
        quantiles, coefficients = self._solution.study.path_coefficients()
        rows = np.column_stack([quantiles_of(quantiles), coefficients])[::-1]
        table = pd.DataFrame(rows, columns=["level", *self.terms])
        return self._result(table, messages.about_grid(self._solution), {})

    def coefficient_band(
        self,
        levels: ArrayLike | None = None,
        *,
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> CoefficientBand:
        """The coefficients across levels. A band that leaves out zero anywhere shows an effect.

        Args:
            levels: Values of the fixed measure; by default 0.05, 0.06, ... 0.95.

        Returns:
            A `CoefficientBand`, whose `table` has `level`, `term`, `estimate`, `se`, `lower`, `upper`.

        Raises:
            InputError: If a level is not strictly between 0 and 1, or a category is so rare that over a
                fifth of resamples lose it.

        Example:
            >>> roc.coefficient_band(n_resamples=200).table.shape
            (273, 6)
        """
        confidence = check_share("confidence_level", confidence_level)
        asked = as_band_levels(levels)
        plan = Plan.of(resampling)
        found, critical, diagnostics = bands.coefficient_bands(
            self._solution.resampler(plan), quantiles_of(asked), confidence
        )
        notes = list(messages.about_reach(self._solution, asked))
        notes += messages.about_band(plan.n_resamples, confidence, diagnostics)
        table = tables.by_term(asked, self.terms, found)
        by_term = dict(zip(self.terms, critical, strict=True))
        self._result(table, notes, record.of_band(asked, "classic", "none", plan, confidence))
        return CoefficientBand(table, by_term, self.fixed, confidence, table.attrs["warnings"])

    def attained(self, levels: ArrayLike, *, confidence_level: float = 0.95) -> pd.DataFrame:
        """The sensitivity (or specificity) that `rule(level)` can be expected to reach on new people.

        Each person is called by a fit that left out them, or their cluster.

        Returns:
            A row a level: `level`, `attained`, `lower`, `upper`.

        Raises:
            InputError: If a level is not strictly between 0 and 1.

        Example:
            >>> float(roc.attained(0.9).attained[0].round(1))
            0.9
        """
        confidence = check_share("confidence_level", confidence_level)
        asked = as_levels(levels)
        found = crossfit.attained(self._solution.study, quantiles_of(asked), confidence)
        columns = {"attained": found.estimate, "lower": found.lower, "upper": found.upper}
        method = record.of_proportions(self._solution.design, confidence)
        return self._result(pd.DataFrame({"level": asked, **columns}), [], method)

    def rule(
        self,
        level: float,
        *,
        calibrate: Calibration | None = None,
        assurance: float | None = None,
        confidence_level: float = 0.95,
    ) -> Rule:
        """Lock the thresholds at one level, to save and to use on other people.

        Fitted thresholds fall short of their level on new people. A warning says when they are
        expected to by a point or more.

        Args:
            calibrate: Move all thresholds alike, to reach the level on average (`"mean"`), or in a
                share of studies (`"assured"`). The rule's `remaining` then says what that costs.
            assurance: That share, by default 0.9.

        Returns:
            A `Rule`.

        Raises:
            InputError: If the study is too small for the calibration asked for. The message gives the
                size needed.

        Example:
            >>> rule = roc.rule(0.95, calibrate="assured", assurance=0.9)
            >>> list(rule.remaining.index)
            ['specificity']
        """
        asked = one_level(level)
        solution = self._solution
        confidence = check_share("confidence_level", confidence_level)
        if assurance is not None and calibrate != "assured":
            raise InputError('assurance goes with calibrate="assured" (--calibrate assured).')
        if calibrate is None:
            rule = plain_rule(solution, asked)
            notes = [
                *messages.about_reach(solution, asked),
                *about_shortfall(solution, asked),
            ]
        else:
            check_choice("calibrate", calibrate, Calibration)
            if calibrate == "assured":
                assurance = check_share("assurance", 0.9 if assurance is None else assurance)
            rule, notes = calibrated_rule(solution, asked, assurance, confidence), []
        return replace(
            rule, warnings=self._caution([*notes, *about_limits(rule, solution.dataset)])
        )
