"""A column of dates or times, in days. Whether the day or the month comes first is never guessed."""

import datetime
import re
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats
from jcaroc.data.cells.column import Column
from jcaroc.data.cells.missing_codes import USUAL_CODES, remedies
from jcaroc.data.cells.numbers import NOT_NUMBERS
from jcaroc.data.names import fold, quote
from jcaroc.errors import InputError, listing
from jcaroc.options import DateOrder

# A column's kind is one of these two, or the `DateOrder` of its text.
DATE, TIME = "date", "time"

_EPOCH = datetime.datetime(1970, 1, 1)
_DAY = datetime.timedelta(days=1)
_USUAL_LATEST_YEAR = 2039
# A later date, such as 9999-12-31, stands for "not yet". Records that hide their dates shift them by less.
LATEST_REAL_DAY = (datetime.datetime(2250, 1, 1) - _EPOCH).days
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-zäé]*"
_CLOCK = (
    r"(?P<hour>\d+):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt|(?P<zone>[+-]\d\d):?(?P<zone_minutes>\d\d)?)?"
)
_CALENDAR = (
    r"\d{1,4}(?:[-/年]|\. ?)\d\d?(?:[-/月]|\. ?)\d{1,4}[.日]?"
    rf"|\d{{1,4}}(?:st|nd|rd|th)?[-/. ]*{_MONTH}[-/., ]*\d{{1,4}}"
    rf"|{_MONTH}[-/. ]+\d\d?(?:st|nd|rd|th)?[-/, ]+\d{{2,4}}"
)
_SPAN = r"(?P<days>-?\d+) days?,? \+?"  # as pandas and Python write a duration
_WRITTEN = re.compile(rf"(?:{_SPAN}|(?P<calendar>{_CALENDAR})(?:[t:]|,? |$))?(?:{_CLOCK})?")
_DURATION = datetime.time | datetime.timedelta | np.timedelta64
_TYPED = datetime.date | _DURATION | pd.Period | np.datetime64


class Days(NamedTuple):
    values: Floats
    kind: str


def days_of(text: str, order: str, latest_year: int = _USUAL_LATEST_YEAR) -> float | None:
    """Days since 1970, or for a time alone since midnight. `order` settles only what the text leaves open."""
    found = _WRITTEN.fullmatch(text.lower())
    if not text or found is None:
        return None
    calendar = found["calendar"]
    day = _calendar_day(calendar, order, latest_year) if calendar else int(found["days"] or 0)
    if day is None or not found["hour"]:
        return day
    hour = int(found["hour"])
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "pm")
    minutes = 60 * hour + int(found["minute"])
    if zone := found["zone"]:
        minutes -= 60 * int(zone) + int(zone[0] + (found["zone_minutes"] or "0"))
    return day + (60 * minutes + float((found["second"] or "0").replace(",", "."))) / 86_400


def _calendar_day(text: str, order: str, latest_year: int) -> int | None:
    parts = re.findall(rf"\d+|{_MONTH}", text)
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif not parts[0].isdigit():
        order = "mdy"
    elif not parts[1].isdigit():
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4):
        return None
    full = int(year) if len(year) == 4 else latest_year - (latest_year - int(year)) % 100
    number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
    try:
        return (datetime.datetime(full, number, int(day)) - _EPOCH).days
    except ValueError:
        return None


def _typed_days(value: Any) -> float:
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(_EPOCH, value.replace(tzinfo=None)) - _EPOCH
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return float(
            value / (_DAY if isinstance(value, datetime.timedelta) else np.timedelta64(_DAY))
        )
    moment = value.start_time if isinstance(value, pd.Period) else pd.Timestamp(value)
    return float((moment.asm8 - np.datetime64(0, "s")) / np.timedelta64(1, "D"))


def written(days: float, kind: str) -> str:
    """A number of days as people read it."""
    span = datetime.timedelta(seconds=round(days * 86_400))
    return str(span) if kind == TIME else str(_EPOCH + span).removesuffix(" 00:00:00")


def today() -> int:
    """In days since 1970."""
    return (datetime.datetime.now() - _EPOCH).days


def _dated(column: Column) -> tuple[Bools, Bools]:
    """The distinct values that came as dates or times, and those that are written like them."""
    text = column.lower.str.fullmatch(_WRITTEN.pattern).to_numpy(bool) & ~column.absent
    if column.is_text:
        return np.zeros(len(text), bool), text
    typed = np.array([isinstance(value, _TYPED) for value in column.values]) & ~column.absent
    return typed, text & ~typed


def are_meant(column: Column) -> bool:
    """Whether most of a column is dates or times."""
    if column.is_declared or column.is_plain_number:
        return False
    typed, text = _dated(column)
    if text.any() and column.words[text].str.match(r"1:\d+$").all():  # titres
        return False
    dated = (typed | text) @ column.counts
    return bool(dated and 2 * dated >= ~column.absent @ column.counts)


