"""Sweeps: their truths, their store, and small seeded versions of the validation studies."""

import os
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import command, consistent_with, finish, start, wait_for_part
from numpy.testing import assert_allclose
from scipy.stats import norm

from jcaroc import AnalysisWarning, InputError
from jcaroc.engine.run import device_route
from jcaroc.simulate import SCENARIOS, Scenario, Sweep, plan_study, sweep

BINORMAL = Scenario(
    "binormal",
    lambda rng, cases, controls: (rng.normal(2, 1, cases), rng.normal(0, 1, controls)),
    lambda levels: norm.cdf(2 - norm.ppf(levels)),
)
SMALL = {"sizes": [50], "levels": [0.8, 0.5], "n_resamples": 200}


def assert_covers(table, lowest=0.94, highest=0.99):
    for row in table.itertuples():
        assert row.n_failed == 0
        assert consistent_with(
            round(row.coverage * row.n_datasets), row.n_datasets, lowest, highest
        ), row


def test_the_papers_truth():
    truth = SCENARIOS["paper"].true_curve([0.95, 0.9, 0.85, 0.8]).truth
    assert_allclose(truth, [0.23643, 0.36488, 0.45441, 0.52374], atol=6e-6)


@pytest.mark.parametrize("name", ["strong", "confounded", "skewed", "rounded"])
def test_each_truth_is_what_large_draws_give(name, monkeypatch):
    monkeypatch.setattr("jcaroc.simulate.scenario._LARGE_SIZE", 30_000)
    levels = [0.95, 0.8, 0.55, 0.3]
    drawn = replace(SCENARIOS[name], truth=None).true_curve(levels)
    assert (
        np.abs(drawn.truth - SCENARIOS[name].true_curve(levels).truth) < 5.5 * drawn.error
    ).all()  # t, 7 degrees
    assert drawn.error.max() < 0.005


def test_bands_cover_and_the_classic_one_fails_on_a_strong_marker():
    methods = ["band-stabilized", "band-classic"]
    table = sweep(["paper", "strong", "rounded"], methods=methods, n_datasets=100, **SMALL).table
    assert_covers(table[table.method == methods[0]])
    assert table.query("scenario == 'strong'").coverage.iloc[1] < 0.7
    assert table.width[0] < table.width[1]


def test_intervals_cover_on_strong_and_rounded_markers():
    assert_covers(sweep(["strong", "rounded"], n_datasets=250, **SMALL).table)


def test_a_small_version_of_the_papers_table():
    row = sweep(
        "paper", sizes=[200], levels=[0.9], methods="bootstrap-wald", n_datasets=300
    ).table.iloc[0]
    assert abs(row.bias - 0.0036) < 4 * row.bias_mcse
    assert abs(row.sd - 0.0545) < 4 * row.sd_mcse
    assert row.mean_se == pytest.approx(0.0585, rel=0.08)
    assert consistent_with(round(row.coverage * 300), 300, 0.9544, 0.9544)


def test_the_comparisons_nulls_are_true(monkeypatch):
    monkeypatch.setattr("jcaroc.simulate.scenario._LARGE_SIZE", 10_000)
    for name in ("equal_markers", "equal_adjustments", "equal_rounded"):
        drawn = replace(SCENARIOS[name], truth=None).true_curve([0.9, 0.6])
        assert (drawn.truth.abs() < 5.5 * drawn.error).all()


def test_comparisons_keep_their_size_and_the_classic_band_is_wider():
    methods = ["auto-wald", "band-stabilized", "band-classic"]
    grid = {"band_levels": np.arange(2, 19) / 20, "n_datasets": 120}
    table = sweep("equal_markers", methods=methods, **grid, **SMALL).table
    assert_covers(table[:3], 0.93, 0.97)
    assert table.width[2] < 0.9 * table.width[3]


def test_clusters_cover():
    assert_covers(sweep("clustered", n_datasets=150, **SMALL).table, 0.93, 0.97)
    ignoring = replace(SCENARIOS["clustered"], options={})
    assert (
        sweep(ignoring, methods="bootstrap-logit", n_datasets=150, **SMALL).table.coverage.mean()
        < 0.9
    )


def test_the_table_sums_up_the_data_sets_and_counts_failures():
    with pytest.warns(AnalysisWarning, match="failed"):
        result = sweep(
            BINORMAL, sizes=[1, 20], levels=[0.99, 0.5], methods="sample-wald", n_datasets=30
        )
    assert result.table.n_failed.tolist() == [30, 30, 30, 0]
    assert result.failures.reason.str.contains("too few").all()
    estimates, row = (
        result.datasets.query("n_cases == 20 and level == 0.5").estimate,
        result.table.iloc[3],
    )
    assert_allclose(
        [row.bias, row.sd, row.bias_mcse],
        [estimates.mean() - norm.cdf(2), estimates.std(), estimates.sem()],
    )
    assert result.plot("bias").get_xlabel().startswith("Bias")


