"""Read a cohort's follow-up: each person's time, the horizon, and the terms on which loss depends."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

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
from jcaroc.errors import InputError, naming

_DAYS_IN = {
    "minute": 1 / 1440,
    "hour": 1 / 24,
    "day": 1,
    "week": 7,
    "month": 365.25 / 12,
    "year": 365.25,
}
_WITH_UNIT = re.compile(rf"(?i)(-?\d+(?:\.\d+)?) ?({'|'.join(_DAYS_IN)})s?")


class Horizon(NamedTuple):
    time: float  # in the column's own unit, or for durations in days
    unit: str = ""  # as the user gave it, for durations

    @property
    def in_unit(self) -> float:
        return round(self.time / _DAYS_IN[self.unit], 9) if self.unit else self.time

    def __str__(self) -> str:
        unit = f" {self.unit}{'s' * (self.in_unit != 1)}" if self.unit else ""
        return f"{self.in_unit:.10g}{unit}"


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
    return Horizon(float(found[1]) * _DAYS_IN[unit], unit)


class Times(NamedTuple):
    name: str
    values: Floats
    are_durations: bool

    def horizon(self, given: Any) -> Horizon:
        given = written(given)
        duration = _duration(given) if isinstance(given, str) else None
        number = None if isinstance(given, bool) else as_number(given)
        if duration is None and number is None:
            raise InputError(
                f'The horizon must be one number, or a duration such as "5 years", and not {given!r}.'
            )
        if duration is None and self.are_durations:
            raise InputError(
                f"{self.name!r} holds durations, so the horizon needs its unit, as in "
                f'horizon="{number:g} years" (--horizon "{number:g} years"). Days, weeks and months will do too.'
            )
        if duration is not None and not self.are_durations:
            raise InputError(
                f"{self.name!r} holds plain numbers, whose unit is not known. Give the horizon as a number in "
                f"that unit, and not as {given!r}."
            )
        horizon = duration or Horizon(float(number or 0))
        if not 0 < horizon.time < np.inf:
            raise InputError(f"The horizon must be a positive time, and not {given!r}.")
        return horizon

    def show(self, time: float) -> str:
        return f"{time:.6g}" + " days" * self.are_durations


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


@dataclass(frozen=True)
class History:
    """How each person's follow-up ended."""

    times: Times
    is_event: Bools
    is_competing: Bools
    terms: Floats  # of the model of loss, without an intercept
    columns: Sequence[str] = ()  # behind those terms

    def among(self, rows: Bools) -> "History":
        times = self.times._replace(values=self.times.values[rows])
        return History(
            times, self.is_event[rows], self.is_competing[rows], self.terms[rows], self.columns
        )

    def at(self, horizon: Horizon, counts: Floats) -> tuple[Bools, Bools, Bools]:
        """Who had the event by then, who a competing one, and who was followed that far without either.

        Those censored at the horizon itself were followed that far if they outnumber those beyond it, as when a
        study ends there. Otherwise they are lost, as in other programs. Neither choice brings a bias.
        """
        time = self.times.values
        is_by_then, is_beyond = time <= horizon.time, time > horizon.time
        ends_there = (time == horizon.time) & ~self.is_event & ~self.is_competing
        is_followed = is_beyond | ends_there & (counts @ ends_there > counts @ is_beyond)
        return self.is_event & is_by_then, self.is_competing & is_by_then, is_followed


def dropout_text(dropout: Any) -> str:
    """From a formula's right side, or a list of columns."""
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


class HistoryReader:
    """Reads every row. `gaps` says which of them lack a value, by column."""

    def __init__(self, table: Table, status: Status, names: tuple[str, str], dropout: Any) -> None:
        time, status_name = names
        times = _read_times(table.column(time, "time column"))
        self.history = History(
            times, status.is_case, status.is_competing, np.empty((len(times.values), 0))
        )
        self._formula = dropout_formula(dropout, time, status_name, list(table.frame.columns))
        limits = dict(table.detection_limits)
        with naming("In dropout"):
            self._values, self._coding = read_study(
                table, self._formula, self._formula.covariates.columns
            )
        table.detection_limits = limits
        table.notes += self._coding.suspect_codes(self._values)
        self.gaps = {str(name): each.isna().to_numpy() for name, each in self._values.items()}
        self.gaps[time] = np.isnan(times.values)

    def among(self, rows: Bools) -> History:
        history = self.history.among(rows)
        if self._values.columns.empty:
            return history
        with naming("In dropout"):
            terms = covariates_alone(self._formula, *settle(self._values[rows], self._coding))
        return replace(history, terms=terms, columns=list(self._values.columns))
