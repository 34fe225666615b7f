"""The method of `AdjustedROC` about a cohort's other horizons."""

from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from jcaroc.arrays import one_level
from jcaroc.data.names import as_list
from jcaroc.design.outcome import Horizon
from jcaroc.docstrings import documented
from jcaroc.engine.run.plan import Plan
from jcaroc.errors import InputError, naming
from jcaroc.model import record, tables, warning_messages as messages
from jcaroc.model.base import Model
from jcaroc.model.solving import Solution, solve
from jcaroc.options import (
    Interval,
    PairedError,
    PlanOptions,
    check_choice,
    check_choices,
    check_share,
)
from jcaroc.roc.inference.horizons import over_horizons
from jcaroc.roc.study import quantiles_of
from jcaroc.warn import about

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_HORIZONS = 100


@documented
class OverTime(pd.DataFrame):  # type: ignore[misc]
    """The table of `AdjustedROC.over_time`, which can draw itself.

    Example:
        >>> cohort = jcaroc.datasets.simulated_cohort()
        >>> roc = jcaroc.fit("marker ~ age", cohort, status="end", case="event", competing="death",
        ...                  time="years", horizon=5, dropout="age + marker")
        >>> roc.over_time([3, 5], n_resamples=100).plot().get_ylabel()
        'Area under the curve'
    """

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the estimates against the horizon, with their simultaneous limits."""
        from jcaroc.report.figures import clinical_plots

        return clinical_plots.over_time(self, ax)


@documented
class FollowUpQuestions(Model):
    def over_time(
        self,
        horizons: Any,
        level: float | None = None,
        *,
        se: PairedError = "auto",
        interval: Interval = "logit",
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> OverTime:
        """The area under the curve, or the estimate at a level, at several horizons of a cohort.

        Each horizon has its own cases, controls, weights and thresholds. They share their resamples.

        Args:
            horizons: Times, each written as the `horizon` of `fit` is.
            level: A value of the fixed measure; by default the area is given.
            se: At a level, `"auto"` is the bootstrap's standard error with limits that allow for overfit.
                `"bootstrap"` has plain limits, as an area always has.

        Returns:
            A table with `.plot()`, and a row a `horizon`: the area's `estimate`, or `sensitivity` and
            `specificity`; `se`; `lower` and `upper`, which hold at all the horizons at once;
            `pointwise_lower` and `pointwise_upper`; `n_cases`, `n_controls`, `n_competing`, `n_lost` and
            `largest_weight`. Durations are given in the first horizon's unit.

        Raises:
            InputError: If the study has no `time`, or `fit` would refuse one of the horizons.

        Example:
            >>> cohort = jcaroc.datasets.simulated_cohort()
            >>> roc = jcaroc.fit("marker ~ age", cohort, status="end", case="event", competing="death",
            ...                  time="years", horizon=5, dropout="age + marker")
            >>> roc.over_time([2, 3, 5], n_resamples=100).n_cases.is_monotonic_increasing
            True
        """
        confidence = check_share("confidence_level", confidence_level)
        check_choice("se", se, PairedError)
        check_choices(interval=interval)
        asked = None if level is None else one_level(level)
        plan = Plan.of(resampling)
        studies = at_horizons(self._solution, horizons)
        resamplers = [
            each.resampler(plan.within(f"horizon-{at.time:.10g}")) for at, each in studies
        ]
        quantile = None if asked is None else quantiles_of(asked)
        together, alone = over_horizons(resamplers, quantile, confidence, se, interval)
        table = pd.DataFrame(tables.flat(together))
        if asked is not None:
            table = tables.measures(self.fixed, asked.repeat(len(table)), **tables.flat(together))
        unit = studies[0][0].unit
        table.insert(0, "horizon", [at._replace(unit=unit).in_unit for at, _ in studies])
        table = table.assign(pointwise_lower=alone.lower, pointwise_upper=alone.upper)
        result = OverTime(
            table.join(pd.DataFrame(each.dataset.people.tally for _, each in studies))
        )
        design_options = self._solution.dataset.people.options
        result.attrs |= {
            "fixed": self.fixed,
            "unit": f"{unit}s" if unit else design_options and design_options.time,
        }
        notes = []
        for at, each in studies:
            own = (
                messages.about_size(each)
                if asked is None
                else messages.about_reach(each, asked, confidence)
            )
            own_notes = [*each.design.about_weights(), *own]
            notes += [about(f"At horizon {at}", n) for n in own_notes if n not in self._about_data]
        allows = asked is not None and se == "auto" and len(self.terms) > 1
        method = record.by_bootstrap(plan, confidence, interval=interval)
        return self._result(result, notes, method | {"allowances": ["overfit"] if allows else []})


def at_horizons(solution: Solution, horizons: Any) -> list[tuple[Horizon, Solution]]:
    given = as_list(horizons)
    if not 0 < len(given) <= _MOST_HORIZONS:
        raise InputError(f"Give from 1 to {_MOST_HORIZONS} horizons, such as [2, 5, 10].")
    studies = []
    for each in given:
        dataset = solution.dataset.at_horizon(each)
        horizon = dataset.design.horizon
        assert horizon is not None
        with naming(f"At horizon {horizon}"):
            studies.append((horizon, solve(dataset, solution.orientation)))
    return studies
