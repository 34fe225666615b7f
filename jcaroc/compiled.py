"""How the CPU kernels are compiled and cached."""

import contextlib
import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels release the GIL and never allocate, so they need no reference counts (`_nrt`).
# They may assume finite numbers: every entrance checks that.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy", "_nrt": False}
_INNER: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

# Numba notices a change in a kernel's own file only. These hold the steps that kernels call from
# other files, so their contents are part of every cache name.
_STEPS = ("certificate", "search", "sides", "simplex", "state", "vectors")
_SOURCES = [
    Path(__file__).parent / f"{name}.py"
    for name in ("compiled", "simd", *(f"engine/cpu/{each}" for each in _STEPS))
]
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:8]


class _ForgivingCache(FunctionCache):
    """A full disk or a damaged file costs a compilation, and never the run."""

    @contextlib.contextmanager
    def _guard_against_spurious_io_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                self.flush()  # type: ignore[no-untyped-call]


def _cached(function: Function, options: dict[str, Any]) -> Function:
    function.__qualname__ += f"_{_DIGEST}"
    compiled = numba.njit(**options)(function)
    with contextlib.suppress(RuntimeError, OSError):  # no folder is writable
        compiled._cache = _ForgivingCache(function)  # type: ignore[no-untyped-call]
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk if any folder is writable."""
    return _cached(function, _OPTIONS)


def strict_kernel(function: Function) -> Function:
    """As `kernel`, with arithmetic exactly as written, and comparisons that NaN fails."""
    return _cached(function, _OPTIONS | {"fastmath": False})


def step(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, numba.njit(**_OPTIONS, **_INNER)(function))


def inline(function: Function) -> Function:
    """Compile a step into its callers, where passing its arrays would cost more than its work."""
    return cast(Function, numba.njit(**_OPTIONS, **_INNER, forceinline=True)(function))


def strict_inline(function: Function) -> Function:
    """As `inline`, for a `strict_kernel`."""
    options: dict[str, Any] = _OPTIONS | _INNER | {"fastmath": False}
    return cast(Function, numba.njit(**options, forceinline=True)(function))
