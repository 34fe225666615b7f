"""Read one column as numbers or as categories, with its missing values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.data import numbers
from jcaroc.data.names import fold, listing, tidy, where
from jcaroc.errors import InputError
from jcaroc.options import Censored, check_choice

MISSING = frozenset(
    {
        "",
        ".",
        "?",
        "na",
        "n/a",
        "n.a.",
        "n.a",
        "#n/a",
        "#na",
        "<na>",
        "nan",
        "-nan",
        "nat",
        "null",
        "\\n",
        "missing",
    }
)
_DASHES = frozenset({"-", "--", "---", "–", "—"})
# Missing among numbers, and possible categories otherwise. SAS and Stata write .a to .z.
_NOT_NUMBERS = _DASHES | {"none", "nil", *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz")}
_LIMIT = r"^(?:[<>]=?|[≤≥]) ?"
_WITH_UNIT = re.compile(r"[$€£]? ?-?\d+[.,]\d+ ?[^\d\s]*|[$€£] ?[\d.,]+|[\d.,]+ ?%")


@dataclass
class Reader:
    """How to read cells, and the cautions that reading them raised."""

    missing: Sequence[Any] = ()
    censored: Censored = "refuse"
    keep_case: bool = False
    decimal: str | None = None  # as the user gave it
    likely_decimal: str | None = "."  # None if the file leaves it in doubt
    decimal_shown: bool = False  # whether other cells of the file prove it
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_choice("censored", self.censored, Censored)
        self.missing = as_list(self.missing)

    def _key(self, text: object) -> str:
        return tidy(text) if self.keep_case else fold(text)

    def _words(self, column: "pd.Series[Any]") -> "tuple[Ints, pd.Series[str], Bools]":
        """Each cell's code, the tidied word for each code, and which words mean missing.

        The last word is empty, and so is what the code -1 of an absent cell selects.
        """
        try:
            codes, values = pd.factorize(column, sort=isinstance(column.dtype, pd.CategoricalDtype))
        except TypeError:
            raise InputError(
                f"Column {column.name!r} holds lists or tables. Give it one value a row."
            ) from None
        words = pd.Series([*map(_word, values.tolist()), ""], dtype="str")
        folded = words.str.lower()
        absent = MISSING | {fold(_word(each)) for each in self.missing}
        if not folded.isin(["+"]).any():
            absent |= _DASHES
        return codes.astype(np.int64), words, np.asarray(folded.isin(absent))

    def is_numeric(self, column: "pd.Series[Any]") -> bool:
        """Whether a column is meant as numbers, even if some cells spoil it."""
        if isinstance(column.dtype, pd.CategoricalDtype):
            return False
        if types.is_numeric_dtype(column) or _is_time(column):
            return True
        codes, words, absent = self._words(column)
        bare = words.str.replace(_LIMIT, "", regex=True)
        number = numbers.readable(words, ".") | numbers.readable(words, ",")
        if number.any():  # on their own, "<50" and ">=50" are the names of two groups
            number = numbers.readable(bare, ".") | numbers.readable(bare, ",")
        if not number.any() and len(words) > 12:
            number = np.array([bool(_WITH_UNIT.fullmatch(word)) for word in words])
        present = ~(absent | words.str.lower().isin(_NOT_NUMBERS).to_numpy())
        # Most cells, or many distinct values: either way, not a list of categories.
        return bool(2 * number[codes].sum() >= present[codes].sum() or number.sum() > 12) and bool(
            number.any() or absent.all()
        )

    def as_numbers(self, column: "pd.Series[Any]") -> Floats:
        """Float64, with NaN where a value is missing."""
        if _is_time(column) or types.is_complex_dtype(column):
            raise InputError(
                f"Column {column.name!r} holds {column.dtype} values. Convert it to plain numbers, "
                "such as days since the study began."
            )
        if types.is_numeric_dtype(column):
            values = column.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
        else:
            values = self._parse(column)
        codes = pd.to_numeric(pd.Series(self.missing, dtype=object), errors="coerce")
        values[np.isin(values, codes)] = np.nan
        return values

    def _parse(self, column: "pd.Series[Any]") -> Floats:
        codes, words, absent = self._words(column)
        absent = absent | words.str.lower().isin(_NOT_NUMBERS).to_numpy()
        bare = words.str.replace(_LIMIT, "", regex=True)
        decimal = self._decimal_mark(column, bare[~absent], codes)
        stray = ~absent & ~numbers.readable(bare, decimal)
        if stray.any():
            raise InputError(
                f"Column {column.name!r} should hold numbers, but has {listing(words[stray], 4)} in "
                f"{where(column.index[stray[codes]])}. Correct that, or declare it missing with "
                f"missing=[{words[stray].iloc[0]!r}] (--missing). If the column is a covariate made "
                f"of categories, write C({column.name}) in the formula."
            )
        limit = np.asarray(~absent & (bare != words))
        if limit.any():
            found = f"Column {column.name!r} has {listing(words[limit], 4)} in {where(column.index[limit[codes]])}"
            if self.censored != "limit":
                raise InputError(
                    f'{found}. To read each as its limit, use censored="limit" (--censored limit).'
                )
            self.notes.append(f"{found}; each was read as its limit.")
        values = np.full(len(words), np.nan)
        values[~absent] = numbers.parse(bare[~absent], decimal)
        return np.asarray(values[codes])

    def _decimal_mark(self, column: "pd.Series[Any]", words: "pd.Series[str]", codes: Ints) -> str:
        if self.decimal:
            return self.decimal
        marks = numbers.evidence(words)
        if len(marks) == 1:
            return marks.pop()
        if marks:  # both: the commoner one, so that the error names the odd cells
            return max(".,", key=lambda mark: numbers.readable(words, mark).sum())
        doubtful = words[words.str.contains("[.,]") & numbers.readable(words, ".")]
        unproven = doubtful.str.contains(",").any() and not self.decimal_shown
        if len(doubtful) and (self.likely_decimal is None or unproven):
            rows = column.index[codes == doubtful.index[0]][:1]
            raise InputError(
                f"In column {column.name!r}, {doubtful.iloc[0]!r} ({where(rows)}) could have a decimal "
                "mark or a thousands mark. Say which mark is the decimal one: --decimal , or "
                "--decimal . (decimal= in read_table)."
            )
        return self.likely_decimal or "."

    def as_categories(self, column: "pd.Series[Any]") -> "pd.Categorical":
        """Categories in sorted order, or a pandas Categorical's own, with their spellings merged."""
        codes, words, absent = self._words(column)
        counts = np.bincount(codes % len(words), minlength=len(words))
        labels: list[Any] = words.tolist()
        mark = self.decimal or self.likely_decimal or "."
        if numbers.readable(words[~absent], mark).all():
            for at, value in zip(
                np.flatnonzero(~absent), numbers.parse(words[~absent], mark).tolist(), strict=True
            ):
                labels[at] = int(value) if value.is_integer() else value
        else:
            labels = self._merge_spellings(column.name, labels, counts, absent)
        present = list(
            dict.fromkeys(label for label, gone in zip(labels, absent, strict=True) if not gone)
        )
        if not isinstance(column.dtype, pd.CategoricalDtype):
            present.sort(
                key=lambda label: (label.casefold(), label) if isinstance(label, str) else label
            )
        position = {label: at for at, label in enumerate(present)}
        recoded = np.array(
            [-1 if gone else position[label] for label, gone in zip(labels, absent, strict=True)]
        )
        return pd.Categorical.from_codes(recoded[codes], pd.Index(present))

    def as_identifiers(self, column: "pd.Series[Any]") -> Ints:
        """A code for each cluster or stratum, -1 if missing. Ids stay text, so 1.10 is not 1.1."""
        codes, words, absent = self._words(column)
        counts = np.bincount(codes % len(words), minlength=len(words))
        merged = pd.Series(self._merge_spellings(column.name, words.tolist(), counts, absent))
        return np.asarray(np.where(absent, -1, pd.factorize(merged)[0])[codes], dtype=np.int64)

    def _merge_spellings(
        self, name: object, words: list[str], counts: Ints, absent: Bools
    ) -> list[str]:
        """Replace each word by the commonest of its spellings."""
        spellings: dict[str, dict[str, None]] = {}
        for at in np.argsort(-counts, kind="stable"):
            if not absent[at]:
                spellings.setdefault(self._key(words[at]), {})[words[at]] = None
        merged = [" = ".join(map(repr, each)) for each in spellings.values() if len(each) > 1]
        if merged:
            self.notes.append(
                f"In column {name!r}, spellings that differ only in letter case were merged: "
                f"{'; '.join(merged[:5])}. To keep them apart, use keep_case=True (--keep-case)."
            )
        return [next(iter(spellings.get(self._key(word), [word]))) for word in words]

    def match(self, value: object, categories: Sequence[Any]) -> int:
        """The position of the category that a value spells, or -1."""
        for spell in (_word, lambda each: self._key(_word(each)), _number_or_word):
            for at, category in enumerate(categories):
                if spell(category) == spell(value):
                    return at
        return -1


def _is_time(column: "pd.Series[Any]") -> bool:
    return column.dtype.kind in "mM"


def _word(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return tidy(value)


def _number_or_word(value: object) -> object:
    try:
        return float({"true": "1", "false": "0"}.get(fold(value), tidy(value)))
    except ValueError:
        return tidy(value)


def as_list(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if types.is_list_like(value) else [value]
