"""The clinical questions that a user has put to a command or a report, and their tables."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from jcaroc.arrays import Floats, as_levels
from jcaroc.errors import InputError
from jcaroc.model import figure_data
from jcaroc.model.clinical_questions import ClinicalQuestions
from jcaroc.model.covariate_questions import CovariateQuestions
from jcaroc.model.curve_questions import CurveQuestions
from jcaroc.model.threshold_questions import ThresholdQuestions
from jcaroc.options import Prevalence, check_positive, check_prevalence, check_share


class Questions(CurveQuestions, ThresholdQuestions, CovariateQuestions, ClinicalQuestions):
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
            name: value
            for name, value in vars(self).items()
            if value is not None and value is not False
        }

    def tables(
        self, roc: Questions, levels: Floats, options: Callable[[str], dict[str, Any]]
    ) -> Iterator[tuple[str, pd.DataFrame]]:
        """`options` gives those of each bootstrap, by its name."""
        if self.required is not None:
            yield "test", roc.test(levels[:1], required=self.required, **options("test"))
        if self.prevalence is not None:
            yield (
                "predictive",
                roc.predictive(levels, prevalence=self.prevalence, **options("predictive")),
            )
        if self.cost_ratio is not None:
            prevalence = 0.5 if self.prevalence is None else self.prevalence
            yield (
                "best",
                roc.best(prevalence=prevalence, cost_ratio=self.cost_ratio, **options("best")),
            )
        if self.risks is not None:
            yield (
                "net_benefit",
                roc.net_benefit(self.risks, prevalence=self.prevalence, **options("net-benefit")),
            )
        if self.grey_zone is not None:
            zone = roc.grey_zone(*self.grey_zone, **options("grey-zone"))
            table = zone.table.assign(crossed=zone.crossed)
            table.attrs["warnings"] = zone.warnings
            yield "grey_zone", table
            covariates = roc._solved.covariates
            people, x = covariates.people(figure_data.for_lookup(covariates))
            both = pd.DataFrame(zone.rule._both(x))
            given = covariates.readable(people).rename(columns={n: f"given_{n}" for n in both})
            yield "grey_thresholds", given.join(both)
        if self.heterogeneity:
            resampling = options("heterogeneity")
            del resampling["confidence_level"]
            yield "heterogeneity", roc.heterogeneity(**resampling)
