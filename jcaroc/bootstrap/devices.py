"""Which devices and how many CPU threads the batches run on."""

import os
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import TypeVar

import jax
from jax.sharding import Mesh

from jcaroc.errors import InputError
from jcaroc.quantile.sharding import mesh_of

Task = TypeVar("Task")
Result = TypeVar("Result")

_WORKER = "jcaroc-worker"

# For one batch. More would not make a CPU faster.
_CPU_MEMORY = 2**28


def find_mesh(device: str | None) -> Mesh:
    return mesh_of(jax.local_devices())


def batch_memory(mesh: Mesh) -> int:
    return _CPU_MEMORY


def thread_count() -> int:
    """The cores that this process may use, or the number in JCAROC_THREADS."""
    asked = os.environ.get("JCAROC_THREADS")
    if asked is None:
        return (
            len(os.sched_getaffinity(0))
            if hasattr(os, "sched_getaffinity")
            else os.cpu_count() or 1
        )
    if not asked.isdigit() or int(asked) < 1:
        raise InputError(f"JCAROC_THREADS must be a whole number of at least 1, not {asked!r}.")
    return int(asked)


def in_parallel(
    function: Callable[[Task], Result], tasks: Sequence[Task], threads: int
) -> Generator[Result, None, None]:
    """Yield results as they finish. On an error or Ctrl-C, tasks not yet begun are dropped.

    A thread takes its batch through every step and waits while JAX works, so JAX's threads and the
    simplex never want more cores than there are. On a GPU, one thread's batch is on the device
    while the others polish theirs.
    """
    if threads == 1 or len(tasks) == 1 or threading.current_thread().name.startswith(_WORKER):
        yield from map(function, tasks)
        return
    pool = ThreadPoolExecutor(threads, _WORKER)
    try:
        for future in as_completed(pool.submit(function, task) for task in tasks):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)
