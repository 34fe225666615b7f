"""Refuse layouts of a cohort's file that would be misread as informative loss, or as no loss at all."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.data.cells.column import Column, missing_option
from jcaroc.data.names import quote
from jcaroc.data.status import Status, option
from jcaroc.data.time_option import TimeOption
from jcaroc.errors import InputError, count_of

_FEWEST_ROWS = 10  # that show a pattern
_MOST_EXCESS = 0.3  # of the share that lack a time, in one ending over another
_LEAST_CONTINUED, _MOST_AFTER_EVENT = 0.2, 0.05  # shares of the rows
_RARE = 0.1  # likewise
_ENDLESS = 100  # times the longest real time


def _endings(status: Status, counts: Floats) -> dict[str, Floats]:
    """Each row's count in each way that follow-up ended, if enough people ended so."""
    endings = {
        "with the event": counts * status.is_case,
        "with a competing event": counts * status.is_competing,
        "who were censored": counts * (status.is_control & ~status.is_competing),
    }
    return {name: people for name, people in endings.items() if people.sum() >= _FEWEST_ROWS}


def _give_every_time(time: TimeOption) -> str:
    return (
        "Everybody needs the time at which follow-up ended. If a COLUMN has the time of last contact, or follow-up "
        f"closed for all at one time, name it: {time._replace(until='COLUMN').as_option()}."
    )


def check_missing_times(
    time: TimeOption, times: Floats, status: Status, status_name: str, counts: Floats
) -> None:
    """A column such as days_to_death has a time for one ending alone."""
    endings = _endings(status, counts)
    shares = {name: people @ np.isnan(times) / people.sum() for name, people in endings.items()}
    if not shares:
        return
    fewest = min(people.sum() for people in endings.values())
    name = max(shares, key=shares.__getitem__)
    if shares[name] - min(shares.values()) < max(_MOST_EXCESS, 2 / np.sqrt(fewest)):
        return
    remedy = _give_every_time(time) if "censored" in name else "Fill in the times of those events."
    if shares[name] == 1:
        raise InputError(
            f"The time {time.name!r} is missing for all {endings[name].sum():,.0f} people {name}. {remedy}"
        )
    term = quote(status_name)
    raise InputError(
        f"The time {time.name!r} is missing for {shares[name]:.0%} of the people {name}, and dropping them would "
        f"bias the estimates. {remedy} If those times are not known, say so with {missing_option(time.end, [''])}, "
        f'and let weights stand for those people with observed="{term}" (--observed "{term}").'
    )


def check_zero_times(time: TimeOption, times: Floats, status: Status, counts: Floats) -> None:
    """Such a column may have 0 in place of a blank."""
    for name, people in _endings(status, counts).items():
        if people @ (times == 0) and not people @ (times > 0):
            remedy = "Correct those times."
            if "censored" in name and time.start is None:
                remedy = f"{_give_every_time(time)} Add {missing_option(time.end, [0])}."
            raise InputError(
                f"The time {time.name!r} is 0 for all the people {name}. {remedy} If the times are right as they "
                f"are, use {time._replace(as_is=True).as_option()}."
            )


def check_endless_times(time: TimeOption, times: Floats, status: Status, counts: Floats) -> None:
    """As a day's number, or less the entry, 9999-12-31 is no date, but is still beyond every real time."""
    is_timed = (counts > 0) & ~np.isnan(times)
    is_ended = is_timed & (status.is_case | status.is_competing)
    if counts @ is_ended < _FEWEST_ROWS:
        return
    later = np.sort(times[is_timed & (times >= times[is_ended].max())])
    (jumps,) = np.nonzero((later[1:] > _ENDLESS * later[:-1]) & (later[:-1] > 0))
    if len(jumps):
        remedy = "Correct those rows to the time at which follow-up closed."
        if time.start is not None:
            closed = time._replace(until="CLOSE").as_option()
            remedy = f"Give the CLOSE of follow-up, in the unit of {time.end!r}: {closed}."
        raise InputError(
            f"The time {time.name!r} leaps from {later[jumps[0]]:.6g} to {later[jumps[0] + 1]:.6g} or more, for people "
            f"without an event. That seems to stand for follow-up that is still going on. {remedy} If the times "
            f"are right as they are, use {time._replace(as_is=True).as_option()}."
        )


