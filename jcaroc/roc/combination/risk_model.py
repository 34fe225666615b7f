"""The logistic regression of the status on the covariates and the markers."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from jcaroc.arrays import Floats
from jcaroc.design.study_design import StudyDesign
from jcaroc.engine.fits import CollinearError
from jcaroc.roc.combination.likelihood import Likelihood, Maxima

_COLLINEAR = 1e-7  # the share of a column's length that the earlier ones leave
_FAR = 10  # usual deviations from a column's median
_ROWS_FOR_SCALE = 2000
_FEW_FITS = 5  # are quicker from zero than from everybody's fit
_RIDGES = (10, 1, 0.1, 0.01, 0.001)  # of the fits from which Firth's is started
_MULTIPLES, _MOST_CHANGED = (0, 0.3, 3), 6


class RiskModel:
    """The fit is in whitened `columns`: first the covariates, and then the markers' residuals on them.

    Raises `CollinearError`, which counts the columns of `x` and then the markers.
    """

    def __init__(self, x: Floats, markers: Floats, design: StudyDesign, weight: Floats) -> None:
        # The weights add up to the number of people.
        self.weight = weight = weight * (design.counts.sum() / weight.sum())
        self._n_terms = n_terms = x.shape[1]
        median, usual = _usual_deviations(markers)
        given = np.hstack([x, markers - median])
        distances = np.abs(given[:, n_terms:]) / usual
        self._is_unusual = distances > 0
        root = np.sqrt(weight / weight.sum())[:, None]
        _check_rank(root * given / distances.max(axis=1, initial=_FAR, keepdims=True))
        # Far values are drawn in for the whitening, so the columns have the scale of those who determine the fit.
        # Each is whitened from those before it, and the farthest values come last, so that they reach no other.
        self._order = np.argsort(np.append(np.zeros(n_terms), distances.max(axis=0)), kind="stable")
        near = root * np.hstack([x, given[:, n_terms:].clip(-_FAR * usual, _FAR * usual)])
        near = np.vstack([near, np.diag(_COLLINEAR * np.linalg.norm(near, axis=0))])
        self._to_units = np.empty((len(self._order), len(self._order)))
        self._to_units[self._order] = np.linalg.inv(np.linalg.qr(near[:, self._order], mode="r"))
        self.columns = given @ self._to_units
        smaller_group = min(weight @ design.is_case, weight @ ~design.is_case)
        self._likelihood = Likelihood(self.columns, design.is_case, float(smaller_group))

    @cached_property
    def _plain(self) -> Maxima:
        return self._likelihood.maximise(self.weight[None], np.zeros(len(self._order)))

    @property
    def is_separated(self) -> bool:
        """If so, the fit is Firth's."""
        return bool(self._plain.is_separated[0])

    @cached_property
    def coefficients(self) -> Floats:
        if self.is_separated:
            return self._firth()
        return np.asarray(self._plain.coefficients[0])

    @property
    def risk(self) -> Floats:
        return special.expit(self.columns @ self.coefficients)

    def marker_weights(self, coefficients: Floats) -> Floats:
        """The log odds ratio for one unit of each marker, for one fit or for several."""
        return coefficients @ self._to_units[self._n_terms :].T

    def weights_in(self, training: Floats) -> Floats:
        """The markers' weights, as `refitted`. One that does not vary among the rows that are kept has none."""
        varies = training @ self._is_unusual > 0
        return np.where(varies, self.marker_weights(self.refitted(training)), 0.0)

    def refitted(self, training: Floats) -> Floats:
        """The coefficients for each row of `training`, which has the share of each row that a fit keeps."""
        weights = training * self.weight
        coefficients = np.zeros((len(weights), len(self._order)))
        is_separated = np.ones(len(weights), bool)  # as is any part of separated groups
        if len(weights) < _FEW_FITS:
            coefficients, _, is_separated = self._likelihood.maximise(weights, coefficients)
        elif not self.is_separated:
            coefficients, _, is_separated = self._likelihood.maximise(weights, self.coefficients)
        if is_separated.any():
            coefficients[is_separated] = self._likelihood.maximise(
                weights[is_separated], self.coefficients, firth=True, roughly=True
            ).coefficients
        return coefficients

    def _firth(self) -> Floats:
        """The highest maximum. The penalty rewards a fit that leaves a far value in doubt, so there may be several.

        The search starts from ridge fits, and then from changes to the best so far.
        """
        likelihood, weight = self._likelihood, self.weight[None]
        starts = [np.zeros(len(self._order))]
        for ridge in _RIDGES:
            starts.append(likelihood.maximise(weight, starts[-1], ridge=ridge).coefficients[0])
        best, height = starts[0], -np.inf
        while True:
            weights = weight.repeat(len(starts), axis=0)
            found = likelihood.maximise(weights, np.array(starts), firth=True, roughly=True)
            if not found.height.max() > height + 1e-3:
                return np.asarray(likelihood.maximise(weight, best, firth=True).coefficients[0])
            best, height = found.coefficients[found.height.argmax()], found.height.max()
            starts = list(self._changes_to(best))

    def _changes_to(self, coefficients: Floats) -> Iterator[Floats]:
        """Multiples of all the coefficients, and of each of those whose markers have the farthest values."""
        in_units = self._to_units @ coefficients
        parts = np.linalg.inv(self._to_units) * in_units
        for multiple in _MULTIPLES:
            yield multiple * coefficients
            for column in self._order[self._n_terms :][-_MOST_CHANGED:]:
                yield coefficients + (multiple - 1) * parts[:, column]


def _usual_deviations(markers: Floats) -> tuple[Floats, Floats]:
    """Each marker's median, and the median distance from it of those who are not on it."""
    some = markers[:: max(len(markers) // _ROWS_FOR_SCALE, 1)]
    median = np.median(some, axis=0)
    deviations = np.sort(np.abs(some - median), axis=0)
    middle = (len(some) + (deviations == 0).sum(axis=0)) // 2
    usual = deviations[middle.clip(max=len(some) - 1), np.arange(len(median))]
    return median, np.where(usual > 0, usual, np.inf)


def _check_rank(columns: Floats) -> None:
    triangle: Any = np.linalg.qr(columns, mode="r")
    lengths = np.linalg.norm(triangle, axis=0)
    for j in np.flatnonzero(np.abs(triangle.diagonal()) <= _COLLINEAR * lengths[: len(triangle)]):
        parts = np.linalg.solve(triangle[:j, :j], triangle[:j, j]) * lengths[:j]
        raise CollinearError(int(j), np.flatnonzero(np.abs(parts) > 1e-5 * lengths[j]).tolist())
    if len(triangle) < len(lengths):  # a table of counts with fewer rows than columns
        raise CollinearError(len(triangle), list(range(len(triangle))))
