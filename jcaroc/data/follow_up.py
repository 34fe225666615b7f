"""Read a cohort's follow-up: each person's time, the horizon, and the terms on which loss depends."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats
from jcaroc.data.cells import dates
from jcaroc.data.cells.column import Column, Table
from jcaroc.data.coding import Coding, as_numbers
from jcaroc.data.names import as_number, fold, tidy, where
from jcaroc.data.status import Status
from jcaroc.data.weight_terms import Terms, TermValues, parse_terms
from jcaroc.design.censoring import DropoutTerms
from jcaroc.design.outcome import DAYS_IN, Endings, FollowUp, Horizon, StatusValues, Times
from jcaroc.design.predictor import Predictor
from jcaroc.errors import InputError

_MOST_STRATA = 1000
_WITH_UNIT = re.compile(rf"(?i)(-?\d+(?:\.\d+)?) ?({'|'.join(DAYS_IN)})s?")


def written(horizon: Any) -> Any:
    """A duration as text, which JSON can hold. Anything else stays as it is."""
    if isinstance(horizon, np.timedelta64):
        horizon = pd.Timedelta(horizon.astype("timedelta64[us]"))
    if isinstance(horizon, datetime.timedelta):
        return f"{np.format_float_positional(horizon / datetime.timedelta(days=1), trim='-')} days"
    return horizon


def _duration(text: str) -> Horizon | None:
    found = _WITH_UNIT.fullmatch(tidy(text))
    if found is None:
        return None
    unit = found[2].lower()
    return Horizon(float(found[1]) * DAYS_IN[unit], unit)


def read_horizon(given: Any, times: Times) -> Horizon:
    """The horizon that a user gave, in the unit of the times."""
    given = written(given)
    duration = _duration(given) if isinstance(given, str) else None
    number = None if isinstance(given, bool) else as_number(given)
    if duration is None and number is None:
        raise InputError(
            f'The horizon must be one number, or a duration such as "5 years", and not {given!r}.'
        )
    if duration is None and times.are_durations:
        raise InputError(
            f"{times.name!r} holds durations, so the horizon needs its unit, as in "
            f'horizon="{number:g} years" (--horizon "{number:g} years"). Days, weeks and months will do too.'
        )
    if duration is not None and not times.are_durations:
        raise InputError(
            f"{times.name!r} holds plain numbers, whose unit is not known. Give the horizon as a number in "
            f"that unit, and not as {given!r}."
        )
    horizon = duration or Horizon(float(number or 0))
    if not 0 < horizon.time < np.inf:
        raise InputError(f"The horizon must be a positive time, and not {given!r}.")
    return horizon


def _read_times(column: Column) -> Times:
    values, are_durations = None, True
    if column.is_text and column.words[~column.absent].str.contains("[a-z]$", case=False).any():
        spans = [_duration(each) for each in column.words]
        if all(span or is_absent for span, is_absent in zip(spans, column.absent, strict=True)):
            values = np.array([np.nan if span is None else span.time for span in spans])[
                column.codes
            ]
    if values is None and dates.are_meant(column):
        days = dates.as_days(column)
        if days.kind != dates.TIME:
            raise InputError(
                f"The time {column.name!r} holds dates. Give the time from the marker's measurement to the end of "
                "follow-up: make a column that is one date less the other."
            )
        values = days.values
    if values is None:
        values, are_durations = as_numbers(column), False
    if column.name in column.table.detection_limits:
        raise InputError(
            f"The time {column.name!r} has values such as >5. Write the time alone, and let the status say that "
            "follow-up was censored then."
        )
    if (bad := (values < 0) | np.isinf(values)).any():
        raise InputError(
            f"The time {column.name!r} is negative or infinite in {where(column.index[bad])}. Correct it, or "
            "remove people whose event came before the marker was measured."
        )
    column.notes.extend(Coding().suspect_codes(pd.DataFrame({column.name: values}, column.index)))
    return Times(column.name, values, are_durations)


def dropout_terms(dropout: Any, time: str, status: str, columns: Sequence[str]) -> Terms:
    terms = parse_terms("dropout", dropout, columns)
    if {fold(time), fold(status)} & set(map(fold, terms.columns)):
        raise InputError(
            "dropout takes what was known at the start. Remove the time and the status from it."
        )
    return terms


class FollowUpReader:
    """Reads every row of a table. `gaps` says which of them lack a value, by column."""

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
        self._status = status
        self._times = _read_times(table.column(time, "time column"))._replace(name=time)
        terms = dropout_terms(dropout, time, status_name, list(table.frame.columns))
        self._dropout = TermValues(table, terms)
        self._horizon = read_horizon(horizon, self._times)
        self.gaps = self._dropout.gaps
        self.gaps[time] = np.isnan(self._times.values)

    def _endings(self, counts: Floats) -> Endings:
        return Endings(self._times, self._status.is_case, self._status.is_competing, counts)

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
