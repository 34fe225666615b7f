"""Hold the two routes to identical replicates on awkward designs, and a sample of fits to HiGHS.

python bench/routes.py [FITS]    # by default 10,000,000
"""

import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from scipy.optimize import linprog

import jcaroc

KINDS = ("ties", "floor", "rare", "leverage", "weights", "categories", "offset")
CONTINUOUS = ("normal", "cauchy", "lognormal", "skewed", "spread")


def awkward(kind, seed, cases=60, columns=3):
    """A fitted study, and its cases' design and marker."""
    rng = np.random.default_rng([seed, columns])
    n = 2 * cases
    z, ill = rng.normal(size=(n, columns - 1)), np.arange(n) < cases
    options = {}
    if kind in ("ties", "categories"):
        z = z.round() if kind == "ties" else 1.0 * (z > 0)
    elif kind == "rare":
        z[:, 0] = np.arange(n) % cases < 3
    elif kind == "cauchy":
        z = z / rng.normal(size=z.shape)
    elif kind == "lognormal":
        z = np.exp(2 * z)
    noise = rng.normal(size=n) * (np.exp(z[:, 0]) if kind == "spread" else 1)
    y = ill + z.sum(axis=1) / 2 + noise
    if kind in ("ties", "categories", "offset"):
        y = y.round(int(kind != "ties")) + 1e5 * (kind == "offset")
    elif kind == "skewed":
        y = np.exp(2 * y)
    elif kind == "floor":
        y = y.clip(0.5)
    elif kind == "leverage":
        z[::20] *= 1000
        y[1::20] *= 1e4
    data = pd.DataFrame(z).add_prefix("z")
    formula = "y ~ " + (" + ".join(data.columns) or "1")
    if kind == "weights":
        data = data.assign(w=rng.lognormal(0, 1.5, n), id=np.arange(n) // 2)
        options = {"weights": "w", "cluster": "id"}
    roc = jcaroc.fit(formula, data.assign(y=y, ill=ill), status="ill", adapt=False, **options)
    return roc, np.column_stack([np.ones(cases), z[ill]]), y[ill]


def compare(roc, levels, **options):
    """The device route's diagnostics, once its replicates are seen to be the CPU's."""
    cpu, device = (
        roc.band(levels, monotone="none", pivots=p, **options) for p in ("cpu", "device")
    )
    assert np.array_equal(cpu.replicates, device.replicates), "the routes differ"
    return device.diagnostics


def against_highs(x, y, seed, quantiles=(0.1, 0.5)):
    """Return the number of fits whose loss is that of HiGHS."""
    sets = np.random.default_rng(seed).integers(1, 4, (2, len(y))).astype(float)
    fits = jcaroc.quantile_regression(x, y, quantiles, weights=sets, pivots="device").coefficients
    y, fits = y - np.median(y), fits - np.median(y) * np.eye(x.shape[1])[0]
    for weight, planes in zip(sets, fits, strict=True):
        for quantile, plane in zip(quantiles, planes, strict=True):
            bounds = np.column_stack([(quantile - 1) * weight, quantile * weight])
            least = -linprog(-y, A_eq=x.T, b_eq=0 * plane, bounds=bounds).fun
            residual = y - x @ plane
            assert np.isclose(weight @ (residual * (quantile - (residual < 0))), least, rtol=1e-7)
    return fits.shape[0] * fits.shape[1]


def main(wanted):
    """Most fits are of small designs, which are the quickest and the most degenerate."""
    warnings.simplefilter("ignore")
    tally = Counter()
    levels = np.arange(1, 20) / 20
    for cases, columns, share in ((30, 3, 0.88), (60, 6, 0.11), (120, 20, 0.01)):
        goal, seed = tally["fits"] + share * wanted, 0
        while tally["fits"] < goal:
            kind = (KINDS + CONTINUOUS)[seed % len(KINDS + CONTINUOUS)]
            roc, x, y = awkward(kind, seed, cases, columns)
            count = 1024 if columns < 20 else 128
            found = compare(roc, levels, n_resamples=count, seed=seed)
            tally.update(fits=found.fits, polished=found.polished, studies=1)
            tally["against HiGHS"] += against_highs(x, y, seed)
            seed += 1
        print(f"{columns} columns done: {dict(tally)}", flush=True)


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 1e7)
