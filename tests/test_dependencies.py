"""Where JAX, Numba or the system would fail in silence, hang or abort, jcaroc does not."""

import errno
import importlib.metadata
import os
import signal
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import cohort, finish, fitted, resample_weights, start, wait_for_part
from numpy.testing import assert_allclose
from test_devices import address

import jcaroc
from jcaroc.engine.device import discovery
from jcaroc.engine.run import routing
from jcaroc.jit.decorators import kernel


def test_a_gpu_that_fails_to_start_is_an_error_with_jaxs_message(monkeypatch):
    real = jax.local_devices

    def devices(backend):
        if backend == "cuda":
            raise RuntimeError("Backend 'cuda' failed to initialize: CUDA_ERROR_NO_DEVICE")
        return real(backend=backend)

    roc = fitted()
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(jax, "local_devices", devices)
    with pytest.raises(jcaroc.InputError, match=r"CUDA_ERROR_NO_DEVICE.*device=.cpu."):
        roc.band([0.9], n_resamples=8, device="gpu")
    assert len(roc.band([0.9], n_resamples=8, device="cpu").replicates) == 8


def test_with_a_broken_gpu_the_cpus_device_is_refused_with_a_remedy_that_works(monkeypatch):
    def devices(backend):
        raise RuntimeError("Unable to initialize backend 'cuda': CUDA_ERROR_OUT_OF_MEMORY")

    monkeypatch.setattr(jax, "local_devices", devices)
    with pytest.raises(jcaroc.InputError, match="set JAX_PLATFORMS=cpu") as caught:
        fitted().band([0.9], n_resamples=8, device="cpu", pivots="device")
    assert 'device="cpu"' not in str(caught.value)


@pytest.mark.parametrize(
    "call", ["n_resamples=2000", "n_resamples=40_000, batch=64, pivots='cpu', device='cpu:0'"]
)
def test_with_a_gpus_plugin_jax_is_not_imported_by_a_short_job_or_the_cpus_route(call, tmp_path):
    (tmp_path / "jax_plugins").mkdir()
    script = f"""
import sys, jcaroc
sys.path.append({str(tmp_path)!r})
from jcaroc.engine.run import choice, routing
if "pivots" in {call!r}:
    choice.START_SECONDS = choice.COMPILE_SECONDS = choice.SET_UP_SECONDS = 0
jcaroc.fit_arrays(range(20), range(20)).band([0.5], {call})
print(routing.is_gpu_installed(), "jax" in sys.modules)
"""
    assert finish(start("-c", script, env={"JAX_PLATFORMS": ""}))[0] == "True False\n"


def test_a_host_runs_where_jax_is_confined_to_a_gpu():
    script = f"""
import jax, jcaroc
from jax._src import xla_bridge
xla_bridge.register_backend_factory("standin", xla_bridge.make_cpu_client)
jcaroc.distributed.initialize({address()!r}, 1, 0)
band = jcaroc.fit_arrays(range(20), range(20)).band([0.5], n_resamples=8, pivots="cpu")
print(len(band.replicates), len(jax.devices("cpu")))
"""
    assert finish(start("-c", script, env={"JAX_PLATFORMS": "standin"}))[0].endswith("8 1\n")


@pytest.mark.skipif(routing._has_plugin(), reason="a GPU may be here")
@pytest.mark.parametrize("platform", ["cuda", "rocm"])
def test_a_platform_that_is_asked_for_and_absent_is_an_error(platform):
    script = "import jcaroc; jcaroc.fit_arrays(range(20), range(20)).band([0.5], n_resamples=8)"
    _, err = finish(start("-c", script, env={"JAX_PLATFORMS": platform}), 1)
    assert "InputError: JAX could not start" in err


def test_a_gpu_whose_plugin_did_not_load_is_an_error(monkeypatch):
    plugin = SimpleNamespace(value="jax_plugins.xla_cuda13")
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(discovery, "_devices", lambda backend, remedy: [])
    monkeypatch.setattr(os.path, "exists", lambda path: path == "/dev/nvidia0")
    monkeypatch.setattr(importlib.metadata, "entry_points", lambda group: [plugin])
    with pytest.raises(jcaroc.InputError, match="cuda plugin did not load"):
        discovery.select(None)


def test_a_card_that_is_too_old_for_the_kernels_is_left_out_or_named(monkeypatch):
    old = SimpleNamespace(device_kind="Tesla V100", compute_capability="7.0")
    new = SimpleNamespace(device_kind="NVIDIA B200", compute_capability="10.0")
    cards = [old, new]
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(discovery, "_devices", lambda backend, remedy: cards)
    assert [each.name for each in discovery.select(None)] == ["gpu:1"]
    cards.remove(new)
    with pytest.raises(jcaroc.InputError, match=r"Tesla V100 has 7\.0"):
        discovery.select("gpu")


