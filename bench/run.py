"""The benchmark. Every ratio compares two things measured in this run, on the same core.

    make bench
    make bench ARGS="band --workloads clinic paper"

It needs Linux, and R with quantreg and OpenBLAS: apt install r-cran-quantreg libopenblas0-pthread.
Measurements are saved to out/bench.json, and bench/tables.py prints and draws them.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import tables
from quantreg import time_method
from workloads import QUANTILES, WORKLOADS, Workload, write_wide_file

ROOT = Path(__file__).parents[1]
CORES = sorted(os.sched_getaffinity(0))
SIZES = ["500/2000/6", "5000/20000/6", "50000/200000/6"]


def measure(*arguments, cores=1, limit=None):
    """The result of bench/measure.py, or None if it passed the time limit."""
    os.sched_setaffinity(0, CORES[:cores])
    line = [sys.executable, ROOT / "bench" / "measure.py", *map(str, arguments)]
    print(*arguments, f"on {cores} core(s)", file=sys.stderr)
    try:
        return json.loads(
            subprocess.run(line, stdout=subprocess.PIPE, check=True, timeout=limit).stdout
        )
    except subprocess.TimeoutExpired:
        return None
    finally:
        os.sched_setaffinity(0, CORES[:1])


def band(names):
    results = {}
    for name in names:
        groups = WORKLOADS[name].arrays()
        patience = 1 + len(groups[0]) / 5000
        timings = [
            time_method(groups, method, QUANTILES, patience + 3, patience)
            for method in ("path", "pfnb")
        ]
        results[name] = {"ours": measure("band", name), "r": [each._asdict() for each in timings]}
        if name in ("paper", "cohort") and len(CORES) > 1:
            results[name]["two_cores"] = measure("band", name, cores=2)
    return results


def device(names):
    """Fewer resamples of the large workloads, since a CPU is slow at a GPU's work."""
    counts = {"paper": 512, "cohort": 256, "biobank": 128, "NHANES": 256}
    return {name: measure("device", name, counts.get(name, 1024)) for name in names}


def rivals(names):
    return {
        name: {task: measure(task, name, limit=40) for task in ("statsmodels", "sklearn", "vmap")}
        for name in names
    }


def scaling(_):
    return {
        "rows": {size: measure("band", size, 512) for size in SIZES},
        "replicates": {count: measure("band", "paper", count) for count in (2000, 20_000)},
    }


def sweep(_):
    groups = Workload("sweep", (200, 200, 3)).arrays()
    return {
        "ours": measure("sweep", "200/200/3"),
        "r": time_method(groups, "br", [0.05, 0.1, 0.15, 0.2], 4, 1)._asdict(),
    }


def startup(_):
    """Whole processes on all cores. The first run has empty caches."""
    os.sched_setaffinity(0, CORES)
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/numba", "XDG_CACHE_HOME": folder}

        def once(*line):
            start = time.perf_counter()
            subprocess.run(
                [sys.executable, *line], env=environment, capture_output=True, check=True
            )
            return time.perf_counter() - start

        demo = [
            "-m",
            "jcaroc",
            "analyze",
            ROOT / "jcaroc/datasets/nhanes_diabetes.csv",
            "--status",
            "diabetes",
        ]
        demo += ["--formula", "hba1c ~ age + sex + race + bmi", "--out", f"{folder}/demo"]
        first = once(*demo)
        turns = [
            (once("-c", "import jax, numba, pandas, formulaic, optax"), once(*demo))
            for _ in range(3)
        ]
        bare, warm = map(statistics.median, zip(*turns, strict=True))
        return {"bare": bare, "warm": warm, "first": first, "help": once("-m", "jcaroc", "--help")}


def reader(_):
    """Three columns of a wide CSV. Each reader has a process of its own, for its peak memory."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "wide.csv"
        write_wide_file(path)
        results = {name: measure("reader", path, name) for name in ("pandas", "jcaroc")}
        return results | {"file_mb": path.stat().st_size / 1e6}


def main() -> None:
    sections = {
        each.__name__: each for each in (band, device, rivals, scaling, sweep, startup, reader)
    }
    parser = argparse.ArgumentParser(description="Benchmark jcaroc beside R's quantreg.")
    parser.add_argument("sections", nargs="*", default=list(sections), help=", ".join(sections))
    parser.add_argument("--workloads", nargs="+", choices=list(WORKLOADS), default=list(WORKLOADS))
    parser.add_argument("--out", type=Path, default=ROOT / "out" / "bench.json")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(sections):
        parser.error(f"unknown sections: {', '.join(unknown)}")
    if not shutil.which("Rscript") and {"band", "sweep"} & set(options.sections):
        parser.error(
            "R is not installed. On Debian: apt install r-cran-quantreg libopenblas0-pthread"
        )
    os.environ["JAX_PLATFORMS"] = "cpu"
    results = {}
    options.out.parent.mkdir(parents=True, exist_ok=True)
    for name in options.sections:
        os.sched_setaffinity(0, CORES[:1])
        results[name] = sections[name](options.workloads)
        options.out.write_text(json.dumps(results, indent=1))
    tables.show(results, options.out.with_suffix(".svg"))


if __name__ == "__main__":
    main()
