"""One seed gives one set of replicates: on several devices, on several hosts, and after a kill."""

import json
import signal
import socket

import jax
import numpy as np
import pytest
from helpers import ROOT, cohort, command, finish, fitted, start, wait_for_part
from numpy.testing import assert_array_equal

import jcaroc
from jcaroc.engine.cpu import weighted
from jcaroc.engine.run import runner

LEVELS = [0.95, 0.5, 0.8, 0.1]
ONE_PROCESS = {"PYTHONPATH": str(ROOT / "tests"), "JCAROC_THREADS": "1"}
THREE_DEVICES = ONE_PROCESS | {"JAX_NUM_CPU_DEVICES": "3"}

# Arguments: the output, the replicates, the checkpoint or "", and then any hosts' address and number.
SCRIPT = f"""
import sys, jax, numpy, jcaroc
output, count, checkpoint, *host = sys.argv[1:]
if host:
    jcaroc.distributed.initialize(host[0], 2, int(host[1]))
from test_devices import panel_numbers, windowed
pivots = "device" if jax.local_device_count() > 1 else "cpu"
band = windowed().band({LEVELS}, n_resamples=int(count), checkpoint=checkpoint or None, batch=32, pivots=pivots)
table = jcaroc.simulate.sweep("paper", sizes=[60], n_datasets=5).table
panel = panel_numbers(pivots=pivots)
numpy.savez(output, band=band.replicates, resumed=band.diagnostics.resumed, bias=table.bias, panel=panel)
"""


def windowed():
    data = cohort(1, 2500, 3000, decimals=1)
    return fitted(data.assign(w=1 + data.age / 7), weights="w")


def panel_numbers(**options):
    data = cohort().assign(other=cohort(1).marker, flat=1)
    panel = jcaroc.screen(["marker", "flat", "other"], "age", data, status="ill")
    return panel.at(0.9, n_resamples=70, batch=16, **options).select_dtypes(float).to_numpy()


def address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def two_hosts(*lines):
    where = address()
    return [
        start(
            "-m",
            "jcaroc",
            *line,
            "--coordinator",
            where,
            "--hosts",
            2,
            "--host",
            host,
            env=ONE_PROCESS,
        )
        for host, line in enumerate(lines)
    ]


@pytest.fixture
def analyze(tmp_path):
    cohort().to_csv(tmp_path / "study.csv", index=False)
    return [
        "analyze",
        tmp_path / "study.csv",
        "--formula",
        "marker ~ age + sex",
        "--status",
        "ill",
        "--se",
        "bootstrap",
    ]


def test_a_killed_run_resumes_on_three_devices_and_is_extended_on_two_hosts(tmp_path):
    folder, output = tmp_path / "checkpoint", tmp_path / "out.npz"
    process = start("-c", SCRIPT, output, 10**6, folder, env=ONE_PROCESS)
    wait_for_part(folder, process)
    process.kill()
    finish(process, -9)
    kept = 32 * len(list(folder.glob("*.npz")))
    expected = windowed().band(LEVELS, n_resamples=kept + 301, batch=32).replicates

    finish(start("-c", SCRIPT, output, kept + 100, folder, env=THREE_DEVICES))
    with np.load(output) as result:
        assert result["resumed"] == kept
        assert_array_equal(result["band"], expected[: kept + 100])

    where = address()
    hosts = [
        start("-c", SCRIPT, tmp_path / f"{k}.npz", kept + 301, folder, where, k, env=env)
        for k, env in enumerate((ONE_PROCESS, THREE_DEVICES))
    ]
    bias = jcaroc.simulate.sweep("paper", sizes=[60], n_datasets=5).table.bias
    for k, process in enumerate(hosts):
        finish(process)
        with np.load(tmp_path / f"{k}.npz") as result:
            assert result["resumed"] == kept + 100
            assert_array_equal(result["band"], expected)
            assert_array_equal(result["bias"], bias)
            assert_array_equal(result["panel"], panel_numbers())


@pytest.mark.parametrize(
    ("data", "call", "message"),
    [
        ({}, {"seed": 1}, "seed"),
        ({}, {"levels": [0.9, 0.5, 0.8, 0.1]}, "quantiles"),
        ({}, {"levels": LEVELS[::-1]}, "statistic"),
        ({}, {"monotone": "none"}, "statistic"),
        ({"ties": "optimistic"}, {}, "statistic"),
        ({"direction": "lower"}, {}, "data or formula"),
        ({"strata": "site"}, {}, "data or formula"),
        (
            {"data": cohort().assign(marker=lambda d: d.marker.mask(d.index == 499, 1))},
            {},
            "data or formula",
        ),
    ],
)
def test_a_checkpoint_refuses_other_data_or_settings(data, call, message, tmp_path):
    options = {"levels": LEVELS, "n_resamples": 24, "checkpoint": tmp_path}
    fitted().band(**options)
    with pytest.raises(jcaroc.InputError, match=f"other {message}"):
        fitted(**data).band(**options | call)
    assert fitted().band(**options).diagnostics.resumed == 24


