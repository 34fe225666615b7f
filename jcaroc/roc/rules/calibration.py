"""How far to move fitted thresholds, for them to reach their level on new people."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from scipy import special

from jcaroc.arrays import Floats, effective_size
from jcaroc.design.sampling import Members
from jcaroc.design.sizes import Correction, correlation_beyond, normal_scores
from jcaroc.engine.fits import is_on
from jcaroc.roc.rules.crossfit import leave_out
from jcaroc.roc.study import Study

_STEPS = 100_000  # in the search for a fractional rank


class TooFewError(ValueError):
    """No person's residual is extreme enough. `needed` is the least size at which one would be."""

    def __init__(self, needed: int, size: float) -> None:
        super().__init__(f"{needed} are needed")
        self.needed, self.size = needed, size


class UndeterminedError(ValueError):
    """Every person is the only one to determine a coefficient, so nobody can be left out."""


class Shift(NamedTuple):
    amount: float  # in the marker's units
    rounding: float


def calibrating_shift(study: Study, quantile: float, assurance: float | None) -> Shift:
    """What to add to every threshold, for the level on average or else with that `assurance`.

    It is an order statistic of the residuals under fits that left each person out. The shift sets the
    thresholds' height anew, so only the slopes' overfit matters, and those fits' changes of height are taken
    out. Without covariates the threshold is thus an order statistic of the marker.

    An assured rule keeps the changes of height, as its margin for the slopes' and the clusters' own noise.
    """
    group, members = study.fitted, study.fitted_members
    fit = study.problem.fits_at(np.array([quantile]))
    size = group.length * study.coordinates.unit
    apparent = ((group.y - fit.plane[0] @ group.x) * size)[group.row_of]
    residuals, margin = apparent, (fit.tolerance[0] * size)[group.row_of]
    is_assured = assurance is not None
    if study.n_terms > 1 or (is_assured and not _is_simple(study)):
        left_out, drift, margin = (each[0] for each in leave_out(study, np.array([quantile])))
        residuals = left_out if is_assured else left_out + drift
    if np.isinf(residuals).any():
        raise UndeterminedError
    rank = _rank(study, residuals, quantile, assurance)
    amount = _order_statistic(residuals, members, rank)
    if quantile < 0.5:
        # Overfit only flatters here. A higher threshold could step over all who share one value.
        amount = min(amount, _order_statistic(apparent, members, rank))
    rounding = float(np.median(margin))
    return Shift(0.0 if is_on(np.float64(amount), rounding) else amount, rounding)


def _is_simple(study: Study) -> bool:
    return study.design.allows("independent rows") and study.fitted_members.weigh_alike


def _order_statistic(values: Floats, members: Members, rank: float) -> float:
    """Ranks run up to Kish's number of people. Between two of them the value is interpolated."""
    order = np.argsort(values, kind="stable")
    n = effective_size(members.weight, members.people)
    share = n * members.weight[order] / members.weight.sum()
    last = np.cumsum(share)
    # A row's people hold the ranks from its first to its last.
    first = last - share * (1 - 1 / members.people[order])
    ranks = np.column_stack([first, last]).ravel()
    return float(np.interp(rank, ranks, np.repeat(values[order], 2)))


def _rank(study: Study, residuals: Floats, quantile: float, assurance: float | None) -> float:
    """The rank of the residual that keeps the promise."""
    members = study.fitted_members
    n = effective_size(members.weight, members.people)
    if not _is_simple(study):
        return _rank_under_design(study, residuals, quantile, assurance, n)
    rank = (n + 1) * quantile
    if assurance is not None:
        ranks = range(1, int(n + 1e-9) + 1)
        rank = bisect_left(
            ranks, True, key=lambda r: special.betainc(r, n - r + 1, quantile) < assurance
        )
    _check_rank(rank, n, quantile, assurance)
    return rank


def _check_rank(rank: float, size: float, quantile: float, assurance: float | None) -> None:
    if rank < 1 - 1e-9:
        needed = 1 / quantile - 1
        if assurance is not None:
            needed = np.log(1 - assurance) / np.log(1 - quantile)
        raise TooFewError(int(max(np.ceil(round(needed, 9)), size + 1)), size)


def _rank_under_design(
    study: Study, residuals: Floats, quantile: float, assurance: float | None, n: float
) -> float:
    """Under clusters or weights, the n people are worth fewer independent ones."""
    pairs = study.design.pairs(study.fitted_members)
    correlation = pairs.correlation(normal_scores(residuals, study.fitted_members.people))

    def size_at(share: float, correlation: float) -> float:
        size = pairs.effective_size(correlation_beyond(share, correlation))
        return float(size / study.sizes[0].weight_effect(quantile))

    if assurance is None:
        # The lowest residual is the most that can be promised, and people cluster least out there.
        most = size_at(min(1 / n, quantile), correlation)
        _check_rank((most + 1) * quantile, most, quantile, assurance)
        size = size_at(quantile, _among_new_clusters(correlation, effective_size(pairs.totals)))
        rank = (size + 1) * quantile
    else:
        size = size_at(quantile, correlation)
        rank = _assured_rank(size, quantile, assurance, study.sizes[0].freedom)
        _check_rank(rank, size, quantile, assurance)
    # The k-th of that many independent people stands for the share (k - 1/2) / size of everybody.
    return (rank - 0.5) * n / size + 0.5


def _among_new_clusters(correlation: float, n_clusters: float) -> float:
    """The intraclass correlation to reckon with. A few clusters understate how much clusters differ.

    About their mean, a new cluster varies (K + 1) / (K - 1) times as much as the K in the study. The factor is
    squared, since a threshold set too high loses more than one set too low gains.
    """
    between = correlation * ((n_clusters + 1) / max(n_clusters - 1, 1)) ** 2
    return between / (between + (1 - correlation))


def _assured_rank(size: float, quantile: float, assurance: float, freedom: float) -> float:
    """The size rests on a design effect, which has these degrees of freedom."""
    tail = special.ndtr(-Correction(1.0, freedom).student(special.ndtri(assurance)))
    step = size / _STEPS
    return step * bisect_left(
        range(1, _STEPS),
        True,
        key=lambda r: special.betaincc(r * step, size - r * step + 1, quantile) > tail,
    )
