"""A Cox model of loss to follow-up, and the inverse probability of censoring weights (IPCW) that it gives.

At one time, events come before losses. Tied losses are handled as by Efron (1977), in the limit that suits any
weights, and without terms that is Kaplan and Meier's estimate exactly. docs/follow-up.md has the formulas.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.design.sampling import Members
from jcaroc.jit.decorators import strict_kernel

_MOST_ITERATIONS = 50
_LARGEST_EXPONENT = 30.0


class _Hazard(NamedTuple):
    """A Cox model at some coefficients. All but `risk` have an entry for each time of loss."""

    risk: Floats  # each person's hazard ratio
    at_risk: Floats  # the sum of weight times risk
    lost_risk: Floats  # the same, over those lost then
    lost: Floats  # their weight
    increment: Floats  # of the cumulative baseline hazard

    @property
    def cumulative(self) -> Floats:
        return np.r_[0.0, np.cumsum(self.increment)]

    @property
    def own_increment(self) -> Floats:
        """The part of each increment to which those lost then were exposed."""
        return self.increment - (self.increment * self.at_risk - self.lost) / self.lost_risk


class _LatestFirst(NamedTuple):
    """The cohort in falling order of time, so that every risk set is a beginning of it."""

    unit: Any
    weight: Floats
    n_stayed: Any  # for each time of loss, the people who came through it
    n_at_risk: Any


@strict_kernel
def _kaplan_meier(
    cohort: _LatestFirst, analysed: tuple[Any, Any, Floats], drawn: Any, work: Any, out: Floats
) -> None:
    unit, step, uncensored_probability = analysed
    total, inverse = work
    for b in range(len(drawn)):
        counts, factors = drawn[b], out[b]
        # Those who came through every loss need no running total, and two sums are quicker than one.
        pairs = np.int64(cohort.n_stayed[-1]) // 2 if len(cohort.n_stayed) else 0
        even = odd = 0.0
        for i in range(pairs):
            even += counts[cohort.unit[2 * i]] * cohort.weight[2 * i]
            odd += counts[cohort.unit[2 * i + 1]] * cohort.weight[2 * i + 1]
        running = total[2 * pairs] = even + odd
        units, weights, totals = (
            cohort.unit[2 * pairs :],
            cohort.weight[2 * pairs :],
            total[2 * pairs + 1 :],
        )
        for i in range(len(units)):
            running += counts[units[i]] * weights[i]
            totals[i] = running
        running = 1.0
        for j in range(len(cohort.n_stayed)):
            stayed = total[cohort.n_stayed[j]]
            running *= total[cohort.n_at_risk[j]] / stayed if stayed > 0 else 1.0
            inverse[j + 1] = running
        for i in range(len(unit)):
            factors[i] = counts[unit[i]] * inverse[step[i]] * uncensored_probability[i]


class _Cox(NamedTuple):
    """A fitted Cox model. Its arrays of (people, terms) are in the order of `_LatestFirst`."""

    coefficients: Floats
    z: Floats
    dfbeta: Floats  # each person's influence on the coefficients
    place: Any  # of each analysed person in that order


@strict_kernel
def _cox(
    cohort: _LatestFirst,
    analysed: tuple[Any, Any, Floats],
    model: _Cox,
    drawn: Any,
    work: Any,
    out: Floats,
) -> None:
    """Repeat `CoxModel._hazard` for each draw, with coefficients one Newton step from the sample's."""
    unit, step, uncensored_probability = analysed
    total, cumulative, total_risk, risk, slopes = work
    for b in range(len(drawn)):
        counts, factors = drawn[b], out[b]
        for k in range(len(slopes)):
            slope = model.coefficients[k]
            for i in range(len(cohort.unit)):
                slope += model.dfbeta[i, k] * (counts[cohort.unit[i]] - 1.0)
            slopes[k] = slope
        for i in range(len(cohort.unit)):
            exponent = 0.0
            for k in range(len(slopes)):
                exponent += slopes[k] * model.z[i, k]
            risk[i] = np.exp(min(max(exponent, -_LARGEST_EXPONENT), _LARGEST_EXPONENT))
            weight = counts[cohort.unit[i]] * cohort.weight[i]
            total[i + 1] = total[i] + weight
            total_risk[i + 1] = total_risk[i] + weight * risk[i]
        for j in range(len(cohort.n_stayed)):
            stayed, at_risk = total_risk[cohort.n_stayed[j]], total_risk[cohort.n_at_risk[j]]
            cumulative[j + 1] = cumulative[j]
            if at_risk > stayed > 0:
                lost = total[cohort.n_at_risk[j]] - total[cohort.n_stayed[j]]
                cumulative[j + 1] += (
                    np.log1p((at_risk - stayed) / stayed) * lost / (at_risk - stayed)
                )
        for i in range(len(unit)):
            exposure = min(risk[model.place[i]] * cumulative[step[i]], _LARGEST_EXPONENT)
            factors[i] = counts[unit[i]] * np.exp(exposure) * uncensored_probability[i]


