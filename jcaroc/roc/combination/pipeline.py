"""All that is learnt from the status: which markers a score has, and their weights. Each fold learns it anew."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.special import expit

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.design.study_design import StudyDesign
from jcaroc.engine.fits import CollinearError
from jcaroc.roc.combination.folds import Folds
from jcaroc.roc.combination.lasso import tuned_lasso
from jcaroc.roc.combination.risk_model import RiskModel
from jcaroc.roc.combination.skewness import without_skew
from jcaroc.roc.covariates.score_tests import orthonormal

Select: TypeAlias = int | Literal["lasso"] | None

LEAST_VARIANCE = 1e-12  # of a status whose risk rounds to 0 or 1
_LEAST_OWN_VARIANCE = 0.01  # as a share of a candidate's


class Learnt(NamedTuple):
    """The first row of each array is everybody's, and the others are those without each fold."""

    weights: Floats  # (fits, markers)
    is_chosen: Bools
    model: RiskModel | None  # everybody's, unless it is the lasso's


class Pipeline(NamedTuple):
    """The columns of `markers` at the places `kept` are in every score, and `select` chooses among the rest."""

    x: Floats
    markers: Floats
    design: StudyDesign
    kept: Sequence[int]
    select: Select = None
    most: int = 0  # that the lasso may choose

    @property
    def candidates(self) -> Ints:
        return np.setdiff1d(np.arange(self.markers.shape[1]), self.kept)

    def learn(self, folds: Folds) -> Learnt:
        """Raises `CollinearError`, which counts the columns of `x` and then the markers that are `kept`."""
        known = self._model_of(self.kept)
        if self.select == "lasso":
            return self._by_lasso(known, folds)
        training = np.vstack([np.ones(len(self.x)), folds.training])
        models = {tuple(self.kept): known}
        fits = {tuple(self.kept): list(range(len(training)))}
        if self.select is not None:
            fits = defaultdict(list)
            for fit, ranked in enumerate(self._rankings(known, training, self.select)):
                fits[self._best(ranked, self.select, models)].append(fit)
        weights = np.zeros((len(training), self.markers.shape[1]))
        is_chosen = np.zeros(weights.shape, bool)
        for places, own in fits.items():
            model, cells = models[places], np.ix_(own, places)
            weights[cells] = model.weights_in(training[own])
            is_chosen[cells] = True
        everybodys = models[next(iter(fits))]
        weights[0, is_chosen[0]] = everybodys.marker_weights(everybodys.coefficients)
        return Learnt(weights, is_chosen, everybodys)

    def _model_of(self, places: Sequence[int]) -> RiskModel:
        return RiskModel(self.x, self.markers[:, places], self.design, self.design.weight)

    def _rankings(self, known: RiskModel, training: Floats, count: int) -> list[Ints]:
        """For each fit, the candidates from the largest score statistic down, given the `known` model."""
        candidates = self.candidates
        tamed = without_skew(self.markers[:, candidates], self.design.counts)
        tested, spread = standardised(tamed, known.columns, known.weight)
        scaled = tested * np.sqrt(known.weight / known.weight.sum())[:, None]
        squares, rankings = tested**2, []
        for kept, coefficients in zip(training, known.refitted(training), strict=True):
            risk = expit(known.columns @ coefficients)
            variance = (risk * (1 - risk)).clip(LEAST_VARIANCE)
            root = np.sqrt(kept * known.weight * variance)
            basis, _ = orthonormal(root[:, None] * known.columns, np.empty((len(root), 0)))
            left = root * (self.design.is_case - risk) / variance
            left -= basis @ (left @ basis)
            sums = (root * np.vstack([left, basis.T])) @ tested
            total = root**2 @ squares
            unexplained = total - (sums[1:] ** 2).sum(axis=0)
            statistic = sums[0] ** 2 / np.where(unexplained > 1e-9 * total, unexplained, np.inf)
            order = np.argsort(-statistic.astype(np.float32), kind="stable")
            order = order[np.isfinite(spread[order])]
            rankings.append(candidates[_without_repeats(order, scaled, count)])
        return rankings

    def _best(
        self, ranked: Ints, count: int, models: dict[tuple[int, ...], RiskModel]
    ) -> tuple[int, ...]:
        """The places of the first so many, without any that better ones determine. Their model joins `models`."""
        while (places := tuple(sorted([*self.kept, *ranked[:count].tolist()]))) not in models:
            try:
                models[places] = self._model_of(places)
            except CollinearError as error:
                columns = np.array([error.column, *error.partners]) - self.x.shape[1]
                alike = np.take(places, columns[columns >= 0])
                worst = np.flatnonzero(np.isin(ranked[:count], alike))[-1]
                ranked = np.delete(ranked, worst)
        return places

    def _by_lasso(self, known: RiskModel, folds: Folds) -> Learnt:
        """The penalty is on each candidate's weight for one standard deviation, given the covariates."""
        candidates, n_terms, weight = self.candidates, self.x.shape[1], known.weight
        scaled, spread = standardised(
            self.markers[:, candidates], known.columns[:, :n_terms], weight
        )
        scaled[:, _are_copies(scaled)] = 0
        columns, n_free = np.vstack([known.columns.T, scaled.T]), known.columns.shape[1]
        found = tuned_lasso(columns, n_free, self.design.is_case, weight, folds, self.most)
        weights = np.empty((len(found), self.markers.shape[1]))
        weights[:, self.kept] = known.marker_weights(found[:, :n_free])
        weights[:, candidates] = found[:, n_free:] / spread
        is_chosen = weights != 0
        is_chosen[:, self.kept] = True
        return Learnt(weights, is_chosen, None)


def _without_repeats(order: Ints, columns: Floats, count: int) -> Ints:
    """Pass over any of the first so many that better ones all but determine, as one analyte in other units.

    The `columns` have unit length.
    """
    basis, repeats = np.empty((0, len(columns))), []
    for at, place in enumerate(order):
        if len(basis) == count:
            break
        left = columns[:, place] - basis @ columns[:, place] @ basis
        if left @ left < _LEAST_OWN_VARIANCE:
            repeats.append(at)
        else:
            basis = np.vstack([basis, left / np.linalg.norm(left)])
    return np.delete(order, repeats)


def _are_copies(columns: Floats) -> Bools:
    """Which standardised columns equal an earlier one, but for the sign. The lasso would share a weight out."""
    directions = np.random.default_rng(0).normal(size=(len(columns), 3))
    first = np.unique(np.abs(columns.T @ directions).round(6), axis=0, return_index=True)[1]
    return np.isin(np.arange(columns.shape[1]), first, invert=True)


def standardised(markers: Floats, columns: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The markers' residuals on some columns, over their standard deviations; and those.

    A marker of which the columns leave nothing gets zeros, and an infinite deviation.
    """
    share = weight / weight.sum()
    root = np.sqrt(share)[:, None]
    basis, triangle = np.linalg.qr(root * columns)
    residuals = markers - markers[0]
    before = share @ residuals**2
    residuals -= columns @ np.linalg.solve(triangle, (root * basis).T @ residuals)
    variance = share @ residuals**2
    spread = np.where(variance > 1e-14 * before, np.sqrt(variance), np.inf)
    return residuals / spread, spread
