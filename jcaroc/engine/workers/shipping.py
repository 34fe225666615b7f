"""Run a task in another process, and bring back its result, its warnings and its count of work.

Tasks travel by cloudpickle, so a lambda or a notebook's function needs no module that the worker could import.
"""

import contextlib
import functools
import os
import platform
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Any

from jcaroc.errors import WorkerError
from jcaroc.timing import WORK_IN_THIS_PROCESS, record_work
from jcaroc.version import __version__

_RAISED: ContextVar[dict[Any, None] | None] = ContextVar("raised", default=None)
_SHOWN: dict[Any, Any] = {}  # Python's record of the warnings that it shows only once


class _WhileAnyNeeds:
    """A setting of the whole process. The first thread to need it makes it, and the last undoes it."""

    def __init__(self, setting: Callable[[], AbstractContextManager[Any]]) -> None:
        self._setting, self._users = setting, 0
        self._lock, self._undo = threading.Lock(), contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._undo.enter_context(self._setting())
            self._users += 1

    def __exit__(self, *_: Any) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


@functools.cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextlib.contextmanager
def _collecting_warnings() -> Iterator[None]:
    show = warnings.showwarning

    def collect(message: Any, category: type[Warning], file: str, line: int, *rest: Any) -> None:
        if (raised := _RAISED.get()) is None:
            show(message, category, file, line, *rest)
        else:
            raised[str(message), category, file, line] = None

    with warnings.catch_warnings(action="always"):
        warnings.showwarning = collect  # type: ignore[assignment]
        yield


# Each core has a task, so threads within BLAS would only wait for each other. Their number also changes rounding.
ONE_BLAS_THREAD = _WhileAnyNeeds(lambda: _thread_pools().limit(limits=1, user_api="blas"))
_COLLECTING_WARNINGS = _WhileAnyNeeds(_collecting_warnings)


def _this_process() -> tuple[str, int]:
    return platform.node(), os.getpid()


def pack(function: Callable[..., Any], *arguments: Any) -> tuple[Any, ...]:
    """The arguments of `run_packed`, which the standard pickle can send."""
    import cloudpickle

    return __version__, _this_process(), cloudpickle.dumps((function, arguments))


def run_packed(version: str, sender: tuple[str, int], packed: bytes) -> bytes:
    import cloudpickle

    if version != __version__:
        raise WorkerError(
            f"A worker has jcaroc {__version__}, and this process {version}. Install the same on both."
        )
    function, arguments = cloudpickle.loads(packed)
    raised: dict[Any, None] = {}
    if tuple(sender) == _this_process():  # where warnings and counts arrive by themselves
        return bytes(cloudpickle.dumps((function(*arguments), raised, Counter())))
    before, token = WORK_IN_THIS_PROCESS.copy(), _RAISED.set(raised)
    try:
        with _COLLECTING_WARNINGS, ONE_BLAS_THREAD:
            result = function(*arguments)
    finally:
        _RAISED.reset(token)
    return bytes(cloudpickle.dumps((result, raised, WORK_IN_THIS_PROCESS.copy() - before)))


def unpack(returned: bytes) -> Any:
    """The result of `run_packed`. Its warnings are raised here, under this process's filters."""
    import cloudpickle

    result, raised, work = cloudpickle.loads(returned)
    record_work(work)
    for text, category, file, line in raised:
        warnings.warn_explicit(text, category, file, line, registry=_SHOWN)
    return result
