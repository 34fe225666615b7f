"""Run tasks on the CPU's threads."""

import os
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextvars import ContextVar
from typing import TypeVar

from jcaroc.engine.workers.reserve import Claims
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


def as_task(function: Callable[[Task], Result], task: Task) -> Result:
    """Tasks within a task run one after another, on this thread."""
    token = _INSIDE_TASK.set(True)
    try:
        return function(task)
    finally:
        _INSIDE_TASK.reset(token)


def in_parallel(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    threads: int,
    gpus: Claims[Task, Result] | None = None,
) -> Generator[Result, None, None]:
    """Yield results as they finish. On an error or Ctrl-C, tasks not yet begun are dropped.

    A thread takes its batch through every step. It never waits for `gpus`: once the queue is
    empty, it takes back a task that they have begun.
    """
    if inside_task() or (gpus is None and (threads == 1 or len(tasks) == 1)):
        yield from (as_task(function, task) for task in tasks)
        return

    def timed_task(task: Task) -> tuple[Result, float]:
        start = time.perf_counter()
        return as_task(function, task), time.perf_counter() - start

    waiting = deque(tasks)
    running: set[Future[tuple[Result, float]]] = set()
    pool = ThreadPoolExecutor(threads)
    try:
        while True:
            if gpus is not None:
                yield from gpus.deliveries()
                gpus.offer(waiting)
                for _ in range(threads - len(running) - len(waiting)):
                    waiting.extend(gpus.take_back())
            while waiting and len(running) < 2 * threads:
                running.add(pool.submit(timed_task, waiting.popleft()))
            if not running:
                return
            wait([*running, *(gpus.awaited() if gpus else ())], return_when=FIRST_COMPLETED)
            for future in [each for each in running if each.done()]:
                running.remove(future)
                result, seconds = future.result()
                if gpus is not None:
                    gpus.observe(seconds, threads)
                yield result
    finally:
        pool.shutdown(cancel_futures=True)


def map_on_threads(function: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    """The results in the order of their tasks."""

    def numbered(at: int) -> tuple[int, Result]:
        return at, function(tasks[at])

    found = dict(in_parallel(numbered, range(len(tasks)), thread_count()))
    return [found[at] for at in range(len(tasks))]
