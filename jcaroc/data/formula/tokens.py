"""Split a formula's text into names, numbers, quoted text and signs."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from jcaroc.data.names import tidy

_TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_TOKEN = re.compile(
    rf"(?P<column>`[^`]+`)|(?P<text>{_TEXT})"
    r"|(?P<number>(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?(?![\w.]))"
    r"|(?P<name>(?:splines::)?(?:[\w.]|[^\x00-\x7f])+)"
    r"|(?P<sign>%in%|%/%|%%|\*\*|//|[<>=!]=|\S)"
)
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
    """Put backticks around column names such as CA 19-9, where the formula has them bare."""
    folded = text.casefold()
    typed = (name for name in map(tidy, columns) if name.casefold() in folded)
    quotable = (
        name for name in typed if re.search(r"[^\W\d]", name) and not re.search("[`~]", name)
    )
    awkward = {name for name in quotable if not name.isidentifier()}
    if not awkward:
        return text
    names = "|".join(map(re.escape, sorted(awkward, key=len, reverse=True)))
    pattern = rf"(?<![\w.])(?P<name>{names})(?![\w.(])|`[^`]*`|{_TEXT}"
    return re.sub(
        pattern, lambda found: f"`{found[0]}`" if found["name"] else found[0], text, flags=re.I
    )
