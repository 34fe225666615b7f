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
from jcaroc.data.coding import as_numbers
from jcaroc.data.design_options import DesignOptions
from jcaroc.data.follow_up import FollowUpReader
from jcaroc.data.names import fold, quote
from jcaroc.data.people import LeftOutRows, People
from jcaroc.data.periods import join_periods
from jcaroc.data.sampling_columns import centres, read_sampling
from jcaroc.data.status import Status, read_endings, read_status
from jcaroc.data.subset import Subset, parse_subset, read_subset
from jcaroc.data.weight_terms import TermValues, parse_terms
from jcaroc.design.observation import Observation, advice_for
from jcaroc.design.outcome import FollowUp, KnownStatus, StatusValues
from jcaroc.design.predictor import Predictor
from jcaroc.design.study_design import StudyDesign
from jcaroc.errors import InputError
from jcaroc.warn import QUIET


class Eligible(NamedTuple):
    """Who may be analysed, if nothing is missing."""

    status: Status
    subset: Subset

    @property
    def _lacks_statuses(self) -> bool:
        return bool((self.status.is_missing & ~self.subset.is_outside).any())

    @property
    def could_be_weighted(self) -> Bools:
        """The share whose status was verified is of everybody, whatever it turned out to be."""
        is_wanted = self.status.is_case | self.status.is_control | self._lacks_statuses
        return ~self.subset.is_outside & is_wanted

    def analysed(self, options: DesignOptions) -> Bools:
        """The rows whose cells must be readable."""
        if options.observed is not None:
            return self.could_be_weighted
        return ~self.subset.is_outside & (self.status.is_case | self.status.is_control)


def find_eligible(table: Table, options: DesignOptions) -> Eligible:
    """Read first, so that nothing is refused in the rows of those who are left out anyway."""
    join_periods(table, options)
    subset = read_subset(table, options.subset)
    if options.subset is not None:
        table.analysed = ~subset.is_outside
    column = table.column(options.status, "status column")
    if options.time is None:
        status = read_status(column, options.case, options.control)
    else:
        status = read_endings(column, options.case, options.control, options.competing)
    eligible = Eligible(status, subset)
    table.analysed = eligible.analysed(options)
    return eligible


