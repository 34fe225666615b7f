"""Work out a factor's value for each person, from that person's row and the study's state alone."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jcaroc.arrays import Floats
from jcaroc.data.cells import dates
from jcaroc.data.formula import functions, nodes
from jcaroc.data.formula.nodes import Apply, Categories, Compare, Constant, Node, Variable
from jcaroc.data.formula.terms import Factor
from jcaroc.data.names import as_number, match, where
from jcaroc.errors import InputError, listing


@dataclass(frozen=True)
class State:
    """What a side learnt from the study's rows, and needs again for new ones."""

    transforms: dict[str, Any] = field(default_factory=dict)  # such as a spline's knots
    categories: dict[str, list[Any]] = field(default_factory=dict)  # by factor


class Basis(NamedTuple):
    """Several numbers for each person."""

    values: Floats
    labels: Sequence[Any]
    spans_intercept: bool = False


class CodedColumns(NamedTuple):
    """A category for each person, and the contrasts that make columns of them."""

    values: "pd.Categorical"
    contrasts: Any


_LACKS = "The rule lacks the knots, scale or categories of a term. Save it again from the model."


class Evaluator:
    """Evaluates a formula on complete rows. Without a `known` state it learns one from them, as `state`."""

    def __init__(
        self, table: pd.DataFrame, scores: Mapping[str, Sequence[float]], known: State | None
    ) -> None:
        self.table = table
        self.scores = scores
        self.learning = known is None
        self.state = State() if known is None else copy.deepcopy(known)

    def factor(self, factor: Factor) -> Floats | Basis | CodedColumns:
        name, node = factor
        if isinstance(node, Categories):
            return self.categories(name, node)
        if self.is_category(node):
            return self.categories(name, Categories((node,)))
        return self.numbers(node)

    def is_category(self, node: Node) -> bool:
        return isinstance(node, Variable) and self.table[node.name].dtype == "category"

    def numbers(self, node: Node) -> Floats | Basis:
        match node:
            case Variable(name) if self.is_category(node):
                return np.array(self.scores[name], np.float64)[self.table[name].cat.codes]
            case Variable(name):
                return self.table[name].to_numpy(np.float64)
            case Constant(value):
                return np.full(len(self.table), _constant(value))
            case Compare(operator, (left, right)):
                self.check_order(node)
                return _apply(operator, self.compared(left, right))
            case Apply(function, arguments):
                return _apply(function, [self.numbers(each) for each in arguments])
            case nodes.Transform():
                return self.transform(node)
        raise TypeError(f"{node} has no numbers")

    def check_order(self, node: Compare) -> None:
        for side in node.arguments:
            is_nominal = isinstance(side, Variable) and side.name not in self.scores
            if is_nominal and self.is_category(side) and node.operator not in ("==", "!="):
                raise InputError(
                    f"The formula uses {node.operator} on categories that have no order. Use == or %in%, "
                    "or make the column an ordered category."
                )

    def compared(self, left: Node, right: Node) -> list[Floats | Basis]:
        """Both sides as numbers: categories by their order, where a constant names one of them."""
        if isinstance(left, Constant) and not isinstance(right, Constant):
            return self.compared(right, left)[::-1]
        if isinstance(left, Variable) and isinstance(right, Constant) and self.is_category(left):
            column = self.table[left.name].cat
            if isinstance(right.value, str) or match(right.value, column.categories) >= 0:
                at = _position(right.value, column.categories.tolist(), left.name)
                return [column.codes.to_numpy(np.float64), np.full(len(self.table), float(at))]
        return [self.numbers(left), self.numbers(right)]

    def transform(self, node: nodes.Transform) -> Floats | Basis:
        given = self.numbers(node.arguments[0])
        if isinstance(given, Basis) and node.function in functions.BASES:
            raise InputError(
                f"{node.text!r} needs one number a person, and is given several. Use one spline or polynomial."
            )
        inner = _without_intercept(given) if isinstance(given, Basis) else None
        x = np.asarray(given) if inner is None else inner.values
        refuse_infinite(f"What {node.text!r} is given", x, self.table.index)
        state = self.state.transforms.setdefault(node.text, {})
        size = len(state)
        try:
            result = functions.TRANSFORMS[node.function].function(x, **node.settings, _state=state)
        except (ValueError, TypeError, LookupError, ArithmeticError) as error:
            raise InputError(_explain(node, error, x, state)) from None
        if not self.learning and len(state) != size:
            raise InputError(_LACKS)
        if node.function in functions.BASES:
            return _basis(node, result)
        if inner is None:
            return result
        is_spline = getattr(node.arguments[0], "function", "poly") != "poly"
        return Basis(result, inner.labels if is_spline else range(result.shape[1]))

    def categories(self, name: str, node: Categories) -> CodedColumns:
        codes, seen = self.distinct(name, node.arguments[0])
        if self.learning:
            self.state.categories[name] = _ordered(name, seen, node.settings)
        elif name not in self.state.categories:
            raise InputError(_LACKS)
        known = self.state.categories[name]
        position = {level: at for at, level in enumerate(known)}
        recoded = np.array([position.get(each, -1) for each in seen])[codes]
        if (recoded < 0).any():
            unseen = [each for each in seen if each not in position]
            raise InputError(
                f"{name!r} is {listing(unseen)} in {where(self.table.index[recoded < 0])}, but has only the "
                f"categories {listing(known)}. There is no threshold for another: remove or recode those rows."
            )
        values = pd.Categorical.from_codes(recoded, pd.Index(known))
        return CodedColumns(values, _contrasts(name, node.settings.get("contrasts"), known))

    def distinct(self, name: str, node: Node) -> tuple[Any, list[Any]]:
        """Each row's code, and the values that occur, in order."""
        if isinstance(node, Variable) and self.is_category(node):
            codes, seen = pd.factorize(self.table[node.name], sort=True)
            return codes, seen.tolist()
        values = self.numbers(node)
        if isinstance(values, Basis):
            raise InputError(f"{name!r} needs one value a person, and is given several.")
        refuse_infinite(f"The term {name!r}", values, self.table.index)
        seen, codes = np.unique(values, return_inverse=True)
        return codes, list(map(nodes.value_type(node), seen.tolist()))


