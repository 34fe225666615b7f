"""`quantile_regression`: the solver on its own."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from jcaroc.arrays import Floats, as_floats, as_levels
from jcaroc.docstrings import documented
from jcaroc.engine.bootstrap import Diagnostics, Plan
from jcaroc.engine.fits import CollinearError, fit_quantiles, prepare
from jcaroc.engine.given_weights import fit_sets
from jcaroc.errors import InputError, count_of
from jcaroc.options import Pivots


@dataclass(frozen=True)
class QuantileFit:
    """Exact fits at several quantiles.

    Attributes:
        quantiles: (L,), in the order asked for.
        coefficients: (L, p), or (B, L, p) for B sets of weights.
        diagnostics: Counts of the engine's work.

    Example:
        >>> quantile_regression([[1.0]] * 3, [1.0, 2.0, 4.0], 0.5).coefficients
        array([[2.]])
    """

    quantiles: Floats
    coefficients: Floats
    diagnostics: Diagnostics


@documented
def quantile_regression(
    x: ArrayLike,
    y: ArrayLike,
    quantiles: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    progress: bool | None = None,
    device: str | None = None,
    pivots: Pivots = "auto",
) -> QuantileFit:
    """Minimise the weighted check loss exactly, at each quantile and for each set of weights.

    Among several optima the result is the limit from just below the quantile, and then the one with
    the lowest last coefficient, the lowest next to last, and so on.

    Args:
        x: (n, p) design, with its own intercept if one is wanted.
        y: (n,) response.
        quantiles: One or more, strictly between 0 and 1.
        weights: (n,), or (B, n) for B fits at once. Zeros are allowed.
        progress: Whether to show a bar; by default, on a terminal for long work.
        device: The device for batched weights, such as `"cpu"` or `"gpu"`.
        pivots: Where the simplex runs: `"device"`, `"cpu"`, or `"auto"` for a GPU if the
            job would repay starting it.

    Returns:
        A `QuantileFit`. The method is Barrodale and Roberts's simplex, as in Koenker and d'Orey
        (1987).

    Raises:
        InputError: If a value is not finite, the shapes disagree, or the columns are collinear.

    Example:
        >>> x = [[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]]
        >>> quantile_regression(x, [0, 1, 2, 3, 40], [0.5]).coefficients
        array([[0., 1.]])
    """
    matrix, response = as_floats("x", x, (2,)), as_floats("y", y, (1,))
    levels = as_levels(quantiles, "A quantile")
    given = np.ones(len(response)) if weights is None else as_floats("weights", weights, (1, 2))
    if not len(matrix) == len(response) == given.shape[-1] or not matrix.size or not given.size:
        raise InputError(
            f"x, y and weights must describe the same rows, and some: their shapes are "
            f"{matrix.shape}, {response.shape} and {given.shape}."
        )
    sets = np.atleast_2d(given)
    if (sets < 0).any() or not sets.any(axis=1).all():
        raise InputError("weights must not be negative, and each set needs some that are positive.")
    # A power of two rounds nothing.
    sets = np.ldexp(sets, -np.frexp(sets.max(axis=1, keepdims=True))[1])
    try:
        problem = prepare(matrix, response, sets.mean(axis=0))
    except CollinearError as error:
        cause = f"a combination of columns {error.partners}" if error.partners else "zero"
        raise InputError(
            f"Column {error.column} of x is {cause} on the {count_of(int(sets.any(axis=0).sum()), 'row')} of "
            "positive weight. Drop that column, or add rows."
        ) from None
    work: Counter[str] = Counter()
    plan = Plan(progress=progress, device=device, pivots=pivots)
    if given.ndim == 1 and pivots != "device":
        coefficients = problem.coefficients(fit_quantiles(problem, levels, work).basis)
    else:
        coefficients = fit_sets(problem, levels, sets, plan, work)
        coefficients = coefficients[0] if given.ndim == 1 else coefficients
    return QuantileFit(levels, coefficients, Diagnostics.of(work))
