"""One stratum of a Cox model for loss to follow-up: its risk sets, and its own baseline hazard.

At one time, events come before losses. Tied losses are handled as by Efron (1977), in the limit that suits any
weights, and without terms that is Kaplan and Meier's estimate exactly. docs/follow-up.md has the formulas.
"""

from typing import Any, NamedTuple

import numpy as np

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.jit.decorators import strict_kernel

_LARGEST_EXPONENT = 30.0
# Of a weight in a replicate. One Newton step overshoots for a person with an outlying term.
_LARGEST_CHANGE = 1000.0


class Cohort(NamedTuple):
    """People at one horizon. A time that is not known is NaN."""

    unit: Ints
    weight: Floats
    time: Floats
    is_lost: Bools
    is_followed: Bools
    place: Ints  # among those analysed, or -1


class Hazard(NamedTuple):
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


class _Analysed(NamedTuple):
    unit: Any
    step: Any
    uncensored_probability: Floats
    place: Any  # among the analysed people of all strata


@strict_kernel
def _kaplan_meier(
    cohort: _LatestFirst, analysed: _Analysed, drawn: Any, work: Any, out: Floats
) -> None:
    unit, step, uncensored_probability, place = analysed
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
            factors[place[i]] = counts[unit[i]] * inverse[step[i]] * uncensored_probability[i]


@strict_kernel
def _add_to_slopes(unit: Any, dfbeta: Floats, drawn: Any, slopes: Floats) -> None:
    for b in range(len(drawn)):
        counts = drawn[b]
        for k in range(slopes.shape[1]):
            slope = slopes[b, k]
            for i in range(len(unit)):
                slope += dfbeta[i, k] * (counts[unit[i]] - 1.0)
            slopes[b, k] = slope


@strict_kernel
def _cox(
    cohort: _LatestFirst,
    analysed: _Analysed,
    model: tuple[Floats, Any, Floats],
    drawn: Any,
    work: Any,
    out: Floats,
) -> None:
    """Repeat `RiskSets.hazard` for each draw. `model` has the terms, each analysed person's rank, and the slopes."""
    unit, step, uncensored_probability, place = analysed
    z, rank, all_slopes = model
    total, cumulative, total_risk, risk = work
    for b in range(len(drawn)):
        counts, factors, slopes = drawn[b], out[b], all_slopes[b]
        for i in range(len(cohort.unit)):
            exponent = 0.0
            for k in range(len(slopes)):
                exponent += slopes[k] * z[i, k]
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
            exposure = min(risk[rank[i]] * cumulative[step[i]], _LARGEST_EXPONENT)
            change = min(np.exp(exposure) * uncensored_probability[i], _LARGEST_CHANGE)
            factors[place[i]] = counts[unit[i]] * change


