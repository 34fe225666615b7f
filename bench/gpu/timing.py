"""One core, all cores and the GPUs side by side, on whole jobs. It needs neither R nor an install.

    make gpu-bench
    make gpu-bench ARGS="paper sweep"

Each measurement has a process and a time limit of its own, so one that hangs loses no other. The run fails if a
measurement does, or if the routes' results differ.
"""

import argparse
import hashlib
import json
import os
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from workloads import WORKLOADS, Workload

import jcaroc
from jcaroc.timing import WORK_IN_THIS_PROCESS

SECONDS_IN_ALL, SECONDS_FOR_ONE = 465, 75
SIDES = "GPU", "all cores", "one core"


def band(name):
    roc = jcaroc.fit(*WORKLOADS[name].table(), status="status")
    return lambda count, **route: roc.band(n_resamples=count, **route).replicates


def sweep(size, **options):
    def run(count, **route):
        found = jcaroc.simulate.sweep("paper", sizes=[size], n_datasets=count, **options, **route)
        return found.table.select_dtypes("number").to_numpy(float)

    return run


def panel(question):
    right, names, data = Workload("panel", (500, 5000, 3)).panel(256)

    def run(count, **route):
        markers = jcaroc.screen(names[:count], right, data, status="status")
        return question(markers, **route)[["se", "lower", "upper"]].to_numpy()

    return run


class Job(NamedTuple):
    """`prepare` gives a function of the count and the route. One core does only the `small` count."""

    prepare: Callable
    unit: str
    small: int
    full: int
    wanted: int | None = None  # the gain over 16 cores, on an H100 or H200


JOBS = {
    "clinic": Job(partial(band, "clinic"), "replicate", 2000, 20_000, 4),
    "paper": Job(partial(band, "paper"), "replicate", 2000, 20_000, 10),
    "NHANES": Job(partial(band, "NHANES"), "replicate", 2000, 20_000, 7),
    "cohort": Job(partial(band, "cohort"), "replicate", 1000, 20_000, 10),
    "biobank": Job(partial(band, "biobank"), "replicate", 256, 20_000, 10),
    "sweep": Job(partial(sweep, 200, methods="bootstrap-logit"), "data set", 64, 1024),
    "sweep-of-bands": Job(
        partial(sweep, 1000, methods="band-stabilized", n_resamples=2000), "data set", 4, 96
    ),
    "panel-at": Job(
        partial(panel, lambda markers, **route: markers.at(0.9, **route)), "marker", 32, 256
    ),
    "panel-auc": Job(
        partial(panel, lambda markers, **route: markers.auc(**route)), "marker", 4, 64
    ),
}


def timed(run, count):
    start = time.perf_counter()
    values = run(count)
    return time.perf_counter() - start, hashlib.sha256(values.tobytes()).hexdigest()


