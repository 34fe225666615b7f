"""All that a term of a formula can be made of."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias


@dataclass(frozen=True)
class Variable:
    name: str


@dataclass(frozen=True)
class Constant:
    value: Any


@dataclass(frozen=True)
class Apply:
    """A function or an operator of one person's values."""

    function: str
    arguments: tuple["Node", ...]


@dataclass(frozen=True)
class Compare:
    operator: str
    arguments: tuple["Node", "Node"]


@dataclass(frozen=True)
class Transform:
    """A function that learns from the study's rows, such as a spline its knots."""

    function: str
    arguments: tuple["Node"]
    settings: dict[str, Any]
    text: str  # under which its state is kept


@dataclass(frozen=True)
class Contrast:
    name: str
    settings: dict[str, Any]


@dataclass(frozen=True)
class Categories:
    arguments: tuple["Node"]
    settings: dict[str, Any] = field(default_factory=dict)  # contrasts, levels, ref


Node: TypeAlias = Variable | Constant | Apply | Compare | Transform | Categories

LOGICAL = ("and", "or", "not")
_KEEP_WHOLE = ("+", "-", "*", "//", "%", "negative", "minimum", "maximum", "abs")


def walk(node: Node) -> Iterator[Node]:
    yield node
    for argument in getattr(node, "arguments", ()):
        yield from walk(argument)


def value_type(node: Node) -> type:
    """`bool`, `int` or `float`: how the node's values are shown as names of categories."""
    match node:
        case Compare():
            return bool
        case Apply(function) if function in LOGICAL:
            return bool
        case Constant(int()):
            return int
        case Apply("where", (_, *results)) if float not in map(value_type, results):
            return int
        case Apply(function, parts) if function in _KEEP_WHOLE:
            return float if float in map(value_type, parts) else int
    return float
