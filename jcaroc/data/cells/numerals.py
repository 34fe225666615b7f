"""Read text as numbers, with decimal commas and thousands marks."""

import contextlib
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa

from jcaroc.arrays import Bools, Floats

_SPACED = r"\d{1,3}(?:[ '’]\d{3})+"


def as_words(texts: Iterable[str]) -> "pd.Series[str]":
    """The text in Arrow's memory, where patterns are matched without Python."""
    return pd.Series(texts, dtype="string[pyarrow]")


def _pattern(decimal: str) -> str:
    point = re.escape(decimal)
    comma = re.escape("," if decimal == "." else ".")
    # The second form is the Indian grouping, 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}(?:{comma}\d{{3}})+|[1-9]\d?(?:{comma}\d\d)+{comma}\d{{3}}"
    digits = rf"(?:(?:\d+|{_SPACED}|{grouped})(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?"
    return rf"[+−-]?(?:{digits}|(?i:inf|infinity))".replace(r"\d", "[0-9]")


def readable(words: "pd.Series[str]", decimal: str) -> Bools:
    return np.asarray(words.str.fullmatch(_pattern(decimal)), dtype=bool)


def parse(words: "pd.Series[str]", decimal: str) -> Floats:
    """The values of words that are all `readable`."""
    if decimal == ".":
        with contextlib.suppress(pa.ArrowInvalid):  # most need no change
            return np.array(pa.array(words).cast(pa.float64()))
    for mark in " '’" + ("," if decimal == "." else "."):
        words = words.str.replace(mark, "", regex=False)
    plain = words.str.replace(",", ".", regex=False).str.replace("−", "-", regex=False)
    return np.array(pa.array(plain).cast(pa.float64()))


def evidence(words: "pd.Series[str]") -> set[str]:
    """The decimal marks without which some of these words would not be numbers."""
    point = readable(words, ".")
    comma = readable(words, ",")
    return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}
