"""GPUs as a reserve: they are called once a job proves long, and then share the CPU's queue of tasks."""

import contextlib
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Protocol, TypeVar

from jcaroc.engine.workers import routing
from jcaroc.options import BATCHES_UNDER_WAY
from jcaroc.warn import Caution, warn

if TYPE_CHECKING:
    from jax.sharding import Mesh

Task = TypeVar("Task")
Result = TypeVar("Result")

COMPILE_SECONDS = 30.0  # to start JAX and compile a batch; `make gpu-check` prints the second part
_LOAD_SECONDS = 1.0  # for a cached program. The rest of its loading also serves the later calls.
_START_SECONDS = 0.05  # for one that this process has run
_PROSPECTS_KEPT = 4  # a block of data sets may make several bootstraps
_THREAD_NAME = "jcaroc-gpu"


class Prospect(NamedTuple):
    """One bootstrap's rough cost on each route, in seconds of one core, and the state of its program."""

    on_cpu: float
    on_host: float  # while a GPU does the fits
    set_up: float  # by the host, before that
    is_compiled: bool
    is_cached: bool

    @property
    def delay(self) -> float:
        """Before a GPU delivers."""
        if self.is_compiled:
            return _START_SECONDS + self.set_up
        return _LOAD_SECONDS + self.set_up if self.is_cached else COMPILE_SECONDS


class GpuWorker(Protocol[Task, Result]):
    """The GPUs, prepared for one call's tasks."""

    def appetite(self, waiting: deque[Task]) -> int:
        """How many of the first tasks make one batch."""

    def run(self, tasks: Sequence[Task]) -> list[Result]: ...


class Reserve:
    """The GPUs' part in one job, which may be several calls of like size."""

    def __init__(self, device: str | None, n_calls: int) -> None:
        self.device, self.calls_left = device, n_calls
        self.is_called = self.has_delivered = False
        self._durations: list[float] = []
        self._prospects: tuple[Prospect, ...] = ()
        self._repeats = n_calls > 1
        self._pool = ThreadPoolExecutor(BATCHES_UNDER_WAY, _THREAD_NAME)
        self._under_way: list[Future[Any]] = []

    def consider(self, prospect: Prospect, is_in_task: bool) -> None:
        """A bootstrap begins: this call's own, or one within a task, on that task's thread."""
        self._repeats |= is_in_task
        earlier = self._prospects[1 - _PROSPECTS_KEPT :] if is_in_task else ()
        self._prospects = (*earlier, prospect)

    @property
    def _gains(self) -> bool:
        """Whether the host would work less with a GPU. A set-up that is made only once counts as a delay."""
        prospects = self._prospects
        on_host = sum(each.on_host + self._repeats * each.set_up for each in prospects)
        return on_host < sum(each.on_cpu for each in prospects)

    def _call_if_repaid(self, seconds_left: float, threads: int) -> None:
        """`seconds_left` are of one core. The start also takes a core from the CPU's threads."""
        delay = min(max((each.delay for each in self._prospects), default=0), COMPILE_SECONDS)
        self.is_called |= self._gains and seconds_left / threads > delay * (1 + 1 / threads)

    def foresee(self, threads: int) -> None:
        """A program that is at hand need not wait for the CPU to time its tasks."""
        for each in self._prospects[-1:]:
            if each.is_compiled or each.is_cached:
                self._call_if_repaid(each.on_cpu * max(self.calls_left, 1), threads)

    def observe(self, seconds: float, tasks_left: int, threads: int) -> None:
        """The CPU took so long over a task. Call the GPUs if what is left would repay their delay."""
        self._durations = [*self._durations[-2 * threads :], seconds]
        # Each thread's first task may have waited for Numba, so the quickest is the guide.
        if len(self._durations) > threads:
            self._call_if_repaid(min(self._durations) * tasks_left, threads)

    def has_room(self) -> bool:
        """Raises what a GPU has raised. Until one has delivered it is compiling, which is done once."""
        for each in [each for each in self._under_way if each.done()]:
            self._under_way.remove(each)
            each.result()
        most = BATCHES_UNDER_WAY if self.has_delivered else 1
        return self.is_called and self._gains and len(self._under_way) < most

    def submit(self, work: Callable[[], Result]) -> Future[Result]:
        self._under_way.append(self._pool.submit(copy_context().run, work))
        return self._under_way[-1]

    def dismiss(self) -> None:
        """Wait for nothing that is still under way: the CPU has done that work."""
        self._pool.shutdown(wait=False)
        for each in self._under_way:
            each.add_done_callback(_warn_of_failure)


