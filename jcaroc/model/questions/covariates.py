"""The methods of `AdjustedROC` about subgroups, and about whether the adjustment is sound."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jcaroc.arrays import BAND_LEVELS, Floats, as_levels, one_level
from jcaroc.data.dataset import unadjusted
from jcaroc.docstrings import documented
from jcaroc.engine.bootstrap import Plan
from jcaroc.engine.fits import CollinearError
from jcaroc.errors import InputError
from jcaroc.model import record, tables, warning_messages as messages
from jcaroc.model.bands_and_curves import Band, BandKind, band_around
from jcaroc.model.base import Model, model_matrix_for
from jcaroc.model.solving import check_categories, collinear, solve
from jcaroc.options import (
    BandMethod,
    Interval,
    PlanOptions,
    check_choice,
    check_choices,
    check_share,
)
from jcaroc.roc.covariates import adequacy
from jcaroc.roc.covariates.heterogeneity import heterogeneity, profile_areas
from jcaroc.roc.covariates.subgroups import Subgroups
from jcaroc.roc.study import quantiles_of
from jcaroc.warn import Caution


@documented
class CovariateQuestions(Model):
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

        It comes from a logistic regression, on the formula's terms, of who is called correctly (Li et al. 2023).

        Returns:
            A row for each profile and level, in that order: `sensitivity`, `specificity`, `se`,
            `lower`, `upper`, and `profile`, the position in `new_data`.

        Raises:
            InputError: If a covariate is absent or missing, or has a category that the study lacked.
                Also if a category has nobody of the counted group.

        Example:
            >>> table = roc.subgroups({"age": [30, 70], "sex": "Male"}, 0.9, n_resamples=100)
            >>> bool(table.specificity[0] > table.specificity[1])
            True
        """
        check_choices(interval=interval)
        confidence = check_share("confidence_level", confidence_level)
        asked, plan = as_levels(levels), Plan.of(resampling)
        fit, notes = self._subgroups(new_data, asked, plan, confidence)
        found = fit.shares(confidence, interval)
        table = tables.measures(self.fixed, np.tile(asked, len(fit)), **tables.flat(found))
        table["profile"] = np.repeat(np.arange(len(fit)), len(asked))
        return self._result(table, notes, record.by_bootstrap(plan, confidence, interval=interval))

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

        Args:
            levels: Values of the fixed measure; by default those of 0.05, 0.06, ... 0.95 that are
                within the sample's reach.
            monotone: `"roc"` makes each curve monotone (Huang 2017), and `"none"` does not.

        Returns:
            A `Band` for each row of `new_data`.

        Raises:
            InputError: If a covariate is absent or missing, or has a category that the study lacked.
                Also if a category has nobody of the counted group.

        Example:
            >>> young, old = roc.subgroup_bands({"age": [30, 70], "sex": "Male"}, n_resamples=100)
            >>> len(old.table)
            91
        """
        check_choice("monotone", monotone, Literal["none", "roc"])
        check_choices(method=method)
        confidence = check_share("confidence_level", confidence_level)
        asked = adequacy.for_band(levels, self._solution.study, confidence=confidence)
        plan = Plan.of(resampling)
        fit, notes = self._subgroups(new_data, asked, plan, confidence)
        kind = BandKind(self.fixed, monotone, method, confidence)
        found = [band_around(asked, fit.curve(at, monotone), kind) for at in range(len(fit))]
        notes += [note for band in found for note in band.warnings]
        for band in found:
            self._result(
                band.table, notes, record.of_band(asked, method, monotone, plan, confidence)
            )
        return [replace(band, warnings=band.table.attrs["warnings"]) for band in found]

    def subgroup_auc(
        self,
        new_data: Any,
        *,
        interval: Interval = "logit",
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> pd.DataFrame:
        """The area under the curve for people with the covariates in each row of `new_data`.

        It comes from a logistic regression of the placement values (Dodd and Pepe 2003).

        Returns:
            A row a `profile`, which is the position in `new_data`: `estimate`, `se`, `lower`, `upper`.

        Raises:
            InputError: If a covariate is absent or missing, or has a category that the study lacked.
                Also if a category has nobody of the counted group.

        Example:
            >>> table = roc.subgroup_auc({"age": [30, 70], "sex": "Male"}, n_resamples=100)
            >>> bool(table.estimate[0] > table.estimate[1])
            True
        """
        check_choices(interval=interval)
        confidence = check_share("confidence_level", confidence_level)
        x, _, notes = model_matrix_for(self._solution, new_data)
        plan = Plan.of(resampling)
        with self._among_counted():
            found = profile_areas(self._solution.study, x, plan, confidence, interval)
        table = pd.DataFrame(tables.flat(found)).assign(profile=range(len(x)))
        return self._result(table, notes, record.by_bootstrap(plan, confidence, interval=interval))

    def heterogeneity(self, **resampling: Unpack[PlanOptions]) -> pd.DataFrame:
        """Test, for each covariate and given the others, that the curve does not depend on it.

        A covariate may move the threshold and leave the curve alone; `coefficient_band` tests for that.

        Returns:
            A row a `covariate`: its `df`, and a `p_value` that is not adjusted for their number.

        Raises:
            InputError: If the formula has no covariate, or a category has nobody of the counted group.

        Example:
            >>> roc.heterogeneity(n_resamples=200).covariate.tolist()
            ['age', 'sex']
        """
        dataset, names = self._solution.dataset, self._solution.covariates.names
        if not names:
            raise InputError(
                f"{self.formula!r} has no covariate for accuracy to depend on. Add some to the formula."
            )
        sources = dataset.model.sources(dataset.covariates)
        columns = [np.array([name in each for each in sources]) for name in names]
        plan = Plan.of(resampling)
        with self._among_counted():
            tests = heterogeneity(self._solution.study, columns, plan)
        table = pd.DataFrame({"covariate": names}).join(pd.DataFrame(tests)[["df", "p_value"]])
        notes = messages.about_size(self._solution)
        return self._result(table, notes, record.by_bootstrap(plan))

    def _subgroups(
        self, new_data: Any, levels: Floats, plan: Plan, confidence: float
    ) -> tuple[Subgroups, list[Caution]]:
        solution = self._solution
        x, _, notes = model_matrix_for(solution, new_data)
        with self._among_counted():
            fit = Subgroups(solution.study, quantiles_of(levels), x, plan)
        notes += messages.about_reach(solution, levels, confidence)
        return fit, [*notes, *messages.about_separation(fit, solution.orientation.groups[1])]

    @contextmanager
    def _among_counted(self) -> Iterator[None]:
        """Refuse, in the user's terms, a regression that the counted group does not determine."""
        solution = self._solution
        group = solution.orientation.groups[1]
        consequence = f"its {solution.orientation.estimated} cannot be estimated"
        check_categories(solution.dataset, ~solution.covariates.fitted, group, consequence)
        try:
            yield
        except CollinearError as error:
            raise collinear(solution.dataset, error, group) from None

    def model_check(self, level: float | None = None) -> pd.DataFrame:
        """Test the model against curved effects and interactions that it lacks.

        These are the rank-score tests of Gutenbrunner et al. (1993). Over the whole curve they look at the
        marker's centre and at its spread.

        Args:
            level: Test the model at this level alone, which is all that an estimate there relies on.
                With few people beyond its threshold, this has less power.

        Returns:
            `check`, `statistic`, `df`, `p_value`, and a formula to try as `remedy`. The first row is the
            overall test, and the one to judge by. The others, most suspect first, say where to look.

        Example:
            >>> roc.model_check().check[0]
            'overall'
        """
        if level is None:
            return self._result(self._solution.verdict.table(), [], {})
        asked = one_level(level)
        notes = messages.about_reach(self._solution, asked)
        return self._result(self._solution.verdict_at(asked).table(), notes, {})

    def balance(self, level: float) -> pd.DataFrame:
        """The sensitivity (or specificity) achieved in each category and quartile of each covariate.

        Returns:
            `covariate`, `group`, `n`, and the share achieved with one common threshold
            (`unadjusted`) and with each person's own (`adjusted`).

        Raises:
            InputError: If a level is not strictly between 0 and 1.

        Example:
            >>> roc.balance(0.9).query("covariate == 'sex'").group.tolist()
            ['Female', 'Male']
        """
        common = solve(unadjusted(self._solution.dataset), self._solution.orientation)
        return self._result(tables.balance(self._solution, common, one_level(level)), [], {})

    def extrapolation(self) -> pd.DataFrame:
        """The counted people who lie outside the fitted group's range of each numeric covariate.

        Returns:
            `covariate`, that range as `lowest` and `highest`, `n_outside` and their `share`. The
            last row, `any`, is for all covariates together.

        Example:
            >>> roc.extrapolation().covariate.tolist()
            ['age', 'any']
        """
        return self._result(tables.extrapolation(self._solution), [], {})

    def crossing(self, levels: ArrayLike | None = None) -> pd.DataFrame:
        """How often fitted planes cross. Some crossing is normal between close levels.

        Returns:
            For each `level` and `next_level`, the `share` of all people whose thresholds are out of
            order. The default levels are 0.05, 0.10, ... 0.95.

        Raises:
            InputError: If a level is not strictly between 0 and 1.

        Example:
            >>> bool(roc.crossing().share.mean() < 0.05)
            True
        """
        asked = BAND_LEVELS[::5] if levels is None else np.unique(as_levels(levels))
        shares = adequacy.crossing(self._solution.study, quantiles_of(asked))
        table = pd.DataFrame({"level": asked[:-1], "next_level": asked[1:], "share": shares})
        return self._result(table, [], {})