class CoxModel:
    """Loss to follow-up among everybody enrolled.

    `terms` are the model's columns, (people, terms), of which there may be none.
    """

    def __init__(
        self,
        enrolled: Members,
        time: Floats,
        terms: Floats,
        *,
        is_lost: Bools,
        is_followed: Bools,
        is_analysed: Bools,
    ) -> None:
        self.unit, self.weight = enrolled.unit, enrolled.weight
        self.is_lost, self._is_analysed = is_lost, is_analysed
        times = np.unique(time[is_lost])
        # The number of those times that each person came through.
        self.step = np.where(is_followed, len(times), np.searchsorted(times, time))
        self._n_times = len(times)
        self._given_terms = terms
        self._z = _whitened(terms if len(times) else terms[:, :0], self.weight)
        self._coefficients = self._maximise()
        self._fitted = self._hazard(self.weight, self._coefficients)
        self.probability = self._uncensored_probability(self._fitted)

    @property
    def identity(self) -> tuple[Any, ...]:
        return self.unit, self.weight, self.step, self.is_lost, self._given_terms

    @property
    def probability_at_horizon(self) -> Floats:
        """Each enrolled person's probability of being followed that far, if no event came first."""
        return np.exp(-self._fitted.risk * self._fitted.increment.sum())

    def factors(self, drawn: Any, out: Floats) -> None:
        total = np.empty(len(self.unit) + 1)
        total[0] = 0
        if self._z.size:
            cumulative, slopes = np.zeros(self._n_times + 1), np.zeros(len(self._z))
            work = total, cumulative, total.copy(), total.copy(), slopes
            _cox(self._latest_first, self._analysed, self._model, drawn, work, out)
        else:
            inverse = np.ones(self._n_times + 1)
            _kaplan_meier(self._latest_first, self._analysed, drawn, (total, inverse), out)

    def influence(self, parts: Floats) -> Floats:
        fit, own = self._fitted, np.zeros(len(self.unit))
        own[self._is_analysed] = parts
        own *= fit.risk
        later = _from_the_end(self._by_step(own))[1:]
        stayed = fit.at_risk - fit.lost_risk
        by_lost = later * fit.increment / fit.lost
        by_lost_risk = later * (fit.lost / stayed - fit.increment) / fit.lost_risk
        by_at_risk = np.r_[0.0, np.cumsum(-later * fit.lost / (fit.at_risk * stayed))]
        exposure = by_at_risk[self.step + self.is_lost] + self._when_lost(by_lost_risk)
        through_risk = self.weight * fit.risk * exposure
        slopes = self._z @ (through_risk + own * fit.cumulative[self.step])
        return through_risk + self.weight * self._when_lost(by_lost) + slopes @ self._dfbeta

    def score_test(self, columns: Floats, people: Floats) -> tuple[float, int]:
        """The robust score statistic for adding `columns` to the model, and its degrees of freedom."""
        root = np.sqrt(people)[:, None]
        added = self._score_residuals(self._fitted, _whitened(columns, self.weight)).T / root
        present = self._score_residuals(self._fitted, self._z).T / root
        scale = np.linalg.norm(added)
        added -= present @ np.linalg.lstsq(present, added)[0]
        directions, lengths, _ = np.linalg.svd(added, full_matrices=False)
        scores = root[:, 0] @ directions[:, lengths > 1e-6 * scale]
        return float(scores @ scores), len(scores)

    @cached_property
    def _order(self) -> Ints:
        return np.argsort(-(2 * self.step + self.is_lost), kind="stable")

    @cached_property
    def _model(self) -> _Cox:
        z, dfbeta = (np.ascontiguousarray(each.T[self._order]) for each in (self._z, self._dfbeta))
        return _Cox(
            self._coefficients,
            z,
            dfbeta,
            np.argsort(self._order)[self._is_analysed].astype(np.uint32),
        )

    @cached_property
    def _latest_first(self) -> _LatestFirst:
        rank, order = 2 * self.step + self.is_lost, self._order
        counts = _from_the_end(np.bincount(rank, minlength=2 * self._n_times + 1)).astype(np.uint32)
        return _LatestFirst(
            self.unit[order].astype(np.uint32),
            self.weight[order],
            counts[2::2].copy(),
            counts[1::2].copy(),
        )

    @cached_property
    def _analysed(self) -> tuple[Any, Any, Floats]:
        unit, step = (each[self._is_analysed].astype(np.uint32) for each in (self.unit, self.step))
        return unit, step, self.probability

    @cached_property
    def _dfbeta(self) -> Floats:
        """Each person's influence on the coefficients: (terms, people)."""
        return self._inverse_information(self._fitted) @ self._score_residuals(
            self._fitted, self._z
        )

    def _by_step(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.step, values, self._n_times + 1), np.float64)

    def _when_lost(self, values: Floats) -> Floats:
        """For each person, the value at the time that they were lost, or 0."""
        return np.append(values, 0.0)[self.step] * self.is_lost

    def _risk_sums(self, values: Floats) -> tuple[Floats, Floats]:
        """The sums at each time of loss: over those at risk, and over those lost."""
        lost = self._by_step(values * self.is_lost)[:-1]
        return _from_the_end(self._by_step(values))[1:] + lost, lost

    def _hazard(self, weight: Floats, coefficients: Floats) -> _Hazard:
        exponent = (coefficients[:, None] * self._z).sum(axis=0)
        risk = np.exp(exponent.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT))
        at_risk, lost_risk = self._risk_sums(weight * risk)
        lost = self._by_step(weight * self.is_lost)[:-1]
        share = (lost_risk / at_risk).clip(max=1 - 1e-15)
        increment = -np.log1p(-share) * lost / lost_risk
        return _Hazard(risk, at_risk, lost_risk, lost, increment)

    def _uncensored_probability(self, fit: _Hazard) -> Floats:
        exposure = (fit.risk * fit.cumulative[self.step])[self._is_analysed]
        return np.exp(-exposure.clip(max=_LARGEST_EXPONENT))

    def _means(self, fit: _Hazard, column: Floats) -> Floats:
        """The column's mean over the risk set at each time of loss."""
        at_risk, lost = self._risk_sums(self.weight * fit.risk * column)
        return (fit.increment * (at_risk - lost) + fit.own_increment * lost) / fit.lost

    def _expected(self, fit: _Hazard, values: Floats | float = 1.0) -> Floats:
        """Each person's expected number of losses, or their sum of `values` at each."""
        before = np.r_[0.0, np.cumsum(fit.increment * values)][self.step]
        return fit.risk * (before + self._when_lost(fit.own_increment * values))

    def _score_residuals(self, fit: _Hazard, columns: Floats) -> Floats:
        martingale_residual = self.is_lost - self._expected(fit)
        residuals = np.empty_like(columns)
        for column, residual in zip(columns, residuals, strict=True):
            means = self._means(fit, column)
            residual[:] = (
                column * martingale_residual - self._when_lost(means) + self._expected(fit, means)
            )
        return self.weight * residuals

    def _inverse_information(self, fit: _Hazard) -> Floats:
        z = self._z
        means = np.reshape([self._means(fit, each) for each in z], (len(z), self._n_times))
        information = (z * self.weight * self._expected(fit)) @ z.T - (means * fit.lost) @ means.T
        return np.linalg.pinv(information, 1e-10, hermitian=True) if len(z) else information

    def _log_likelihood(self, fit: _Hazard) -> float:
        stayed = fit.at_risk - fit.lost_risk
        risk_sets = fit.lost @ np.log(fit.at_risk) + stayed @ fit.increment
        return float((self.weight * self.is_lost) @ np.log(fit.risk) - risk_sets)

    def _maximise(self) -> Floats:
        """Newton's method. Where nobody of a category is lost, it stops once their hazard is next to nothing."""
        coefficients = np.zeros(len(self._z))
        fit = self._hazard(self.weight, coefficients)
        for _ in range(_MOST_ITERATIONS):
            score = self._score_residuals(fit, self._z).sum(axis=1)
            step = self._inverse_information(fit) @ score
            if score @ step <= 1e-12 * fit.lost.sum():
                break
            reached = self._log_likelihood(fit)
            for _ in range(_MOST_ITERATIONS):
                fit = self._hazard(self.weight, coefficients + step)
                if self._log_likelihood(fit) >= reached:
                    break
                step /= 2
            coefficients += step
        return coefficients


def _from_the_end(values: Any) -> Any:
    return np.cumsum(values[::-1])[::-1]


def _whitened(columns: Floats, weight: Floats) -> Floats:
    """Uncorrelated rows of variance one that span the columns, less any constant: (terms, people)."""
    share = weight / weight.sum()
    centred = columns[:, np.ptp(columns, axis=0) > 0]
    centred = centred - share @ centred
    centred /= np.sqrt(share @ centred**2)
    variances, directions = np.linalg.eigh((centred.T * share) @ centred)
    is_kept = variances > 1e-10
    return np.asarray((directions[:, is_kept] / np.sqrt(variances[is_kept])).T @ centred.T)
