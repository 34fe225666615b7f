"""The one form of a run's results. The terminal, the CSV files, results.json and the page all show it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from jcaroc.arrays import Floats
from jcaroc.data.additions import Addition
from jcaroc.data.characteristics import ColumnValues, characteristics, flow
from jcaroc.data.dataset import Dataset
from jcaroc.data.labels import Labels
from jcaroc.data.model_matrix import FittedFormula
from jcaroc.data.people import People
from jcaroc.data.typical import Covariates
from jcaroc.design.description import Description
from jcaroc.design.study_design import StudyDesign
from jcaroc.options import Direction
from jcaroc.report import wording
from jcaroc.roc.orientation import Orientation
from jcaroc.warn import Caution

ANALYSIS = "jcaroc analysis"
COMPARISON = "jcaroc comparison"
PANEL = "jcaroc screen"
SCORE = "jcaroc score"
VALIDATION = "jcaroc evaluation"
WHOLE_RANGE = (0.0, 1.0)
MOST_PANELS = 12
MOST_SIDE_BY_SIDE = 4  # with more groups or markers, each gets a row and not a column

Method: TypeAlias = dict[str, Any]  # how a result was found; see model/record.py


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


class Compared(NamedTuple):
    """One of the curves of a comparison."""

    name: str
    model: FittedFormula
    direction: Direction
    design: StudyDesign


class RuleSummary(NamedTuple):
    """A rule that was validated."""

    model: FittedFormula
    orientation: Orientation
    level: float | None
    cutoff: float | str | None  # if it has no level
    rule_in: float | None  # the specificity of a grey zone's second threshold
    is_calibrated: bool
    event: str  # what a case was, if it was fitted to a cohort


@dataclass(frozen=True)
class Results:
    """Every sentence about a table is written from its method, and none from the `settings`."""

    kind: str
    subject: Subject
    levels: Floats
    settings: dict[str, Any]  # the options, which only results.json keeps
    tables: dict[str, pd.DataFrame]  # each becomes a CSV file, and a key of results.json
    methods: dict[str, Method]  # by table
    warnings: list[Caution]
    notes: list[Caution]  # lines of the record
    additions: list[Addition]
    extras: dict[str, Any] = field(default_factory=dict)  # further keys of results.json
    recipe: str = ""  # the command or the Python that gives these results
    digest: str = ""  # of the input file
    profiles: pd.DataFrame | None = None  # of subgroups
    varied: list[str] = field(default_factory=list)  # the covariates in the table of thresholds
    drawn: FigureData | None = None
    outlines: Sequence[pd.DataFrame] = ()  # of the curves that are drawn
    compared: Sequence[Compared] = ()
    rules: Sequence[RuleSummary] = ()  # the one validated, and any that it is compared with

    @cached_property
    def about_people(self) -> dict[str, pd.DataFrame]:
        """The tables that every kind of result has."""
        people = self.people
        described = characteristics(people, self.subject.described)
        steps = pd.DataFrame(self.counts.items(), columns=["step", "n"])
        return {
            "dropped": people.census.table(),
            "flow": steps,
            "characteristics": described,
        }

    @property
    def counts(self) -> dict[str, int]:
        """The one account of the records, for the text, the flow diagram and results.json."""
        return flow(self.people)

    @property
    def sizes(self) -> str:
        return self.description.sizes(self.counts["cases"], self.counts["controls"])

    @property
    def is_of_groups(self) -> bool:
        """Whether groups are compared, each with its own thresholds and weights."""
        return "groups" in self.tables

    @property
    def who(self) -> list[str]:
        """The dropped rows are left to their warning, the flow diagram and the characteristics."""
        return wording.who(self.people, self.labels, with_dropped=False, by_group=self.is_of_groups)

    @property
    def for_event(self) -> str:
        """In a cohort, such as " for death within 5 years"."""
        event = self.description.event
        return f" for {event}" if event else ""

    @property
    def bootstrap(self) -> Method | None:
        """The method of a result that was resampled. All such results share their number, scheme and seed."""
        return next((each for each in self.methods.values() if "n_resamples" in each), None)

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
        return next(iter(self.methods.values()))["confidence_level"]

    @property
    def is_adjusted(self) -> bool:
        return len(self.subject.model.terms) > 1
