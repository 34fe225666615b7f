"""Decide what each column of a formula is, and read new people's columns as the study's were."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from jcaroc.arrays import Floats
from jcaroc.data.cells import categories, dates
from jcaroc.data.cells.column import Column, Table
from jcaroc.data.cells.numbers import Numbers
from jcaroc.data.formula.parse import Formula
from jcaroc.data.names import listing, quote
from jcaroc.errors import InputError


@dataclass(frozen=True)
class Coding:
    """By column. One that is in none of these holds plain numbers."""

    levels: dict[str, list[Any]] = field(default_factory=dict)  # of categories and scales
    scores: dict[str, list[float]] = field(default_factory=dict)  # of a scale's levels
    dates: dict[str, str] = field(default_factory=dict)  # the kind of date or time

    def read(self, table: Table, names: Sequence[str]) -> pd.DataFrame:
        """Each column as floats or as categories. Missing values stay missing."""
        columns = {name: self._read(table.column(name)) for name in names}
        return pd.DataFrame(columns, index=table.frame.index)

    def _read(self, column: Column) -> "Floats | pd.Categorical":
        if column.name in self.levels:
            return categories.as_known(column, self.levels[column.name])
        if column.name in self.dates:
            return dates.as_days(column, self.dates[column.name]).values
        return as_numbers(column)


def as_numbers(column: Column) -> Floats:
    """Labelled values are their codes, unless the labels are numbers themselves."""
    if column.labels and categories.is_scale(column):
        scale = categories.as_scale(column)
        return pd.Series([*scale.scores, None], dtype=float).to_numpy()[scale.values.codes]
    return Numbers(column).by_row()


def read_study(table: Table, formula: Formula) -> tuple[pd.DataFrame, Coding]:
    """The formula's columns, and how they were read. `settle` adds the levels."""
    coding = Coding()
    columns = {name: _read_first(table.column(name), formula, coding) for name in formula.columns}
    return pd.DataFrame(columns, index=table.frame.index), coding


def _read_first(column: Column, formula: Formula, coding: Coding) -> "Floats | pd.Categorical":
    name = column.name
    left = formula.marker
    right = formula.covariates
    needs_numbers = name in left.as_numbers | left.bare | right.as_numbers
    only_in_c = name in right.as_categories and name not in right.bare and not needs_numbers
    if only_in_c:
        return categories.as_categories(column)
    is_compared = name in left.compared | right.compared
    if (needs_numbers or is_compared) and categories.is_scale(column):
        scale = categories.as_scale(column)
        coding.scores[name] = scale.scores
        if needs_numbers:
            column.notes.add("ordered_scale", scale.describe(name))
        return scale.values
    if dates.are_meant(column):
        days = dates.as_days(column)
        if name in left.bare and days.kind != dates.TIME:
            raise InputError(
                f"The marker {name!r} holds dates. For the days since another date, write {quote(name)} - start."
            )
        coding.dates[name] = days.kind
        column.notes.add("dates_as_days", dates.describe(column, days))
        return days.values
    numbers = Numbers(column)
    if needs_numbers or numbers.are_meant():
        if name in right.bare and name not in right.as_categories:
            _note_leading_zeros(column)
        return numbers.by_row()
    values = categories.as_categories(column)
    if name in left.compared and len(values.categories) > 2:
        column.notes.add(
            "marker_categories",
            f"The marker's column {name!r} holds {listing(values.categories, 12)}. Check that "
            f"{formula.left} puts each of them on the side that you mean.",
        )
    return values


def _note_leading_zeros(column: Column) -> None:
    if not column.is_plain_number and column.words.str.match(r"0\d+$").any():
        column.notes.add(
            "leading_zeros",
            f"Column {column.name!r} has leading zeros, and was analysed as numbers. If they are the codes "
            f"of categories, write C({quote(column.name)}).",
        )


def settle(values: pd.DataFrame, coding: Coding) -> tuple[pd.DataFrame, Coding]:
    """Keep the categories that the analysed rows have. A scale keeps all its steps."""
    grouped = values.select_dtypes("category")
    trimmed = {
        str(name): column if name in coding.scores else column.cat.remove_unused_categories()
        for name, column in grouped.items()
    }
    values = values.copy()
    for name, column in trimmed.items():
        values[name] = column
    levels = {name: column.cat.categories.tolist() for name, column in trimmed.items()}
    return values, replace(coding, levels=levels)
