"""A column's distinct values, and which of them mean missing."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.data.cells import numerals
from jcaroc.data.names import as_list, as_number, find_column, fold, listing, tidy, where, word
from jcaroc.data.provenance import Provenance
from jcaroc.errors import InputError
from jcaroc.options import Censored, DateOrder, check_choice
from jcaroc.warn import Caution, Cautions

_NOT_AVAILABLE = {"na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>"}
MISSING = frozenset({".", "?", "nan", "-nan", "nat", "null", "\\n", "missing", *_NOT_AVAILABLE})
DASHES = frozenset({"-", "--", "---", "–", "—"})


@dataclass(frozen=True)
class Reading:
    """What the user said about the cells."""

    missing: Any = ()
    censored: Censored = "refuse"
    keep_case: bool = False
    date_order: DateOrder | None = None

    def __post_init__(self) -> None:
        check_choice("censored", self.censored, Censored)
        if self.date_order is not None:
            check_choice("date_order", self.date_order, DateOrder)


@dataclass
class Table:
    """A frame whose columns are being read, and the cautions that this has raised."""

    frame: pd.DataFrame
    reading: Reading = field(default_factory=Reading)
    known: Provenance | None = None  # by default, what the frame's attrs say

    def __post_init__(self) -> None:
        self.provenance = self.known or Provenance.of(self.frame.attrs)
        self.notes = _from_file(self.provenance.notes)
        # pandas would copy the attrs at every step.
        self.frame = pd.DataFrame(self.frame, copy=False)

    def column(self, name: object, role: str = "column") -> "Column":
        known = self.provenance
        at = find_column(name, list(self.frame.columns), role, known.about_header)
        if fold(name) in known.faults:
            raise InputError(known.faults[fold(name)])
        self.notes += _from_file(known.column_notes.get(fold(name), []))
        return Column(str(name), self.frame.iloc[:, at], self)


def _from_file(notes: Iterable[str]) -> Cautions:
    """Those of a frame that was saved and read back have lost their codes."""
    return Cautions(Caution(getattr(each, "code", "file_layout"), each) for each in notes)


class Column:
    """`values`, `words` and the masks have an entry for each distinct value, and a last one for none."""

    def __init__(self, name: str, cells: "pd.Series[Any]", table: Table) -> None:
        self.name = name
        self.index = cells.index
        self.reading, self.provenance, self.notes = table.reading, table.provenance, table.notes
        is_category = isinstance(cells.dtype, pd.CategoricalDtype)
        pairs = self.provenance.labelled if is_category else self.provenance.coded
        self.labels: dict[Any, str] = dict(map(tuple, pairs.get(fold(name), [])))  # by code
        self.cells = cells if is_category or not self.labels else self._relabelled(cells)

    @property
    def is_declared(self) -> bool:
        """Whether it came as categories, which then stand as they are."""
        return isinstance(self.cells.dtype, pd.CategoricalDtype)

    @property
    def is_plain_number(self) -> bool:
        return types.is_numeric_dtype(self.cells) and not types.is_complex_dtype(self.cells)

    @cached_property
    def _distinct(self) -> tuple[Ints, pd.Index]:
        if self.is_declared:
            return self.cells.cat.codes.to_numpy(np.int64), self.cells.cat.categories
        try:
            codes, values = pd.factorize(self.cells)
        except (TypeError, NotImplementedError):
            raise InputError(
                f"Column {self.name!r} holds lists or tables. Give it one value a row."
            ) from None
        return codes.astype(np.int64), values

    @property
    def codes(self) -> Ints:
        """Each row's distinct value. An absent cell has -1, and so the last entry."""
        return self._distinct[0]

    @cached_property
    def is_text(self) -> bool:
        return bool(types.is_string_dtype(self._distinct[1]))

    @cached_property
    def values(self) -> list[Any]:
        return [*self._distinct[1].tolist(), None]

    @cached_property
    def counts(self) -> Ints:
        size = len(self._distinct[1]) + 1
        return np.bincount(self.codes % size, minlength=size)

    @cached_property
    def words(self) -> "pd.Series[str]":
        distinct = self._distinct[1]
        if not self.is_text:
            return numerals.as_words([*map(word, distinct.tolist()), ""])
        words = pd.concat([numerals.as_words(distinct), numerals.as_words([""])], ignore_index=True)
        untidy = words.str.contains(r"[^!-~]").to_numpy(bool)
        if untidy.any():
            words[untidy] = [tidy(each) for each in words[untidy]]
        return words

    @cached_property
    def lower(self) -> "pd.Series[str]":
        return self.words.str.lower()

    @cached_property
    def missing_numbers(self) -> Floats:
        """The numbers that the user declared missing, by themselves or by their labels."""
        found = []
        for each in as_list(self.reading.missing):
            codes = [code for code, label in self.labels.items() if fold(label) == fold(word(each))]
            found += [as_number(value) for value in codes or [each] if not _is_truth(value)]
        return np.array([each for each in found if each is not None], np.float64)

    @cached_property
    def waived(self) -> Bools:
        """Empty, or declared missing by the user."""
        given = {"", *(word(each).lower() for each in as_list(self.reading.missing))}
        waived = self.lower.isin(given).to_numpy(bool)
        if len(given) == 1:
            return waived
        waived = waived | self.lower.str.removesuffix(" 00:00:00").isin(given).to_numpy(bool)
        if self.labels and self.is_declared:
            gone = [label for code, label in self.labels.items() if self._is_waived(code, given)]
            return waived | self.words.isin(map(tidy, gone)).to_numpy(bool)
        numbers = pd.to_numeric(self.words.astype(object), errors="coerce")
        return waived | np.isin(numbers, self.missing_numbers)

    def _is_waived(self, code: Any, given: set[str]) -> bool:
        is_label = word(code).lower() in map(fold, self.labels.values())
        return as_number(code) in self.missing_numbers or (fold(code) in given and not is_label)

    @cached_property
    def absent(self) -> Bools:
        """Waived, or a usual word for missing. Beside a plus sign, a dash is a result."""
        usual = MISSING if self.lower.isin(["+"]).any() else MISSING | DASHES
        return self.waived | self.lower.isin(usual).to_numpy(bool)

    def has(self, which: Bools) -> str:
        """Some of the distinct values and their rows, for a message."""
        return f"{listing(self.words[which], 4)} in {where(self.index[which[self.codes]])}"

    def _relabelled(self, cells: "pd.Series[Any]") -> "pd.Series[Any]":
        """Codes become categories if, without those declared missing, they all have labels."""
        cells = cells.mask(cells.isin(self.missing_numbers))
        present = sorted(cells.dropna().unique().tolist())
        special = [
            f"{word(each)} is {self.labels[each]!r}" for each in present if each in self.labels
        ]
        if special and len(special) == len(present):
            return with_labels(cells, self.labels)
        if special:
            self.notes.add(
                "partly_labelled",
                f"Only some values of column {self.name!r} have labels ({'; '.join(special[:4])}), so all "
                "were kept as they are. If any means missing, declare it with --missing.",
            )
        return cells


def with_labels(codes: "pd.Series[Any]", labels: dict[Any, str]) -> "pd.Series[Any]":
    """Categories in the order of their codes."""
    order = dict.fromkeys(labels[each] for each in sorted(codes.dropna().unique().tolist()))
    return pd.Series(pd.Categorical(codes.map(labels), list(order)), index=codes.index)


def _is_truth(value: object) -> bool:
    return fold(value) in ("true", "false")
