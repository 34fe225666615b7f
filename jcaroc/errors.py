"""The exceptions and warnings that jcaroc raises on purpose."""

import contextlib
import difflib
import re
from collections.abc import Iterable, Iterator
from typing import Any

# Control characters but for a tab and a line's end, and those that reverse the direction of the text after them.
_UNPRINTABLE = re.compile(
    "[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


class InputError(ValueError):
    """The input was refused. The message names the cause and the remedy.

    Example:
        >>> import jcaroc
        >>> try:
        ...     jcaroc.fit_arrays([1.0], [0.0, 2.0])
        ... except jcaroc.InputError as error:
        ...     print("refused")
        refused
    """


class UnknownOptionError(InputError, TypeError):
    """A keyword that the call does not take."""

    def __str__(self) -> str:
        name, known = self.args
        if name == "executor":
            return (
                "This call has no option 'executor', and uses the threads of this machine. Sweeps, plans "
                "and panels take one."
            )
        nearest = difflib.get_close_matches(name, [*known, "confidence_level"], n=1, cutoff=0.5)
        hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
        return f"This call has no option {name!r}.{hint} The options for resampling are {', '.join(known)}."


class AnalysisWarning(UserWarning):
    """The analysis ran, but its result needs care. Results keep each in `.warnings`, as a `Caution`.

    Attributes:
        code: That of the `Caution`.

    Example:
        >>> import warnings, jcaroc
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("ignore", jcaroc.AnalysisWarning)
        ...     roc = jcaroc.fit_arrays([1.0, 1.0, 1.0], [1.0, 1.0])
        >>> len(roc.warnings)
        1
    """

    @property
    def code(self) -> str:
        return getattr(self.args[0], "code", "")


class SolverError(RuntimeError):
    """No fit could be certified as exact, so none is returned."""


class DeviceFault(Exception):
    """The machine is at fault and not the data, so no sweep or panel may note it and go on."""


class DeviceError(SolverError, DeviceFault):
    """A device could not run the kernels."""


class AuditError(DeviceError):
    """A device's sums differ from the CPU's."""


class NoMemoryError(InputError, DeviceFault):
    """Not even the smallest batch fits."""


class ForkedError(InputError, DeviceFault):
    """JAX would hang in this process."""


class HostError(RuntimeError):
    """Another process of a job on several machines has stopped, or could not be reached."""


class WorkerError(HostError):
    """A worker of an executor has stopped, or would not do the work as this process does.

    Example:
        >>> import jcaroc
        >>> issubclass(jcaroc.WorkerError, jcaroc.HostError)
        True
    """


@contextlib.contextmanager
def naming(part: str) -> Iterator[None]:
    """Say which part of the input a refusal is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{part}: {error}") from None


def printable(text: str) -> str:
    """Text in which nothing from a user's file can steer a terminal, or spoil a page or a Word file."""
    return _UNPRINTABLE.sub("\ufffd", text)


def count_of(count: float, noun: str, one: str = "", many: str = "") -> str:
    """A count in words, such as "1 row was" or "1,200 rows were". `one` and `many` are the verb's forms."""
    words = (noun, one) if count == 1 else (f"{noun}s", many or one)
    return f"{count:,.10g} {' '.join(words)}".rstrip()


def listing(values: Iterable[Any], most: int = 8) -> str:
    shown = [_shorten(value) for value in values]
    return ", ".join(shown[:most]) + (
        f" and {len(shown) - most:,} more" if len(shown) > most else ""
    )


def _shorten(value: Any) -> str:
    if isinstance(value, str):
        return repr(str(value) if len(value) <= 60 else value[:57] + "...")
    return f"{value:.12g}" if isinstance(value, float) else str(value)
