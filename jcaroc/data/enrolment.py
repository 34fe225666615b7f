"""Read a study's design from its table: who is enrolled, who is complete, and who is left out."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools
from jcaroc.data import observed
from jcaroc.data.cells.categories import as_categories
from jcaroc.data.cells.column import Table
from jcaroc.data.census import Census, take_census
from jcaroc.data.design_options import DesignOptions
from jcaroc.data.follow_up import FollowUpReader
from jcaroc.data.names import quote
from jcaroc.data.people import LeftOutRows, People
from jcaroc.data.sampling_columns import centres, read_sampling
from jcaroc.data.status import Status, read_endings, read_status
from jcaroc.data.subset import Subset, read_subset
from jcaroc.data.weight_terms import parse_terms
from jcaroc.design.observation import Observation, about_dropped
from jcaroc.design.observation_tests import FEWEST_INCOMPLETE
from jcaroc.design.outcome import FollowUp, KnownStatus, StatusValues
from jcaroc.design.predictor import Predictor
from jcaroc.design.study_design import StudyDesign
from jcaroc.errors import listing
from jcaroc.warn import QUIET

# What these warn of looks like informative loss, which a term in dropout would only hide.
_MIMIC_LOSS = (
    "status_may_be_reversed",
    "time_missing_by_status",
    "blank_status",
    "rows_for_periods",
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
    table.analysed = ~subset.is_outside
    # Under `observed`, the share whose status was verified is of everybody, whatever it turned out to be.
    if options.observed is None or not (status.is_missing & table.analysed).any():
        table.analysed &= status.is_case | status.is_control
    return Eligible(status, subset)


def select_people(
    table: Table, options: DesignOptions, eligible: Eligible, columns: Mapping[str, pd.Series]
) -> tuple[People, Bools]:
    """Build the design, given the formulas' `columns`. Also returns which rows of the table are complete."""
    enrolment = _Enrolment(table, options, eligible, columns)
    return enrolment.people(), enrolment.is_complete


