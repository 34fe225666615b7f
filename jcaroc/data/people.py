"""Who is analysed: read a study's design from its table, and account for every row left out."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.data.cells.categories import as_categories
from jcaroc.data.cells.column import DetectionLimits, Table, among
from jcaroc.data.census import Census, take_census
from jcaroc.data.design_options import DesignOptions
from jcaroc.data.follow_up import FollowUpReader
from jcaroc.data.sampling_columns import centres, read_sampling
from jcaroc.data.status import Status, read_endings, read_status
from jcaroc.data.subset import Subset, read_subset
from jcaroc.data.times import read_horizon
from jcaroc.design.outcome import FollowUp, KnownStatus, StatusValues
from jcaroc.design.study_design import StudyDesign
from jcaroc.errors import listing

# What these warn of looks like informative loss, which a term in dropout would only hide.
_MIMIC_LOSS = (
    "status_may_be_reversed",
    "time_missing_by_status",
    "blank_status",
    "rows_for_periods",
)


class DroppedRows(NamedTuple):
    """The rows of the table that lack a value."""

    rows: Ints = np.zeros(0, np.int64)
    counts: Floats = np.zeros(0)


@dataclass(frozen=True)
class People:
    """A study's design, with the account of its rows. `group` and `detection_limits` cover the enrolled rows."""

    design: StudyDesign
    census: Census
    options: DesignOptions | None = None  # None if they came as arrays
    group: "pd.Categorical | None" = None
    detection_limits: Mapping[str, DetectionLimits] = field(default_factory=dict)  # by column
    dropped: DroppedRows = field(default_factory=DroppedRows)
    may_be_misread: bool = False  # if so, nothing is said of the terms that a weight model lacks

    @property
    def tally(self) -> dict[str, float]:
        """The numbers of cases and controls, and the design's own figures."""
        groups = {"n_cases": self.census.n_cases, "n_controls": self.census.n_controls}
        return groups | {each.key: each.value for each in self.design.tally}

    def at_horizon(self, given: Any) -> "People":
        design = self.design.at_horizon(partial(read_horizon, given))
        return replace(self, design=design, census=self.census.of_design(design))

    def check(self) -> None:
        self.design.check_has_cases()
        self.census.check()

    def groups(self) -> Iterator[tuple[Any, Bools]]:
        """Each value of `by`, and its rows."""
        assert self.group is not None
        return ((label, np.asarray(self.group == label)) for label in self.group.categories)

    def among(self, rows: Bools, shares_clusters: bool = False) -> "People":
        design = self.design.subset(rows, shares_clusters)
        census = Census(0, 0, self.census.case_values, self.census.control_values)
        limits = among(self.detection_limits, rows)
        return replace(
            self,
            design=design,
            census=census.of_design(design),
            group=None,
            detection_limits=limits,
            dropped=DroppedRows(),
        )


class Eligible(NamedTuple):
    """Who may be analysed, if nothing is missing."""

    status: Status
    subset: Subset


def find_eligible(table: Table, options: DesignOptions) -> Eligible:
    """Read first, so that nothing is refused in the rows of those who are left out anyway."""
    subset = read_subset(table, options.subset)
    if options.subset is not None:
        table.analysed = ~subset.is_outside
    column = table.column(options.status, "status column")
    if options.time is None:
        status = read_status(column, options.case, options.control)
    else:
        status = read_endings(column, options.case, options.control, options.competing)
    table.analysed = (status.is_case | status.is_control) & ~subset.is_outside
    return Eligible(status, subset)


def select_people(
    table: Table, options: DesignOptions, eligible: Eligible, columns: Mapping[str, pd.Series]
) -> tuple[People, Bools]:
    """Build the design, given the formulas' `columns`. Also returns which rows of the table are complete."""
    status, subset = eligible
    sampling, of_sampling = read_sampling(table, options)
    counts = sampling.counts * ~subset.is_outside
    gaps = {name: each.isna().to_numpy() for name, each in columns.items()}
    gaps |= {options.status: status.is_missing} | of_sampling
    group = follow_up = None
    if options.by is not None:
        group = as_categories(table.column(options.by, "column of groups"))
        gaps[options.by] = group.codes < 0
    if options.time is not None:
        follow_up = FollowUpReader(
            table,
            status,
            status_name=options.status,
            time=options.time,
            horizon=options.horizon,
            dropout=options.dropout,
        )
        gaps |= follow_up.gaps
        table.notes += follow_up.about_layout(counts, sampling.cluster, columns)
    gaps = subset.gaps | gaps

    incomplete = np.logical_or.reduce(list(gaps.values()))
    keep = (status.is_case | status.is_control) & ~incomplete & (counts > 0)
    counted = status if follow_up is None else follow_up.status_at_horizon(counts * keep)
    census = take_census(counted, gaps, incomplete, counts)
    census = replace(census, n_outside=int(sampling.counts @ subset.is_outside))
    if census.n_dropped:
        table.notes.add("rows_dropped", census.describe_dropped())
    if follow_up is None or not keep.any():
        census.check()
    if options.control is None and len(status.control_values) > 1:
        table.notes.add(
            "several_control_values",
            f"Every other value of {options.status!r} was taken as a control: {listing(status.control_values)}. "
            "To narrow that, use control=... (--control).",
        )
    values = StatusValues(
        options.status, status.case_values, status.control_values, status.competing_values
    )
    outcome: KnownStatus | FollowUp = KnownStatus(status.is_case[keep], values)
    if follow_up is not None:
        outcome = follow_up.outcome(keep, counts, values, centres(table, sampling, keep))
    by_kind = status.is_case if follow_up is None else None
    design = StudyDesign(sampling.of_rows(keep, by_kind, options.subset is not None), outcome)
    group = None if group is None else group[keep].remove_unused_categories()
    is_excluded = ~(status.is_case | status.is_control | status.is_missing)
    rows = np.flatnonzero(~keep & ~is_excluded & (counts > 0))
    people = People(
        design,
        census.of_design(design),
        options,
        group,
        dropped=DroppedRows(rows, counts[rows]),
        may_be_misread=any(each.code in _MIMIC_LOSS for each in table.notes),
    )
    return people, keep
