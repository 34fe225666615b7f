"""Write out what an expression learnt from a study, so that it means the same in any other."""

from collections.abc import Callable, Sequence

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.data.formula.functions import SYNONYMS, TRANSFORMS
from jcaroc.data.formula.tokens import Token, closing, split
from jcaroc.errors import InputError


def locked(text: str, values_of: Callable[[str], Floats]) -> str:
    """The text with numbers for each `scale` or `center`. `values_of` evaluates an expression in the study."""
    tokens = split(text)
    calls = [
        at
        for at, token in enumerate(tokens[:-1])
        if SYNONYMS.get(token.text, token.text) in TRANSFORMS and tokens[at + 1].text == "("
    ]
    if not calls:
        return text
    at = calls[-1]  # which holds no other
    start, stop = tokens[at].start, tokens[closing(tokens, at + 1)].start + 1
    argument = first_argument(text, tokens, at + 1)
    line = _as_line(argument, values_of(argument), values_of(text[start:stop]))
    if line is None:
        raise InputError(
            f"The marker {text!r} would be fitted anew to every other cohort. Write it without {tokens[at].text}()."
        )
    return locked(f"{text[:start]}{line}{text[stop:]}", values_of)


def first_argument(text: str, tokens: Sequence[Token], opening: int) -> str:
    """That of the call whose bracket is the token at `opening`."""
    at = opening + 1
    while tokens[at].text not in (",", ")"):
        at = closing(tokens, at) + 1
    return text[tokens[opening + 1].start : tokens[at].start].strip()


def _as_line(argument: str, given: Floats, result: Floats) -> str | None:
    """The result as a linear function of what is given, if it is one."""
    low, high = given.argmin(), given.argmax()
    if result[low] == result[high]:
        return None
    unit = float((given[high] - given[low]) / (result[high] - result[low]))
    centre = float(given[low] - unit * result[low])
    if not np.allclose((given - centre) / unit, result, atol=1e-6 * np.ptp(result)):
        return None
    inner = argument if len(split(argument)) == 1 else f"({argument})"
    return f"(({inner} {'+' if centre < 0 else '-'} {abs(centre):.15g}) / {unit:.15g})"
