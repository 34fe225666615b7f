"""Many logistic regressions on one design, by Newton's method, with Firth's where they separate."""

import numpy as np
from scipy.special import expit

from jcaroc.arrays import Bools, Floats, Ints

_ITERATIONS = 25  # too few for separated data to look converged, which takes over 40
_LONGEST_STEP = 3.0
_CELLS_IN_CACHE, _FEWEST_ROWS = 32_768, 2048


class _Block:
    """Rows that fit in the cache. Many fits are quickest from a table of each row's x x', which one can spare."""

    def __init__(self, x: Floats, trials: Floats, successes: Floats) -> None:
        self._x, self._trials, self._successes = x, trials, successes
        is_alone = len(successes) == 1
        self._outer = None if is_alone else (x[:, :, None] * x[:, None, :]).reshape(len(x), -1)

    def _summed(self, weights: Floats) -> Floats:
        if self._outer is None:
            return (self._x.T * weights[:, None]) @ self._x
        return (weights @ self._outer).reshape(len(weights), -1, self._x.shape[1])

    def _forms(self, matrices: Floats) -> Floats:
        """x'Mx for each matrix and row."""
        if self._outer is None:
            return ((self._x @ matrices) * self._x).sum(axis=2)
        return matrices.reshape(len(matrices), -1) @ self._outer.T

    def derivatives(
        self, coefficients: Floats, active: Ints, inverse: Floats | None
    ) -> tuple[Floats, Floats]:
        """Its part of the `active` fits' scores and informations. Firth's, given the plain information's `inverse`."""
        chance = expit(coefficients[active] @ self._x.T)
        variance = self._trials * chance * (1 - chance)
        residual = self._successes[active] - self._trials * chance
        if inverse is not None:
            leverage = variance * self._forms(inverse)
            residual += leverage * (0.5 - chance)
            # Firth's fit is the plain one with the leverages added as trials.
            variance = variance + leverage * chance * (1 - chance)
        return residual @ self._x, self._summed(variance)


def _newton(
    x: Floats, trials: Floats, successes: Floats, start: Floats, firth: bool
) -> tuple[Floats, Bools]:
    size = max(_CELLS_IN_CACHE // len(start), _FEWEST_ROWS)
    parts = (slice(first, first + size) for first in range(0, len(x), size))
    blocks = [_Block(x[rows], trials[rows], successes[:, rows]) for rows in parts]
    ridge = 1e-12 * trials.sum() * np.eye(x.shape[1])  # for a resample that lost a category
    coefficients = start.copy()
    active = np.arange(len(start))
    for _ in range(8 * _ITERATIONS if firth else _ITERATIONS):
        inverse = None
        for _ in range(2 if firth else 1):
            found = [each.derivatives(coefficients, active, inverse) for each in blocks]
            score, information = (np.sum(each, axis=0) for each in zip(*found, strict=True))
            inverse = np.linalg.inv(information + ridge)
        step = (inverse @ score[..., None])[..., 0]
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
    seen = np.flatnonzero(trials > 0)
    x = x.take(seen, axis=0)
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
