"""A formula fitted to a study's columns, which can then be applied to other people."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jcaroc.arrays import Floats
from jcaroc.data import formula as formulas
from jcaroc.data.columns import Reader
from jcaroc.data.formula import Parsed, Side, State
from jcaroc.data.frames import get_column
from jcaroc.data.names import listing, where
from jcaroc.errors import InputError
from jcaroc.options import MAX_CELLS, MAX_COLUMNS


@dataclass(frozen=True)
class Design:
    """Holds no row of the study, and nothing that JSON cannot."""

    formula: str
    marker: str  # the left side
    terms: tuple[str, ...]
    levels: dict[str, list[Any]]  # for each column of categories, those in the study
    marker_state: State
    covariate_state: State

    @cached_property
    def parsed(self) -> Parsed:
        return formulas.parse(self.formula)

    def read(self, frame: pd.DataFrame, names: Sequence[str], reader: Reader) -> pd.DataFrame:
        """Some columns, read as the study's were. Missing values stay missing."""
        columns = {name: get_column(frame, name) for name in names}
        return pd.DataFrame(
            {
                name: self._recode(column, reader)
                if name in self.levels
                else reader.as_numbers(column)
                for name, column in columns.items()
            },
            index=frame.index,
        )

    def _recode(self, column: "pd.Series[Any]", reader: Reader) -> "pd.Categorical":
        known, coded = self.levels[str(column.name)], reader.as_categories(column)
        positions = np.array([*(reader.match(value, known) for value in coded.categories), -1])
        unseen = (positions[coded.codes] < 0) & (coded.codes >= 0)
        if unseen.any():
            raise InputError(
                f"Column {column.name!r} has {listing(coded[unseen].unique().tolist())} in "
                f"{where(column.index[unseen])}, but the study had only {listing(known)}. There is no "
                "threshold for a new category: remove or recode those rows."
            )
        return pd.Categorical.from_codes(positions[coded.codes], pd.Index(known))

    def covariates(self, table: pd.DataFrame) -> Floats:
        """The design matrix for columns that were `read`."""
        x, terms, _ = _evaluate(self.parsed.covariates, table, self.covariate_state)
        if terms != self.terms:
            raise InputError(
                f"The formula gives the terms {listing(terms)}, not {listing(self.terms)} as when fitted."
            )
        return x

    def marker_values(self, table: pd.DataFrame) -> Floats:
        return _evaluate(self.parsed.marker, table, self.marker_state)[0][:, 0]


def read_columns(frame: pd.DataFrame, parsed: Parsed, reader: Reader) -> pd.DataFrame:
    """The columns that a formula uses, each as numbers or as categories."""
    usages = [*parsed.marker.factors.values(), *parsed.covariates.factors.values()]
    numeric = set(parsed.marker.columns).union(*(usage.numeric for usage in usages))
    declared = {usage.bare for usage in usages if usage.categorical}
    columns: dict[str, Any] = {}
    for name in [*parsed.marker.columns, *parsed.covariates.columns]:
        column = get_column(frame, name)
        is_number = name in numeric or (name not in declared and reader.is_numeric(column))
        columns[name] = reader.as_numbers(column) if is_number else reader.as_categories(column)
    return pd.DataFrame(columns, index=frame.index)


def fit_design(parsed: Parsed, table: pd.DataFrame) -> tuple[Design, Floats, Floats]:
    """Return the design, its matrix and the marker, for the complete rows of `read_columns`."""
    levels = {
        str(name): column.cat.categories.tolist()
        for name, column in table.items()
        if column.dtype == "category"
    }
    y, (marker, *others), marker_state = _evaluate(parsed.marker, table, None)
    if others or marker_state.categories:
        raise InputError(f"The left side of {parsed.text!r} must give one number a row.")
    x, terms, state = _evaluate(parsed.covariates, table, None)
    if not terms:
        raise InputError(
            f'{parsed.text!r} has nothing on its right side. For no covariates write "{marker} ~ 1".'
        )
    return Design(parsed.text, marker, terms, levels, marker_state, state), x, y[:, 0]


def _evaluate(
    side: Side, table: pd.DataFrame, known: State | None
) -> tuple[Floats, tuple[str, ...], State]:
    table = table[side.columns]
    for name, column in table.items():
        if column.isna().any():
            raise InputError(
                f"Column {name!r} is missing in {where(table.index[column.isna()])}. Fill it in, or remove those rows."
            )
        if column.dtype != "category":
            _refuse_infinite(f"Column {name!r}", column.to_numpy(), table.index)
    _check_width(side, table)
    matrix, names, state = formulas.evaluate(side, table.reset_index(drop=True), known)
    if known is not None and (set(state.transforms), set(state.categories)) != (
        set(known.transforms),
        set(known.categories),
    ):
        raise InputError(
            "The rule lacks the knots, scale or categories of a term. Save it again from the model."
        )
    for name, values in zip(names, matrix.T, strict=True):
        _refuse_infinite(f"The term {name!r}", values, table.index)
    return matrix, tuple(names), state


def _refuse_infinite(what: str, values: Floats, index: pd.Index) -> None:
    bad = ~(np.abs(values) < 1e100)
    if bad.any():
        hint = (
            "A logarithm needs positive values: try log(x + 1)."
            if "log" in what
            else "Correct or remove those rows."
        )
        raise InputError(
            f"{what} is infinite, undefined or beyond 1e100 in {where(index[bad])}. {hint}"
        )


def _check_width(side: Side, table: pd.DataFrame) -> None:
    """Refuse an oversized design before it is built."""
    widths = {}
    for factor, usage in side.factors.items():
        by_value = usage.categorical or (
            usage.bare is not None and table[usage.bare].dtype == "category"
        )
        if by_value:
            widths[factor] = max(formulas.distinct_values(usage, table) - 1, usage.width)
        else:
            widths[factor] = usage.width
    width = sum(math.prod(widths[factor] for factor in term) for term in side.terms)
    if width > MAX_COLUMNS:
        widest = max(widths, key=lambda factor: widths[factor])
        raise InputError(
            f"The formula would make {width:,} design columns, over the limit of {MAX_COLUMNS}; {widest!r} "
            f"alone makes {widths[widest]:,}. If that is an id, pass it as cluster= (--cluster) and not as "
            "a covariate. If it is a date, convert it to a number. Otherwise merge categories or drop terms."
        )
    check_cells(len(table), width)


def check_cells(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"A design of {rows:,} rows and {columns:,} columns is over the limit of {MAX_COLUMNS} columns "
            f"or {MAX_CELLS:,} cells. Use fewer terms or a sample of the rows."
        )
