"""The methods of `AdjustedROC` about using the marker in a clinic."""

from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jcaroc.arrays import Floats, as_levels
from jcaroc.data.dataset import unadjusted
from jcaroc.docstrings import documented
from jcaroc.engine.bootstrap import Plan
from jcaroc.model import record, tables, warning_messages as messages
from jcaroc.model.bands_and_curves import DecisionCurve
from jcaroc.model.base import Model
from jcaroc.model.rules.cautions import about_use
from jcaroc.model.solving import Solution, solve
from jcaroc.options import (
    Interval,
    PlanOptions,
    Prevalence,
    StandardError,
    check_choices,
    check_positive,
    check_prevalence,
    check_share,
)
from jcaroc.report.results import Method
from jcaroc.roc.inference.proportions import ConfidenceInterval
from jcaroc.roc.rules import decisions
from jcaroc.roc.rules.predictive import correlations_at_levels, predictive, prevalence_of
from jcaroc.roc.study import quantiles_of


@documented
class ClinicalQuestions(Model):
    def predictive(
        self,
        levels: ArrayLike,
        *,
        prevalence: Prevalence | None = None,
        se: StandardError = "auto",
        interval: Interval = "logit",
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> pd.DataFrame:
        """What a positive and a negative result mean, at points of the curve.

        The level is taken as known, so the limits are those of `at`. For a rule's values on new people,
        use `Rule.evaluate`.

        Args:
            prevalence: Among the people to be tested, or `"sample"` if the study is a cohort of them.

        Returns:
            A row a level: `sensitivity`, `specificity`, `prevalence`, then `ppv`, `npv`, `lr_positive`
            and `lr_negative`, each with its `_lower` and `_upper`.

        Raises:
            InputError: If no `prevalence` is given. A case-control sample's own would mislead, so it is
                never assumed.

        Example:
            >>> float(roc.predictive(0.9, prevalence=0.1).ppv[0].round(2))
            0.28
        """
        confidence = check_share("confidence_level", confidence_level)
        check_choices(interval=interval)
        given = check_prevalence(prevalence)
        prior = prevalence_of(given, self._solution.design, confidence)
        asked, plan = as_levels(levels), Plan.of(resampling)
        fits = self._solution.pointwise(asked, se, plan)
        estimate, _, lower, upper = fits.accuracy(confidence, interval, "none")
        rows = []
        related = correlations_at_levels(prior, fits)
        for level, own, *found in zip(asked, related, estimate, lower, upper, strict=True):
            pair = self._by_status(
                ConfidenceInterval(level, level, level), ConfidenceInterval(*found)
            )
            rows.append(tables.with_ends(predictive(*pair, prior.limits, with_prevalence=own)))
        table = tables.measures(self.fixed, asked, estimate, prevalence=prior.limits.estimate)
        method = record.at_levels(fits, plan, confidence, interval)
        method["prevalence"] = record.prevalence(given)
        notes = messages.about_points(self._solution, fits, confidence)
        return self._result(table.join(pd.DataFrame(rows)), notes, method)

    def test(
        self,
        level: ArrayLike,
        *,
        required: float,
        se: StandardError = "auto",
        interval: Interval = "logit",
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> pd.DataFrame:
        """Test that the specificity (or sensitivity) at a level exceeds what a protocol requires.

        As in `plan_study`, it passes if the lower limit of `at` does. So at `confidence_level=0.95`
        that limit is one-sided at 97.5%; for one at 95%, give 0.9. At a level beyond the sample's
        reach it does not pass.

        Args:
            level: One or more values of the fixed measure.
            required: The least acceptable value of the other measure.

        Returns:
            A row a level: `sensitivity`, `specificity`, `required`, `lower`, the one-sided `p_value`,
            the `alpha` to hold it against, and `passed`.

        Raises:
            InputError: If a level is not strictly between 0 and 1, or a category is so rare that over a
                fifth of resamples lose it.

        Example:
            >>> bool(roc.test(0.9, required=0.5).passed[0])
            True
        """
        confidence = check_share("confidence_level", confidence_level)
        bar = check_share("required", required)
        check_choices(interval=interval)
        asked, plan = as_levels(level), Plan.of(resampling)
        fits = self._solution.pointwise(asked, se, plan)
        estimate, _, lower, _ = fits.accuracy(confidence, interval, "none")
        table = tables.measures(self.fixed, asked, estimate, required=bar, lower=lower)
        table["p_value"] = fits.p_values(bar, interval)
        table = table.assign(alpha=round((1 - confidence) / 2, 12), passed=lower > bar)
        method = record.at_levels(fits, plan, confidence, interval)
        return self._result(table, messages.about_points(self._solution, fits, confidence), method)

    def best(
        self,
        *,
        prevalence: Prevalence = 0.5,
        cost_ratio: float = 1,
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> pd.DataFrame:
        """The rule of least expected cost. With the defaults it is Youden's point.

        Args:
            cost_ratio: The number of false alarms that one missed case is worth.

        Returns:
            One row: `sensitivity` and `specificity`, which flatter a rule chosen on these data; the
            `level` to give `rule` with `calibrate=None`, which is 0 or 1 if one call for everybody does best; and
            `expected_sensitivity` and `expected_specificity` on new people,
            out of bag, each with its `_lower` and `_upper`.

        Raises:
            InputError: With `resampling="exponential"`, which leaves nobody out of bag.

        Example:
            >>> best = roc.best(prevalence=0.1, cost_ratio=5, n_resamples=200)
            >>> bool(best.expected_sensitivity[0] < best.sensitivity[0])
            True
        """
        confidence = check_share("confidence_level", confidence_level)
        given, plan = check_prevalence(prevalence), Plan.of(resampling)
        prior = prevalence_of(given, self._solution.design, confidence).limits.estimate
        cost = check_positive("cost_ratio", cost_ratio)
        (choice,) = _choose(self._solution, prior, np.array([cost]), plan)
        level = quantiles_of(np.array([choice.point.quantile]))
        cases, controls = self._by_status(*(each.exact(confidence) for each in choice.expected))
        table = tables.measures(self.fixed, level, np.array([choice.point.estimate]), level=level)
        table = table.assign(prevalence=prior, cost_ratio=cost)
        expected = tables.with_ends(
            {"expected_sensitivity": cases, "expected_specificity": controls}
        )
        notes = list(messages.about_grid(self._solution))
        default = decisions.best_default(cases.estimate, controls.estimate, prior, cost)
        notes += about_use(default)
        method = _out_of_bag(self._solution, plan, confidence, given)
        return self._result(table.assign(**expected), notes, method)

    def net_benefit(
        self,
        risks: ArrayLike,
        *,
        prevalence: Prevalence | None = None,
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> DecisionCurve:
        """A decision curve: what testing gains, for people who would act at each of these `risks`.

        Each risk gets the rule that `best` gives for a `cost_ratio` of (1 - risk) / risk. Net benefit is
        that of Vickers and Elkin (2006).

        Args:
            risks: Threshold probabilities: chances of disease at which a person would be treated.

        Returns:
            A table, with `.plot()`: `risk`, `level`, the `net_benefit` to expect on new people with `lower`
            and `upper`, the `apparent` one on these, and those of `treat_all`, `treat_none` and the
            `unadjusted` marker.

        Raises:
            InputError: With `resampling="exponential"`, which leaves nobody out of bag, or without a
                `prevalence`.

        Example:
            >>> curve = roc.net_benefit([0.05, 0.2], prevalence=0.1, n_resamples=100)
            >>> bool((curve.net_benefit > curve.treat_all).all())
            True
        """
        solution = self._solution
        confidence = check_share("confidence_level", confidence_level)
        given = check_prevalence(prevalence)
        prior = prevalence_of(given, solution.design, confidence)
        asked = as_levels(risks, "A risk")
        plan = Plan.of(resampling)

        def curve(model: Solution, part: str) -> pd.DataFrame:
            choices = _choose(model, prior.limits.estimate, (1 - asked) / asked, plan.within(part))
            rows = []
            for choice, risk in zip(choices, asked, strict=True):
                found, apparent = decisions.net_benefit(
                    choice, self.fixed == "sensitivity", prior, risk, confidence
                )
                rows.append((risk, round(1 - choice.point.quantile, 12), *found, apparent))
            return pd.DataFrame(
                rows, columns=["risk", "level", "net_benefit", "lower", "upper", "apparent"]
            )

        table = common = curve(solution, "adjusted")
        if len(self.terms) > 1:
            common = curve(solve(unadjusted(solution.dataset), solution.orientation), "unadjusted")
        everybody = [decisions.benefit_of(1, 0, prior.limits.estimate, risk) for risk in asked]
        table = table.assign(treat_all=everybody, treat_none=0.0, unadjusted=common.net_benefit)
        result = DecisionCurve(table.assign(prevalence=prior.limits.estimate))
        method = _out_of_bag(solution, plan, confidence, given) | {"interval": "wilson"}
        return self._result(result, messages.about_grid(solution), method)

    def _by_status(self, fitted: Any, counted: Any) -> tuple[Any, Any]:
        return (fitted, counted) if self.fixed == "sensitivity" else (counted, fitted)


def _out_of_bag(solution: Solution, plan: Plan, confidence: float, given: float | None) -> Method:
    """The method of a chosen rule: its optimism is resampled, and its limits are those of proportions."""
    limits = record.of_proportions(solution.design, confidence, prevalence=record.prevalence(given))
    return record.by_bootstrap(plan) | limits


def _choose(
    solution: Solution, prevalence: float, costs: Floats, plan: Plan
) -> list[decisions.Choice]:
    slopes = decisions.slope_for(prevalence, costs, solution.orientation.fixed == "sensitivity")
    return decisions.choose(solution.curves, slopes, plan)
