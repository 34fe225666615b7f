"""Run tasks on a user's own executor, such as a process pool or a Dask cluster."""

import warnings
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any, TypeVar

from jcaroc.engine.workers import shipping
from jcaroc.errors import InputError, WorkerError

Task = TypeVar("Task")
Result = TypeVar("Result")

_USUAL_WORKERS = 32
_MOST_UNDER_WAY, _BYTES_UNDER_WAY = 1024, 2**30
# Dask's, and what it raises once it has lost its scheduler.
_LOST_WORKERS = ("KilledWorker", "FutureCancelledError", "CommClosedError")


def check_executor(executor: Any) -> None:
    if hasattr(executor, "get_executor"):
        raise InputError("executor is a Dask client. Give client.get_executor() in its place.")
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise InputError(
            f"executor must be a concurrent.futures executor, such as ProcessPoolExecutor(), not {executor!r}."
        )


def size_of(executor: Any) -> int:
    """Its workers, to size the tasks by. The standard library's and loky's tell, and a cluster may grow."""
    return int(getattr(executor, "_max_workers", _USUAL_WORKERS))


def on_executor(
    executor: Any, function: Callable[[Task], Result], tasks: Sequence[Task]
) -> Generator[Result, None, None]:
    """Yield results as they finish. On an error or Ctrl-C the others are cancelled. The executor stays open."""
    shares_memory = isinstance(executor, ThreadPoolExecutor)
    waiting = deque(tasks)
    sizes: dict[Future[Any], int] = {}  # of the tasks under way
    finished: SimpleQueue[Future[Any]] = SimpleQueue()
    try:
        while waiting or sizes:
            has_room = len(sizes) < _MOST_UNDER_WAY and sum(sizes.values()) < _BYTES_UNDER_WAY
            if waiting and has_room and finished.empty():
                task = waiting.popleft()
                if shares_memory:
                    future, size = executor.submit(function, task), 0
                else:
                    packed = _pack(function, task)
                    future, size = _submit(executor, packed), len(packed[-1])
                sizes[future] = size
                future.add_done_callback(finished.put)
            else:
                future = finished.get()
                del sizes[future]
                yield future.result() if shares_memory else shipping.unpack(future.result())
    except Exception as error:
        is_lost = type(error).__name__ in _LOST_WORKERS
        if not is_lost and not isinstance(error, BrokenExecutor | CancelledError):
            raise
        raise WorkerError(
            "The executor lost a worker, perhaps for lack of memory, or was shut down. Call again with a new "
            f"one; with a sweep's folder or a checkpoint, finished work is kept. ({error!r:.200})"
        ) from error
    finally:
        for future in sizes:
            future.cancel()


def _submit(executor: Any, packed: tuple[Any, ...]) -> Future[bytes]:
    with warnings.catch_warnings():
        # Dask's advice is to load the data on its workers, which a caller cannot follow here.
        warnings.filterwarnings("ignore", "Sending large graph")
        return executor.submit(shipping.run_packed, *packed)


def _pack(function: Callable[[Task], Result], task: Task) -> tuple[Any, ...]:
    try:
        return shipping.pack(function, task)
    except Exception as error:
        raise InputError(
            f"The work cannot be sent to the executor's processes ({error}). Let the scenario's functions hold "
            "no open file, lock or R object, or leave out `executor`."
        ) from error
