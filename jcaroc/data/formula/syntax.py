"""The allow-list: turn the text of one factor into nodes, or refuse it.

Besides keeping code out, it keeps out expressions such as `age - age.mean()`, whose value for one
person would change with the other rows. Python's parser builds the tree, and nothing runs it.
"""

import ast
from collections.abc import Sequence
from functools import reduce
from typing import Any

from jcaroc.data.formula import functions, nodes
from jcaroc.data.formula.functions import SYNONYMS
from jcaroc.data.formula.nodes import Apply, Categories, Compare, Constant, Node, Variable
from jcaroc.data.formula.tokens import Token
from jcaroc.errors import InputError, count_of
from jcaroc.options import MAX_COLUMNS

# Python's spelling of each sign that has R's meaning and R's precedence.
_SIGNS = {"^": "**", "&": "and", "|": "or", "!": "not", "%%": "%", "%/%": "//", "%in%": "in"}
_OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.FloorDiv: "//",
    ast.Mod: "%",
    ast.Pow: "**",
    ast.BitAnd: "and",
    ast.BitOr: "or",
    ast.USub: "negative",
    ast.Invert: "not",
    ast.Not: "not",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
_TRUTHS = {"True": True, "TRUE": True, "False": False, "FALSE": False}
_WORDS = _TRUTHS | {"T": True, "F": False, "None": None, "NULL": None}
# What these operators did to comparisons in the rules of format version 1.
_VERSION_1 = {"+": "or", "*": "and", "negative": "not"}


def read_factor(tokens: Sequence[Token], version_1: bool) -> tuple[str, Node]:
    """The factor's name in tables of coefficients, and what it computes."""
    tree = _tree(tokens)
    node = _Translator(version_1).factor(tree)
    is_bare = isinstance(tree, ast.Name) and isinstance(node, Variable)
    name = ast.unparse(tree).strip("`") if is_bare else ast.unparse(tree)
    if not any(isinstance(each, Variable) for each in nodes.walk(node)):
        raise InputError(
            f"The formula's term {name!r} uses no column of the data. Remove it, or if a number in it is a "
            "column's name, put that in backticks."
        )
    return name, node


def _tree(tokens: Sequence[Token]) -> ast.expr:
    """Names go through the parser as numbers, so that no column's name is special to Python."""
    names = {}
    words = []
    for at, token in enumerate(tokens):
        if token.kind in ("name", "column"):
            names[f"_{at}"] = token.text
            words.append(f"_{at}")
        else:
            words.append("?" if token.text == "#" else _SIGNS.get(token.text, token.text))
    try:
        tree: ast.expr = ast.parse(" ".join(words), mode="eval").body
    except (SyntaxError, ValueError):
        typed = " ".join(token.text for token in tokens)
        raise SyntaxError(f"Check the signs, brackets and commas of {typed[:80]!r}") from None
    return _Restorer(names).visit(tree)


class _Restorer(ast.NodeTransformer):
    """Puts back the names, and the signs & and |."""

    def __init__(self, names: dict[str, str]) -> None:
        self.names = names

    def visit_Name(self, node: ast.Name) -> ast.Name:
        return ast.Name(self.names[node.id])

    def visit_keyword(self, node: ast.keyword) -> ast.keyword:
        return ast.keyword(self.names.get(node.arg or ""), self.visit(node.value))

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        sign = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        return reduce(lambda a, b: ast.BinOp(a, sign, b), map(self.visit, node.values))


def _refuse(tree: ast.AST) -> InputError:
    names = ["I", "Q", *functions.CATEGORIES, *functions.TRANSFORMS, *functions.ELEMENTWISE]
    return InputError(
        f"{ast.unparse(tree)[:80]!r} is not allowed in a formula. A formula may use columns, numbers, "
        f"arithmetic, comparisons and these functions: {', '.join(names)}. Compute anything else as a "
        "column of the data."
    )


def _called(tree: ast.expr) -> str | None:
    match tree:
        case ast.Call(func=ast.Name(id=name)):
            return SYNONYMS.get(name, name)
    return None


