"""The logistic lasso (Tibshirani 1996), by coordinate descent (Friedman et al. 2010), with a cross-validated penalty.

A penalty is measured by the z statistic that a marker needs to enter, so that one ladder serves fits of any size.
"""

from itertools import combinations

import numpy as np

from jcaroc.arrays import Bools, Floats
from jcaroc.jit.decorators import kernel, step
from jcaroc.roc.combination.folds import Folds

_RUNG = 0.85  # the ratio of one penalty to the last
_LEAST_PENALTY, _MOST_RUNGS = 0.1, 120
_PATIENCE = 3  # rungs without a lower deviance, after which a fit's search ends
_ROUGH, _FINE = 1e-3, 1e-12  # the squared change of a settled coefficient, in standard errors
_MOST_STEPS, _MOST_SWEEPS = 100, 200
_LEAST_VARIANCE = 1e-3
_TRACE_OF_RIDGE = 1e-4  # keeps unpenalised coefficients finite where they separate the groups


class LassoFits:
    """Fits on several sets of `weights`, each kept at its last penalty, from which the next one starts.

    `columns` are (columns, rows), of unit variance. The first `n_free` have no penalty.
    """

    def __init__(self, columns: Floats, n_free: int, is_case: Bools, weights: Floats) -> None:
        self._columns, self._n_free = np.ascontiguousarray(columns), n_free
        self._status, self._weights = is_case.astype(np.float64), weights
        share = weights @ self._status / weights.sum(axis=1)
        self._errors = np.sqrt(weights.sum(axis=1) * share * (1 - share))  # of a marker's score
        self.coefficients = np.zeros((len(weights), len(columns)))
        self.log_odds = np.zeros(weights.shape)
        self._work = np.empty((2, len(is_case)))

    def solve(self, fit: int, z: float, settled: float = _ROUGH) -> None:
        problem = self._columns, self._status, self._weights[fit]
        penalty = self._n_free, z * self._errors[fit]
        state = self.coefficients[fit], self.log_odds[fit]
        _descend(*problem, *penalty, settled, *state, *self._work)

    def first_penalty(self, fit: int) -> float:
        """That at which the first marker enters."""
        self.solve(fit, 1e30)
        residuals = self._weights[fit] * (self._status - (1 + np.tanh(self.log_odds[fit] / 2)) / 2)
        return float(np.abs(self._columns[self._n_free :] @ residuals).max() / self._errors[fit])

    def losses(self, fits: Bools) -> Floats:
        """Half of each row's deviance."""
        return np.logaddexp(0, (1 - 2 * self._status) * self.log_odds[fits])


def tuned_lasso(
    columns: Floats, n_free: int, is_case: Bools, weight: Floats, folds: Folds, most: int
) -> Floats:
    """The coefficients for everybody, and then without each fold. Each has from one to `most` penalised ones.

    Everybody's penalty has the least deviance in the folds. A fold's has the least in the other folds of its repeat,
    under fits that left out both, so nothing in a fold bears on its own weights.
    """
    held = folds.held.reshape(-1, len(weight))
    starts = range(0, len(held), folds.n_folds)
    pairs = np.array(
        [pair for at in starts for pair in combinations(range(at, at + folds.n_folds), 2)]
    )
    kept = np.vstack([np.ones(len(weight)), 1 - held, (1 - held[pairs].sum(axis=1)).clip(0)])
    fits = LassoFits(columns, n_free, is_case, kept * weight)
    search = _Search(1 + len(held), len(columns), most)
    # Each fit that serves a search, the fold in which it is judged, and that search.
    inner = 1 + len(held) + np.arange(len(pairs))
    judge = np.r_[1 + np.arange(len(held)), inner, inner]
    fold = np.r_[np.arange(len(held)), pairs[:, 0], pairs[:, 1]]
    served = np.r_[np.zeros(len(held), np.int64), 1 + pairs[:, 1], 1 + pairs[:, 0]]

    first = np.ceil(np.log(max(fits.first_penalty(0), _LEAST_PENALTY)) / np.log(_RUNG)) - 2
    for z in _RUNG ** (first + np.arange(_MOST_RUNGS)):
        is_wanted = search.goes_on[served]
        for fit in np.union1d(np.flatnonzero(search.goes_on), judge[is_wanted]):
            fits.solve(fit, z, _ROUGH if fit else _FINE)
        losses = (fits.losses(judge[is_wanted]) * held[fold[is_wanted]]) @ weight
        deviance = np.bincount(served[is_wanted], losses, len(search.goes_on)).astype(np.float64)
        search.consider(fits.coefficients[: len(deviance)], n_free, deviance, z < _LEAST_PENALTY)
        if not search.goes_on.any():
            break
    return search.best


