"""Who is a case: by a status that is known for everybody, or by a cohort's follow-up to a horizon."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import numpy as np

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.design.censoring import CensoringWeights, DropoutTerms
from jcaroc.design.risk_sets import Cohort
from jcaroc.design.sampling import Members
from jcaroc.design.weight_model import ColumnLabels, Count, WeightModel
from jcaroc.errors import InputError, count_of, listing
from jcaroc.warn import Caution

DAYS_IN = {
    "minute": 1 / 1440,
    "hour": 1 / 24,
    "day": 1,
    "week": 7,
    "month": 365.25 / 12,
    "year": 365.25,
}
_UNIT_WORDS = {
    "day": "days?",
    "week": "weeks?|wks?",
    "month": "months?|mos?|mths?",
    "year": "years?|yrs?",
}
# Names of a status column, and values of one, that do not say what the event is.
_SAYS_NOTHING = re.compile(r"(?i)(status|event|end|outcome|case|cause|d|y)s?")
_SAYS_YES = re.compile(r"(?i)1(\.0)?|true|yes|y|t|event|case")
_ROUNDING = 1e-10  # relative to the horizon
_PILE = 0.1  # of those beyond the horizon
_NEAR, _FEWEST_IN_A_PILE = 0.99, 20


class Horizon(NamedTuple):
    time: float  # in the column's own unit, or for durations in days
    unit: str = ""  # as the user gave it, for durations

    @property
    def in_unit(self) -> float:
        return round(self.time / DAYS_IN[self.unit], 9) if self.unit else self.time

    @property
    def earliest(self) -> float:
        """The fewest days in which the calendar reaches it: a year may be 365."""
        months = self.time / DAYS_IN["month"]
        if (
            self.unit not in ("month", "year")
            or abs(months - round(months)) > 1e-9
            or months > 2400
        ):
            return self.time
        starts = np.arange("2000-01", "2004-01", dtype="datetime64[M]")
        spans = (starts + round(months)).astype("datetime64[D]") - starts.astype("datetime64[D]")
        return min(float(spans.astype(np.int64).min()), self.time)

    def __str__(self) -> str:
        unit = self.unit if self.in_unit == 1 or not self.unit else f"{self.unit}s"
        return f"{self.in_unit:.10g} {unit}".rstrip()


def unit_named_in(name: str) -> str:
    """The unit of time that a column's name or label gives, as "os_months" does; otherwise nothing."""
    words = re.findall("[a-z]+", name.casefold())
    units = [
        unit
        for unit, pattern in _UNIT_WORDS.items()
        if any(re.fullmatch(pattern, each) for each in words)
    ]
    return units[0] if len(units) == 1 else ""


def by_plain_time(time: float, name: str, label: str) -> str:
    """A horizon in a column of plain numbers: "within 5 years" if the unit is known, or else "by futime = 5"."""
    if unit := unit_named_in(label) or unit_named_in(name):
        return f"within {count_of(time, unit)}"
    return f"by {label} = {time:.10g}"


class Times(NamedTuple):
    """The time at which each person's follow-up ended."""

    name: str
    values: Floats
    are_durations: bool

    def show(self, time: float) -> str:
        return f"{time:.6g} days" if self.are_durations else f"{time:.6g}"


class StatusValues(NamedTuple):
    """The status column, and its values that mark each group."""

    column: str
    cases: Sequence[Any]
    controls: Sequence[Any]  # under follow-up, those that mean censored
    competing: Sequence[Any] = ()

    def event(self, labels: ColumnLabels) -> str:
        """The event's name: the cases' own value if that is a word, or for a yes or no that of its column."""
        values, label = list(map(str, self.cases)), labels(self.column)
        if all(map(_SAYS_YES.fullmatch, values)) and not self.competing:
            return "the event" if _SAYS_NOTHING.fullmatch(label) else label
        if all(map(_SAYS_NOTHING.fullmatch, values)):
            return "the event"
        if all(re.search(r"[^\W\d]{2}", each) for each in values):
            return " or ".join(values)
        return f"the event ({label} = {listing(self.cases)})"


