"""Expand one side of a formula into terms, and see that nothing the user typed is lost on the way.

formulaic does the algebra of `+`, `*` and `:`. It sees each factor only as a symbol of one letter.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import formulaic
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode

from jcaroc.data.formula import nodes
from jcaroc.data.formula.nodes import Categories, Compare, Constant, Node, Variable
from jcaroc.data.formula.syntax import read_factor
from jcaroc.data.formula.tokens import Token, closing
from jcaroc.data.names import fold, quote
from jcaroc.errors import InputError
from jcaroc.options import MAX_COLUMNS

_FIRST_SYMBOL = 0x100000  # letters for private use, which no name of a category has
_OPERATORS = ("+", "-", "*", "/", ":", "^", "**", "%in%", "(", ")", "[", "]")


class Factor(NamedTuple):
    name: str
    node: Node

    @property
    def text(self) -> str:
        """The text, as it can be typed."""
        if self.node == Variable(self.name):
            return quote(self.name)
        return self.name if self.name.endswith(")") and "(" in self.name else f"I({self.name})"


@dataclass(frozen=True)
class Side:
    """One side of a formula that has passed the allow-list."""

    formula: Any  # formulaic's, in symbols
    tree: Any  # of the operators, in symbols
    typed: dict[str, Factor]  # by symbol, with those that a minus sign removes

    @property
    def terms(self) -> list[list[str]]:
        """The symbols of each term."""
        return [[f.expr for f in term.factors if f.expr in self.typed] for term in self.formula]

    @cached_property
    def factors(self) -> dict[str, Factor]:
        return {symbol: self.typed[symbol] for term in self.terms for symbol in term}

    def _nodes(self) -> Iterator[Node]:
        return (node for factor in self.factors.values() for node in nodes.walk(factor.node))

    @cached_property
    def columns(self) -> list[str]:
        return columns_of(self.factors.values())

    @cached_property
    def as_numbers(self) -> set[str]:
        """The columns on which it does arithmetic."""
        return {
            argument.name
            for node in self._nodes()
            if not isinstance(node, Categories) and not _compares_text(node)
            for argument in getattr(node, "arguments", ())
            if isinstance(argument, Variable)
        }

    @cached_property
    def compared(self) -> set[str]:
        """The columns that it compares with text."""
        sides = (
            side for node in filter(_compares_text, self._nodes()) for side in nodes.walk(node)
        )
        return {side.name for side in sides if isinstance(side, Variable)}

    def words_equated_to(self, column: str) -> list[str]:
        """Each `word` in a `column == "word"`."""
        words = []
        for node in self._nodes():
            match node:
                case Compare("==", (Variable(name), Constant(str(word)))) if name == column:
                    words.append(word)
        return words

    def arguments(self, of_comparisons: bool) -> set[str]:
        """The columns that are arguments of comparisons, or else those that are arguments of anything else."""
        parents = (node for node in self._nodes() if isinstance(node, Compare) == of_comparisons)
        children = (each for node in parents for each in getattr(node, "arguments", ()))
        return {each.name for each in children if isinstance(each, Variable)}

    @cached_property
    def as_categories(self) -> set[str]:
        """The columns that stand alone in C()."""
        held = [f.node.arguments[0] for f in self.factors.values() if type(f.node) is Categories]
        return {node.name for node in held if isinstance(node, Variable)}

    @cached_property
    def bare(self) -> set[str]:
        """The columns that are terms as they stand."""
        return {f.node.name for f in self.factors.values() if isinstance(f.node, Variable)}

    def named(self, text: str) -> str:
        """Text of formulaic's, with the factors' names for their symbols."""
        return text.translate({ord(symbol): each.name for symbol, each in self.typed.items()})

    def written(self, term: Any) -> str:
        """One of formulaic's terms, as it can be typed."""
        symbols = (factor.expr for factor in term.factors)
        return ":".join(self.typed[each].text if each in self.typed else each for each in symbols)

    def written_out(self) -> str:
        """Every term, joined by plus signs."""
        terms = [self.written(term) for term in self.formula if str(term) != "1"]
        no_intercept = [] if [] in self.terms else ["0"]
        return " + ".join(no_intercept + terms) or "1"


class Listed(Side):
    """The markers of a score, as a left side on which each is a factor of its own. There may be thousands."""

    def __init__(self, factors: Sequence[Factor]) -> None:
        super().__init__(None, None, {str(at): each for at, each in enumerate(factors)})

    @property
    def terms(self) -> list[list[str]]:
        return [[symbol] for symbol in self.typed]


def columns_of(factors: Collection[Factor]) -> list[str]:
    found = (node for factor in factors for node in nodes.walk(factor.node))
    return list(dict.fromkeys(node.name for node in found if isinstance(node, Variable)))


def _compares_text(node: Node) -> bool:
    return isinstance(node, Compare) and any(
        isinstance(each, Constant) and isinstance(each.value, str) for each in node.arguments
    )


