"""A column's distinct values, and which of them mean missing."""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from jcaroc.arrays import NARROW_FLOATS, R_INTEGER_NA, Bools, Floats, Ints, as_decimals, as_floats
from jcaroc.data.cells import numerals
from jcaroc.data.names import as_list, as_number, exact_places, find_column, fold, tidy, where, word
from jcaroc.data.provenance import Provenance
from jcaroc.errors import InputError, listing, naming
from jcaroc.options import Censored, DateOrder, check_choice, check_whole
from jcaroc.warn import Caution, Cautions

_NOT_AVAILABLE = {"na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>"}
_NULLS = {"nan", "-nan", "nat", "null", "\\n", str(R_INTEGER_NA)}
MISSING = frozenset({".", "?", "missing", *_NULLS, *_NOT_AVAILABLE})
MISSING_CODES = (-9999, -999, -99, -9, 999, 9999, 99999)
DASHES = frozenset({"-", "--", "---", "–", "—"})


class _Checked(list[Any]):
    """The entries of `missing`, once their columns have been found in the user's table."""


@dataclass(frozen=True)
class Reading:
    """What the user said about the cells."""

    missing: Any = ()  # values for every column, a dict of values by column, or a list of both
    censored: Censored = "refuse"
    keep_case: bool = False
    date_order: DateOrder | None = None
    read_as: Mapping[Any, float] | None = None
    latest_year: int | None = None

    def __post_init__(self) -> None:
        check_choice("censored", self.censored, Censored)
        if self.date_order is not None:
            check_choice("date_order", self.date_order, DateOrder)
        if self.latest_year is not None:
            check_whole("latest_year", self.latest_year, 1000)
        if not isinstance(self.read_as, Mapping | None):
            raise InputError(
                'read_as gives words their numbers, as in read_as={"Undetermined": 45}.'
            )
        if both := self.numbers_for.keys() & {word(each).lower() for each in self._everywhere}:
            raise InputError(
                f"{listing(both)} is in both missing= and read_as=. Remove it from one, or name the column in "
                "which it means missing, as in missing={'age': -1} (--missing age=-1)."
            )

    @cached_property
    def _entries(self) -> list[Any]:
        return [self.missing] if isinstance(self.missing, Mapping) else as_list(self.missing)

    @cached_property
    def _everywhere(self) -> list[Any]:
        return [each for each in self._entries if not isinstance(each, Mapping)]

    @cached_property
    def _by_column(self) -> list[tuple[Any, Any]]:
        dicts = (each for each in self._entries if isinstance(each, Mapping))
        return [pair for each in dicts for pair in each.items()]

    def missing_in(self, column: object) -> list[Any]:
        """The values that mean missing in one column."""
        own = (values for name, values in self._by_column if fold(name) == fold(column))
        return [*self._everywhere, *(each for values in own for each in as_list(values))]

    def checked_for(self, frame: pd.DataFrame) -> "Reading":
        """Refuse a column of `missing` that the user's table lacks. The result serves any other table unchecked."""
        if isinstance(self.missing, _Checked) or not self._by_column:
            return self
        names = Provenance.of(frame.attrs).header.splitlines() + list(frame.columns)
        columns = list({fold(name): name for name in names}.values())
        with naming("In missing= (--missing)"):
            for name, _ in self._by_column:
                find_column(name, columns)
        return replace(self, missing=_Checked(self._entries))

    @property
    def numbers_for(self) -> dict[str, float]:
        """`read_as`, by its words in lower case."""
        return {
            word(text).lower(): float(
                as_floats(f"In read_as, the number for {text!r}", number, (0,))
            )
            for text, number in (self.read_as or {}).items()
        }


def missing_option(column: str, values: Sequence[Any]) -> str:
    """The option that declares values missing in one column, as Python and the command spell it."""
    values = [
        int(each) if isinstance(each, float) and each.is_integer() else each for each in values
    ]
    flags = shlex.join(f"{column}={each}" for each in values)
    return f"missing={ {column: values}!r} (--missing {flags})"


class DetectionLimits(NamedTuple):
    """For each row, whether its value is only known to lie beyond the one read."""

    side: Ints  # -1 below it, 1 above it, or 0 for a plain value
    is_strict: Bools  # "<5", as against "<=5"

    def among(self, rows: Any) -> "DetectionLimits":
        return DetectionLimits(self.side[rows], self.is_strict[rows])

    def nearest(self, limits: Floats) -> Floats:
        """The values nearest the limits that they could be, but clear of any rounding."""
        return limits + self.side * self.is_strict * 1e-8 * np.where(limits == 0, 1, np.abs(limits))


def among(detection_limits: Mapping[str, DetectionLimits], rows: Any) -> dict[str, DetectionLimits]:
    return {name: each.among(rows) for name, each in detection_limits.items()}


