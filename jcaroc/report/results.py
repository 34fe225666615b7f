"""The one form of a run's results. The terminal, the CSV files, results.json and the page all show it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from jcaroc.arrays import Floats
from jcaroc.data.cohort import Cohort
from jcaroc.data.typical import Covariates
from jcaroc.roc.orientation import Orientation
from jcaroc.warn import Caution

WHOLE_RANGE = (0.0, 1.0)
MOST_PANELS = 12


class ThresholdLines(NamedTuple):
    """Thresholds against the covariate `name`, for each group of `by`: (groups, values)."""

    level: float
    name: str
    values: list[Any]
    by: str | None
    groups: list[Any]
    threshold: Floats
    lower: Floats
    upper: Floats


class Drawn(NamedTuple):
    """What only the figures of an adjusted analysis show."""

    outlines: list[pd.DataFrame]
    along: dict[str, pd.DataFrame]  # by covariate
    lines: ThresholdLines
    scores: Floats  # of the model check, for the fitted group


@dataclass(frozen=True)
class Results:
    kind: str
    covariates: Covariates
    orientation: Orientation
    settings: dict[str, Any]
    tables: dict[str, pd.DataFrame]  # each becomes a CSV file, and a key of results.json
    warnings: list[Caution]
    extras: dict[str, Any] = field(default_factory=dict)  # further keys of results.json
    profiles: pd.DataFrame | None = None  # of subgroups
    varied: list[str] = field(default_factory=list)  # the covariates in the table of thresholds
    drawn: Drawn | None = None

    @property
    def cohort(self) -> Cohort:
        return self.covariates.cohort

    @property
    def confidence(self) -> float:
        return self.settings["confidence_level"]

    @property
    def is_adjusted(self) -> bool:
        return len(self.cohort.design.terms) > 1
