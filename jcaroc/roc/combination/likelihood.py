"""Maximise logistic likelihoods, plain or with Firth's penalty, for many sets of weights at once.

Skewed markers and separated groups are the rule here, so a step is halved until the likelihood rises.
"""

from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Bools, Floats

_MOST_STEPS = 400
_CELLS_AT_ONCE = 2**20
# The next three are for each person of the smaller group.
_TRACE_OF_RIDGE = 1e-11  # sets to zero a coefficient that the weighted rows do not determine
_LEAST_INFORMATION = 1e-8  # in any direction, unless the groups are separated
_SETTLED = 1e-13  # a squared distance from the maximum, in standard errors


class Maxima(NamedTuple):
    """Each field has an entry for each fit."""

    coefficients: Floats
    height: Floats  # of the penalised log likelihood
    is_separated: Bools  # whether some direction has next to no information left


class _Point(NamedTuple):
    height: Floats
    score: Floats
    information: Floats


class Likelihood:
    """`columns` are (rows, coefficients). They should be of one scale, and not much correlated."""

    def __init__(self, columns: Floats, is_case: Bools, smaller_group: float) -> None:
        self._across = np.ascontiguousarray(columns.T)
        self._sign = np.where(is_case, 1.0, -1.0)
        self._size = smaller_group

    def maximise(
        self,
        weights: Floats,
        start: Floats,
        *,
        firth: bool = False,
        ridge: float = 0.0,
        roughly: bool = False,
    ) -> Maxima:
        """One fit for each row of `weights`. `roughly` stops within a hundredth of a standard error."""
        start = np.broadcast_to(start, (len(weights), len(self._across)))
        ridge += _TRACE_OF_RIDGE * self._size
        settled = 1e-4 if roughly else _SETTLED * self._size
        step = max(_CELLS_AT_ONCE // self._across.size, 1)
        parts = [
            self._climb(weights[at : at + step], start[at : at + step], firth, ridge, settled)
            for at in range(0, len(weights), step)
        ]
        return Maxima(*map(np.concatenate, zip(*parts, strict=True)))

    def _climb(
        self, weights: Floats, start: Floats, firth: bool, ridge: float, settled: float
    ) -> Maxima:
        coefficients, step = start.copy(), np.zeros(start.shape)
        height = np.full(len(start), -np.inf)
        information = np.empty((*start.shape, start.shape[1]))
        active = np.arange(len(start))
        for _ in range(_MOST_STEPS):
            tried = coefficients[active] + step[active]
            point = self._at(tried, weights[active], firth, ridge)
            has_risen = point.height >= height[active] - 1e-14 * np.abs(point.height)
            risen, fallen = active[has_risen], active[~has_risen]
            coefficients[risen], height[risen] = tried[has_risen], point.height[has_risen]
            information[risen], score = point.information[has_risen], point.score[has_risen]
            step[risen] = np.linalg.solve(information[risen], score[..., None])[..., 0]
            step[fallen] /= 2
            distance = (information[active] @ step[active, :, None])[..., 0] * step[active]
            active = active[distance.sum(axis=1) > settled]
            if not len(active):
                break
        least = 1 / np.abs(np.linalg.inv(information)).max(axis=(1, 2))
        return Maxima(coefficients, height, least < _LEAST_INFORMATION * self._size)

    def _at(self, coefficients: Floats, weights: Floats, firth: bool, ridge: float) -> _Point:
        across = self._across
        for_truth = self._sign * (coefficients @ across)  # the log odds of each row's own status
        odds = np.exp(-np.minimum(np.abs(for_truth), 300))
        likelier = 1 / (1 + odds)
        error = likelier * np.where(for_truth > 0, odds, 1)  # the chance of the other status
        variance = odds * likelier**2
        height = (weights * (np.minimum(for_truth, 0) + np.log(likelier))).sum(axis=1)
        height -= ridge * (coefficients**2).sum(axis=1) / 2
        residual = weights * error
        information = self._summed(weights * variance, ridge)
        if firth:
            height += np.linalg.slogdet(information)[1] / 2
            forms = ((np.linalg.inv(information) @ across) * across).sum(axis=1)
            leverage = weights * variance * forms
            residual += leverage * (error - 0.5)
            # Firth's fit is the plain one with the leverages added as people.
            information = self._summed((weights + leverage) * variance, ridge)
        return _Point(
            height, (self._sign * residual) @ across.T - ridge * coefficients, information
        )

    def _summed(self, curvature: Floats, ridge: float) -> Floats:
        """The information. Its diagonal is raised by a rounding error, so that a far outlier leaves it invertible."""
        information = (self._across * curvature[:, None]) @ self._across.T
        return np.asarray(information + np.eye(len(self._across)) * (ridge + 1e-13 * information))
