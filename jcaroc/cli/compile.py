"""`jcaroc compile`. As a script it compiles the small kernels alone, beside a first command."""

import time
from argparse import Namespace
from itertools import product
from typing import Any, cast, get_args

import numpy as np

from jcaroc.cli.warm_up import small_kernels
from jcaroc.engine.cpu import kernels
from jcaroc.engine.fits import prepare
from jcaroc.engine.run.routing import find_devices, is_gpu_installed
from jcaroc.errors import InputError
from jcaroc.jit.decorators import cache_folder
from jcaroc.options import MAX_CELLS, MAX_DEVICE_COLUMNS, MAX_ROWS, Scheme, check_whole
from jcaroc.roc.curve import monotone
from jcaroc.roc.curve.ordered_planes import covariate_patterns, walk_planes
from jcaroc.roc.inference import spread

_USUAL_COLUMNS = range(1, 13)
_MOST_RESAMPLES = 2**15  # No batch of a band is larger, even on eight devices.
_NO_FOLDER = (
    "No folder can keep the compiled solver. Name one that can be written to in NUMBA_CACHE_DIR."
)


def _all_but_the_simplex() -> None:
    grid, planes = np.array([0.25, 0.75]), np.ones((1, 2, 1))
    monotone.monotone_on_grid(grid, grid[None].copy())
    small_kernels()
    angles = spread.anscombe(np.array([grid, grid]), grid)
    spread.largest_deviations(angles, *spread.spread_of(angles))
    patterns = covariate_patterns(prepare(planes[0], grid, np.ones(2)).group)
    walk_planes(patterns, grid, planes, planes[..., 0])


def _columns(options: Namespace) -> list[int]:
    """Those to compile a GPU's kernels for. The unadjusted curve has one."""
    if options.columns is None:
        return list(_USUAL_COLUMNS) if options.device or is_gpu_installed() else []
    if check_whole("--columns", options.columns, 1) > MAX_DEVICE_COLUMNS:
        raise InputError(
            f"A GPU's kernels serve up to {MAX_DEVICE_COLUMNS} columns. A wider model is solved on the CPU, "
            "so leave out --columns."
        )
    return sorted({1, options.columns})


def _study_size(options: Namespace) -> list[int] | None:
    given = {f"--{name}": getattr(options, name) for name in ("cases", "controls", "columns")}
    if options.cases is None and options.controls is None and not options.weighted:
        return None
    if lacking := [flag for flag, each in given.items() if each is None]:
        raise InputError(
            f"A study's size also needs {' and '.join(lacking)}. See `jcaroc compile --help`."
        )
    cases, controls, columns = (check_whole(*each, 1) for each in given.items())
    if cases + controls > MAX_ROWS or (cases + controls) * columns > MAX_CELLS:
        raise InputError(
            f"A study may have {MAX_ROWS:,} rows, and {MAX_CELLS:,} rows times columns. Give a smaller size."
        )
    return [cases, controls, columns]


def _compile_kernels(options: Namespace, columns: list[int]) -> None:
    """The trial compiles the host's re-check, and has a GPU's driver keep its own machine code."""
    from jcaroc.engine.device.program import LIBRARY
    from jcaroc.engine.run.trial import worth_in_cores

    start = time.perf_counter()
    try:
        devices = find_devices(options.device, "device")
    except InputError as error:
        if options.columns or options.device:
            raise
        print(f"No GPU's kernels are compiled. {error}")
        return
    for p in columns:
        LIBRARY.for_gpu(p)
        worth_in_cores(devices, p)
    kept = LIBRARY.file_for_gpu(columns[-1])
    if kept is None:
        raise InputError(_NO_FOLDER)
    print(
        f"A GPU's kernels are compiled for these numbers of columns: {', '.join(map(str, columns))} "
        f"({time.perf_counter() - start:.0f} s). Later runs load them from {kept.parent}."
    )


def _run_study(options: Namespace, cases: int, controls: int, columns: int) -> None:
    """A made-up study's bootstrap shows that its size fits. JAX keeps its program, if it was given a cache."""
    import jcaroc

    rng, ill = np.random.default_rng(0), np.arange(cases + controls) < cases
    covariates = {f"x{j}": rng.random(len(ill)) for j in range(1, columns)}
    data = covariates | {"marker": rng.normal(ill), "ill": ill, "w": rng.uniform(1, 2, len(ill))}
    formula = f"marker ~ {' + '.join(covariates) or 1}"
    weights = "w" if options.weighted else None
    roc = jcaroc.fit(formula, data, status="ill", fixed=options.fixed, weights=weights)
    count = min(options.resamples, _MOST_RESAMPLES)
    for model in [roc, roc.unadjusted()] if covariates else [roc]:
        model.band(n_resamples=count, pivots="device", device=options.device)
    print(f"A band of {cases:,} cases and {controls:,} controls ran on the device.")


def run(options: Namespace) -> None:
    check_whole("--resamples", options.resamples, 2)
    size, columns = _study_size(options), _columns(options)
    _compile_solver()
    if columns:
        _compile_kernels(options, columns)
    if size is not None:
        _run_study(options, *size)


def _compile_solver() -> None:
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
        raise InputError(_NO_FOLDER)
    print(
        f"The solver is compiled ({time.perf_counter() - start:.0f} s). Later runs load it from {folder}."
    )


if __name__ == "__main__":
    _all_but_the_simplex()