@dataclass
class Table:
    """A frame whose columns are being read, and the cautions that this has raised."""

    frame: pd.DataFrame
    reading: Reading = field(default_factory=Reading)
    known: Provenance | None = None  # by default, what the frame's attrs say
    # If given, the other rows are left out anyway, and nothing in them is refused.
    analysed: Bools | None = None
    keeps_binary_digits: bool = False  # read single precision as versions before 0.3 did

    def __post_init__(self) -> None:
        self.provenance = self.known or Provenance.of(self.frame.attrs)
        self.reading = self.reading.checked_for(self.frame)
        self.notes = _from_file(self.provenance.notes)
        # Of the columns read so far that have any.
        self.detection_limits: dict[str, DetectionLimits] = {}
        # pandas would copy the attrs at every step.
        self.frame = pd.DataFrame(self.frame, copy=False)

    @property
    def may_be_analysed(self) -> Bools:
        return np.ones(len(self.frame), bool) if self.analysed is None else self.analysed

    @cached_property
    def _exact(self) -> dict[str, int]:
        return exact_places(self.frame.columns)

    def column(self, name: object, role: str = "column") -> "Column":
        known = self.provenance
        at = self._exact.get(str(name))
        if at is None:
            at = find_column(name, list(self.frame.columns), role, known.about_header)
        if fold(name) in known.faults:
            raise InputError(known.faults[fold(name)])
        self.notes += _from_file(known.column_notes.get(fold(name), []))
        return Column(str(name), self.frame.iloc[:, at], self)


def _from_file(notes: Iterable[str]) -> Cautions:
    """The notes of a frame that was saved and read back have lost their codes."""
    return Cautions(Caution(getattr(each, "code", "file_layout"), each) for each in notes)


class Column:
    """`values`, `words` and the masks have an entry for each distinct value, and a last one for none."""

    def __init__(self, name: str, cells: "pd.Series[Any]", table: Table) -> None:
        self.name = name
        self.index = cells.index
        self.table = table
        if not table.keeps_binary_digits:
            cells = _in_double_precision(cells)
        self.reading, self.provenance, self.notes = table.reading, table.provenance, table.notes
        self.missing = self.reading.missing_in(name)
        self.missing_words = {word(each).lower() for each in self.missing}
        given = self.reading.numbers_for
        self.numbers_for = {text: given[text] for text in given.keys() - self.missing_words}
        self._as_given = cells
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
        """The rows with each value, among those that may be analysed."""
        size = len(self._distinct[1]) + 1
        codes = self.codes if self.table.analysed is None else self.codes[self.table.analysed]
        return np.bincount(codes % size, minlength=size)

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
        """R's integer NA, and the numbers that the user declared missing, by themselves or by their labels."""
        found: list[float | None] = [R_INTEGER_NA]
        for each in self.missing:
            codes = [code for code, label in self.labels.items() if fold(label) == fold(word(each))]
            found += [as_number(value) for value in codes or [each] if not _is_truth(value)]
        return np.array([each for each in found if each is not None], np.float64)

    @cached_property
    def waived(self) -> Bools:
        """Empty, or declared missing by the user."""
        given = {"", *self.missing_words}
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

    @property
    def unexplained_blanks(self) -> Bools:
        """The rows that are empty or say NA, unless the user declared that such cells mean missing."""
        if self.missing_words & {"", *MISSING}:
            return np.zeros(len(self.index), bool)
        is_declared = self.waived & (self.lower != "").to_numpy(bool)
        was_masked = self.cells.isna().to_numpy() & self._as_given.notna().to_numpy()
        return (self.absent & ~is_declared)[self.codes] & ~was_masked

    @cached_property
    def given_numbers(self) -> Floats:
        """The number that `read_as` gives each value, by its text, its label or the number that it spells; else NaN."""
        given = dict(self.numbers_for)
        codes = {word(code).lower(): fold(label) for code, label in self.labels.items()}
        given |= {code: given[label] for code, label in codes.items() if label in given}
        found = self.lower.map(given).to_numpy(np.float64, na_value=np.nan, copy=True)
        for text, number in given.items():
            if (spelt := as_number(text)) is not None:
                found[pd.to_numeric(self.words.astype(object), errors="coerce") == spelt] = number
        found[-1] = given.get("", np.nan)
        return found

    def has(self, which: Bools) -> str:
        """Some of the distinct values and their rows, for a message."""
        return f"{listing(self.words[which], 4)} in {where(self.index[which[self.codes]])}"

    def _relabelled(self, cells: "pd.Series[Any]") -> "pd.Series[Any]":
        """Codes become categories if, without those declared missing, they all have labels."""
        cells = cells.mask(cells.isin(self.missing_numbers))
        if self.numbers_for.keys() & set(map(fold, self.labels.values())):
            return cells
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


def _in_double_precision(cells: "pd.Series[Any]") -> "pd.Series[Any]":
    """A number of single precision means its shortest decimal, as it does once written to a CSV file."""
    if isinstance(cells.dtype, pd.CategoricalDtype):
        categories = cells.cat.categories.to_series()
        decimals = _in_double_precision(categories)
        return cells if decimals is categories else cells.cat.rename_categories(decimals.array)
    if cells.dtype == object and any(isinstance(each, NARROW_FLOATS) for each in cells.array):
        return cells.map(lambda each: float(str(each)) if isinstance(each, NARROW_FLOATS) else each)
    kind = getattr(cells.dtype, "numpy_dtype", cells.dtype)
    if kind not in NARROW_FLOATS:
        return cells
    return pd.Series(as_decimals(cells.to_numpy(kind, na_value=np.nan)), cells.index)


def _is_truth(value: object) -> bool:
    return fold(value) in ("true", "false")
