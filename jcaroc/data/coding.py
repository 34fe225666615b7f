"""Decide what each column of a formula is, and read new people's columns as the study's were."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from jcaroc.arrays import Floats, Range
from jcaroc.data.cells import categories, dates, missing_codes
from jcaroc.data.cells.column import Column, Table, missing_option
from jcaroc.data.cells.numbers import Numbers
from jcaroc.data.formula.parse import Formula
from jcaroc.data.formula.terms import Listed
from jcaroc.data.names import match, quote, where
from jcaroc.errors import InputError, listing

_MOST_CODES = 30  # of categories that are numbers


@dataclass(frozen=True)
class Coding:
    """How each column is coded. One that is in none of these holds plain numbers."""

    levels: dict[str, list[Any]] = field(default_factory=dict)  # of categories and scales
    scores: dict[str, list[float]] = field(default_factory=dict)  # of a scale's levels
    dates: dict[str, str] = field(default_factory=dict)  # the kind of date or time
    latest_year: int | None = None  # that a year of two digits may mean
    cutoff_labels: dict[str, str] = field(default_factory=dict)  # from which steps are counted
    spans: dict[str, Range] = field(default_factory=dict)  # of the study's plain numbers

    def read(self, table: Table, formula: Formula, names: Sequence[str]) -> pd.DataFrame:
        """Each column as floats or as categories. Missing values stay missing."""
        columns = {name: self._read(table.column(name)) for name in names}
        return _as_frame(columns, table, formula)

    def of_columns(self, names: Sequence[str]) -> "Coding":
        by_column = {part: kept for part, kept in vars(self).items() if isinstance(kept, dict)}
        own: dict[str, Any] = {
            part: {name: kept[name] for name in names if name in kept}
            for part, kept in by_column.items()
        }
        return replace(self, **own)

    def _read(self, column: Column) -> "Floats | pd.Categorical":
        if column.name in self.cutoff_labels:
            return categories.steps_from(column, self.cutoff_labels[column.name])
        if column.name in self.levels:
            return categories.as_known(column, self.levels[column.name])
        if column.name in self.dates:
            days = dates.as_days(column, self.dates[column.name], self.latest_year)
            return _without_placeholders(column, days).values
        return without_codes(column, as_numbers(column), self.spans.get(column.name))


def without_codes(column: Column, values: Floats, study: Range | None = None) -> Floats:
    """Refuse a column in which a number such as -999 seems to mean missing. `study` is its range in the study."""
    is_judged = column.table.may_be_analysed & np.isfinite(values)
    if column.numbers_for:
        is_judged &= ~np.isin(values, list(column.numbers_for.values()))
    if limits := column.table.detection_limits.get(column.name):
        is_judged &= limits.side == 0
    judged = values[is_judged]
    codes = missing_codes.find_codes(judged, study)
    doubtful = codes or missing_codes.cannot_be_told(judged, study)
    if not doubtful:
        return values
    rows = where(column.index[is_judged & np.isin(values, doubtful)])
    found = f"Column {column.name!r} has {listing(doubtful)} in {rows}"
    missing, real = missing_codes.remedies(column.name, doubtful)
    if codes:
        raise InputError(
            f"{found}, which looks like a code and not like a measurement. If that means missing, use {missing}. "
            f"If it is a real value, use {real}."
        )
    column.notes.add(
        "suspect_missing_code",
        f"{found}, which was taken as a real value. If it means missing, use {missing}.",
    )
    return values


def _without_placeholders(column: Column, days: dates.Days) -> dates.Days:
    is_placeholder = column.table.may_be_analysed & (days.values > dates.LATEST_REAL_DAY)
    if is_placeholder.any():
        which = np.isin(np.arange(len(column.words)), column.codes[is_placeholder])
        raise InputError(
            f"Column {column.name!r} has {column.has(which)}, which is no real date. Correct it, or use "
            f"{missing_option(column.name, column.words[which].tolist()[:4])}."
        )
    return days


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
    numbers = Numbers(column)
    is_computed = name in left.as_numbers or name in right.as_numbers
    needs_numbers = is_computed or name in left.bare
    is_in_c = name in right.as_categories or name in left.as_categories
    if is_in_c and name not in right.bare and not needs_numbers:
        return categories.as_categories(column)
    if isinstance(left, Listed) and name in left.bare and not is_computed and _has_kinds(numbers):
        return categories.as_categories(column)
    is_compared = name in left.compared or name in right.compared
    if (needs_numbers or is_compared) and categories.is_scale(column):
        scale = categories.as_scale(column)
        coding.scores[name] = scale.scores
        if needs_numbers and column.labels:
            without_codes(column, as_numbers(column))
        if needs_numbers:
            column.notes.add("ordered_scale", scale.describe(name))
        if formula.is_a_score and name in left.compared:
            _check_named_categories(column, scale.values.categories, formula)
        return scale.values
    if dates.are_meant(column):
        days = _without_placeholders(column, dates.as_days(column))
        if name in left.bare and days.kind != dates.TIME:
            raise InputError(
                f"The marker {name!r} holds dates. For the days since another date, write {quote(name)} - start."
            )
        coding.dates[name] = days.kind
        column.notes.add("dates_as_days", dates.describe(column, days))
        return days.values
    if needs_numbers or numbers.are_meant():
        if name in right.bare and name not in right.as_categories:
            _note_leading_zeros(column)
        return without_codes(column, numbers.by_row())
    values = categories.as_categories(column)
    if name in left.compared:
        _check_named_categories(column, values.categories, formula)
    return values


def _check_named_categories(column: Column, levels: pd.Index, formula: Formula) -> None:
    """A marker's formula may put some categories together by mistake. A score names all but its reference."""
    may_be_misplaced = len(levels) > 2
    if formula.is_a_score:
        named = formula.marker.words_equated_to(column.name)
        places = [match(each, levels) for each in named]
        if absent := [each for each, at in zip(named, places, strict=True) if at < 0]:
            raise InputError(
                f"The score names {listing(absent)}, and {column.name!r} has only {listing(levels)} here. If that is "
                "another spelling, recode it. If nobody has it, fit a column that is made by score.scores(data)."
            )
        n_others = len(levels) - len(set(places))
        may_be_misplaced = bool(named) and n_others > 1
    if may_be_misplaced:
        column.notes.add(
            "marker_categories",
            f"The marker's column {column.name!r} holds {listing(levels, 12)}. Check that "
            f"{formula.left} puts each of them on the side that you mean.",
        )


