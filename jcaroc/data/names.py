"""Match what people type with what their data holds, and word the messages about it."""

import difflib
import keyword
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
from pandas.api import types

from jcaroc.errors import InputError, listing

# Invisible marks go, and the full-width forms of East Asian keyboards become the usual ones.
_PLAIN = {0xFEFF: None, 0x200B: None} | {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}

MOST_EXACT = 2**53  # floats hold every whole number up to this

# What `read_table` and pandas call a column that has no name.
UNNAMED = re.compile(r"column \d+|Unnamed: \d+|")


def tidy(text: object) -> str:
    """Text without stray spaces or invisible marks, and with accents in one form."""
    plain = str(text)
    if not plain.isascii():
        plain = unicodedata.normalize("NFC", plain.translate(_PLAIN))
    return " ".join(plain.split())


def fold(text: object) -> str:
    """What spellings of one name have in common."""
    return tidy(text).casefold()


def quote(name: str) -> str:
    """A column's name as a formula must have it."""
    if "`" in name or not name:
        return f"Q({name!r})"
    is_plain = name.isidentifier() and not keyword.iskeyword(name)
    return name if is_plain and name not in ("TRUE", "FALSE") else f"`{name}`"


def word(value: object) -> str:
    """A cell as text, in which 2.0 is 2."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return tidy(value)


def as_number(value: object) -> float | None:
    if re.fullmatch(r"-?[0-9]{16,40}", tidy(value)):
        return int(tidy(value))  # a float would not hold all its digits
    try:
        return float({"true": "1", "false": "0"}.get(fold(value), tidy(value)))
    except ValueError:
        return None


def as_list(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if types.is_list_like(value) else [value]


def match(value: object, categories: Iterable[Any], keep_case: bool = False) -> int:
    """The position of the one category that a value spells, or -1."""

    def loosely(each: object) -> str:
        text = word(each).removesuffix(" 00:00:00")
        return text if keep_case else text.casefold()

    for spell in (word, loosely, as_number):
        wanted = spell(value)
        found = [at for at, each in enumerate(categories) if spell(each) == wanted]
        if found and wanted is not None:
            return found[0] if len(found) == 1 else -1
    return -1


def where(index: pd.Index) -> str:
    """Name rows by their line in a file, or by their label in a frame."""
    word = "line" if index.name == "line" else "row"
    first = ", ".join(map(str, index[:5]))
    return f"{word}{('s' if len(index) > 1 else '')} {first}" + (
        f" and {len(index) - 5:,} more" if len(index) > 5 else ""
    )


def find_column(name: object, columns: Sequence[Any], role: str = "column", also: str = "") -> int:
    """The position of a column: by its exact name, or else whatever the case and spacing.

    `also` ends the message if there is none.
    """
    for spell in (str, tidy, fold):
        wanted = spell(name)
        found = [at for at, column in enumerate(columns) if spell(column) == wanted]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{len(found)} columns are named {name!r}. Rename all but one of them."
            )
    folded = {fold(column): str(column) for column in columns}
    nearest = difflib.get_close_matches(fold(name), folded, n=1, cutoff=0.5)
    hint = f"Did you mean {folded[nearest[0]]!r}? " if nearest else ""
    raise InputError(
        f"The {role} {name!r} is not in the data. {hint}The columns are {listing(map(str, columns), 20)}.{also}"
    )


def exact_places(columns: Iterable[Any]) -> dict[str, int]:
    """The position of each column whose name no other has."""
    names = list(map(str, columns))
    counts = Counter(names)
    return {name: at for at, name in enumerate(names) if counts[name] == 1}


def find_columns(
    names: Iterable[object], columns: Sequence[Any], role: str = "column", also: str = ""
) -> list[int]:
    """Each name's position, as from `find_column`. It is quick for thousands of exact names."""
    exact = exact_places(columns)
    return [
        exact[str(name)] if str(name) in exact else find_column(name, columns, role, also)
        for name in names
    ]
