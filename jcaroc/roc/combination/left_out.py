"""Put the scores from each fold's weights on the scale of the final ones. docs/method/scores.md has the reasons."""

from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Floats, Ints
from jcaroc.design.study_design import StudyDesign
from jcaroc.roc.combination.folds import Folds


class LeftOut(NamedTuple):
    scores: Floats  # (repeats, folds, rows): everybody's, under the weights without each fold
    typical: int  # the repeat in which the held-out cases have the median rank


def weighted_sum(markers: Floats, weights: Floats) -> Floats:
    """Summed in the formula's order, and not by BLAS, so that people with equal markers get exactly equal scores."""
    scores = np.zeros(len(markers))
    for at in np.flatnonzero(weights):
        scores += weights[at] * markers[:, at]
    return scores


def left_out_scores(
    markers: Floats, final: Floats, of_folds: Floats, x: Floats, design: StudyDesign, folds: Folds
) -> LeftOut:
    """Each person is ranked among everybody under a fold's weights, and gets the final score of that rank.

    So weights that keep the order move no score. `of_folds` is (repeats × folds, markers).
    """
    ranking = _Ranking(markers, final, x, design.weight)
    scores, ranks = np.empty((2, len(of_folds), len(markers)))
    for at, weights in enumerate(of_folds):
        scores[at], ranks[at] = ranking.under(weights)
    of_cases = (ranks.reshape(folds.held.shape) * folds.held).sum(axis=1) @ (
        design.weight * design.is_case
    )
    order = np.argsort((of_cases / design.weight.sum()).round(10), kind="stable")
    return LeftOut(scores.reshape(folds.held.shape), int(order[len(order) // 2]))


class _Ranking:
    """Ranks are those of a score's residuals on the covariates, and run from 0 to 1. The status plays no part."""

    def __init__(self, markers: Floats, final: Floats, x: Floats, weight: Floats) -> None:
        self._markers, self._x = markers, x
        self._share = weight / weight.sum()
        root = np.sqrt(self._share)
        lengths = np.linalg.norm(x, axis=0)
        self._to_slopes = np.linalg.pinv(root[:, None] * x / lengths) * root / lengths[:, None]
        self._scores = weighted_sum(markers, final)
        self._tie = _numbered(self._scores)
        self._has_ties = self._tie.max() + 1 < len(x)
        self._own = residuals = self._residuals(self._scores)
        self._ranks = self._midranks(residuals)
        order = np.argsort(residuals)
        self._ordered = residuals[order]
        self._upper_ranks = np.cumsum(self._share[order])[:-1] + 1e-10

    def under(self, weights: Floats) -> tuple[Floats, Floats]:
        """Everybody's scores and ranks."""
        scores = weighted_sum(self._markers, weights)
        ranks = self._midranks(self._residuals(scores))
        if self._has_ties:
            before, after = self._keeping_ties(self._ranks, ranks, scores)
            moves = self._at_rank(after) - self._at_rank(before)
        else:
            moves = self._at_rank(ranks) - self._own
        return self._scores + moves, ranks

    def _keeping_ties(self, before: Floats, after: Floats, scores: Floats) -> tuple[Floats, Floats]:
        """People who are tied under both sets of weights move together.

        They stay if they would pass fewer than half their number. So a tie at an assay's floor lies exactly where new
        people will, and a threshold can lie on it.
        """
        tie = _numbered(self._tie * len(scores) + _numbered(scores))
        size = np.bincount(tie, self._share)
        before, after = (np.bincount(tie, self._share * each) / size for each in (before, after))
        after = np.where(2 * np.abs(after - before) < (1 - 1e-6) * size, before, after)
        return before[tie], after[tie]

    def _residuals(self, scores: Floats) -> Floats:
        return scores - weighted_sum(self._x, self._to_slopes @ scores)

    def _midranks(self, values: Floats) -> Floats:
        place = _numbered(values)
        totals = np.bincount(place, self._share)
        return np.asarray((np.cumsum(totals) - totals / 2)[place])

    def _at_rank(self, ranks: Floats) -> Floats:
        return self._ordered[np.searchsorted(self._upper_ranks, ranks)]


def _numbered(values: Floats | Ints) -> Ints:
    """Number the distinct values from the lowest up."""
    return np.unique(values, return_inverse=True)[1]
