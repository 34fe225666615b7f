"""With pivots="auto", GPUs share the CPU's queue. A CPU device stands in for a slow one and a fast one."""

import threading
import time
from collections import Counter
from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import cohort, command, finish, fitted, start
from numpy.testing import assert_array_equal

import jcaroc
from jcaroc.cli import process
from jcaroc.engine.bootstrap import Job, Plan
from jcaroc.engine.run import device_route, programs, prospects, runner
from jcaroc.engine.workers import meshes, reserve, routing
from jcaroc.model.base import solution_of

LEVELS = [0.9, 0.5]
OPTIONS = {"n_resamples": 1024, "batch": 32}


@pytest.fixture
def gpu(monkeypatch):
    """Every job is long enough to call it, and costs the host nothing to set up."""
    for name in ("_SET_UP", "_SET_UP_A_LEVEL", "_SET_UP_A_ROW"):
        monkeypatch.setattr(prospects, name, 0)
    monkeypatch.setenv("JCAROC_THREADS", "1")
    monkeypatch.setattr(reserve, "COMPILE_SECONDS", 0)
    monkeypatch.setattr(routing, "is_gpu_installed", lambda: True)
    monkeypatch.setattr(routing, "find_gpus", lambda device: meshes.find_mesh("cpu:0"))
    yield
    for thread in threading.enumerate():
        if thread.name.startswith("jcaroc-gpu"):
            thread.join()


@pytest.fixture
def fast_gpu(gpu, monkeypatch):
    """Once it has been called, the CPU ends a task only when the GPU has nothing under way."""
    real_submit, real_observe, submitted = reserve.Reserve.submit, reserve.Claims.observe, []

    def submit(self, work):
        submitted.append(real_submit(self, work))
        return submitted[-1]

    def observe(self, *arguments):
        for future in submitted:
            future.exception()
        real_observe(self, *arguments)

    monkeypatch.setattr(reserve.Reserve, "submit", submit)
    monkeypatch.setattr(reserve.Claims, "observe", observe)


def test_a_fast_gpu_takes_its_share_of_a_band(fast_gpu):
    expected = fitted().band(LEVELS, pivots="cpu", **OPTIONS)
    band = fitted().band(LEVELS, **OPTIONS)
    assert_array_equal(band.replicates, expected.replicates)
    found = band.diagnostics
    assert found.replicates_on_cpu + found.replicates_on_device == 1024
    assert found.replicates_on_device > 256
    assert found.replicates_on_cpu >= 64
    assert (expected.diagnostics.replicates_on_cpu, expected.diagnostics.replicates_on_device) == (
        1024,
        0,
    )


def test_a_slow_gpu_is_never_waited_for(gpu, monkeypatch):
    begun, released = threading.Event(), threading.Event()
    real_batch, real_observe = device_route.whole_batch, reserve.Claims.observe

    def slow_batch(*arguments, **options):
        begun.set()
        assert released.wait(300)
        return real_batch(*arguments, **options)

    def observe(self, *arguments):
        if not begun.is_set() and self._worker is not None:
            self._worker.result()
            time.sleep(0.05)
        real_observe(self, *arguments)

    monkeypatch.setattr(device_route, "whole_batch", slow_batch)
    monkeypatch.setattr(reserve.Claims, "observe", observe)
    try:
        band = fitted().band(LEVELS, **OPTIONS)
        assert begun.is_set()
    finally:
        released.set()
    assert (band.diagnostics.replicates_on_cpu, band.diagnostics.replicates_on_device) == (1024, 0)
    assert_array_equal(band.replicates, fitted().band(LEVELS, pivots="cpu", **OPTIONS).replicates)


def band(**how):
    return fitted().band(LEVELS, **OPTIONS, **how).table


def panel(**how):
    data = cohort().assign(other=cohort(1).marker)
    markers = jcaroc.screen(["marker", "other"], "age + sex", data, status="ill")
    return markers.at(LEVELS, **OPTIONS, **how)


def sweep(**how):
    options = {"levels": LEVELS, "n_datasets": 400, "n_resamples": 32}
    return jcaroc.simulate.sweep("paper", sizes=[60], **options, **how).table


@pytest.mark.parametrize("call", [panel, sweep])
def test_a_gpu_joins_a_panel_and_a_sweep(call, fast_gpu):
    before = process.WORK_IN_THIS_PROCESS["replicates_on_device"]
    pd.testing.assert_frame_equal(call(), call(pivots="cpu"), atol=1e-12)
    assert process.WORK_IN_THIS_PROCESS["replicates_on_device"] > before


@pytest.mark.parametrize("call", [band, panel, sweep])
@pytest.mark.parametrize(
    ("fault", "message"),
    [("CUDA_ERROR_ILLEGAL_ADDRESS", "ILLEGAL"), ("CUBLAS_STATUS_ALLOC_FAILED", "does not fit")],
)
def test_a_gpu_that_joins_and_fails_is_an_error(call, fault, message, fast_gpu, monkeypatch):
    def fail(*arguments, **options):
        raise RuntimeError(fault)

    monkeypatch.setattr(device_route, "whole_batch", fail)
    with pytest.raises((RuntimeError, jcaroc.InputError), match=message):
        call()


