"""Read a cohort's follow-up: how and when it ended for each person, and the terms on which loss depends."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.data import cohort_layouts
from jcaroc.data.cells.column import Table
from jcaroc.data.names import fold, quote
from jcaroc.data.status import Status
from jcaroc.data.time_option import parse_time
from jcaroc.data.times import read_horizon, read_times, time_columns
from jcaroc.data.weight_terms import Terms, TermValues, as_predictor, parse_terms
from jcaroc.design.censoring import DropoutTerms
from jcaroc.design.outcome import Endings, FollowUp, StatusValues
from jcaroc.design.predictor import Predictor
from jcaroc.errors import InputError

_MOST_STRATA = 1000


def dropout_terms(dropout: Any, time: str, status: str, columns: Sequence[str]) -> Terms:
    terms = parse_terms("dropout", dropout, columns)
    if {fold(time_columns(time, columns)[0]), fold(status)} & set(map(fold, terms.columns)):
        raise InputError(
            "dropout takes what was known at the start. Remove the time and the status from it."
        )
    return terms


class FollowUpReader:
    """Reads every row of a table. The gaps say which of them lack a value, by column."""

    def __init__(
        self,
        table: Table,
        status: Status,
        *,
        status_name: str,
        time: str,
        horizon: Any,
        dropout: Any,
    ) -> None:
        self._table, self._status, self._status_name = table, status, status_name
        self._time = parse_time(time, list(table.frame.columns))
        self._times, self._entry = read_times(table, self._time, status)
        terms = dropout_terms(dropout, time, status_name, list(table.frame.columns))
        self._dropout = TermValues(table, terms)
        self._horizon = read_horizon(horizon, self._times)
        self.gaps_of_terms = self._dropout.gaps
        self.gaps_of_time = {self._times.name: np.isnan(self._times.values)}

    def check_layout(
        self, counts: Floats, cluster: Ints | None, columns: Mapping[str, pd.Series]
    ) -> None:
        """Refuse a file that seems to mean something else. `columns` are the formula's."""
        table, time, times, status = self._table, self._time, self._times.values, self._status
        cohort_layouts.check_blank_status(table.column(self._status_name), status, times, counts)
        if "" not in table.column(time.end).missing_words:
            cohort_layouts.check_missing_times(time, times, status, self._status_name, counts)
        if not time.as_is:
            cohort_layouts.check_zero_times(time, times, status, counts)
            cohort_layouts.check_endless_times(time, times, status, counts)
            cohort_layouts.check_periods(time, times, self._entry, status, counts, cluster, columns)

    def time_as_predictor(self, rows: Bools) -> list[Predictor]:
        """The time, if all these rows have one and a formula can name it."""
        if self._time.until is not None or np.isnan(self._times.values[rows]).any():
            return []
        term = " - ".join(map(quote, self._time.columns(())))
        if self._entry is not None:
            term = f"I({term})"
        return [as_predictor(term, pd.Series(self._times.values[rows]))]

    def _endings(self, counts: Floats) -> Endings:
        times = self._times._replace(
            values=np.where(self._status.is_missing, np.nan, self._times.values)
        )
        status = self._status
        return Endings(times, status.is_case, status.is_competing, status.is_missing, counts)

    def status_at_horizon(self, counts: Floats) -> Status:
        """Every row's status, for the account of those dropped. It is unknown for people lost by then."""
        then = self._endings(counts).by(self._horizon)
        is_control = then.is_control & ~self._status.is_missing
        return self._status._replace(
            is_case=then.is_case, is_control=is_control, is_missing=~then.is_case & ~is_control
        )

    def outcome(
        self, rows: Bools, counts: Floats, values: StatusValues, of_sampling: Sequence[Predictor]
    ) -> FollowUp:
        """The follow-up of the enrolled `rows`. `of_sampling` are their strata and clusters."""
        dropout, given = self._dropout, self._dropout.terms
        terms = DropoutTerms(
            dropout.matrix(rows),
            given.texts,
            dropout.of_slopes(rows),
            dropout.of_strata(rows),
            of_sampling,
            (given.slopes.covariates.columns, given.strata.covariates.columns),
        )
        if terms.stratum is not None and len(np.unique(terms.stratum)) > _MOST_STRATA:
            raise InputError(
                f"dropout has over {_MOST_STRATA:,} strata, and each needs people at the horizon. Use fewer."
            )
        return FollowUp(self._endings(counts).among(rows), self._horizon, terms, values)
