"""A column as numbers. Only text is parsed, and a doubtful decimal mark is never guessed."""

import re
import shlex
from decimal import Decimal
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd
from pandas.api import types

from jcaroc.arrays import Bools, Floats
from jcaroc.data.cells import numerals
from jcaroc.data.cells.column import DASHES, MISSING, Column, DetectionLimits, missing_option
from jcaroc.data.names import fold, quote, where
from jcaroc.errors import InputError, listing

# Missing among numbers, and possible categories otherwise. SAS and Stata write .a to .z.
NOT_NUMBERS = DASHES | {"none", "nil", *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz")}
_LIMIT = r"^(?:[<>]=?|[≤≥]) ?"
_WITH_UNIT = re.compile(r"[$€£]? ?-?\d+[.,]\d+ ?[^\d\s]*|[$€£] ?[\d.,]+|[\d.,]+ ?%")
_FEW = 12
_SAY_WHICH = (
    "Say which mark is the decimal one: --decimal , or --decimal . (decimal= in read_table)."
)


class Numbers:
    """One column's reading as numbers. The masks are of its distinct values."""

    def __init__(self, column: Column) -> None:
        self.column = column

    @cached_property
    def typed(self) -> Bools:
        """Cells that came as numbers."""
        if self.column.is_text:
            return np.zeros(len(self.column.words), bool)
        return np.array(
            [isinstance(v, Real | Decimal) and not isinstance(v, bool) for v in self.column.values]
        )

    @cached_property
    def present(self) -> Bools:
        """Cells that must be read as numbers, and to which `read_as` gives none."""
        is_no_number = self.column.lower.isin(NOT_NUMBERS).to_numpy(bool)
        return ~(self.column.absent | is_no_number | self.given)

    @cached_property
    def given(self) -> Bools:
        if not self.column.numbers_for:
            return np.zeros(len(self.column.words), bool)
        return ~np.isnan(self.column.given_numbers) & (self.column.counts > 0)

    @cached_property
    def bare(self) -> "pd.Series[str]":
        """The words without the sign of a limit."""
        words = self.column.words
        # The signs sort after the digits, and comparing is quicker than matching.
        return words.str.replace(_LIMIT, "", regex=True) if (words >= "<").any() else words

    @cached_property
    def limits(self) -> Bools:
        return self.present & (self.bare != self.column.words).to_numpy(bool)

    @cached_property
    def readable(self) -> dict[str, Bools]:
        """For each decimal mark, the text that is a number under it."""
        text = self.present & ~self.typed
        return {mark: text & numerals.readable(self.bare, mark) for mark in ".,"}

    def are_meant(self) -> bool:
        """Whether the column is meant as numbers, even if some cells spoil it."""
        column = self.column
        if column.is_declared or types.is_numeric_dtype(column.cells):
            return not column.is_declared
        number = self.typed | self.readable["."] | self.readable[","]
        if not (number & ~self.limits).any():  # on their own, "<50" and ">=50" name two groups
            many = len(number) > _FEW
            number = np.array([many and bool(_WITH_UNIT.fullmatch(w)) for w in column.words])
        if not number.any():
            return bool((column.absent | self.given).all())
        # Most cells, or many distinct values: either way, not a list of categories.
        return bool(
            2 * (number @ column.counts) >= self.present @ column.counts or number.sum() > _FEW
        )

    def are_all(self) -> bool:
        """Whether every value in use is a number."""
        number = self.typed | self.readable["."] | self.readable[","]
        return bool((number | ~self.present | (self.column.counts == 0)).all())

    def by_row(self) -> Floats:
        """Float64, with NaN where a value is missing."""
        column = self.column
        if column.is_plain_number and not column.numbers_for:
            values = column.cells.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
            return np.where(np.isin(values, column.missing_numbers), np.nan, values)
        values = self.distinct
        if self.limits.any():
            words = column.words
            side = np.where(words.str.match("[<≤]"), -1, 1) * self.limits
            is_strict = words.str.match("[<>][^=]").to_numpy(bool)
            column.table.detection_limits[column.name] = DetectionLimits(side, is_strict).among(
                column.codes
            )
        return np.asarray(values[column.codes])

    @cached_property
    def distinct(self) -> Floats:
        column = self.column
        used = self.present & (column.counts > 0)
        truths = column.lower.isin(["true", "false"]).to_numpy(bool)
        if truths.any() and column.lower[used & ~truths].isin(["0", "1"]).all():
            return np.where(used, column.lower.isin(["true", "1"]).to_numpy(bool), np.nan)
        mark = self._decimal_mark()
        self._check_cells(used & ~self.typed & ~self.readable[mark], used & self.limits)
        values = np.full(len(used), np.nan)
        values[self.readable[mark]] = numerals.parse(self.bare[self.readable[mark]], mark)
        for at in np.flatnonzero(self.typed & self.present):
            values[at] = column.values[at]
        if not column.labels:
            values[np.isin(values, column.missing_numbers)] = np.nan
        self._check_thousands(values, mark)
        self._check_given_words_survive()
        self._note_given()
        return np.where(self.given, column.given_numbers, values) if self.given.any() else values

    def _note_given(self) -> None:
        column = self.column
        if self.given.any():
            numbers = listing(column.given_numbers[self.given].tolist(), 4)
            text = f"Column {column.name!r} has {column.has(self.given)}, read as {numbers}."
            column.notes.add("read_as_given", text)

    def _check_given_words_survive(self) -> None:
        """A word such as "None" may have become a blank when the file was read, before `read_as` could see it."""
        column = self.column
        at_risk = column.numbers_for.keys() & (MISSING | NOT_NUMBERS)
        if not at_risk or "" in {*column.numbers_for, *column.missing_words}:
            return
        if not (column.cells.isna().to_numpy() & column.table.may_be_analysed).any():
            return
        if (blanked := column.provenance.blanked) is not None:
            lost = at_risk & set(blanked.get(fold(column.name), ()))
        else:
            texts = column.table.frame.select_dtypes(exclude="number").to_numpy().ravel()
            lost = at_risk - {fold(each) for each in texts if isinstance(each, str)}
        if lost:
            raise InputError(
                f"Any {listing(sorted(lost))} in column {column.name!r} became a blank when its file was read, so "
                "read_as cannot give it its number. Read the file with jcaroc.read_table(path, convert=False). "
                f"If the column's blanks are all missing values, say so with {missing_option(column.name, [''])}."
            )

    def _check_cells(self, stray: Bools, limits: Bools) -> None:
        column = self.column
        if stray.any():
            first = column.words[stray].iloc[0]
            name = quote(column.name)
            raise InputError(
                f"Column {column.name!r} should hold numbers, but has {column.has(stray)}. If that is a result, such "
                f"as one beyond the assay's range, give it a number: read_as={{{first!r}: NUMBER}} (--read-as "
                f"{shlex.quote(f'{first}=NUMBER')}). If nothing was measured, declare it missing with "
                f"missing=[{first!r}] (--missing). If the column is made of categories, "
                f"write C({name}) for a covariate, or I({name} == {first!r}) for a marker."
            )
        if limits.any():
            found = f"Column {column.name!r} has {column.has(limits)}"
            if column.reading.censored != "limit":
                raise InputError(
                    f'{found}. To read each as its limit, use censored="limit" (--censored limit).'
                )
            column.notes.add("read_as_limit", f"{found}; each was read as its limit.")

    def _decimal_mark(self) -> str:
        known = self.column.provenance
        point = self.readable["."]
        comma = self.readable[","]
        if known.decimal_given:
            return known.decimal_given
        # If both are met, the commoner one, so that the error names the odd cells.
        if (point != comma).any():
            return "." if point.sum() >= comma.sum() else ","
        has_comma = point & self.bare.str.contains(",", regex=False).to_numpy(bool)
        has_point = point & self.bare.str.contains(".", regex=False).to_numpy(bool)
        doubtful = has_comma | (has_point & known.decimal_in_doubt)
        if doubtful.any() and known.decimal is None:
            raise self._doubt(doubtful)
        return known.decimal or "."

    def _check_thousands(self, values: Floats, mark: str) -> None:
        """A lone mark counts as thousands only if that leaves the value near the others."""
        column = self.column
        other = "," if mark == "." else "."
        grouped = self.readable[mark] & self.bare.str.contains(other, regex=False).to_numpy(bool)
        if column.provenance.decimal_given or not grouped.any():
            return
        if (grouped & ~self.readable[other]).any():  # such as 1.234,5
            return
        rest = np.abs(values[~grouped & ~np.isnan(values)])
        if len(rest) and np.abs(values[grouped]).min() > 10 * rest.max():
            raise self._doubt(grouped)
        if not len(rest):
            column.notes.add(
                "read_as_thousands",
                f"Column {column.name!r} has {column.has(grouped)}. They were read as thousands, since the "
                f"file's decimal mark is {mark!r} elsewhere. If that is wrong, give --decimal {other}",
            )

    def _doubt(self, doubtful: Bools) -> InputError:
        column = self.column
        first = int(np.argmax(doubtful))
        rows = column.index[column.codes == first][:1]
        return InputError(
            f"In column {column.name!r}, {self.bare[first]!r} ({where(rows)}) could have a decimal mark or a "
            f"thousands mark. {_SAY_WHICH}"
        )

    def same_numbers(self) -> list[list[str]]:
        """Some groups of spellings, such as 250.0 and 250.00, that are one number."""
        values = np.sort(self.distinct)
        repeated = np.unique(values[1:][values[1:] == values[:-1]])
        groups = (self.column.words[self.distinct == value].unique() for value in repeated[:5])
        return [list(group) for group in groups if len(group) > 1]
