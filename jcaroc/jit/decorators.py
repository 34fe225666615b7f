"""The decorators that compile a function for the CPU."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from jcaroc.errors import InputError
from jcaroc.jit.cache import ForgivingCache
from jcaroc.jit.pipeline import KernelCompiler, StepCompiler, StepDispatcher

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise InputError(
        "NUMBA_DISABLE_JIT is set, and jcaroc's solver cannot run without Numba's compiler. Unset that variable."
    )

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels release the GIL and never allocate, so they need no reference counts (`_nrt`).
# They may assume finite numbers: every entrance checks that.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy", "_nrt": False}
_OPTIONS["no_cfunc_wrapper"] = True


def _cached(function: Function, options: dict[str, Any]) -> Function:
    compiled = numba.njit(**options, pipeline_class=KernelCompiler)(function)
    with contextlib.suppress(RuntimeError, OSError):  # no folder is writable
        compiled._cache = ForgivingCache(function)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk if any folder is writable."""
    return _cached(function, _OPTIONS)


def strict_kernel(function: Function) -> Function:
    """Compile a `kernel` with arithmetic exactly as written, and comparisons that NaN fails."""
    return _cached(function, _OPTIONS | {"fastmath": False})


def _inner(function: Function, **options: bool) -> Function:
    options = _OPTIONS | {"nopython": True, "no_cpython_wrapper": True} | options
    return cast(
        Function, StepDispatcher(function, targetoptions=options, pipeline_class=StepCompiler)
    )


def step(function: Function) -> Function:
    """Compile a function that only kernels call. It has no machine code, so a plain `numba.njit` caller would crash."""
    return _inner(function)


def inline(function: Function) -> Function:
    """Compile a step into its callers, where passing its arrays would cost more than its work."""
    return _inner(function, forceinline=True)


def strict_inline(function: Function) -> Function:
    """Compile an `inline` step for a `strict_kernel`."""
    return _inner(function, forceinline=True, fastmath=False)
