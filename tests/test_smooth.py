"""The differentiable functions, against finite differences and the exact engine."""

import jax
import numpy as np
import pytest
from helpers import cohort, design, fitted
from numpy.testing import assert_allclose

import jcaroc
from jcaroc.smooth import adjusted_specificity, quantile_fit

DATA = cohort(cases=401, controls=600)
ILL, X, Y = DATA.ill.to_numpy() == 1, design(DATA), DATA.marker.to_numpy()


@pytest.fixture(autouse=True)
def _double_precision():
    with jax.enable_x64(True):
        yield


@jax.jit
def specificity(marker, covariates, sensitivity, bandwidth, weights):
    return adjusted_specificity(
        marker[ILL], marker[~ILL], covariates[ILL], covariates[~ILL], sensitivity=sensitivity, bandwidth=bandwidth,
        case_weights=weights[ILL], control_weights=weights[~ILL],
    )  # fmt: skip


def test_gradients_equal_finite_differences():
    rng = np.random.default_rng(0)
    point = [Y, X[:, 1:], 0.9, 0.4, rng.uniform(0.5, 2, len(Y))]
    for at, gradient in enumerate(jax.grad(specificity, argnums=range(5))(*point)):
        direction = rng.normal(size=np.shape(point[at]))
        up, down = (
            specificity(*point[:at], point[at] + step * direction, *point[at + 1 :])
            for step in (1e-7, -1e-7)
        )
        assert np.vdot(gradient, direction) == pytest.approx(float(up - down) / 2e-7, rel=1e-4)


def test_values_approach_the_exact_ones_as_the_bandwidth_shrinks():
    quantiles, bandwidths = np.array([0.05, 0.3, 0.9]), np.array([1, 0.1, 0.01, 1e-4])
    exact = jcaroc.quantile_regression(X[ILL], Y[ILL], quantiles).coefficients

    def fit(quantile, bandwidth):
        return quantile_fit(X[ILL], Y[ILL], quantile, bandwidth=bandwidth)

    smooth = jax.jit(jax.vmap(jax.vmap(fit, (0, None)), (None, 0)))(quantiles, bandwidths)
    errors = np.abs((smooth - exact) @ X.T).max(axis=(1, 2))
    assert (np.diff(errors) < 0).all()
    assert errors[-1] < 1e-3
    ours = specificity(Y, X[:, 1:], 0.95, 1e-4, np.ones(len(Y)))
    assert float(ours) == pytest.approx(fitted(DATA).at(0.95).specificity[0], abs=1e-3)


def test_single_precision_agrees_with_double():
    double = quantile_fit(X, Y, 0.2, bandwidth=0.3)
    with jax.enable_x64(False):
        single = quantile_fit(X, Y, 0.2, bandwidth=0.3)
    assert single.dtype == np.float32
    assert_allclose(single, double, rtol=1e-3)
    with pytest.raises(jcaroc.InputError, match="bandwidth"):
        quantile_fit(X, Y, 0.2, bandwidth=0)
