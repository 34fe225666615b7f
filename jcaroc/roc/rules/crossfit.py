"""What a rule will attain on new people, from fits that leave each person out."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Bools, Floats, Ints, weighted_quantiles
from jcaroc.design.weighting import leaving_out
from jcaroc.engine.fits import fit_reweighted, is_above, is_below
from jcaroc.roc.inference.intervals import Estimate
from jcaroc.roc.inference.proportions import survey_proportion, with_exact_limits
from jcaroc.roc.study import Study

# With K folds the overfit found is too large by 1 / K of itself, which is nothing once units outnumber these.
_MOST_LEFT_OUT_ALONE = 500
_FOLDS, _FEWEST_FOLDS = 50, 10
_ROWS_IN_ALL_FITS = 2_500_000  # beyond which the folds are fewer
_CELLS_AT_ONCE = 4_000_000


class LeftOut(NamedTuple):
    """Each person of the fitted group, under the fit without their unit: (levels, people), in the marker's units."""

    residual: Floats
    drift: Floats  # how far that fit lies above everybody's, on average over the group
    margin: Floats  # what rounding alone could make of a residual


def leave_out(study: Study, quantiles: Floats) -> LeftOut:
    grid, place = np.unique(quantiles, return_inverse=True)
    members = study.fitted_members
    found = LeftOut(*np.zeros((3, len(grid), len(members.unit))))
    is_alone = _is_alone(study)
    is_pending = ~is_alone
    # A fold may hold the whole of a rare category. Its people are then left out one at a time.
    for unit in members.unit, np.arange(len(members.unit)):
        for people, part in _refit_without(study, grid, _folds(unit, is_pending)):
            for whole, own in zip(found, part, strict=True):
                whole[:, people] = own
            is_pending[people] = False
    is_unknown = is_alone | is_pending
    if is_unknown.all():
        found.residual[:] = -np.inf
    elif is_unknown.any():
        for residual in found.residual:
            residual[is_unknown] = _differences(
                residual[~is_unknown], members.weight[~is_unknown], int(is_unknown.sum())
            )
    return LeftOut(*(each[place] for each in found))


def _is_alone(study: Study) -> Bools:
    """Who is the only one to determine a coefficient, as the one case in a category is. Their leverage is 1."""
    group = study.fitted
    people = np.bincount(group.row_of, study.fitted_members.people, len(group))
    solved = np.linalg.inv((group.x * people) @ group.x.T) @ group.x
    leverage = np.einsum("ji,ji->i", solved, group.x)
    return np.asarray(leverage > 1 - 1e-8)[group.row_of]


def _differences(residuals: Floats, weights: Floats, count: int) -> Floats:
    """So many evenly spread quantiles of the difference between two people's residuals.

    A threshold that rests on one person is their marker, so a new person's residual from it is such a difference.
    """
    typical = weighted_quantiles(residuals, weights, (np.arange(100) + 0.5) / 100)
    return np.quantile(typical[:, None] - typical, (np.arange(count) + 0.5) / count)


def _folds(unit: Ints, is_pending: Bools) -> Ints:
    """Each person's fold, or -1 for those who stay in every fit."""
    units, place = np.unique(unit[is_pending], return_inverse=True)
    count = len(units) if len(units) <= _MOST_LEFT_OUT_ALONE else _FOLDS
    count = min(count, max(_ROWS_IN_ALL_FITS // len(unit), _FEWEST_FOLDS))
    fold = np.full(len(unit), -1)
    fold[is_pending] = place % max(count, 1)
    return fold


def _refit_without(study: Study, grid: Floats, fold: Ints) -> Iterator[tuple[Ints, LeftOut]]:
    """Some people at a time, with their results. Those whose fold leaves a coefficient undetermined never come."""
    group, members, unit = study.fitted, study.fitted_members, study.coordinates.unit
    everybodys = study.problem.fits_at(grid).plane
    mean_row = (group.x * group.length) @ group.weight / group.weight.sum()
    n_folds, step = fold.max() + 1, max(_CELLS_AT_ONCE // len(fold), 1)
    for first in range(0, n_folds, step):
        folds = np.arange(first, min(first + step, n_folds))
        weights = leaving_out(members, study.design.units, fold == folds[:, None])
        if not weights.any():  # the whole group is one cluster
            return
        fits = fit_reweighted(study.problem, weights, grid)
        people = np.flatnonzero(np.isin(fold, folds[fits.exists.all(axis=1)]))
        rows, own = group.row_of[people], fold[people] - first
        distance = group.y[rows] - np.einsum("ikj,ji->ki", fits.plane[own], group.x[:, rows])
        drift = (fits.plane - everybodys) @ mean_row
        size = group.length[rows] * unit
        yield people, LeftOut(distance * size, drift[own].T * unit, fits.tolerance[own].T * size)


def attained(study: Study, quantiles: Floats, confidence: float) -> Estimate:
    """The share of new people of the fitted group whom the fitted thresholds will call correctly."""
    residual, _, margin = leave_out(study, quantiles)
    is_optimistic = study.ties == "optimistic"
    is_reached = is_above(residual, margin) if is_optimistic else ~is_below(residual, margin)
    distances = np.abs(np.nan_to_num(residual, neginf=0))
    distances[distances <= margin] = 0.0
    shares = [
        survey_proportion(reached, study.fitted_members, study.design, own)
        for reached, own in zip(is_reached, distances, strict=True)
    ]
    return with_exact_limits(shares, confidence)