def expand(tokens: Sequence[Token], *, intercept: bool, version_1: bool = False) -> Side:
    factors: list[Factor] = []
    words = []
    for piece in _pieces(tokens):
        if isinstance(piece, str):
            words.append(piece)
            continue
        factor = Factor(*read_factor(piece, version_1))
        if factor not in factors:
            factors.append(factor)
        words.append(f"`{chr(_FIRST_SYMBOL + factors.index(factor))}`")
    text = " ".join(words)
    parser = DefaultFormulaParser(include_intercept=intercept)
    try:
        tree = parser.get_ast(text)
        if _most_terms(tree) > 2 * MAX_COLUMNS:
            raise InputError(
                f"The formula has more than the limit of {MAX_COLUMNS} terms. Use fewer interactions."
            )
        formula = formulaic.Formula(text, _parser=parser)
    except (formulaic.errors.FormulaicError, AttributeError, StopIteration):
        raise SyntaxError(
            "Join terms with +, * or :, and put arithmetic inside I(), as in I(age / 10)"
        ) from None
    return Side(formula, tree, {chr(_FIRST_SYMBOL + at): each for at, each in enumerate(factors)})


def _pieces(tokens: Sequence[Token]) -> Iterator[str | Sequence[Token]]:
    """Each operator or number between factors, and the tokens of each factor."""
    at = 0
    while at < len(tokens):
        token = tokens[at]
        last = at
        if token.text == "{":
            last = closing(tokens, at)
            yield tokens[at + 1 : last]
        elif token.kind in ("name", "column"):
            if token.kind == "name" and at + 1 < len(tokens) and tokens[at + 1].text == "(":
                last = closing(tokens, at + 1)
            yield tokens[at : last + 1]
        elif token.kind == "number" or token.text in _OPERATORS:
            yield token.text
        else:
            raise SyntaxError(
                f"{token.text} has no meaning between terms. Put comparisons inside I(), as in I(age > 60)"
            )
        at = last + 1


def _most_terms(node: Any) -> int:
    """A bound on the terms that an expression expands to, found without expanding it."""
    if not isinstance(node, ASTNode):
        return 1
    sizes = [_most_terms(each) for each in node.args]
    symbol = node.operator.symbol
    if symbol in ("**", "^"):
        power = str(list(node.args)[1])
        if not power.isdigit():
            raise SyntaxError("For a power of a number, write I(age^2)")
        # formulaic forms every ordered product before it removes the repeats.
        if int(power) > 20 or sizes[0] ** int(power) > 100_000:
            return 10 * MAX_COLUMNS
        return sum(math.comb(sizes[0], k) for k in range(1, int(power) + 1))
    return math.prod(sizes) * (symbol in ("*", ":")) + sum(sizes) * (symbol != ":")


def check_nothing_vanishes(side: Side, spare: Collection[str]) -> None:
    """Refuse an operator that would have no effect, or would lose a part.

    A minus sign may remove the `spare` columns, by their folded names, although they are no terms.
    """
    pending = [side.tree]
    while pending:
        node = pending.pop()
        if not isinstance(node, ASTNode):
            continue
        pending += node.args
        symbol = node.operator.symbol
        if symbol == "+":
            continue
        *left, right = (list(each.to_terms()) for each in node.args)
        if symbol == "-":
            _check_removal(side, left[0] if left else [], right, spare)
        elif symbol in ("**", "^"):
            _check_power(side, left[0], str(right[0]))
        else:
            _check_product(side, left[0], right)


def _check_removal(
    side: Side, terms: list[Any], removed: list[Any], spare: Collection[str]
) -> None:
    for term in removed:
        is_gone = str(term) == "1" and [] not in side.terms
        if term not in terms and not is_gone and fold(side.named(str(term))) not in spare:
            name = side.written(term)
            first = side.written(terms[-1]) if terms and str(terms[-1]) != "1" else ""
            raise InputError(
                f"On the right of a formula, a minus sign removes a term, and {name} is not among those "
                f"before it. For arithmetic write I({f'{first} - ' if first else '-'}{name})."
            )


def _check_power(side: Side, terms: list[Any], power: str) -> None:
    terms = [term for term in terms if str(term) != "1"]
    if len(terms) == 1 and power != "1":
        name = side.written(terms[0]).replace(":", " * ")
        name = f"({name})" if len(terms[0].factors) > 1 else name
        raise InputError(
            f"On the right of a formula, ^ crosses terms, so {name}^{power} would be just {name}. "
            f"For the power write I({name}^{power})."
        )


def _check_product(side: Side, left: list[Any], right: list[Any]) -> None:
    ours, theirs = ({f.expr for term in terms for f in term.factors} for terms in (left, right))
    repeated = [factor.text for symbol, factor in side.typed.items() if symbol in ours & theirs]
    if repeated:
        name, plain = repeated[0], side.written_out()
        raise InputError(
            f"On the right of a formula, {name} crossed with itself is just {name}. For its square write "
            f"{plain} + I({name}^2). Without it, write {plain}."
        )
