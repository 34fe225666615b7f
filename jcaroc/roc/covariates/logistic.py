"""Many logistic regressions on one design, by Newton's method, with Firth's where they separate."""

import numpy as np
from scipy.special import expit

from jcaroc.arrays import Bools, Floats

_ITERATIONS = 25  # too few for separated data to look converged, which takes over 40
_LONGEST_STEP = 3.0


class _Products:
    """Sums over each row's x x'. Many fits are quickest from a table of those, which one fit can spare."""

    def __init__(self, x: Floats, fits: int) -> None:
        self._x = x
        self._outer = None if fits == 1 else (x[:, :, None] * x[:, None, :]).reshape(len(x), -1)

    def summed(self, weights: Floats) -> Floats:
        if self._outer is None:
            return (self._x.T * weights[:, None]) @ self._x
        return (weights @ self._outer).reshape(len(weights), -1, self._x.shape[1])

    def forms(self, matrices: Floats) -> Floats:
        """x'Mx for each matrix and row."""
        if self._outer is None:
            return ((self._x @ matrices) * self._x).sum(axis=2)
        return matrices.reshape(len(matrices), -1) @ self._outer.T


def _newton(
    x: Floats, trials: Floats, successes: Floats, start: Floats, firth: bool
) -> tuple[Floats, Bools]:
    p = x.shape[1]
    products = _Products(x, len(start))
    ridge = 1e-12 * trials.sum() * np.eye(p)  # for a resample that lost a category
    coefficients = start.copy()
    active = np.arange(len(start))
    for _ in range(8 * _ITERATIONS if firth else _ITERATIONS):
        chance = expit(coefficients[active] @ x.T)
        variance = trials * chance * (1 - chance)
        inverse = np.linalg.inv(products.summed(variance) + ridge)
        residual = successes[active] - trials * chance
        if firth:
            leverage = variance * products.forms(inverse)
            residual += leverage * (0.5 - chance)
            # Firth's fit is the plain one with the leverages added as trials.
            curvature = variance + leverage * chance * (1 - chance)
            inverse = np.linalg.inv(products.summed(curvature) + ridge)
        step = (inverse @ (residual @ x)[..., None])[..., 0]
        length = np.linalg.norm(step, axis=1)
        coefficients[active] += step / np.maximum(length / _LONGEST_STEP, 1)[:, None]
        active = active[length > 1e-6]
        if not len(active):
            break
    return coefficients, np.isin(np.arange(len(start)), active)


def fit_logistic(
    x: Floats, trials: Floats, successes: Floats, start: Floats
) -> tuple[Floats, Bools]:
    """Fit each row of `successes` on a whitened design, and say which were separated."""
    seen = trials > 0
    x = x[seen]
    trials = trials[seen]
    successes = successes[:, seen]
    coefficients, separated = _newton(x, trials, successes, start, firth=False)
    if separated.any():
        coefficients[separated], _ = _newton(
            x, trials, successes[separated], start[separated], firth=True
        )
    return coefficients, separated


def profile_sizes(x: Floats, trials: Floats, profiles: Floats) -> Floats:
    """The number of people whose plain share would be as precise as each profile's estimate."""
    inverse = np.linalg.inv((x.T * trials) @ x)
    return 1 / ((profiles @ inverse) * profiles).sum(axis=1)
