"""Standard errors of the estimate and covariances of the plane, from the sample or the bootstrap."""

from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Bools, Floats
from jcaroc.design.sizes import Correction
from jcaroc.engine.bootstrap import Replicates
from jcaroc.engine.fits import count_sample, fit_tilted, is_above
from jcaroc.errors import InputError
from jcaroc.options import StandardError
from jcaroc.roc.curve.replicates import Resampler
from jcaroc.roc.study import Points, Study


class Uncertainty(NamedTuple):
    se: Floats
    covariance: Floats  # (levels, p, p), of the plane in working coordinates
    bootstrapped: Bools
    replicates: Floats | None = None  # of the estimates, (replicates, levels), if any were drawn
    correction: Correction = Correction()  # whose inflation they all have already
    resamples: Replicates | None = None  # as they were drawn, if every level's error is theirs


def sample_based(study: Study, points: Points) -> Uncertainty:
    """Huang's (2002) method: move the estimating equation by one standard error, and solve again.

    The error is NaN at a level where one of the moved equations has no solution.
    """
    group, p = study.fitted, study.n_terms
    se = np.full(len(points.quantiles), np.nan)
    covariance = np.zeros((len(points.quantiles), p, p))
    matrix = group.x * group.length
    for k, (quantile, plane) in enumerate(zip(points.quantiles, points.fits.plane, strict=True)):
        tolerance = points.fits.tolerance[k]
        above = is_above(group.y - plane @ group.x, tolerance)
        spread = (matrix * (group.weight * (above - (1 - quantile)) ** 2)) @ matrix.T
        moved = fit_tilted(study.problem, quantile, plane, np.linalg.cholesky(spread).T)
        if moved.exists.all():
            # A moved plane holds no level at which to split ties, so the change is the paper's.
            planes = np.vstack([plane, moved.plane[:, 0]])
            below, on = count_sample(study.counted, planes, np.r_[tolerance, moved.tolerance[:, 0]])
            changes = (below + on)[1:] - (below + on)[0]
            estimate = points.estimate[k]
            moves = planes[1:] - plane
            variance = changes @ changes + estimate * (1 - estimate) / study.n_counted
            se[k] = np.sqrt(variance)
            covariance[k] = moves.T @ moves
    return Uncertainty(se, covariance, np.zeros(len(se), bool))


def bootstrap(resampler: Resampler, points: Points) -> Uncertainty:
    resamples = resampler.planes(points.quantiles)
    values = resampler.correction.inflated(resamples.values)
    moves = values.transpose(1, 2, 0).copy()  # with the replicates last, along which sums are quick
    moves -= moves.mean(axis=2, keepdims=True)
    joint = moves @ moves.mT / (len(values) - 1)
    estimates, se, covariance = values[..., 0], np.sqrt(joint[:, 0, 0]), joint[:, 1:, 1:]
    everywhere = np.ones(len(covariance), bool)
    return Uncertainty(
        se, covariance, everywhere, estimates.clip(0, 1), resampler.correction, resamples
    )


def find_uncertainty(resampler: Resampler, points: Points, method: StandardError) -> Uncertainty:
    if method != "sample":
        return bootstrap(resampler, points)
    study = resampler.study
    study.design.check_sample_based_error()
    sample = sample_based(study, points)
    unsound = np.isnan(sample.se)
    if unsound.any():
        levels = ", ".join(f"{1 - quantile:g}" for quantile in points.quantiles[unsound])
        raise InputError(
            f"The sample-based standard error does not exist at level {levels}: too few people lie "
            'beyond the threshold. Use se="bootstrap" or se="auto".'
        )
    return sample