class _Search:
    """Several searches down the ladder of penalties, each for its least deviance."""

    def __init__(self, count: int, n_columns: int, most: int) -> None:
        self.best, self.goes_on = np.zeros((count, n_columns)), np.ones(count, bool)
        self._least, self._since, self._most = np.full(count, np.inf), np.zeros(count), most

    def consider(self, coefficients: Floats, n_free: int, deviance: Floats, is_last: bool) -> None:
        size = np.count_nonzero(coefficients[:, n_free:], axis=1)
        is_first = np.isinf(self._least)
        is_allowed = (size > 0) & ((size <= self._most) | is_first)
        is_better = self.goes_on & is_allowed & (deviance < self._least)
        self.best[is_better], self._least[is_better] = coefficients[is_better], deviance[is_better]
        self._since = np.where(is_better | is_first, 0, self._since + 1)
        has_ended = (self._since >= _PATIENCE) | (size > self._most) | is_last
        self.goes_on &= ~has_ended | np.isinf(self._least)


@kernel
def _descend(
    columns: Floats,
    status: Floats,
    weight: Floats,
    n_free: int,
    penalty: float,
    settled: float,
    coefficients: Floats,
    log_odds: Floats,
    variance: Floats,
    residual: Floats,
) -> None:
    """Iteratively reweighted least squares, each by sweeps. It changes the `coefficients` and the `log_odds`."""
    state = coefficients, log_odds, variance, residual
    for _ in range(_MOST_STEPS):
        for i in range(len(status)):
            risk = 1 / (1 + np.exp(-max(log_odds[i], -30.0)))
            variance[i] = weight[i] * max(risk * (1 - risk), _LEAST_VARIANCE)
            residual[i] = weight[i] * (status[i] - risk)
        for sweep in range(_MOST_SWEEPS):
            if _sweep(columns, n_free, penalty, sweep == 0, *state) < settled:
                if sweep == 0:
                    return
                break


@step
def _sweep(
    columns: Floats,
    n_free: int,
    penalty: float,
    takes_all: bool,
    coefficients: Floats,
    log_odds: Floats,
    variance: Floats,
    residual: Floats,
) -> float:
    """Update each coefficient, or each that is not zero. Returns the largest squared change, in standard errors."""
    largest = 0.0
    for j in range(len(coefficients)):
        if coefficients[j] == 0 and not takes_all:
            continue
        threshold = penalty if j >= n_free else 0.0
        score = 0.0
        for i in range(len(residual)):
            score += columns[j, i] * residual[i]
        if coefficients[j] == 0 and abs(score) <= threshold * (1 + 1e-9):
            continue
        information = 0.0
        for i in range(len(residual)):
            information += columns[j, i] ** 2 * variance[i]
        pull = score + information * coefficients[j]
        shrunk = max(pull - threshold, 0.0) + min(pull + threshold, 0.0)
        updated = shrunk / (information + _TRACE_OF_RIDGE)
        change = updated - coefficients[j]
        coefficients[j] = updated
        for i in range(len(residual)):
            log_odds[i] += change * columns[j, i]
            residual[i] -= change * columns[j, i] * variance[i]
        largest = max(largest, information * change**2)
    return largest
