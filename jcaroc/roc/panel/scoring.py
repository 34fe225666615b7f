"""Score each marker of a panel, and then test and rank them together."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jcaroc.arrays import Floats, Ints
from jcaroc.design.sizes import Correction
from jcaroc.design.study_design import StudyDesign
from jcaroc.roc.inference.reach import OpenSides
from jcaroc.roc.panel import permutation, ranking, tails
from jcaroc.roc.panel.deviates import Deviates
from jcaroc.roc.panel.null import Null
from jcaroc.roc.panel.status import StatusModel, fit_status
from jcaroc.roc.rank_scores import rank_scores, residual_places
from jcaroc.roc.study import Study

JOINT_COLUMNS = (*permutation.Tests._fields, "corrected", *ranking.Ranks._fields)
_LARGEST_CORRELATION = 0.8


class MarkerScores(NamedTuple):
    """One direction of one marker, with a row for each test."""

    scores: Any  # for everybody, and zero where the marker is missing
    statistic: Floats
    whole_curve: Floats  # the deviate of Wilcoxon's scores, where the test is of one tail
    size: float  # of the counted group

    def is_reversed(self, test: int, n_markers: int) -> bool:
        """Whether it does clearly worse than chance, although so many were looked at."""
        return bool(self.statistic[test] < special.ndtri(0.005 / n_markers))


class Scorer:
    """Each row of `tested` has the quantiles of one test: a level's, or those of an area.

    `products` are further terms for the model of status. `designs` are those of the markers.
    """

    def __init__(
        self, everybody: Study, tested: Floats, products: Floats, designs: Iterable[StudyDesign]
    ) -> None:
        self._design, self._tested, self._products = everybody.design, tested, products
        self._status, self._deviates = _models(everybody, products)
        self._is_of_tails = not (tested.min(axis=1) < 0.5)[tested.max(axis=1) > 0.5].any()
        self.permutes = not self._is_of_tails and all(map(_weighs_by_status, set(designs)))

    def score(self, study: Study, rows: Ints) -> MarkerScores:
        """`rows` are the positions of the study's people among everybody."""
        design = study.design
        status, deviates = self._status, self._deviates
        if design is not self._design:
            status, deviates = _models(study, self._products[rows])
        whole_curve = np.zeros(len(self._tested))
        if self.permutes:
            own = self._rank_scores(study)
            statistic = permutation.observed(own, status.contrast, design)
            statistic *= status.allowance(study.n_terms)
            # The people who have this marker may stand for those who do not.
            ratio = design.weight / self._design.weight[rows]
            own *= ratio / ratio.min()
        else:
            if self._is_of_tails:
                own, ranks = map(status.residuals, self._tail_scores(study))
                whole_curve = np.array([deviates.of(each, each) for each in ranks])
            else:
                own = ranks = status.residuals(self._rank_scores(study))
            statistic = np.array(list(map(deviates.of, own, ranks)))
            own = own * np.sqrt(status.share)
        scores = np.zeros((len(own), len(self._status.share)), np.float32)
        scores[:, rows] = own
        return MarkerScores(scores, statistic, whole_curve, study.counted_size_at(1.0))

    def _rank_scores(self, study: Study) -> Floats:
        pooled, place = study.pooled()
        own = rank_scores(pooled, self._tested.ravel())
        return np.asarray(own.reshape(*self._tested.shape, -1).mean(axis=1).take(place, axis=1))

    def _tail_scores(self, study: Study) -> tuple[Floats, Floats]:
        """For each test, the scores about its thresholds, and those of the whole curve."""
        pooled, place = study.pooled()
        members = study.design.everybody
        own, ranks = np.empty((2, len(self._tested), len(place)))
        for k, quantiles in enumerate(self._tested):
            places = residual_places(pooled, quantiles.mean())[place]
            own[k] = tails.threshold_scores(places, study.is_fitted, members, quantiles)
            ranks[k] = tails.whole_curve_scores(places, members)
        return own, ranks

    def tests(
        self,
        scores: Any,
        statistic: Floats,
        sides: Ints,
        count: int,
        seed: int,
        executor: Executor | None = None,
    ) -> permutation.Tests:
        """The arguments are those of `westfall_young`."""
        if not self.permutes:
            return permutation.by_normal_law(scores, statistic, sides, count, seed)
        null = Null(self._status.contrast, self._design, seed, executor)
        return permutation.westfall_young(null, scores, statistic, sides, count)

    def whole_curve(self, scored: Sequence[MarkerScores], test: int) -> ranking.WholeCurve | None:
        if not self._is_of_tails:
            return None
        quantile = self._tested[test].mean()
        # That of a rank with lying beyond the quantile. A useful marker has less.
        correlation = min(np.sqrt(3 * quantile * (1 - quantile)), _LARGEST_CORRELATION)
        deviates = np.array([each.whole_curve[test] for each in scored])
        return ranking.WholeCurve(deviates, correlation)


def _models(study: Study, products: Floats) -> tuple[StatusModel, Deviates]:
    status = fit_status(study.rows()[0], study.is_fitted, study.design, products)
    return status, Deviates(status, study.is_fitted, study.design)


def _weighs_by_status(design: StudyDesign) -> bool:
    """Whether weights differ by status alone. Any others may follow a marker, which no permutation keeps."""
    return all(design.members(rows).weigh_alike for rows in (design.is_case, ~design.is_case))


class Side(NamedTuple):
    """One direction of one marker, with its estimates as shares of the largest that they could be."""

    scored: MarkerScores
    estimates: Floats
    replicates: Any  # (replicates, tests)
    correction: Correction
    is_open: OpenSides


def rank_together(
    scorer: Scorer,
    sides: Sequence[Side],
    pairs: Ints,
    test: int,
    confidence: float,
    seed: int,
    executor: Executor | None,
) -> tuple[Ints, Floats]:
    """Each marker's better side, and its `JOINT_COLUMNS`. `pairs` has each marker's first and last side."""
    estimates = np.array([each.estimates[test] for each in sides])
    chosen = np.where(estimates[pairs[:, 1]] > estimates[pairs[:, 0]], pairs[:, 1], pairs[:, 0])
    replicates = np.column_stack([each.replicates[:, test] for each in sides])
    statistic = np.array([sides[at].scored.statistic[test] for at in chosen])
    scores = np.array([each.scored.scores[test] for each in sides])
    tests = scorer.tests(scores, statistic, pairs, len(replicates), seed, executor)

    inflation = np.array([each.correction.inflation for each in sides], np.float32)
    whole_curve = scorer.whole_curve([each.scored for each in sides], test)
    corrected = ranking.corrected_for_picking(estimates, replicates, inflation, whole_curve)

    ranks = ranking.ranks(
        estimates[chosen],
        replicates[:, chosen],
        inflation[chosen],
        np.array([sides[at].scored.size for at in chosen]),
        1 - (1 - confidence) * len(chosen) / len(sides),
        Correction(1.0, float(np.median([sides[at].correction.freedom for at in chosen]))),
        OpenSides(*np.array([sides[at].is_open for at in chosen])[..., test].T),
    )
    return chosen, np.column_stack([*tests, corrected[chosen], *ranks])
