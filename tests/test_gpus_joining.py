"""With pivots="auto", GPUs share the CPU's queue. A CPU device stands in for a slow one and a fast one."""

import threading
import time
from collections import Counter

import pandas as pd
import pytest
from helpers import cohort, fitted
from numpy.testing import assert_array_equal

import jcaroc
from jcaroc.cli import process
from jcaroc.engine.run import device_route, runner
from jcaroc.engine.workers import meshes, reserve, routing

LEVELS = [0.9, 0.5]
OPTIONS = {"n_resamples": 1024, "batch": 32}


@pytest.fixture
def gpu(monkeypatch):
    """Every job is long enough to call it."""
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
    options = {"levels": LEVELS, "n_datasets": 160, "n_resamples": 32}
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
