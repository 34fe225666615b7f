"""Pivots on the device give the CPU's replicates, and a device that errs is caught."""

import jax
import numba
import numpy as np
import pandas as pd
import pytest
from helpers import cohort, fitted
from numpy.testing import assert_allclose, assert_array_equal
from routes import KINDS, against_highs, awkward, compare

import jcaroc
from jcaroc import SolverError
from jcaroc.engine.device import audit, counts, sharding
from jcaroc.engine.device.recheck import recheck
from jcaroc.engine.run import device_route

LEVELS = np.arange(1, 20) / 20


@pytest.mark.parametrize("kind", KINDS)
def test_awkward_designs_give_the_same_replicates_and_the_loss_of_highs(kind):
    for seed in range(3):
        roc, x, y = awkward(kind, seed, 30)
        found = compare(roc, LEVELS, n_resamples=128, seed=seed)
        assert found.polished < 0.2 * found.fits
    against_highs(x, y, seed)


@pytest.mark.parametrize(("kind", "cases", "columns"), [("ties", 120, 20), ("floor", 6000, 3)])
def test_wide_and_windowed_designs(kind, cases, columns):
    found = compare(awkward(kind, 0, cases, columns)[0], [0.9, 0.5], n_resamples=32)
    assert found.polished < 0.2 * found.fits


def test_a_batch_that_is_no_whole_block():
    found = compare(awkward("ties", 0, 30)[0], LEVELS, n_resamples=27, batch=11)
    assert found.polished < 0.2 * found.fits


def test_every_statistic_and_a_resume_that_switches_routes(tmp_path):
    data = cohort(cases=60, controls=60, decimals=1)
    roc = fitted(data)
    pair = jcaroc.compare(["marker ~ 1", "marker ~ age"], data, status="ill")
    for ask in (
        lambda **how: roc.at([0.9, 0.5], **how),
        lambda **how: roc.band([0.9, 0.5], monotone="regression", **how).table,
        lambda **how: roc.subgroups(data[:2], [0.9, 0.5], **how),
        lambda **how: roc.auc(resampling="exponential", **how),
        lambda **how: pair.at([0.9, 0.5], **how),
        lambda **how: (
            jcaroc.simulate.sweep("paper", sizes=[60], levels=[0.9, 0.5], n_datasets=2, **how).table
        ),
    ):
        pd.testing.assert_frame_equal(
            *(ask(n_resamples=32, pivots=each) for each in ("cpu", "device")), atol=1e-12
        )
    roc.band([0.9, 0.5], n_resamples=32, checkpoint=tmp_path, pivots="device")
    resumed = roc.band([0.9, 0.5], n_resamples=64, checkpoint=tmp_path, pivots="cpu")
    assert resumed.diagnostics.resumed == resumed.diagnostics.polished / 2 == 32
    assert_array_equal(resumed.replicates, roc.band([0.9, 0.5], n_resamples=64).replicates)


def tamper(monkeypatch, change):
    """Alter what the device sends: `change` gets its fields by name, as arrays to write to."""
    real = device_route.whole_batch

    def faulty(*arguments, **options):
        [[(found, weights)]] = real(*arguments, **options)
        found = jax.tree.map(np.array, found)
        change(found.sent._asdict() | {"total": found.total, "counts": found.sums[1].below})
        return [[(found, weights)]]

    monkeypatch.setattr(device_route, "whole_batch", faulty)


def band(pivots="device"):
    return awkward("rare", 1, 30)[0].band(LEVELS, n_resamples=128, pivots=pivots, monotone="none")


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("basis", lambda old: (old + 1) % 30),
        ("basis", lambda old: 10**6),
        ("basis", lambda old: -1),
        ("plane", lambda old: old + 1e-9),
        ("plane", lambda old: np.nan),
        ("below", lambda old: old + 30),
        ("below", lambda old: np.inf),
        ("weight", lambda old: -1.0),
        ("weight", lambda old: np.nan),
        ("tolerance", lambda old: 0.1),
        ("nearest_off", lambda old: 0.0),
        ("farthest_on", lambda old: 1e-6),
    ],
)
def test_a_corrupted_fit_is_polished_and_counted_again(field, value, monkeypatch):
    clean = band()

    def change(sent):
        sent[field][0, 5] = value(sent[field][0, 5])
        sent["counts"][0, 5] += 1

    tamper(monkeypatch, change)
    found = band()
    assert found.diagnostics.polished == clean.diagnostics.polished + 1
    assert_array_equal(found.replicates, band("cpu").replicates)