@pytest.mark.parametrize("host", [0, 1])
def test_a_host_that_never_joins(host):
    with pytest.raises(jcaroc.HostError, match="Start the same command"):
        jcaroc.distributed.initialize(address(), 2, host, timeout=1)


def test_sigterm_ends_a_distributed_run_and_its_checkpoint_resumes(tmp_path):
    cohort().to_csv(tmp_path / "study.csv", index=False)
    script = f"""
import jcaroc, pandas
jcaroc.distributed.initialize({address()!r}, 1, 0)
roc = jcaroc.fit("marker ~ age + sex", pandas.read_csv({str(tmp_path / "study.csv")!r}), status="ill")
roc.band([0.9], n_resamples=40_000_000, checkpoint={str(tmp_path / "kept")!r})
"""
    process = start("-c", script)
    wait_for_part(tmp_path / "kept", process)
    process.terminate()
    finish(process, -signal.SIGTERM)
    roc = fitted(pd.read_csv(tmp_path / "study.csv"))
    assert roc.band([0.9], n_resamples=4000, checkpoint=tmp_path / "kept").diagnostics.resumed


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_forked_pool_stops_a_sweep_on_the_device_and_spoils_no_folder(tmp_path):
    script = f"""
import concurrent.futures, multiprocessing, pytest, jcaroc
how = dict(sizes=[40], n_datasets=4, n_resamples=40, methods="bootstrap-logit", levels=[0.9])
jcaroc.simulate.sweep("paper", pivots="device", **how)
with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
    with pytest.raises(jcaroc.InputError, match="forked"):
        jcaroc.simulate.sweep("paper", executor=pool, out={str(tmp_path)!r}, pivots="device", **how)
print(jcaroc.simulate.sweep("paper", out={str(tmp_path)!r}, **how).table.n_failed.tolist())
"""
    assert finish(start("-c", script))[0] == "[0]\n"


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_forked_child_is_told_to_spawn():
    script = """
import multiprocessing, jcaroc
def band(_):
    return len(jcaroc.fit_arrays(range(20), range(20)).band([0.5], n_resamples=8).table)
band(0)
with multiprocessing.get_context("fork").Pool(1) as pool:
    pool.map_async(band, [0]).get(60)
"""
    assert 'get_context("spawn")' in finish(start("-c", script), 1)[1]


def test_a_cluster_of_many_equal_rows_is_counted_exactly():
    marker = np.r_[np.full(30, 1.5), np.zeros(16_000), np.full(29, 3.0)]
    unit = np.r_[np.arange(30), np.full(16_000, 30), np.arange(31, 60)]
    roc = fitted({"marker": marker, "ill": unit < 30, "id": unit}, "marker ~ 1", cluster="id")
    weights = resample_weights(roc, 1000)[:, [30, *range(16_030, 16_059)]]
    assert weights[:, 0].max() >= 5
    below = 16_000 * weights[:, 0]
    found = roc.band([0.5], n_resamples=1000, monotone="none").replicates[:, 0]
    assert_allclose(found, below / (below + weights[:, 1:].sum(axis=1)), atol=1e-9)


def test_a_full_disk_costs_a_kernel_only_its_cache(monkeypatch):
    refused = []

    def refuse(*_):
        refused.append(True)
        raise OSError(errno.ENOSPC, "No space left on device")

    def double(value):
        return 2 * value

    monkeypatch.setattr("pathlib.Path.write_bytes", refuse)
    assert kernel(double)(2) == 4
    assert refused


def test_a_cache_that_was_filled_once_serves_users_who_cannot_write_to_it(tmp_path):
    source = tmp_path / "steps.py"
    source.write_text(
        "from jcaroc.jit.decorators import kernel\n\n@kernel\ndef twice(x):\n    return 2 * x\n"
    )
    script = f"""
import sys, numba.core.caching
sys.path.insert(0, {str(tmp_path)!r})
def refuse(self):
    raise OSError("read-only")
if len(sys.argv) > 1:
    numba.core.caching._CacheLocator.ensure_cache_path = refuse
from steps import twice
print(twice(2), sum(twice.stats.cache_hits.values()))
"""
    shared = {"NUMBA_CACHE_DIR": str(tmp_path / "shared")}
    assert finish(start("-c", script, env=shared))[0].split() == ["4", "0"]
    assert finish(start("-c", script, "read-only", env=shared))[0].split() == ["4", "1"]
