"""An estimate's influence function: its error, to first order, as a sum of one term for each person.

A replicate also has a rough part, from the steps of its own threshold. The bootstrap makes too much
of that, and it does not cancel in a difference of markers. docs/method/comparisons.md has the formulas.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from jcaroc.arrays import Floats
from jcaroc.design.weighting import Resamples, Weighting
from jcaroc.engine.bootstrap import Replicates
from jcaroc.roc.study import Points, Study, negative_calls

# A direction in which the scores' variance is below this share of the largest holds only rounding.
_FLAT = 1e-10


class _Means:
    """At each level, the counted group's share of negative calls, or the fitted group's score.

    The score is the mean of x (call - quantile), which the fit sets to zero.
    """

    def __init__(self, study: Study, points: Points, weighting: Weighting, fitted: bool) -> None:
        group = study.fitted if fitted else study.counted
        members = study.fitted_members if fitted else study.counted_members
        x = group.x * group.length if fitted else np.ones((1, len(group)))
        self._target = points.quantiles * fitted
        cuts = study.cuts(points, "split" if fitted else study.ties)

        # A person's call changes at about one level, so the changes are sparse.
        last = np.zeros((len(group), 1))
        changes = []
        for _, calls in negative_calls(group.x, group.y, cuts):
            changes.append(sparse.csr_array(np.diff(calls, prepend=last).T))
            last = calls[:, -1:]
        steps = sparse.vstack([*changes, np.ones((1, len(group)))], "csr")
        to_rows = weighting.to_rows(members, group.row_of)
        # One matrix from the units to every sum, so that a replicate is read once, in its own order.
        self._steps = sparse.vstack([steps.multiply(each) @ to_rows for each in x], "csc")
        self._weights = to_rows.sum(axis=0)
        self._means = self._sums(np.ones((len(self._weights), 1)))

    def _sums(self, weights: Floats) -> Floats:
        sums = (self._steps @ weights).reshape(-1, len(self._target) + 1, weights.shape[1])
        steps, whole = sums[:, :-1].transpose(1, 0, 2), sums[:, -1]
        return np.asarray(steps.cumsum(axis=0) - self._target[:, None, None] * whole)

    def moves(self, changes: Floats) -> Floats:
        """The means' first-order moves under (units, replicates) changes of weight: (levels, columns, replicates)."""
        return np.asarray(self._sums(changes) - self._means * (self._weights @ changes))


class _InfluenceFunction:
    """How a study's estimates follow its people's weights. The slopes are learnt from replicates."""

    def __init__(self, study: Study, points: Points, weighting: Weighting) -> None:
        self._share = _Means(study, points, weighting, fitted=False)
        self._score = _Means(study, points, weighting, fitted=True)
        self._estimate = points.estimate

    def terms(self, changes: Floats, replicates: Floats) -> Floats:
        """The score, and then what the counted group leaves unexplained: (replicates, levels, p + 1)."""
        rest = (replicates - self._estimate).T[:, None] - self._share.moves(changes)
        return np.hstack([self._score.moves(changes), rest]).transpose(2, 0, 1)

    def deviations(self, changes: Floats, slopes: Floats) -> Floats:
        return (self._share.moves(changes)[:, 0] + (slopes * self._score.moves(changes)).sum(1)).T


def _slopes(terms: Floats) -> Floats:
    """At each level, the regression of the last term on the others."""
    terms -= terms.mean(axis=0)
    products = terms.transpose(1, 2, 0) @ terms.transpose(1, 0, 2)
    return np.linalg.pinv(products[:, :-1, :-1], _FLAT, hermitian=True) @ products[:, :-1, -1:]


def influence_replicates(
    studies: Sequence[Study], points: Sequence[Points], replicates: Replicates
) -> Floats:
    """Each person's influence times a random sign, summed: (replicates, studies, rising quantiles).

    The bootstrap's `replicates` have values of that shape.
    """
    pairs = zip(studies, points, strict=True)
    influences = [_InfluenceFunction(*pair, replicates.weighting) for pair in pairs]

    def terms(resamples: Resamples) -> Floats:
        changes, values = resamples.changes(), replicates.values[resamples.numbers]
        return np.dstack([each.terms(changes, values[:, at]) for at, each in enumerate(influences)])

    ends = np.cumsum([study.n_terms + 1 for study in studies])
    slopes = [_slopes(each) for each in np.split(replicates.replay(terms), ends[:-1], axis=2)]

    def deviations(resamples: Resamples) -> Floats:
        changes, pairs = resamples.changes(), zip(influences, slopes, strict=True)
        return np.stack([each.deviations(changes, own) for each, own in pairs], axis=1)

    return replicates.replay(deviations, signs=True)
