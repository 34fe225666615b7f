"""From a formula's text to its two sides."""

import contextlib
import functools
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from jcaroc.data.formula.nodes import Compare, walk
from jcaroc.data.formula.terms import Factor, Side, check_nothing_vanishes, columns_of, expand
from jcaroc.data.formula.tokens import Token, quote_awkward, split
from jcaroc.data.names import UNNAMED, find_column, fold, quote, tidy
from jcaroc.errors import InputError
from jcaroc.options import MAX_COLUMNS, MAX_FORMULA_LENGTH


@dataclass(frozen=True)
class Formula:
    text: str  # with awkward names in backticks, and "." written out
    left: str
    marker: Side
    covariates: Side
    removed: tuple[str, ...] = ()  # columns that are named only to be left out

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.marker.columns, *self.covariates.columns]))

    @property
    def is_a_score(self) -> bool:
        """Whether its left side is a weighted sum, as `combine` writes one."""
        return bool(re.match(r"I\(-?[\d.e+-]+ \* ", self.left))


@functools.lru_cache(maxsize=64)  # a fit reads one text several times, and changes nothing in it
def parse(text: str, *, version_1: bool = False) -> Formula:
    """Read a formula that needs no table: one that `for_table` gave, or a rule holds.

    In rules of format version 1, the left side was a set of terms like the right.
    """
    with _explained(text):
        left, right = _sides(text)
        # Braces make one factor of what they hold.
        inner = [token for token in left if token.text not in ("{", "}")]
        is_braced = left[0].text == "{" and inner == left[1:-1]
        braced = [Token("sign", "{", 0), *left, Token("sign", "}", 0)]
        expression = left if version_1 or is_braced else braced
        marker = expand(expression, intercept=False, version_1=version_1)
        covariates = expand(right, intercept=True, version_1=version_1)
        if len(marker.terms) != 1 or len(marker.factors) != 1:
            raise SyntaxError("Its left side must be one marker")
    return Formula(text, _text_of(text, left), marker, covariates)


def for_table(
    texts: Sequence[str], columns: Sequence[str], reserved: Collection[str]
) -> list[Formula]:
    """Read what a user typed, for a table whose `reserved` columns say who is who."""
    for text in texts:
        if not isinstance(text, str):
            raise _shapeless(text)
        if len(text) > MAX_FORMULA_LENGTH:
            raise InputError(
                f"The formula is longer than the limit of {MAX_FORMULA_LENGTH:,} characters. Shorten it."
            )
    texts = [quote_awkward(tidy(text), columns) for text in texts]
    return [_checked(text, texts, columns, reserved) for text in texts]


def _checked(
    text: str, together: Sequence[str], columns: Sequence[str], reserved: Collection[str]
) -> Formula:
    dots = [token.start for token in _sides(text)[1] if token.text == "."]
    taken = [*reserved, *(name for each in together for name in _markers(each))] if dots else []
    full = text
    for at in reversed(dots):
        full = f"{full[:at]}({_other_columns(columns, taken)}){full[at + 1 :]}"
    formula = parse(full)
    side = formula.covariates
    removed = [name for name in columns_of(side.typed.values()) if name not in formula.columns]
    for name in removed:
        find_column(name, columns)
    with _explained(text):
        check_nothing_vanishes(side, {fold(name) for name in taken})
    _check_comparisons(formula)
    if dots:
        formula = parse(f"{formula.left} ~ {side.written_out()}")
    return replace(formula, removed=tuple(removed))


def _check_comparisons(formula: Formula) -> None:
    """In `31 == 1`, the first number can only be a column's name."""
    for factor in (*formula.marker.factors.values(), *formula.covariates.factors.values()):
        for node in walk(factor.node):
            if isinstance(node, Compare) and not columns_of([Factor("", node)]):
                raise InputError(
                    f"In {factor.name[:80]!r}, a comparison has numbers on both sides. If one is a column's name, "
                    "put it in backticks, as in `31` == 1."
                )


def _markers(text: str) -> list[str]:
    return parse(f"{_text_of(text, _sides(text)[0])} ~ 1").marker.columns


def _other_columns(columns: Sequence[str], taken: Collection[str]) -> str:
    """What "." stands for. A column without a name, such as R's row names, is no covariate."""
    used = {find_column(name, columns) for name in taken}
    others = (tidy(name) for at, name in enumerate(columns) if at not in used)
    names = [name for name in others if not UNNAMED.fullmatch(name)]
    if not 0 < len(names) < 2 * MAX_COLUMNS:
        raise InputError(
            f'In the formula, "." stands for {len(names):,} columns, and the limit is from 1 to '
            f'{MAX_COLUMNS}. Name the covariates, or write "~ 1" for none.'
        )
    return " + ".join(map(quote, names))


def _sides(text: str) -> tuple[list[Token], list[Token]]:
    tokens = split(text)
    # A ~ that follows an operator or an opening bracket means "not".
    for at, token in enumerate(tokens[1:], 1):
        before = tokens[at - 1]
        if token.text == "~" and (before.kind != "sign" or before.text in ")]}"):
            return tokens[:at], tokens[at + 1 :]
    raise _shapeless(text)


def _text_of(text: str, left: Sequence[Token]) -> str:
    return text[: left[-1].start + len(left[-1].text)]


def _shapeless(text: object) -> InputError:
    return InputError(
        f'The formula must have the form "marker ~ age + sex", or "marker ~ 1" for no covariates, not {text!r}.'
    )


@contextlib.contextmanager
def _explained(text: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (RecursionError, MemoryError):
        raise InputError(
            f"The formula {text[:200]!r} has more terms or brackets than the limit of its parser. Shorten it."
        ) from None
    except (SyntaxError, ValueError, TypeError) as error:
        reason = error.msg if isinstance(error, SyntaxError) else "Check its syntax"
        raise InputError(
            f'The formula {text[:200]!r} cannot be read. {reason}. A formula is like "marker ~ age + sex", '
            "with backticks around a name that has spaces or signs in it."
        ) from None