def test_data_sets_of_one_shape_do_not_compile_again(monkeypatch):
    """A GPU has one JAX program for each kind of launch."""
    real, launches = device_route.Launch, []
    monkeypatch.setattr(device_route, "Launch", lambda *each: launches.append(each) or real(*each))
    options = {"methods": ["band-stabilized", "bootstrap-logit"], "pivots": "device", **SMALL}
    sweep("skewed", n_datasets=8, **options | {"sizes": [(70, 90)]})
    first = set(launches)
    sweep("skewed", n_datasets=8, seed=1, **options | {"sizes": [(70, 90)]})
    assert first
    assert set(launches) == first


def test_a_killed_sweep_resumes_to_the_same_table(tmp_path):
    line = [
        "simulate",
        "--sizes",
        50,
        "--levels",
        0.8,
        0.5,
        "--methods",
        "bootstrap-logit",
        "--resamples",
        200,
    ]
    line += ["--datasets", 1200, "--out", tmp_path]
    process = start("-m", "jcaroc", *line)
    wait_for_part(tmp_path, process)
    process.kill()
    finish(process, -9)
    assert 0 < Sweep.load(tmp_path).table.n_datasets[0] < 1200
    assert command(*line)[0] == 0
    unbroken = sweep("paper", methods="bootstrap-logit", n_datasets=1200, **SMALL).table
    pd.testing.assert_frame_equal(
        Sweep.load(tmp_path).table,
        unbroken,
        check_exact=True,
    )
    assert_allclose(pd.read_csv(tmp_path / "table.csv").bias, unbroken.bias)
    code, _, err = command(*line, "--seed", 1)
    assert code == 2
    assert "other seed" in err


def test_a_full_disk_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("jcaroc.simulate.sweeping._SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr("jcaroc.simulate.sweeping._MOST_TOGETHER", 1)
    room, options = iter(range(4, -9, -1)), {"n_datasets": 8, **SMALL}

    def fsync(_):
        if next(room) <= 0:
            raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(InputError, match="No space left"):
            sweep(BINORMAL, out=tmp_path, **options)
    assert len(list(tmp_path.iterdir())) == 4
    pd.testing.assert_frame_equal(
        sweep(BINORMAL, out=tmp_path, **options).table, sweep(BINORMAL, **options).table
    )
    edited = replace(
        BINORMAL,
        draw=lambda rng, cases, controls: (rng.normal(3, 1, cases), rng.normal(0, 1, controls)),
    )
    with pytest.raises(InputError, match="other scenarios"):
        sweep(edited, out=tmp_path, **options)


def test_planning_agrees_with_the_normal_approximation():
    plan = plan_study(BINORMAL, level=0.8, required=0.8, method="sample-wald", n_datasets=150)
    shift, truth = 2 - norm.ppf(0.8), norm.cdf(2 - norm.ppf(0.8))
    variance = truth * (1 - truth) + 0.16 * (norm.pdf(shift) / norm.pdf(norm.ppf(0.8))) ** 2
    assert plan.n_cases == pytest.approx(
        variance * ((1.96 + 0.8416) / (truth - 0.8)) ** 2, rel=0.35
    )
    assert plan.power >= 0.8 > plan.table.power[plan.table.n_cases < plan.n_cases].max()
    with pytest.raises(InputError, match="no study can show"):
        plan_study(BINORMAL, level=0.8, required=0.9)


def test_a_sweep_and_a_plan_report_the_sizes_that_were_drawn():
    def draw(rng, cases, controls):
        ill = rng.random(cases + controls) < 0.1
        return pd.DataFrame({"m": rng.normal(2 * ill), "status": ill})

    scenario = Scenario("cohort", draw, lambda levels: norm.cdf(2 - norm.ppf(levels)), "m ~ 1")
    few = {"n_datasets": 20, "n_resamples": 20}
    row = sweep(scenario, sizes=[300], levels=[0.5], **few).table.iloc[0]
    assert row.n_cases == pytest.approx(60, abs=5)
    assert row.n_cases + row.n_controls == 600
    plan = plan_study(scenario, level=0.5, required=0.8, **few)
    assert plan.n_controls > 5 * plan.n_cases


def test_the_built_in_scenarios_draw_the_sizes_that_they_are_asked_for():
    names = [name for name, each in SCENARIOS.items() if each.options]
    table = sweep(names, sizes=[(80, 160)], levels=[0.5], n_datasets=12, n_resamples=4).table
    assert (table[["n_cases", "n_controls"]] == [80, 160]).all(axis=None)


def test_an_edit_that_changes_few_data_sets_stops_a_resume(tmp_path):
    def run(share_faulty):
        def draw(rng, cases, controls):
            shift = 2 * (rng.random() < share_faulty)
            return rng.normal(2, 1, cases), rng.normal(shift, 1, controls)

        scenario = Scenario("assay", draw, lambda levels: norm.cdf(2 - norm.ppf(levels)))
        grid = {"sizes": [30], "levels": [0.5], "n_datasets": 60, "n_resamples": 10}
        return sweep(scenario, **grid, out=tmp_path).table

    first = run(0)
    with pytest.raises(InputError, match="no longer draws"):
        run(0.1)
    assert run(0).equals(first)
