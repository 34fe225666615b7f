"""Choose rows by a condition in the formula's language, such as `sex == 'f' & age >= 18`."""

import shlex
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats
from jcaroc.data.cells.column import Table
from jcaroc.data.coding import Coding, read_study
from jcaroc.data.formula import nodes
from jcaroc.data.formula.nodes import Apply, Constant, Node, Variable
from jcaroc.data.formula.parse import Formula, for_table
from jcaroc.data.formula.terms import Factor, columns_of
from jcaroc.data.formula.values import Evaluator
from jcaroc.data.names import fold, where
from jcaroc.errors import InputError, naming

_UNKNOWN = 0.5  # between false and true, so that "and" is the lesser and "or" the greater, as in R
_TRUTHS = {"true": 1.0, "yes": 1.0, "1": 1.0, "false": 0.0, "no": 0.0, "0": 0.0}


class Subset(NamedTuple):
    is_outside: Bools
    gaps: dict[str, Bools]  # the rows that each column leaves undecided


def parse_subset(condition: Any, columns: Sequence[str]) -> Formula:
    if not isinstance(condition, str):
        raise _no_condition(condition)
    try:
        (formula,) = for_table([f"in_subset ~ I({condition})"], columns, ())
    except InputError as error:
        hint = "Compare with ==, and join with & or |." if "cannot be read" in str(error) else error
        raise _no_condition(condition, f" {hint}") from None
    if len(formula.covariates.factors) != 1:
        raise _no_condition(condition)
    return formula


def read_subset(table: Table, condition: str | None) -> Subset:
    if condition is None:
        return Subset(np.zeros(len(table.frame), bool), {})
    formula, limits = (
        parse_subset(condition, list(table.frame.columns)),
        dict(table.detection_limits),
    )
    (factor,) = formula.covariates.factors.values()
    with naming("In subset"):
        values, coding = read_study(table, formula, formula.covariates.columns)
        for name in values.columns[values.isna().all()]:
            raise InputError(
                f"Column {name!r} is missing in every row. Fill it in, or leave it out."
            )
        truth = _truth(factor.node, values, coding)
        if truth is not None:
            _check_beyond_limits(table, factor.node, values, coding)
    table.detection_limits = limits
    if truth is None:
        raise _no_condition(condition)
    if not (truth == 1).any():
        raise InputError(f"No row meets subset={condition!r}. Check the condition.")
    gaps = {
        str(name): each.isna().to_numpy() & (truth == _UNKNOWN) for name, each in values.items()
    }
    return Subset(truth == 0, gaps)


def _check_beyond_limits(table: Table, node: Node, values: pd.DataFrame, coding: Coding) -> None:
    """Refuse a cell such as "<5" if some values that it could have meet the condition, and others do not."""
    named = (each.value for each in nodes.walk(node) if isinstance(each, Constant))
    bounds = np.unique([0, *(each for each in named if not isinstance(each, str))])
    # Between two of the condition's numbers, a comparison with the column comes out the same.
    trials = [*bounds, *(bounds[1:] + bounds[:-1]) / 2, bounds[0] - 1e30, bounds[-1] + 1e30, 1e-30]
    for name in values.columns.intersection(list(table.detection_limits)):
        side = table.detection_limits[name].side
        limits, side = values[side != 0], side[side != 0]
        nearest = limits[name].to_numpy()
        # A concentration is never negative, and one below a positive limit is taken to be positive.
        floor = np.where((nearest > 0) & (values[name].min() >= 0), 0, -np.inf)
        truths = []
        for value in trials:
            is_possible = (side * (value - nearest) >= 0) & (value > floor)
            tried = limits.assign(**{name: np.where(is_possible, value, nearest)})
            truths.append(_truth(node, tried, coding))
        is_undecided = (np.array(truths) != _truth(node, limits, coding)).any(axis=0)
        if is_undecided.any():
            column = table.column(name)
            text = column.words[
                column.codes[table.detection_limits[name].side != 0][is_undecided][0]
            ]
            raise InputError(
                f"Column {name!r} has {text!r} in {where(limits.index[is_undecided])}, which may or may not meet the "
                f"condition. Give such results a number, with read_as={{{text!r}: NUMBER}} (--read-as "
                f"{shlex.quote(f'{text}=NUMBER')}), or compare the column with a number that is not beyond the limit."
            )


def _truth(node: Node, values: pd.DataFrame, coding: Coding) -> Floats | None:
    """Whether each row meets a condition; or None if it is no condition."""
    if isinstance(node, Apply) and node.function in ("and", "or", "not"):
        parts: list[Any] = [_truth(each, values, coding) for each in node.arguments]
        if any(each is None for each in parts):
            return None
        if node.function == "not":
            return 1 - parts[0]
        return np.minimum(*parts) if node.function == "and" else np.maximum(*parts)
    if isinstance(node, Variable) and values[node.name].dtype == "category":
        column = values[node.name].cat
        meanings = [_TRUTHS.get(fold(each), np.nan) for each in column.categories]
        return None if np.isnan(meanings).any() else np.array([*meanings, _UNKNOWN])[column.codes]
    if not isinstance(node, Variable) and nodes.value_type(node) is not bool:
        return None
    is_known = values[columns_of([Factor("", node)])].notna().all(axis=1).to_numpy()
    with np.errstate(all="ignore"):
        found = np.asarray(Evaluator(values[is_known], coding.scores, None).numbers(node))
    if found.ndim != 1 or not np.isin(found, (0, 1)).all():
        return None
    truth = np.full(len(values), _UNKNOWN)
    truth[is_known] = found
    return truth


def _no_condition(given: Any, cause: str = "") -> InputError:
    return InputError(
        f"subset must be a condition on columns, such as \"sex == 'f' & age >= 18\", and not {given!r:.80}.{cause}"
    )
