"""The allow-list for the Python inside a formula. Nothing is evaluated before it has passed.

Besides keeping code out, it keeps out expressions such as `age - age.mean()`, whose value for one
person would change with the other rows, and so give wrong thresholds on new data.
"""

import ast
from dataclasses import dataclass, field

from jcaroc.errors import InputError
from jcaroc.options import MAX_COLUMNS

ELEMENTWISE = (
    "log", "log2", "log10", "log1p", "exp", "exp2", "expm1", "sqrt", "cbrt", "abs", "square", "power",
    "minimum", "maximum", "clip", "where", "floor", "ceil", "round", "sign", "sin", "cos", "tanh", "arcsinh",
)  # fmt: skip
_ARGUMENTS = {"power": 2, "minimum": 2, "maximum": 2, "round": 2, "clip": 3, "where": 3}
_BASES = ("bs", "cr", "cs", "cc", "poly")
_OTHERS = ("C", "I", "center", "scale", "standardize")
_CONTRASTS = (
    "Treatment", "Sum", "Helmert", "Diff", "Poly",
    "contr.treatment", "contr.sum", "contr.helmert", "contr.diff", "contr.poly", "contr.SAS",
)  # fmt: skip
_KEYWORDS = (
    "df", "degree", "knots", "include_intercept", "lower_bound", "upper_bound", "extrapolation",
    "constraints", "raw", "center", "scale", "ddof", "rescale", "contrasts", "levels", "base",
    "reference", "reverse", "backward", "scores",
)  # fmt: skip
_ARITHMETIC = (
    ast.Add,
    ast.Sub,
    ast.Mult,
    ast.Div,
    ast.FloorDiv,
    ast.Mod,
    ast.Pow,
    ast.BitAnd,
    ast.BitOr,
)
_COMPARISONS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq)


@dataclass
class Usage:
    """What one factor of a formula reads, and how many design columns it can make."""

    columns: dict[str, None] = field(default_factory=dict)
    numeric: set[str] = field(default_factory=set)  # columns on which it does arithmetic
    categorical: bool = False  # it is C(...)
    bare: str | None = None  # the column, if it is one column as it stands, or C() of that
    inner: str = ""  # its code, without the C() around it
    width: int = 1


def inspect_factor(code: str, aliases: dict[str, str]) -> Usage:
    """Check a factor's code, in which awkward column names stand as their `aliases`."""
    try:
        tree = ast.parse(code.strip(), mode="eval").body
    except (SyntaxError, ValueError):
        raise InputError(
            f"The formula's term {code!r} cannot be read. Check its brackets and commas."
        ) from None
    checker = _Checker(aliases)
    if isinstance(tree, ast.Call) and ast.unparse(tree.func) == "C" and tree.args:
        checker.usage.categorical = True
        checker.settings(tree)
        tree = tree.args[0]
    checker.usage.bare = checker.column(tree)
    checker.value(tree, arithmetic=False)
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node.id in aliases:
            node.id = f"`{aliases[node.id]}`"
    checker.usage.inner = ast.unparse(tree)
    if not checker.usage.columns:
        raise InputError(f"The formula's term {code!r} uses no column of the data. Remove it.")
    return checker.usage


def _refuse(node: ast.AST) -> InputError:
    return InputError(
        f"{ast.unparse(node)[:80]!r} is not allowed in a formula. A formula may use columns, numbers, "
        f"arithmetic, comparisons and these functions: {', '.join(_OTHERS + _BASES + ELEMENTWISE)}. "
        "Compute anything else as a column of the data."
    )


def _is_number(node: ast.AST) -> bool:
    node = node.operand if isinstance(node, ast.UnaryOp) else node
    return isinstance(node, ast.Constant) and isinstance(node.value, int | float)


class _Checker:
    def __init__(self, aliases: dict[str, str]) -> None:
        self.aliases, self.usage = aliases, Usage()

    def column(self, node: ast.AST) -> str | None:
        match node:
            case ast.Name(id=name):
                return self.aliases.get(name, name)
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))], keywords=[]):
                return name
        return None

    def value(self, node: ast.AST, arithmetic: bool = True) -> bool:
        """Check an expression with one value a row, and return whether it reads a column."""
        if (name := self.column(node)) is not None:
            self.usage.columns[name] = None
            if arithmetic:
                self.usage.numeric.add(name)
            return True
        match node:
            case ast.Constant(value=int() | float()):
                return False
            case ast.UnaryOp(operand=operand):
                return self.value(operand)
            case ast.BinOp(left=left, op=op, right=right) if isinstance(op, _ARITHMETIC):
                reads = self.value(left) | self.value(right)
                # Python would work out 9**9**9 in whole numbers, however long that took.
                small = (
                    _is_number(left) and _is_number(right) and abs(ast.literal_eval(right)) <= 100
                )
                if reads or small or not isinstance(op, ast.Pow):
                    return reads
            case ast.Compare(left=left, ops=[op], comparators=[right]) if isinstance(
                op, _COMPARISONS
            ):
                if (
                    isinstance(right, ast.Constant)
                    and isinstance(right.value, str)
                    and self.column(left)
                ):
                    return self.value(left, arithmetic=False)
                return self.value(left) | self.value(right)
            case ast.Call(func=function, args=[first, *rest]):
                name = ast.unparse(function)
                # NumPy would take one argument too many as the place to write its result.
                arguments = _ARGUMENTS.get(name.removeprefix("np."), 1)
                if (
                    name.removeprefix("np.") in ELEMENTWISE
                    and not node.keywords
                    and len(rest) < arguments
                ):
                    return any([self.value(each) for each in (first, *rest)])  # noqa: C419 - check them all
                if name in _BASES + _OTHERS[1:]:
                    self.settings(node)
                    return self.value(first)
        raise _refuse(node)

    def settings(self, call: ast.Call) -> None:
        """Check the arguments after the first, which must be written out."""
        basis = ast.unparse(call.func) in _BASES
        for name, node in [("df", each) for each in call.args[1:]] + [
            (k.arg or "", k.value) for k in call.keywords
        ]:
            if name not in _KEYWORDS:
                raise _refuse(call)
            self.literal(node)
            if basis and name in ("df", "degree") and _is_number(node):
                self.usage.width = max(
                    self.usage.width, int(min(ast.literal_eval(node), 10 * MAX_COLUMNS))
                )
            elif isinstance(node, ast.List | ast.Tuple):
                self.usage.width = max(self.usage.width, len(node.elts))

    def literal(self, node: ast.AST) -> None:
        match node:
            case ast.List(elts=items) | ast.Tuple(elts=items):
                for item in items:
                    self.literal(item)
            case ast.Call(func=function, args=args, keywords=keywords) if (
                ast.unparse(function) in _CONTRASTS
            ):
                for item in [*args, *(keyword.value for keyword in keywords)]:
                    self.literal(item)
            case ast.Constant():
                pass
            case _ if not _is_number(node) and ast.unparse(node) not in _CONTRASTS:
                raise _refuse(node)
