"""From the compiler's counts to a projected time on an A100."""

from collections import Counter
from typing import NamedTuple

from gpu.compiler import CARDS
from tables import table

_CARD = CARDS["a100"]
BYTES_A_SECOND = _CARD.gigabytes_a_second * 1e9
OPERATIONS_A_SECOND = _CARD.multiprocessors * _CARD.float32_units * _CARD.gigahertz * 1e9


class Assumptions(NamedTuple):
    share_of_peak: float
    launch_seconds: float
    wait_seconds: float

    def __str__(self):
        return (
            f"{self.share_of_peak:.0%} of both, {self.launch_seconds * 1e6:.0f} µs a launch "
            f"and {self.wait_seconds * 1e6:.0f} µs a wait"
        )


SLOW, FAST = Assumptions(0.5, 6e-6, 30e-6), Assumptions(0.85, 2e-6, 10e-6)


class Counted(NamedTuple):
    """A batch of a band. The last two are measured, in seconds a replicate."""

    replicates: int
    total: Counter
    share_polished: float
    host_seconds: float
    one_core_seconds: float

    def bounds(self, assumed):
        """Seconds a replicate, if each were the only limit. The host works while the GPU does."""
        total = self.total
        idle = total["launches"] * assumed.launch_seconds + total["waits"] * assumed.wait_seconds
        busy = {
            "bytes": total["bytes"] / BYTES_A_SECOND,
            "operations": total["operations"] / OPERATIONS_A_SECOND,
        }
        on_gpu = {
            name: (seconds / assumed.share_of_peak + idle) / self.replicates
            for name, seconds in busy.items()
        }
        return on_gpu | {"host": self.host_seconds}

    def gain(self, assumed):
        return self.one_core_seconds / max(self.bounds(assumed).values())


def _counts_row(counted):
    total = counted.total
    return [
        counted.replicates,
        f"{total['bytes'] / counted.replicates / 1e6:.1f}",
        f"{total['operations'] / counted.replicates / 1e6:.0f}",
        total["launches"],
        total["waits"],
        f"{total['memory'] / 1e9:.2f}",
        f"{counted.share_polished:.3%}",
        f"{total['compile_seconds']:.0f}",
    ]


def _projection_row(counted):
    bounds = counted.bounds(SLOW)
    times = (f"{1e6 * seconds:,.1f}" for seconds in (counted.one_core_seconds, *bounds.values()))
    gains = f"**{counted.gain(SLOW):.1f}×**", f"{counted.gain(FAST):.1f}×"
    return [*times, max(bounds, key=bounds.get), *gains]


def show(workloads):
    print("Counted. Megabytes and millions of operations are a replicate's; the rest, a batch's.\n")
    counts = ["Batch", "MB", "Operations", "Launches", "Waits", "GB held", "Polished", "Compile, s"]
    table(["Workload", *counts], [[name, *_counts_row(each)] for name, each in workloads.items()])
    print(
        "Projected for an A100, in µs a replicate; one core and the host are measured.\n"
        f"Its peaks are {BYTES_A_SECOND / 1e12:.3f} TB/s and {OPERATIONS_A_SECOND / 1e12:.2f} "
        f"trillion 32-bit operations a second.\nThe slow end, whose times are shown: {SLOW}.\n"
        f"The fast end: {FAST}.\nCompiling and preparing are left out on both sides.\n"
    )
    times = ["One core", "By bytes", "By operations", "Host", "Bound by"]
    rows = [[name, *_projection_row(each)] for name, each in workloads.items()]
    table(["Workload", *times, "Projected gain, slow end", "Fast end"], rows)