def as_days(column: Column, expected: str | None = None, study_year: int | None = None) -> Days:
    """The column in days. For new people, `expected` and `study_year` are the study's kind and `latest_year`."""
    latest_year = column.reading.latest_year or study_year
    typed, text = _dated(column)
    values = np.full(len(text), np.nan)
    values[typed] = [_typed_days(column.values[at]) for at in np.flatnonzero(typed)]
    values[text], order = _read_text(column, text, expected, int(latest_year or _USUAL_LATEST_YEAR))
    if latest_year is None:
        _check_century(column, text, values)
    is_code = _find_missing_codes(column, values, typed)
    values[is_code] = np.nan

    is_time = np.array(column.words.str.match(r"\d+:\d\d|-?\d+ day"), bool) & text
    for at in np.flatnonzero(typed):
        is_time[at] = isinstance(column.values[at], _DURATION)
    mostly_times = 2 * (is_time @ column.counts) > (typed | text) @ column.counts
    kind = TIME if (mostly_times if expected is None else expected == TIME) else order or DATE

    present = ~column.absent & ~column.lower.isin(NOT_NUMBERS).to_numpy(bool) & (column.counts > 0)
    stray = present & ~is_code & (np.isnan(values) | (is_time != (kind == TIME)))
    if stray.any():
        raise InputError(
            f"Column {column.name!r} should hold {'times' if kind == TIME else 'dates'}, but has {column.has(stray)}. "
            "Correct that, or declare it missing with missing= (--missing). Check any date_order= (--date-order). "
            f"For categories, write C({quote(column.name)})."
        )
    return Days(values[column.codes], kind)


def _has_short_year(text: str) -> bool:
    found = _WRITTEN.fullmatch(text)
    return bool(found and found["calendar"] and not re.search(r"\d{4}", found["calendar"]))


def _check_century(column: Column, text: Bools, days: Floats) -> None:
    """Refuse years of two digits that the usual century puts in the future, or at both its ends."""
    is_short = text & ~np.isnan(days) & (column.counts > 0)
    is_short[is_short] = [_has_short_year(each) for each in column.lower[is_short]]
    if not is_short.any():
        return
    years = 1970 + days[is_short] / 365.25
    year = datetime.date.today().year
    if days[is_short].max() > today() or np.ptp(years) > 90:
        last = np.flatnonzero(is_short)[np.argmax(years)]
        raise InputError(
            f"In column {column.name!r}, the century of dates such as {column.words[last]!r} cannot be told. Name "
            f"the latest year that two digits may mean, as in latest_year={year} (--latest-year {year})."
        )


def _find_missing_codes(column: Column, days: Floats, typed: Bools) -> Bools:
    """A file shows a code such as 999 as a date, if the cell has a date's format."""
    known = column.provenance.serials.get(fold(column.name))
    if known is None:
        return np.zeros(len(days), bool)
    origin, per_day = known
    stored = np.where(typed, ((days - origin) * per_day).round(3), np.nan)
    is_code = np.isin(stored, column.missing_numbers)
    is_usual = np.isin(stored, USUAL_CODES) & ~np.isin(stored, list(column.numbers_for.values()))
    rest = stored[typed & ~is_code & ~is_usual]
    is_odd = is_usual & ~is_code & (column.counts > 0)
    is_odd &= (stored < rest.min(initial=np.inf) - 3650) | (stored > rest.max(initial=0) + 3650)
    if is_odd.any():
        codes = np.unique(stored[is_odd]).tolist()
        missing, real = remedies(column.name, codes)
        raise InputError(
            f"Column {column.name!r} has {column.has(is_odd)}, which its file stores as {listing(codes)}. If that "
            f"means missing, use {missing}. If the date is real, use {real}."
        )
    return is_code


def _read_text(
    column: Column, text: Bools, expected: str | None, latest_year: int
) -> tuple[Floats, str | None]:
    """The days, and the order of day, month and year if it matters."""
    words = column.words[text].tolist()
    if not column.words[text].str.match(r"\d\d?(?:[-/]|\. ?)\d").any():
        return np.array([days_of(each, "ymd", latest_year) for each in words], np.float64), None
    orders: tuple[str, ...] = get_args(DateOrder)
    readings = {
        order: np.array([days_of(w, order, latest_year) for w in words], np.float64)
        for order in orders
    }
    failures = {order: np.isnan(days).sum() for order, days in readings.items()}
    possible = [order for order in orders if failures[order] == min(failures.values())]
    differing = np.ptp(np.nan_to_num([readings[order] for order in possible]), axis=0) > 0
    given = column.reading.date_order or column.provenance.date_order
    if given:
        return readings[given], given
    if expected in orders:
        if differing.any():
            column.notes.add(
                "date_order_assumed",
                f"The dates in column {column.name!r} were read in the study's order, {expected}. If they have "
                "another, give date_order= (--date-order).",
            )
        return readings[expected], expected
    if differing.any():
        raise InputError(
            f"In column {column.name!r}, the order of day and month in dates such as {words[np.argmax(differing)]!r} "
            f'cannot be told. Name it with date_order="{possible[0]}" or "{possible[1]}" (--date-order). For '
            f"categories, write C({quote(column.name)})."
        )
    return readings[possible[0]], possible[0]


def describe(column: Column, days: Days) -> str:
    unit = "days" if days.kind == TIME else "days since 1970-01-01"
    ends = (np.nanmin(days.values), np.nanmax(days.values))
    span = " to ".join(written(each, days.kind) for each in ends)
    return (
        f"Column {column.name!r} holds {'times' if days.kind == TIME else 'dates'} ({span}), which count in "
        f"{unit}. For categories, write C({quote(column.name)})."
    )
