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
from jcaroc.data.coding import Coding, as_numbers, read_study, settle
from jcaroc.data.formula.parse import Formula, for_table
from jcaroc.data.model_matrix import covariates_alone
from jcaroc.data.names import as_list, as_number, fold, quote, tidy, where
from jcaroc.data.status import Status
from jcaroc.design.censoring import DropoutTerms
from jcaroc.design.outcome import DAYS_IN, Endings, FollowUp, Horizon, StatusValues, Times
from jcaroc.errors import InputError, naming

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


def dropout_text(dropout: Any) -> str:
    """The terms as text, from a formula's right side or a list of columns."""
    if isinstance(dropout, str):
        return tidy(dropout).removeprefix("~").strip()
    return " + ".join(quote(tidy(each)) for each in as_list(dropout))


def dropout_formula(dropout: Any, time: str, status: str, columns: Sequence[str]) -> Formula:
    text = dropout_text(dropout)
    if re.search(r"~|(^|[\s+])\.($|[\s+-])", text):
        raise InputError(f'Give dropout as terms alone, such as "age + sex", and not {dropout!r}.')
    with naming("In dropout"):
        (formula,) = for_table([f"{quote(tidy(time))} ~ {text or 1}"], columns, ())
    if {fold(time), fold(status)} & set(map(fold, formula.covariates.columns)):
        raise InputError(
            "dropout takes what was known at the start. Remove the time and the status from it."
        )
    return formula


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
        self._formula = dropout_formula(dropout, time, status_name, list(table.frame.columns))
        self._text = dropout_text(dropout)
        limits = dict(table.detection_limits)
        with naming("In dropout"):
            self._values, self._coding = read_study(
                table, self._formula, self._formula.covariates.columns
            )
        table.detection_limits = limits
        table.notes += self._coding.suspect_codes(self._values)
        self._horizon = read_horizon(horizon, self._times)
        self.gaps = {str(name): each.isna().to_numpy() for name, each in self._values.items()}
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

    def outcome(self, rows: Bools, counts: Floats, values: StatusValues) -> FollowUp:
        """The follow-up of the complete `rows`."""
        terms = DropoutTerms(np.empty((rows.sum(), 0)))
        if columns := list(self._values.columns):
            with naming("In dropout"):
                x = covariates_alone(self._formula, *settle(self._values[rows], self._coding))
            terms = DropoutTerms(x, self._text, columns, list(map(fold, columns)))
        return FollowUp(self._endings(counts).among(rows), self._horizon, terms, values)
