"""Read times of follow-up, from one column or from two, and the horizon in their unit."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jcaroc.arrays import Floats
from jcaroc.data.cells import dates
from jcaroc.data.cells.column import Column, Table
from jcaroc.data.coding import Coding, as_numbers
from jcaroc.data.names import as_number, fold, tidy, where
from jcaroc.design.outcome import DAYS_IN, Horizon, Times
from jcaroc.errors import InputError

_WITH_UNIT = re.compile(rf"(?i)(-?\d+(?:\.\d+)?) ?({'|'.join(DAYS_IN)})s?")
_DIGITS = 12  # of a time, that are kept
_SINGLE_PRECISION = 2e-5  # the error of a difference of two ages


def written(horizon: Any) -> Any:
    """A duration as text, which JSON can hold. Anything else stays as it is."""
    if isinstance(horizon, np.timedelta64):
        horizon = pd.Timedelta(horizon.astype("timedelta64[us]"))
    if isinstance(horizon, datetime.timedelta):
        return f"{np.format_float_positional(horizon / datetime.timedelta(days=1), trim='-')} days"
    return horizon


def as_duration(text: str) -> Horizon | None:
    found = _WITH_UNIT.fullmatch(tidy(text))
    if found is None:
        return None
    unit = found[2].lower()
    return Horizon(float(found[1]) * DAYS_IN[unit], unit)


def read_horizon(given: Any, times: Times) -> Horizon:
    """The horizon that a user gave, in the unit of the times."""
    given = written(given)
    duration = as_duration(given) if isinstance(given, str) else None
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


def time_columns(time: str, columns: Sequence[object]) -> list[str]:
    """The column of times; or for "exit - entry" those two. A name may hold a hyphen itself."""
    known, text = set(map(fold, columns)), tidy(time)
    if fold(text) in known:
        return [time]
    splits = [
        [side.strip().strip("`") for side in (text[:at], text[at + 1 :])]
        for at, letter in enumerate(text)
        if letter in "-−–"
    ]
    found = [sum(fold(side) in known for side in each) for each in splits]
    return splits[found.index(max(found))] if any(found) else [time]


def read_times(table: Table, time: str) -> tuple[Times, Floats | None]:
    """The times of follow-up, and each row's start if that was given."""
    columns = [
        table.column(name, "time column") for name in time_columns(time, list(table.frame.columns))
    ]
    (values, kind), *start = map(_read_column, columns)
    if not start and kind == "dates":
        raise InputError(
            f"The time {time!r} holds dates. Give the time from the marker's measurement to the end of follow-up, "
            'as one column less another: time="exit - entry" (--time "exit - entry").'
        )
    entry = None
    for entry, kind_of_entry in start:
        if kind_of_entry != kind:
            raise InputError(
                f"In the time {time!r}, the first column holds {kind} and the second {kind_of_entry}. They must both "
                "be dates, or both numbers in one unit."
            )
        values = values - entry
    values = _without_rounding_errors(values)
    if (bad := table.may_be_analysed & ((values < 0) | np.isinf(values))).any():
        raise InputError(
            f"The time {time!r} is negative or infinite in {where(table.frame.index[bad])}. Correct it, or "
            "remove people whose event came before the marker was measured."
        )
    return Times(time, values, are_durations=kind != "numbers"), entry


def _read_column(column: Column) -> tuple[Floats, str]:
    """The values, and whether they are "numbers", or "durations" or "dates" in days."""
    values, kind = _with_units(column), "durations"
    if values is None and dates.are_meant(column):
        values, order = dates.as_days(column)
        kind = "durations" if order == dates.TIME else "dates"
    if values is None:
        values, kind = as_numbers(column), "numbers"
    if column.name in column.table.detection_limits:
        raise InputError(
            f"The time {column.name!r} has values such as >5. Write the time alone, and let the status say that "
            "follow-up was censored then."
        )
    if kind != "dates":
        column.notes.extend(
            Coding().suspect_codes(pd.DataFrame({column.name: values}, column.index))
        )
    return values, kind


def _with_units(column: Column) -> Floats | None:
    """The days in text such as "3 years", if the whole column is like that."""
    if not (
        column.is_text and column.words[~column.absent].str.contains("[a-z]$", case=False).any()
    ):
        return None
    spans = [as_duration(each) for each in column.words]
    if not all(span or is_absent for span, is_absent in zip(spans, column.absent, strict=True)):
        return None
    return np.array([np.nan if span is None else span.time for span in spans])[column.codes]


def _without_rounding_errors(times: Floats) -> Floats:
    """64.4 - 59.4 is not 5 in binary, and less so in single precision. Such times must still tie."""
    known = times[np.isfinite(times) & (times > 0)]
    if not len(known):
        return times
    typical = np.median(known)
    if np.abs(known - known.round(2)).max() < min(_SINGLE_PRECISION, typical / 10_000):
        return times.round(2) + 0.0
    return times.round(int(np.clip(_DIGITS - np.ceil(np.log10(typical)), 0, 30))) + 0.0
