"""All contact with formulaic: parse a formula safely, and turn clean columns into a design."""

import copy
import keyword
import math
import re
import threading
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Factor
from formulaic.utils.code import sanitize_variable_names

from jcaroc.arrays import Floats
from jcaroc.data.names import tidy
from jcaroc.data.syntax import ELEMENTWISE, Usage, inspect_factor
from jcaroc.errors import InputError
from jcaroc.options import MAX_COLUMNS, MAX_FORMULA_LENGTH

_FUNCTIONS = {name: getattr(np, name) for name in ELEMENTWISE}
_FILTERS = threading.Lock()  # the warning filters are shared by all threads
_QUOTED = r"`[^`]*`|'[^']*'|\"[^\"]*\""


@dataclass(frozen=True)
class Side:
    """One side of a formula that has passed the allow-list."""

    formula: Any
    factors: dict[str, Usage]
    terms: list[list[str]]  # the factors of each term

    @property
    def columns(self) -> list[str]:
        return list(
            dict.fromkeys(name for usage in self.factors.values() for name in usage.columns)
        )


@dataclass(frozen=True)
class Parsed:
    text: str
    marker: Side
    covariates: Side

    @property
    def marker_text(self) -> str:
        """The left side as it was written."""
        tilde = next(found for found in re.finditer(f"{_QUOTED}|~", self.text) if found[0] == "~")
        return self.text[: tilde.start()].strip()


@dataclass(frozen=True)
class State:
    """What a side learnt from the study's rows, and needs again for new ones."""

    transforms: dict[str, Any]  # such as a spline's knots
    categories: dict[str, list[Any]]  # by factor


def quote(name: str) -> str:
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def _quote_awkward(text: str, columns: Iterable[Any]) -> str:
    """Put backticks around column names such as CA 19-9, where the formula has them bare."""
    awkward = {tidy(name) for name in columns if not tidy(name).isidentifier()}
    awkward = {
        name for name in awkward if re.search(r"[^\W\d]", name) and not re.search("[`~]", name)
    }
    if not awkward:
        return text
    names = "|".join(map(re.escape, sorted(awkward, key=len, reverse=True)))
    pattern = rf"(?<![\w.])(?P<name>{names})(?![\w.(])|{_QUOTED}"
    return re.sub(
        pattern, lambda found: f"`{found[0]}`" if found["name"] else found[0], text, flags=re.I
    )


def parse(text: str, columns: Iterable[Any] = ()) -> Parsed:
    if not isinstance(text, str) or "~" not in text:
        raise InputError(
            f'The formula must have the form "marker ~ age + sex", or "marker ~ 1" for no covariates, not {text!r}.'
        )
    if len(text) > MAX_FORMULA_LENGTH:
        raise InputError(
            f"The formula is longer than the limit of {MAX_FORMULA_LENGTH:,} characters. Shorten it."
        )
    text = _quote_awkward(tidy(text), columns)
    try:
        if _most_terms(DefaultFormulaParser().get_ast(text)) > 2 * MAX_COLUMNS:
            raise InputError(
                f"The formula has more than the limit of {MAX_COLUMNS} terms. Use fewer interactions."
            )
        formula: Any = formulaic.Formula(text)
        marker, covariates = _inspect(formula.lhs), _inspect(formula.rhs)
    except InputError:
        raise
    except (
        FormulaicError,
        SyntaxError,
        ValueError,
        AttributeError,
        TypeError,
        RecursionError,
        MemoryError,
    ) as error:
        reason = (
            str(error).splitlines()[0]
            if isinstance(error, FormulaicError | SyntaxError)
            else "Check its syntax."
        )
        raise InputError(
            f'The formula {text[:200]!r} cannot be read. {reason.rstrip(".")}. Write it as "marker ~ age + sex", '
            "with backticks around a name that has spaces or signs in it."
        ) from None
    if len(marker.terms) != 1 or len(marker.factors) != 1:
        raise InputError(
            f"The left side of {text!r} must be one marker. For arithmetic write I(a / b); to judge "
            "several markers, use compare."
        )
    return Parsed(text, marker, covariates)


