"""The rank scores of a panel's markers, and the null that they are judged against."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.data.markers import Marker
from jcaroc.model.solving import Solved, solve
from jcaroc.options import Direction
from jcaroc.roc import permutation
from jcaroc.roc.rank_scores import rank_scores


class Scored(NamedTuple):
    """One side of one marker, with a row for each test."""

    scores: Any  # for everybody, and zero where the marker is missing
    statistic: Floats


class Scorer:
    """Each row of `tested` has the quantiles whose rank scores one test averages."""

    def __init__(self, everybody: Solved, tested: Floats) -> None:
        self._everybody, self._tested = everybody, tested
        self._contrast = _contrast(everybody)

    def solve(self, marker: Marker, direction: Direction) -> Solved:
        assert marker.cohort is not None
        everybody = self._everybody
        like = everybody if marker.cohort.people is everybody.cohort.people else None
        return solve(marker.cohort, replace(everybody.orientation, direction=direction), like)

    def score(self, marker: Marker, solved: Solved) -> Scored:
        problem, sampling = solved.study.sample.problem, solved.sampling
        rows = solved.cohort.x, solved.orientation.sign * solved.cohort.marker, sampling.weight
        own = rank_scores(problem.coordinates, *rows, self._tested.ravel())
        own = own.reshape(*self._tested.shape, -1).mean(axis=1)
        contrast = self._contrast if sampling is self._everybody.sampling else _contrast(solved)
        scores = np.zeros((len(own), len(self._contrast)), np.float32)
        scores[:, marker.rows] = own
        return Scored(scores, permutation.observed(own, contrast, sampling, problem.p))

    def null(self, seed: int) -> permutation.Null:
        return permutation.Null(self._contrast, self._everybody.sampling, seed)


def _contrast(solved: Solved) -> Floats:
    is_fitted = solved.orientation.is_fitted(solved.sampling.is_case)
    return permutation.contrast(solved.cohort.x, is_fitted, solved.sampling)
