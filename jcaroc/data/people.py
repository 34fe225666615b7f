"""Who is analysed: read a study's design from its table, and account for every row left out."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.data.cells.categories import as_categories, as_identifiers
from jcaroc.data.cells.column import Column, DetectionLimits, Table, among
from jcaroc.data.coding import as_numbers
from jcaroc.data.design_options import DesignOptions
from jcaroc.data.follow_up import FollowUpReader
from jcaroc.data.names import fold, quote, where
from jcaroc.data.status import Status, read_endings, read_status
from jcaroc.data.times import read_horizon
from jcaroc.design.outcome import FollowUp, KnownStatus, StatusValues
from jcaroc.design.predictor import Predictor
from jcaroc.design.sampling import Sampling, SamplingColumns, nested
from jcaroc.design.study_design import StudyDesign
from jcaroc.errors import InputError, count_of, listing
from jcaroc.options import MAX_PEOPLE

# What these warn of looks like informative loss, which a term in dropout would only hide.
_MIMIC_LOSS = (
    "status_may_be_reversed",
    "time_missing_by_status",
    "blank_status",
    "rows_for_periods",
)
_SMALLEST_CENTRE = 25  # people


@dataclass(frozen=True)
class Census:
    """An account of the rows. One that lacks two columns is under both, and dropped once."""

    n_cases: int
    n_controls: int
    case_values: Sequence[Any] = ()
    control_values: Sequence[Any] = ()
    dropped: tuple[int, int, int] = (0, 0, 0)  # cases, controls, unknown status
    by_column: Sequence[tuple[str, int, int, int]] = ()
    n_excluded: int = 0  # with a status that is neither `case` nor `control`
    n_competing: int = 0  # among the controls
    n_lost: int = 0

    @property
    def n_dropped(self) -> int:
        return sum(self.dropped)

    def of_design(self, design: StudyDesign) -> "Census":
        """This account, with the numbers that the design analyses."""
        figures = {each.key: int(each.value) for each in design.outcome_tally}
        return replace(
            self,
            n_cases=int(design.counts @ design.is_case),
            n_controls=int(design.counts @ ~design.is_case),
            n_competing=figures.get("n_competing", 0),
            n_lost=figures.get("n_lost", 0),
        )

    def check(self) -> None:
        if not self.n_cases or not self.n_controls:
            why = f" {self.describe_dropped()}" if self.n_dropped else ""
            raise InputError(
                f"A study needs both groups, but has {self.n_cases} cases and {self.n_controls} controls.{why}"
            )

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(
            list(self.by_column), columns=["column", "cases", "controls", "unknown_status"]
        )

    def describe_dropped(self, label: Callable[[str], str] = str) -> str:
        def split(counts: Sequence[int]) -> str:
            cases, controls, unknown = counts
            parts = (
                count_of(cases, "case"),
                count_of(controls, "control"),
                f"{unknown:,} of unknown status",
            )
            return ", ".join(part for part, count in zip(parts, counts, strict=True) if count)

        columns = "; ".join(f"{label(name)!r}: {split(counts)}" for name, *counts in self.by_column)
        return (
            f"{count_of(self.n_dropped, 'row', 'was', 'were')} dropped for missing values ({split(self.dropped)}). "
            f"By column, {columns}."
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


def find_status(table: Table, options: DesignOptions) -> Status:
    """Read first, so that nothing is refused in the rows of those who are neither cases nor controls."""
    column = table.column(options.status, "status column")
    if options.time is None:
        status = read_status(column, options.case, options.control)
    else:
        status = read_endings(column, options.case, options.control, options.competing)
    table.analysed = status.is_case | status.is_control
    return status


def select_people(
    table: Table, options: DesignOptions, status: Status, columns: Mapping[str, pd.Series]
) -> tuple[People, Bools]:
    """Enrol the rows that have a status and nothing missing. Also returns which rows of the frame they are."""
    gaps = {name: each.isna().to_numpy() for name, each in columns.items()}
    gaps[options.status] = status.is_missing
    codes = {}
    for role, name in (("cluster", options.cluster), ("strata", options.strata)):
        if name is not None:
            codes[role] = as_identifiers(table.column(name, f"{role} column"))
            gaps[name] = codes[role] < 0
    if options.nest:
        codes["cluster"] = nested(codes["cluster"], codes["strata"])
    weight = None
    if options.weights is not None:
        weight = _read_weights(table.column(options.weights, "weights column"))
        gaps[options.weights] = np.isnan(weight)
    group = None
    if options.by is not None:
        group = as_categories(table.column(options.by, "column of groups"))
        gaps[options.by] = group.codes < 0
    counts = np.ones(len(status.is_case))
    if options.frequencies is not None:
        counts = _read_frequencies(table.column(options.frequencies, "frequencies column"))

    follow_up = None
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
        table.notes += follow_up.about_layout(counts, codes.get("cluster"), columns)
    incomplete = np.logical_or.reduce(list(gaps.values()))
    keep = (status.is_case | status.is_control) & ~incomplete & (counts > 0)
    counted = status if follow_up is None else follow_up.status_at_horizon(counts * keep)
    census = _take_census(counted, gaps, incomplete, counts)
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
    sampling = Sampling(
        len(keep),
        weight=weight,
        cluster=codes.get("cluster"),
        stratum=codes.get("strata"),
        frequency=None if options.frequencies is None else counts,
        columns=SamplingColumns(
            options.cluster, options.strata, options.weights, options.frequencies
        ),
    )
    values = StatusValues(
        options.status, status.case_values, status.control_values, status.competing_values
    )
    if follow_up is None:
        outcome: KnownStatus | FollowUp = KnownStatus(status.is_case[keep], values)
        design = StudyDesign(sampling.of_complete_rows(keep, status.is_case), outcome)
    else:
        outcome = follow_up.outcome(keep, counts, values, _centres(table, sampling, keep))
        design = StudyDesign(sampling.of_complete_rows(keep, None), outcome)
    group = None if group is None else group[keep].remove_unused_categories()
    is_excluded = ~(status.is_case | status.is_control | status.is_missing)
    rows = np.flatnonzero(~keep & ~is_excluded & (counts > 0))
    dropped = DroppedRows(rows, counts[rows])
    is_misread = any(each.code in _MIMIC_LOSS for each in table.notes)
    people = People(
        design, census.of_design(design), options, group, dropped=dropped, may_be_misread=is_misread
    )
    return people, keep


def _centres(table: Table, sampling: Sampling, rows: Bools) -> list[Predictor]:
    """The strata and the clusters as predictors, if they are large enough to be centres and not people."""
    found, names = [], sampling.columns
    for name, codes in (names.strata, sampling.stratum), (names.cluster, sampling.cluster):
        if name is None or codes is None:
            continue
        _, first, code = np.unique(codes[rows], return_index=True, return_inverse=True)
        if np.median(np.bincount(code, sampling.counts[rows])) >= _SMALLEST_CENTRE:
            labels = table.column(name).cells[rows].iloc[first].tolist()
            term = quote(name)
            if len(set(labels)) < len(labels):
                term = f"{quote(str(names.strata))}, {term}"
            found.append(Predictor(term, [fold(name)], code.astype(np.float64), labels))
    return found


def _read_frequencies(column: Column) -> Floats:
    counts = as_numbers(column)
    counts = np.where(column.table.analysed | ~np.isnan(counts), counts, 0)
    bad = ~((counts >= 0) & (counts == np.floor(counts)))
    if bad.any():
        raise InputError(
            f"The count {column.name!r} is missing, negative or not whole in {where(column.index[bad])}. Write 0 "
            "for nobody. For sampling weights, use weights= (--weights)."
        )
    if counts.sum() > MAX_PEOPLE:
        raise InputError(
            f"The counts in {column.name!r} add up to over {MAX_PEOPLE:,} people. Check the column."
        )
    return counts


def _read_weights(column: Column) -> Floats:
    weight = as_numbers(column)
    bad = (weight < 0) | np.isinf(weight)
    if bad.any():
        raise InputError(
            f"The weight {column.name!r} is negative or infinite in {where(column.index[bad])}. Correct it."
        )
    if (weight == 0).any():
        column.notes.add(
            "zero_weights",
            f"The weight {column.name!r} is zero in {count_of((weight == 0).sum(), 'row')}, and so counts as missing.",
        )
    return np.where(weight == 0, np.nan, weight)


def _take_census(
    status: Status, gaps: Mapping[str, Bools], incomplete: Bools, counts: Floats
) -> Census:
    def split(rows: Bools) -> tuple[int, int, int]:
        groups = status.is_case, status.is_control, status.is_missing
        cases, controls, unknown = (int(counts[rows & group].sum()) for group in groups)
        return cases, controls, unknown

    n_cases, n_controls, _ = split(~incomplete)
    by_column = [(name, *split(rows)) for name, rows in gaps.items() if any(split(rows))]
    n_excluded = int(counts[~(status.is_case | status.is_control | status.is_missing)].sum())
    values = status.case_values, status.control_values
    return Census(
        n_cases,
        n_controls,
        *values,
        split(incomplete),
        by_column,
        n_excluded,
    )