class Enrolment:
    """The design that the options give, with the formulas' `columns`. Every array has all the table's rows."""

    def __init__(
        self,
        table: Table,
        options: DesignOptions,
        eligible: Eligible,
        columns: Mapping[str, pd.Series],
    ) -> None:
        self._table, self._options, self._columns = table, options, columns
        self._status, self._subset = status, subset = eligible
        self.sampling, of_sampling = read_sampling(table, options)
        self.counts = self.sampling.counts * ~subset.is_outside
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
            self._follow_up.check_layout(self.counts, self.sampling.cluster, columns)

        self._gaps = subset.gaps | of_values | of_sampling
        self._gaps |= of_options.get("by", {}) | of_options.get("dropout", {}) | of_time
        self.has_values = ~_in_any(of_values, of_time)
        self._is_excluded = ~(status.is_case | status.is_control | status.is_missing)
        # Those whom weights could stand for, if every option's column is known too.
        is_sampled = (self.counts > 0) & ~_in_any(of_sampling) & eligible.could_be_weighted
        self.is_enrolled = is_sampled & ~_in_any(*of_options.values())
        self.is_complete = self.is_enrolled & self.has_values & ~self._is_excluded
        self._terms = None
        if options.observed is None:
            self.is_enrolled = self.is_complete
        else:
            for option, gaps in of_options.items():
                observed.check_known(gaps, option, is_sampled & ~self.has_values, table)
            terms = parse_terms("observed", options.observed, list(table.frame.columns))
            self._terms = TermValues(table, terms)
            observed.check_terms(self._terms, self.is_enrolled, self.has_values, table)
            self._gaps |= self._terms.gaps
            self.is_enrolled = self.is_enrolled & ~_in_any(self._terms.gaps)
            self._check_subset()
        # Those for whom a model says who is complete, or would.
        self.is_modelled = is_sampled if options.observed is None else self.is_enrolled

    def _check_subset(self) -> None:
        """A subset of the measured, chosen by their status, leaves the weights nobody to stand for."""
        options, is_outside = self._options, self._subset.is_outside
        if options.subset is None or not is_outside.any():
            return
        if self.has_values[is_outside].any() or self.has_values[self.is_enrolled].mean() < 0.75:
            return
        condition = parse_subset(options.subset, list(self._table.frame.columns)).covariates
        if len(condition.columns) > 1 and fold(options.status) in map(fold, condition.columns):
            raise InputError(
                f"subset={options.subset!r} keeps only those who were measured, so observed= has nobody to stand for, "
                f"and cases are too many. Leave the subset out, and use {advice_for([quote(options.status)])}."
            )

    @property
    def columns_with_gaps(self) -> list[str]:
        """Those of the table that lack a value in any row that is wanted."""
        names = set(map(fold, self._table.frame.columns))
        rows = self.counts > 0
        return [
            name for name, each in self._gaps.items() if each[rows].any() and fold(name) in names
        ]

    @property
    def drops_only_zero_weights(self) -> bool:
        if self._options.weights is None:
            return False
        has_weight = as_numbers(self._table.column(self._options.weights)) != 0
        is_dropped = _in_any(self._gaps) & ~self.is_enrolled & ~self._is_excluded
        return not self.counts @ (is_dropped & has_weight)

    def people(self) -> People:
        options, rows = self._options, self.is_enrolled
        census = self._census()
        outcome = self._outcome()
        further = () if self.observation is None else (self.observation,)
        by_kind = None if further or self._follow_up else self._status.is_case
        sampling = self.sampling.of_rows(rows, by_kind, options.subset is not None)
        design = StudyDesign(sampling, outcome, further)
        is_left_out = ~self.is_complete & ~self._is_excluded & (self.counts > 0)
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
                np.flatnonzero(is_left_out), self.counts[is_left_out], fates[is_left_out]
            ),
        )

    def _census(self) -> Census:
        status, options = self._status, self._options
        if self._follow_up is not None:
            status = self._follow_up.status_at_horizon(self.counts * self.is_enrolled)
        census = take_census(
            status, self._gaps, _in_any(self._gaps) & ~self.is_enrolled, self.counts
        )
        has_other_checks = self._follow_up is not None or options.observed is not None
        if not (has_other_checks and self.is_complete.any()):
            n_incomplete = int(self.counts @ (self.is_enrolled & ~self.has_values))
            replace(census, n_incomplete=n_incomplete).check()
        return replace(census, n_outside=int(self.sampling.counts @ self._subset.is_outside))

    def _outcome(self) -> KnownStatus | FollowUp:
        status, rows = self._status, self.is_enrolled
        values = StatusValues(
            self._options.status, status.case_values, status.control_values, status.competing_values
        )
        if self._follow_up is None:
            return KnownStatus(status.is_case[rows], values)
        return self._follow_up.outcome(
            rows, self.counts, values, centres(self._table, self.sampling, rows)
        )

    @cached_property
    def observation(self) -> Observation | None:
        if self._terms is None:
            return None
        return observed.read_observation(
            self._terms,
            self.status_values,
            self.is_enrolled,
            is_complete=self.has_values,
            is_excluded=self._is_excluded,
            known=[] if QUIET.get() else self.known_columns(self.is_enrolled),
        )

    @cached_property
    def status_values(self) -> pd.Series:
        name = self._options.status
        return observed.status_values(self._table, name, self._status.is_missing).rename(name)

    def known_columns(self, rows: Bools) -> list[Predictor]:
        options, table = self._options, self._table
        read = {options.status: self.status_values, **self._columns}
        if self._group is not None:
            read[str(options.by)] = pd.Series(self._group, table.frame.index)
        skipped = [options.cluster, options.strata, options.weights, options.frequencies]
        named = [name for name in skipped if name is not None]
        of_design = [
            each._replace(term=f"C({each.term})")
            for each in centres(table, self.sampling, rows)
            if "," not in each.term
        ]
        if self._follow_up is not None:
            named += options.of_time(list(table.frame.columns))
            of_design += self._follow_up.time_as_predictor(rows)
        return observed.known_columns(table, read, of_design, named, rows)


def _in_any(*gaps: Mapping[str, Bools]) -> Bools:
    """The rows that lack any of the columns, or False if there are none."""
    return np.logical_or.reduce([rows for each in gaps for rows in each.values()], initial=False)
