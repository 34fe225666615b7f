"""Decide what each column of a formula is, and read new people's columns as the study's were."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats
from jcaroc.data.cells import categories, dates
from jcaroc.data.cells.column import MISSING_CODES, Column, Table
from jcaroc.data.cells.numbers import Numbers
from jcaroc.data.formula.parse import Formula
from jcaroc.data.names import quote, where
from jcaroc.errors import InputError, listing
from jcaroc.warn import Cautions


@dataclass(frozen=True)
class Coding:
    """How each column is coded. One that is in none of these holds plain numbers."""

    levels: dict[str, list[Any]] = field(default_factory=dict)  # of categories and scales
    scores: dict[str, list[float]] = field(default_factory=dict)  # of a scale's levels
    dates: dict[str, str] = field(default_factory=dict)  # the kind of date or time
    latest_year: int | None = None  # that a year of two digits may mean
    cutoff_labels: dict[str, str] = field(default_factory=dict)  # from which steps are counted

    def read(self, table: Table, formula: Formula, names: Sequence[str]) -> pd.DataFrame:
        """Each column as floats or as categories. Missing values stay missing."""
        columns = {name: self._read(table.column(name)) for name in names}
        return _as_frame(columns, table, formula)

    def _read(self, column: Column) -> "Floats | pd.Categorical":
        if column.name in self.cutoff_labels:
            return categories.steps_from(column, self.cutoff_labels[column.name])
        if column.name in self.levels:
            return categories.as_known(column, self.levels[column.name])
        if column.name in self.dates:
            return dates.as_days(column, self.dates[column.name], self.latest_year).values
        return as_numbers(column)

    def suspect_codes(self, values: pd.DataFrame) -> Cautions:
        """Warn of values such as -999 that stand far outside the rest of a column."""
        notes = Cautions()
        for name, column in values.select_dtypes("number").items():
            is_odd = _is_suspect(column.to_numpy())
            if name not in self.dates and is_odd.any():
                code = column[is_odd].iloc[0]
                notes.add(
                    "suspect_missing_code",
                    f"Column {name!r} has {code:.0f} in {where(values.index[column == code])}, which was "
                    f"analysed as a number. If it means missing, use missing=[{code:.0f}] (--missing={code:.0f}).",
                )
        return notes


def _is_suspect(values: Floats) -> Bools:
    is_code = np.isin(values, MISSING_CODES)
    others = values[~is_code & ~np.isnan(values)]
    if not len(others):
        return is_code & (np.abs(values) >= 99)
    low, high = others.min(), others.max()
    is_far = (values < 3 * low - 2 * high) | (values > 3 * high - 2 * low)
    return is_code & (is_far | (values < 0) & (low >= 0))


def _as_frame(columns: dict[str, Any], table: Table, formula: Formula) -> pd.DataFrame:
    """In a comparison such as `I(m >= 5)`, a value of "<5" keeps its side."""
    left, right = formula.marker, formula.covariates
    compared = left.arguments(of_comparisons=True) | right.arguments(of_comparisons=True)
    others = left.arguments(of_comparisons=False) | right.arguments(of_comparisons=False)
    for name in compared - others - left.bare - right.bare:
        if name in columns and name in table.detection_limits:
            columns[name] = table.detection_limits[name].nearest(columns[name])
    return pd.DataFrame(columns, index=table.frame.index)


def as_numbers(column: Column) -> Floats:
    """Labelled values are their codes, unless the labels are numbers themselves."""
    if column.labels and categories.is_scale(column):
        scale = categories.as_scale(column)
        return pd.Series([*scale.scores, None], dtype=float).to_numpy()[scale.values.codes]
    return Numbers(column).by_row()


def read_study(
    table: Table, formula: Formula, names: Sequence[str] | None = None
) -> tuple[pd.DataFrame, Coding]:
    """The formula's columns, or those in `names`, and how they were read. `settle` adds the levels."""
    coding = Coding(latest_year=table.reading.latest_year)
    names = formula.columns if names is None else names
    columns = {name: _read_first(table.column(name), formula, coding) for name in names}
    return _as_frame(columns, table, formula), coding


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
