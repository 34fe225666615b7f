"""Tests of whether loss to follow-up depends on something that its model lacks."""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import special

from jcaroc.arrays import Floats, Ints
from jcaroc.design.cox import CoxModel
from jcaroc.design.predictor import Predictor
from jcaroc.design.sampling import Members
from jcaroc.design.scores import robust_score_test, whitened

# Of the tests for a proportional effect, over all those tried.
_SIZE, _SIZE_OF_A_BEND = 0.003, 0.001
_LEAST_EFFECT = 0.05  # the logarithm of a hazard ratio for one standard deviation
_SIZE_BY_PERIOD, _LEAST_EFFECT_BY_PERIOD = 0.001, 0.15
_PERIODS, _FEWEST_IN_A_CELL = 4, 5


class LossTests:
    """A large cohort fails any test, so an effect must also be material."""

    def __init__(self, model: CoxModel, enrolled: Members) -> None:
        self._model, self._enrolled = model, enrolled
        self._n_lost = enrolled.people @ model.cohort.is_lost

    def term_with_an_effect(self, predictor: Predictor, n_tried: int, is_modelled: bool) -> str:
        """The predictor's term or its spline, if that has a proportional effect; otherwise nothing."""
        straight, *bent = predictor.straight_and_bent(self._enrolled.weight)
        if not is_modelled and self._has_effect(straight, _SIZE / n_tried):
            return predictor.term
        is_bent = any(self._has_effect(each, _SIZE_OF_A_BEND / n_tried) for each in bent)
        return f"ns({predictor.term}, 3)" if is_bent else ""

    def _has_effect(self, columns: Floats, size: float) -> bool:
        added = self._model.score_residuals(whitened(columns, self._enrolled.weight))
        statistic, df = robust_score_test(added, self._model.own_scores, self._enrolled)
        is_material = statistic >= _LEAST_EFFECT**2 * self._n_lost
        return bool(df and is_material and special.chdtrc(df, statistic) < size)

    def differs_by_period(self, group: Ints, n_tried: int) -> bool:
        """Whether groups' losses differ from the model's in some period, by a Poisson deviance.

        It sees hazards that cross, and a centre that closes.
        """
        weight, people = self._enrolled.weight, self._enrolled.people
        statistic, cells = 0.0, 0
        for observed, expected in self._by_period:
            found, due = (
                np.bincount(group, weight * observed),
                np.bincount(group, weight * expected),
            )
            variance = np.bincount(group, weight**2 / people * expected)
            is_large = (due > 0) & (due**2 >= _FEWEST_IN_A_CELL * variance)
            found, due, variance = found[is_large], due[is_large], variance[is_large]
            statistic += 2 * special.kl_div(found, due) @ (due / variance)
            cells += int(is_large.sum())
        statistic /= self._design_effect(group)
        is_material = statistic - cells >= _LEAST_EFFECT_BY_PERIOD**2 * self._n_lost
        return bool(
            cells and is_material and special.chdtrc(cells, statistic) < _SIZE_BY_PERIOD / n_tried
        )

    @cached_property
    def _by_period(self) -> list[tuple[Floats, Floats]]:
        """Each person's observed and expected losses, in periods that hold equally many."""
        time, is_lost = self._model.cohort.time, self._model.cohort.is_lost
        shares = np.arange(1, _PERIODS + 1) / _PERIODS
        weight = self._enrolled.weight[is_lost]
        ends = np.unique(np.quantile(time[is_lost], shares, weights=weight, method="inverted_cdf"))
        return [
            (
                np.asarray(is_lost & (time > after) & (time <= until), np.float64),
                self._model.expected_losses(after, until),
            )
            for after, until in pairwise([-np.inf, *ends])
        ]

    def _design_effect(self, group: Ints) -> float:
        """A person's visits are lost together. Where the groups are the clusters, that is the very effect tested."""
        enrolled = self._enrolled
        residuals = np.array([enrolled.weight * (a - b) for a, b in self._by_period])
        n_units = np.count_nonzero(np.bincount(enrolled.unit))
        if not 2 * (group.max() + 1) <= n_units < len(enrolled.unit) or not residuals.any():
            return 1.0
        sums = np.array([np.bincount(enrolled.unit, each) for each in residuals])
        return max(float((sums**2).sum() / (residuals**2 / enrolled.people).sum()), 1.0)