def measure(name, side, device, shrink):
    """The small job compiles. On a GPU so does a first full one, whose time is given apart."""
    job = JOBS[name]
    small, full = (max(each // shrink, 2) for each in (job.small, job.full))
    route = {"pivots": "device", "device": device} if side == "GPU" else {"pivots": "cpu"}
    run = partial(job.prepare(), **route)
    first, digest = timed(run, small)
    count = small if side == "one core" else full
    found = {"first": first, "small": digest}
    if side == "GPU":
        found["new_size"] = timed(run, count)[0]
    WORK_IN_THIS_PROCESS.clear()
    times = []
    while sum(times) < 1.5 and len(times) < 9:
        seconds, found["full"] = timed(run, count)
        times.append(seconds)
    work = {key: value / len(times) for key, value in WORK_IN_THIS_PROCESS.items()}
    return found | {"each": statistics.median(times) / count, "count": count, "work": work}


def measure_apart(name, side, options, deadline):
    """The result of `measure`, or why there is none."""
    print(f"{name}, {side}", file=sys.stderr)
    line = [sys.executable, "-m", "gpu.timing", name, "--side", side, "--device", options.device]
    line += ["--shrink", str(options.shrink)]
    one_thread = dict.fromkeys(("JCAROC_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    environment = os.environ | (one_thread if side == "one core" else {})
    limit = max(min(SECONDS_FOR_ONE, deadline - time.monotonic()), 0)
    try:
        done = subprocess.run(line, env=environment, stdout=subprocess.PIPE, timeout=limit)
    except subprocess.TimeoutExpired:
        return f"it did not end in {limit:.0f} s"
    return json.loads(done.stdout) if done.returncode == 0 else "it failed"


def faults_of(name, sides):
    measured = {side: each for side, each in sides.items() if not isinstance(each, str)}
    yield from (f"{name}, {side}: {sides[side]}" for side in sides if side not in measured)
    small = {each["small"] for each in measured.values()}
    full = {each["full"] for side, each in measured.items() if side != "one core"}
    if len(small) > 1 or len(full) > 1:
        yield f"{name}: the routes' results differ"


def row_of(name, sides):
    gpu, cores, core = (None if isinstance(sides[side], str) else sides[side] for side in SIDES)
    job = JOBS[name]
    row = [
        name,
        job.unit,
        *(f"{1e6 * each['each']:,.1f}" if each else "" for each in (core, cores, gpu)),
    ]
    row += [f"{cores['each'] / gpu['each']:.1f}×" if gpu and cores else ""]
    row += [f"{job.wanted}×" if job.wanted else ""]
    if not gpu:
        return [*row, *[""] * 5]
    work = gpu["work"]
    row += [f"{gpu['first']:.1f}", f"{gpu['new_size'] - gpu['each'] * gpu['count']:.2f}"]
    row += [
        f"{work.get(f'time:{step}', 0) / 1e3 / gpu['count']:,.1f}" for step in ("device", "polish")
    ]
    return [*row, f"{work.get('polished', 0) / work['fits']:.3%}"]


def show(results):
    heads = ["Job", "µs for a", "One core", "All cores", "GPU", "Gain", "Wanted"]
    heads += ["First call, s", "New size, s", "Waiting, µs", "Host, µs", "Polished"]
    for row in (heads, ["---"] * len(heads), *(row_of(*each) for each in results.items())):
        print("| " + " | ".join(row) + " |")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("jobs", nargs="*", default=list(JOBS), help=", ".join(JOBS))
    parser.add_argument(
        "--device", default="gpu", help="cpu tries the script where there is no GPU"
    )
    parser.add_argument("--shrink", type=int, default=1, help="divides every job's size")
    parser.add_argument("--out", type=Path, default=Path("out/gpu-bench.json"))
    parser.add_argument("--side", choices=SIDES, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.jobs) - set(JOBS):
        parser.error(f"unknown jobs: {', '.join(unknown)}")
    warnings.simplefilter("ignore", jcaroc.AnalysisWarning)
    if options.side:
        print(json.dumps(measure(*options.jobs, options.side, options.device, options.shrink)))
        return

    deadline, results = time.monotonic() + SECONDS_IN_ALL, {}
    # In a process of its own, since JAX would keep most of the GPU's memory.
    line = [sys.executable, "-m", "jcaroc", "compile", "--columns", "3", "--device", options.device]
    if subprocess.run(line, stdout=sys.stderr, timeout=2 * SECONDS_FOR_ONE).returncode:
        sys.exit("Nothing was timed.")
    options.out.parent.mkdir(parents=True, exist_ok=True)
    for name in options.jobs:
        results[name] = {side: measure_apart(name, side, options, deadline) for side in SIDES}
        options.out.write_text(json.dumps(results, indent=1))
    print(f"The GPU's side ran on {options.device}, beside {len(os.sched_getaffinity(0))} cores.\n")
    show(results)
    sys.exit("\n".join(each for pair in results.items() for each in faults_of(*pair)) or None)


if __name__ == "__main__":
    main()
