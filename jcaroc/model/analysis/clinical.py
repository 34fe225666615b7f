"""The clinical questions that a user has put to a command or a report, and their tables."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from jcaroc.arrays import Floats, as_levels
from jcaroc.data.names import as_list
from jcaroc.data.times import written
from jcaroc.errors import InputError
from jcaroc.model.base import solution_of
from jcaroc.model.questions.accuracy import CurveQuestions
from jcaroc.model.questions.clinical import ClinicalQuestions
from jcaroc.model.questions.covariates import CovariateQuestions
from jcaroc.model.questions.follow_up import FollowUpQuestions
from jcaroc.model.questions.thresholds import ThresholdQuestions
from jcaroc.model.record import recorded
from jcaroc.model.rules.making import plain_rule
from jcaroc.model.rules.rule import Rule, thresholds_for
from jcaroc.model.solving import Solution
from jcaroc.model.tables import rule_thresholds
from jcaroc.options import Prevalence, check_positive, check_prevalence, check_share


class Questions(
    CurveQuestions, ThresholdQuestions, CovariateQuestions, ClinicalQuestions, FollowUpQuestions
):
    """All that an analysis can ask of a model."""


@dataclass(frozen=True)
class Clinical:
    """Each that is given adds a table. They are checked before any work is done."""

    required: float | None = None
    prevalence: Prevalence | None = None
    cost_ratio: float | None = None
    risks: Sequence[float] | None = None
    grey_zone: Sequence[float] | None = None
    heterogeneity: bool = False
    horizons: Sequence[Any] | None = None

    def __post_init__(self) -> None:
        if self.required is not None:
            check_share("required", self.required)
        if self.prevalence is not None or self.risks is not None:
            check_prevalence(self.prevalence)
        if self.cost_ratio is not None:
            check_positive("cost_ratio", self.cost_ratio)
        if self.risks is not None:
            as_levels(self.risks, "A risk")
        if self.grey_zone is not None and len(as_levels(self.grey_zone)) != 2:
            raise InputError("grey_zone is a sensitivity and a specificity, such as (0.95, 0.95).")

    @property
    def given(self) -> dict[str, Any]:
        return {
            name: list(map(written, as_list(value))) if name == "horizons" else value
            for name, value in vars(self).items()
            if value is not None and value is not False
        }

    def tables(
        self,
        roc: Questions,
        levels: Floats,
        limits: Mapping[str, Any],
        options: Callable[[str], dict[str, Any]],
        calibration: Mapping[str, Any],
    ) -> Iterator[tuple[str, pd.DataFrame]]:
        """`limits` are the page's `se` and `interval`. `options` gives those of each bootstrap, by its name."""
        prior: dict[str, Any] = {} if self.prevalence is None else {"prevalence": self.prevalence}
        solution = solution_of(roc)
        if self.horizons is not None:
            yield "over_time", roc.over_time(self.horizons, **limits, **options("over-time"))
            drawn = options("over-time-at-level")
            yield "over_time_at_level", roc.over_time(self.horizons, levels[0], **limits, **drawn)
        if self.required is not None:
            yield "test", roc.test(levels[:1], required=self.required, **limits, **options("test"))
        if self.prevalence is not None:
            yield "predictive", roc.predictive(levels, **prior, **limits, **options("predictive"))
        if self.cost_ratio is not None:
            best = roc.best(cost_ratio=self.cost_ratio, **prior, **options("best"))
            yield "best", best
            if 0 < best.level[0] < 1:
                yield (
                    "best_thresholds",
                    thresholds_of(plain_rule(solution, best.level.to_numpy()), solution),
                )
        if self.risks is not None:
            yield "net_benefit", roc.net_benefit(self.risks, **prior, **options("net-benefit"))
        if self.grey_zone is not None:
            drawn = options("grey-zone")
            sensitivity, specificity = self.grey_zone
            zone = roc.grey_zone(sensitivity, specificity, se=limits["se"], **calibration, **drawn)
            zone.table.attrs["method"] |= calibration
            yield "grey_zone", zone.table.assign(crossed=zone.crossed)
            yield "grey_thresholds", thresholds_of(zone.rule, solution.both_ways[0])
        if self.heterogeneity:
            resampling = options("heterogeneity")
            del resampling["confidence_level"]
            yield "heterogeneity", roc.heterogeneity(**resampling)


def thresholds_of(rule: Rule, solution: Solution) -> pd.DataFrame:
    """A rule's thresholds for typical people."""
    table = rule_thresholds(solution, partial(thresholds_for, rule))
    return recorded(table, solution.dataset.people, rule.warnings, {})
