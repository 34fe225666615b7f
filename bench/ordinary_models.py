"""Run `curve`, `band` and `auc` on seeded studies of ordinary models. None may fail.

    python bench/ordinary_models.py [STUDIES [FIRST_SEED]]    # by default 2,000 and 0

Every twentieth study's path is held to HiGHS at two levels.
"""

import multiprocessing
import os
import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from scipy.optimize import linprog

import jcaroc
from jcaroc.model.base import solution_of

RIGHT_SIDES = (
    "bs(age, 4)",
    "bs(age, 7) + sex",
    "ns(age, 3) * sex",
    "cr(age, df=5) + bmi",
    "poly(age, 4) + site",
    "age + I(age^2) + I(age^3)",
    "age * bmi * sex",
    "site * sex + age",
    "bs(crp, 4) + age",
    "crp + I(crp^2) + site",
    "site + sex",
)
SITES = {"a": 0.6, "b": 0.3, "c": 0.08, "d": 0.02}


def study(seed, most_cases=50_000):
    """A formula and its data. The sizes are uniform on the log scale, from 1,000 cases."""
    rng = np.random.default_rng(seed)
    cases = int(np.exp(rng.uniform(np.log(1000), np.log(most_cases))))
    n = cases + 300
    data = pd.DataFrame(
        {
            "ill": np.arange(n) < cases,
            "age": rng.uniform(40, 80, n).round(rng.choice([0, 1, 8])),
            "bmi": rng.normal(27, 4, n).round(1),
            "crp": rng.lognormal(0.5, 1.1, n).round(2),
            "sex": rng.choice(["f", "m"], n),
            "site": rng.choice(list(SITES), n, p=list(SITES.values())),
        }
    )
    data.loc[:7, ["site", "sex"]] = [["e", "f"], ["e", "m"]] * 4
    noises = rng.normal(size=n), rng.lognormal(size=n), rng.standard_t(2, n)
    marker = rng.choice([0, 1]) * (data.age / 20 + data.ill) + noises[rng.integers(3)]
    marker = marker.round(rng.choice([0, 1, 2, 12]))
    if rng.random() < 0.2:
        marker = marker.clip(lower=marker.quantile(0.15, interpolation="lower"))
    return f"m ~ {RIGHT_SIDES[seed % len(RIGHT_SIDES)]}", data.assign(m=marker)


def hold_to_highs(roc, quantiles):
    problem = solution_of(roc).study.problem
    x, y = problem.x, problem.y
    basis = np.linalg.qr(x).Q * np.sqrt(len(x))
    path = roc.path()
    for quantile in quantiles:
        # This is the fit from one side of the level, and both sides' fits are optimal at it.
        coefficients = path[path.level >= round(1 - quantile, 12)].iloc[0, 1:].to_numpy()
        residual = y - x @ coefficients
        bounds = quantile - 1, quantile
        dual = linprog(-y, A_eq=basis.T, b_eq=0 * coefficients, bounds=bounds, method="highs-ipm")
        loss = residual @ (quantile - (residual < 0))
        assert np.isclose(loss, -dual.fun, rtol=1e-8), (loss, -dual.fun)


def run(seed, most_cases=50_000):
    warnings.simplefilter("ignore", jcaroc.AnalysisWarning)
    formula, data = study(seed, most_cases)
    roc = jcaroc.fit(formula, data, status="ill")
    options = {"n_resamples": 4, "resampling": "multinomial" if seed % 3 else "exponential"}
    curve = roc.curve()
    band = roc.band(**options)
    roc.auc(**options)
    is_checked = seed % 20 == 0
    if is_checked:
        hold_to_highs(roc, [0.05, 0.6])
    tally = Counter(studies=1, whole_paths=curve.exact, against_highs=2 * is_checked)
    return tally + Counter(rescued_by_highs=band.diagnostics.highs)


def outcome(seed):
    try:
        return run(seed)
    except (jcaroc.SolverError, jcaroc.InputError, AssertionError) as error:
        print(f"Seed {seed}, {study(seed)[0]}: {error!r}", flush=True)
        return Counter(failed=1)


def main(count=2000, first=0):
    os.environ["JCAROC_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    cores = len(os.sched_getaffinity(0))
    with ProcessPoolExecutor(cores, multiprocessing.get_context("spawn")) as pool:
        tally = sum(pool.map(outcome, range(first, first + count)), Counter())
    print(dict(tally))
    sys.exit(tally["failed"] > 0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
