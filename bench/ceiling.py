"""How fast a call could be on many threads, measured on two cores. It needs Linux and Python 3.11.

    python bench/ceiling.py paper cohort --resamples 2000 20000
    python bench/ceiling.py --check

The call cuts its tasks and starts its threads as on the large machine, but the tasks take turns on one
core. From the other core a spinner watches whether the running task holds Python's lock. Serial time
is all time outside tasks, all of a task with none beside it, and all time under the lock. The rest of
each task is dealt to the threads of its step, and the step lasts as long as the busiest of them.

It is a bound for cores that share nothing: it leaves out the memory's bandwidth, and the time that
a sleeping core takes to wake.
"""

import argparse
import ctypes
import os
import sys
import threading
import time
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from unittest.mock import patch

import numba
import numpy as np
from threadpoolctl import threadpool_limits
from workloads import WORKLOADS, Workload

import jcaroc
from jcaroc.engine.workers import threads as pools

# Positions on the board that the tasks share with the spinner.
CLOCK, FREE, LOCKED, STOP = range(4)


@dataclass
class Task:
    """The whole call is a task too. Its `seconds` leave out those of its steps' tasks."""

    clock: int  # of its thread's processor time
    step: "Step"
    seconds: float = 0.0
    steps: list["Step"] = field(default_factory=list)
    turn: threading.Lock = field(default_factory=threading.Lock)  # among its steps' tasks


@dataclass
class Step:
    """Tasks that run side by side, and the spinner's looks at them."""

    width: int
    tasks: list[Task] = field(default_factory=list)
    free: int = 0
    locked: int = 0

    @property
    def free_share(self) -> float:
        """A step that the spinner missed is taken as serial."""
        return self.free / max(self.free + self.locked, 1)


def shared_seconds(task: Task, is_alone: bool = True) -> tuple[float, float]:
    """The work under this task that is not serial: its processor time, and how long it lasts.

    Each task goes to the first thread of its step that is idle. One that `is_alone` has none beside it.
    """
    work = duration = 0.0
    for step in task.steps:
        is_serial = is_alone and min(step.width, len(step.tasks)) == 1
        busy = np.zeros(step.width)
        for each in step.tasks:
            own = 0.0 if is_serial else each.seconds * step.free_share
            inner_work, inner_duration = shared_seconds(each, is_serial)
            work += own + inner_work
            busy[busy.argmin()] += own + inner_duration
        duration += float(busy.max())
    return work, duration


@numba.njit(nogil=True)
def _spin(lock_holder, read_clock, board, now):
    """A look counts only if the task's clock has moved, so other work on its core does not matter."""
    before = 0
    while not board[STOP]:
        is_locked = lock_holder() != 0
        read_clock(board[CLOCK], now.ctypes.data)
        if now[1] != before:
            board[LOCKED if is_locked else FREE] += 1
        before = now[1]


def _own_clock() -> int:
    return time.pthread_getcpuclockid(threading.get_ident())


class Watch:
    """Stands in for the engine's `in_parallel`, and times each task."""

    def __init__(self) -> None:
        self._in_parallel = pools.in_parallel
        self.call = Task(_own_clock(), Step(1))
        self.board = np.zeros(4, np.int64)
        self._current = ContextVar("task", default=self.call)
        self._board = memoryview(self.board)  # quicker than NumPy for one number
        self._free = self._locked = 0

    def in_parallel(self, function, tasks, threads, *others):
        parent = self._current.get()
        step = Step(min(threads, pools.thread_count()))
        parent.steps.append(step)
        timed = partial(self._run, function, parent, step)
        return self._in_parallel(timed, tasks, threads, *others)

    def _run(self, function, parent: Task, step: Step, argument):
        with parent.turn:
            task = Task(_own_clock(), step)
            step.tasks.append(task)
            token = self._current.set(task)
            self._hand_over(parent, task)
            start = time.thread_time()
            try:
                return function(argument)
            finally:
                seconds = time.thread_time() - start
                self._hand_over(task, parent)
                self._current.reset(token)
                task.seconds += seconds
                if task.clock == parent.clock:
                    parent.seconds -= seconds

    def _hand_over(self, last: Task, following: Task) -> None:
        """The looks since the last call were at the `last` task."""
        free, locked = self._board[FREE], self._board[LOCKED]
        last.step.free += free - self._free
        last.step.locked += locked - self._locked
        self._free, self._locked = free, locked
        self._board[CLOCK] = following.clock


def _pin_threads(cores: set[int]) -> None:
    for thread in os.listdir("/proc/self/task"):
        with suppress(ProcessLookupError):
            os.sched_setaffinity(int(thread), cores)


@contextmanager
def _spinning(board: np.ndarray) -> Iterator[Callable[[], float]]:
    """Keep one core for the spinner and one for all other threads. Yields a clock of their processor time."""
    cores = os.sched_getaffinity(0)
    if sys.version_info[:2] != (3, 11) or len(cores) < 2:
        raise RuntimeError(
            "The ceiling needs two cores, and Python 3.11: later versions do not show who holds the lock."
        )
    lock_holder = ctypes.CFUNCTYPE(ctypes.c_int64)(
        ("_PyThreadState_UncheckedGet", ctypes.pythonapi)
    )
    signature = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int, ctypes.c_uint64)
    read_clock = signature(("clock_gettime", ctypes.CDLL(None)))
    now = np.zeros(2, np.int64)  # seconds and nanoseconds
    spinner = threading.Thread(target=_spin, args=(lock_holder, read_clock, board, now))
    try:
        _pin_threads({min(cores)})
        spinner.start()
        os.sched_setaffinity(spinner.native_id, {max(cores)})
        while spinner.is_alive() and not board[FREE]:
            time.sleep(0.001)
        clock = time.pthread_getcpuclockid(spinner.ident)

        def processor_time() -> float:
            # The process's clock has another core's time only up to the last reading of that thread's.
            spun = time.clock_gettime(clock)
            return time.process_time() - spun

        yield processor_time
    finally:
        board[STOP] = 1
        spinner.join()
        _pin_threads(cores)


