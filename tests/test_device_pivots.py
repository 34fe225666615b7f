"""Pivots on the device give the CPU's replicates, and a device that errs is caught. It is a GPU if there is one."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, cohort, command, fitted, needs_shared
from numpy.testing import assert_allclose, assert_array_equal
from routes import CONTINUOUS, KINDS, against_highs, awkward, compare
from workloads import WORKLOADS

import jcaroc
from jcaroc import SolverError
from jcaroc.engine.device import acceptance, program
from jcaroc.engine.device.kernels.memory import VACANT
from jcaroc.engine.run import device_route

LEVELS = np.arange(1, 20) / 20


@pytest.mark.parametrize("kind", KINDS)
def test_awkward_designs_give_the_same_replicates_and_the_loss_of_highs(kind):
    for seed in range(3):
        roc, x, y = awkward(kind, seed, 30)
        found = compare(roc, LEVELS, n_resamples=128, seed=seed)
        assert found.polished < 0.005 * found.fits
    against_highs(x, y, seed)


@pytest.mark.parametrize(("kind", "cases", "columns"), [("ties", 120, 20), ("floor", 6000, 3)])
def test_wide_and_windowed_designs(kind, cases, columns):
    found = compare(awkward(kind, 0, cases, columns)[0], [0.9, 0.5], n_resamples=32)
    assert found.polished < 0.005 * found.fits


@pytest.mark.parametrize("kind", CONTINUOUS)
def test_under_a_thousandth_of_fits_are_polished_on_continuous_data(kind):
    found = compare(awkward(kind, 1, 1500, 5)[0], LEVELS, n_resamples=128)
    assert found.replicates_on_device == 128
    assert found.polished < 0.001 * found.fits


def test_under_a_two_hundredth_of_fits_are_polished_on_nhanes():
    found = compare(jcaroc.fit(*WORKLOADS["NHANES"].table(), status="status"), None, n_resamples=64)
    assert found.polished < 0.005 * found.fits


def test_kernels_serve_32_columns_and_a_wider_model_goes_to_the_cpu():
    served, wider = (
        compare(awkward("normal", 0, 200, p)[0], [0.8, 0.5], n_resamples=32) for p in (32, 33)
    )
    assert (served.replicates_on_device, served.replicates_on_cpu, served.polished) == (32, 0, 0)
    assert (wider.replicates_on_device, wider.replicates_on_cpu) == (0, 32)


@pytest.mark.parametrize("rounds", [0, 1])
def test_a_fit_that_no_kernel_finishes_is_polished_and_never_redrawn(
    rounds, monkeypatch, new_programs
):
    monkeypatch.setattr(program.Shape, "rounds", rounds)
    monkeypatch.setattr(acceptance, "_WEIGHTS_AT_ONCE", 3000)
    found = compare(fitted(), [0.9, 0.5], n_resamples=40)
    assert found.polished == found.fits == 80
    assert found.redrawn == 0


def test_resamples_that_lose_a_column_are_redrawn_as_on_the_cpu():
    roc = awkward("rare", 1, 400)[0]
    assert compare(roc, LEVELS, n_resamples=96).redrawn > 0
    assert roc.band(LEVELS, n_resamples=96, pivots="device").diagnostics.polished == 0


def test_a_batch_that_is_no_whole_block():
    found = compare(awkward("ties", 0, 30)[0], LEVELS, n_resamples=27, batch=11)
    assert found.polished < 0.005 * found.fits


def test_every_statistic_and_a_resume_that_switches_routes(tmp_path):
    data = cohort(cases=60, controls=60, decimals=1)
    roc = fitted(data)
    pair = jcaroc.compare(["marker ~ 1", "marker ~ age"], data, status="ill")
    for ask in (
        lambda **how: roc.at([0.9, 0.5], **how),
        lambda **how: roc.band([0.9, 0.5], monotone="regression", **how).table,
        lambda **how: roc.subgroups(data[:2], [0.9, 0.5], **how),
        lambda **how: roc.auc(resampling="exponential", **how),
        lambda **how: roc.coefficient_band([0.9, 0.5], **how).table,
        lambda **how: roc.heterogeneity(**how),
        lambda **how: roc.net_benefit([0.1, 0.3], prevalence=0.2, **how),
        lambda **how: roc.grey_zone(0.9, 0.9, **how).table,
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
    """Alter what the device sends: `change` gets the first report's fields by name, as arrays to write to."""
    real = device_route.Acceptance

    def faulty(problem, report, labels, work):
        if labels[0].tolist() == [0, 0]:
            report = report._make(np.array(each) for each in report)
            change(
                report._asdict() | {"weight": report.whole[:, :3], "counts": report.whole[:, 5:]}
            )
            for each in report:
                each.flags.writeable = False
        return real(problem, report, labels, work)

    monkeypatch.setattr(device_route, "Acceptance", faulty)


