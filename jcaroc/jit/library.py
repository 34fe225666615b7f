"""A set of kernels' code for a GPU and for this processor, made once and kept on disk."""

import contextlib
import hashlib
import os
import pickle
import platform
import sys
import threading
import zlib
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import llvmlite
import numba
import platformdirs

from jcaroc.jit import portable, targets
from jcaroc.jit.apart import call_apart
from jcaroc.jit.checked_files import read_checked, write_checked
from jcaroc.jit.portable import Kernel

_PACKAGE = Path(__file__).parents[1]


class Library:
    """Numba's translation serves every size. PTX is then made for each `p`, which fixes the lengths of some axes.

    `kernels` says of each whether it updates its last argument in place. `sources` are the patterns of their files.
    """

    def __init__(
        self,
        kernels: Mapping[Kernel, bool],
        fixed_axes: Callable[[int], dict[str, int]],
        sources: Sequence[str],
    ) -> None:
        self._kernels, self._fixed_axes = kernels, fixed_axes
        self._sources = [*sources, "jit/*.py", "options.py"]
        self._known: dict[str, dict[Kernel, Any]] = {}
        self._compiling = threading.RLock()

    @cached_property
    def _digest(self) -> str:
        paths = sorted(path for pattern in self._sources for path in _PACKAGE.glob(pattern))
        versions = f"{numba.__version__} {llvmlite.__version__} {sys.platform} {platform.machine()}"
        sources = b"".join(path.read_bytes() for path in paths)
        return hashlib.sha256(versions.encode() + sources).hexdigest()[:16]

    def _paths(self, name: str) -> list[Path]:
        """In the folders of the CPU's kernels: Numba's or the package's own, and else the user's."""
        first = os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).parent / "__pycache__"
        folders = Path(first), platformdirs.user_cache_path("jcaroc")
        return [folder / f"{name}.{self._digest}.kernels" for folder in folders]

    def _from_disk(self, name: str, make: Callable[[], list[Any]]) -> list[Any]:
        """Or else made now. A damaged file or a full disk costs only time."""
        for path in self._paths(name):
            if stored := read_checked(path):
                return pickle.loads(zlib.decompress(stored))
        codes = make()
        for path in self._paths(name):
            with contextlib.suppress(OSError):
                path.parent.mkdir(parents=True, exist_ok=True)
                write_checked(path, zlib.compress(pickle.dumps(codes), 1))
                break
        return codes

    def _once(self, name: str, make: Callable[[], list[Any]]) -> dict[Kernel, Any]:
        with self._compiling:
            if name not in self._known:
                self._known[name] = dict(zip(self._kernels, make(), strict=True))
            return self._known[name]

    def _translated(self, checks_bounds: bool) -> dict[Kernel, str]:
        name = "checked-source" if checks_bounds else "source"
        calls = [partial(portable.translate, kernel) for kernel in self._kernels]
        make = partial(call_apart, calls, portable.settings(checks_bounds))
        return self._once(name, partial(self._from_disk, name, make))

    def for_gpu(self, p: int) -> dict[Kernel, str]:
        def make() -> list[str]:
            calls = [
                partial(targets.to_ptx, kernel, code, self._fixed_axes(p), self._kernels[kernel])
                for kernel, code in self._translated(False).items()
            ]
            return call_apart(calls, {})

        return self._once(f"ptx-{p}", partial(self._from_disk, f"ptx-{p}", make))

    def file_for_gpu(self, p: int) -> Path | None:
        return next((path for path in self._paths(f"ptx-{p}") if os.path.isfile(path)), None)

    def for_cpu(
        self, checks_bounds: bool = False, p: int | None = None
    ) -> dict[Kernel, Callable[..., None]]:
        """They serve any `p`, unless they are made for one as a GPU's are."""
        name = f"cpu-{p or 'any'}{'-checked' if checks_bounds else ''}"

        def make() -> list[bytes]:
            fixed = {} if p is None else self._fixed_axes(p)
            calls = [
                partial(targets.to_machine_code, kernel, code, fixed)
                for kernel, code in self._translated(checks_bounds).items()
            ]
            return call_apart(calls, {})

        def load() -> list[Callable[..., None]]:
            return list(map(targets.load, self._kernels, self._from_disk(name, make)))

        return self._once(name, load)