def _warn_of_failure(future: Future[Any]) -> None:
    if error := future.exception():
        warn([Caution("gpu_failed", f"A GPU failed in work that the CPU had finished: {error}")])


def is_gpu_busy() -> bool:
    """Whether a GPU is still compiling or running what the CPU has since done."""
    return any(each.name.startswith(_THREAD_NAME) for each in threading.enumerate())


_OPEN: ContextVar[Reserve | None] = ContextVar("reserve", default=None)


def tell_reserve(prospect: Prospect) -> None:
    """Tell whoever made this task what a GPU would gain on it."""
    if (reserve := _OPEN.get()) is not None:
        reserve.consider(prospect, is_in_task=True)


@contextlib.contextmanager
def gpu_reserve(device: str | None, n_calls: int = 1) -> Iterator[Reserve]:
    """Calls within this block are one job. Within another such block, it is that one's."""
    if (outer := _OPEN.get()) is not None:
        yield outer
        return
    reserve = Reserve(device, n_calls)
    token = _OPEN.set(reserve)
    try:
        yield reserve
        reserve.has_room()
    finally:
        _OPEN.reset(token)
        reserve.dismiss()


class Claims(Generic[Task, Result]):
    """The tasks of one call that the GPUs have begun. One thread keeps this, so it needs no lock."""

    def __init__(
        self, reserve: Reserve, prepare: Callable[["Mesh"], GpuWorker[Task, Result]]
    ) -> None:
        self._reserve, self._prepare = reserve, prepare
        self._worker: Future[GpuWorker[Task, Result] | None] | None = None
        self._claims: dict[Future[list[Result]], list[Task]] = {}
        self._tasks_left = 0
        self.appetite = 0  # the tasks in the last batch that they delivered

    def expect(self, n_tasks: int) -> None:
        """This call has so many tasks, and so will each later one."""
        self._tasks_left = n_tasks * max(self._reserve.calls_left, 1)

    def observe(self, seconds: float, threads: int) -> None:
        self._tasks_left -= 1
        self._reserve.observe(seconds, self._tasks_left, threads)

    def _start(self) -> GpuWorker[Task, Result] | None:
        mesh = routing.find_gpus(self._reserve.device)
        return None if mesh is None else self._prepare(mesh)

    def offer(self, waiting: deque[Task]) -> None:
        """Let the GPUs take what they have room for."""
        while self._reserve.has_room() and waiting:
            if self._worker is None:
                self._worker = self._reserve.submit(self._start)
            worker = self._worker.result() if self._worker.done() else None
            if worker is None:
                return
            tasks = [waiting.popleft() for _ in range(worker.appetite(waiting))]
            self._claims[self._reserve.submit(partial(worker.run, tuple(tasks)))] = tasks

    def take_back(self) -> list[Task]:
        """One task, if there is any, for a thread that has nothing else to do."""
        for tasks in reversed(self._claims.values()):
            if tasks:
                return [tasks.pop()]
        return []

    def awaited(self) -> list[Future[Any]]:
        return [future for future, tasks in self._claims.items() if tasks]

    def deliveries(self) -> Iterator[Result]:
        """The finished tasks that the CPU has not taken back."""
        for future in [each for each in self._claims if each.done()]:
            results = future.result()
            self._reserve.has_delivered = True
            self.appetite = len(results)
            yield from results[: len(self._claims.pop(future))]
