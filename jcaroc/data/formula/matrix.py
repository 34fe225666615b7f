"""Put the factors of a side together as a design matrix, once it is known to be within the limits."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.materializers import FactorValues
from formulaic.transforms import C

from jcaroc.arrays import Floats
from jcaroc.data.formula import nodes
from jcaroc.data.formula.terms import Factor, Side, columns_of
from jcaroc.data.formula.values import Basis, CodedColumns, Evaluator, refuse_infinite
from jcaroc.errors import InputError
from jcaroc.options import MAX_CELLS, MAX_COLUMNS


def marker_values(side: Side, evaluator: Evaluator) -> Floats:
    (factor,) = side.factors.values()
    with np.errstate(all="ignore"):
        is_number = not isinstance(factor.node, nodes.Categories)
        values = evaluator.numbers(factor.node) if is_number else None
    if isinstance(values, Basis):
        values = values.values[:, 0] if values.values.shape[1] == 1 else None
    if values is None:
        raise InputError(f"The formula's left side, {factor.name}, must give one number a row.")
    refuse_infinite(f"The term {factor.name!r}", values, evaluator.table.index)
    # Format version 1 had multiples, as in 2:marker.
    (term,) = side.formula
    return values * math.prod(float(f.expr) for f in term.factors if f.expr not in side.typed)


def design_matrix(side: Side, evaluator: Evaluator) -> tuple[Floats, tuple[str, ...]]:
    """The matrix, and the names of its columns."""
    index = evaluator.table.index
    factors = side.factors
    _check_width(side, len(index), {symbol: _least_width(each) for symbol, each in factors.items()})
    with np.errstate(all="ignore"):
        values = {symbol: evaluator.factor(each) for symbol, each in factors.items()}
        _check_width(side, len(index), {symbol: _width(each) for symbol, each in values.items()})
        matrix = _assemble(side, len(index), values)
    names = tuple(map(side.named, matrix.model_spec.column_names))
    x = np.array(matrix.__wrapped__, dtype=np.float64).reshape(len(index), -1)
    for name, column in zip(names, x.T, strict=True):
        refuse_infinite(f"The term {name!r}", column, index)
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"Two terms would be named {twice[0]!r}. Rename the column of that name.")
    return x, names


def sources(side: Side, evaluator: Evaluator) -> list[list[str]]:
    """For each column of the design, the table's columns that it is made from."""
    with np.errstate(all="ignore"):
        values = {symbol: evaluator.factor(each) for symbol, each in side.factors.items()}
        spec = _assemble(side, len(evaluator.table), values).model_spec
    return [
        columns_of([side.typed[each.expr] for each in term.factors if each.expr in side.typed])
        for term, indices in spec.term_indices.items()
        for _ in indices
    ]


def _assemble(side: Side, rows: int, values: Mapping[str, Floats | Basis | CodedColumns]) -> Any:
    """formulaic forms the products, and leaves out the columns that earlier terms span."""
    spec = formulaic.ModelSpec(formula=side.formula, output="numpy", na_action="ignore")
    context = {symbol: _for_formulaic(each) for symbol, each in values.items()}
    try:
        return spec.get_model_matrix(pd.DataFrame(index=range(rows)), context=context)
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise InputError(
            f"The formula's contrasts do not fit its categories ({error}). Correct them, or leave them out."
        ) from None


def _for_formulaic(value: Floats | Basis | CodedColumns) -> Any:
    if isinstance(value, CodedColumns):
        return C(pd.Series(value.values), value.contrasts)
    if isinstance(value, Basis):
        columns = dict(zip(value.labels, value.values.T, strict=True))
        coding: dict[str, Any] = {
            "spans_intercept": value.spans_intercept,
            "drop_field": value.labels[0],
        }
        return FactorValues(columns, kind="numerical", **coding)
    return value


def _least_width(factor: Factor) -> int:
    settings = [each.settings for each in nodes.walk(factor.node) if type(each) is nodes.Transform]
    sizes = [
        each.get("df") or each.get("degree") or len(each.get("knots") or ()) for each in settings
    ]
    return max([1, *sizes])


def _width(value: Floats | Basis | CodedColumns) -> int:
    if isinstance(value, CodedColumns):
        return len(value.values.categories) - 1
    return value.values.shape[1] if isinstance(value, Basis) else 1


def _check_width(side: Side, rows: int, widths: Mapping[str, int]) -> None:
    width = sum(math.prod(widths[symbol] for symbol in term) for term in side.terms)
    if width > MAX_COLUMNS:
        widest = max(widths, key=lambda symbol: widths[symbol])
        raise InputError(
            f"The formula would make {width:,} design columns, over the limit of {MAX_COLUMNS}; "
            f"{side.named(widest)!r} alone makes {widths[widest]:,}. If that is an id, pass it as cluster= "
            "(--cluster) and not as a covariate. Otherwise merge categories or drop terms."
        )
    check_cells(rows, width)


def check_cells(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"A design of {rows:,} rows and {columns:,} columns is over the limit of {MAX_COLUMNS} columns "
            f"or {MAX_CELLS:,} cells. Use fewer terms or a sample of the rows."
        )