def _most_terms(node: Any) -> int:
    """A bound on the terms that an expression expands to, found without expanding it."""
    if not isinstance(node, ASTNode):
        return 1
    sizes, symbol = [_most_terms(each) for each in node.args], node.operator.symbol
    if symbol in ("**", "^"):
        power = str(list(node.args)[1])
        order = int(power) if power.isdigit() else 1
        # formulaic forms every ordered product before it removes the repeats.
        if order > 20 or sizes[0] ** order > 100_000:
            return 10 * MAX_COLUMNS
        return sum(math.comb(sizes[0], k) for k in range(1, order + 1))
    return math.prod(sizes) * (symbol in ("*", ":")) + sum(sizes) * (symbol != ":")


def _inspect(formula: Any) -> Side:
    factors: dict[str, Usage] = {}
    terms = []
    for term in formula:
        named = [
            factor for factor in term.factors if factor.eval_method != Factor.EvalMethod.LITERAL
        ]
        terms.append([factor.expr for factor in named])
        for factor in named:
            if factor.eval_method == Factor.EvalMethod.LOOKUP:
                factors[factor.expr] = Usage({factor.expr: None}, bare=factor.expr)
            else:
                aliases: dict[str, str] = {}
                factors[factor.expr] = inspect_factor(
                    sanitize_variable_names(factor.expr, {}, aliases), aliases
                )
    return Side(formula, factors, terms)


def evaluate(
    side: Side, table: pd.DataFrame, state: State | None = None
) -> tuple[Floats, Sequence[str], State]:
    """The side's matrix, its column names, and its state: learnt from `table` unless given."""
    known = state or State({}, {})
    spec = formulaic.ModelSpec(
        formula=side.formula,
        output="numpy",
        na_action="ignore",
        transform_state=copy.deepcopy(known.transforms),
        encoder_state={
            factor: (Factor.Kind.CATEGORICAL, {"categories": list(levels)})
            for factor, levels in known.categories.items()
        },
    )
    try:
        with _FILTERS, warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            matrix: Any = spec.get_model_matrix(table, context=_FUNCTIONS)
            values = np.array(matrix.__wrapped__, dtype=np.float64).reshape(len(table), -1)
    except Exception as error:  # formulaic passes on whatever a transform raises
        raise InputError(_explain(error, known.transforms)) from None
    fitted = matrix.model_spec
    categories = {
        factor: pd.Index(encoding["categories"]).tolist()
        for factor, (_, encoding) in fitted.encoder_state.items()
        if "categories" in encoding
    }
    return values, fitted.column_names, State(fitted.transform_state, categories)


def _explain(error: Exception, transforms: Mapping[str, Any]) -> str:
    reason = str(error).splitlines()[0] if str(error) else type(error).__name__
    if isinstance(error, DataMismatchWarning):
        return f"{reason.split('. They')[0]}. There is no threshold for them: remove or recode those rows."
    for factor, state in transforms.items():
        if "lower_bound" in state and "bound" in reason and factor.split("(")[0] + "(" in reason:
            return (
                f"{factor} was fitted from {state['lower_bound']:g} to {state['upper_bound']:g}, and some "
                'rows lie outside that. Remove them, or fit with extrapolation="clip" or "extend".'
            )
    return f"The formula could not be evaluated. {reason}"


def distinct_values(usage: Usage, table: pd.DataFrame) -> int:
    """The number of categories that a factor makes, found without encoding them."""
    if usage.bare is not None:
        return int(table[usage.bare].nunique())
    inner = parse(f"I({usage.inner}) ~ 1").marker
    return len(np.unique(evaluate(inner, table.reset_index(drop=True))[0]))