@dataclass(frozen=True, eq=False)
class KnownStatus:
    is_case: Bools
    values: StatusValues | None = None  # None for bare arrays
    # The cases and the controls with those who were dropped, if the status alone decided who was.
    sizes_before_dropping: tuple[int, int] | None = None

    times = None
    horizon = None
    horizon_in_words = None
    weight_models = ()

    def among(self, rows: Bools) -> "KnownStatus":
        return KnownStatus(self.is_case[rows], self.values)

    def at(self, horizon_of: Callable[[Times], Horizon]) -> NoReturn:
        raise InputError(
            "Other horizons need a cohort with follow-up. Give time= and horizon= (--time, --horizon)."
        )

    def about_horizon(self) -> Iterator[Caution]:
        yield from ()

    def check_has_cases(self) -> None:
        """The census says why a plain study has none."""

    def event_in_words(self, labels: ColumnLabels) -> str:
        return ""

    def summary(
        self, cases: str, controls: str, n_competing: int, labels: ColumnLabels
    ) -> list[str]:
        if self.values is None:
            return [f"{cases} and {controls}"]
        status = labels(self.values.column)
        return [
            f"{cases} ({status} = {listing(self.values.cases)}) and "
            f"{controls} ({status} = {listing(self.values.controls)})"
        ]

    def methods(self, n_competing: int, labels: ColumnLabels) -> list[str]:
        if self.sizes_before_dropping is None:
            return []
        cases, controls = self.sizes_before_dropping
        return [
            "Cases and controls differed in how often they lacked a value, so the study's own prevalence was taken "
            f"before that exclusion ({cases:,} of {cases + controls:,})."
        ]


class Endings(NamedTuple):
    """How each row's follow-up ended, and the people that it stands for."""

    times: Times
    is_event: Bools
    is_competing: Bools
    is_unknown: Bools
    counts: Floats

    def among(self, rows: Bools) -> "Endings":
        times = self.times._replace(values=self.times.values[rows])
        ended = self.is_event[rows], self.is_competing[rows], self.is_unknown[rows]
        return Endings(times, *ended, self.counts[rows])

    def share_with_a_time(self, weight: Floats) -> Floats:
        """For each row, the share of those with its ending whose time is known."""
        ending = np.select([self.is_event, self.is_competing, self.is_unknown], [1, 2, 3])
        timed = np.bincount(ending, weight * ~np.isnan(self.times.values))[ending]
        return np.where(timed > 0, timed / np.bincount(ending, weight)[ending], 1.0)

    def by(self, horizon: Horizon, stratum: Ints | None = None) -> "StatusAtHorizon":
        """Each row's status at the horizon.

        Those censored at the horizon itself were followed that far if they outnumber those of their stratum beyond
        it, as when a study ends there. Otherwise they are lost, as in other programs. Neither choice brings a bias.
        Those censored on their anniversary, a little before the horizon, need only a tenth of that number.
        """
        time, is_censored = self.times.values, ~self.is_event & ~self.is_competing
        latest, earliest = horizon.time * (1 + _ROUNDING), horizon.earliest * (1 - _ROUNDING)
        is_by_then, is_beyond = time <= latest, time > latest
        ends_there = is_by_then & (time >= earliest) & is_censored
        stratum = np.zeros(len(time), np.int64) if stratum is None else stratum
        n_there, n_beyond = (
            np.bincount(stratum, self.counts * each) for each in (ends_there, is_beyond)
        )
        needed = n_beyond if horizon.earliest == horizon.time else n_beyond * _PILE
        is_followed = is_beyond | (ends_there & (n_there > needed)[stratum])
        return StatusAtHorizon(
            self.is_event & is_by_then, self.is_competing & is_by_then, is_followed
        )


class StatusAtHorizon(NamedTuple):
    is_case: Bools
    is_competing: Bools
    is_followed: Bools  # to the horizon, without an event

    @property
    def is_control(self) -> Bools:
        return self.is_competing | self.is_followed


def _rounded_down(time: float) -> str:
    step = 10 ** (np.floor(np.log10(time)) - 3)
    return f"{np.floor(time / step + 1e-6) * step:.6g}"


