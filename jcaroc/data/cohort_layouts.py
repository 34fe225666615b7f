"""Layouts of a cohort's file that would be misread as informative loss, or as no loss at all."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.data.status import Status
from jcaroc.design.outcome import Times
from jcaroc.errors import InputError, count_of
from jcaroc.warn import Caution

_FEWEST_ROWS = 10  # that show a pattern
_MOST_EXCESS = 0.3  # of the share that lack a time, in one ending over another
_LEAST_CONTINUED, _MOST_AFTER_EVENT = 0.2, 0.05  # shares of the rows
_RARE = 0.1  # likewise


def about_times_by_status(times: Times, status: Status, counts: Floats) -> Iterator[Caution]:
    """A column such as days_to_death has a time for one ending alone."""
    endings = {
        "with the event": status.is_case,
        "with a competing event": status.is_competing,
        "who were censored": status.is_control & ~status.is_competing,
    }
    endings = {name: rows for name, rows in endings.items() if counts @ rows >= _FEWEST_ROWS}
    sizes = {name: float(counts @ rows) for name, rows in endings.items()}
    is_missing = np.isnan(times.values)
    shares = {
        name: float(counts @ (rows & is_missing)) / sizes[name] for name, rows in endings.items()
    }
    remedy = (
        "Everybody needs the time at which follow-up ended, for whatever reason. If another column has the rest, as "
        "the time to last contact, join the two in one."
    )
    for name, share in shares.items():
        is_clear = share - min(shares.values()) >= max(
            _MOST_EXCESS, 2 / np.sqrt(min(sizes.values()))
        )
        if is_clear and share == 1:
            raise InputError(
                f"The time {times.name!r} is missing for all {sizes[name]:,.0f} people {name}. {remedy}"
            )
        if is_clear:
            found = f"is missing for {share:.0%} of the people {name}"
        elif share < 1 and not (times.values[endings[name] & (counts > 0)] > 0).any():
            found = f"is 0 for all the people {name}"
        else:
            continue
        yield Caution(
            "time_missing_by_status",
            f"The time {times.name!r} {found}, which may bias the estimates. {remedy}",
        )


def about_blank_status(
    times: Times, status: Status, name: str, counts: Floats
) -> Iterator[Caution]:
    """In a file that was linked to a register, the cause is blank for the living."""
    n_blank = float(counts @ (status.is_missing & ~np.isnan(times.values)))
    if n_blank > counts @ (status.is_control & ~status.is_competing):
        yield Caution(
            "blank_status",
            f"{count_of(n_blank, 'row', 'has', 'have')} a time but no {name!r}, which is more than are censored. If a "
            'blank means no event, add it to the values for censoring with control="" (--control "").',
        )


def about_periods(
    times: Times,
    entry: Floats | None,
    status: Status,
    cluster: Ints | None,
    columns: Mapping[str, pd.Series],
) -> Iterator[Caution]:
    """Where each person has a row for each period, a censored row is often continued, and one with an event is not."""
    is_ended = status.is_case | status.is_competing
    is_censored = status.is_control & ~is_ended
    if not is_ended.any() or not is_censored.any():
        return
    is_continued = _is_continued(times.values, entry, cluster, columns)
    share = is_continued[is_censored].mean()
    is_clear = share >= _LEAST_CONTINUED and share * is_ended.sum() >= _FEWEST_ROWS
    if is_clear and is_continued[is_ended].mean() <= _MOST_AFTER_EVENT * share:
        yield Caution(
            "rows_for_periods",
            "Each person seems to have a row for each period, from a start to a stop, and every earlier row then "
            "counts as a person lost. Give one row a person, with the first marker, and the last time and status.",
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
