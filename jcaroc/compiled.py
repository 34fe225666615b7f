"""How the CPU kernels are compiled and cached."""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels release the GIL and never allocate, so they need no reference counts (`_nrt`).
# They may assume finite numbers: every entrance checks that.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy", "_nrt": False}
_INNER: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

# Numba notices a change in a kernel's own file only. Kernels call into `quantile`, so the
# contents of that folder are part of every cache name.
_SOURCES = [Path(__file__), *sorted((Path(__file__).parent / "quantile").glob("*.py"))]
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:8]


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk if any folder is writable."""
    function.__qualname__ += f"_{_DIGEST}"
    compiled = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):
        compiled.enable_caching()
    return cast(Function, compiled)


def step(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, numba.njit(**_OPTIONS, **_INNER)(function))


def inline(function: Function) -> Function:
    """Compile a step into its callers, where passing its arrays would cost more than its work."""
    return cast(Function, numba.njit(**_OPTIONS, **_INNER, forceinline=True)(function))