@dataclass(frozen=True, eq=False)
class FollowUp:
    """A cohort at one horizon. It is also the `WeightModel` for the people lost before then."""

    endings: Endings
    horizon: Horizon
    dropout: DropoutTerms
    values: StatusValues

    sizes_before_dropping = None

    def __post_init__(self) -> None:
        if not self._status.is_followed.any():
            times = self.times
            raise InputError(
                f"Nobody was followed to the horizon of {self.horizon} without an event: the longest "
                f"{times.name!r} is {times.show(np.nanmax(times.values))}. Choose an earlier horizon, in the same unit."
            )

    @cached_property
    def _status(self) -> StatusAtHorizon:
        return self.endings.by(self.horizon, self.dropout.stratum)

    @property
    def times(self) -> Times:
        return self.endings.times

    @property
    def is_case(self) -> Bools:
        return self._status.is_case

    @property
    def is_observed(self) -> Bools:
        """Those who were not lost. Somebody with no follow-up on record is incomplete instead."""
        return self.is_case | self._status.is_control | np.isnan(self.times.values)

    @property
    def horizon_in_words(self) -> str:
        return str(self.horizon) if self.horizon.unit else f"time {self.horizon}"

    @property
    def weight_models(self) -> tuple[WeightModel]:
        return (self,)

    def among(self, rows: Bools) -> "FollowUp":
        return replace(self, endings=self.endings.among(rows), dropout=self.dropout.among(rows))

    def at(self, horizon_of: Callable[[Times], Horizon]) -> "FollowUp":
        return replace(self, horizon=horizon_of(self.times))

    def fit(self, enrolled: Members, is_analysed: Bools) -> CensoringWeights:
        if np.isnan(self.times.values).any():
            # Losses would seem rarer than they are, if the censored lack a time more often than the rest.
            share = self.endings.share_with_a_time(enrolled.weight)
            enrolled = enrolled._replace(weight=enrolled.weight / share)
        cohort = Cohort(
            enrolled.unit,
            enrolled.weight,
            self.times.values,
            is_lost=~self.is_observed,
            is_followed=self._status.is_followed,
            place=np.where(is_analysed, np.cumsum(is_analysed) - 1, -1),
        )
        return CensoringWeights(enrolled, cohort, self.dropout, str(self.horizon))

    def about_horizon(self) -> Iterator[Caution]:
        """A study that ends on each anniversary, with times in years of 365.25 days, seems to lose most people."""
        time, horizon = self.times.values, self.horizon
        is_near = (
            ~self.is_observed
            & (time >= _NEAR * horizon.time)
            & (time < horizon.time * (1 - _ROUNDING))
        )
        n_near, n_followed = self._count(is_near), self._count(self._status.is_followed)
        if n_near >= max(_FEWEST_IN_A_PILE, 2 * _PILE * n_followed):
            before = _rounded_down(time[is_near].min())
            advised = f'"{before} days"' if self.times.are_durations else before
            yield Caution(
                "lost_just_before_horizon",
                f"{n_near:,} people were censored within 1% of the horizon of {horizon}, and count as lost. If "
                f"their follow-up was complete, use horizon={advised} (--horizon {advised}).",
            )

    def check_has_cases(self) -> None:
        if self.is_case.any():
            return
        events = self.times.values[self.endings.is_event]
        first = "there are none at all"
        if len(events):
            first = f"the first is at {self.times.show(events.min())}"
        raise InputError(
            f"There is no event by the horizon of {self.horizon}: {first}. Choose a later horizon, in "
            f"the unit of {self.times.name!r}."
        )

    def _count(self, rows: Bools) -> int:
        return int(self.endings.counts @ rows)

    def tally(self, remaining: Floats, analysed: Floats) -> list[Count]:
        competing, controls = (
            int(analysed @ each) for each in (self._status.is_competing, self._status.is_control)
        )
        return [
            Count("n_competing", "competing_events", competing, controls),
            Count(
                "n_lost",
                "lost_to_follow_up",
                int(remaining @ ~self.is_observed),
                int(remaining.sum()),
            ),
        ]

    def _when(self, labels: ColumnLabels) -> str:
        if self.horizon.unit:
            return f"within {self.horizon}"
        return by_plain_time(self.horizon.time, self.times.name, labels(self.times.name))

    def event_in_words(self, labels: ColumnLabels) -> str:
        return f"{self.values.event(labels)} {self._when(labels)}"

    def summary(
        self, cases: str, controls: str, n_competing: int, labels: ColumnLabels
    ) -> list[str]:
        event = f"{labels(self.values.column)} = {listing(self.values.cases)}"
        lines = [f"{cases} ({event} {self._when(labels)}) and {controls}"]
        if self.values.competing:
            lines.append(
                f"Competing events count as controls: {n_competing:,} (coded {listing(self.values.competing)})"
            )
        return lines

    def methods(self, n_competing: int, labels: ColumnLabels) -> list[str]:
        controls = "were followed that long without it"
        if self.values.competing:
            controls += f", or had a competing event first (n = {n_competing:,})"
        return [
            f"The outcome was {self.event_in_words(labels)}. Cases had it, and controls {controls}."
        ]
