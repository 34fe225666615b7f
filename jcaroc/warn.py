"""Raise the cautions that results keep."""

import contextlib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path

from jcaroc.errors import AnalysisWarning

_PACKAGE = str(Path(__file__).parent)

# For one thread alone, whereas Python's warning filters are shared by all threads.
QUIET: ContextVar[bool] = ContextVar("quiet", default=False)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Neither look for cautions nor raise them: a sweep would repeat each a thousand times."""
    token = QUIET.set(True)
    try:
        yield
    finally:
        QUIET.reset(token)


def warn(notes: Iterable[str]) -> None:
    """Warn, pointing at the first line outside this package."""
    if QUIET.get():
        return
    frame = sys._getframe()
    depth = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        depth = depth + 1
    for note in notes:
        warnings.warn(note, AnalysisWarning, stacklevel=depth)
