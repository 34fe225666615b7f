"""The main job never fails on a model of full rank, nor for the state of the kernels' cache."""

import numpy as np
import ordinary_models
import pytest
from helpers import check_loss, cohort, finish, fitted, highs, start
from numpy.testing import assert_allclose

import jcaroc
from jcaroc.engine.cpu import exact, path, state
from jcaroc.model.base import solution_of


@pytest.mark.parametrize("seed", range(0, 240, 20))
def test_ordinary_models_are_solved_as_highs_solves_them(seed):
    assert ordinary_models.run(seed, most_cases=3000)["against_highs"] == 2


def spline_study(seed, n=30_000):
    rng = np.random.default_rng(seed)
    data = {"ill": np.arange(n) % 2, "age": rng.uniform(40, 80, n).round(1)}
    return fitted(data | {"m": rng.lognormal(size=n).round(2)}, "m ~ bs(age, 4)")


@pytest.mark.parametrize("seed", [3, 4])
def test_the_path_of_a_large_spline_model_has_the_single_fits(seed):
    """With seed 3 one column is lopsided, and with seed 4 a step fails its certificate at first."""
    study = solution_of(spline_study(seed)).study
    assert study.coordinates.is_rescaled == (seed == 3)
    assert study.path.exact
    quantiles = np.arange(1, 100) / 100 + 1e-7
    steps = study.path.plane[np.searchsorted(study.path.starts, quantiles) - 1]
    assert_allclose(steps, study.points(quantiles).fits.plane, rtol=1e-7, atol=1e-9)


def test_a_column_that_is_nearly_zero_for_half_the_people_is_solved_exactly():
    rng = np.random.default_rng(0)
    age = np.r_[rng.uniform(40, 60, 199), 60.001, 60.002, rng.uniform(60, 80, 199)]
    x = np.column_stack([np.ones(400), (age - 60).clip(0) ** 3, age])
    y, ones = rng.lognormal(size=400), np.ones(400)
    quantiles = np.arange(1, 20) / 20
    fits = jcaroc.quantile_regression(x, y, quantiles).coefficients
    for quantile, ours in zip(quantiles, fits, strict=True):
        least = check_loss(x, y, ones, quantile, highs(x, y, ones, quantile))
        assert check_loss(x, y, ones, quantile, ours) == pytest.approx(least, rel=1e-10)


def test_planes_stored_under_an_earlier_scaling_are_worked_out_again(tmp_path):
    roc = spline_study(3)
    expected = roc.coefficients(0.9, n_resamples=8, checkpoint=tmp_path)
    for part in tmp_path.glob("*.npz"):
        arrays = dict(np.load(part))
        del arrays["rescaled"]
        np.savez(part, **arrays | {"values": 5 * arrays["values"]})
    assert spline_study(3).coefficients(0.9, n_resamples=8, checkpoint=tmp_path).equals(expected)


@pytest.mark.parametrize("failures", [1, 4, 8])
def test_a_path_goes_on_from_a_step_that_failed(monkeypatch, failures):
    problem = solution_of(fitted()).study.problem
    expected, real = path.find_path(problem), path.follow
    places = [0] * (failures - 1) + [40]

    def failing(*arguments):
        fits = real(*arguments)
        if places:
            fits.status[0, places.pop() :] = state.FAILED
        return fits

    monkeypatch.setattr(path, "follow", failing)
    found = path.find_path(problem)
    assert not places
    assert_allclose(found.starts, expected.starts, atol=1e-11)
    assert_allclose(found.plane, expected.plane, atol=1e-9)


def test_a_marker_that_cannot_be_solved_stops_no_other(monkeypatch, tmp_path):
    data = cohort().assign(doomed=lambda d: d.marker + 1000)
    real = exact.rescue

    def failing(problem, *arguments):
        if problem.y.min() > 500:
            raise exact.uncertified()
        real(problem, *arguments)

    monkeypatch.setattr(exact, "rescue", failing)
    panel = jcaroc.screen(["doomed", "marker"], "age + sex", data, status="ill")
    table = panel.at(0.8, n_resamples=20, checkpoint=tmp_path)
    assert "certified" in table.reason[0]
    assert table.se[1] == fitted().at(0.8, n_resamples=20).se[0]


DRAW = """
import sys
import numpy as np
from jcaroc.design import draws
out = np.zeros((1, 8), sys.argv[1])
draws._draw_signs(np.ones(1, np.uint64), out)
print(out.astype(int).tolist(), sum(draws._draw_signs.stats.cache_hits.values()))
"""


def test_a_racing_or_damaged_cache_costs_only_a_compilation(tmp_path):
    def run(*types):
        env = {"NUMBA_CACHE_DIR": str(tmp_path)}
        processes = [start("-c", DRAW, each, env=env) for each in types]
        return [finish(each)[0].rsplit(maxsplit=1) for each in processes]

    (signs, hits), other = run("float64", "int8")
    assert (hits, other) == ("0", [signs, "0"])
    assert run("float64", "int8") == [[signs, "1"]] * 2
    for kernel in tmp_path.rglob("*.kernel"):
        stored = bytearray(kernel.read_bytes())
        stored[300:4396] = bytes(4096)
        kernel.write_bytes(stored)
    assert run("float64") == [[signs, "0"]]
    assert run("float64") == [[signs, "1"]]


def test_a_switched_off_compiler_is_named():
    line = "-m", "jcaroc", "analyze", "any.csv", "--marker", "m", "--status", "ill"
    _, errors = finish(start(*line, env={"NUMBA_DISABLE_JIT": "1"}), code=2)
    assert "NUMBA_DISABLE_JIT" in errors


def test_rows_just_beyond_rounding_of_the_plane_do_not_stop_a_fit():
    formula, data = ordinary_models.study(199)
    problem = solution_of(fitted(data, formula)).study.problem
    x, y, ones, quantile = problem.x, problem.y, np.ones(len(problem.y)), 0.303379
    fit = jcaroc.quantile_regression(x, y, quantile)
    assert fit.diagnostics.restarts > 0
    least = check_loss(x, y, ones, quantile, highs(x, y, ones, quantile))
    assert check_loss(x, y, ones, quantile, fit.coefficients[0]) == pytest.approx(least, rel=1e-9)


def test_a_path_starts_where_rounding_hides_the_fit_at_quantile_zero():
    formula, data = ordinary_models.study(345)
    assert fitted(data, formula).curve().exact