class RiskSets:
    """The people of one stratum. `z` has the model's terms: (terms, people)."""

    def __init__(self, cohort: Cohort, z: Floats) -> None:
        self.cohort, self.z = cohort, z
        self._weight, self._is_lost = cohort.weight, cohort.is_lost
        self.times = np.unique(cohort.time[cohort.is_lost])
        # The number of those times that each person came through.
        passed = np.searchsorted(self.times, np.nan_to_num(cohort.time, nan=-1))
        self.step = np.where(cohort.is_followed, len(self.times), passed)

    def hazard(self, coefficients: Floats) -> Hazard:
        exponent = (coefficients[:, None] * self.z).sum(axis=0)
        risk = np.exp(exponent.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT))
        at_risk, lost_risk = self._risk_sums(self._weight * risk)
        lost = self._by_step(self._weight * self._is_lost)[:-1]
        share = (lost_risk / at_risk).clip(max=1 - 1e-15)
        increment = -np.log1p(-share) * lost / lost_risk
        return Hazard(risk, at_risk, lost_risk, lost, increment)

    def log_likelihood(self, fit: Hazard) -> float:
        stayed = fit.at_risk - fit.lost_risk
        risk_sets = fit.lost @ np.log(fit.at_risk) + stayed @ fit.increment
        return float((self._weight * self._is_lost) @ np.log(fit.risk) - risk_sets)

    def score_residuals(self, fit: Hazard, columns: Floats) -> Floats:
        martingale_residual = self._is_lost - self.expected(fit)
        residuals = np.empty_like(columns)
        for column, residual in zip(columns, residuals, strict=True):
            means = self._means(fit, column)
            residual[:] = (
                column * martingale_residual - self._when_lost(means) + self.expected(fit, means)
            )
        return self._weight * residuals

    def information(self, fit: Hazard) -> Floats:
        z = self.z
        means = np.reshape([self._means(fit, each) for each in z], (len(z), len(self.times)))
        return (z * self._weight * self.expected(fit)) @ z.T - (means * fit.lost) @ means.T

    def expected(self, fit: Hazard, values: Any = 1.0) -> Floats:
        """Each person's expected number of losses, or their sum of `values` at each time of loss."""
        before = np.r_[0.0, np.cumsum(fit.increment * values)][self.step]
        return fit.risk * (before + self._when_lost(fit.own_increment * values))

    def uncensored_probability(self, fit: Hazard) -> Floats:
        return np.exp(-(fit.risk * fit.cumulative[self.step]).clip(max=_LARGEST_EXPONENT))

    @property
    def ends_early(self) -> bool:
        """Whether the last people at risk were all lost, so that nobody stands for them."""
        return not (self.step == len(self.times)).any()

    def influence(self, fit: Hazard, parts: Floats) -> tuple[Floats, Floats]:
        """Each person's influence on a sum of `parts` through the baseline, and the sum's slope in each term."""
        own = parts * fit.risk
        later = _from_the_end(self._by_step(own))[1:]
        stayed = np.where(later == 0, 1, fit.at_risk - fit.lost_risk)
        by_lost = later * fit.increment / fit.lost
        by_lost_risk = later * (fit.lost / stayed - fit.increment) / fit.lost_risk
        by_at_risk = np.r_[0.0, np.cumsum(-later * fit.lost / (fit.at_risk * stayed))]
        exposure = by_at_risk[self.step + self._is_lost] + self._when_lost(by_lost_risk)
        through_risk = self._weight * fit.risk * exposure
        slopes = self.z @ (through_risk + own * fit.cumulative[self.step])
        return through_risk + self._weight * self._when_lost(by_lost), slopes

    def _by_step(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.step, values, len(self.times) + 1), np.float64)

    def _when_lost(self, values: Floats) -> Floats:
        """For each person, the value at the time that they were lost, or 0."""
        return np.append(values, 0.0)[self.step] * self._is_lost

    def _risk_sums(self, values: Floats) -> tuple[Floats, Floats]:
        """The sums at each time of loss: over those at risk, and over those lost."""
        lost = self._by_step(values * self._is_lost)[:-1]
        return _from_the_end(self._by_step(values))[1:] + lost, lost

    def _means(self, fit: Hazard, column: Floats) -> Floats:
        """The column's mean over the risk set at each time of loss."""
        at_risk, lost = self._risk_sums(self._weight * fit.risk * column)
        return (fit.increment * (at_risk - lost) + fit.own_increment * lost) / fit.lost


class ResampledBaseline:
    """A stratum's baseline hazard under each replicate's draws. `dfbeta` is (terms, people)."""

    def __init__(self, sets: RiskSets, fit: Hazard, dfbeta: Floats) -> None:
        cohort, self._n_times = sets.cohort, len(sets.times)
        rank = 2 * sets.step + cohort.is_lost
        order = np.argsort(-rank, kind="stable")
        counts = _from_the_end(np.bincount(rank, minlength=2 * self._n_times + 1)).astype(np.uint32)
        self._cohort = _LatestFirst(
            cohort.unit[order].astype(np.uint32),
            cohort.weight[order],
            counts[2::2].copy(),
            counts[1::2].copy(),
        )
        self._z = np.ascontiguousarray(sets.z.T[order])
        self._dfbeta = np.ascontiguousarray(dfbeta.T[order])
        is_analysed = cohort.place >= 0
        unit, step, place, self._rank = (
            each[is_analysed].astype(np.uint32)
            for each in (cohort.unit, sets.step, cohort.place, np.argsort(order))
        )
        probability = sets.uncensored_probability(fit)[is_analysed]
        self._analysed = _Analysed(unit, step, probability, place)

    def add_to_slopes(self, drawn: Any, slopes: Floats) -> None:
        """Add this stratum's part of one Newton step to each replicate's coefficients."""
        _add_to_slopes(self._cohort.unit, self._dfbeta, drawn, slopes)

    def factors(self, drawn: Any, slopes: Floats, out: Floats) -> None:
        total = np.empty(len(self._z) + 1)
        total[0] = 0
        if slopes.size:
            work = total, np.zeros(self._n_times + 1), total.copy(), total.copy()
            _cox(self._cohort, self._analysed, (self._z, self._rank, slopes), drawn, work, out)
        else:
            inverse = np.ones(self._n_times + 1)
            _kaplan_meier(self._cohort, self._analysed, drawn, (total, inverse), out)


def _from_the_end(values: Any) -> Any:
    return np.cumsum(values[::-1])[::-1]
