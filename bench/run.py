"""The benchmark. Every ratio compares two things measured in this run, on the same core.

    make bench
    make bench ARGS="band --workloads clinic paper"

It needs Linux, and R with quantreg and OpenBLAS: apt install r-cran-quantreg libopenblas0-pthread.
An earlier commit is taken from git's history, to check that nothing got slower. Its figures are not published.
Measurements are saved to out/bench.json, and bench/tables.py prints and draws them.
"""

import argparse
import compileall
import functools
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
from collections import defaultdict
from contextlib import ExitStack
from itertools import product
from pathlib import Path

import tables
from quantreg import time_method
from workloads import QUANTILES, WORKLOADS, Workload, write_wide_file

ROOT = Path(__file__).parents[1]
CORES = sorted(os.sched_getaffinity(0))
SIZES = ["500/2000/6", "5000/20000/6", "50000/200000/6"]
EARLIER_RELEASE = "400c833"  # the last that had no worker processes
BEFORE_SHARED_STEPS = "6204096"  # the last that prepared and summed up a band on one thread


@functools.cache
def earlier_release(commit=EARLIER_RELEASE):
    """The environment in which `import jcaroc` finds the earlier commit."""
    folder = ROOT / "out" / commit
    if not folder.is_dir():
        line = ["git", "archive", commit, "jcaroc"]
        archive = subprocess.run(line, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    # As pip would install them. A worker process would otherwise compile every module that it imports.
    for each in (folder, ROOT):
        compileall.compile_dir(each / "jcaroc", quiet=1)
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


def together(*jobs, rounds=1):
    """Jobs at once on one core, each with its arguments and its environment. Their times are the processor's.

    A shared machine's speed changes from one second to the next, and so all meet the same changes.
    """
    os.sched_setaffinity(0, CORES[:1])
    print(
        *(" ".join(map(str, arguments)) for arguments, _ in jobs), sep=" beside ", file=sys.stderr
    )
    with ExitStack() as stack:
        processes = []
        for arguments, env in jobs:
            line = [sys.executable, ROOT / "bench" / "measure.py", "in_turns", *map(str, arguments)]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            processes.append(stack.enter_context(subprocess.Popen(line, env=env, **pipes)))
        assert all(each.stdout.readline() == "ready\n" for each in processes), (
            "a job failed to start"
        )
        runs = []
        for _ in range(rounds):
            for each in processes:
                print(file=each.stdin, flush=True)
            runs.append([json.loads(each.stdout.readline()) for each in processes])
    return [_with_median_time(own) for own in zip(*runs, strict=True)]


def _with_median_time(runs):
    times = [each["seconds"] for each in runs]
    return runs[0] | {"seconds": statistics.median(times), "rounds": times}


def alone(*arguments, rounds=1):
    return together((arguments, None), rounds=rounds)[0]


def beside_earlier(*arguments, rounds=1):
    ours, earlier = together((arguments, None), (arguments, earlier_release()), rounds=rounds)
    return {"ours": ours, "earlier": earlier}


def _rounds(name):
    return {"biobank": 1, "cohort": 3}.get(name, 5)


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
        if name != "biobank":
            results[name]["beside"] = beside_earlier(name, "band", rounds=_rounds(name) // 2 + 1)
    return results


def level(names):
    """`at(0.9)`. R's replicates include their counting of controls."""
    results = {}
    for name in names:
        results[name] = {"ours": alone(name, "level", rounds=_rounds(name))}
        results[name]["r"] = time_method(WORKLOADS[name].arrays(), "pwxy", [0.1], 2, 30)._asdict()
    return results


def panel(_):
    return {
        call: alone("500/5000/3", "panel", call, count) | {"count": count}
        for call, count in (("at", 200), ("auc", 8))
    }


def score(_):
    return {
        size: measure("score", size)
        for size in ("60/120/3", "150/350/3", "1000/1000/3", *SIZES[1:])
    }


def choice(_):
    return {
        count: {select: measure("choice", "150/350/3", select, count) for select in (5, "lasso")}
        for count in (1000, 3000, 10_000)
    }


def follow_up(_):
    """A band under Kaplan and Meier's weights, beside one with the same weights held fixed."""
    return {
        size: together(
            *(((size, "cohort", weights, 512), None) for weights in ("again", "fixed")), rounds=3
        )
        for size in ("500/4500/2", "5000/45000/2", "50000/450000/2")
    }


def markers(_):
    return {count: measure("panel", "300/700/3", "at", count) for count in (500, 5000)}


def device(names):
    """The host's work for a GPU, which sets the most that one could gain."""
    return {name: measure("device", name, cores=2) for name in names}


def growth(_):
    """Every question at a tenth of each size and at that size: within the exact path's limit, and across it."""
    return {size: measure("questions", size) for size in ("19000/481000/3", "21000/479000/3")}


def threads(names):
    """A band's serial time, and its ceiling on 16 threads."""
    envs = {"ours": None, "earlier": earlier_release(BEFORE_SHARED_STEPS)}
    return {
        name: {who: measure("threads", name, cores=2, env=env) for who, env in envs.items()}
        for name in names
    }


def processes(_):
    """Each long job on one core, on two by itself, and on two through a pool. Each figure is a median."""
    results = {}
    for job, size, rounds in (("sweep", "200/200/3", 3), ("panel", "500/5000/3", 5)):
        run = functools.partial(measure, "long_job", size, job)
        ways = {"earlier": {"env": earlier_release()}, "two": {"cores": 2}, "one": {}}
        runs = [{way: run(**how) for way, how in ways.items()} for _ in range(rounds)]
        results[job] = {way: _with_median_time([each[way] for each in runs]) for way in ways}
        pooled = [run("pool", cores=2) for _ in range(3)]
        pooled.sort(key=lambda each: each["parent"] / each["workers"])
        results[job]["pool"] = pooled[1]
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
    timings = [
        time_method(groups, method, [0.05, 0.1, 0.15, 0.2], 2, 3)._asdict()
        for method in ("br", "pwxy")
    ]
    return alone("200/200/3", "sweep", rounds=3) | {"r": timings}


def startup(_):
    """Whole processes on all cores: the medians of three rounds, each of which begins with empty caches."""
    os.sched_setaffinity(0, CORES)
    with tempfile.TemporaryDirectory() as folder:
        _, data = Workload("new", (150, 350, 3)).table()
        data.assign(other=data.marker + data.z1 + data.index % 3).to_csv(
            path := f"{folder}/study.csv", index=False
        )
        model = [path, "--covariates", "z1", "z2", "--status", "status"]
        commands = {
            "analyze": ["analyze", *model, "--marker", "marker"],
            "compare": ["compare", *model, "--marker", "marker", "other"],
            "screen": ["screen", *model, "--markers", "marker", "other"],
            "warm": ["analyze", *model, "--marker", "marker"],
            "report": ["analyze", *model, "--marker", "marker", "--out", f"{folder}/out"],
            "help": ["--help"],
        }

        def once(line, env):
            start = time.perf_counter()
            subprocess.run(
                [sys.executable, "-m", "jcaroc", *line],
                cwd=folder,
                env=env,
                capture_output=True,
                check=True,
            )
            return time.perf_counter() - start

        def installed(source):
            """The environment of a copy as pip would install it: with bytecode, and with no kernel beside it."""
            home = Path(tempfile.mkdtemp(dir=folder))
            shutil.copytree(
                source / "jcaroc", home / "jcaroc", ignore=shutil.ignore_patterns("__pycache__")
            )
            compileall.compile_dir(home, quiet=1)
            names = "PYTHONPATH", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"
            return os.environ | dict.fromkeys(names, str(home))

        sources = {"ours": ROOT, "earlier": Path(earlier_release()["PYTHONPATH"])}
        times = defaultdict(list)
        for _ in range(3):
            envs = {name: installed(source) for name, source in sources.items()}
            for key, name in product(commands, sources):
                times[name, key].append(once(commands[key], envs[name]))
        return {
            name: {key: statistics.median(times[name, key]) for key in commands} for name in sources
        }


def reader(_):
    """Three columns of a wide CSV. Each reader has a process of its own, for its peak memory."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "wide.csv"
        write_wide_file(path)
        results = {name: measure("reader", path, name) for name in ("pandas", "jcaroc")}
        return results | {"file_mb": path.stat().st_size / 1e6}


def main() -> None:
    everything = (
        band,
        level,
        panel,
        score,
        choice,
        sweep,
        follow_up,
        markers,
        device,
        rivals,
        scaling,
        growth,
        threads,
        processes,
        startup,
        reader,
    )
    sections = {each.__name__: each for each in everything}
    parser = argparse.ArgumentParser(description="Benchmark jcaroc beside R's quantreg.")
    parser.add_argument("sections", nargs="*", default=list(sections), help=", ".join(sections))
    parser.add_argument("--workloads", nargs="+", choices=list(WORKLOADS), default=list(WORKLOADS))
    parser.add_argument("--out", type=Path, default=ROOT / "out" / "bench.json")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(sections):
        parser.error(f"unknown sections: {', '.join(unknown)}")
    if not shutil.which("Rscript") and {"band", "level", "sweep"} & set(options.sections):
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
