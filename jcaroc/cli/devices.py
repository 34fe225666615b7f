"""`jcaroc devices`."""

import time
from argparse import Namespace
from dataclasses import replace

import numpy as np

from jcaroc.engine.bootstrap import Plan
from jcaroc.engine.device.discovery import local_devices
from jcaroc.engine.workers.threads import thread_count
from jcaroc.model.adjusted import AdjustedROC
from jcaroc.model.base import solution_of
from jcaroc.model.fit import fit_arrays
from jcaroc.options import check_whole
from jcaroc.roc.curve.selfcheck import refit_replicates

_QUANTILES = np.array([0.05, 0.2, 0.5, 0.8])
_REPLICATES = 32


def run(options: Namespace) -> int:
    if options.resamples is not None:
        check_whole("--resamples", options.resamples, 2)
    print(f"CPU threads: {thread_count()}")
    found = local_devices()
    wrong = _check({each.name: each.model for each in found})
    has_gpu = any(each.is_gpu for each in found)
    if not has_gpu:
        print(
            'No GPU was found. One needs JAX\'s CUDA build: pip install ".[cuda]" in the jcaroc folder.'
        )
    if has_gpu or options.resamples:
        wrong += _time("gpu" if has_gpu else "cpu", options.resamples or 20_000)
    return int(wrong > 0)


def _check(kinds: dict[str, str]) -> int:
    # Tied, and large enough for windows, so that every part of both routes runs.
    rng = np.random.default_rng(0)
    z1, z0 = rng.integers(20, 80, (2, 3000))
    roc = solution_of(
        fit_arrays(rng.normal(1 + z1 / 40).round(2), rng.normal(z0 / 40).round(2), z1, z0)
    )
    expected = refit_replicates(roc.study, _QUANTILES, Plan(_REPLICATES))
    wrong = 0
    for name, kind in kinds.items():
        plans = (
            Plan(_REPLICATES, device=name, pivots="cpu"),
            Plan(_REPLICATES, device=name, pivots="device"),
        )
        found = np.array(
            [roc.resampler(p).estimates(_QUANTILES, "none").values[:, 0] for p in plans]
        )
        differing = int((np.abs(found - expected) > 1e-12).sum())
        verdict = f"ok: {found.size} estimates equal"
        if differing:
            verdict = f"FAILED: {differing} estimates differ from"
        print(f"{name}  {kind}  {verdict} plain refits on the CPU")
        wrong += differing
    return wrong


def _time(device: str, n_resamples: int) -> int:
    """A band for a cohort, with pivots on the device and on the CPU alone."""
    rng = np.random.default_rng(0)
    z1, z0 = rng.random((5000, 5)), rng.random((20_000, 5))
    roc = fit_arrays(rng.normal(1 + z1.sum(axis=1)), rng.normal(z0.sum(axis=1)), z1, z0)
    slow, expected = _timed_band(roc, Plan(n_resamples, device="cpu", pivots="cpu"))
    quick, found = _timed_band(roc, Plan(n_resamples, device=device, pivots="device"))
    is_same = np.array_equal(found, expected)
    print(
        f"A band of {n_resamples:,} resamples of 25,000 people took {slow:.2f} s with pivots on the CPU, and "
        f"{quick:.2f} s with pivots on the device ({device}): a speed-up of {slow / quick:.2g}×. "
        + ("The replicates are identical." if is_same else "FAILED: the replicates differ.")
    )
    return int(not is_same)


def _timed_band(roc: AdjustedROC, plan: Plan) -> tuple[float, np.ndarray]:
    # This compiles. A GPU's program depends on the number of resamples.
    roc.band(**vars(plan if plan.device == "gpu" else replace(plan, n_resamples=_REPLICATES)))
    start = time.perf_counter()
    band = roc.band(**vars(plan))
    return time.perf_counter() - start, band.replicates
