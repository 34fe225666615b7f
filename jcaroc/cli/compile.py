"""`jcaroc compile`. As a script it compiles the small kernels alone, beside a first command."""

import time
from argparse import Namespace
from itertools import product
from typing import Any, cast, get_args

import numpy as np

from jcaroc.engine.cpu import kernels
from jcaroc.engine.fits import prepare
from jcaroc.engine.warm_up import small_kernels
from jcaroc.errors import InputError
from jcaroc.jit.cache import cache_folder
from jcaroc.options import Scheme
from jcaroc.roc.curve import monotone
from jcaroc.roc.curve.ordered_planes import covariate_patterns, walk_planes


def _all_but_the_simplex() -> None:
    grid, planes = np.array([0.25, 0.75]), np.ones((1, 2, 1))
    monotone.monotone_on_grid(grid, grid[None].copy())
    small_kernels()
    patterns = covariate_patterns(prepare(planes[0], grid, np.ones(2)).group)
    walk_planes(patterns, grid, planes, planes[..., 0])


def run(options: Namespace) -> None:
    import jcaroc

    start = time.perf_counter()
    cohort = jcaroc.datasets.simulated_cohort()[:400]
    ends = {"status": "end", "case": "event", "competing": "death"}
    plain = cohort.assign(end=cohort.end == "event", weight=1 + cohort.age / 100)
    studies = [
        jcaroc.fit("marker ~ age", plain, status="end", weights=each) for each in (None, "weight")
    ]
    for terms in (None, "age"):
        studies.append(
            jcaroc.fit(
                "marker ~ age", cohort, time="years", horizon=5, dropout=terms, **cast(Any, ends)
            )
        )
    _all_but_the_simplex()
    for roc, scheme in product(studies, get_args(Scheme)):
        roc.band([0.5, 0.8], n_resamples=4, resampling=scheme, device="cpu")
    folder = cache_folder(kernels.walk)
    if folder is None:
        raise InputError(
            "No folder can keep the compiled solver. Name one that can be written to in NUMBA_CACHE_DIR."
        )
    print(
        f"The solver is compiled ({time.perf_counter() - start:.0f} s). Later runs load it from {folder}."
    )


if __name__ == "__main__":
    _all_but_the_simplex()
