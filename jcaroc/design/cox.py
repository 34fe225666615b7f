"""A stratified Cox model of loss to follow-up, and the inverse probability of censoring weights that it gives."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from jcaroc.arrays import Floats, Ints
from jcaroc.design.risk_sets import Cohort, Hazard, ResampledBaseline, RiskSets
from jcaroc.design.scores import whitened

_MOST_ITERATIONS = 50


class CoxModel:
    """Loss to follow-up among everybody enrolled.

    `terms` are the model's columns, (people, terms), of which there may be none. Each `stratum` has its own baseline.
    """

    def __init__(self, cohort: Cohort, terms: Floats, stratum: Ints | None) -> None:
        self.cohort, self._given = cohort, (terms,) if stratum is None else (terms, stratum)
        self._rows: Sequence[Any] = [slice(None)]
        if stratum is not None:
            ends = np.cumsum(np.unique(stratum, return_counts=True)[1])
            self._rows = np.split(np.argsort(stratum, kind="stable"), ends[:-1])
            terms = self._centred_in_strata(terms)
        self.z = whitened(terms if cohort.is_lost.any() else terms[:, :0], cohort.weight)
        self._strata = [
            RiskSets(Cohort._make(each[rows] for each in cohort), self.z[:, rows])
            for rows in self._rows
        ]
        self._coefficients = self._maximise()
        self._fits = self._hazards(self._coefficients)
        self.probability = self._joined(RiskSets.uncensored_probability)[cohort.place >= 0]

    @property
    def identity(self) -> tuple[Any, ...]:
        cohort, step = self.cohort, self._joined(lambda sets, _: sets.step)
        return cohort.unit, cohort.weight, step, cohort.is_lost, *self._given

    @property
    def probability_at_horizon(self) -> Floats:
        """Each enrolled person's probability of being followed that far, if no event came first."""
        return self._joined(lambda _, fit: np.exp(-fit.risk * fit.increment.sum()))

    @property
    def unrepresented(self) -> Floats:
        """The weight that nobody takes over, at each of the last people of a stratum that ends early."""

        def weight_left(sets: RiskSets, fit: Hazard) -> Floats:
            is_last = sets.cohort.is_lost & (sets.step == len(sets.times) - 1) & sets.ends_early
            return is_last * sets.cohort.weight / sets.uncensored_probability(fit)

        return self._joined(weight_left)

    def expected_losses(self, after: float, until: float) -> Floats:
        """Each person's expected number of losses in a period."""
        return self._joined(
            lambda sets, fit: sets.expected(fit, (sets.times > after) & (sets.times <= until))
        )

    def score_residuals(self, columns: Floats) -> Floats:
        """Each person's part in the score of some columns: (columns, people)."""
        residuals = np.empty_like(columns)
        for rows, sets, fit in zip(self._rows, self._strata, self._fits, strict=True):
            residuals[:, rows] = sets.score_residuals(fit, columns[:, rows])
        return residuals

    @cached_property
    def own_scores(self) -> Floats:
        """The score residuals of the model's own terms."""
        return self.score_residuals(self.z)

    def factors(self, drawn: Any, out: Floats) -> None:
        """A replicate's coefficients are one Newton step from the sample's, and its baselines are exact."""
        slopes = np.tile(self._coefficients, (len(drawn), 1))
        for baseline in self._baselines if slopes.size else ():
            baseline.add_to_slopes(drawn, slopes)
        for baseline in self._baselines:
            baseline.factors(drawn, slopes, out)

    def influence(self, parts: Floats) -> Floats:
        own = np.zeros(len(self.cohort.unit))
        own[self.cohort.place >= 0] = parts
        through_baseline, slopes = np.empty_like(own), np.zeros(len(self.z))
        for rows, sets, fit in zip(self._rows, self._strata, self._fits, strict=True):
            through_baseline[rows], own_slopes = sets.influence(fit, own[rows])
            slopes += own_slopes
        return through_baseline + slopes @ self._dfbeta

    @cached_property
    def _baselines(self) -> list[ResampledBaseline]:
        return [
            ResampledBaseline(sets, fit, self._dfbeta[:, rows])
            for rows, sets, fit in zip(self._rows, self._strata, self._fits, strict=True)
        ]

    @cached_property
    def _dfbeta(self) -> Floats:
        """Each person's influence on the coefficients: (terms, people)."""
        return self._inverse_information(self._fits) @ self.own_scores

    def _joined(self, of_stratum: Callable[[RiskSets, Hazard], Any]) -> Floats:
        """A value for each person, from those of the strata."""
        parts = list(map(of_stratum, self._strata, self._fits))
        joined = np.empty(len(self.cohort.unit), parts[0].dtype)
        for rows, part in zip(self._rows, parts, strict=True):
            joined[rows] = part
        return joined

    def _centred_in_strata(self, terms: Floats) -> Floats:
        """A term that is constant within each stratum becomes exactly zero, since the baselines take it up."""
        centred = np.empty_like(terms)
        for rows in self._rows:
            own = terms[rows]
            means = np.average(own, axis=0, weights=self.cohort.weight[rows])
            centred[rows] = np.where(np.ptp(own, axis=0) > 0, own - means, 0)
        return centred

    def _hazards(self, coefficients: Floats) -> list[Hazard]:
        return [each.hazard(coefficients) for each in self._strata]

    def _inverse_information(self, fits: Sequence[Hazard]) -> Floats:
        information = np.sum(list(map(RiskSets.information, self._strata, fits)), axis=0)
        return np.linalg.pinv(information, 1e-10, hermitian=True) if len(self.z) else information

    def _log_likelihood(self, fits: Sequence[Hazard]) -> float:
        return sum(map(RiskSets.log_likelihood, self._strata, fits))

    def _maximise(self) -> Floats:
        """Newton's method. Where nobody of a category is lost, it stops once their hazard is next to nothing."""
        coefficients = np.zeros(len(self.z))
        fits = self._hazards(coefficients)
        for _ in range(_MOST_ITERATIONS):
            pairs = zip(self._strata, fits, strict=True)
            score = np.sum(
                [sets.score_residuals(fit, sets.z).sum(axis=1) for sets, fit in pairs], 0
            )
            step = self._inverse_information(fits) @ score
            if score @ step <= 1e-12 * sum(fit.lost.sum() for fit in fits):
                break
            reached = self._log_likelihood(fits)
            for _ in range(_MOST_ITERATIONS):
                fits = self._hazards(coefficients + step)
                if self._log_likelihood(fits) >= reached:
                    break
                step /= 2
            coefficients += step
        return coefficients