def _wait_for_quiet(clock: Callable[[], float]) -> None:
    """BLAS's threads spin for a while after their last work, which was no part of the call."""
    for _ in range(50):
        before = clock()
        time.sleep(0.02)
        if clock() - before < 0.001:
            return


def ceiling(call: Callable[[], object], threads: int = 16) -> dict[str, float]:
    """Measure one call, which should have its kernels compiled. Steps may nest.

    Returns its `whole` processor time, the `serial` part of that, the `seconds` that it would last on
    so many `threads`, and the `gain` of those over the whole.
    """
    watch = Watch()
    modules = [each for name, each in sys.modules.items() if name.startswith("jcaroc.")]
    users = [each for each in modules if vars(each).get("in_parallel") is pools.in_parallel]
    with ExitStack() as stack:
        stack.enter_context(patch.dict(os.environ, JCAROC_THREADS=str(threads)))
        # BLAS's threads would spin on the one core. Its work counts as that of the thread that asks.
        stack.enter_context(threadpool_limits(1))
        for module in users:
            stack.enter_context(patch.object(module, "in_parallel", watch.in_parallel))
        clock = stack.enter_context(_spinning(watch.board))
        _wait_for_quiet(clock)
        start = clock()
        call()
        whole = clock() - start
    work, duration = shared_seconds(watch.call)
    duration = max(
        duration, work / threads
    )  # Nested steps may start more threads than there are cores.
    serial = whole - work
    seconds = serial + duration
    return {"whole": whole, "serial": serial, "seconds": seconds, "gain": whole / seconds}


def medians(runs: list[dict[str, float]]) -> dict[str, float]:
    return {key: float(np.median([each[key] for each in runs])) for key in runs[0]}


def of_band(
    workload: Workload, n_resamples: int = 2000, rounds: int = 3, threads: int = 16
) -> dict:
    """The ceilings of a fitted model's `first` band, which also finds its curve, and of a `warm` one after it."""
    formula, data = workload.table()
    fit = partial(jcaroc.fit, formula, data, status="status")
    ceiling(partial(fit().band, n_resamples=4 * threads), threads)
    first, warm = [], []
    for _ in range(rounds):
        band = partial(fit().band, n_resamples=n_resamples)
        first.append(ceiling(band, threads))
        warm.append(ceiling(band, threads))
    return {"first": medians(first), "warm": medians(warm)}


def _burn(locked: float, free: float) -> None:
    """Use so many seconds of the processor with Python's lock, and then without it."""
    block = bytes(2**20)
    for seconds, work in (locked, partial(sum, range(2000))), (free, partial(zlib.crc32, block)):
        end = time.thread_time() + seconds
        while time.thread_time() < end:
            work()


def check() -> None:
    """Measure calls whose answers are known."""

    def step(count: int, task: Callable[[], object]) -> Callable[[], object]:
        return lambda: pools.map_on_threads(lambda _: task(), range(count))

    unlocked = partial(_burn, 0, 0.01)
    calls = {
        "No step": (partial(_burn, 0.05, 0.05), 100, 100),
        "32 tasks": (step(32, unlocked), 0, 20),
        "17 tasks": (step(17, unlocked), 0, 20),
        "4 tasks": (step(4, unlocked), 0, 10),
        "32 tasks, a fifth locked": (step(32, partial(_burn, 0.002, 0.008)), 64, 80),
        "3 tasks of 8, on 5 threads each": (step(3, step(8, unlocked)), 0, 20),
    }
    print("| Call | Serial, ms | Known | On 16 threads, ms | Known |")
    for name, (call, serial, whole) in calls.items():
        found = medians([ceiling(call) for _ in range(3)])
        print(f"| {name} | {1e3 * found['serial']:.1f} | {serial} |", end="")
        print(f" {1e3 * found['seconds']:.1f} | {whole} |")


def main() -> None:
    parser = argparse.ArgumentParser(description="A band's serial time, and its ceiling.")
    parser.add_argument("workloads", nargs="*", default=list(WORKLOADS), help=", ".join(WORKLOADS))
    parser.add_argument("--resamples", nargs="+", type=int, default=[2000])
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--threads", type=int, default=16)
    parser.add_argument("--check", action="store_true", help=check.__doc__)
    options = parser.parse_args()
    if unknown := set(options.workloads) - set(WORKLOADS):
        parser.error(f"unknown workloads: {', '.join(unknown)}")
    if options.check:
        return check()
    warnings.simplefilter("ignore", jcaroc.AnalysisWarning)
    print("| Workload | Resamples | Band | Whole, ms | Serial, ms | On the threads, ms | Gain |")
    for name, count in product(options.workloads, options.resamples):
        for band, found in of_band(WORKLOADS[name], count, options.rounds, options.threads).items():
            times = " | ".join(f"{1e3 * found[key]:,.1f}" for key in ("whole", "serial", "seconds"))
            print(f"| {name} | {count:,} | {band} | {times} | {found['gain']:.1f}× |", flush=True)


if __name__ == "__main__":
    main()
