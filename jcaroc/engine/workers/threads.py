"""Run tasks on the CPU's threads, which local processes may join."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextvars import ContextVar, copy_context
from typing import Any, NamedTuple, TypeVar

from jcaroc.engine.workers.machine import core_count
from jcaroc.engine.workers.processes import Shipments

Task = TypeVar("Task")
Result = TypeVar("Result")


class _Allowance(NamedTuple):
    """What a task may use for tasks of its own."""

    threads: int
    stops: tuple[threading.Event, ...]  # one is set once nobody wants the result


_ALLOWANCE: ContextVar[_Allowance | None] = ContextVar("allowance", default=None)


def thread_count() -> int:
    """The threads that a call may use. Within a task, those that the other tasks leave it."""
    allowance = _ALLOWANCE.get()
    return core_count() if allowance is None else allowance.threads


def inside_task() -> bool:
    return _ALLOWANCE.get() is not None


def as_task(
    function: Callable[[Task], Result], task: Task, threads: int = 1, *stops: threading.Event
) -> Result:
    """Run a task, whose own tasks may use so many `threads`."""
    outer = _ALLOWANCE.get()
    stops += () if outer is None else outer.stops
    if any(each.is_set() for each in stops):
        raise CancelledError
    token = _ALLOWANCE.set(_Allowance(threads, stops))
    try:
        return function(task)
    finally:
        _ALLOWANCE.reset(token)


def in_parallel(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    threads: int,
    processes: Shipments[Task, Result] | None = None,
) -> Generator[Result, None, None]:
    """Yield results as they finish. On an error or Ctrl-C, tasks not yet begun are dropped.

    A thread takes its task through every step. Each of the `processes` takes a thread's place.
    """
    if inside_task():
        threads = min(threads, thread_count())
    spare = max(thread_count() // max(min(threads, len(tasks)), 1), 1)
    if processes is None and (threads == 1 or len(tasks) == 1):
        yield from (as_task(function, task, spare) for task in tasks)
        return
    # A busy thread holds up the start of the next, so all are started before any begins.
    begin, stop = threading.Event(), threading.Event()

    def run(task: Task) -> Result:
        begin.wait()
        own = 1 if processes is not None and processes.count else spare
        return as_task(function, task, own, stop)

    waiting = deque(tasks)
    running: set[Future[Result]] = set()
    pool = ThreadPoolExecutor(threads)
    try:
        while True:
            room = 2 * threads
            awaited: list[Future[Any]] = []
            if processes is not None:
                yield from processes.deliveries(waiting)
                processes.offer(waiting)
                room = max(threads - processes.count, 1)
                awaited += processes.awaited()
            while waiting and len(running) < room:
                running.add(pool.submit(copy_context().run, run, waiting.popleft()))
            begin.set()
            if not running and not (processes is not None and processes.is_busy):
                return
            done, _ = wait([*running, *awaited], return_when=FIRST_COMPLETED)
            for future in done & running:
                running.remove(future)
                yield future.result()
    finally:
        stop.set()
        begin.set()
        pool.shutdown(cancel_futures=True)


def map_on_threads(function: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    """The results in the order of their tasks."""

    def numbered(at: int) -> tuple[int, Result]:
        return at, function(tasks[at])

    found = dict(in_parallel(numbered, range(len(tasks)), thread_count()))
    return [found[at] for at in range(len(tasks))]
