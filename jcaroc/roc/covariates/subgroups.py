"""The estimate for covariate profiles: a logistic regression of who is called correctly."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.special import expit

from jcaroc.arrays import Bools, Floats
from jcaroc.design.sizes import Correction
from jcaroc.engine.bootstrap import Batch, Plan, resample
from jcaroc.engine.fits import distinct_rows, find_coordinates
from jcaroc.options import Interval, Monotone
from jcaroc.roc.covariates.logistic import fit_logistic, profile_sizes
from jcaroc.roc.curve.monotone import monotone_on_grid
from jcaroc.roc.inference import reach
from jcaroc.roc.inference.bands import ResampledCurve
from jcaroc.roc.inference.intervals import Estimate, share_limits
from jcaroc.roc.inference.unlike_clusters import UnlikeClusters
from jcaroc.roc.study import Cuts, Study, batch_cuts, negative_calls


class Subgroups:
    """The estimates for `profiles`, which are rows of a design, with their replicates.

    Raises `CollinearError` if the counted group does not determine the regression.
    """

    def __init__(self, study: Study, quantiles: Floats, profiles: Floats, plan: Plan) -> None:
        self.study = study
        self._correction = study.correction(plan.resampling)
        self.grid, self._place = np.unique(quantiles, return_inverse=True)
        self._chances = reach.chances_of_rows(study, self.grid, profiles)
        weight = study.counted_members.weight
        matrix = study.counted_x
        coordinates = find_coordinates(matrix, np.zeros(len(matrix)), weight)
        # People with the same covariates enter the regression together.
        first, pattern = distinct_rows(matrix, matrix[:, -1])
        # Rows in the order of their patterns are pooled in one pass through memory.
        order = np.argsort(pattern[study.counted.first], kind="stable")
        self._group = study.counted.reordered(order)
        self._pattern = pattern[self._group.first]
        self._x = coordinates.design(matrix.take(first, axis=0))
        self._profiles = coordinates.design(profiles)
        self._scale = study.n_counted / weight.sum()

        cuts = study.cuts(study.points(self.grid), study.ties)
        start = np.zeros((len(self.grid), matrix.shape[1]))
        self._start, self.separated = self._fit(self._group.weight, cuts, start)
        self._estimates = expit(self._profiles @ self._start.T)  # (profiles, quantiles)

        trials = np.bincount(pattern, weight) * self._scale
        self._sizes = profile_sizes(self._x, trials, self._profiles)

        plan.check_size(len(self.grid) * len(profiles))
        purpose = "subgroups", study.ties, profiles
        self._replicates = resample([study.sample], self.grid, self._statistic, plan, purpose)

    def __len__(self) -> int:
        return len(self._profiles)

    def _fit(self, weight: Floats, cuts: Cuts, start: Floats) -> tuple[Floats, Bools]:
        group, rows = self._group, np.flatnonzero(weight > 0)
        own = weight[rows] * self._scale
        pattern = self._pattern[rows]
        trials = np.asarray(np.bincount(pattern, own, len(self._x)), np.float64)
        pool = sparse.csc_array((own, pattern, np.arange(len(rows) + 1)), (len(trials), len(rows)))
        parts = [
            fit_logistic(self._x, trials, (pool @ correct).T, start[part])
            for part, correct in negative_calls(
                group.table.x.take(rows, axis=1), group.y[rows], cuts
            )
        ]
        return np.vstack([each for each, _ in parts]), np.concatenate([each for _, each in parts])

    def _statistic(self, batches: Sequence[Batch]) -> Floats:
        (batch,) = batches
        values = []
        place = batch.counted_group.row_of[self._group.first]
        resampled = batch_cuts(self.study, batch, self.grid)
        for weight, cuts in zip(batch.counted_weights(), resampled, strict=True):
            coefficients, _ = self._fit(weight[place], cuts, self._start)
            values.append(expit(self._profiles @ coefficients.T))
        return np.array(values)

    def shares(self, confidence: float, interval: Interval) -> Estimate:
        """The estimates with their limits: (profiles, quantiles)."""
        estimate = self._estimates
        sizes = self._sizes[:, None] * (self.study.counted_size_at(estimate) / self.study.n_counted)
        se = self._correction.se(self._replicates.values)
        # Resamples of separated data are separated alike, and their spread shows nothing.
        binomial = np.sqrt(estimate * (1 - estimate) / sizes)
        se = np.where(self.separated, np.maximum(se, binomial), se)
        limits = share_limits(estimate, se, sizes, self._correction.nominal(confidence), interval)
        if interval == "logit":
            unlike = UnlikeClusters(self.study.sizes, self.grid)
            limits = unlike.widened(limits, estimate, confidence)
        lower, upper = self._chances.open_sides(confidence)
        limits = reach.OpenSides(lower.T, upper.T).of_shares(limits)
        return Estimate(*(each[:, self._place] for each in (estimate, se, *limits)))

    @property
    def _correction_of_a_band(self) -> Correction:
        """Under clusters or weights, the errors rest on the few people who are beyond each threshold."""
        tail = np.minimum(self.grid, 1 - self.grid)
        in_tail = float(np.mean(self.study.sizes[0].freedom_in_tail(tail, self.grid)))
        if np.isinf(in_tail):
            return self._correction
        return self._correction._replace(freedom=1 / (1 / in_tail + 1 / self._correction.freedom))

    def curve(self, profile: int, monotone: Monotone) -> ResampledCurve:
        values, _, diagnostics, _ = self._replicates
        curves = np.vstack([self._estimates[profile], values[:, profile]])
        if monotone == "roc":
            curves = monotone_on_grid(self.grid, curves)
        curves = curves[:, self._place]
        counted = self.study.sizes[1]
        size = float(self._sizes[profile]) * counted.effective / counted.people
        effect = counted.weight_effect(curves[0])
        chances = reach.Chances(*(each[self._place, profile] for each in self._chances))
        unlike = UnlikeClusters(self.study.sizes, self.grid[self._place])
        return ResampledCurve(
            curves[0],
            curves[1:],
            size,
            diagnostics,
            None,
            self._correction_of_a_band,
            effect,
            chances,
            unlike,
        )
