"""A column as categories, as an ordered scale, or as identifiers."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.data.cells import numerals
from jcaroc.data.cells.column import MISSING, Column, missing_option
from jcaroc.data.cells.numbers import Numbers
from jcaroc.data.names import MOST_EXACT, fold, match, tidy
from jcaroc.errors import InputError, listing

_NEGATIVE = r"no|not .*|non.*|neg|negative|normal|absent|false|undetected|-"
# As spreadsheets write them in any language: #VALUE!, #NAME?, #BEZUG!, Err:502, and a column too narrow.
_ERROR = r"#[^ ]+[!?]|#{3,}|err:\d{3}|#getting_data|#nv|#n/[db]|#н/д"
_KEEP_APART = "To keep them apart, use keep_case=True (--keep-case)"


def as_categories(column: Column, merge_declared: bool = False) -> "pd.Categorical":
    """Declared categories as they stand. Others are sorted, with their spellings merged."""
    absent = _absent(column)
    labels = _numeric_labels(column, absent)
    if labels is None and column.is_declared and not merge_declared:
        labels = column.words.tolist()
        if alike := _spellings(column, absent, fold):
            column.notes.add(
                "categories_kept_apart",
                f"Column {column.name!r} has categories that differ only in letter case, and were kept "
                f"apart as declared: {_show(alike, ', ')}.",
            )
    elif labels is None:
        labels = _merged(column, absent)
    kept = [label for label, gone in zip(labels, absent, strict=True) if not gone]
    levels = list(dict.fromkeys(kept))
    if not column.is_declared:
        levels.sort(key=lambda each: (each.casefold(), each) if isinstance(each, str) else each)
    position = {level: at for at, level in enumerate(levels)}
    recoded = np.where(absent, -1, [position.get(label, -1) for label in labels])
    return pd.Categorical.from_codes(recoded[column.codes], pd.Index(levels))


def as_identifiers(column: Column) -> Ints:
    """A code for each cluster or stratum, -1 if missing. Ids stay text, so 1.10 is not 1.1."""
    absent = _absent(column)
    _note_converted(column)
    if column.cells.dtype.kind == "f" and column.cells.abs().max() > MOST_EXACT:
        column.notes.add(
            "long_identifiers",
            f"Column {column.name!r} holds ids of over 15 digits as floating-point numbers, so different ids may "
            "have become one. Read them from their file as text or as whole numbers.",
        )
    names = column.words if column.is_declared else pd.Series(_merged(column, absent))
    return np.asarray(np.where(absent, -1, pd.factorize(names)[0])[column.codes], dtype=np.int64)


def as_known(column: Column, known: Sequence[Any]) -> "pd.Categorical":
    """New people's categories among a study's. Each value is matched alone, whatever the other rows."""
    mark = column.provenance.decimal_given or column.provenance.decimal or "."
    is_number = numerals.readable(column.words, mark)
    numbers = np.full(len(is_number), np.nan)
    numbers[is_number] = numerals.parse(column.words[is_number], mark)
    numbers[np.abs(numbers) > MOST_EXACT] = np.nan
    code_of = {tidy(label): code for code, label in column.labels.items()}
    positions = np.full(len(is_number), -1)
    for at in np.flatnonzero(~column.waived):
        text = column.words[at]
        spellings = (text, float(numbers[at]), code_of.get(text), column.labels.get(numbers[at]))
        found = (
            match(each, known, column.reading.keep_case) for each in spellings if not pd.isna(each)
        )
        positions[at] = next((each for each in found if each >= 0), -1)
    unseen = (positions < 0) & ~column.absent & (column.counts > 0)
    if unseen.any():
        _refuse_errors(column)
        raise InputError(
            f"Column {column.name!r} has {column.has(unseen)}, but the study had only {listing(known)}. "
            "There is no threshold for a new category: remove or recode those rows."
        )
    return pd.Categorical.from_codes(positions[column.codes], pd.Index(known))


class Scale(NamedTuple):
    values: "pd.Categorical"
    scores: list[float]  # of each category

    def describe(self, name: str) -> str:
        steps = zip(self.values.categories, self.scores, strict=True)
        listed = ", ".join(f"{label!r} = {score:g}" for label, score in list(steps)[:12])
        return f"Column {name!r} is a scale, and counts by its order: {listed}."


def is_scale(column: Column) -> bool:
    """Whether its categories have an order, and are not themselves numbers in that order."""
    if not column.is_declared or not (column.labels or column.cells.cat.ordered):
        return False
    numbers = Numbers(column)
    if numbers.given.any() and numbers.are_all():
        return False
    if not numbers.are_all() or (column.lower.isin(["none", "nil"]) & ~column.waived).any():
        return True
    if column.labels or numbers.limits.any():
        return bool(numbers.limits.any()) and column.reading.censored != "limit"
    values = numbers.distinct
    return bool((np.diff(values[~np.isnan(values)]) <= 0).any())


def as_scale(column: Column) -> Scale:
    """Labelled values count as their codes, and ordered categories as 1, 2, 3 and so on."""
    values = as_categories(column)
    numeric = {code: label for code, label in column.labels.items() if not isinstance(code, str)}
    if column.labels and not numeric:
        raise InputError(
            f"Column {column.name!r} has labels for codes that are text, and so has no order. Give it numbers."
        )
    if not numeric:
        return Scale(values, list(range(1, len(values.categories) + 1)))
    scores: dict[Any, float] = {}
    for code, label in sorted(numeric.items()):
        at = match(label, values.categories, keep_case=True)
        if at >= 0 or code not in column.missing_numbers:
            scores.setdefault(values.categories[at] if at >= 0 else tidy(label), code)
    if unknown := [each for each in values.categories if each not in scores]:
        raise InputError(
            f"Column {column.name!r} has {listing(unknown)}, to which its file gave no code. Give it numbers."
        )
    return Scale(values.set_categories(list(scores)), list(scores.values()))


def steps_from(column: Column, label: str) -> Floats:
    """How many steps each person's result lies above a cut-off's label. NaN if it is missing."""
    values = as_categories(column)
    if column.is_declared and (column.labels or column.cells.cat.ordered):
        values = as_scale(column).values
        ranks = np.arange(len(values.categories), dtype=np.float64)
        at = match(label, values.categories)
        if at < 0:
            raise InputError(
                f"The cut-off {label!r} is no step of column {column.name!r}. Choose from {listing(values.categories)}."
            )
        return np.append(ranks - ranks[at], np.nan)[values.codes]
    words = [fold(each) for each in (label, *values.categories)]
    positive = np.array([not re.fullmatch(_NEGATIVE, each) for each in words])
    if len({each for each, is_one in zip(words, positive, strict=True) if is_one}) > 1:
        raise InputError(
            f"Column {column.name!r} has {listing(values.categories)}, in no known order, so it cannot be cut at "
            f"{label!r}. Make it an ordered category; or number its steps with read_as= (--read-as), and give "
            "the cut-off as a number."
        )
    return np.append(1.0 * positive[1:] - positive[0], np.nan)[values.codes]


def _refuse_errors(column: Column) -> None:
    if column.is_plain_number:
        return
    is_error = column.lower.str.fullmatch(_ERROR).to_numpy(bool)
    is_error = is_error & ~column.waived & (column.counts > 0)
    if is_error.any():
        raise InputError(
            f"Column {column.name!r} has {column.has(is_error)}, which is a spreadsheet's error and no value. Mend "
            f"those cells, or drop their rows with {missing_option(column.name, column.words[is_error].tolist())}."
        )


def _absent(column: Column) -> Bools:
    _refuse_errors(column)
    if not column.is_declared:
        return column.absent
    kept = column.lower.isin(MISSING).to_numpy(bool) & ~column.waived & (column.counts > 0)
    if kept.any():
        first = column.words[kept].iloc[0]
        column.notes.add(
            "missing_word_kept",
            f"Column {column.name!r} has {column.has(kept)}, which was kept as the category that it is "
            f"declared to be. If it means missing, use missing=[{first!r}] (--missing).",
        )
    return column.waived


def _numeric_labels(column: Column, absent: Bools) -> list[Any] | None:
    """The values as numbers, if they all are, and unless that would merge some that must stay apart."""
    known = column.provenance
    mark = known.decimal_given or known.decimal or "."
    if column.is_plain_number:
        _note_converted(column)
    typed = Numbers(column).typed
    text = ~absent & ~typed
    values = np.full(len(absent), np.nan)
    if text.any():
        if not numerals.readable(column.words[text], mark).all():
            return None
        values[text] = numerals.parse(column.words[text], mark)
    values[typed] = [column.values[at] for at in np.flatnonzero(typed)]
    # A long whole number keeps all its digits.
    exact = [
        int(text) if abs(value) > MOST_EXACT and text.removeprefix("-").isdecimal() else value
        for text, value in zip(column.words, values.tolist(), strict=True)
    ]
    value_of = dict(zip(column.words, exact, strict=True))
    if alike := _spellings(column, absent, value_of.__getitem__):
        if column.is_declared or column.reading.keep_case:
            return None
        column.notes.add(
            "spellings_merged",
            f"In column {column.name!r}, spellings of one number were merged: {_show(alike)}. {_KEEP_APART}.",
        )
    return [int(value) if float(value).is_integer() else value for value in exact]


def _note_converted(column: Column) -> None:
    if column.is_plain_number and (alike := column.provenance.merged.get(fold(column.name))):
        column.notes.add(
            "spellings_merged",
            f"In column {column.name!r}, spellings of one number were merged: {_show(alike)}. {_KEEP_APART} "
            "and read_table(convert=False).",
        )


def _spellings(column: Column, absent: Bools, key: Any) -> list[list[str]]:
    """The groups of words that share a key, with the commonest of each first."""
    words = column.words.tolist()
    groups = dict[Any, dict[str, None]]()
    for at in np.argsort(-column.counts, kind="stable"):
        if not absent[at] and column.counts[at]:
            groups.setdefault(key(words[at]), {})[words[at]] = None
    return [list(group) for group in groups.values() if len(group) > 1]


def _merged(column: Column, absent: Bools) -> list[str]:
    """Each word as the commonest of its spellings."""
    alike = [] if column.reading.keep_case else _spellings(column, absent, str.casefold)
    if alike:
        column.notes.add(
            "spellings_merged",
            f"In column {column.name!r}, spellings that differ only in letter case were merged: "
            f"{_show(alike)}. {_KEEP_APART}.",
        )
    commonest = {each: group[0] for group in alike for each in group}
    return [commonest.get(each, each) for each in column.words]


def _show(groups: Sequence[Sequence[str]], between: str = " = ") -> str:
    return "; ".join(between.join(map(repr, group)) for group in groups[:5])
