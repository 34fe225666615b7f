"""The cores and the memory that this process may use."""

import contextlib
import os
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

from jcaroc.errors import InputError

_CORES: ContextVar[int | None] = ContextVar("cores", default=None)

_OWN_GROUPS, _ALL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For each version of control groups, by the controller that it names: the files of the limit and the use.
_MEMORY_FILES = {
    "": ("memory.max", "memory.current"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes"),
}


@contextlib.contextmanager
def using_cores(count: int | None) -> Iterator[None]:
    """Within this block, `count` takes the place of JCAROC_THREADS."""
    token = _CORES.set(count)
    try:
        yield
    finally:
        _CORES.reset(token)


def cores_asked() -> int | None:
    asked = os.environ.get("JCAROC_THREADS")
    if _CORES.get() is not None or asked is None:
        return _CORES.get()
    if not asked.isdecimal() or int(asked) < 1:
        raise InputError(f"JCAROC_THREADS must be a whole number of at least 1, not {asked!r}.")
    return int(asked)


def core_count() -> int:
    """The cores that this process may use, or the number in --workers or JCAROC_THREADS."""
    has_affinity = hasattr(os, "sched_getaffinity")
    return cores_asked() or (len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1)


def memory_at_hand() -> int:
    """The bytes that are free, within any limit of a container or a batch job."""
    import psutil

    return min([int(psutil.virtual_memory().available), *_room_in_control_groups()])


def usable_memory() -> int:
    """A fifth is kept spare."""
    return memory_at_hand() * 4 // 5


def _room_in_control_groups() -> Iterator[int]:
    """The limit of any group that holds this process, less its use. Cached files give way, and are no use."""
    lines = _OWN_GROUPS.read_text().splitlines() if _OWN_GROUPS.is_file() else []
    for _, controller, path in (line.split(":", 2) for line in lines):
        if controller not in _MEMORY_FILES:
            continue
        own = Path(path.lstrip("/"))
        for folder in (_ALL_GROUPS / controller / each for each in (own, *own.parents)):
            # A group that is hidden has no files, and one without a limit says "max".
            with contextlib.suppress(OSError, ValueError):
                limit, used = (
                    int((folder / name).read_text()) for name in _MEMORY_FILES[controller]
                )
                figures = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                cached = figures.get("total_inactive_file", figures.get("inactive_file", 0))
                yield limit - used + int(cached)
