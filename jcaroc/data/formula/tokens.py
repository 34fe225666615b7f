"""Split a formula's text into names, numbers, quoted text and signs."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from jcaroc.data.names import tidy
from jcaroc.errors import InputError

_TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_TOKEN = re.compile(
    rf"(?P<column>`[^`]+`)|(?P<text>{_TEXT})"
    r"|(?P<number>(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?(?![\w.]))"
    r"|(?P<name>(?:splines::)?(?:[\w.]|[^\x00-\x7f])+)"
    r"|(?P<sign>%in%|%/%|%%|\*\*|//|[<>=!]=|\S)"
)
_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)")
_FIELD = r"[0-9]+-[0-9]+\.[0-9]+"  # as UK Biobank names a column: 21003-0.0
_DEPTH = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}


class Token(NamedTuple):
    kind: str  # "column" (in backticks), "text", "number", "name" or "sign"
    text: str
    start: int


def split(text: str) -> list[Token]:
    return [Token(str(each.lastgroup), each[0], each.start()) for each in _TOKEN.finditer(text)]


def closing(tokens: Sequence[Token], opening: int) -> int:
    """The position of the bracket that closes the one at `opening`."""
    depth = 0
    for at in range(opening, len(tokens)):
        depth += _DEPTH.get(tokens[at].text, 0)
        if depth == 0:
            return at
    raise SyntaxError("A bracket is never closed")


def quote_awkward(text: str, columns: Iterable[object]) -> str:
    """Put backticks around column names such as CA 19-9 and 21003-0.0, where the formula has them bare."""
    folded, names = text.casefold(), [tidy(name) for name in columns]
    typed = {name for name in names if name.casefold() in folded and not re.search("[`~]", name)}
    numbers = set(filter(_NUMBER.fullmatch, typed))
    awkward = [
        name for name in typed - numbers if re.search(r"\w", name) and not name.isidentifier()
    ]
    choices = [re.escape(name) for name in sorted(awkward, key=len, reverse=True)]
    # So that a mistyped field is refused as a column that the table lacks.
    if re.search(_FIELD, text) and any(re.fullmatch(_FIELD, name) for name in names):
        choices.append(_FIELD)
    if choices:
        pattern = rf"(?<![\w.])(?P<name>{'|'.join(choices)})(?![\w.(])|`[^`]*`|{_TEXT}"
        text = re.sub(
            pattern, lambda found: f"`{found[0]}`" if found["name"] else found[0], text, flags=re.I
        )
    _check_numbers(text, numbers)
    return text


def _check_numbers(text: str, names: Collection[str]) -> None:
    """Refuse a number such as 450 that is also a column's name. One of two digits is taken as a number."""
    for kind, number, _ in split(text) if names else ():
        if kind == "number" and len(number) > 2 and number in names:
            spelt = f"{number}0" if "." in number else f"{number}.0"
            raise InputError(
                f"In {text[:200]!r}, {number} may be a number or the column of that name. For the column write "
                f"`{number}`, and for the number {spelt}."
            )
