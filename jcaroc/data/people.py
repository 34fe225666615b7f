"""A study's people: their design, their groups, and the account of the rows left out."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.data.additions import Addition
from jcaroc.data.cells.column import DetectionLimits, among
from jcaroc.data.census import Census
from jcaroc.data.design_options import DesignOptions
from jcaroc.data.loss_terms import with_loss_terms
from jcaroc.data.times import read_horizon
from jcaroc.data.weight_candidates import Candidate
from jcaroc.design.study_design import StudyDesign


class LeftOutRows(NamedTuple):
    """The rows of the table that lack a value."""

    rows: Ints = np.zeros(0, np.int64)
    counts: Floats = np.zeros(0)
    # "dropped"; or if weights stand for them, "incomplete" or "lost"
    fates: Any = np.zeros(0, object)


@dataclass(frozen=True)
class People:
    """A study's design, with the account of its rows.

    `group` and `candidates` cover the enrolled rows, and `detection_limits` the complete ones. `options` have the
    weight models that were used.
    """

    design: StudyDesign
    census: Census
    options: DesignOptions | None = None  # None if they came as arrays
    group: "pd.Categorical | None" = None
    detection_limits: Mapping[str, DetectionLimits] = field(default_factory=dict)
    left_out: LeftOutRows = field(default_factory=LeftOutRows)
    # Dropping rows by their outcome looks like informative loss, which a term in dropout would only hide.
    drops_by_outcome: bool = False
    about_blanks: str = ""  # the advice, if a marker's blanks may be non-detects
    candidates: Sequence[Candidate] = ()  # for the model of loss
    additions: tuple[Addition, ...] = ()  # to the models of loss and of missingness

    @property
    def tally(self) -> dict[str, float]:
        """The numbers of cases and controls, and the design's own figures."""
        groups = {"n_cases": self.census.n_cases, "n_controls": self.census.n_controls}
        return groups | {each.key: each.value for each in self.design.tally}

    def at_horizon(self, given: Any) -> "People":
        design = self.design.at_horizon(partial(read_horizon, given))
        return replace(self, design=design, census=self.census.of_design(design))

    def with_loss_terms(self, by_group: bool = False) -> "People":
        """These people with the terms that their model of loss lacks. With `by_group`, each group's model is tested."""
        options = self.options
        if options is None or not options.adapt or not self.candidates or self.drops_by_outcome:
            return self
        parts = [np.ones(self.design.sampling.n_rows, bool)]
        if by_group:
            parts = [rows for _, rows in self.groups()]
        found = with_loss_terms(self.design, self.candidates, parts)
        if found is None:
            return self
        return replace(
            self,
            design=found.design,
            census=self.census.of_design(found.design),
            options=replace(options, dropout=found.dropout),
            additions=(*self.additions, found.addition),
        )

    def check(self) -> None:
        self.design.check()
        self.census.check()

    def groups(self) -> Iterator[tuple[Any, Bools]]:
        """Each value of `by`, and its rows."""
        assert self.group is not None
        return ((label, np.asarray(self.group == label)) for label in self.group.categories)

    def among(self, rows: Bools, shares_clusters: bool = False) -> "People":
        design = self.design.subset(rows, shares_clusters)
        census = Census(0, 0, self.census.case_values, self.census.control_values)
        limits = among(self.detection_limits, self.design.complete(rows))
        return replace(
            self,
            design=design,
            census=census.of_design(design),
            group=None,
            detection_limits=limits,
            left_out=LeftOutRows(),
            candidates=[each.among(rows) for each in self.candidates],
        )
