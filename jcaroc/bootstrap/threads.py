"""Run tasks on the CPU's threads."""

import os
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextvars import ContextVar
from itertools import islice
from typing import TypeVar

from jcaroc.errors import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")

_INSIDE_TASK: ContextVar[bool] = ContextVar("inside_task", default=False)


def thread_count() -> int:
    """The cores that this process may use, or the number in JCAROC_THREADS."""
    asked = os.environ.get("JCAROC_THREADS")
    if asked is None:
        has_affinity = hasattr(os, "sched_getaffinity")
        return len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    if not asked.isdecimal() or int(asked) < 1:
        raise InputError(f"JCAROC_THREADS must be a whole number of at least 1, not {asked!r}.")
    return int(asked)


def inside_task() -> bool:
    return _INSIDE_TASK.get()


def in_parallel(
    function: Callable[[Task], Result], tasks: Sequence[Task], threads: int
) -> Generator[Result, None, None]:
    """Yield results as they finish. On an error or Ctrl-C, tasks not yet begun are dropped.

    A thread takes its batch through every step. Tasks within a task run one after another.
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
    pool = ThreadPoolExecutor(threads)
    waiting = iter(tasks)
    try:
        running = {pool.submit(run, task) for task in islice(waiting, 2 * threads)}
        while running:
            finished, running = wait(running, return_when=FIRST_COMPLETED)
            running |= {pool.submit(run, task) for task in islice(waiting, len(finished))}
            yield from (future.result() for future in finished)
    finally:
        pool.shutdown(cancel_futures=True)
