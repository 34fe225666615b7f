"""Sort the cautions that results keep into warnings and notes, and raise the warnings."""

import contextlib
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path

from jcaroc.errors import AnalysisWarning

_MOST_RAISED = 12
_PACKAGE = str(Path(__file__).parent)

# These record what was done, and leave the user nothing to decide.
_CODES_OF_NOTES = frozenset(
    {
        "counts_scaled",
        "curve_on_grid",
        "dates_as_days",
        "few_discordant",
        "not_calibrated",
        "ordered_scale",
        "read_as_given",
        "read_as_limit",
        "resamples_redrawn",
        "separation",
        "unstable_weights",
        "zero_weights",
    }
)

# For one thread alone, whereas Python's warning filters are shared by all threads.
QUIET: ContextVar[bool] = ContextVar("quiet", default=False)
_HELD_BACK: ContextVar[bool] = ContextVar("held_back", default=False)


class Caution(str):
    """A warning or a note as a result keeps it: its text, with a `code` that stays the same in later releases.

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


def warnings_among(cautions: Iterable[Caution]) -> tuple[Caution, ...]:
    return tuple(each for each in dict.fromkeys(cautions) if each.code not in _CODES_OF_NOTES)


def notes_among(cautions: Iterable[Caution]) -> tuple[Caution, ...]:
    """The lines of the record, which are kept and shown, and never raised."""
    return tuple(each for each in dict.fromkeys(cautions) if each.code in _CODES_OF_NOTES)


def unless_said(
    cautions: Iterable[Caution], said: Iterable[Caution], codes: Iterable[str]
) -> list[Caution]:
    """Leave out those that repeat a cause. Each of the `codes` has one cause, whatever its figures."""
    repeated = set(codes) & {each.code for each in said}
    return [each for each in cautions if each.code not in repeated]


def about(subject: str, note: Caution) -> Caution:
    return Caution(note.code, f"{subject}: {note}")


def named_once(result: str, notes: Iterable[Caution], known: Sequence[Caution]) -> list[Caution]:
    """The cautions of a further result that are new, under its name."""
    new = (note for note in dict.fromkeys(notes) if note not in known)
    named = (about(result, note) if result else note for note in new)
    return [note for note in named if note not in known]


def named_unless_shared(names: Sequence[str], notes: Sequence[Sequence[Caution]]) -> list[Caution]:
    """Several subjects' cautions. One that all of them have comes once, and the others under their subjects' names."""
    shared = [note for note in notes[0] if all(note in each for each in notes)]
    pairs = zip(names, notes, strict=True)
    return shared + [about(name, note) for name, own in pairs for note in own if note not in shared]


class Cautions(list[Caution]):
    def add(self, code: str, text: str) -> None:
        self.append(Caution(code, text))


def briefly(notes: Sequence[Caution], home: str) -> list[Caution]:
    """A panel may have a caution for each of thousands of markers."""
    if len(notes) <= _MOST_RAISED:
        return list(notes)
    rest = f"There are {len(notes) - _MOST_RAISED:,} more cautions, in {home}."
    return [*notes[:_MOST_RAISED], Caution("more_cautions", rest)]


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
    """Raise the warnings among these, pointing at the first line outside this package."""
    if QUIET.get() or _HELD_BACK.get():
        return
    frame = sys._getframe()
    depth = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        depth = depth + 1
    for note in briefly(warnings_among(notes), "the result's `warnings`"):
        warnings.warn(note, AnalysisWarning, stacklevel=depth)