def test_counts_against_another_plane_are_caught(monkeypatch):
    real = counts.count_on_device
    monkeypatch.setattr(
        counts,
        "count_on_device",
        lambda g, w, planes, *rest: real(g, w, planes + 0.1, *rest),
    )
    monkeypatch.setattr(
        device_route, "whole_batch", sharding.DeviceStep(device_route.whole_batch.function)
    )
    found = band()
    assert found.diagnostics.polished == found.diagnostics.fits
    assert_array_equal(found.replicates, band("cpu").replicates)


@pytest.mark.parametrize("field", ["below", "total", "weight", "counts"])
def test_the_audit_catches_wrong_sums_that_the_recheck_accepts(field, monkeypatch):
    def change(sent):
        sent[field] += 1e-7

    tamper(monkeypatch, change)
    with pytest.raises(SolverError, match="audited fit"):
        band()


def test_the_traffic_does_not_grow_with_the_rows():
    small, large = (
        compare(awkward("floor", 0, n)[0], [0.9, 0.5], n_resamples=32) for n in (30, 6000)
    )
    assert small.bytes_sent == large.bytes_sent
    assert large.waits <= 2
    assert large.audited == 1


def test_batches_of_a_gpus_size_agree_and_a_batch_is_one_program_for_cuda(monkeypatch):
    def ask(pivots):
        how = {"n_resamples": 32, "pivots": pivots}
        weighted = fitted(
            cohort(1, 2500, 3000, decimals=1).assign(w=lambda d: d.age / 7), weights="w"
        )
        repaired = weighted.band(
            [0.9, 0.8, 0.5], monotone="regression", resampling="exponential", **how
        )
        many = jcaroc.simulate.sweep("paper", sizes=[60], n_datasets=4, **how)
        return band(pivots).replicates, repaired.replicates, many.table.select_dtypes("number")

    expected = ask("cpu")
    lowered, real = {}, sharding.DeviceStep.__call__

    def call(step, mesh, common, batch, **options):
        if (key := (step, len(common), *options.items())) not in lowered:
            with sharding.settings():
                export = jax.export.export(step.jitted(mesh, **options), platforms=["cuda"])
                lowered[key] = export(common, batch).mlir_module()
        return real(step, mesh, common, batch, **options)

    monkeypatch.setenv("JCAROC_THREADS", "1")
    monkeypatch.setattr(sharding.DeviceStep, "__call__", call)
    monkeypatch.setattr(device_route, "is_cpu", lambda _: False)
    monkeypatch.setattr(device_route, "batch_memory", lambda _: 2**32)
    for found, wanted in zip(ask("device"), expected, strict=True):
        assert_array_equal(found, wanted)

    steps = {device_route.whole_batch, counts.count_tiles}
    assert {key[0] for key in lowered} == {*steps, sharding._own_columns}
    assert (device_route.whole_batch, 4) in {key[:2] for key in lowered}
    for text in (text for key, text in lowered.items() if key[0] in steps):
        assert "stablehlo.while" in text
        assert "callback" not in text
        products = [line for line in text.splitlines() if "dot_general %" in line]
        assert products
        assert all("HIGHEST" in line for line in products)


def test_the_solver_alone():
    _, x, y = awkward("ties", 0, 30)
    cpu, device = (
        jcaroc.quantile_regression(x, y, [0.1, 0.5], pivots=each) for each in ("cpu", "device")
    )
    assert_allclose(device.coefficients, cpu.coefficients, atol=1e-12)
    assert (cpu.diagnostics.polished, device.diagnostics.polished) == (2, 0)


def test_the_recheck_is_compiled_before_the_first_batch(monkeypatch):
    """Or a first run would report seconds of compiling as the host's work on a batch."""
    types = []

    def recording(*arguments):
        types.append((arguments[-1].size, tuple(map(numba.typeof, arguments))))
        recheck(*arguments)

    monkeypatch.setattr(audit, "recheck", recording)
    _, x, y = awkward("ties", 0, 30)
    jcaroc.quantile_regression(x, y, [0.1, 0.5], pivots="device")
    (no_fits, compiled), (some_fits, used) = types
    assert no_fits == 0 < some_fits
    assert compiled == used
