"""Under pivots="auto", a GPU takes a job that repays it, and the CPU ends one on which it fails."""

import threading
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from helpers import cohort, command, fitted
from numpy.testing import assert_array_equal

import jcaroc
from jcaroc.cli import process
from jcaroc.engine.device.devices import StandIn
from jcaroc.engine.device.program import LIBRARY, layouts_of
from jcaroc.engine.run import choice, cpu_route, routing, trial
from jcaroc.engine.run.choice import Cost
from jcaroc.errors import DeviceError
from jcaroc.timing import WORK_IN_THIS_PROCESS

LEVELS = [0.9, 0.5]
OPTIONS = {"n_resamples": 512, "batch": 128}


class PretendGpu(StandIn):
    """From launch number `first_fault` on, its reports go through `fault`."""

    is_gpu = True
    first_fault, fault, launches = 0, None, 0

    def start(self, launch, problems, batch):
        reports = super().start(launch, problems, batch)
        self.launches += 1
        if self.fault and self.launches > self.first_fault:
            for words in reports:
                self.fault(layouts_of(launch).report.arrays(words))
        return reports


def crash(_):
    raise DeviceError("CUDA_ERROR_ILLEGAL_ADDRESS")


def run_out_of_memory(_):
    raise MemoryError


def miscount(report):
    report.whole[:, -2:] += 1


@pytest.fixture
def gpu(monkeypatch):
    """It is installed, and this process has not yet tried it."""
    device = PretendGpu()
    monkeypatch.setenv("JCAROC_THREADS", "1")
    monkeypatch.setattr(choice, "_TRIED", {})
    monkeypatch.setattr(choice, "_FAILED", threading.Event())
    monkeypatch.setattr(routing, "is_gpu_installed", lambda: True)
    monkeypatch.setattr(routing, "find_devices", lambda *_: [device])
    monkeypatch.setattr(trial, "_TIMED", 32)
    return device


@pytest.fixture
def free_gpu(gpu, monkeypatch):
    for name in ("START", "COMPILE", "NEW_SIZE", "SET_UP"):
        monkeypatch.setattr(choice, f"{name}_SECONDS", 0)
    return gpu


@pytest.fixture
def fast_gpu(free_gpu, monkeypatch):
    monkeypatch.setattr(trial, "worth_in_cores", lambda devices, p: 1000.0)
    return free_gpu


def band(**how):
    return pd.DataFrame(fitted().band(LEVELS, **OPTIONS, **how).replicates)


def panel(**how):
    data = cohort().assign(**{f"m{k}": cohort(k).marker for k in range(3)})
    return jcaroc.screen("m?", "age + sex", data, status="ill").at(LEVELS, **OPTIONS, **how)


def sweep(**how):
    options = {"methods": "band-stabilized", "n_datasets": 3, "n_resamples": 256}
    return jcaroc.simulate.sweep("paper", sizes=[100], **options, **how).table


