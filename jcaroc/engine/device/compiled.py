"""The kernels' code for a GPU and for this processor, made once and kept on disk.

Numba's translation serves every model. PTX is then made for each number of columns.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import sys
import threading
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import llvmlite
import numba
import platformdirs

from jcaroc.engine.device.kernels.memory import fixed_axes
from jcaroc.engine.device.program import KERNELS
from jcaroc.engine.workers.machine import core_count
from jcaroc.jit import portable, targets
from jcaroc.jit.apart import call_apart
from jcaroc.jit.checked_files import read_checked, write_checked
from jcaroc.jit.portable import Kernel

_PACKAGE = Path(__file__).parents[2]
_SOURCES = (
    "engine/device/kernels/*.py",
    "engine/device/program.py",
    "engine/cpu/s[it]*.py",
    "design/splitmix.py",
    "jit/*.py",
)
_COMPILING = threading.RLock()


@functools.cache
def _digest() -> str:
    paths = sorted(path for pattern in _SOURCES for path in _PACKAGE.glob(pattern))
    versions = f"{numba.__version__} {llvmlite.__version__} {sys.platform} {platform.machine()}"
    sources = b"".join(path.read_bytes() for path in paths)
    return hashlib.sha256(versions.encode() + sources).hexdigest()[:16]


def _paths(name: str) -> list[Path]:
    """In the folders of the CPU's kernels: Numba's or the package's own, and else the user's."""
    first = os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).parent / "__pycache__"
    folders = Path(first), platformdirs.user_cache_path("jcaroc")
    return [folder / f"device-{name}.{_digest()}.kernels" for folder in folders]


def _kept(name: str, make: Callable[[], list[Any]]) -> dict[Kernel, Any]:
    """Each kernel's code from the disk, or made now. A damaged file or a full disk costs only time."""
    with _COMPILING:
        if stored := next(filter(None, map(read_checked, _paths(name))), None):
            return dict(zip(KERNELS, pickle.loads(zlib.decompress(stored)), strict=True))
        codes = make()
        for path in _paths(name):
            with contextlib.suppress(OSError):
                path.parent.mkdir(parents=True, exist_ok=True)
                write_checked(path, zlib.compress(pickle.dumps(codes), 1))
                break
        return dict(zip(KERNELS, codes, strict=True))


@functools.cache
def _translated(checks_bounds: bool) -> dict[Kernel, str]:
    def make() -> list[str]:
        calls = [partial(portable.translate, kernel) for kernel in KERNELS]
        return call_apart(calls, core_count(), portable.settings(checks_bounds))

    return _kept("checked-source" if checks_bounds else "source", make)


@functools.cache
def for_gpu(p: int) -> dict[Kernel, str]:
    def make() -> list[str]:
        calls = [
            partial(targets.to_ptx, kernel, code, fixed_axes(p), KERNELS[kernel])
            for kernel, code in _translated(False).items()
        ]
        return call_apart(calls, core_count(), {})

    return _kept(f"ptx-{p}", make)


def file_for_gpu(p: int) -> Path | None:
    """Where the PTX for so many columns is kept, if it is."""
    return next((path for path in _paths(f"ptx-{p}") if os.path.isfile(path)), None)


@functools.cache
def for_cpu(checks_bounds: bool = False, p: int | None = None) -> dict[Kernel, Callable[..., None]]:
    """They serve any number of columns, unless they are made for `p` as a GPU's are."""

    def make() -> list[bytes]:
        fixed = {} if p is None else fixed_axes(p)
        calls = [
            partial(targets.to_machine_code, kernel, code, fixed)
            for kernel, code in _translated(checks_bounds).items()
        ]
        return call_apart(calls, core_count(), {})

    codes = _kept(f"cpu-{p or 'any'}{'-checked' * checks_bounds}", make)
    return {kernel: targets.load(kernel, code) for kernel, code in codes.items()}
