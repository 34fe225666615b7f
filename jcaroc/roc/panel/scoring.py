"""Score each marker of a panel, and then test and rank them together."""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jcaroc.arrays import Floats, Ints
from jcaroc.design.sizes import Correction
from jcaroc.roc.panel import permutation, ranking
from jcaroc.roc.panel.null import Null
from jcaroc.roc.rank_scores import rank_scores
from jcaroc.roc.study import Study

JOINT_COLUMNS = (*permutation.Tests._fields, "corrected", *ranking.Ranks._fields)


class MarkerScores(NamedTuple):
    """One direction of one marker, with a row for each test."""

    scores: Any  # for everybody, and zero where the marker is missing
    statistic: Floats
    size: float  # of the counted group

    def is_reversed(self, test: int, n_markers: int) -> bool:
        """Whether it does clearly worse than chance, although so many were looked at."""
        return bool(self.statistic[test] < special.ndtri(0.005 / n_markers))


class Scorer:
    """Each row of `tested` has the quantiles whose rank scores one test averages.

    `products` are further terms for the model of status.
    """

    def __init__(self, everybody: Study, tested: Floats, products: Floats) -> None:
        self._design, self._tested, self._products = everybody.design, tested, products
        self._contrast = _contrast(everybody, products)
        self._size = permutation.people_in(everybody.rows()[0], everybody.design)

    def score(self, study: Study, rows: Ints) -> MarkerScores:
        """`rows` are the positions of the study's people among everybody."""
        design = study.design
        pooled, place = study.pooled()
        own = rank_scores(pooled, self._tested.ravel())
        own = own.reshape(*self._tested.shape, -1).mean(axis=1).take(place, axis=1)
        contrast, size = self._contrast, self._size
        scores = np.zeros((len(own), len(self._contrast)), np.float32)
        scores[:, rows] = own
        if design is not self._design:
            contrast = _contrast(study, self._products[rows])
            size = permutation.people_in(study.rows()[0], design)
            # The people who have this marker may stand for those who do not.
            ratio = design.weight / self._design.weight[rows]
            scores[:, rows] *= ratio / ratio.min()
        statistic = permutation.observed(own, contrast, design, size, study.n_terms)
        return MarkerScores(scores, statistic, study.counted_size_at(1.0))

    def null(self, seed: int, executor: Executor | None = None) -> Null:
        return Null(self._contrast, self._design, seed, executor)


def _contrast(study: Study, products: Floats) -> Floats:
    return permutation.contrast(study.rows()[0], study.is_fitted, study.design, products)


class Side(NamedTuple):
    """One direction of one marker, with its estimates as shares of the largest that they could be."""

    scored: MarkerScores
    estimates: Floats
    replicates: Any  # (replicates, tests)
    correction: Correction


def rank_together(
    null: Null, sides: Sequence[Side], pairs: Ints, test: int, confidence: float
) -> tuple[Ints, Floats]:
    """Each marker's better side, and its `JOINT_COLUMNS`. `pairs` has each marker's first and last side."""
    estimates = np.array([each.estimates[test] for each in sides])
    chosen = np.where(estimates[pairs[:, 1]] > estimates[pairs[:, 0]], pairs[:, 1], pairs[:, 0])
    replicates = np.column_stack([each.replicates[:, test] for each in sides])
    statistic = np.array([sides[at].scored.statistic[test] for at in chosen])
    scores = np.array([each.scored.scores[test] for each in sides])
    tests = permutation.westfall_young(null, scores, statistic, pairs, len(replicates))
    corrected = ranking.corrected_for_picking(estimates, replicates)[chosen]
    sizes = np.array([sides[at].scored.size for at in chosen])
    confidence = 1 - (1 - confidence) * len(chosen) / len(sides)
    inflation = np.array([sides[at].correction.inflation for at in chosen], np.float32)
    correction = Correction(1.0, float(np.median([sides[at].correction.freedom for at in chosen])))
    ranks = ranking.ranks(
        estimates[chosen], replicates[:, chosen], inflation, sizes, confidence, correction
    )
    return chosen, np.column_stack([*tests, corrected, *ranks])
