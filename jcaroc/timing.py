"""Time spent in each step of the engine, for diagnostics and the benchmark."""

import contextlib
import time
from collections import Counter
from collections.abc import Iterator


@contextlib.contextmanager
def timed(work: Counter[str], step: str) -> Iterator[None]:
    """Add the block's duration, in nanoseconds, to `work["time:" + step]`."""
    start = time.perf_counter_ns()
    try:
        yield
    finally:
        work[f"time:{step}"] += time.perf_counter_ns() - start