@pytest.fixture
def calls(monkeypatch):
    """The times that a GPU is looked for. None is found."""
    monkeypatch.setenv("JCAROC_THREADS", "1")
    monkeypatch.setattr(routing, "is_gpu_installed", lambda: True)
    monkeypatch.setattr(reserve.Claims, "_start", lambda _: None)
    real, made = reserve.Reserve.submit, []
    monkeypatch.setattr(reserve.Reserve, "submit", lambda *both: made.append(1) or real(*both))
    return made


@pytest.mark.parametrize(
    ("methods", "is_called"), [("auto-logit", False), ("band-stabilized", True)]
)
def test_no_gpu_is_called_where_the_host_would_work_more(methods, is_called, calls, monkeypatch):
    monkeypatch.setattr(reserve, "COMPILE_SECONDS", 0)
    monkeypatch.setattr("jcaroc.simulate.sweeping._MOST_TOGETHER", 1)
    jcaroc.simulate.sweep("paper", sizes=[200], methods=methods, n_datasets=8)
    assert bool(calls) == is_called


def test_a_program_at_hand_calls_the_gpu_for_a_job_of_seconds(calls, monkeypatch, tmp_path):
    monkeypatch.setattr(programs, "_folder", lambda: tmp_path)
    monkeypatch.setattr(programs, "_COMPILED", set())
    monkeypatch.setattr(programs, "_CHOSEN", [])
    real, asked = programs.is_compiled, []
    monkeypatch.setattr(programs, "is_compiled", lambda each: asked.append(each) or real(each))
    roc = fitted(cohort(0, 2000, 2000))

    def is_called(n_resamples):
        calls.clear()
        roc.band(n_resamples=n_resamples)
        return bool(calls)

    assert not is_called(1024)
    programs.note_compiled(asked[-1])
    assert is_called(1024)
    # A later process finds the note, and has to load the program.
    programs._COMPILED.clear()
    programs._cached.cache_clear()
    (tmp_path / "damaged.json").write_text("[[")
    assert is_called(8000)


def test_a_shared_shape_serves_studies_that_differ_by_a_seventh(monkeypatch):
    monkeypatch.setattr(programs, "_folder", lambda: None)
    rng = np.random.default_rng(0)

    def shape(cases, controls, decimals):
        groups = [rng.normal(size=int(n)).round(decimals) for n in (cases, controls)]
        roc = jcaroc.fit_arrays(*groups, *(rng.integers(0, 9, len(each)) for each in groups))
        sample = solution_of(roc).study.sample
        job = Job([sample], None, Plan().weighting(sample.design))
        return programs.choose_shape(job, np.linspace(0.1, 0.9, rng.integers(1, 100)))

    for sizes in 10 ** rng.uniform(1.7, 4, (60, 2)):
        monkeypatch.setattr(programs, "_CHOSEN", [])
        with programs.sharing_programs():
            first = shape(*sizes, 9)
            for factors in product((0.86, 1.14), repeat=2):
                assert shape(*sizes * factors, 1) == first, sizes


def test_an_analysis_compiles_three_programs_and_a_like_study_none(tmp_path):
    cache = tmp_path / "cache"
    env = {"JAX_COMPILATION_CACHE_DIR": str(cache)}
    size = ["--cases", 100, "--controls", 200, "--columns", 3]
    finish(start("-m", "jcaroc", "compile", *size, "--resamples", 16, env=env))
    compiled = sorted(cache.glob("jit*"))
    assert 0 < len(compiled) <= 3
    cohort(1, 110, 185, decimals=1).to_csv(tmp_path / "study.csv")
    line = ["analyze", tmp_path / "study.csv", "--formula", "marker ~ age + sex", "--status", "ill"]
    line += ["--resamples", 16, "--out"]
    finish(start("-m", "jcaroc", *line, tmp_path / "device", "--pivots", "device", env=env))
    assert sorted(cache.glob("jit*")) == compiled
    assert command(*line, tmp_path / "cpu")[0] == 0
    for name in ("band", "areas", "estimates", "coefficient_band"):
        tables = (pd.read_csv(tmp_path / each / f"{name}.csv") for each in ("device", "cpu"))
        pd.testing.assert_frame_equal(*tables, atol=1e-12, rtol=1e-12)
    assert "also needs --controls and --columns" in command("compile", "--cases", 9)[2]


def test_both_the_replicates_and_the_problems_shrink_when_memory_runs_out(monkeypatch):
    real, shapes = runner.Runner._run, []

    def run(self, pieces, size, work):
        shapes.append((len(pieces), size))
        if len(pieces) * size > 8:
            raise RuntimeError("CUDA_ERROR_OUT_OF_MEMORY")
        return real(self, pieces, size, work)

    expected = panel()
    monkeypatch.setenv("JCAROC_THREADS", "1")
    monkeypatch.setattr(runner.Runner, "_run", run)
    pd.testing.assert_frame_equal(panel(), expected)
    assert shapes[:3] == [(2, 32), (1, 16), (1, 8)]


@pytest.mark.parametrize("is_installed", [False, True])
def test_the_command_names_the_routes_where_a_gpu_is_installed(is_installed, monkeypatch, capsys):
    work = Counter(replicates_on_cpu=1200, replicates_on_device=800)
    monkeypatch.setattr(process, "WORK_IN_THIS_PROCESS", work)
    monkeypatch.setattr(process, "is_gpu_installed", lambda: is_installed)
    process.say_routes()
    assert ("1,200 on the CPU and 800 on the GPU" in capsys.readouterr().err) == is_installed
