"""Time R's quantreg, each method in its own process under a time limit."""

import os
import resource
import select
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

SCRIPT = Path(__file__).with_name("baseline.R")
MEMORY = 8 * 2**30  # the whole path wants memory in proportion to the square of the rows


class Timing(NamedTuple):
    method: str
    seconds: float  # the median over the replicates that finished; infinite if none did
    finished: int
    stopped: int  # processes that hung or died


def time_method(groups, method: str, quantiles, budget: float, patience: float) -> Timing:
    """Run replicates for `budget` seconds. One that takes `patience` seconds is given up."""
    times: list[float] = []
    if method == "pwxy":  # it prints one mean for each call's replicates
        budget /= 20 if len(groups[0]) > 20_000 else 200
    stopped = 0
    with tempfile.TemporaryDirectory() as folder:
        for name, table in zip(("cases", "controls"), groups, strict=True):
            np.r_[table.shape, table.ravel("F")].tofile(f"{folder}/{name}.bin")
        while sum(times) < budget and stopped < (12 if times else 3):
            levels = ",".join(map(str, quantiles))
            command = ["Rscript", SCRIPT, folder, method, str(stopped), levels]
            stopped += not _collect(command, times, budget, patience)
    return Timing(method, statistics.median(times) if times else np.inf, len(times), stopped)


def _collect(command, times: list[float], budget: float, patience: float) -> bool:
    def limit_memory():
        resource.prlimit(process.pid, resource.RLIMIT_AS, (MEMORY, MEMORY))

    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, bufsize=0, env=environment
    ) as process:
        try:
            limit_memory()
            if process.stdout.readline().strip() != b"ready":
                raise SystemExit(
                    "R could not load quantreg. On Debian: apt install r-cran-quantreg"
                )
            while sum(times) < budget:
                # Reading in bursts keeps this process off the core that R is timed on.
                time.sleep(0.25)
                ready = select.select([process.stdout], [], [], patience)[0]
                lines = process.stdout.read(1 << 20).split() if ready else []
                if not lines:
                    return False
                times += map(float, lines)
            return True
        finally:
            process.kill()
