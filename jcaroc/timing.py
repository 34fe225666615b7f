"""Time spent in each step of the engine, for diagnostics and the benchmark."""

import contextlib
import threading
import time
from collections import Counter
from collections.abc import Iterator, Mapping

WORK_IN_THIS_PROCESS: Counter[str] = Counter()  # for the command, which may make many calls
_COUNTING = threading.Lock()


def record_work(work: Mapping[str, int]) -> None:
    with _COUNTING:
        WORK_IN_THIS_PROCESS.update(work)


@contextlib.contextmanager
def timed(work: Counter[str], step: str, own_thread: bool = False) -> Iterator[None]:
    """Add the block's duration, in nanoseconds, to `work["time:" + step]`.

    With `own_thread` it is this thread's processor time, which other work on the same core does not swell.
    """
    clock = time.thread_time_ns if own_thread else time.perf_counter_ns
    start = clock()
    try:
        yield
    finally:
        work[f"time:{step}"] += clock() - start