class _Enrolment:
    """Every array has all the table's rows."""

    def __init__(
        self,
        table: Table,
        options: DesignOptions,
        eligible: Eligible,
        columns: Mapping[str, pd.Series],
    ) -> None:
        self._table, self._options, self._columns = table, options, columns
        self._status, self._subset = status, subset = eligible
        self._sampling, of_sampling = read_sampling(table, options)
        self._counts = self._sampling.counts * ~subset.is_outside
        self._group = self._follow_up = None
        of_values = {name: each.isna().to_numpy() for name, each in columns.items()}
        of_values[options.status] = status.is_missing
        of_options, of_time = {"subset": subset.gaps}, {}
        if options.by is not None:
            self._group = as_categories(table.column(options.by, "column of groups"))
            of_options["by"] = {options.by: self._group.codes < 0}
        if options.time is not None:
            self._follow_up = FollowUpReader(
                table,
                status,
                status_name=options.status,
                time=options.time,
                horizon=options.horizon,
                dropout=options.dropout,
            )
            of_options["dropout"] = self._follow_up.gaps_of_terms
            of_time = self._follow_up.gaps_of_time
            table.notes += self._follow_up.about_layout(
                self._counts, self._sampling.cluster, columns
            )

        self._gaps = subset.gaps | of_values | of_sampling
        self._gaps |= of_options.get("by", {}) | of_options.get("dropout", {}) | of_time
        self._has_values = ~_in_any(of_values, of_time)
        self._is_excluded = ~(status.is_case | status.is_control | status.is_missing)
        # Those whom weights could stand for, if every option's column is known too.
        self._is_sampled = (
            (self._counts > 0) & ~_in_any(of_sampling) & (table.may_be_analysed | status.is_missing)
        )
        self._is_enrolled = self._is_sampled & ~_in_any(*of_options.values())
        self.is_complete = self._is_enrolled & self._has_values & ~self._is_excluded
        if options.observed is None:
            self._is_enrolled = self.is_complete
        for option, gaps in of_options.items() if options.observed is not None else ():
            observed.check_known(gaps, option, self._is_sampled & ~self._has_values, table)

    def people(self) -> People:
        options, rows = self._options, self._is_enrolled
        census = self._census()
        outcome, further = self._outcome(), self._observation()
        by_kind = None if further or self._follow_up else self._status.is_case
        sampling = self._sampling.of_rows(rows, by_kind, options.subset is not None)
        design = StudyDesign(sampling, outcome, further)
        may_be_misread = any(each.code in _MIMIC_LOSS for each in self._table.notes)
        if not further and not may_be_misread:
            may_be_misread = self._note_who_is_dropped()
        is_left_out = ~self.is_complete & ~self._is_excluded & (self._counts > 0)
        fates = np.full(len(rows), "dropped", object)
        fates[rows] = "incomplete"
        if isinstance(outcome, FollowUp):
            fates[np.flatnonzero(rows)[~outcome.is_observed]] = "lost"
        return People(
            design,
            census.of_design(design),
            options,
            None if self._group is None else self._group[rows].remove_unused_categories(),
            left_out=LeftOutRows(
                np.flatnonzero(is_left_out), self._counts[is_left_out], fates[is_left_out]
            ),
            may_be_misread=may_be_misread,
        )

    def _census(self) -> Census:
        status, options, notes = self._status, self._options, self._table.notes
        if self._follow_up is not None:
            status = self._follow_up.status_at_horizon(self._counts * self._is_enrolled)
        census = take_census(
            status, self._gaps, _in_any(self._gaps) & ~self._is_enrolled, self._counts
        )
        if census.n_dropped:
            notes.add("rows_dropped", census.describe_dropped())
        has_other_checks = self._follow_up is not None or options.observed is not None
        if not (has_other_checks and self.is_complete.any()):
            n_incomplete = int(self._counts @ (self._is_enrolled & ~self._has_values))
            replace(census, n_incomplete=n_incomplete).check()
        if options.control is None and len(status.control_values) > 1:
            notes.add(
                "several_control_values",
                f"Every other value of {options.status!r} was taken as a control: {listing(status.control_values)}. "
                "To narrow that, use control=... (--control).",
            )
        return replace(census, n_outside=int(self._sampling.counts @ self._subset.is_outside))

    def _outcome(self) -> KnownStatus | FollowUp:
        status, rows = self._status, self._is_enrolled
        values = StatusValues(
            self._options.status, status.case_values, status.control_values, status.competing_values
        )
        if self._follow_up is None:
            return KnownStatus(status.is_case[rows], values)
        return self._follow_up.outcome(
            rows, self._counts, values, centres(self._table, self._sampling, rows)
        )

    def _observation(self) -> tuple[Observation, ...]:
        if self._options.observed is None:
            return ()
        terms = parse_terms("observed", self._options.observed, list(self._table.frame.columns))
        observation = observed.read_observation(
            self._table,
            terms,
            self._status_values,
            self._is_enrolled,
            is_complete=self._has_values,
            is_excluded=self._is_excluded,
            known=[] if QUIET.get() else self._known_columns(self._is_enrolled),
        )
        return (observation,)

    def _note_who_is_dropped(self) -> bool:
        """Warn if a known column predicts who is dropped. Returns whether the outcome does."""
        rows = self._is_sampled
        if QUIET.get() or self._counts @ (rows & ~self._has_values) < FEWEST_INCOMPLETE:
            return False
        enrolled = self._sampling.among(rows).frame(None).enrolled
        found = about_dropped(enrolled, self._has_values[rows], self._known_columns(rows))
        if found is None:
            return False
        self._table.notes.append(found[0])
        return quote(self._options.status) in found[1]

    @cached_property
    def _status_values(self) -> pd.Series:
        name = self._options.status
        return observed.status_values(self._table, name, self._status.is_missing).rename(name)

    def _known_columns(self, rows: Bools) -> list[Predictor]:
        options, table = self._options, self._table
        read = {options.status: self._status_values, **self._columns}
        if self._group is not None:
            read[str(options.by)] = pd.Series(self._group, table.frame.index)
        skipped = [options.cluster, options.strata, options.weights, options.frequencies]
        named = [name for name in skipped if name is not None]
        of_design = [
            each._replace(term=f"C({each.term})")
            for each in centres(table, self._sampling, rows)
            if "," not in each.term
        ]
        if self._follow_up is not None:
            named += options.of_time(list(table.frame.columns))
            of_design += self._follow_up.time_as_predictor(rows)
        return observed.known_columns(table, read, of_design, named, rows)


def _in_any(*gaps: Mapping[str, Bools]) -> Bools:
    """The rows that lack any of the columns, or False if there are none."""
    return np.logical_or.reduce([rows for each in gaps for rows in each.values()], initial=False)
