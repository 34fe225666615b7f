"""The benchmark. Every ratio compares two things measured in this run, on the same core.

    make bench
    make bench ARGS="band --workloads clinic paper"

It needs Linux, and R with quantreg and OpenBLAS: apt install r-cran-quantreg libopenblas0-pthread.
Version 0.1.0 is taken from git's history, to be run beside this one.
Measurements are saved to out/bench.json, and bench/tables.py prints and draws them.
"""

import argparse
import io
import json
import os
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import tables
from quantreg import time_method
from workloads import QUANTILES, WORKLOADS, Workload, write_wide_file

ROOT = Path(__file__).parents[1]
CORES = sorted(os.sched_getaffinity(0))
SIZES = ["500/2000/6", "5000/20000/6", "50000/200000/6"]
EARLIER_RELEASE = "3e08ad2"  # the last commit of version 0.1.0


def earlier_release():
    """The environment in which `import jcaroc` finds version 0.1.0."""
    folder = ROOT / "out" / EARLIER_RELEASE
    if not folder.is_dir():
        line = ["git", "archive", EARLIER_RELEASE, "jcaroc"]
        archive = subprocess.run(line, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return os.environ | {"PYTHONPATH": str(folder)}


def measure(*arguments, cores=1, limit=None, env=None):
    """The result of bench/measure.py, or None if it passed the time limit."""
    os.sched_setaffinity(0, CORES[:cores])
    line = [sys.executable, ROOT / "bench" / "measure.py", *map(str, arguments)]
    print(*arguments, f"on {cores} core(s)", file=sys.stderr)
    try:
        done = subprocess.run(line, stdout=subprocess.PIPE, check=True, timeout=limit, env=env)
        return json.loads(done.stdout)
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
        results[name]["first"] = measure("band", name, env=earlier_release())
    return results


def panel(_):
    """The loop is timed on some of the markers, since its cost for each is the same."""
    return {
        call: {
            "ours": measure("panel", "500/5000/3", call, 200),
            "first": measure("loop", "500/5000/3", call, some, env=earlier_release()),
        }
        for call, some in (("at", 50), ("auc", 12))
    }


def markers(_):
    return {count: measure("panel", "300/700/3", "at", count) for count in (500, 5000)}


def device(names):
    """Fewer resamples of the large workloads, since a CPU is slow at a GPU's work."""
    counts = {"paper": 512, "cohort": 256, "biobank": 128, "NHANES": 256}
    results = {}
    for name in names:
        count = counts.get(name, 1024)
        earlier = measure("device", name, count, env=earlier_release())
        results[name] = measure("device", name, count) | {"earlier_host": earlier["host"]}
    return results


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

        def analyze(path, formula, status):
            options = ["--formula", formula, "--status", status]
            return ["-m", "jcaroc", "analyze", path, *options]

        def new_shape(cases, columns):
            formula, data = Workload("new", (cases, 500 - cases, columns)).table()
            data.to_csv(path := f"{folder}/{cases}.csv", index=False)
            return analyze(path, formula, "status")

        nhanes = ROOT / "jcaroc/datasets/nhanes_diabetes.csv"
        demo = analyze(nhanes, "hba1c ~ age + sex + race + bmi", "diabetes")
        demo += ["--out", f"{folder}/demo"]
        first = once(*demo)
        imports = "-c", "import jax, numba, pandas, formulaic, optax"
        shapes = (150, 3), (90, 4), (210, 5), (120, 3), (250, 4)
        turns = [(once(*imports), once(*new_shape(*each)), once(*demo)) for each in shapes]
        bare, new, warm = map(statistics.median, zip(*turns, strict=True))
        times = {"bare": bare, "new": new, "warm": warm, "first": first}
        return times | {"help": once("-m", "jcaroc", "--help")}


def reader(_):
    """Three columns of a wide CSV. Each reader has a process of its own, for its peak memory."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "wide.csv"
        write_wide_file(path)
        results = {name: measure("reader", path, name) for name in ("pandas", "jcaroc")}
        return results | {"file_mb": path.stat().st_size / 1e6}


def main() -> None:
    everything = band, panel, markers, device, rivals, scaling, sweep, startup, reader
    sections = {each.__name__: each for each in everything}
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
