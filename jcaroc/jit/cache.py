"""The cache of compiled kernels, on disk."""

import contextlib
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize
from numba.core.caching import FunctionCache

from jcaroc.jit.checked_files import read_checked, write_checked
from jcaroc.jit.sources import STEPS_DIGEST

_InTree: Any = caching.InTreeCacheLocator
_Implementation: Any = caching.CompileResultCacheImpl


class _CheckedFiles:
    """A file for each signature, named for its key. They replace Numba's index and numbered files."""

    def __init__(self, stem: Path, source: Path) -> None:
        self._stem, self._source = stem, source

    def _path(self, key: Any) -> Path:
        signature, *rest = key
        described = f"{_describe(signature)} {rest} {numba.__version__} {STEPS_DIGEST}".encode()
        name = hashlib.sha256(described + self._source.read_bytes()).hexdigest()[:24]
        return self._stem.with_name(f"{self._stem.name}.{name}.kernel")

    def load(self, key: Any) -> Any:
        own = self._path(key)
        for path in (own, _prepared_folder(self._source) / own.name):
            if content := read_checked(path):
                return pickle.loads(content)
        return None

    def save(self, key: Any, compiled: Any) -> None:
        write_checked(self._path(key), serialize.dumps(compiled))


def _prepared_folder(source: Path) -> Path:
    """Where somebody else may have compiled it. Numba passes over folders that this user cannot write to."""
    config: Any = numba.config
    if config.CACHE_DIR:
        return Path(config.CACHE_DIR, _InTree.get_suitable_cache_subpath(str(source)))
    return source.parent / "__pycache__"


class _ReadOnly(_InTree):  # type: ignore[misc]
    """The last resort, if no folder is writable. Saving then fails, and loading may not."""

    def ensure_cache_path(self) -> None:
        pass


class _Locating(_Implementation):  # type: ignore[misc]
    _locator_classes = (*_Implementation._locator_classes, _ReadOnly)


def _describe(kind: Any) -> str:
    """Numba's own name for a named tuple leaves out its fields' names."""
    if isinstance(kind, tuple | numba.types.BaseTuple):
        parts: Any = kind
        return f"{getattr(kind, 'fields', '')}({', '.join(map(_describe, parts))})"
    return str(kind)


class ForgivingCache(FunctionCache):
    """A full disk, a damaged file or a race costs a compilation, and never the run."""

    _impl_class: Any = _Locating

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        stem = Path(self.cache_path) / self._impl.filename_base
        self._cache_file: Any = _CheckedFiles(stem, Path(function.__code__.co_filename))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first load all that it knows how to compile, which takes 0.2 s. Machine code needs none of it."""
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)  # type: ignore[no-untyped-call]

    def _guard_against_spurious_io_errors(self) -> Any:
        """Loading what another setup stored can raise anything."""
        return contextlib.suppress(Exception)
