"""The linear part of an estimate's error: a sum of one term for each person.

A replicate also has a rough part, from the steps of its own threshold. The bootstrap makes too much
of that, and it does not cancel in a difference of markers. docs/method.md has the formulas.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from jcaroc.arrays import Floats, Ints
from jcaroc.bootstrap.plan import Plan
from jcaroc.bootstrap.replay import replay
from jcaroc.bootstrap.weights import SIGNS
from jcaroc.roc.study import Points, Study, negative_calls

# A direction in which the scores' variance is below this share of the largest holds only rounding.
_FLAT = 1e-10


class _Means:
    """At each level, the counted group's share of negative calls, or the fitted group's score.

    The score is the mean of x (call - quantile), which the fit sets to zero.
    """

    def __init__(self, study: Study, points: Points, fitted: bool) -> None:
        sample = study.sample
        group = sample.problem.group if fitted else sample.counted
        members = sample.fitted_members if fitted else sample.counted_members
        self._x = group.x * group.length if fitted else np.ones((1, len(group)))
        self._target = points.quantiles * fitted
        cuts = study.cuts(points, "split" if fitted else study.ties)

        # A person's call changes at about one level, so the changes are sparse.
        last = np.zeros((len(group), 1))
        changes = []
        for _, calls in negative_calls(group.x, group.y, cuts):
            changes.append(sparse.csr_array(np.diff(calls, prepend=last).T))
            last = calls[:, -1:]
        self._changes = sparse.vstack(changes, "csc")
        share = members.weight / members.weight.sum()
        shape = (len(group), len(sample.units.first))
        self._to_rows = sparse.csr_array((share, (group.row_of, members.unit)), shape)
        self._means = self._sums(self._to_rows.sum(axis=1)[:, None])

    def _sums(self, weights: Floats) -> Floats:
        steps = np.stack([self._changes @ (each[:, None] * weights) for each in self._x], axis=1)
        return steps.cumsum(axis=0) - self._target[:, None, None] * (self._x @ weights)

    def moves(self, changes: Floats) -> Floats:
        """To first order, for (units, replicates) changes of weight: (levels, columns, replicates)."""
        weights = self._to_rows @ changes
        return self._sums(weights) - self._means * weights.sum(axis=0)


class _Influence:
    """How a study's estimates follow its people's weights. The slopes are learnt from replicates."""

    def __init__(self, study: Study, points: Points) -> None:
        self._share, self._score = _Means(study, points, False), _Means(study, points, True)
        size = study.sample.problem.p + 2
        # Sums of products of 1, the score, and what the counted group leaves unexplained.
        self._products = np.zeros((len(points.quantiles), size, size))
        self._estimate = points.estimate

    def learn(self, changes: Floats, replicates: Floats) -> None:
        rest = (replicates - self._estimate).T[:, None] - self._share.moves(changes)
        terms = np.hstack([np.ones_like(rest), self._score.moves(changes), rest])
        self._products += terms @ terms.swapaxes(1, 2)

    def slopes(self) -> Floats:
        sums = self._products[:, :1, 1:]
        count = self._products[0, 0, 0]
        centred = self._products[:, 1:, 1:] - sums.swapaxes(1, 2) * sums / count
        return np.linalg.pinv(centred[:, :-1, :-1], _FLAT, hermitian=True) @ centred[:, :-1, -1:]

    def deviations(self, changes: Floats, slopes: Floats) -> Floats:
        return (self._share.moves(changes)[:, 0] + (slopes * self._score.moves(changes)).sum(1)).T


def linear_deviations(
    studies: Sequence[Study], points: Sequence[Points], values: Floats, attempts: Ints, plan: Plan
) -> Floats:
    """Each person's term times a random sign, summed: (replicates, studies, rising quantiles).

    `values`, of that shape, and `attempts` are the replicates that `plan` gave.
    """
    units = studies[0].sample.units
    influences = [_Influence(*pair) for pair in zip(studies, points, strict=True)]
    for part, changes in replay(units, attempts, plan, plan.resampling):
        for at, influence in enumerate(influences):
            influence.learn(changes, values[part, at])
    slopes = [each.slopes() for each in influences]
    deviations = np.empty_like(values)
    for part, changes in replay(units, attempts, plan, SIGNS):
        for at, influence in enumerate(influences):
            deviations[part, at] = influence.deviations(changes, slopes[at])
    return deviations
