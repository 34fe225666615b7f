"""Run tasks on the CPU's threads, which local processes may join."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError, Future
from contextvars import ContextVar, copy_context
from functools import partial
from itertools import pairwise
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeAlias, TypeVar

from jcaroc.engine.workers.machine import core_count
from jcaroc.engine.workers.processes import Shipments

Task = TypeVar("Task")
Result = TypeVar("Result")

_SHORTEST_BLOCK = 0.0005  # seconds. Waking a thread for less gains nothing.
_MOST_BLOCKS = 16

# Threads are kept between steps, since a sandbox may take longer to start one than a step lasts.
_Inbox: TypeAlias = SimpleQueue[Callable[["_Inbox"], None]]
_IDLE: list[_Inbox] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_IDLE.clear)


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


def _serve(inbox: _Inbox) -> None:
    while True:
        inbox.get()(inbox)


def _idle_thread() -> _Inbox:
    try:
        return _IDLE.pop()
    except IndexError:
        inbox: _Inbox = SimpleQueue()
        threading.Thread(target=_serve, args=(inbox,), name="jcaroc", daemon=True).start()
        return inbox


class _Step:
    """The threads that work for one call of `in_parallel`."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        # A task's result and its error; or None, which only wakes the caller.
        self.news: SimpleQueue[tuple[Any, BaseException | None] | None] = SimpleQueue()
        self._function, self._context = function, copy_context()
        self._stop = threading.Event()
        self._at_work: list[_Inbox] = []

    def hand_out(self, tasks: deque[Any], threads: int, spare: int) -> None:
        # A busy thread holds up the start of the next, so all are started before any begins.
        inboxes = [_idle_thread() for _ in range(min(threads, len(tasks)))]
        for inbox in inboxes:
            inbox.put(partial(self._work, tasks, spare))

    def _work(self, tasks: deque[Any], spare: int, inbox: _Inbox) -> None:
        self._at_work.append(inbox)
        while True:
            try:
                task = tasks.popleft()
            except IndexError:
                break
            try:
                result = self._context.copy().run(as_task, self._function, task, spare, self._stop)
            except BaseException as error:
                self.news.put((None, error))
                break
            self.news.put((result, None))
        _IDLE.append(inbox)
        self._at_work.remove(inbox)
        if self._stop.is_set():
            self.news.put(None)

    def end(self) -> None:
        """Wait for the tasks that have begun. No other will."""
        self._stop.set()
        while self._at_work:
            self.news.get()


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
    step, waiting = _Step(function), deque(tasks)
    awaited: set[Future[bytes]] = set()
    running = 0
    try:
        while True:
            room, own = len(waiting), spare
            if processes is not None:
                yield from processes.deliveries(waiting)
                processes.offer(waiting)
                room = min(max(threads - processes.count, 1) - running, len(waiting))
                own = 1 if processes.count else spare
                for future in set(processes.awaited()) - awaited:
                    future.add_done_callback(lambda _: step.news.put(None))
                awaited = set(processes.awaited())
            if room > 0:
                running += room
                step.hand_out(deque(waiting.popleft() for _ in range(room)), threads, own)
            if not running and not (processes is not None and processes.is_busy):
                return
            if (outcome := step.news.get()) is not None:
                running -= 1
                result, error = outcome
                if error is not None:
                    raise error
                yield result
    finally:
        step.end()


def map_on_threads(function: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    """The results in the order of their tasks."""

    def numbered(at: int) -> tuple[int, Result]:
        return at, function(tasks[at])

    found = dict(in_parallel(numbered, range(len(tasks)), thread_count()))
    return [found[at] for at in range(len(tasks))]


def map_in_blocks(function: Callable[[slice], Result], count: int, seconds: float) -> list[Result]:
    """Share out `count` items, which would take one core roughly so many `seconds`.

    The blocks do not depend on the threads, and so neither does any rounding.
    """
    n_blocks = min(int(seconds / _SHORTEST_BLOCK), count, _MOST_BLOCKS)
    if n_blocks < 2:
        return [function(slice(0, count))]
    ends = [count * at // n_blocks for at in range(n_blocks + 1)]
    return map_on_threads(function, [slice(*pair) for pair in pairwise(ends)])
