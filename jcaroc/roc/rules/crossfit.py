"""What a rule will attain on new people, from fits that leave each person out."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from scipy import special

from jcaroc.arrays import Bools, Floats, effective_size
from jcaroc.design.sizes import Correction, correlation_beyond, normal_scores
from jcaroc.design.weighting import leaving_out
from jcaroc.engine.fits import fit_reweighted, is_above, is_below, is_on
from jcaroc.errors import InputError
from jcaroc.roc.inference.intervals import Estimate
from jcaroc.roc.inference.proportions import survey_proportion, with_exact_limits
from jcaroc.roc.study import Study

# With K folds the overfit found is too large by 1 / K of itself, which is nothing once units outnumber these.
_MOST_LEFT_OUT_ALONE = 500
_FOLDS = 50


class LeftOut(NamedTuple):
    """The fitted group's residuals at each level, each under the fit without that person's unit."""

    residual: Floats  # in the marker's units; -inf if the others do not determine a threshold
    is_reached: Bools
    rounding: Floats  # for each level


def leave_out(study: Study, quantiles: Floats) -> LeftOut:
    group, members = study.fitted, study.fitted_members
    units, unit = np.unique(members.unit, return_inverse=True)
    n_folds = len(units) if len(units) <= _MOST_LEFT_OUT_ALONE else _FOLDS
    fold = unit % n_folds
    copies = study.design.units.people[members.unit]  # of which one is left out
    grid, place = np.unique(quantiles, return_inverse=True)
    residual = np.full((len(grid), len(fold)), -np.inf)
    margin = np.zeros_like(residual)
    step = max(4_000_000 // len(fold), 1)
    for first in range(0, n_folds if n_folds > 1 or copies.max() > 1 else 0, step):
        folds = np.arange(first, min(first + step, n_folds))
        weights = leaving_out(members, study.design.units, fold == folds[:, None])
        fits = fit_reweighted(study.problem, weights, grid)
        people = np.flatnonzero((fold >= first) & (fold <= folds[-1]))
        rows, own = group.row_of[people], fold[people] - first
        distance = group.y[rows] - np.einsum("ikj,ji->ki", fits.plane[own], group.x[:, rows])
        size = group.length[rows] * study.coordinates.unit
        residual[:, people] = np.where(fits.exists[own].T, distance * size, -np.inf)
        margin[:, people] = fits.tolerance[own].T * size
    is_reached = (
        is_above(residual, margin) if study.ties == "optimistic" else ~is_below(residual, margin)
    )
    residual[is_on(residual, margin)] = 0.0
    return LeftOut(residual[place], is_reached[place], np.median(margin, axis=1)[place])


def attained(study: Study, quantiles: Floats, confidence: float) -> Estimate:
    """The share of new people of the fitted group whom the plain rule will call correctly."""
    left_out = leave_out(study, quantiles)
    margins = np.abs(np.nan_to_num(left_out.residual, neginf=0))
    shares = [
        survey_proportion(is_reached, study.fitted_members, study.design, own)
        for is_reached, own in zip(left_out.is_reached, margins, strict=True)
    ]
    return with_exact_limits(shares, confidence)


def calibrating_shift(
    study: Study, left_out: LeftOut, quantile: float, assurance: float | None
) -> float:
    """What to add to every threshold, for the level on average or else with that `assurance`.

    It is the k-th smallest residual. Weights enter through the effective size.
    """
    members = study.fitted_members
    n = effective_size(members.weight, members.people)
    if assurance is None:
        k = (n + 1) * quantile
        needed = np.ceil(round(1 / quantile - 1, 9))
    else:
        ranks = range(1, int(n + 1e-9) + 1)
        k = bisect_left(
            ranks, True, key=lambda r: special.betainc(r, n - r + 1, quantile) < assurance
        )
        needed = np.ceil(round(np.log(1 - assurance) / np.log(1 - quantile), 9))
    size = n
    if not (study.design.allows("independent rows") and members.weigh_alike):
        size, k = _rank_under_design(study, left_out.residual[0], quantile, assurance, n)
    if k < 1 - 1e-9:
        raise TooFewError(int(max(needed, size + 1)), size)
    order = np.argsort(left_out.residual[0], kind="stable")
    share = n * members.weight[order] / members.weight.sum()
    last = np.cumsum(share)
    # A row's people hold the ranks from its first to its last.
    rank = np.column_stack([last - share * (1 - 1 / members.people[order]), last]).ravel()
    sorted_residuals = np.repeat(left_out.residual[0, order], 2)
    if np.isinf(sorted_residuals[max(int(np.searchsorted(rank, k + 1e-9)) - 1, 0)]):
        raise InputError(
            "The rule cannot be calibrated: too many people are each the only one to determine a coefficient. "
            "Merge rare categories, or drop terms."
        )
    is_finite = np.isfinite(sorted_residuals)
    return float(np.interp(k, rank[is_finite], sorted_residuals[is_finite]))


def _rank_under_design(
    study: Study, residuals: Floats, quantile: float, assurance: float | None, n: float
) -> tuple[float, float]:
    """The effective size at this quantile, and the rank among n people that keeps the promise under the design."""
    pairs = study.design.pairs(study.fitted_members)
    is_finite = np.isfinite(residuals)
    residuals = np.where(is_finite, residuals, residuals[is_finite].min(initial=0))
    size = pairs.effective_size(
        correlation_beyond(
            quantile, pairs.correlation(normal_scores(residuals, study.fitted_members.people))
        )
    )
    size /= study.sizes[0].weight_effect(quantile)
    k = (size + 1) * quantile
    if assurance is not None:
        # The design effect is itself uncertain.
        tail = special.ndtr(
            -Correction(1.0, study.sizes[0].freedom).student(special.ndtri(assurance))
        )
        step = size / 100_000
        k = step * bisect_left(
            range(1, 100_000),
            True,
            key=lambda r: special.betaincc(r * step, size - r * step + 1, quantile) > tail,
        )
    # The k-th of that many independent people stands for the share (k - 1/2) / size of everybody.
    return size, float((k - 0.5) * n / size + 0.5)


class TooFewError(ValueError):
    """No person's residual is extreme enough. `needed` is the least size at which one would be."""

    def __init__(self, needed: int, size: float) -> None:
        super().__init__(f"{needed} are needed")
        self.needed, self.size = needed, size
