"""Read text as numbers, with decimal commas and thousands marks, and never guess between them."""

import re

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats

_SPACED = r"\d{1,3}(?:[ '’]\d{3})+"


def _pattern(decimal: str) -> str:
    point, comma = re.escape(decimal), re.escape("," if decimal == "." else ".")
    # The second form is the Indian grouping, 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}(?:{comma}\d{{3}})+|[1-9]\d?(?:{comma}\d\d)+{comma}\d{{3}}"
    digits = rf"(?:(?:\d+|{_SPACED}|{grouped})(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?"
    return rf"[+−-]?(?:{digits}|(?i:inf|infinity))".replace(r"\d", "[0-9]")


def readable(words: "pd.Series[str]", decimal: str) -> Bools:
    return np.asarray(words.str.fullmatch(_pattern(decimal)), dtype=bool)


def parse(words: "pd.Series[str]", decimal: str) -> Floats:
    """The values of words that are all `readable`."""
    marks = "[ '’,]" if decimal == "." else "[ '’.]"
    plain = words.str.replace(marks, "", regex=True).str.replace(",", ".").str.replace("−", "-")
    return np.asarray(plain.to_numpy(dtype=object).astype(np.float64))


def evidence(words: "pd.Series[str]") -> set[str]:
    """The decimal marks without which some of these words would not be numbers."""
    point, comma = readable(words, "."), readable(words, ",")
    return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}
