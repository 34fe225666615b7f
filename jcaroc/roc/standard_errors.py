"""Standard errors of the estimate and covariances of the plane, from the sample or the bootstrap."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Bools, Floats
from jcaroc.bootstrap.counts import count_sample
from jcaroc.bootstrap.plan import Plan
from jcaroc.errors import InputError
from jcaroc.options import Interval, StandardError
from jcaroc.quantile.exact import walk
from jcaroc.quantile.state import CERTIFIED
from jcaroc.roc.intervals import Limits, binomial_limits, share_limits
from jcaroc.roc.replicates import resample_planes
from jcaroc.roc.study import Points, Study, material_ties


class Uncertainty(NamedTuple):
    se: Floats
    covariance: Floats  # (levels, p, p), of the plane in working coordinates
    bootstrapped: Bools
    replicates: Floats | None = None  # of the estimates, (replicates, levels), if any were drawn


def sample_based(study: Study, points: Points) -> Uncertainty:
    """Huang's (2002) method: move the estimating equation by one standard error, and solve again.

    The error is NaN at a level where one of the moved equations has no solution.
    """
    problem = study.sample.problem
    group, p = problem.group, problem.p
    se, covariance = np.full(len(points.quantiles), np.nan), np.zeros((len(points.quantiles), p, p))
    design = group.x * group.length
    for k, (quantile, plane) in enumerate(zip(points.quantiles, points.fits.plane, strict=True)):
        tolerance = points.fits.tolerance[k]
        above = group.y - plane @ group.x > tolerance
        spread = (design * (group.weight * (above - (1 - quantile)) ** 2)) @ design.T
        tilts, level = np.linalg.cholesky(spread).T, np.array([quantile])
        moved = walk(
            problem, group.weight[None], level, np.tile(plane, (p, 1)), Counter(), tilts=tilts
        )
        if (moved.status == CERTIFIED).all():
            # A moved plane holds no level at which to split ties, so the change is the paper's.
            planes = np.vstack([plane, moved.plane[:, 0]])
            below, on = count_sample(
                study.sample.counted, planes, np.r_[tolerance, moved.tolerance[:, 0]]
            )
            changes, estimate, moves = (
                (below + on)[1:] - (below + on)[0],
                points.estimate[k],
                planes[1:] - plane,
            )
            variance = changes @ changes + estimate * (1 - estimate) / study.n_counted
            se[k], covariance[k] = np.sqrt(variance), moves.T @ moves
    return Uncertainty(se, covariance, np.zeros(len(se), bool))


def bootstrap(study: Study, points: Points, plan: Plan) -> Uncertainty:
    values = resample_planes(study, points.quantiles, plan).values
    moves = values[..., 1:] - values[..., 1:].mean(axis=0)
    covariance = moves.transpose(1, 2, 0) @ moves.transpose(1, 0, 2) / (len(values) - 1)
    estimates = values[..., 0].copy()
    return Uncertainty(
        estimates.std(axis=0, ddof=1), covariance, np.ones(len(covariance), bool), estimates
    )


def find_uncertainty(
    study: Study, points: Points, method: StandardError, plan: Plan
) -> Uncertainty:
    if method == "sample" and not study.simple:
        raise InputError(
            'se="sample" assumes independent people of equal weight. With clusters, strata or '
            'weights, use se="bootstrap".'
        )
    if method == "bootstrap" or not study.simple:
        return bootstrap(study, points, plan)
    sample = sample_based(study, points)
    unsound = np.isnan(sample.se)
    if method == "sample" and unsound.any():
        levels = ", ".join(f"{1 - quantile:g}" for quantile in points.quantiles[unsound])
        raise InputError(
            f"The sample-based standard error does not exist at level {levels}: too few people lie "
            'beyond the threshold. Use se="bootstrap" or se="auto".'
        )
    unsound |= method == "auto" and material_ties(study, points)
    if not unsound.any():
        return sample
    resampled = bootstrap(study, points, plan)
    covariance = np.where(unsound[:, None, None], resampled.covariance, sample.covariance)
    return Uncertainty(
        np.where(unsound, resampled.se, sample.se), covariance, unsound, resampled.replicates
    )


def point_limits(
    study: Study,
    points: Points,
    error: Uncertainty,
    estimate: Floats,
    confidence: float,
    interval: Interval,
) -> Limits:
    """The limits for `estimate`, raw or monotone. Logit limits are widened in two cases.

    Within two people of 0 or 1, the normal approximation fails on the near side, so the limits take
    in the exact binomial ones.

    On material ties a threshold jumps between the marker's few values, so the estimate has several
    modes: the limits take in the replicates' percentiles. And if the true threshold may well be a
    value beyond any in the sample, which no resample can show, the limit on that side is 0 or 1.
    """
    limits = share_limits(estimate, error.se, study.n_counted, confidence, interval)
    if interval == "wald":
        return limits
    extreme = np.minimum(estimate, 1 - estimate) * study.n_counted < 2 + 1e-9
    if extreme.any():
        limits = _taking_in(limits, binomial_limits(estimate, study.n_counted, confidence), extreme)
    if error.replicates is None:
        return limits
    tied, tail = error.bootstrapped & material_ties(study, points), (1 - confidence) / 2
    low, high = np.quantile(error.replicates, [tail, 1 - tail], axis=0)
    low[(1 - points.quantiles) ** study.n_fitted > tail] = 0
    high[points.quantiles**study.n_fitted > tail] = 1
    return _taking_in(limits, Limits(low, high), tied)


def _taking_in(limits: Limits, others: Limits, where: Bools) -> Limits:
    return Limits(
        np.where(where, np.minimum(limits.lower, others.lower), limits.lower),
        np.where(where, np.maximum(limits.upper, others.upper), limits.upper),
    )
