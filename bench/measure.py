"""One measurement in a process of its own, whose cores the caller has set. Prints JSON.

python bench/measure.py band clinic
"""

import hashlib
import itertools
import json
import os
import re
import statistics
import sys
import time
import tracemalloc
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from workloads import QUANTILES, WIDE_COLUMNS, WORKLOADS, Workload

import jcaroc

# Slow rivals are timed at these, and scaled to all 91 levels.
SOME_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)


def seconds(work, budget=2.0, most=7):
    """The median time of `work`, repeated while the budget lasts, and its last result."""
    times = []
    while sum(times) < budget and len(times) < most:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def peak_mb():
    """Linux's own figure, since getrusage starts from the peak of the parent process."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def band(workload: Workload, n_resamples="2000"):
    formula, data = workload.table()

    def around():
        roc = jcaroc.fit(formula, data, status="status")
        roc.at([0.95, 0.9, 0.85, 0.8])
        roc.curve()
        return roc

    roc = around()
    roc.band(
        n_resamples=min(int(n_resamples), 256 if len(data) < 100_000 else 64), seed=1
    )  # compiles
    elapsed, result = seconds(lambda: roc.band(n_resamples=int(n_resamples)))
    return {
        "seconds": elapsed,
        "around": seconds(around, budget=1)[0],
        "peak_mb": peak_mb(),
        **vars(result.diagnostics) | {"seconds": elapsed, "steps": result.diagnostics.seconds},
    }


def _level_job(workload: Workload):
    formula, data = workload.table()
    roc, seeds = jcaroc.fit(formula, data, status="status"), itertools.count()
    roc.at(0.9, n_resamples=8)
    return lambda: roc.at(0.9, seed=next(seeds)).se.tolist()


def _band_job(workload: Workload):
    formula, data = workload.table()
    roc = jcaroc.fit(formula, data, status="status")
    roc.band(n_resamples=8)
    return lambda: [hashlib.sha256(roc.band().replicates.tobytes()).hexdigest()]


def _panel_job(workload: Workload, call, count):
    right, names, data = workload.panel(int(count))

    def run(markers):
        return _ask(jcaroc.screen(markers, right, data, status="status"), call).se.tolist()

    run(names[:2])
    return lambda: run(names)


def _sweep_job(workload: Workload):
    def run(count):
        options = {"sizes": [workload.size[0]], "methods": "bootstrap-logit", "n_datasets": count}
        return jcaroc.simulate.sweep("paper", **options).table.mean_se.tolist()

    run(2)
    return lambda: run(100)


def _cohort_job(workload: Workload, weights, n_resamples):
    """A cohort with a tenth of events and a third lost. "fixed" has the same people and weights, held as they are."""
    from jcaroc.model.base import solution_of

    scenario = jcaroc.simulate.SCENARIOS["cohort_random_loss"]
    data = scenario.draw(np.random.default_rng(0), *workload.size[:2])
    roc = scenario.fit(data)
    if weights == "fixed":
        design = solution_of(roc).design
        known = design.analysed(data).assign(ill=design.is_case, w=design.weight)
        roc = jcaroc.fit(scenario.formula, known, status="ill", weights="w")
    roc.band(n_resamples=8)
    return lambda: roc.band(n_resamples=int(n_resamples)).table.specificity.tolist()


def in_turns(workload: Workload, job, *arguments):
    """Run a job once for each line read, so that the caller can give two processes the same conditions."""
    jobs = {
        "level": _level_job,
        "band": _band_job,
        "panel": _panel_job,
        "sweep": _sweep_job,
        "cohort": _cohort_job,
    }
    work = jobs[job](workload, *arguments)
    print("ready", flush=True)
    for _ in sys.stdin:
        start = time.process_time()
        result = work()
        print(
            json.dumps(
                {"seconds": time.process_time() - start, "result": result, "peak_mb": peak_mb()}
            ),
            flush=True,
        )


def questions(workload: Workload):
    """Each question's processor time, on a tenth of the people and on all of them."""
    from questions import QUESTIONS, Study

    cases, controls, columns = workload.size
    sizes = [(cases // scale, controls // scale, columns) for scale in (10, 1)]
    studies = [Study(Workload("growth", each)) for each in sizes]
    return {name: _least_times(prepare, studies) for name, prepare in QUESTIONS.items()}


def _least_times(prepare, studies):
    """The least of two or three rounds, since either size may need a kernel compiled in the first."""
    rounds = []
    while len(rounds) < 2 or (len(rounds) < 3 and np.sum(rounds) < 2):
        rounds.append([_processor_time(prepare(each)) for each in studies])
    return np.min(rounds, axis=0).tolist()


def _processor_time(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def threads(workload: Workload):
    from ceiling import of_band

    return of_band(workload, rounds=1 if workload.name == "biobank" else 5)


def long_job(workload: Workload, job, how="alone"):
    """A sweep of 5,000 data sets or a panel of 600 markers, from the call to the table. "pool" gives an executor."""
    right, names, data = workload.panel(600 if job == "panel" else 1)

    def run(count, **options):
        if job == "panel":
            return jcaroc.screen(names[:count], right, data, status="status").at(0.9, **options)
        sizes = [workload.size[:2]]
        return jcaroc.simulate.sweep("paper", sizes=sizes, n_datasets=count, **options).table

    run(2)
    count, before = 600 if job == "panel" else 5000, os.times()
    if how == "pool":
        with ProcessPoolExecutor() as pool:
            table = run(count, executor=pool)
    else:
        table = run(count)
    spent = np.subtract(os.times(), before)
    times = {"seconds": spent[4], "parent": spent[:2].sum(), "workers": spent[2:4].sum()}
    sums = table.select_dtypes("number").sum()
    # The earlier release's corrected estimates depend on the processor, in the sixth decimal.
    result = sums.drop("corrected", errors="ignore").tolist()
    return times | {"result": result, "corrected": sums.get("corrected", 0.0)}


def _ask(model, call):
    return model.at(0.9, se="bootstrap") if call == "at" else model.auc()


def panel(workload: Workload, call, count):
    """From the table to the result. Times are for a marker."""
    right, names, data = workload.panel(int(count))

    def run(markers):
        return _ask(jcaroc.screen(markers, right, data, status="status"), call)

    run(names[:2])
    elapsed, _ = seconds(lambda: run(names), budget=4)
    return {"seconds": elapsed / len(names), "peak_mb": peak_mb()}


def device(workload: Workload):
    from gpu.host import host_ceiling

    return host_ceiling(workload)


def _rival(workload: Workload, fit):
    cases, controls = workload.arrays()
    rng = np.random.default_rng(0)

    def replicate():
        ours, theirs = (
            np.bincount(rng.integers(0, len(each), len(each)), minlength=len(each))
            for each in (cases, controls)
        )
        rows = cases[ours > 0] * ours[ours > 0, None]
        planes = np.column_stack(
            [fit(rows[:, 1:], rows[:, 0], quantile) for quantile in SOME_QUANTILES]
        )
        return theirs @ (controls[:, :1] <= controls[:, 1:] @ planes)

    return {"seconds": seconds(replicate, budget=1)[0] * len(QUANTILES) / len(SOME_QUANTILES)}


def statsmodels(workload: Workload):
    from statsmodels.regression.quantile_regression import QuantReg

    return _rival(workload, lambda x, y, quantile: QuantReg(y, x).fit(quantile).params)


def sklearn(workload: Workload):
    from sklearn.linear_model import QuantileRegressor

    def fit(x, y, quantile):
        return QuantileRegressor(quantile=quantile, alpha=0, fit_intercept=False).fit(x, y).coef_

    return _rival(workload, fit)


def vmap(workload: Workload):
    """Eight of the engine's smoothed steps from the full-sample fit, on all rows, and no polish."""
    import jax

    from jcaroc.roc.smoothed_fit import descend

    cases, controls = workload.arrays()
    whiten = np.linalg.inv(np.linalg.qr(cases[:, 1:], mode="r")) * np.sqrt(len(cases))
    (x, y), (x0, y0) = ((each[:, 1:] @ whiten, each[:, 0]) for each in (cases, controls))
    count, rng = int(np.clip(100_000 // len(y), 2, 64)), np.random.default_rng(0)
    w, w0 = (rng.multinomial(n, np.full(n, 1 / n), count) / n for n in (len(y), len(y0)))
    centres = jcaroc.quantile_regression(x, y, QUANTILES).coefficients
    distance = np.abs(y - centres @ x.T)
    widths = np.quantile(distance, min(2 * np.sqrt(x.shape[1] / len(y)), 0.5), axis=1)
    inverses = [
        np.linalg.inv((x.T * (each < 2 * h)) @ x / (4 * len(y)))
        for each, h in zip(distance, widths, strict=True)
    ]
    exact = jcaroc.quantile_regression(x, y, QUANTILES, weights=w).coefficients
    expected = np.array(
        [weight @ (y0[:, None] <= x0 @ planes.T) for weight, planes in zip(w0, exact, strict=True)]
    )

    def one(w, w0, level, centre, width, inverse, x, y, x0, y0):
        plane = descend(centre / width, x, y / width, w, level * (w @ x), inverse, 8) * width
        return w0 @ (y0 <= x0 @ plane)

    over_levels = jax.vmap(one, (None, None, 0, 0, 0, 0, None, None, None, None))
    run = jax.jit(jax.vmap(over_levels, (0, 0, *[None] * 8)))
    arrays = [
        jax.numpy.asarray(np.array(each, np.float32))
        for each in (w, w0, QUANTILES, centres, widths, inverses, x, y, x0, y0)
    ]
    run(*arrays).block_until_ready()
    elapsed, found = seconds(lambda: np.asarray(run(*arrays)), budget=1)
    return {"seconds": elapsed / count, "error": float(np.abs(found - expected).max())}


def score(workload: Workload):
    """`combine(...).at(0.9)` with 12 markers and `fit(...).at(0.9)` with one, in turns; then the former's memory."""
    right, names, data = workload.panel(12)
    calls = {
        "combine": lambda **options: jcaroc.combine(names, right, data, status="status", **options),
        "fit": lambda: jcaroc.fit(f"{names[0]} ~ {right}", data, status="status"),
    }
    times = defaultdict(list)
    for _ in range(22 if len(data) < 100_000 else 4):
        for name, call in calls.items():
            start = time.process_time()
            call().at(0.9)
            times[name].append(time.process_time() - start)
    found = {name: statistics.median(each[1:]) for name, each in times.items()}
    data["person"] = np.arange(len(data)) // 2
    for name, options in {"mb": {}, "clustered_mb": {"cluster": "person"}}.items():
        tracemalloc.start()
        calls["combine"](**options).at(0.9, n_resamples=8)
        found[name] = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
    return found | {"people": len(data)}


def choice(workload: Workload, select, count):
    """`combine(..., select=select).auc()`. Ten candidates follow the workload's marker, and the rest are noise."""
    right, _, data = workload.panel(10)
    noise = np.random.default_rng(2).normal(size=(len(data), int(count) - 10))
    data = data.join(pd.DataFrame(noise).add_prefix("noise"))
    options = {"status": "status", "select": select if select == "lasso" else int(select)}

    def run(markers):
        return jcaroc.combine(markers, right, data, **options).auc()

    run("m?")
    before = peak_mb()
    elapsed, _ = seconds(lambda: run(["m?", "noise*"]), budget=8, most=3)
    return {"seconds": elapsed, "extra_mb": peak_mb() - before}


def reader(path, name):
    read_table = jcaroc.read_table
    read = {
        "pandas": lambda: pd.read_csv(path, usecols=WIDE_COLUMNS),
        "jcaroc": lambda: read_table(path, columns=WIDE_COLUMNS),
    }[name]
    before = peak_mb()
    elapsed, table = seconds(read, budget=8)
    return {"seconds": elapsed, "extra_mb": peak_mb() - before, "sum": table.sum().sum()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    task, name, *rest = sys.argv[1:]
    everything = (
        band,
        in_turns,
        questions,
        threads,
        long_job,
        panel,
        score,
        choice,
        device,
        statsmodels,
        sklearn,
        vmap,
        reader,
    )
    tasks = {each.__name__: each for each in everything}
    if task != "reader":
        name = WORKLOADS.get(name) or Workload(name, tuple(map(int, name.split("/"))))
    if result := tasks[task](name, *rest):
        print(json.dumps(result))
