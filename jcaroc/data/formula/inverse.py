"""Undo a formula's left side, where it is a monotone function of one column."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.data.formula import nodes
from jcaroc.data.formula.nodes import Apply, Node, Transform, Variable

_Undo = Callable[[Floats], Floats]


def _positive(values: Floats) -> Floats:
    """A threshold outside a function's range lies beyond all of its values."""
    return np.maximum(values, 0)


_RISING: dict[str, _Undo] = {
    "log": np.exp,
    "log2": np.exp2,
    "log10": lambda values: 10.0**values,
    "log1p": np.expm1,
    "exp": lambda values: np.log(_positive(values)),
    "exp2": lambda values: np.log2(_positive(values)),
    "expm1": lambda values: np.log1p(np.maximum(values, -1)),
    "sqrt": lambda values: _positive(values) ** 2,
    "cbrt": lambda values: values**3,
    "arcsinh": np.sinh,
    "tanh": lambda values: np.arctanh(values.clip(-1, 1)),
}


class Inverse(NamedTuple):
    column: str
    steps: tuple[_Undo, ...] = ()  # from the outermost function inward
    is_rising: bool = True
    needs_positive: bool = False  # as a square does, which is monotone only on one side of zero

    def __call__(self, values: Floats) -> Floats:
        """Undo the left side, to 12 digits, so that a threshold through a value of 0.7 is 0.7 again."""
        values = np.asarray(values, np.float64)
        if not self.steps:
            return values
        with np.errstate(all="ignore"):
            for step in self.steps:
                values = step(values)
            scale = 10.0 ** (11 - np.floor(np.log10(np.abs(values))))
            return np.where(
                np.isfinite(scale) & (scale >= 1), np.round(values * scale) / scale, values
            )

    def limits(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        return (self(lower), self(upper)) if self.is_rising else (self(upper), self(lower))

    def within(
        self, step: _Undo, is_rising: bool = True, needs_positive: bool = False
    ) -> "Inverse":
        """The inverse of a function that is applied after this one's."""
        return Inverse(
            self.column,
            (step, *self.steps),
            self.is_rising == is_rising,
            self.needs_positive or needs_positive,
        )


def invert(node: Node, constant: Callable[[Node], float], states: dict[str, Any]) -> Inverse | None:
    """`constant` evaluates a node without columns. `states` are those of the fitted transforms."""
    if isinstance(node, Variable):
        return Inverse(node.name)
    if not isinstance(node, Apply | Transform):
        return None
    varying = [
        at
        for at, each in enumerate(node.arguments)
        if any(isinstance(n, Variable) for n in nodes.walk(each))
    ]
    inner = invert(node.arguments[varying[0]], constant, states) if len(varying) == 1 else None
    if inner is None:
        return None
    if isinstance(node, Transform):
        state = states.get(node.text, {})
        if node.function not in ("center", "scale", "standardize") or not state:
            return None
        centre, spread = (state.get(each) for each in ("center", "scale"))
        return inner.within(lambda values: values * (spread or 1.0) + (centre or 0.0))
    if node.function in _RISING:
        return inner.within(_RISING[node.function])
    if len(node.arguments) == 2:
        return _of_two(
            inner, node.function, constant(node.arguments[1 - varying[0]]), varying[0] == 0
        )
    same_as = {"negative": ("*", -1.0), "square": ("**", 2.0)}.get(node.function)
    return same_as and _of_two(inner, *same_as, True)


def _of_two(inner: Inverse, function: str, number: float, is_first: bool) -> Inverse | None:
    """An operator on the column and a number, in which the column `is_first` or not."""
    match function.replace("power", "**"), is_first:
        case "+", _:
            return inner.within(lambda values: values - number)
        case "-", True:
            return inner.within(lambda values: values + number)
        case "-", False:
            return inner.within(lambda values: number - values, False)
        case "*", _ if number:
            return inner.within(lambda values: values / number, number > 0)
        case "/", True if number:
            return inner.within(lambda values: values * number, number > 0)
        case "/", False if number:
            return inner.within(
                lambda values: 1 / (_positive(values / number) + 0.0), number < 0, True
            )
        case "**", True if number > 0 and number % 2 == 1:
            return inner.within(lambda values: np.sign(values) * np.abs(values) ** (1 / number))
        case "**", True if number:
            return inner.within(
                lambda values: _positive(values) ** (1 / number), number > 0, number % 1 == 0
            )
        case "**", False if number > 0 and number != 1:
            return inner.within(
                lambda values: np.log(_positive(values)) / np.log(number), number > 1
            )
    return None
