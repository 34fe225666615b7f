"""The methods of `AdjustedROC` that give thresholds and their coefficients."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jcaroc.arrays import as_levels, one_level
from jcaroc.docstrings import documented
from jcaroc.engine.bootstrap import Plan
from jcaroc.model import record, tables, warning_messages as messages
from jcaroc.model.bands_and_curves import CoefficientBand
from jcaroc.model.base import Model, about_model, model_matrix_for
from jcaroc.model.rules.cautions import about_grey_zone
from jcaroc.model.rules.grey_zone import GreyZone
from jcaroc.model.rules.making import (
    Promise,
    about_limits,
    grey_rule,
    in_grey_zone,
    make_rule,
    share_crossed,
)
from jcaroc.model.rules.rule import Rule
from jcaroc.options import (
    Calibration,
    PairedError,
    PlanOptions,
    StandardError,
    check_choice,
    check_share,
)
from jcaroc.roc.covariates import adequacy
from jcaroc.roc.inference import bands
from jcaroc.roc.rules import crossfit
from jcaroc.roc.rules.grey_zone import grey_shares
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
        notes = messages.about_points(self._solution, fits, confidence)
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
        notes += messages.about_points(self._solution, fits, confidence)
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
            levels: Values of the fixed measure; by default those of 0.05, 0.06, ... 0.95 that are within reach.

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
        asked = adequacy.for_band(levels, self._solution.study, confidence=confidence)
        plan = Plan.of(resampling)
        found, critical, diagnostics = bands.coefficient_bands(
            self._solution.resampler(plan), quantiles_of(asked), confidence
        )
        notes = list(messages.about_reach(self._solution, asked, confidence))
        notes += messages.about_band(plan.n_resamples, confidence, diagnostics)
        table = tables.by_term(asked, self.terms, found)
        by_term = dict(zip(self.terms, critical, strict=True))
        self._result(table, notes, record.of_band(asked, "classic", "none", plan, confidence))
        return CoefficientBand(table, by_term, self.fixed, confidence, table.attrs["warnings"])

    def attained(self, levels: ArrayLike, *, confidence_level: float = 0.95) -> pd.DataFrame:
        """The sensitivity (or specificity) that the fitted thresholds can be expected to reach on new people.

        Each person is called by a fit that left out them, or their cluster. `rule` makes up for the
        shortfall, unless `calibrate=None`.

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
        calibrate: Calibration | None = "mean",
        assurance: float | None = None,
        confidence_level: float = 0.95,
    ) -> Rule:
        """Lock the thresholds at one level, to save and to use on other people.

        Fitted thresholds fall short of their level on new people, so all are moved alike to make up
        for that. The rule's `remaining` is the specificity (or sensitivity) that is then left.

        Args:
            calibrate: Reach the level on new people on average (`"mean"`), or in a share of studies
                (`"assured"`). `None` gives the fitted thresholds.
            assurance: That share, by default 0.9. To give it is to ask for `"assured"`.

        Returns:
            A `Rule`.

        Raises:
            InputError: If the study is too small for any threshold to keep the level. The message gives
                the size needed.

        Example:
            >>> list(roc.rule(0.95).remaining.index)
            ['specificity']
        """
        asked, solution = one_level(level), self._solution
        rule = make_rule(solution, asked, Promise.of(calibrate, assurance, confidence_level))
        return replace(rule, warnings=self._caution(about_limits(rule, solution.dataset)))

    def grey_zone(
        self,
        sensitivity: float = 0.95,
        specificity: float = 0.95,
        *,
        calibrate: Calibration | None = "mean",
        assurance: float | None = None,
        se: PairedError = "auto",
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> GreyZone:
        """Two thresholds a person: one rules disease out at this `sensitivity`, and one in at this `specificity`.

        Args:
            sensitivity: Of the threshold that rules disease out.
            specificity: Of the threshold that rules it in.
            calibrate: As for `rule`, for each threshold. `None` gives the fitted thresholds.
            assurance: As for `rule`, for each threshold by itself.
            se: `"auto"` is the bootstrap's standard error, with limits that allow for overfit.
                `"bootstrap"` has plain limits.

        Returns:
            A `GreyZone`, with the `rule`, and the shares of cases and controls between its thresholds.

        Raises:
            InputError: If either group does not determine the regression, as when it lacks a category,
                or is too small for any threshold to keep its level.

        Example:
            >>> zone = roc.grey_zone(0.95, 0.95, n_resamples=100)
            >>> zone.table.group.tolist()
            ['cases', 'controls']
        """
        confidence = check_share("confidence_level", confidence_level)
        levels = np.r_[one_level(sensitivity), one_level(specificity)]
        check_choice("se", se, PairedError)
        both, plan = self._solution.both_ways, Plan.of(resampling)
        dataset = both[0].dataset  # which may have more terms, for the other group's sake
        rule = grey_rule(both, levels, Promise.of(calibrate, assurance, confidence))
        studies = [each.study for each in both]
        is_grey = in_grey_zone(rule, dataset)
        zone = grey_shares(studies, quantiles_of(levels), is_grey, plan, confidence, se == "auto")
        labels = {"group": ["cases", "controls"], "n": [self.n_cases, self.n_controls]}
        table = pd.DataFrame(labels | tables.flat(zone)).rename(columns={"estimate": "share"})
        crossed = share_crossed(rule, dataset.x, dataset.design.weight)
        (other,) = (each for each in both if each.orientation.fixed != self.fixed)
        notes = [
            *([] if about_model(self._solution) else about_model(other)),
            *about_grey_zone(both, levels, crossed),
            *about_limits(rule, dataset),
        ]
        allowances = ["overfit"] if se == "auto" and len(dataset.model.terms) > 1 else []
        method = record.by_bootstrap(plan, confidence, interval="wald", allowances=allowances)
        self._result(table, notes, method | {"levels": levels.tolist()})
        table.attrs["additions"] = dataset.additions
        return GreyZone(table, rule, crossed, confidence, table.attrs["warnings"])
