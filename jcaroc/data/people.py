"""A study's people: their design, their groups, and the account of the rows left out."""

from collections.abc import Iterator, Mapping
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
from jcaroc.data.times import read_horizon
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

    `group` covers the enrolled rows, and `detection_limits` the complete ones.
    """

    design: StudyDesign
    census: Census
    options: DesignOptions | None = None  # None if they came as arrays
    group: "pd.Categorical | None" = None
    detection_limits: Mapping[str, DetectionLimits] = field(default_factory=dict)
    left_out: LeftOutRows = field(default_factory=LeftOutRows)
    may_be_misread: bool = False  # if so, nothing is said of the terms that a weight model lacks
    additions: tuple[Addition, ...] = ()  # to the models of loss and of missingness

    @property
    def tally(self) -> dict[str, float]:
        """The numbers of cases and controls, and the design's own figures."""
        groups = {"n_cases": self.census.n_cases, "n_controls": self.census.n_controls}
        return groups | {each.key: each.value for each in self.design.tally}

    def at_horizon(self, given: Any) -> "People":
        design = self.design.at_horizon(partial(read_horizon, given))
        return replace(self, design=design, census=self.census.of_design(design))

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
        )
