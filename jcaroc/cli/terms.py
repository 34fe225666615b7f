"""From the words of a command to a formula's terms, and to the values that mean missing."""

import re
from argparse import Namespace
from collections.abc import Sequence

import pandas as pd

from jcaroc.data.names import find_column, fold, quote, tidy

# A call such as C(plate), or an operator between terms. A name such as "Age (years)" has neither.
_TERM = re.compile(r"\w\(.*\)|\w[`\s]*[:*+][`\s]*\w")


def split_names(given: Sequence[str], columns: Sequence[str]) -> list[str]:
    """Column names may also come as one list with commas."""
    known = {fold(column) for column in columns}
    lists = ([each] if fold(each) in known else _at_commas(each) for each in given)
    return [name for each in lists for name in each if tidy(name)]


def _at_commas(text: str) -> list[str]:
    """A comma within brackets, as in pmax(a, b), parts no names."""
    names: list[str] = []
    for part in text.split(","):
        if names and names[-1].count("(") > names[-1].count(")"):
            names[-1] += f",{part}"
        else:
            names.append(part)
    return names


def _term(word: str, columns: Sequence[str], role: str) -> str:
    """A column, quoted for a formula. A word that names none may be a term, which stays as it is."""
    if fold(word) not in set(map(fold, columns)) and _TERM.search(word):
        return tidy(word)
    return quote(tidy(columns[find_column(word, columns, role)]))


def _right_side(covariates: Sequence[str], columns: Sequence[str]) -> str:
    words = split_names(covariates, columns)
    return " + ".join(_term(each, columns, "covariate") for each in words) or "1"


def markers_and_covariates(options: Namespace, columns: Sequence[str]) -> tuple[list[str], str]:
    covariates = options.formula or _right_side(options.covariates, columns)
    return split_names(options.markers, columns), covariates


def formula_from(marker: str, covariates: Sequence[str], columns: Sequence[str]) -> str:
    return f"{_term(marker, columns, 'marker')} ~ {_right_side(covariates, columns)}"


def missing_values(words: Sequence[str], frame: pd.DataFrame) -> list[str | dict[str, str]]:
    """The words of --missing: age=-1 is a value of one column, and any other is a value of all."""
    return [_missing_value(each, frame) for each in words]


def _missing_value(word: str, frame: pd.DataFrame) -> str | dict[str, str]:
    """A column's name may hold an equals sign, and so may a value, as in "<=5" or "9=unknown"."""
    known = set(map(fold, frame.columns))
    for sign in re.finditer("=", word):
        if fold(word[: sign.start()]) in known:
            return {word[: sign.start()]: word[sign.end() :]}
    column, equals, value = word.partition("=")
    if not (column and equals) or column.endswith(("<", ">")) or _is_a_cell(word, frame):
        return word
    return {column: value}


def _is_a_cell(word: str, frame: pd.DataFrame) -> bool:
    texts = frame.select_dtypes(exclude="number")
    return any(fold(word) in map(fold, column.dropna().unique()) for _, column in texts.items())
