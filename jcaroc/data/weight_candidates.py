"""The columns that may be added to a model of who goes missing: those of the study's own formulas."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools
from jcaroc.data.coding import Coding
from jcaroc.data.formula.parse import Formula
from jcaroc.data.model_matrix import marker_alone
from jcaroc.data.names import as_number, quote
from jcaroc.data.weight_terms import as_predictor
from jcaroc.design.predictor import Predictor
from jcaroc.errors import InputError

# In a panel or a score, a stand-in for the marker. A panel gives it the rows' positions.
POSITION = "position_in_the_panel"


@dataclass(frozen=True, eq=False)
class Candidate:
    """A column, or a marker that is computed from several."""

    name: str  # as a formula has it
    columns: Sequence[str]
    values: pd.Series  # floats or categories
    is_marker: bool = False
    is_date: bool = False
    is_status: bool = False

    def among(self, rows: Bools) -> "Candidate":
        return self if rows.all() else replace(self, values=self.values[rows])

    @cached_property
    def is_known(self) -> Bools:
        if self.has_categories:
            return self.values.notna().to_numpy()
        return np.isfinite(self.values.to_numpy())

    @property
    def has_categories(self) -> bool:
        return isinstance(self.values.dtype, pd.CategoricalDtype)

    @cached_property
    def is_quantity(self) -> bool:
        """Whether it can have a logarithm, a bend or a step."""
        return not self.has_categories and not self.is_date and self.values.nunique() > 2

    @cached_property
    def predictor(self) -> Predictor:
        return as_predictor(self.name, self.values)

    @property
    def term(self) -> str:
        """Categories that are numbered would be read as a quantity without C()."""
        if self.is_status or not self.has_categories:
            return self.name
        is_numbered = any(as_number(each) is not None for each in self.values.cat.categories)
        return f"C({self.name})" if is_numbered else self.name


def in_words(candidates: Iterable[Candidate]) -> str:
    """Such as "age, sex and psa", for a sentence that says why terms were added."""
    *first, last = dict.fromkeys(each.name for each in candidates)
    return f"{', '.join(first)} and {last}" if first else last


def columns_of(formula: Formula, values: pd.DataFrame, coding: Coding) -> Iterator[Candidate]:
    """The formula's columns, whose `values` have all the table's rows."""
    of_marker = set(formula.marker.columns)
    for name, column in values.items():
        if name == POSITION:
            continue
        own = column.astype("category") if name in coding.cutoff_labels else column
        is_marker = name in of_marker
        yield Candidate(quote(str(name)), [str(name)], own, is_marker, name in coding.dates)


def computed_marker(formula: Formula, values: pd.DataFrame, coding: Coding) -> Iterator[Candidate]:
    """A marker such as `after - before`, which may matter though neither of its columns seems to."""
    names = formula.marker.columns
    if len(names) < 2:
        return
    is_known = values[names].notna().all(axis=1).to_numpy()
    marker = np.full(len(values), np.nan)
    try:
        marker[is_known] = marker_alone(formula, values[is_known], coding)
    except InputError:
        return  # It is refused later, if the fault is in a row that is analysed.
    yield Candidate(as_term(formula), names, pd.Series(marker, values.index), is_marker=True)


def as_term(formula: Formula) -> str:
    """The left side as one term of a right side, where a minus sign would remove a column."""
    is_arithmetic = re.search(r"[-+*/^<>=&|]", re.sub(r"`.*?`", "", formula.left))
    return f"I({formula.left})" if is_arithmetic else formula.left