def test_two_hosts_write_once_what_one_writes(analyze):
    line = [*analyze, "--resamples", 300, "--batch", 64, "--json"]
    first, second = (finish(each)[0] for each in two_hosts(line, line))
    alone = json.loads(command(*line)[1])
    assert second == ""
    for part in ("points", "band", "areas"):
        assert json.loads(first)[part] == alone[part]


@pytest.mark.parametrize("is_alike", [True, False])
def test_two_hosts_share_a_panels_markers(is_alike, tmp_path):
    data = cohort(0, 40, 60).assign(**{f"p{k}": cohort(k, 40, 60).marker for k in range(12)})
    data.to_csv(tmp_path / "0.csv", index=False)
    data.assign(p11=data.p11 + data.age * (not is_alike)).to_csv(tmp_path / "1.csv", index=False)
    model = [
        "--markers",
        "p*",
        "--covariates",
        "age",
        "--status",
        "ill",
        "--resamples",
        40,
        "--json",
    ]
    hosts = two_hosts(*(["screen", tmp_path / f"{host}.csv", *model] for host in (0, 1)))
    outputs = [finish(each, 0 if is_alike else 2) for each in hosts]
    if is_alike:
        alone = json.loads(command("screen", tmp_path / "0.csv", *model)[1])
        assert all(json.loads(outputs[0][0])[part] == alone[part] for part in ("points", "areas"))
    else:
        assert all("differ in their data or formula" in err for _, err in outputs)


def test_hosts_with_other_data_are_refused(analyze, tmp_path):
    cohort(1).to_csv(tmp_path / "other.csv", index=False)
    for process in two_hosts(analyze, [analyze[0], tmp_path / "other.csv", *analyze[2:]]):
        assert "differ in their data" in finish(process, 2)[1]


@pytest.mark.parametrize("victim", [0, 1])
def test_when_a_host_dies_the_other_ends_with_an_error(analyze, tmp_path, victim):
    line = [*analyze, "--resamples", 400_000, "--checkpoint", tmp_path / "kept"]
    hosts = two_hosts(line, line)
    wait_for_part(tmp_path / "kept", hosts[0])
    hosts[victim].kill()
    finish(hosts[victim], -9)
    with hosts[1 - victim] as survivor:
        try:
            _, err = survivor.communicate(timeout=120)
        finally:
            survivor.kill()
    # Host 0 is also JAX's coordinator. Without it, JAX may abort the process before we report.
    ours = survivor.returncode == 3 and "Another host has stopped" in err
    jaxs = (
        survivor.returncode == -signal.SIGABRT and "JAX distributed service detected fatal" in err
    )
    assert ours or (victim == 0 and jaxs), err


def test_ctrl_c_stops_a_long_run(analyze, tmp_path):
    process = start(
        "-m", "jcaroc", *analyze, "--resamples", 400_000, "--checkpoint", tmp_path / "kept"
    )
    wait_for_part(tmp_path / "kept", process)
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in finish(process, 130)[1]


def test_an_interrupt_in_the_library_drops_the_batches_not_begun(monkeypatch):
    begun, real = [], runner.Runner.run

    def run(self, pieces, work):
        begun.append(pieces)
        if len(begun) == 2:
            signal.raise_signal(signal.SIGINT)
        return real(self, pieces, work)

    monkeypatch.setenv("JCAROC_THREADS", "2")
    monkeypatch.setattr(runner.Runner, "run", run)
    with pytest.raises(KeyboardInterrupt):
        fitted().band(LEVELS, n_resamples=100_000)
    assert len(begun) <= 8


def test_the_smooth_functions_lower_for_cuda():
    def specificity(marker):
        return jcaroc.smooth.adjusted_specificity(
            marker + 1, marker, sensitivity=0.9, bandwidth=1.0
        )

    assert jax.export.export(jax.jit(jax.grad(specificity)), platforms=["cuda"])(
        np.ones(9, "f4")
    ).platforms == ("cuda",)


def test_the_self_check_passes_and_can_fail(monkeypatch):
    code, out, _ = command("devices")
    assert code == 0
    assert "cpu:0" in out
    real = weighted.sum_arranged
    monkeypatch.setattr(
        weighted,
        "sum_arranged",
        lambda *each: real(*each)._replace(below=real(*each).below + 1),
    )
    code, out, _ = command("devices")
    assert code == 1
    assert "FAILED" in out