def failures(call):
    """The call's result, and its warnings of a GPU."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    notes = [each.message for each in caught]
    return result, [str(each) for each in notes if getattr(each, "code", "") == "gpu_failed"]


@pytest.mark.parametrize("call", [band, panel, sweep])
def test_a_fast_gpu_takes_the_whole_job(call, fast_gpu):
    expected = call(pivots="cpu")
    before = WORK_IN_THIS_PROCESS["replicates_on_cpu"]
    pd.testing.assert_frame_equal(call(), expected, check_exact=True)
    assert WORK_IN_THIS_PROCESS["replicates_on_cpu"] == before
    assert fast_gpu.launches


def test_a_gpu_that_its_trial_shows_to_be_slow_gets_no_job(free_gpu, monkeypatch):
    monkeypatch.setattr(choice, "core_count", lambda: 1000)
    assert fitted().band(LEVELS, **OPTIONS).diagnostics.replicates_on_cpu == 512
    assert free_gpu.launches == 2
    fitted().band(LEVELS, **OPTIONS)
    assert free_gpu.launches == 2


@pytest.mark.parametrize(
    ("seconds", "is_on_disk", "is_started"),
    [(60, True, False), (120, True, True), (120, False, False), (400, False, True)],
)
def test_a_gpu_is_started_if_16_cores_would_outlast_its_start(
    seconds, is_on_disk, is_started, gpu, monkeypatch
):
    monkeypatch.setenv("JCAROC_THREADS", "16")
    monkeypatch.setattr(trial, "worth_in_cores", lambda devices, p: 160.0)
    monkeypatch.setattr(LIBRARY, "file_for_gpu", lambda p: "a path" if is_on_disk else None)
    assert bool(choice.gpus_for(choice.Plan(), 3, Cost(seconds, 0.003))) == is_started
    # Once it is started, a job of a second repays it.
    assert bool(choice.gpus_for(choice.Plan(), 3, Cost(16, 0.003))) == is_started


def test_no_gpu_is_started_for_a_sweep_that_is_mostly_python(free_gpu, monkeypatch):
    monkeypatch.setattr(choice, "core_count", lambda: 16)
    jcaroc.simulate.sweep("paper", sizes=[200], methods="bootstrap-logit", n_datasets=8)
    assert free_gpu.launches == 0


@pytest.mark.parametrize("fault", [crash, miscount])
def test_a_gpu_that_fails_its_trial_never_sees_the_job(fault, free_gpu):
    free_gpu.fault = fault
    found, notes = failures(band)
    assert found.equals(band(pivots="cpu"))
    assert len(notes) == free_gpu.launches == 1


def test_the_trial_compares_every_known_replicate_and_not_only_the_audited(free_gpu):
    def miscount_one(report):
        report.whole[40, -2:, 7] += 1

    free_gpu.fault = miscount_one
    _, (note,) = failures(band)
    assert "other replicates than the CPU" in note


def test_a_gpu_that_does_not_start_leaves_the_job_to_the_cpu(free_gpu, monkeypatch):
    def find(*_):
        raise jcaroc.InputError("JAX could not start. CUDA_ERROR_NO_DEVICE")

    monkeypatch.setattr(routing, "find_devices", find)
    found, (note,) = failures(band)
    assert found.equals(band(pivots="cpu"))
    assert "CUDA_ERROR_NO_DEVICE" in note


@pytest.mark.parametrize("call", [band, panel, sweep])
@pytest.mark.parametrize("fault", [crash, run_out_of_memory, miscount])
def test_a_gpu_that_fails_midway_is_a_warning_under_auto_and_else_an_error(call, fault, fast_gpu):
    fast_gpu.first_fault, fast_gpu.fault = int(call is not sweep), fault
    found, notes = failures(call)
    pd.testing.assert_frame_equal(found, call(pivots="cpu"), check_exact=True)
    assert len(notes) == 1
    launches = fast_gpu.launches
    assert failures(call)[1] == []
    assert fast_gpu.launches == launches
    with pytest.raises((jcaroc.SolverError, jcaroc.InputError), match=r"ILLEGAL|not fit|audited"):
        call(pivots="device")


def test_after_a_failed_audit_nothing_of_the_gpus_stays_in_the_result_or_its_checkpoint(
    fast_gpu, tmp_path
):
    def hide_and_then_show(report):
        report.whole[:, -2:, slice(None) if fast_gpu.launches > 2 else 5] += 1

    fast_gpu.fault = hide_and_then_show
    expected = band(pivots="cpu")
    found, notes = failures(lambda: band(checkpoint=tmp_path))
    assert found.equals(expected)
    assert len(notes) == 1
    for path in tmp_path.glob("*.npz"):
        with np.load(path) as part:
            assert_array_equal(part["values"][:, 0], expected.to_numpy()[part["numbers"]])
    assert fitted().band(LEVELS, **OPTIONS, checkpoint=tmp_path).diagnostics.resumed == 512


def test_a_fault_of_the_data_is_not_blamed_on_the_gpu(fast_gpu):
    x = np.column_stack([np.ones(40), np.arange(40) < 2])
    sets = np.array([np.ones(40), np.arange(40) >= 2])
    with pytest.raises(jcaroc.InputError, match="collinear"):
        jcaroc.quantile_regression(x, np.arange(40.0), np.arange(1, 20) / 20, weights=sets)
    assert fast_gpu.launches
    assert not choice._FAILED.is_set()


def test_the_command_warns_of_a_gpu_that_fails(fast_gpu, tmp_path):
    fast_gpu.fault = crash
    cohort().to_csv(tmp_path / "study.csv", index=False)
    line = ["analyze", tmp_path / "study.csv", "--formula", "marker ~ age", "--status", "ill"]
    (code, _, _), notes = failures(lambda: command(*line, "--resamples", 64))
    assert (code, len(notes)) == (0, 1)
    code, _, err = command(*line, "--resamples", 64, "--pivots", "device")
    assert (code, err) == (1, "jcaroc: error: CUDA_ERROR_ILLEGAL_ADDRESS\n")


def test_both_the_replicates_and_the_problems_shrink_when_memory_runs_out(monkeypatch):
    real, shapes = cpu_route.CpuRoute.run, []

    def run(self, pieces, size, work):
        shapes.append((len(pieces), size))
        if len(pieces) * size > 32:
            raise MemoryError
        return real(self, pieces, size, work)

    expected = panel(pivots="cpu")
    monkeypatch.setenv("JCAROC_THREADS", "1")
    monkeypatch.setattr(cpu_route.CpuRoute, "run", run)
    pd.testing.assert_frame_equal(panel(pivots="cpu"), expected)
    assert shapes[:3] == [(3, 128), (1, 64), (1, 32)]


@pytest.mark.parametrize("is_installed", [False, True])
def test_the_command_names_the_routes_where_a_gpu_is_installed(is_installed, monkeypatch, capsys):
    work = Counter(replicates_on_cpu=1200, replicates_on_device=800)
    monkeypatch.setattr(process, "WORK_IN_THIS_PROCESS", work)
    monkeypatch.setattr(process, "is_gpu_installed", lambda: is_installed)
    process.say_routes()
    assert ("1,200 on the CPU and 800 on the GPU" in capsys.readouterr().err) == is_installed
