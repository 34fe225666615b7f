"""Which devices and how many CPU threads the batches run on."""

import os
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextvars import ContextVar
from itertools import islice
from typing import Any, TypeVar

import jax
from jax.sharding import Mesh

from jcaroc.errors import InputError
from jcaroc.quantile.sharding import is_cpu, mesh_of

Task = TypeVar("Task")
Result = TypeVar("Result")

# For one batch. More would not make a CPU faster.
_CPU_MEMORY = 2**28

_INSIDE_TASK: ContextVar[bool] = ContextVar("inside_task", default=False)


def local_devices() -> dict[str, list[Any]]:
    """This process's devices that have float64, by kind: "cpu", and "gpu" if there is one."""
    found = {}
    for kind, backend in (("gpu", "cuda"), ("gpu", "rocm"), ("cpu", "cpu")):
        try:
            found[kind] = list(jax.local_devices(backend=backend))
        except RuntimeError:
            continue
    return found


def find_mesh(device: str | None) -> Mesh:
    """All local devices of a kind, or one such as "gpu:1". By default the GPUs if there are any."""
    found = local_devices()
    kind, _, number = (
        str(next(iter(found), "cpu") if device is None else device).lower().partition(":")
    )
    devices = found.get("gpu" if kind == "cuda" else kind, [])
    if number:
        devices = devices[int(number) : int(number) + 1] if number.isdecimal() else []
    if not devices:
        names = ", ".join(f"{kind}:{at}" for kind, each in found.items() for at in range(len(each)))
        remedy = 'For a GPU, install JAX\'s CUDA build with pip install ".[cuda]" in the jcaroc folder, and run'
        raise InputError(
            f"There is no device {device!r}; this process has {names or 'none'}. {remedy} `jcaroc devices`."
        )
    return mesh_of(devices)


def batch_memory(mesh: Mesh) -> int:
    """The bytes that one batch may take. Every thread has a batch under way."""
    if is_cpu(mesh):
        return _CPU_MEMORY
    stats = [device.memory_stats() or {} for device in mesh.devices.flat]
    free = min(each.get("bytes_limit", 2**31) - each.get("bytes_in_use", 0) for each in stats)
    return int(mesh.size * free // (2 * thread_count()))


def is_out_of_memory(error: Exception) -> bool:
    return isinstance(error, MemoryError) or any(
        sign in str(error) for sign in ("RESOURCE_EXHAUSTED", "Out of memory")
    )


def thread_count() -> int:
    """The cores that this process may use, or the number in JCAROC_THREADS."""
    asked = os.environ.get("JCAROC_THREADS")
    if asked is None:
        return (
            len(os.sched_getaffinity(0))
            if hasattr(os, "sched_getaffinity")
            else os.cpu_count() or 1
        )
    if not asked.isdecimal() or int(asked) < 1:
        raise InputError(f"JCAROC_THREADS must be a whole number of at least 1, not {asked!r}.")
    return int(asked)


def inside_task() -> bool:
    return _INSIDE_TASK.get()


def in_parallel(
    function: Callable[[Task], Result], tasks: Sequence[Task], threads: int
) -> Generator[Result, None, None]:
    """Yield results as they finish. On an error or Ctrl-C, tasks not yet begun are dropped.

    A thread takes its batch through every step and waits while JAX works, so JAX's threads and the
    simplex never want more cores than there are. On a GPU, one thread's batch is on the device
    while the others polish theirs. Tasks within a task run one after another.
    """

    def run(task: Task) -> Result:
        token = _INSIDE_TASK.set(True)
        try:
            return function(task)
        finally:
            _INSIDE_TASK.reset(token)

    if threads == 1 or len(tasks) == 1 or inside_task():
        yield from map(run, tasks)
        return
    pool, waiting = ThreadPoolExecutor(threads), iter(tasks)
    try:
        running = {pool.submit(run, task) for task in islice(waiting, 2 * threads)}
        while running:
            finished, running = wait(running, return_when=FIRST_COMPLETED)
            running |= {pool.submit(run, task) for task in islice(waiting, len(finished))}
            yield from (future.result() for future in finished)
    finally:
        pool.shutdown(cancel_futures=True)
