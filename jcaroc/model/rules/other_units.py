"""Notice when a rule meets a marker, or a time of follow-up, in other units than its study's."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Floats, Range
from jcaroc.data.dataset import Dataset
from jcaroc.data.times import as_duration
from jcaroc.design.outcome import DAYS_IN, by_plain_time, unit_named_in
from jcaroc.design.study_design import StudyDesign
from jcaroc.warn import Caution

_TAIL = 0.05  # of the cases and of the controls, that lie outside the usual range
_FEWEST = 3  # people whose median says anything
_FAR = 10  # widths of the usual range, for fewer
_MANY, _LEAST_FACTOR = 20, 4  # people, and their distance from a threshold that has no range
_SAME_HORIZON = 0.005  # a relative difference, such as 52 weeks have from a year
_OTHER_UNIT = 6  # a ratio of the longest times


class TimeScale(NamedTuple):
    """What a rule keeps of its cohort's times, if they were plain numbers."""

    column: str
    longest: float


def usual_range(dataset: Dataset) -> Range:
    """The range of the formula's left side that holds most of the cases, and most of the controls."""
    groups = dataset.design.is_case, ~dataset.design.is_case
    ends = [
        np.quantile(
            dataset.marker[rows],
            [_TAIL, 1 - _TAIL],
            weights=dataset.design.weight[rows],
            method="inverted_cdf",
        )
        for rows in groups
    ]
    return float(np.min(ends)), float(np.max(ends))


def about_marker(name: str, values: Floats, usual: Range) -> Iterator[Caution]:
    low, high = usual
    margin = 0 if len(values) >= _FEWEST else _FAR * (high - low)
    share = max(np.mean(values < low - margin), np.mean(values > high + margin))
    # Half of many people, or nearly all of a few.
    if low < high and share >= min(0.5 + 1.5 / len(values), 1):
        yield Caution(
            "marker_units",
            f"The median of {name} is {np.median(values):.4g} here, and in the rule's study most lay from {low:.4g} "
            f"to {high:.4g}. Check that the units and the assay are the same.",
        )


def about_marker_and_threshold(name: str, values: Floats, thresholds: Floats) -> Iterator[Caution]:
    """A cut-off has no study to go by, and nor has a rule from before version 0.6."""
    if len(values) < _MANY or not (thresholds > 0).all():
        return
    ratios = values / thresholds
    middle, is_one_sided = np.median(ratios), not 0.01 < np.mean(ratios > 1) < 0.99
    if is_one_sided and middle > 0 and abs(np.log(middle)) >= np.log(_LEAST_FACTOR):
        yield Caution(
            "marker_units",
            f"Nearly everybody is on one side of the threshold: the median of {name} is {np.median(values):.4g}, "
            f"against {np.median(thresholds):.4g}. Check that the units are the rule's.",
        )


def time_scale(design: StudyDesign) -> TimeScale | None:
    times = design.times
    if times is None or times.are_durations:
        return None
    return TimeScale(times.name, float(np.nanmax(times.values)))


def about_horizon(
    fitted_for: str | None, then: TimeScale | None, design: StudyDesign
) -> Iterator[Caution]:
    """`fitted_for` is a horizon as a rule keeps it, such as "5 years" or "time 5"."""
    judged_at, now = design.horizon_in_words, time_scale(design)
    if fitted_for is None:
        return
    fitted = f"The rule was fitted for the event by {_with_column(fitted_for, then)}"
    if judged_at is None:
        yield Caution(
            "other_horizon",
            f"{fitted}, and is judged here without follow-up, by the status alone. For the same question, give time= "
            "and that horizon=, in the unit of that time (--time, --horizon).",
        )
        return
    days, days_now = _in_days(fitted_for, then), _in_days(judged_at, now)
    if days and days_now:
        if abs(days_now / days - 1) <= _SAME_HORIZON:
            return
        same = f"{days / days_now * _number(judged_at):.6g}" if now else f'"{days:.6g} days"'
        remedy = f"For the same question, use horizon={same} (--horizon {same})."
    elif fitted_for == judged_at:
        if (
            then is None
            or now is None
            or 1 / _OTHER_UNIT < now.longest / then.longest < _OTHER_UNIT
        ):
            return
        remedy = f"The longest times are {then.longest:.4g} and {now.longest:.4g}, so check that the unit is the same."
    else:
        unit = f"in the unit of {now.column!r}" if now else "with its unit"
        remedy = f"The units may differ. For the same question, horizon= (--horizon) must be that span, {unit}."
    yield Caution(
        "other_horizon", f"{fitted}, and is judged here by {_with_column(judged_at, now)}. {remedy}"
    )


def _with_column(horizon: str, scale: TimeScale | None) -> str:
    return horizon if scale is None else f"{scale.column} = {horizon.removeprefix('time ')}"


def _number(horizon: str) -> float:
    return float(horizon.removeprefix("time "))


def _in_days(horizon: str, scale: TimeScale | None) -> float | None:
    """A plain number has a unit only if its column is named for one."""
    if (duration := as_duration(horizon)) is not None:
        return duration.time
    unit = unit_named_in(scale.column) if scale else ""
    return _number(horizon) * DAYS_IN[unit] if unit else None


def when(horizon: str, scale: TimeScale | None) -> str:
    """A rule's horizon in words, such as "within 5 years"."""
    if not horizon.startswith("time "):
        return f"within {horizon}"
    column = "time" if scale is None else scale.column
    return by_plain_time(_number(horizon), column, column)
