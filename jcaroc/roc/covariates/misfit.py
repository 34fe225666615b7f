"""How much a model's misfit matters, and whether a sample can bear a richer model."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Floats, Ints
from jcaroc.engine.fits import CollinearError
from jcaroc.roc.covariates.model_check import (
    PEOPLE_A_COLUMN,
    Covariate,
    ModelCheck,
    candidates,
    columns_for,
)
from jcaroc.roc.covariates.score_tests import orthonormal
from jcaroc.roc.study import Study, with_columns

_LEAST_MOVE = 0.01
_LEAST_MISS = 0.015
_MOST_RESAMPLES_LOST = 0.05  # that further terms may cost
_SLIGHT_LEVERAGE = 0.05
_TRIALS = 100


class Move(NamedTuple):
    """Where the estimate changes most once the model has the culprits' terms."""

    quantile: float
    before: float
    after: float


class Misfit:
    """What the terms that a check blames would change. Each measure is computed when it is first needed."""

    def __init__(self, study: Study, check: ModelCheck, covariates: Sequence[Covariate]) -> None:
        self._study, self._check = study, check
        tamed = [each.without_outliers() for each in covariates]
        self._parts = [
            columns_for(tamed, each.covariates)[:, each.is_new] for each in check.culprits
        ]

    @property
    def matters(self) -> bool:
        return self.miss >= _LEAST_MISS or abs(self.move.after - self.move.before) >= _LEAST_MOVE

    @cached_property
    def move(self) -> Move:
        study, quantiles = self._study, self._check.quantiles
        try:
            richer = with_columns(study, np.hstack(self._parts))
        except CollinearError:
            richer = with_columns(study, self._parts[0])
        before, after = study.points(quantiles).estimate, richer.points(quantiles).estimate
        at = int(np.argmax(np.abs(after - before)))
        return Move(float(quantiles[at]), float(before[at]), float(after[at]))

    @cached_property
    def miss(self) -> float:
        """By how much the thresholds miss their level, in the fifth of the fitted group that is served worst.

        That is the fifth's mean rank score, on average over the levels.
        """
        study, check = self._study, self._check
        weight, root = study.fitted_members.weight, np.sqrt(study.fitted_members.weight)
        given = np.linalg.qr(root[:, None] * study.coordinates.design(study.problem.x)).Q
        added, _ = orthonormal(root[:, None] * np.hstack(self._parts)[study.is_fitted], given)
        basis = np.hstack([given, added])
        scores = np.abs(check.scores - 0.5) if check.overall.of_spread else check.scores
        scores = scores - np.average(scores, weights=weight)
        expected = (basis @ (basis.T @ (scores * root)) / root).round(12)
        low, high = np.quantile(expected, [0.2, 0.8], weights=weight, method="inverted_cdf")
        fifths = expected <= low, expected >= high
        return max(abs(float(np.average(expected[each], weights=weight[each]))) for each in fifths)


def signs_of_misfit(
    everybody: Study, covariates: Sequence[Covariate], markers: Sequence[tuple[Ints, Floats]]
) -> Floats:
    """For each marker, a quick stand-in for the model check's evidence. A marker comes as its rows and its values.

    It only says which markers to check, so it may use least squares, and ignore weights and clusters.
    """
    fitted = everybody.is_fitted
    x = np.linalg.qr(everybody.problem.x).Q
    ours = [each._replace(columns=each.columns[fitted]).without_outliers() for each in covariates]
    bases = [orthonormal(columns_for(ours, which), x)[0] for which in candidates(ours)]
    widths = np.array([each.shape[1] for each in bases if each.size])
    signs = np.zeros(len(markers))
    if not len(widths):
        return signs
    together, place = np.hstack(bases), np.cumsum(fitted) - 1
    for at, (rows, values) in enumerate(markers):
        known, y = place[rows[fitted[rows]]], values[fitted[rows]]
        if len(y) <= x.shape[1]:
            continue
        # Outliers would tilt the plane.
        y = y.clip(*np.quantile(y, [0.02, 0.98]))
        ranks = np.argsort(np.argsort(_residuals(y, x[known]))) / len(y)
        scores = np.zeros((len(x), 2))
        scores[known] = _residuals(np.column_stack([ranks, np.abs(ranks - 0.5)]), x[known])
        shares = (together.T @ scores) ** 2 / ((scores**2).sum(axis=0) + 1e-300)
        explained = len(x) * np.add.reduceat(shares, np.cumsum(widths) - widths).max(axis=1)
        signs[at] = (np.sqrt(explained) - np.sqrt(widths)).max()
    return signs


def _residuals(values: Floats, x: Floats) -> Floats:
    return np.asarray(values - x @ np.linalg.lstsq(x.T @ x, x.T @ values)[0])


def can_bear(richer: Study, given: Study) -> bool:
    """Whether the fitted group has enough people for the richer model's columns, in the sample and its resamples."""
    members = richer.fitted_members
    if richer.n_terms * PEOPLE_A_COLUMN > members.people.sum():
        return False
    return _share_lost(richer) <= _share_lost(given) + _MOST_RESAMPLES_LOST


def _share_lost(study: Study) -> float:
    """The share of some trial resamples that lack the rows for a coefficient.

    The units that a resample leaves out then hold all the leverage in one direction. Slight ones are taken as drawn.
    """
    members = study.fitted_members
    x = np.sqrt(members.people)[:, None] * study.coordinates.design(study.problem.x)
    basis = np.linalg.qr(x).Q
    leverage = np.bincount(members.unit, (basis**2).sum(axis=1))
    units = np.argsort(-leverage)[: np.count_nonzero(leverage > _SLIGHT_LEVERAGE)]
    is_left_out = (
        np.random.default_rng(0).poisson(study.design.units.people[units], (_TRIALS, len(units)))
        == 0
    )
    lost = np.zeros((_TRIALS, study.n_terms, study.n_terms))
    for unit, trials in zip(units, is_left_out.T, strict=True):
        rows = basis[members.unit == unit]
        lost[trials] += rows.T @ rows
    return float(np.mean(np.linalg.eigvalsh(lost)[:, -1] > 1 - 1e-9))
