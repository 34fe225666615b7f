"""Read who has complete data, and the columns that everybody has, which may explain that."""

from collections.abc import Mapping, Sequence
from itertools import islice

import numpy as np
import pandas as pd
from pandas.api import types

from jcaroc.arrays import Bools
from jcaroc.data.cells.categories import as_categories
from jcaroc.data.cells.column import Table
from jcaroc.data.names import UNNAMED, fold, quote, tidy, where
from jcaroc.data.weight_candidates import POSITION
from jcaroc.data.weight_terms import TermValues, as_predictor
from jcaroc.design.observation import Observation
from jcaroc.design.predictor import Predictor
from jcaroc.errors import InputError

_MOST_OTHERS, _MOST_CATEGORIES = 40, 50


def status_values(table: Table, name: str, is_missing: Bools) -> pd.Series:
    """The status as categories, whatever its codes. A blank may have been declared a value."""
    values = as_categories(table.column(name), merge_declared=True).add_categories("(blank)")
    return pd.Series(values, table.frame.index).fillna("(blank)").mask(is_missing)


def check_known(gaps: Mapping[str, Bools], option: str, is_incomplete: Bools, table: Table) -> None:
    """A few rows may lack a column that places them, and be dropped. Those that the weights stand for must not."""
    for name, lacks in gaps.items():
        if 2 * (lacks & is_incomplete).sum() > is_incomplete.sum():
            remedy = "Remove it there, or give the complete rows their own weights= (--weights) in place of observed=."
            raise InputError(
                f"{option} uses {name!r}, which is missing in {where(table.frame.index[lacks & is_incomplete])}. "
                f"With observed=, it needs columns that the incomplete rows have too. {remedy}"
            )


def check_terms(values: TermValues, rows: Bools, is_complete: Bools, table: Table) -> None:
    """Rows that lack a term are dropped, provided that they are a minority of the incomplete ones."""
    for name, lacks in values.gaps.items():
        is_minority = 2 * (lacks & rows).sum() <= (rows & ~is_complete).sum()
        if (lacks & rows & is_complete).any() or not is_minority:
            raise InputError(
                f"observed uses {name!r}, which is missing in {where(table.frame.index[lacks & rows])}. Its terms must "
                "be known for everybody, measured or not. Fill it in, or remove it from observed= (--observed)."
            )


def read_observation(
    values: TermValues,
    status: pd.Series,
    rows: Bools,
    *,
    is_complete: Bools,
    is_excluded: Bools,
    known: Sequence[Predictor],
) -> Observation:
    """The model for the enrolled `rows`. `status` is named for its column."""
    terms = values.terms
    for name in values.slopes.columns.intersection(
        list(terms.slopes.covariates.bare - terms.slopes.covariates.as_numbers)
    ):
        if fold(name) == fold(status.name):
            values.slopes[name] = status
    used = set(map(fold, terms.columns))
    return Observation(
        is_complete[rows],
        is_excluded[rows],
        values.matrix(rows),
        " + ".join(terms.texts),
        terms.columns,
        values.of_slopes(rows),
        [each for each in known if not used & set(each.columns)],
        fold(status.name),
    )


def known_columns(
    table: Table,
    read: Mapping[str, pd.Series],
    of_design: Sequence[Predictor],
    skipped: Sequence[str],
    rows: Bools,
) -> list[Predictor]:
    """The columns that all these rows have: those `read`, the design's, and some of the table's others."""
    found = [
        as_predictor(quote(name), each[rows])
        for name, each in read.items()
        if name != POSITION and each[rows].notna().all()
    ]
    found += of_design
    taken = set(map(fold, [*read, *skipped]))
    names = [tidy(name) for name in table.frame.columns]
    others = (
        _as_plain(table.frame.iloc[:, at][rows])
        for at, name in islice(enumerate(names), 10 * _MOST_OTHERS)
        if fold(name) not in taken and not UNNAMED.fullmatch(name) and names.count(name) == 1
    )
    for each in islice((each for each in others if each is not None), _MOST_OTHERS):
        is_quantity = each.dtype != "category" and each.nunique() > 2
        found.append(
            as_predictor(quote(tidy(each.name)), each)._replace(may_be_a_flag=not is_quantity)
        )
    return found


def _as_plain(cells: pd.Series) -> pd.Series | None:
    """A column that nobody asked for, if it is complete, and plainly measurements or a few categories."""
    if cells.isna().any() or types.is_complex_dtype(cells):
        return None
    if types.is_numeric_dtype(cells):
        numbers = cells.astype(np.float64)
        is_an_id = numbers.is_unique and (numbers % 1 == 0).all()
        return numbers if np.isfinite(numbers).all() and not is_an_id else None
    is_text = cells.dtype == "category" or types.is_string_dtype(cells)
    return cells.astype("category") if is_text and cells.nunique() <= _MOST_CATEGORIES else None
