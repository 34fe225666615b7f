"""The one form of a run's results. The terminal, the CSV files, results.json and the page all show it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from jcaroc.arrays import Floats
from jcaroc.data.characteristics import ColumnValues, characteristics, flow
from jcaroc.data.dataset import Dataset
from jcaroc.data.labels import Labels
from jcaroc.data.model_matrix import FittedFormula
from jcaroc.data.people import People
from jcaroc.data.typical import Covariates
from jcaroc.design.description import Description
from jcaroc.roc.orientation import Orientation
from jcaroc.warn import Caution

ANALYSIS, COMPARISON, PANEL, VALIDATION = (
    "jcaroc analysis",
    "jcaroc comparison",
    "jcaroc screen",
    "jcaroc evaluation",
)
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


class FigureData(NamedTuple):
    """What only the figures of an adjusted analysis show."""

    outlines: list[pd.DataFrame]
    along: dict[str, pd.DataFrame]  # by covariate
    lines: ThresholdLines
    scores: Floats  # of the model check, for the fitted group


class Subject(NamedTuple):
    """The people and the marker that results are about."""

    people: People
    model: FittedFormula
    orientation: Orientation
    labels: Labels
    described: Mapping[str, ColumnValues]
    covariates: Covariates | None = None  # a validation has fitted nothing

    @classmethod
    def of(cls, covariates: Covariates, orientation: Orientation) -> "Subject":
        dataset = covariates.dataset
        return cls(
            dataset.people,
            dataset.model,
            orientation,
            dataset.labels,
            dataset.described,
            covariates,
        )

    def relabelled(self, given: Any) -> "Subject":
        labels = self.labels.updated(given)
        if self.covariates is None:
            return self._replace(labels=labels)
        dataset = replace(self.covariates.dataset, labels=labels)
        return self._replace(labels=labels, covariates=replace(self.covariates, dataset=dataset))


@dataclass(frozen=True)
class Results:
    kind: str
    subject: Subject
    settings: dict[str, Any]
    tables: dict[str, pd.DataFrame]  # each becomes a CSV file, and a key of results.json
    warnings: list[Caution]
    extras: dict[str, Any] = field(default_factory=dict)  # further keys of results.json
    profiles: pd.DataFrame | None = None  # of subgroups
    varied: list[str] = field(default_factory=list)  # the covariates in the table of thresholds
    drawn: FigureData | None = None
    outlines: Sequence[pd.DataFrame] = ()  # of the curves whose estimates are reported
    models: Sequence[FittedFormula] = ()  # of the formulas that are compared

    @cached_property
    def about_people(self) -> dict[str, pd.DataFrame]:
        """The tables that every kind of result has."""
        people = self.people
        described = characteristics(people, self.subject.described)
        return {
            "dropped": people.census.table(),
            "flow": flow(people),
            "characteristics": described,
        }

    @property
    def people(self) -> People:
        return self.subject.people

    @property
    def description(self) -> Description:
        return self.people.design.description(self.labels)

    @property
    def orientation(self) -> Orientation:
        return self.subject.orientation

    @property
    def labels(self) -> Labels:
        return self.subject.labels

    @property
    def covariates(self) -> Covariates:
        assert self.subject.covariates is not None
        return self.subject.covariates

    @property
    def dataset(self) -> Dataset:
        return self.covariates.dataset

    @property
    def marker(self) -> str:
        return self.subject.model.marker_label(self.labels)

    @property
    def confidence(self) -> float:
        return self.settings["confidence_level"]

    @property
    def is_adjusted(self) -> bool:
        return len(self.subject.model.terms) > 1
