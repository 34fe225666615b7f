"""The solver against HiGHS, closed forms and brute force."""

import itertools
from collections import Counter

import numpy as np
import pytest
from helpers import check_loss, highs
from numpy.testing import assert_allclose, assert_array_equal

from jcaroc import InputError, SolverError, quantile_regression
from jcaroc.engine.cpu import certificate, exact, kernels, path, state
from jcaroc.jit.decorators import kernel

QUANTILES = [0.001, 0.05, 0.25, 0.5, 0.8, 0.999]


def problem(seed, p=None, n=None):
    """Seeds 0 to 79 cross four kinds of covariate, five of response and four of weight."""
    rng = np.random.default_rng(seed)
    p = p or int(rng.choice([1, 2, 3, 5, 8, 15, 30]))
    n = n or 12 * p + int(rng.integers(8, 200))
    z = [
        rng.normal(size=(n, p - 1)),
        rng.integers(0, 3, (n, p - 1)),
        np.eye(p)[np.arange(n) % p][:, 1:],
        rng.standard_cauchy((n, p - 1)),
    ][seed % 4]
    y = [
        rng.normal(size=n),
        rng.integers(0, 5, n) * 1.0,
        rng.standard_cauchy(n),
        rng.normal(size=n).round(1).clip(0),
        (rng.normal(size=n) + z.sum(axis=1)).round(1),
    ][seed % 5]
    weights = [np.ones(n), rng.poisson(1.5, n) * 1.0, rng.exponential(size=n), np.full(n, 0.1)][
        seed // 20 % 4
    ]
    rows = np.r_[np.arange(n), rng.integers(0, n, n // 5)]  # with duplicates
    return np.column_stack([np.ones(n), z])[rows], y[rows], weights[rows]


@pytest.mark.parametrize("seed", range(80))
def test_loss_equals_highs_and_row_order_does_not_matter(seed):
    x, y, weights = problem(seed)
    fit = quantile_regression(x, y, QUANTILES, weights=weights)
    for quantile, ours in zip(QUANTILES, fit.coefficients, strict=True):
        theirs = check_loss(x, y, weights, quantile, highs(x, y, weights, quantile))
        assert check_loss(x, y, weights, quantile, ours) == pytest.approx(theirs, rel=1e-9)
    assert fit.diagnostics.highs == 0

    order = np.random.default_rng(seed).permutation(len(y))
    shuffled = quantile_regression(x[order], y[order], QUANTILES, weights=weights[order])
    assert_array_equal(shuffled.coefficients, fit.coefficients)


@pytest.mark.parametrize("seed", range(0, 80, 3))
def test_every_route_reaches_the_same_optimum(seed):
    """Levels in either order, any start, and the parametric path."""
    prepared, levels = exact.prepare(*problem(seed)), np.array(QUANTILES)
    forward = exact.fit_quantiles(prepared, levels, Counter()).plane
    start = np.random.default_rng(seed).normal(size=(1, prepared.p)) * 10
    backward = exact.walk(prepared, prepared.group.weight[None], levels[::-1], start, Counter())
    assert_allclose(backward.plane[0, ::-1], forward, rtol=1e-9, atol=1e-9)
    steps = path.find_path(prepared)
    assert_allclose(
        steps.plane[np.searchsorted(steps.starts, levels) - 1], forward, rtol=1e-9, atol=1e-9
    )


@pytest.mark.parametrize("seed", range(30))
def test_the_choice_among_optima_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(12), np.arange(12) % 3, np.arange(12) // 6])
    y = rng.integers(0, 4, 12) * 1.0
    bases = [
        list(rows)
        for rows in itertools.combinations(range(12), 3)
        if abs(np.linalg.det(x[list(rows)])) > 0.1
    ]
    vertices = [np.linalg.solve(x[rows], y[rows]) for rows in bases]
    for quantile in (0.25, 0.5, 0.75):
        ranks = [
            np.round([check_loss(x, y, np.ones(12), quantile, b), (x @ b).mean(), *b[::-1]], 9)
            for b in vertices
        ]
        best = min(map(tuple, ranks))[:1:-1]
        assert_allclose(quantile_regression(x, y, quantile).coefficients[0], best, atol=1e-8)


@pytest.mark.parametrize("n", [100, 40_000])
def test_levels_are_decimals(n):
    y = np.random.default_rng(n).permutation(n) + 1.0
    fit = quantile_regression(np.ones((n, 1)), y, [1 - 0.95, 1 - 0.9, 0.07, 0.5])
    assert fit.coefficients[:, 0].tolist() == [n // 20, n // 10, 7 * n // 100, n // 2]


@pytest.mark.parametrize(
    ("seed", "p", "n"), [(1, 3, 150), (20, 3, 2500), (21, 3, 2500), (43, 3, 2500), (18, 3, 2500)]
)
def test_batched_weights_equal_single_fits_and_highs(seed, p, n):
    x, y, _ = problem(seed, p, n)
    rng = np.random.default_rng(seed)
    sets = rng.poisson(1, (7, len(y))) * 1.0
    sets[5] *= rng.exponential(size=len(y)) * 1e6
    sets[6] *= np.where(y > np.median(y), 9, 1)  # far outside every window
    fit = quantile_regression(x, y, QUANTILES[::-1], weights=sets)
    assert fit.diagnostics.replicates_on_cpu == 7
    if seed == 20:  # untied, so the lopsided weights must move the plane
        assert fit.diagnostics.windows_widened > 0
    for weights, ours in zip(sets, fit.coefficients, strict=True):
        single = quantile_regression(x, y, QUANTILES[::-1], weights=weights).coefficients
        assert_allclose(ours, single, rtol=1e-9, atol=1e-9)
    theirs = check_loss(x, y, sets[0], 0.5, highs(x, y, sets[0], 0.5))
    assert check_loss(x, y, sets[0], 0.5, fit.coefficients[0, 2]) == pytest.approx(theirs, rel=1e-9)


def test_no_intercept_and_rows_of_zeros():
    x, y, weights = problem(1, p=4)
    x = np.vstack([x[:, 1:], np.zeros(3)])
    y, weights = np.r_[y, 1.0], np.r_[weights, 1.0]
    ours = quantile_regression(x, y, 0.3).coefficients[0]
    assert check_loss(x, y, weights, 0.3, ours) == pytest.approx(
        check_loss(x, y, weights, 0.3, highs(x, y, weights, 0.3))
    )


def test_one_wild_row_does_not_blur_the_others():
    x, y, _ = problem(0, p=2, n=200)
    plain = quantile_regression(np.vstack([x, [1, 0]]), np.r_[y, 100], 0.3).coefficients
    assert_array_equal(
        quantile_regression(np.vstack([x, [1, 0]]), np.r_[y, 1e15], 0.3).coefficients, plain
    )


@pytest.mark.parametrize("seed", range(40))
def test_paths_end_under_weights_of_every_size(seed):
    x, y, _ = problem(seed, p=3, n=20)
    weights = np.exp(4 * np.random.default_rng(seed).normal(size=len(y)))
    prepared = exact.prepare(x, y, weights)
    steps = path.find_path(prepared)
    middle = exact.fit_quantiles(prepared, np.array([0.5]), Counter()).plane[0]
    assert_allclose(
        steps.plane[np.searchsorted(steps.starts, 0.5) - 1], middle, rtol=1e-7, atol=1e-7
    )


@pytest.fixture
def solved(monkeypatch):
    """A problem's core, left at its optimum for the level 0.3."""
    prepared = exact.prepare(np.ones((20, 1)), np.arange(20.0), np.ones(20))
    space = prepared.workspace()
    monkeypatch.setattr(exact.Problem, "workspace", lambda _: space)
    exact.fit_quantiles(prepared, np.array([0.3]), Counter())
    return space.core


@kernel
def certify(core, level):
    return certificate.certify(core, level, 1.0)


def test_the_certificate_accepts_the_optimum_only(solved):
    assert certify(solved, 0.3)
    assert not certify(solved, 0.31)  # a vertex, but of another level
    assert not certify(solved, 0.25)  # optimal there too, but not the canonical optimum


@pytest.mark.parametrize("field", ["plane", "edges", "side", "folded"])
def test_a_corrupted_solution_fails_the_certificate(solved, field):
    if field == "side":
        solved.side[np.flatnonzero(solved.side)[0]] *= -1
    else:
        getattr(solved, field)[:] += {"plane": 1e-9, "edges": -0.1, "folded": 2.0}[field]
    assert not certify(solved, 0.3)


def sabotage(monkeypatch, calls):
    real = kernels.walk

    def failing(*arguments):
        real(*arguments)
        if calls and calls.pop():
            arguments[-1].status[0, -1] = state.FAILED
            arguments[-1].basis[0, -1] = 0

    monkeypatch.setattr(kernels, "walk", failing)


@pytest.mark.parametrize(("failures", "by_highs"), [(1, 0), (8, 1)])
def test_a_failed_fit_starts_afresh_and_highs_is_the_last_resort(monkeypatch, failures, by_highs):
    x, y, _ = problem(4, p=3)
    expected = quantile_regression(x, y, [0.2, 0.6]).coefficients
    sabotage(monkeypatch, [True] * failures)
    fit = quantile_regression(x, y, [0.2, 0.6])
    assert fit.diagnostics.highs == by_highs
    assert_allclose(fit.coefficients, expected)


def test_an_uncertified_fit_is_never_returned(monkeypatch):
    sabotage(monkeypatch, [True] * 9)
    with pytest.raises(SolverError, match="certified"):
        quantile_regression(*problem(4, p=3)[:2], 0.5)


LINE = [[1, 0], [1, 1], [1, 2]]


@pytest.mark.parametrize(
    ("x", "y", "quantile", "weights", "message"),
    [
        (LINE, [1, 2, np.nan], 0.5, None, "y has 1 missing"),
        (LINE, [1, 2], 0.5, None, "same rows"),
        ([1, 2, 3], [1, 2, 3], 0.5, None, "x must have 2"),
        (LINE, [1, 2, 3], 1, None, "strictly between"),
        (LINE, [1, 2, 3], 0.5, [1, -1, 1], "negative"),
        (LINE, [1, 2, 3], 0.5, [1, 0, 0], "1 row"),
        (LINE, [1, 2, 3], 0.5, [[1, 1, 1], [1, 0, 0]], r"weights\[1\]"),
        ([[1, 1, 2], [1, 2, 4], [1, 3, 6]], [1, 2, 3], 0.5, None, r"Column 2 .* \[1\]"),
    ],
)
def test_refusals(x, y, quantile, weights, message):
    with pytest.raises(InputError, match=message):
        quantile_regression(x, y, quantile, weights=weights)