def refuse_infinite(what: str, values: Floats, index: pd.Index) -> None:
    bad = ~(np.abs(values) < 1e100).reshape(len(index), -1).all(axis=1)
    if bad.any():
        hint = "Correct or remove those rows."
        if "log" in what:
            hint = "A logarithm needs positive values: try log(x + 1)."
        raise InputError(
            f"{what} is infinite, undefined or beyond 1e100 in {where(index[bad])}. {hint}"
        )


def _constant(value: Any) -> float:
    """Text may stand for a number or a date, in a comparison."""
    number = as_number(value)
    if number is None and isinstance(value, str):
        number = dates.days_of(value, "ymd")
    if number is None:
        raise InputError(
            f"The formula compares numbers or dates with {value!r}. Give a number, or a date as '2020-01-31'."
        )
    return number


def _without_intercept(basis: Basis) -> Basis:
    return Basis(basis.values[:, 1:], basis.labels[1:]) if basis.spans_intercept else basis


def _apply(name: str, arguments: Sequence[Floats | Basis]) -> Floats | Basis:
    function = functions.OPERATORS.get(name) or functions.ELEMENTWISE[name][0]
    if not any(isinstance(each, Basis) for each in arguments):
        return np.asarray(function(*arguments), np.float64)
    columns = [
        _without_intercept(each).values if isinstance(each, Basis) else each[:, None]
        for each in arguments
    ]
    values = np.asarray(function(*columns), np.float64)
    return Basis(values, range(values.shape[1]))


def _basis(node: nodes.Transform, result: Any) -> Basis:
    if not len(result) or not np.size(result):
        raise InputError(f"{node.text!r} makes no column. Raise its degree or its df.")
    if node.function == "poly":
        values = np.array(result, np.float64)
        first = 0 if node.settings.get("raw") else 1
        return Basis(values, range(first, first + values.shape[1]))
    if node.function in ("bs", "ns"):
        spans = bool(node.settings.get("include_intercept"))
    else:
        is_free = node.settings.get("constraints") is None
        spans = is_free and node.settings.get("extrapolation") != "zero"
    return Basis(np.column_stack(list(result.values())), list(result), spans)


def _explain(node: nodes.Transform, error: Exception, x: Floats, state: Mapping[str, Any]) -> str:
    if "extend beyond" in str(error):
        return (
            f"{node.text} was fitted from {state['lower_bound']:g} to {state['upper_bound']:g}, and some rows lie "
            f'outside that, from {x.min():g} to {x.max():g}. Remove them, or fit with extrapolation="clip" or "extend".'
        )
    return f"{node.text!r} could not be evaluated. {error}"


def _position(value: Any, levels: Sequence[Any], name: str) -> int:
    at = match(value, levels)
    if at < 0:
        raise InputError(
            f"The formula names {value!r}, which is not a value of {name!r}. Use one of {listing(levels)}."
        )
    return at


def _ordered(name: str, seen: list[Any], settings: Mapping[str, Any]) -> list[Any]:
    """The categories, with the reference first."""
    if len(seen) == 1:
        raise InputError(
            f"The covariate {name!r} is {listing(seen)} for everybody. Remove it from the formula."
        )
    levels = list(seen)
    if settings.get("levels") is not None:
        named = (seen[_position(each, seen, name)] for each in settings["levels"])
        levels = list(dict.fromkeys(named))
    if "ref" in settings:
        ref = settings["ref"]
        # As in R, a number counts the categories and text names one.
        is_count = type(ref) is int and 1 <= ref <= len(levels)
        levels.insert(0, levels.pop(ref - 1 if is_count else _position(ref, levels, name)))
    return levels


def _contrasts(name: str, given: Any, levels: Sequence[Any]) -> Any:
    if not isinstance(given, nodes.Contrast):
        return given
    settings = dict(given.settings)
    if "base" in settings:
        settings["base"] = levels[_position(settings["base"], levels, name)]
    return functions.CONTRASTS[given.name].function(**settings)