def _has_kinds(numbers: Numbers) -> bool:
    """Whether a score's marker has categories without an order. A file's labelled codes need not have one."""
    column = numbers.column
    if not column.is_declared:
        return not numbers.are_meant() and not dates.are_meant(column)
    if column.labels:
        return categories.is_scale(column)
    are_measurements = len(column.words) > _MOST_CODES and numbers.are_all()
    return not column.cells.cat.ordered and not are_measurements


def _note_leading_zeros(column: Column) -> None:
    if not column.is_plain_number and column.words.str.match(r"0\d+$").any():
        column.notes.add(
            "leading_zeros",
            f"Column {column.name!r} has leading zeros, and was analysed as numbers. If they are the codes "
            f"of categories, write C({quote(column.name)}).",
        )


def settle(values: pd.DataFrame, coding: Coding) -> tuple[pd.DataFrame, Coding]:
    """Keep the categories and the ranges that the analysed rows have. A scale keeps all its steps."""
    grouped = values.select_dtypes("category")
    trimmed = {
        str(name): column if name in coding.scores else column.cat.remove_unused_categories()
        for name, column in grouped.items()
    }
    values = values.copy()
    for name, column in trimmed.items():
        values[name] = column
    levels = {name: column.cat.categories.tolist() for name, column in trimmed.items()}
    plain = (name for name in values if name not in levels and name not in coding.dates)
    columns = {str(name): values[name].to_numpy() for name in plain}
    numbers = {name: each[~np.isnan(each)] for name, each in columns.items()}
    spans = {name: (float(x.min()), float(x.max())) for name, x in numbers.items() if len(x)}
    return values, replace(coding, levels=levels, spans=spans)
