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
def timed(work: Counter[str], step: str) -> Iterator[None]:
    """Add the block's duration, in nanoseconds, to `work["time:" + step]`."""
    start = time.perf_counter_ns()
    try:
        yield
    finally:
        work[f"time:{step}"] += time.perf_counter_ns() - start
