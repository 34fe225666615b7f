"""A logistic model of who has complete data, and the inverse probability weights that it gives.

It is fitted to the distinct patterns of its terms, so a model of a few categories costs next to nothing.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.design.sampling import Members
from jcaroc.design.scores import whitened

_MOST_ITERATIONS = 100
_LONGEST_STEP = 2.0  # in a replicate's log odds, beyond which Newton's method may not converge
_SETTLED = 1e-4  # a replicate's squared distance from its maximum, in standard errors
_DRIFTING = 0.1  # a last step in the log odds, where the data separate
_FAR = 5.0  # the log odds that such data exceed by then
_LARGEST_LOG_ODDS = 30.0
_CELLS_AT_ONCE = 2**19


class LogisticModel:
    """`terms` are (enrolled, columns). Where they separate, `chance` is 1 or 0, and the rest are fitted alone."""

    def __init__(
        self, enrolled: Members, terms: Floats, is_complete: Bools, is_analysed: Bools
    ) -> None:
        self.enrolled, self.is_complete = enrolled, is_complete
        self._terms, self._is_analysed = terms, is_analysed
        self._weight = enrolled.weight * (enrolled.people.sum() / enrolled.weight.sum())
        first, pattern = _patterns(terms)
        trials, successes = (
            _totals(pattern, self._weight),
            _totals(pattern, self._weight * is_complete),
        )
        chance, is_free = np.empty(len(first)), np.ones(len(first), bool)
        self._x, self._log_odds = np.empty((1, 0)), np.empty(0)
        while is_free.any():
            x = _basis(terms[first[is_free]], trials[is_free])
            log_odds, drift = _maximise(x, trials[is_free], successes[is_free])
            is_settled = _has_limit(log_odds, drift)
            chance[is_free] = np.where(is_settled, expit(log_odds), log_odds > 0)
            if is_settled.all():
                self._x, self._log_odds = x, log_odds
                break
            is_free[is_free] = is_settled
        self.chance = chance[pattern]
        self._rows = np.flatnonzero(is_free[pattern])  # whose chance is estimated
        self._pattern = (np.cumsum(is_free) - 1)[pattern[self._rows]]
        self.probability = self.chance[is_analysed]
        if len(self._rows):
            # In the order of their first rows, so that a replicate reads its memory in order.
            order = np.argsort(first[is_free])
            self._x, self._log_odds = self._x.take(order, axis=1), self._log_odds[order]
            self._pattern = np.argsort(order)[self._pattern]

    @property
    def identity(self) -> tuple[Any, ...]:
        return self.enrolled.unit, self.enrolled.weight, self.is_complete, self._terms

    def columns(self) -> Floats:
        """A basis of the terms, (columns, enrolled), which is zero where the chance is 0 or 1."""
        columns = np.zeros((len(self._x), len(self.chance)))
        columns[:, self._rows] = self._x[:, self._pattern]
        return columns

    def score_residuals(self, columns: Floats) -> Floats:
        """Each person's part in the score of some columns: (columns, enrolled)."""
        return columns * (self._weight * (self.is_complete - self.chance))

    @cached_property
    def own_scores(self) -> Floats:
        """The score residuals of the model's own terms."""
        return self.score_residuals(self.columns())

    def factors(self, drawn: Any, out: Floats) -> None:
        unit, places, pattern = self._analysed
        out[:, : len(unit)] = drawn[:, unit]
        n_units = self._to_patterns.shape[1]
        step = max(_CELLS_AT_ONCE // max(self._x.size, n_units), 1)
        for first in range(0, len(drawn) if len(places) else 0, step):
            own = slice(first, first + step)
            totals = self._to_patterns @ drawn[own, :n_units].T.astype(np.float64)
            log_odds = self._refit(*np.split(np.ascontiguousarray(totals.T), 2, axis=1))
            odds_against = np.exp(-log_odds[:, pattern].clip(-_LARGEST_LOG_ODDS))
            out[own, places] *= (1 + odds_against) * self.probability[places]

    def influence(self, parts: Floats) -> Floats:
        own = np.zeros(len(self.chance))
        if not len(self._rows):
            return own
        own[self._is_analysed] = parts
        columns = self.columns()
        slopes = -columns @ (own * (1 - self.chance))
        return (
            slopes
            @ self._inverse_information
            @ columns
            * self._weight
            * (self.is_complete - self.chance)
        )

    @cached_property
    def _analysed(self) -> tuple[Ints, Ints, Ints]:
        """The analysed rows' units, and the places and patterns of those whose chance is estimated."""
        is_weighted = self._is_analysed[self._rows]
        places = (np.cumsum(self._is_analysed) - 1)[self._rows[is_weighted]]
        return self.enrolled.unit[self._is_analysed], places, self._pattern[is_weighted]

    @cached_property
    def _to_patterns(self) -> Any:
        """The matrix that takes the units' draws to each pattern's trials, and then to its successes."""
        weight, unit, n_patterns = (
            self._weight[self._rows],
            self.enrolled.unit[self._rows],
            self._x.shape[1],
        )
        entries = np.r_[weight, weight * self.is_complete[self._rows]]
        places = np.r_[self._pattern, n_patterns + self._pattern], np.r_[unit, unit]
        return sparse.csr_array((entries, places), (2 * n_patterns, self.enrolled.unit.max() + 1))

    @cached_property
    def _inverse_information(self) -> Floats:
        trials = _totals(self._pattern, self._weight[self._rows])
        return np.asarray(np.linalg.inv(_information(self._x, trials, expit(self._log_odds))))

    def _refit(self, trials: Floats, successes: Floats) -> Floats:
        """Each replicate's log odds. The sample's information serves for the first step, and to tell when to stop.

        Every product is of one replicate's rows, so that the size of a batch changes no digit.
        """
        x, log_odds = self._x, np.tile(self._log_odds, (len(trials), 1))
        active = np.arange(len(trials))
        for iteration in range(_MOST_ITERATIONS):
            chance = expit(log_odds[active] if iteration else self._log_odds)
            score = x @ (successes[active] - trials[active] * chance)[..., None]
            step = self._inverse_information @ score
            if iteration:
                goes_on = (score * step).sum(axis=(1, 2)) > _SETTLED
                if not goes_on.any():
                    break
                active = active[goes_on]
                information = _information(x, trials[active], chance[goes_on])
                step = np.linalg.solve(information, score[goes_on])
            change = (step.mT @ x)[:, 0]
            longest = np.abs(change).max(axis=1, keepdims=True)
            log_odds[active] += change / np.maximum(longest / _LONGEST_STEP, 1)
        return log_odds


def _patterns(terms: Floats) -> tuple[Ints, Ints]:
    """The first row of each distinct pattern, and each row's pattern."""
    first, pattern = np.zeros(1, np.int64), np.zeros(len(terms), np.int64)
    for column in terms.T:
        joined = pattern * len(terms) + np.unique(column, return_inverse=True)[1]
        _, first, pattern = np.unique(joined, return_index=True, return_inverse=True)
    return first, pattern


def _totals(pattern: Ints, weight: Floats) -> Floats:
    return np.asarray(np.bincount(pattern, weight), np.float64)


def _basis(terms: Floats, trials: Floats) -> Floats:
    return np.vstack([np.ones(len(terms)), whitened(terms, trials)])


def _information(x: Floats, trials: Floats, chance: Floats) -> Floats:
    """A ridge keeps it regular where a resample has lost a category."""
    return (x * (trials * chance * (1 - chance))[..., None, :]) @ x.T + 1e-12 * np.eye(len(x))


def _has_limit(log_odds: Floats, drift: Floats) -> Bools:
    """Whose log odds have settled, from what `_maximise` gives. The others are separated."""
    return (np.abs(drift) < _DRIFTING) | (np.abs(log_odds) < _FAR)


def _maximise(x: Floats, trials: Floats, successes: Floats) -> tuple[Floats, Floats]:
    """The log odds by Newton's method, and its last step, which is not small for those whose odds have no limit."""

    def log_likelihood(log_odds: Floats) -> float:
        return float(successes @ log_odds - trials @ np.logaddexp(0, log_odds))

    log_odds = np.zeros(len(trials))
    for _ in range(_MOST_ITERATIONS):
        chance = expit(log_odds)
        score = x @ (successes - trials * chance)
        step = np.linalg.lstsq(_information(x, trials, chance), score)[0]
        change = step @ x
        if score @ step < 1e-7:
            break
        reached = log_likelihood(log_odds)
        while log_likelihood(log_odds + change) < reached - 1e-9 * abs(reached):
            change /= 2
        log_odds += change
    return log_odds + change, change
