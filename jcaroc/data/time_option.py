"""What the option `time` says: a column, or an end less a start, with the functions that settle a doubtful file."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from jcaroc.data.names import fold, tidy
from jcaroc.errors import InputError

_MINUS = "-−–"


class TimeOption(NamedTuple):
    end: str
    start: str | None = None
    until: str | None = None  # a date, a number or a column: the end of those still followed
    is_last: bool = False  # the rows are periods, and a person's last one has the end
    as_is: bool = False  # the user vouches for the times

    @property
    def name(self) -> str:
        return self.end if self.start is None else f"{self.end} - {self.start}"

    def columns(self, known: Sequence[object]) -> list[str]:
        """The columns that it names, with the end first."""
        is_column = self.until is not None and fold(self.until) in map(fold, known)
        named = self.end, self.start, self.until if is_column else None
        return [name for name in named if name is not None]

    def as_option(self) -> str:
        """As Python and the command spell it."""
        text = f"last({self.end})" if self.is_last else self.end
        text = text if self.until is None else f"until({text}, {self.until})"
        text = text if self.start is None else f"{text} - {self.start}"
        text = f"I({text})" if self.as_is else text
        return f'time="{text}" (--time "{text}")'


def parse_time(time: str, columns: Sequence[object]) -> TimeOption:
    """A column's name may itself hold a hyphen or brackets."""
    known, text = set(map(fold, columns)), tidy(time)
    if fold(text) in known:
        return TimeOption(time)
    function, inside, rest = _call(text)
    if function == "I" and not rest:
        return parse_time(inside, columns)._replace(as_is=True)
    if function in ("last", "until") and (not rest or rest[0] in _MINUS):
        start = _bare(rest[1:]) or None
        if function == "last":
            return TimeOption(_bare(inside), start, is_last=True)
        end, comma, until = inside.rpartition(",")
        if not comma:
            raise InputError(
                f"In the time {time!r}, until needs the column of ends and then the close of follow-up, as in "
                "until(exit, 2020-12-31)."
            )
        return parse_time(_bare(end), columns)._replace(start=start, until=_bare(until))
    splits = [
        (_bare(text[:at]), _bare(text[at + 1 :])) for at in range(len(text)) if text[at] in _MINUS
    ]
    found = [sum(fold(side) in known for side in each) for each in splits]
    return TimeOption(*splits[found.index(max(found))]) if any(found) else TimeOption(_bare(text))


def _bare(text: str) -> str:
    return text.strip().strip("`'\"")


def _call(text: str) -> tuple[str, str, str]:
    """The function with which the text begins, what its brackets hold, and what follows them."""
    if found := re.match(r"(\w+) ?\(", text):
        for at in range(found.end(), len(text)):
            if text.count("(", 0, at + 1) == text.count(")", 0, at + 1):
                return found[1], text[found.end() : at], text[at + 1 :].strip()
    return "", "", text
