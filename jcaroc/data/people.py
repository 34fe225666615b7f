"""Who is analysed: status, sampling design, and an account of every row left out."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.data.cells.categories import as_categories, as_identifiers
from jcaroc.data.cells.column import Column, DetectionLimits, Table, among
from jcaroc.data.coding import as_numbers
from jcaroc.data.design_options import DesignOptions
from jcaroc.data.follow_up import History, HistoryReader, Horizon
from jcaroc.data.names import listing, where
from jcaroc.data.status import Status, read_endings, read_status
from jcaroc.errors import InputError, count_of
from jcaroc.options import MAX_PEOPLE
from jcaroc.resampling.design import SamplingDesign, sampling_design, with_dropout
from jcaroc.resampling.dropout import Dropout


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
    # Under follow-up, where `control_values` are those that mean censored:
    competing_values: Sequence[Any] = ()
    n_competing: int = 0  # among the controls
    n_lost: int = 0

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


@dataclass(frozen=True)
class People:
    """The rows analysed."""

    is_case: Bools
    census: Census
    design_options: DesignOptions | None = None  # None if they came as arrays
    weight: Floats | None = None
    cluster: Ints | None = None
    stratum: Ints | None = None
    frequency: Floats | None = None
    group: "pd.Categorical | None" = None
    detection_limits: Mapping[str, DetectionLimits] = field(default_factory=dict)  # by column
    dropped: tuple[Ints, Floats] | None = (
        None  # the rows of the table that lack a value, and their people
    )
    history: History | None = None  # of a whole cohort, whose cases are all who ever had the event
    followed: "Followed | None" = None  # of those whose status at a horizon is known

    @cached_property
    def sampling(self) -> SamplingDesign:
        if self.followed is None:
            return sampling_design(
                self.is_case, self.weight, self.cluster, self.stratum, self.frequency
            )
        dataset, _, is_known, is_followed = self.followed
        assert dataset.history is not None
        one_kind = np.ones(len(is_known), bool)
        whole = sampling_design(
            one_kind, dataset.weight, dataset.cluster, dataset.stratum, dataset.frequency
        )
        times, terms = dataset.history.times.values, dataset.history.terms
        dropout = Dropout(whole.unit, whole.weight, times, ~is_known, is_followed, terms)
        return with_dropout(whole, self.is_case, dropout)

    @property
    def horizon(self) -> str | None:
        """In words, such as "5 years" or "time 5"."""
        if self.followed is None:
            return None
        horizon = self.followed.horizon
        return str(horizon) if horizon.unit else f"time {horizon}"

    @property
    def largest_weight(self) -> float:
        """Of those that make up for people lost to follow-up."""
        dropout = self.sampling.dropout
        return 1.0 if dropout is None else float(1 / dropout.chance.min())

    @property
    def tally(self) -> dict[str, float]:
        """What the outputs say of a cohort at its horizon."""
        names = "n_cases", "n_controls", "n_competing", "n_lost"
        return {name: getattr(self.census, name) for name in names} | {
            "largest_weight": self.largest_weight
        }

    @property
    def known(self) -> Any:
        """Their rows in the whole cohort."""
        return slice(None) if self.followed is None else self.followed.is_known

    @property
    def whole(self) -> "People":
        """With those lost to follow-up."""
        return self if self.followed is None else self.followed.dataset

    def at_horizon(self, given: Any = None) -> "People":
        """Of a cohort with follow-up, those whose status is known at this horizon, or by default at its own."""
        if self.history is None or self.design_options is None:
            return self
        times, counts = self.history.times, self.counts
        horizon = times.horizon(self.design_options.horizon if given is None else given)
        is_case, is_competing, is_followed = self.history.at(horizon, counts)
        is_known = is_case | is_competing | is_followed
        if not is_followed.any():
            raise InputError(
                f"Nobody was followed to the horizon of {horizon} without an event: the longest {times.name!r} is "
                f"{times.show(times.values.max())}. Choose an earlier horizon, in the same unit."
            )
        groups = is_case, is_known & ~is_case, is_competing, ~is_known
        cases, controls, competing, lost = (int(counts @ each) for each in groups)
        census = replace(
            self.census, n_cases=cases, n_controls=controls, n_competing=competing, n_lost=lost
        )
        followed = Followed(self, horizon, is_known, is_followed)
        known = self.among(is_known)
        return replace(
            known, is_case=is_case[is_known], census=census, history=None, followed=followed
        )

    def check(self) -> None:
        if self.followed is not None and not self.census.n_cases:
            history = self.followed.dataset.history
            assert history is not None
            times = history.times
            events = times.values[history.is_event]
            first = (
                f"the first is at {times.show(events.min())}"
                if len(events)
                else "there are none at all"
            )
            raise InputError(
                f"There is no event by the horizon of {self.followed.horizon}: {first}. Choose a later horizon, in "
                f"the unit of {times.name!r}."
            )
        self.census.check()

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
        census = replace(census, competing_values=self.census.competing_values)
        history = self.history and self.history.among(rows)
        columns = self.weight, self.cluster, self.stratum, self.frequency
        weight, cluster, stratum, frequency = (
            None if c is None else cast(Any, c[rows]) for c in columns
        )
        model = weight, cluster, stratum, frequency
        return People(
            self.is_case[rows],
            census,
            self.design_options,
            *model,
            detection_limits=among(self.detection_limits, rows),
            history=history,
        )


class Followed(NamedTuple):
    dataset: People
    horizon: Horizon
    is_known: Bools
    is_followed: Bools  # to the horizon, without an event


def find_status(table: Table, design_options: DesignOptions) -> Status:
    """Read first, so that nothing is refused in the rows of those who are neither cases nor controls."""
    column = table.column(design_options.status, "status column")
    if design_options.time is None:
        status = read_status(column, design_options.case, design_options.control)
    else:
        status = read_endings(
            column, design_options.case, design_options.control, design_options.competing
        )
    table.analysed = status.is_case | status.is_control
    return status


def select_people(
    table: Table, design_options: DesignOptions, status: Status, gaps: Mapping[str, Bools]
) -> tuple[People, Bools]:
    """Return the cases and controls with nothing missing, and which rows of the frame they are.

    With follow-up it is the whole cohort, of which `at_horizon` then gives the cases and controls.
    """
    gaps = {**gaps, design_options.status: status.is_missing}
    codes = {}
    for role, name in (("cluster", design_options.cluster), ("strata", design_options.strata)):
        if name is not None:
            codes[role] = as_identifiers(table.column(name, f"{role} column"))
            gaps[name] = codes[role] < 0
    weight = None
    if design_options.weights is not None:
        weight = _read_weights(table.column(design_options.weights, "weights column"))
        gaps[design_options.weights] = np.isnan(weight)
    group = None
    if design_options.by is not None:
        group = as_categories(table.column(design_options.by, "column of groups"))
        gaps[design_options.by] = group.codes < 0
    counts = np.ones(len(status.is_case))
    if design_options.frequencies is not None:
        counts = _read_frequencies(table.column(design_options.frequencies, "frequencies column"))

    reader = None
    if design_options.time is not None:
        reader = HistoryReader(
            table, status, (design_options.time, design_options.status), design_options.dropout
        )
        gaps |= reader.gaps
    incomplete = np.logical_or.reduce(list(gaps.values()))
    keep = (status.is_case | status.is_control) & ~incomplete & (counts > 0)
    if reader is not None:
        status_then = _at_horizon(status, reader.history, design_options.horizon, counts * keep)
    census = _take_census(status if reader is None else status_then, gaps, incomplete, counts)
    if census.n_dropped:
        table.notes.add("rows_dropped", census.describe_dropped())
    if reader is None or not keep.any():
        census.check()
    if design_options.control is None and len(status.control_values) > 1:
        table.notes.add(
            "several_control_values",
            f"Every other value of {design_options.status!r} was taken as a control: {listing(status.control_values)}. "
            "To narrow that, use control=... (--control).",
        )
    cluster, stratum = (
        codes[role][keep] if role in codes else None for role in ("cluster", "strata")
    )
    weight = None if weight is None else weight[keep]
    frequency = None if design_options.frequencies is None else counts[keep]
    group = None if group is None else group[keep].remove_unused_categories()
    people = People(
        status.is_case[keep], census, design_options, weight, cluster, stratum, frequency, group
    )
    is_excluded = ~(status.is_case | status.is_control | status.is_missing)
    rows = np.flatnonzero(~keep & ~is_excluded & (counts > 0))
    people = replace(people, dropped=(rows, counts[rows]))
    return replace(people, history=None if reader is None else reader.among(keep)), keep


def _at_horizon(status: Status, history: History, horizon: Any, counts: Floats) -> Status:
    """For the account of dropped rows. The status of those lost by then is unknown."""
    is_case, is_competing, is_followed = history.at(history.times.horizon(horizon), counts)
    is_control = (is_competing | is_followed) & ~status.is_missing
    return status._replace(
        is_case=is_case, is_control=is_control, is_missing=~is_case & ~is_control
    )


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
        status.competing_values,
    )
