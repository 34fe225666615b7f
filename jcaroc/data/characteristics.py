"""Describe the people of a study: a paper's first table, and the counts of its flow diagram."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats
from jcaroc.data.coding import Coding
from jcaroc.data.names import word
from jcaroc.data.people import People

_MOST_CATEGORIES = 12
_FEW_VALUES = 2
_COLUMNS = ["variable", "category", "group", "n", "share", "median", "q1", "q3"]


class ColumnValues(NamedTuple):
    """A column as it was read: in the complete rows, and in those that lack a value."""

    kept: pd.Series
    dropped: pd.Series
    date_kind: str | None = None


def describe(
    values: pd.DataFrame, keep: Bools, people: People, coding: Coding
) -> dict[str, ColumnValues]:
    """Split each column, which has all the table's rows."""
    rows = people.left_out.rows
    return {
        str(name): ColumnValues(column[keep], column.iloc[rows], coding.dates.get(str(name)))
        for name, column in values.items()
    }


def characteristics(people: People, columns: Mapping[str, ColumnValues]) -> pd.DataFrame:
    """For each group, a category's people and their share, or a quantity's median and quartiles. None is weighted."""
    design = people.design
    group = np.full(len(design.is_analysed), "lost", object)
    group[design.is_analysed] = np.where(design.is_case, "cases", "controls")
    group = np.append(group, people.left_out.fates)
    counts = np.append(design.complete_counts, people.left_out.counts)
    rows = []
    for name, (kept, dropped, _) in columns.items():
        values = (
            pd.concat([kept, dropped], ignore_index=True)
            if len(dropped)
            else kept.reset_index(drop=True)
        )
        is_present = values.notna().to_numpy()
        groups = {
            each: (group == each) & is_present
            for each in ("cases", "controls", "lost", "incomplete", "dropped")
        }
        parts = {each: (values[own], counts[own]) for each, own in groups.items() if own.any()}
        is_quantity = values.dtype != "category" and values.nunique() > _FEW_VALUES
        found = _quartiles(parts) if is_quantity else _shares(parts, _categories(kept))
        rows += [(name, *each) for each in found]
    return pd.DataFrame(rows, columns=_COLUMNS)


_Parts = Mapping[str, tuple[pd.Series, Floats]]


def _quartiles(parts: _Parts) -> Iterator[tuple[Any, ...]]:
    """Quartiles by NumPy's and R's default, of the people whom the rows stand for."""
    for group, (values, counts) in parts.items():
        order = np.argsort(values.to_numpy())
        ordered, ends = values.to_numpy(np.float64)[order], np.cumsum(counts[order])
        place = np.array([0.5, 0.25, 0.75]) * (ends[-1] - 1)
        low, high = (
            ordered[np.searchsorted(ends, each, side="right")]
            for each in (np.floor(place), np.ceil(place))
        )
        yield (
            "",
            group,
            int(ends[-1]),
            np.nan,
            *(low + (place % 1) * np.where(high == low, 0, high - low)),
        )


def _categories(values: pd.Series) -> list[Any]:
    """The commonest, in their own order."""
    counts = values.value_counts()
    return list(counts[counts > 0].iloc[:_MOST_CATEGORIES].sort_index().index)


def _shares(parts: _Parts, categories: Iterable[Any]) -> Iterator[tuple[Any, ...]]:
    named = {word(each): [each] for each in categories}
    listed = [each for (each,) in named.values()]
    has_others = any(not values.isin(listed).all() for values, _ in parts.values())
    for label in [*named, *[None] * has_others]:
        for group, (values, counts) in parts.items():
            rows = ~values.isin(listed) if label is None else values.isin(named[label])
            count = counts @ rows.to_numpy()
            yield label or "all others", group, int(count), count / counts.sum(), *[np.nan] * 3


def flow(people: People) -> dict[str, int]:
    """The steps from the table's records to those analysed, with the number at each."""
    census = people.census
    left_out = {"outside_subset": census.n_outside} if census.n_outside else {}
    left_out |= {
        "other_status": census.n_excluded,
        "missing_values": census.n_dropped,
        "lost_to_follow_up": census.n_lost,
    }
    if census.n_incomplete:
        left_out["incomplete"] = census.n_incomplete
    analysed = census.n_cases + census.n_controls
    steps = {"records": analysed + sum(left_out.values()), **left_out, "analysed": analysed}
    return steps | {"cases": census.n_cases, "controls": census.n_controls}


def classification(
    people: People, is_suspect: Bools, is_positive: Bools | None = None
) -> pd.DataFrame:
    """The people with each `call`, as `cases` and `controls`. With two arrays there is a grey zone between them."""
    calls = {"positive": is_suspect, "negative": ~is_suspect}
    if is_positive is not None:
        calls = {
            "positive": is_positive,
            "grey": is_suspect & ~is_positive,
            "negative": ~is_suspect,
        }
    groups = people.design.is_case, ~people.design.is_case
    rows = [
        (call, *(int(people.design.counts @ (own & each)) for each in groups))
        for call, own in calls.items()
    ]
    return pd.DataFrame(rows, columns=["call", "cases", "controls"])
