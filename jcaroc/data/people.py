"""Who is analysed: status, sampling design, and an account of every row left out."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.data.cells.categories import as_categories, as_identifiers
from jcaroc.data.cells.column import Censoring, Column, Table, among
from jcaroc.data.coding import as_numbers
from jcaroc.data.names import listing, where
from jcaroc.data.status import Status, read_status
from jcaroc.errors import InputError
from jcaroc.options import MAX_PEOPLE


@dataclass(frozen=True)
class Roles:
    """The columns that say who is who."""

    status: str
    case: Any = None
    control: Any = None
    cluster: str | None = None
    strata: str | None = None
    weights: str | None = None
    frequencies: str | None = None
    by: str | None = None  # groups to be analysed apart

    @property
    def columns(self) -> list[str]:
        named = (self.status, self.cluster, self.strata, self.weights, self.frequencies, self.by)
        return [name for name in named if name is not None]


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

    @property
    def n_dropped(self) -> int:
        return sum(self.dropped)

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

    def describe_dropped(self) -> str:
        def split(counts: Sequence[int]) -> str:
            names = ("case(s)", "control(s)", "of unknown status")
            return ", ".join(
                f"{count:,} {name}" for count, name in zip(counts, names, strict=True) if count
            )

        columns = "; ".join(f"{name!r}: {split(counts)}" for name, *counts in self.by_column)
        return (
            f"{self.n_dropped:,} row(s) were dropped for missing values ({split(self.dropped)}). "
            f"By column, {columns}."
        )


@dataclass(frozen=True)
class People:
    """The rows analysed."""

    is_case: Bools
    census: Census
    roles: Roles | None = None  # None if they came as arrays
    weight: Floats | None = None
    cluster: Ints | None = None
    stratum: Ints | None = None
    frequency: Floats | None = None
    group: "pd.Categorical | None" = None
    censoring: Mapping[str, Censoring] = field(default_factory=dict)  # by column

    @property
    def counts(self) -> Floats:
        """The people in each row."""
        return np.ones(len(self.is_case)) if self.frequency is None else self.frequency

    def groups(self) -> Iterator[tuple[Any, Bools]]:
        """Each value of `by`, and its rows."""
        assert self.group is not None
        return ((label, np.asarray(self.group == label)) for label in self.group.categories)

    def among(self, rows: Bools) -> "People":
        cases, controls = (int(self.counts[rows & (self.is_case == each)].sum()) for each in (1, 0))
        census = Census(cases, controls, self.census.case_values, self.census.control_values)
        columns = self.weight, self.cluster, self.stratum, self.frequency
        weight, cluster, stratum, frequency = (
            None if c is None else cast(Any, c[rows]) for c in columns
        )
        design = weight, cluster, stratum, frequency
        return People(
            self.is_case[rows], census, self.roles, *design, censoring=among(self.censoring, rows)
        )


def find_status(table: Table, roles: Roles) -> Status:
    """Read first, so that nothing is refused in the rows of those who are neither cases nor controls."""
    status = read_status(table.column(roles.status, "status column"), roles.case, roles.control)
    table.analysed = status.is_case | status.is_control
    return status


def select_people(
    table: Table, roles: Roles, status: Status, gaps: Mapping[str, Bools]
) -> tuple[People, Bools]:
    """Return the cases and controls with nothing missing, and which rows of the frame they are."""
    gaps = {**gaps, roles.status: status.is_missing}
    codes = {}
    for role, name in (("cluster", roles.cluster), ("strata", roles.strata)):
        if name is not None:
            codes[role] = as_identifiers(table.column(name, f"{role} column"))
            gaps[name] = codes[role] < 0
    weight = None
    if roles.weights is not None:
        weight = _read_weights(table.column(roles.weights, "weights column"))
        gaps[roles.weights] = np.isnan(weight)
    group = None
    if roles.by is not None:
        group = as_categories(table.column(roles.by, "column of groups"))
        gaps[roles.by] = group.codes < 0
    counts = np.ones(len(status.is_case))
    if roles.frequencies is not None:
        counts = _read_frequencies(table.column(roles.frequencies, "frequencies column"))

    incomplete = np.logical_or.reduce(list(gaps.values()))
    keep = (status.is_case | status.is_control) & ~incomplete & (counts > 0)
    census = _take_census(status, gaps, incomplete, counts)
    if census.n_dropped:
        table.notes.add("rows_dropped", census.describe_dropped())
    census.check()
    if roles.control is None and len(status.control_values) > 1:
        table.notes.add(
            "several_control_values",
            f"Every other value of {roles.status!r} was taken as a control: {listing(status.control_values)}. "
            "To narrow that, use control=... (--control).",
        )
    cluster, stratum = (
        codes[role][keep] if role in codes else None for role in ("cluster", "strata")
    )
    weight = None if weight is None else weight[keep]
    frequency = None if roles.frequencies is None else counts[keep]
    group = None if group is None else group[keep].remove_unused_categories()
    return People(
        status.is_case[keep], census, roles, weight, cluster, stratum, frequency, group
    ), keep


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
            f"The weight {column.name!r} is zero in {(weight == 0).sum():,} row(s), which count as missing it.",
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
    return Census(n_cases, n_controls, *values, split(incomplete), by_column, n_excluded)
