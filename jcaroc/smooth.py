"""Approximate, differentiable versions of the fit and the estimate, for your own JAX programs.

These are pure functions that work under `jit`, `vmap` and `grad`. They are **approximate**: they
smooth the check loss and the count over a `bandwidth`, in the marker's units, and carry no
certificate. They approach the exact values as the bandwidth shrinks. Use them to optimise, and
`jcaroc.fit` for any number that you report. They compute in the precision of their arguments.
"""

import numbers
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jcaroc.errors import InputError
from jcaroc.options import check_share
from jcaroc.roc import smoothed_fit

__all__ = ["adjusted_specificity", "quantile_fit"]


def quantile_fit(
    x: ArrayLike,
    y: ArrayLike,
    quantile: ArrayLike,
    *,
    bandwidth: ArrayLike,
    weights: ArrayLike | None = None,
    steps: int = 60,
) -> Array:
    """Approximate quantile regression: the (p,) minimiser of the smoothed check loss.

    Its derivatives with respect to every array argument come from implicit differentiation of the
    optimality condition, so their cost does not depend on `steps`.

    Args:
        x: (n, p) design of full rank, with its own intercept.
        y: (n,) response.
        quantile: One value between 0 and 1; use `jax.vmap` for several.
        bandwidth: Half the width of the kernel. Well over p rows should lie within it of the fit.
        weights: (n,), by default equal.
        steps: Newton steps. In the first half, the bandwidth narrows to the one asked for.

    Example:
        >>> import jax.numpy as jnp
        >>> y = jnp.arange(101.0)
        >>> round(float(quantile_fit(jnp.ones((101, 1)), y, 0.5, bandwidth=5.0)[0]), 2)
        50.0
    """
    kind = jnp.result_type(jnp.asarray(x), jnp.asarray(y), 0.0)
    x, y = jnp.asarray(x, kind), jnp.asarray(y, kind)
    weight = jnp.ones_like(y) if weights is None else jnp.asarray(weights, kind)
    if (
        x.ndim != 2
        or not x.shape[:1] == y.shape == weight.shape
        or jnp.ndim(quantile)
        or jnp.ndim(bandwidth)
    ):
        raise InputError(
            f"x must be (n, p), y and weights (n,), and the quantile and bandwidth single numbers, not {x.shape}, "
            f"{y.shape} and {weight.shape}. Use jax.vmap for batches."
        )
    if isinstance(quantile, numbers.Real):
        check_share("quantile", quantile)
    if isinstance(bandwidth, numbers.Real) and not float(bandwidth) > 0:
        raise InputError(f"bandwidth must be positive, not {bandwidth}.")

    with jax.default_matmul_precision("highest"):
        weight = weight / weight.sum()
        # The fit does not depend on the coordinates, so no derivative need pass through them.
        triangle = jnp.linalg.qr(jax.lax.stop_gradient(x * jnp.sqrt(weight)[:, None]), mode="r")
        whiten = jnp.linalg.inv(triangle)
        plane = smoothed_fit.minimise(
            x @ whiten, y / bandwidth, weight, jnp.asarray(quantile, kind), steps
        )
        return whiten @ plane * bandwidth


def adjusted_specificity(
    case_marker: ArrayLike,
    control_marker: ArrayLike,
    case_covariates: ArrayLike | None = None,
    control_covariates: ArrayLike | None = None,
    *,
    sensitivity: ArrayLike,
    bandwidth: ArrayLike,
    case_weights: ArrayLike | None = None,
    control_weights: ArrayLike | None = None,
    steps: int = 60,
) -> Array:
    """Approximate specificity at a fixed sensitivity, for a marker that rises with disease.

    For the sensitivity at a fixed specificity, negate the marker and swap the groups.

    Args:
        case_marker: The marker's value for each case, (n,).
        control_marker: The same for each control.
        case_covariates: A row for each case, (n,) or (n, k). The intercept is added.
        control_covariates: The same for each control.
        sensitivity: One value between 0 and 1.
        bandwidth: Half the width of the kernel, in the marker's units.
        case_weights: (n,), by default equal.
        control_weights: The same for the controls.
        steps: As for `quantile_fit`.

    Returns:
        A scalar array.

    Raises:
        InputError: If the shapes disagree, or the bandwidth is not positive.

    Example:
        >>> import jax, jax.numpy as jnp
        >>> controls = jnp.arange(100.0)
        >>> def specificity(shift):
        ...     return adjusted_specificity(controls + shift, controls, sensitivity=0.9, bandwidth=3.0)
        >>> [round(float(each), 2) for each in jax.value_and_grad(specificity)(50.0)]
        [0.6, 0.01]
    """
    if (case_covariates is None) != (control_covariates is None):
        raise InputError("Give covariates for both cases and controls, or for neither.")
    if isinstance(sensitivity, numbers.Real):
        check_share("sensitivity", sensitivity)
    cases = _model_matrix(case_marker, case_covariates)
    controls = _model_matrix(control_marker, control_covariates)
    quantile = 1 - jnp.asarray(sensitivity)
    options: dict[str, Any] = {"bandwidth": bandwidth, "weights": case_weights}
    fit = quantile_fit(cases, case_marker, quantile, **options, steps=steps)
    thresholds = jnp.matmul(controls, fit, precision="highest")
    negative = smoothed_fit.kernel_cdf((thresholds - jnp.asarray(control_marker)) / bandwidth)
    return jnp.average(
        negative, weights=None if control_weights is None else jnp.asarray(control_weights)
    )


def _model_matrix(marker: ArrayLike, covariates: ArrayLike | None) -> Array:
    ones = jnp.ones_like(jnp.asarray(marker))
    if ones.ndim != 1 or (covariates is not None and jnp.shape(covariates)[:1] != ones.shape):
        raise InputError(
            "A marker must be (n,), and its covariates (n,) or (n, k). Use jax.vmap for batches."
        )
    return jnp.column_stack([ones] if covariates is None else [ones, jnp.asarray(covariates)])
