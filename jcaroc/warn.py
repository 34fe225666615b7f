"""Raise the cautions that results keep."""

import contextlib
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from jcaroc.errors import AnalysisWarning

_MOST_RAISED = 12
_PACKAGE = str(Path(__file__).parent)

# For one thread alone, whereas Python's warning filters are shared by all threads.
QUIET: ContextVar[bool] = ContextVar("quiet", default=False)
_HELD_BACK: ContextVar[bool] = ContextVar("held_back", default=False)


class Caution(str):
    """A warning as a result keeps it: its text, with a `code` that stays the same in later releases.

    docs/warnings.md lists the codes. Test those and not the text, which may be reworded.

    Example:
        >>> jcaroc.fit_arrays([1.0, 1.0, 1.0], [1.0, 1.0]).warnings[0].code
        'constant_marker'
    """

    code: str

    def __new__(cls, code: str, text: str) -> "Caution":
        caution = super().__new__(cls, text)
        caution.code = code
        return caution

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return Caution, (self.code, str(self))


def about(subject: str, note: Caution) -> Caution:
    return Caution(note.code, f"{subject}: {note}")


def named_once(result: str, notes: Iterable[Caution], known: Sequence[Caution]) -> list[Caution]:
    """The cautions of a further result that are new, under its name."""
    new = [note for note in dict.fromkeys(notes) if not any(each.endswith(note) for each in known)]
    return [about(result, note) if result else note for note in new]


class Cautions(list[Caution]):
    def add(self, code: str, text: str) -> None:
        self.append(Caution(code, text))


def briefly(notes: Sequence[Caution], home: str) -> list[Caution]:
    """A panel may have a caution for each of thousands of markers."""
    if len(notes) <= _MOST_RAISED:
        return list(notes)
    rest = f"There are {len(notes) - _MOST_RAISED:,} more cautions, in {home}."
    return [*notes[:_MOST_RAISED], Caution("more_cautions", rest)]


class WarningKeeper:
    """A fitted object. Each of its results gets the cautions about the data, and then its own.

    Each is raised once, for the first result that has it.
    """

    def __init__(self, about_data: Iterable[Caution]) -> None:
        self._about_data = tuple(about_data)
        self.warnings = list(self._about_data)

    def _caution(self, notes: Iterable[Caution]) -> tuple[Caution, ...]:
        notes = list(dict.fromkeys(notes))
        warn(each for each in notes if each not in self.warnings)
        self.warnings = list(dict.fromkeys(self.warnings + notes))
        return (*self._about_data, *notes)

    def _noted(self, table: Any, notes: Iterable[Caution]) -> Any:
        table.attrs["warnings"] = self._caution(notes)
        return table


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Neither look for cautions nor raise them: a sweep would repeat each a thousand times."""
    token = QUIET.set(True)
    try:
        yield
    finally:
        QUIET.reset(token)


@contextlib.contextmanager
def held_back() -> Iterator[None]:
    """Results keep their cautions, and none is raised: a report raises its own list at the end."""
    token = _HELD_BACK.set(True)
    try:
        yield
    finally:
        _HELD_BACK.reset(token)


def warn(notes: Iterable[Caution]) -> None:
    """Warn, pointing at the first line outside this package."""
    if QUIET.get() or _HELD_BACK.get():
        return
    frame = sys._getframe()
    depth = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        depth = depth + 1
    for note in briefly(list(notes), "the result's `warnings`"):
        warnings.warn(note, AnalysisWarning, stacklevel=depth)
