"""Whether accuracy differs between people, and its area for profiles.

Both regress the counted group's placement values: each person's share of the levels at which they are
called correctly (Pepe and Cai 2004). The mean of those is the area under the curve.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from jcaroc.arrays import NO_SPREAD, Bools, Floats
from jcaroc.engine.bootstrap import Batch, Plan, resample
from jcaroc.engine.fits import Group, find_coordinates
from jcaroc.options import Interval
from jcaroc.roc.covariates.logistic import fit_logistic, profile_sizes
from jcaroc.roc.covariates.score_tests import ScoreTest, orthonormal
from jcaroc.roc.inference.areas import CELLS, cells
from jcaroc.roc.inference.intervals import Estimate, share_limits
from jcaroc.roc.study import Cuts, Study, batch_cuts, negative_calls

_RESAMPLED_CELLS = 30
_CELLS_IN_CACHE = 50_000  # rows times planes
_SIZE_FOR_AREA = 0.8  # the rest of a test's size is for the curve's shape

# From a whitened design, its rows' weights and their placement values, to some numbers.
_Fit = Callable[[Floats, Floats, Floats], Floats]


class _PlacementValues:
    """Raises `CollinearError` if the counted group does not determine a regression."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self.matrix = study.counted_x
        self.weight = study.counted_members.weight
        self.coordinates = find_coordinates(self.matrix, np.zeros(len(self.matrix)), self.weight)
        self.x = self.coordinates.design(self.matrix)
        self.scale = study.n_counted / self.weight.sum()

    def _apply(self, fit: _Fit, group: Group, weight: Floats, cuts: Cuts, widths: Floats) -> Floats:
        rows = np.flatnonzero(weight)
        placements = np.zeros(len(rows))
        step = max(_CELLS_IN_CACHE // len(widths), 1)
        for first in range(0, len(rows), step):
            some = rows[first : first + step]
            for part, correct in negative_calls(group.x.take(some, axis=1), group.y[some], cuts):
                placements[first : first + step] += correct @ widths[part]
        return fit(self.x[group.first[rows]], weight[rows] * self.scale, np.clip(placements, 0, 1))

    def estimate(self, fit: _Fit, count: int) -> Floats:
        study, (grid, widths) = self._study, cells(0, 1, count)
        group = study.counted
        return self._apply(
            fit, group, group.weight, study.cuts(study.points(grid), study.ties), widths
        )

    def replicates(self, fit: _Fit, plan: Plan, *purpose: str | Floats) -> Floats:
        study, (grid, widths) = self._study, cells(0, 1, _RESAMPLED_CELLS)

        def statistic(batches: Sequence[Batch]) -> Floats:
            (batch,) = batches
            pairs = zip(batch.counted_weights(), batch_cuts(study, batch, grid), strict=True)
            return np.array(
                [self._apply(fit, batch.counted_group, *pair, widths) for pair in pairs]
            )

        return resample([study.sample], grid, statistic, plan, (*purpose, study.ties)).values


def profile_areas(
    study: Study, profiles: Floats, plan: Plan, confidence: float, interval: Interval
) -> Estimate:
    """Areas for rows of a model matrix, by logistic regression of the placement values (Dodd and Pepe 2003)."""
    placements = _PlacementValues(study)
    rows = placements.coordinates.design(profiles)
    start = np.zeros((1, rows.shape[1]))

    def areas(x: Floats, weight: Floats, placement: Floats) -> Floats:
        return special.expit(
            rows @ fit_logistic(x, weight, (weight * placement)[None], start)[0][0]
        )

    plan.check_size(len(profiles))
    estimate = placements.estimate(areas, 10 * CELLS)
    correction = study.correction(plan.resampling)
    se = correction.se(placements.replicates(areas, plan, "profile areas", profiles))
    confidence = correction.nominal(confidence)
    sizes = profile_sizes(placements.x, placements.weight * placements.scale, rows)
    sizes = sizes * (study.counted_size_at(estimate) / study.n_counted)
    return Estimate(estimate, se, *share_limits(estimate, se, sizes, confidence, interval))


def heterogeneity(study: Study, columns: Sequence[Bools], plan: Plan) -> list[ScoreTest]:
    """Test each set of the model matrix's columns, given the others. The statistic is that of the area."""
    placements = _PlacementValues(study)

    def slopes(x: Floats, weight: Floats, placement: Floats) -> Floats:
        outcomes = np.column_stack([placement, placement * (1 - placement)])
        return np.linalg.lstsq((x.T * weight) @ x, (x.T * weight) @ outcomes, rcond=1e-10)[0]

    estimate = placements.estimate(slopes, _RESAMPLED_CELLS)
    correction = study.correction(plan.resampling)
    replicates = correction.inflated(placements.replicates(slopes, plan, "heterogeneity"))
    root = np.sqrt(placements.weight / placements.weight.sum())[:, None]
    centred = root * (
        placements.matrix - np.average(placements.matrix, axis=0, weights=placements.weight)
    )
    tests = []
    for is_own in columns:
        others, _ = orthonormal(centred[:, ~is_own], root)
        contrasts = orthonormal(centred[:, is_own], others)[0].T @ (root * placements.x)
        area, shape = (
            _wald(contrasts @ estimate[:, k], replicates[..., k] @ contrasts.T, correction.freedom)
            for k in (0, 1)
        )
        p_value = min(area.p_value / _SIZE_FOR_AREA, shape.p_value / (1 - _SIZE_FOR_AREA), 1.0)
        tests.append(area._replace(p_value=p_value))
    return tests


def _wald(estimate: Floats, replicates: Floats, freedom: float) -> ScoreTest:
    """Hotelling's test, since the covariance comes from so many replicates, or from fewer clusters."""
    count = len(replicates)
    _, spreads, directions = np.linalg.svd(
        replicates - replicates.mean(axis=0), full_matrices=False
    )
    spreads /= np.sqrt(count - 1)
    is_kept = spreads > 1e3 * NO_SPREAD
    statistic = float(((directions[is_kept] @ estimate / spreads[is_kept]) ** 2).sum())
    df = int(is_kept.sum())
    freedom = min(freedom, count - 1)
    if not 0 < df < freedom + 1:
        return ScoreTest(statistic, df, 1.0)
    scaled = statistic * (freedom + 1 - df) / (df * freedom)
    return ScoreTest(statistic, df, float(special.fdtrc(df, freedom + 1 - df, scaled)))
