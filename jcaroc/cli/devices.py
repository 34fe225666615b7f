"""`jcaroc devices`."""

from argparse import Namespace

import numpy as np

from jcaroc.bootstrap.meshes import local_devices
from jcaroc.bootstrap.plan import Plan
from jcaroc.bootstrap.threads import thread_count
from jcaroc.model.base import solved
from jcaroc.model.fit import fit_arrays
from jcaroc.roc.replicates import resample_curves
from jcaroc.roc.selfcheck import refit_replicates

_QUANTILES = np.array([0.05, 0.2, 0.5, 0.8])
_REPLICATES = 32


def run(options: Namespace) -> int:
    # Tied, and large enough for windows, so that every JAX step runs.
    rng = np.random.default_rng(0)
    z1, z0 = rng.integers(20, 80, (2, 3000))
    roc = fit_arrays(rng.normal(1 + z1 / 40).round(2), rng.normal(z0 / 40).round(2), z1, z0)
    expected = refit_replicates(solved(roc).study, _QUANTILES, _REPLICATES)
    print(f"CPU threads for the exact polish: {thread_count()}")
    wrong = 0
    for kind, devices in local_devices().items():
        for number, device in enumerate(devices):
            plan = Plan(_REPLICATES, device=f"{kind}:{number}")
            found = resample_curves([solved(roc).curves], _QUANTILES, "none", plan).values[:, 0]
            differing = int((np.abs(found - expected) > 1e-12).sum())
            verdict = f"ok: {found.size} estimates equal"
            if differing:
                verdict = f"FAILED: {differing} estimates differ from"
            print(f"{kind}:{number}  {device.device_kind}  {verdict} plain refits on the CPU")
            wrong += differing
    if "gpu" not in local_devices():
        print(
            'No GPU was found. One needs JAX\'s CUDA build: pip install ".[cuda]" in the jcaroc folder.'
        )
    return int(wrong > 0)
