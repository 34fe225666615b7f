"""Local processes as a reserve: they are started once a job proves long, and then share the threads' queue.

They are loky's, which neither fork this process nor run its script again.
"""

import contextlib
import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextvars import ContextVar
from typing import Any, Generic, TypeVar

from jcaroc.engine.workers import machine, shipping
from jcaroc.warn import Caution, warn

Task = TypeVar("Task")
Result = TypeVar("Result")

# Of one core's work. Less would not repay the two seconds that a process takes to start.
LONG_SECONDS = 5.0
BYTES_OF_A_PROCESS = 400 * 2**20  # before it has a task
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")


def _serve(parent: int) -> None:
    """Begin a worker. Ctrl-C is its parent's to handle, and it ends with its parent, however that ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(1_000_000, 20, 20)  # or it would keep rereading all that imports make
    import psutil

    def watch() -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.25)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _process_count(bytes_of_task: int) -> int:
    """One for each core but this process's own, as far as the memory goes."""
    # A worker of the user's own pool has its share of the cores already, and a frozen program has no Python to start.
    if multiprocessing.parent_process() is not None or getattr(sys, "frozen", False):
        return 0
    import loky

    cores = machine.cores_asked() or loky.cpu_count()  # which knows a container's quota
    # Every core has a task, on a thread if not in a process.
    room = machine.usable_memory() - cores * bytes_of_task
    return max(min(cores - 1, room // BYTES_OF_A_PROCESS), 0)


class Pool:
    """The processes of one job, which may be several calls."""

    def __init__(self) -> None:
        self.count = 0
        self.seconds_done = 0.0  # of the job's work so far
        self.is_called = False
        self.failure: BaseException | None = None
        self._executor: Any = None

    def call(self, bytes_of_task: int, most: int) -> None:
        self.is_called = True
        self.count = min(_process_count(bytes_of_task), most)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[bytes]:
        """Any failure, even to start or to send, is the future's."""
        try:
            packed = shipping.pack(function, *arguments)
            if self._executor is None:
                import loky

                self._executor = loky.ProcessPoolExecutor(
                    self.count, initializer=_serve, initargs=(os.getpid(),), env=_ONE_THREAD
                )
            return self._executor.submit(shipping.run_packed, *packed)
        except Exception as error:
            failed: Future[bytes] = Future()
            failed.set_exception(error)
            return failed

    def close(self) -> None:
        self.count = 0
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)
            self._executor = None


_OPEN: ContextVar[Pool | None] = ContextVar("pool", default=None)


@contextlib.contextmanager
def local_processes() -> Iterator[Pool]:
    """Calls within this block are one job, and no process outlives it. Within another such block, it is that one's."""
    if (outer := _OPEN.get()) is not None:
        yield outer
        return
    pool = Pool()
    token = _OPEN.set(pool)
    try:
        yield pool
    finally:
        _OPEN.reset(token)
        pool.close()
    if pool.failure is not None:
        cause = f"{type(pool.failure).__name__}: {str(pool.failure).strip().partition(chr(10))[0]}"
        text = f"Worker processes failed, so the job ended on threads. That is slower, and changes no result. ({cause})"
        warn([Caution("workers_failed", text)])


class Shipments(Generic[Task, Result]):
    """The tasks of one call that the processes have begun. One thread keeps this, so it needs no lock.

    `seconds` is the call's expected work, over `n_tasks`. A process gets no task until it has run `check`.
    """

    def __init__(
        self,
        pool: Pool,
        function: Callable[[Task], Result],
        check: Callable[[], None],
        n_tasks: int,
        seconds: float,
        bytes_of_task: int,
    ) -> None:
        self._pool, self._function, self._check = pool, function, check
        self._n_tasks, self._seconds, self._bytes = n_tasks, seconds, bytes_of_task
        self._durations: list[float] = []
        self._checking: Future[bytes] | None = None
        self._is_checked = False
        self._begun: dict[Future[bytes], Task] = {}

    @property
    def count(self) -> int:
        return self._pool.count

    @property
    def is_busy(self) -> bool:
        return bool(self._begun)

    def timed(self, function: Callable[[Task], Result], task: Task) -> Result:
        """Run a task on this thread, and note what it took."""
        start = time.thread_time()
        result = function(task)
        self._durations.append(time.thread_time() - start)
        self._pool.seconds_done += self._durations[-1]
        return result

    def _is_long(self) -> bool:
        """A user's own code may take any time. The first task may have waited for Numba, so it is no guide."""
        done = len(self._durations)
        left = self._seconds if done < 2 else min(self._durations[-2:]) * (self._n_tasks - done)
        so_far = self._pool.seconds_done - sum(self._durations)  # in the job's earlier calls
        return left + so_far > LONG_SECONDS

    def offer(self, waiting: deque[Task]) -> None:
        """Start the processes if the job is long, and let them take what they have room for."""
        pool = self._pool
        if not pool.is_called and len(waiting) > 1 and self._is_long():
            pool.call(self._bytes, len(waiting) - 1)
        if pool.count and not self._is_checked:
            self._checking = self._checking or pool.submit(self._check)
            if not self._checking.done():
                return
            self._is_checked = True
            if (error := self._checking.exception()) is not None:
                self._give_up(error, waiting)
        # Some tasks wait in the pool, so that no process waits for this thread. The last ones do not.
        while waiting and len(self._begun) < pool.count * (1 + (len(waiting) > 2 * pool.count)):
            task = waiting.popleft()
            self._begun[pool.submit(self._function, task)] = task

    def awaited(self) -> list[Future[bytes]]:
        return list(self._begun) if self._is_checked or not self._checking else [self._checking]

    def deliveries(self, waiting: deque[Task]) -> Iterator[Result]:
        """The finished tasks. After any failure the threads do the rest, and so meet it if it is the task's own."""
        error = None
        for future in [each for each in self._begun if each.done()]:
            if future.exception() is None:
                del self._begun[future]
                yield shipping.unpack(future.result())
            error = error or future.exception()
        if error is not None:
            self._give_up(error, waiting)

    def _give_up(self, error: BaseException, waiting: deque[Task]) -> None:
        self._pool.failure = error
        self._pool.close()
        waiting.extendleft(self._begun.values())
        self._begun.clear()