def band(pivots="device"):
    return awkward("rare", 1, 30)[0].band(LEVELS, n_resamples=128, pivots=pivots, monotone="none")


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("basis", lambda old: (old + 1) % 30),
        ("basis", lambda old: 10**6),
        ("basis", lambda old: VACANT),
        ("plane", lambda old: old + 1e-9),
        ("plane", lambda old: np.nan),
        ("below", lambda old: old + 30),
        ("below", lambda old: np.inf),
        ("weight", lambda old: 0),
        ("tolerance", lambda old: 0.1),
        ("tolerance", lambda old: np.nan),
    ],
)
def test_a_corrupted_fit_is_polished_and_counted_again(field, value, monkeypatch):
    clean = band()

    def change(sent):
        sent[field][0, ..., 5] = value(sent[field][0, ..., 5])
        sent["counts"][0, 0, 5] += 1

    tamper(monkeypatch, change)
    found = band()
    assert found.diagnostics.polished == clean.diagnostics.polished + 1
    assert_array_equal(found.replicates, band("cpu").replicates)


@pytest.mark.parametrize(
    ("field", "error"),
    [("below", 1e-7), ("total", 1e-7), ("weight", 1), ("counts", 1), ("group_weight", 1)],
)
def test_the_audit_catches_wrong_sums_that_the_recheck_accepts(field, error, monkeypatch):
    def change(sent):
        sent[field] += error

    tamper(monkeypatch, change)
    with pytest.raises(SolverError, match="audited fit"):
        band()


def test_the_audit_catches_a_device_that_draws_other_weights(monkeypatch):
    real = device_route._Family.tiles

    def tiles(self, launch, parts):
        return real(self, launch, [(sample, labels + 1) for sample, labels in parts])

    monkeypatch.setattr(device_route._Family, "tiles", tiles)
    with pytest.raises(SolverError, match="audited fit"):
        fitted().band(LEVELS, n_resamples=8, pivots="device")


def test_the_traffic_does_not_grow_with_the_rows():
    small, large = (
        compare(awkward("floor", 0, n)[0], [0.9, 0.5], n_resamples=32) for n in (30, 6000)
    )
    assert small.bytes_sent == large.bytes_sent
    assert large.waits == 1
    assert large.audited == 1


def test_the_solver_alone():
    _, x, y = awkward("ties", 0, 30)
    cpu, device = (
        jcaroc.quantile_regression(x, y, [0.1, 0.5], pivots=each) for each in ("cpu", "device")
    )
    assert_allclose(device.coefficients, cpu.coefficients, atol=1e-12)
    assert (cpu.diagnostics.polished, device.diagnostics.polished) == (2, 0)


@needs_shared
def test_an_analysis_of_nhanes_gives_the_same_results_on_both_routes():
    line = ["analyze", SHARED / "data" / "nhanes_2017_2018.csv", "--formula", "hba1c ~ age + sex"]
    line += ["--status", "diabetes", "--resamples", 64, "--json", "--pivots"]
    cpu, device = (json.loads(command(*line, each)[1]) for each in ("cpu", "device"))
    assert device["diagnostics"]["replicates_on_device"] == 64
    # A plane's last bits depend on the pivots that led to it, even on the CPU alone.
    of_planes = {"coefficients", "coefficient_band", "thresholds"}
    for part in of_planes:
        tables = (pd.DataFrame(each[part]) for each in (device, cpu))
        pd.testing.assert_frame_equal(*tables, rtol=1e-12, atol=1e-12)
    for part in cpu.keys() - of_planes - {"diagnostics", "settings"}:
        assert device[part] == cpu[part], part
