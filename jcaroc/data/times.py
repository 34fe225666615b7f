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
from jcaroc.data.coding import as_numbers, without_codes
from jcaroc.data.names import as_number, fold, tidy, where
from jcaroc.data.status import Status
from jcaroc.data.time_option import TimeOption, parse_time
from jcaroc.design.outcome import DAYS_IN, Horizon, Times
from jcaroc.errors import InputError

_WITH_UNIT = re.compile(rf"(?i)(-?\d+(?:\.\d+)?) ?({'|'.join(DAYS_IN)})s?")
_DIGITS = 12  # of a time, that are kept
_SINGLE_PRECISION = 2e-5  # the error of a difference of two ages
_LONGEST_LIFE = 125 * DAYS_IN["year"]
_SHIFTED = 0.25  # the share of starts in the future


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
    """The columns that the option names, with the end first."""
    return parse_time(time, columns).columns(columns)


def read_times(table: Table, time: TimeOption, status: Status) -> tuple[Times, Floats | None]:
    """The times of follow-up, and each row's start if that was given."""
    values, kind = read_time_column(table.column(time.end, "time column"))
    if time.start is None and kind == "dates":
        raise InputError(
            f"The time {time.name!r} holds dates. Give the time from the marker's measurement to the end of "
            'follow-up, as one column less another: time="exit - entry" (--time "exit - entry").'
        )
    if time.until is not None:
        values = _closed(table, time, values, kind, status)
    entry = None
    if time.start is not None:
        entry = _of_kind(table, time.start, kind, time)
    if not time.as_is:
        _check_ends_have_come(table, time, values, entry, kind)
    values = _without_rounding_errors(values if entry is None else values - entry)
    if (bad := table.may_be_analysed & ((values < 0) | np.isinf(values))).any():
        raise InputError(
            f"The time {time.name!r} is negative or infinite in {where(table.frame.index[bad])}. Correct it, or "
            "remove people whose event came before the marker was measured."
        )
    return Times(time.name, values, are_durations=kind != "numbers"), entry


def _of_kind(table: Table, name: str, kind: str, time: TimeOption) -> Floats:
    values, found = read_time_column(table.column(name, "time column"))
    if found != kind:
        raise InputError(
            f"In the time, {time.end!r} holds {kind} and {name!r} holds {found}. They must both "
            "be dates, or both numbers in one unit."
        )
    return values


def _closed(table: Table, time: TimeOption, ends: Floats, kind: str, status: Status) -> Floats:
    """Somebody without an event was followed until the close, if their own end is blank or later."""
    text, is_ended = str(time.until), status.is_case | status.is_competing
    if fold(text) in map(fold, table.frame.columns):
        return np.where(is_ended, ends, np.fmin(ends, _of_kind(table, text, kind, time)))
    if kind == "dates":
        close = dates.days_of(text, "ymd") if re.match(r"\d{4}\D", text) else None
    elif kind == "durations":
        close = duration.time if (duration := as_duration(text)) else None
    else:
        close = as_number(text)
    if close is None:
        example = {"dates": "2020-12-31", "durations": "10 years", "numbers": "10"}[kind]
        raise InputError(
            f"In the time, until needs a column or the close of follow-up, such as {example}, and not {text!r}."
        )
    # A date without a time of day means the whole day.
    is_later = ends >= close + 1 if kind == "dates" else ends > close
    if (is_late := table.may_be_analysed & is_ended & is_later).any():
        raise InputError(
            f"Follow-up closed at {text}, but {time.end!r} has a later event in "
            f"{where(table.frame.index[is_late])}. Give a later close, or correct those rows."
        )
    return np.where(is_ended, ends, np.fmin(ends, close))


def _check_ends_have_come(
    table: Table, time: TimeOption, ends: Floats, entry: Floats | None, kind: str
) -> None:
    """Records write 9999-12-31, or the planned end, for follow-up that is still going on."""
    if kind == "numbers":
        return
    if kind == "dates":
        assert entry is not None
        tomorrow = dates.today() + 2  # in any time zone
        # Where the starts lie in the future too, the dates were shifted to hide them.
        are_shifted = (entry[table.may_be_analysed] >= tomorrow).mean() > _SHIFTED
        is_open = ends >= (dates.LATEST_REAL_DAY if are_shifted else tomorrow)
    else:
        is_open = ends > _LONGEST_LIFE
    is_open &= table.may_be_analysed
    if not is_open.any():
        return
    found = f"The end of follow-up {time.end!r} lies in the future in {where(table.frame.index[is_open])}"
    closing = "Correct those rows to the time at which follow-up closed."
    if kind == "dates":
        found += f", as late as {dates.written(np.floor(ends[is_open].max()), dates.DATE)}"
        closing = (
            "If follow-up was still going on there, give the DATE on which it closed, such as 2020-12-31: "
            f"{time._replace(until='DATE').as_option()}."
        )
    raise InputError(
        f"{found}. {closing} If the times are right as they are, use {time._replace(as_is=True).as_option()}."
    )


def read_time_column(column: Column) -> tuple[Floats, str]:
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
    return (without_codes(column, values) if kind == "numbers" else values), kind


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
