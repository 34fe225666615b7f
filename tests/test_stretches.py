"""Work that is cut into stretches, so that it grows with the people, equals the work done whole."""

import numpy as np
import pytest
from helpers import check_loss, cohort, fitted, highs
from numpy.testing import assert_allclose, assert_array_equal

from jcaroc.engine import fits
from jcaroc.engine.cpu import counts, exact, path
from jcaroc.model.base import solution_of
from jcaroc.roc.curve.ordered_planes import covariate_patterns, walk_planes

KINDS = {
    "plain": ({}, {}),
    "rounded": ({"decimals": 1}, {}),
    "weighted": ({}, {"weights": "w"}),
}


def study_of(kind, cases=2500, controls=6000, formula="marker ~ age + sex"):
    drawing, fitting = KINDS[kind]
    data = cohort(2, cases, controls, **drawing).assign(w=lambda d: d.age / 7)
    data["noise"] = np.random.default_rng(0).normal(size=len(data))
    return solution_of(fitted(data, formula, **fitting)).study


@pytest.mark.parametrize("kind", KINDS)
def test_the_path_in_stretches_is_the_path_in_one(kind, monkeypatch):
    problem = study_of(kind).problem
    found = fits.find_path(problem)
    assert len(problem.group) >= 2 * path._ROWS_IN_A_STRETCH
    monkeypatch.setattr(path, "_ROWS_IN_A_STRETCH", 10**6)
    whole = path.find_path(problem)
    assert_allclose(found.starts, whole.starts, atol=2e-12)
    assert_allclose(found.plane, whole.plane, atol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_the_grid_has_the_loss_of_highs(kind, monkeypatch):
    monkeypatch.setattr(path, "MAX_EXACT_ROWS", 100)
    study = study_of(kind, controls=100)
    problem, weight = study.problem, study.fitted_members.weight
    found = fits.find_path(problem)
    assert_allclose(found.plane, exact.fit_quantiles(problem, path.GRID).plane, atol=1e-9)
    for k in (0, 300, 1016):
        given = problem.x, problem.y, weight, path.GRID[k]
        ours = check_loss(*given, problem.coordinates.coefficients(found.plane[k]))
        assert ours == pytest.approx(check_loss(*given, highs(*given)), rel=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_counts_along_the_path_are_those_of_every_residual(kind, monkeypatch):
    monkeypatch.setattr(counts, "_RESIDUALS_IN_A_LEAF", 2000)
    study = study_of(kind)
    group, steps = study.counted, study.path
    residual, margin = group.y - steps.plane @ group.x, steps.tolerance[:, None]
    below, on = fits.count_sample(group, steps.plane, steps.tolerance)
    share = group.weight / group.weight.sum()
    assert_allclose(below, (residual < -margin) @ share, atol=1e-13)
    assert_allclose(on, (np.abs(residual) <= margin) @ share, atol=1e-13)
    assert on.any() == (kind == "rounded")


def test_the_residuals_that_a_path_reads_grow_with_the_people(monkeypatch):
    real, read = counts.count_each, []

    def counting(table, weights, which, *rest):
        read[-1] += table.n * len(which)
        return real(table, weights, which, *rest)

    monkeypatch.setattr(counts, "count_each", counting)
    for scale in (1, 10):
        study = study_of("plain", 600 * scale, 15_000 * scale)
        read.append(0)
        fits.count_sample(study.counted, study.path.plane, study.path.tolerance)
    assert 0 < read[1] < 20 * read[0]


@pytest.mark.parametrize("right", ["1", "age + sex", "age * sex + noise + site", "0 + sex + noise"])
def test_boxes_keep_the_planes_that_a_check_of_everybody_keeps(right):
    study = study_of("plain", 900, 4000, f"marker ~ {right}")
    steps, x = study.path, np.hstack([study.fitted.x, study.counted.x])
    first = int(np.searchsorted(steps.starts, 0.5))
    expected = np.arange(len(steps.starts)) == first
    for way, end in ((1, len(expected)), (-1, -1)):
        last = first
        for k in range(first + way, end, way):
            rise = way * (steps.plane[k] - steps.plane[last]) @ x
            if rise.min() >= -(steps.tolerance[k] + steps.tolerance[last]):
                expected[k], last = True, k
    patterns = covariate_patterns(study.fitted, study.counted)
    kept = walk_planes(patterns, steps.starts, steps.plane[None], steps.tolerance[None])
    assert_array_equal(kept[0], expected)
    assert expected.sum() > 5