def check_blank_status(column: Column, status: Status, times: Floats, counts: Floats) -> None:
    """In a file that was linked to a register, the cause is blank for the living."""
    n_blank = counts[status.is_missing & ~np.isnan(times)].sum()
    n_censored = counts @ (status.is_control & ~status.is_competing)
    if n_blank > n_censored:
        n_blank = counts @ (status.is_missing & ~np.isnan(times) & column.unexplained_blanks)
    if n_blank > n_censored:
        raise InputError(
            f"{count_of(n_blank, 'row', 'has', 'have')} a time but no {column.name!r}, which is more than are "
            f"censored. If a blank means no event, use {option('control', [*status.control_values, ''])}. If it "
            f"means that the outcome is not known, use {missing_option(column.name, [''])}."
        )


def check_periods(
    time: TimeOption,
    times: Floats,
    entry: Floats | None,
    status: Status,
    counts: Floats,
    cluster: Ints | None,
    columns: Mapping[str, pd.Series],
) -> None:
    """Where each person has a row for each period, a censored row is often continued, and one with an event is not."""
    rows = counts > 0
    is_ended = (status.is_case | status.is_competing)[rows]
    is_censored = status.is_control[rows] & ~is_ended
    is_tally = counts.max() > 1 and cluster is None  # whose rows are sorted, and are no people
    if is_tally or not is_ended.any() or not is_censored.any():
        return
    is_continued = _is_continued(
        times[rows],
        None if entry is None else entry[rows],
        None if cluster is None else cluster[rows],
        {name: each[rows] for name, each in columns.items()},
    )
    share = is_continued[is_censored].mean()
    is_clear = share >= _LEAST_CONTINUED and share * is_ended.sum() >= _FEWEST_ROWS
    if is_clear and is_continued[is_ended].mean() <= _MOST_AFTER_EVENT * share:
        raise InputError(
            "Each person seems to have a row for each period, and every earlier row would count as a person lost. "
            "If so, follow each from their first row to their last with "
            f"{time._replace(is_last=True).as_option()}, and name the column that tells people apart with "
            "cluster=... (--cluster). If each row is a follow-up of its own, use "
            f"{time._replace(as_is=True).as_option()}."
        )


def _repeats_values(columns: Mapping[str, pd.Series]) -> Bools:
    """Whether the next row has the same values, where those are too rare for that to be chance."""
    table = pd.DataFrame({name: each.array for name, each in columns.items()})
    codes = table.groupby(list(columns), observed=True).ngroup().fillna(-1).to_numpy(np.int64)
    is_rare = (codes >= 0) & (np.bincount(codes + 1)[codes + 1] <= _RARE * len(codes))
    return is_rare[1:] & (np.diff(codes) == 0)


def _is_continued(
    time: Floats, entry: Floats | None, cluster: Ints | None, columns: Mapping[str, pd.Series]
) -> Bools:
    """Whether a later row seems to be the same person's: by its start, its cluster, or else its values."""
    order = np.arange(len(time))
    if cluster is not None:
        order = np.lexsort((time if entry is None else entry, cluster))
    if entry is not None:
        is_next = np.isclose(entry[order][1:], (entry + time)[order][:-1], rtol=1e-9)
    else:
        is_next = np.diff(time[order]) > 0
    if cluster is not None:
        is_next &= np.diff(cluster[order]) == 0
    elif entry is None:
        is_next &= _repeats_values(columns)
    is_continued = np.zeros(len(time), bool)
    is_continued[order[:-1]] = is_next
    return is_continued
