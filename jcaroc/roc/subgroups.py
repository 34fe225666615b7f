"""The estimate for covariate profiles: a logistic regression of who is called correctly."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.special import expit

from jcaroc.arrays import Floats
from jcaroc.bootstrap.batches import Batch
from jcaroc.bootstrap.loop import Replicates, resample
from jcaroc.bootstrap.plan import Plan
from jcaroc.quantile.coordinates import Group, distinct_rows, find_coordinates
from jcaroc.roc.logistic import fit_logistic
from jcaroc.roc.study import Study, negative_calls, negative_share


class Subgroups:
    """For a study, rising quantiles, and profiles that are rows of a design.

    Raises `CollinearError` if the counted group does not determine the regression.
    """

    def __init__(self, study: Study, quantiles: Floats, profiles: Floats) -> None:
        self.study, self.quantiles = study, quantiles
        group, weight = study.sample.counted, study.sample.counted_members.weight
        design, self._given = study.sample.counted_rows[0], profiles
        coordinates = find_coordinates(design, np.zeros(len(design)), weight)
        # People with the same covariates enter the regression together.
        first, self._pattern = distinct_rows(design, np.zeros(len(design)))
        self._x, self.profiles = coordinates.design(design[first]), coordinates.design(profiles)
        self._scale = study.n_counted / weight.sum()

        points = study.points(quantiles)
        fits, negative = points.fits, study.negative_on(points, study.ties)
        start = np.zeros((len(quantiles), design.shape[1]))
        self._start, self.separated = self._fit(
            group, group.weight, fits.plane, fits.tolerance, negative, start
        )
        self.estimates: Floats = expit(self.profiles @ self._start.T)  # (profiles, quantiles)

        trials = np.bincount(self._pattern, weight) * self._scale
        inverse = np.linalg.inv((self._x.T * trials) @ self._x)
        # The number of people whose plain share would be as precise as a profile's estimate.
        self.sizes: Floats = 1 / ((self.profiles @ inverse) * self.profiles).sum(axis=1)

    def _fit(
        self,
        group: Group,
        weight: Floats,
        planes: Floats,
        tolerance: Floats,
        negative: Floats,
        start: Floats,
    ) -> tuple[Floats, np.ndarray]:
        rows = np.flatnonzero(weight)
        x, y, shape = group.x[:, rows], group.y[rows], (len(self._x), len(rows))
        pool = sparse.csr_array(
            (weight[rows] * self._scale, (self._pattern[group.first[rows]], np.arange(len(rows)))),
            shape,
        )
        trials, parts = pool.sum(axis=1), []
        for part, correct in negative_calls(x, y, planes, tolerance, negative):
            parts.append(fit_logistic(self._x, trials, (pool @ correct).T, start[part]))
        return np.vstack([each for each, _ in parts]), np.concatenate([each for _, each in parts])

    def resample(self, plan: Plan) -> Replicates:
        """Values are (replicates, profiles, quantiles)."""
        plan.check_size(len(self.quantiles) * len(self.profiles))

        def statistic(batches: Sequence[Batch]) -> Floats:
            (batch,) = batches
            planes, tolerance = batch.planes, batch.tolerance
            quantiles = np.broadcast_to(self.quantiles, tolerance.shape)
            negative = negative_share(
                self.study.ties, quantiles, lambda: batch.count_fitted(planes, tolerance)
            )
            values = []
            for b, weight in enumerate(batch.counted_weights()):
                coefficients, _ = self._fit(
                    batch.counted_group, weight, planes[b], tolerance[b], negative[b], self._start
                )
                values.append(expit(self.profiles @ coefficients.T))
            return np.array(values)

        return resample(
            [self.study.sample],
            self.quantiles,
            statistic,
            plan,
            ("subgroups", self.study.ties, self._given),
        )