class _Translator:
    def __init__(self, version_1: bool) -> None:
        self.version_1 = version_1

    def factor(self, tree: ast.expr) -> Node:
        """A value, or categories, which nothing but I() and other categories may hold."""
        name = _called(tree)
        match tree:
            case ast.Call(args=[inner], keywords=[]) if name == "I":
                return self.factor(inner)
            case ast.Call(args=[first, *_]) if name in functions.CATEGORIES:
                settings = _settings(tree, functions.CATEGORIES[name], skip=1)
                if name == "relevel" and "ref" not in settings:
                    raise InputError('relevel needs a reference, as in relevel(site, ref="South").')
                held = self.factor(first)
                if isinstance(held, Categories):
                    return Categories(held.arguments, held.settings | settings)
                return Categories((held,), settings)
        return self.value(tree)

    def value(self, tree: ast.expr) -> Node:
        """An expression with a number for each person."""
        match tree:
            case ast.Name(id=name):
                return Constant(_TRUTHS[name]) if name in _TRUTHS else Variable(name.strip("`"))
            case ast.Constant(value=int() | float() as number):
                return Constant(number)
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.value(operand)
            case ast.UnaryOp(op=op, operand=operand):
                return self.operation(_OPERATORS[type(op)], operand)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return self.operation(_OPERATORS[type(op)], left, right)
            case ast.Compare(left=left, ops=[ast.In()], comparators=[right]):
                choices = _literal(right)
                if isinstance(choices, list) and choices:
                    held = self.value(left)
                    tests: list[Node] = [Compare("==", (held, Constant(each))) for each in choices]
                    return reduce(lambda a, b: Apply("or", (a, b)), tests)
            case ast.Compare(left=left, ops=[op], comparators=[right]) if type(op) in _OPERATORS:
                return Compare(_OPERATORS[type(op)], (self.compared(left), self.compared(right)))
            case ast.Call(args=[_, *_]):
                return self.call(tree)
        raise _refuse(tree)

    def compared(self, tree: ast.expr) -> Node:
        if isinstance(tree, ast.Constant) and isinstance(tree.value, str):
            return Constant(tree.value)
        return self.value(tree)

    def operation(self, operator: str, *operands: ast.expr) -> Node:
        arguments = tuple(map(self.value, operands))
        if self.version_1 and all(nodes.value_type(each) is bool for each in arguments):
            operator = _VERSION_1.get(operator, operator)
        return Apply(operator, arguments)

    def call(self, tree: ast.Call) -> Node:
        name = _called(tree)
        first = tree.args[0]
        is_alone = len(tree.args) == 1 and not tree.keywords
        if name == "Q" and is_alone and isinstance(column := _literal(first), str):
            return Variable(column)
        if name == "I" and is_alone:
            return self.value(first)
        if name == "round":
            digits = _number(tree, _settings(tree, ("digits",), skip=1).get("digits", 0))
            return Apply(name, (self.value(first), digits))
        if name == "log" and not is_alone:
            base = _number(tree, _settings(tree, ("base",), skip=1)["base"])
            return Apply("/", (Apply(name, (self.value(first),)), Apply(name, (base,))))
        if name in functions.ELEMENTWISE:
            count = functions.ELEMENTWISE[name][1]
            if len(tree.args) != count or tree.keywords:
                raise InputError(
                    f"In the formula's {ast.unparse(tree)[:80]!r}, give {name} {count_of(count, 'unnamed argument')}."
                )
            return Apply(name, tuple(map(self.value, tree.args)))
        if name in functions.TRANSFORMS:
            settings = _settings(tree, functions.TRANSFORMS[name].settings, skip=1)
            _check_size(tree, settings)
            return nodes.Transform(name, (self.value(first),), settings, ast.unparse(tree))
        if name in functions.CATEGORIES:
            raise InputError(
                f"{ast.unparse(tree)[:80]!r} makes categories, on which there is no arithmetic. Write it "
                "as a term of its own, and join it to others with : or *."
            )
        raise _refuse(tree)


def _number(call: ast.Call, value: Any) -> Constant:
    if not isinstance(value, int | float):
        raise _refuse(call)
    return Constant(value)


def _settings(call: ast.Call, known: Sequence[str], skip: int) -> dict[str, Any]:
    """The arguments after the first `skip`, by name. They must be written out."""
    unnamed = call.args[skip:]
    given = [(name, _literal(each)) for name, each in zip(known, unnamed, strict=False)]
    for keyword in call.keywords:
        name = keyword.arg or ""
        value = _literal(keyword.value)
        if name == "Boundary.knots" and isinstance(value, list) and len(value) == 2:
            given += zip(("lower_bound", "upper_bound"), sorted(value), strict=True)
        else:
            given.append((SYNONYMS.get(name, name), value))
    settings = dict(given)
    if len(unnamed) > len(known) or len(settings) < len(given) or not set(settings) <= set(known):
        raise InputError(
            f"In the formula's {ast.unparse(call)[:80]!r}, an argument is unknown, repeated or one too "
            f"many. The function's settings are: {', '.join(known) or 'none'}."
        )
    for name in ("knots", "levels"):
        if not isinstance(settings.get(name), list | None):
            settings[name] = [settings[name]]
    return settings


def _check_size(call: ast.Call, settings: dict[str, Any]) -> None:
    for name in ("df", "degree"):
        size = settings.get(name)
        if size is None:
            continue
        if not isinstance(size, int | float) or not 0 <= size <= MAX_COLUMNS or size % 1:
            raise InputError(
                f"In the formula's {ast.unparse(call)[:80]!r}, {name} must be a whole number within the "
                f"limit of {MAX_COLUMNS} design columns."
            )
        settings[name] = int(size)


def _literal(tree: ast.expr) -> Any:
    name = _called(tree)
    match tree:
        case ast.Constant(value=int() | float() | str() as value):
            return value
        case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=ast.Constant(value=int() | float())):
            return ast.literal_eval(tree)
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return [_literal(item) for item in items]
        case ast.Call(args=items, keywords=[]) if name == "c":
            return [_literal(item) for item in items]
        case ast.Call() if name in functions.CONTRASTS:
            return nodes.Contrast(name, _settings(tree, functions.CONTRASTS[name].settings, skip=0))
        case ast.Name(id=word) if word in _WORDS:
            return _WORDS[word]
        case ast.Name(id=word) if SYNONYMS.get(word, word) in functions.CONTRASTS:
            return nodes.Contrast(SYNONYMS.get(word, word), {})
    raise _refuse(tree)
