"""Tests of whether having complete data depends on something that its model lacks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from jcaroc.arrays import Floats
from jcaroc.design.logistic import LogisticModel
from jcaroc.design.predictor import Predictor
from jcaroc.design.scores import robust_score_test, whitened

_SIZE = 0.001  # of each test, over all the columns tried
_LEAST_EFFECT = 0.05  # the relative error of the weights, as a standard deviation
_LEAST_MISFIT = 0.1  # likewise
FEWEST_INCOMPLETE = 10
_MOST_TERMS = 4
_MOST_ROWS = 20_000  # which show any material effect
_GROUPS = 10  # in the test of fit
_FEWEST_BESIDE_A_CUT = 10
# Of a step. A robust test alone finds one wherever people who were nearly sure to be complete all are.
_LEAST_DEVIANCE = 10.0


class Needed(NamedTuple):
    """The columns that a model lacks."""

    predictors: list[Predictor]
    # If with them some people have no chance of complete data, the condition that holds for the others.
    measurable: str = ""

    @property
    def terms(self) -> list[str]:
        return [each.term for each in self.predictors]


def terms_needed(model: LogisticModel, x: Floats, candidates: Sequence[Predictor]) -> Needed:
    """Add the strongest column to the terms `x` while one is clear, so that none is named for another's effect."""
    if len(x) > _MOST_ROWS:
        rows = np.random.default_rng(0).permutation(len(x)) < _MOST_ROWS
        x, candidates = x[rows], [each.among(rows) for each in candidates]
        model = LogisticModel(
            model.enrolled.among(rows), x, model.is_complete[rows], model.is_complete[rows]
        )
    enrolled, is_complete, start = model.enrolled, model.is_complete, (model, x)
    left, needed = list(candidates), list[Predictor]()
    while (
        left and len(needed) < _MOST_TERMS and enrolled.people @ ~is_complete >= FEWEST_INCOMPLETE
    ):
        size = _SIZE / len(candidates)
        strengths = {
            (at, degree): round(_strength(model, form, size, _LEAST_EFFECT), 6)
            for at, each in enumerate(left)
            for degree, form in enumerate(each.straight_and_bent(enrolled.weight))
        }
        at, degree = max(strengths, key=strengths.__getitem__)
        if not strengths[at, degree]:
            break
        best = left.pop(at)
        wider = np.hstack([x, best.straight_and_bent(enrolled.weight)[degree]])
        refitted = LogisticModel(enrolled, wider, is_complete, is_complete)
        # A flag for having been measured tells who is missing, and not why.
        if (refitted.chance > 0).all() or not best.may_be_a_flag:
            model, x = refitted, wider
            needed.append(best)
    flags = [each.term for each in needed if each.may_be_a_flag]
    if flags and not model.chance.all():  # as that of a subcohort, once the status is beside it
        return terms_needed(*start, [each for each in candidates if each.term not in flags])
    return Needed(needed, condition_of_a_chance(model, needed))


def condition_of_a_chance(model: LogisticModel, predictors: Sequence[Predictor]) -> str:
    """A `subset` without those who have no chance of complete data, if there are any and one column tells them."""
    has_none = model.chance == 0
    conditions = (each.leaving_out(has_none) for each in predictors if has_none.any())
    return next(filter(None, conditions), "")


def best_cut(model: LogisticModel, values: Floats) -> float | None:
    """The value above which a step in the log odds helps most.

    A deviance finds the very place where chances fall to zero. It is scaled up for what the model's terms explain.
    """
    order = np.argsort(values)
    weight, chance, present = model.enrolled.weight, model.chance, model.columns()
    deviance = np.zeros(len(values))
    for found, due in (model.is_complete, chance), (~model.is_complete, 1 - chance):
        observed, expected = (np.cumsum((weight * each)[order]) for each in (found, due))
        deviance += special.kl_div(observed, expected)
        deviance += special.kl_div(observed[-1] - observed, expected[-1] - expected)
    variance = weight * chance * (1 - chance)
    below = np.cumsum(variance[order])
    shared = np.cumsum((present * variance)[:, order], axis=1)
    slopes = np.linalg.lstsq((present * variance) @ present.T, shared)[0]
    unexplained = below - (shared * slopes).sum(axis=0)
    n_below = np.cumsum(model.enrolled.people[order])
    enrolled_per_weight = n_below[-1] / weight.sum()
    places = np.flatnonzero(
        np.append(np.diff(values[order]) > 0, False)
        & (np.minimum(n_below, n_below[-1] - n_below) >= _FEWEST_BESIDE_A_CUT)
        & (unexplained > 1e-6 * below[-1])
    )
    if not len(places):
        return None
    gains = deviance[places] * (below * (below[-1] - below))[places] / unexplained[places]
    best = places[gains.argmax()]
    deviance_gained = 2 * gains.max() / below[-1] * enrolled_per_weight
    return float(values[order][best]) if deviance_gained >= _LEAST_DEVIANCE else None


def fits_poorly(model: LogisticModel, of_terms: Sequence[Predictor]) -> bool:
    """Hosmer and Lemeshow's question, by a score test: do tenths of the fitted chance, or of a term, add to it?"""
    is_free = model.chance < 1
    if model.enrolled.people @ ~model.is_complete < FEWEST_INCOMPLETE:
        return False
    quantities = [model.chance, *(each.values for each in of_terms if each.categories is None)]
    for values in quantities:
        cuts = np.unique(
            np.quantile(values[is_free], np.arange(1, _GROUPS) / _GROUPS, method="lower")
        )
        if _strength(
            model,
            (values[:, None] > cuts).astype(np.float64),
            _SIZE / len(quantities),
            _LEAST_MISFIT,
        ):
            return True
    return False


def _strength(model: LogisticModel, columns: Floats, size: float, least_effect: float) -> float:
    """A score statistic less its degrees of freedom, or 0 unless the effect is both clear and material.

    The model's variance fails in clusters and the robust one in small categories, so both tests must reject.
    """
    enrolled, chance = model.enrolled, model.chance
    weight, variance = enrolled.weight, chance * (1 - chance)
    present, added = model.columns(), whitened(columns, weight)
    root = np.sqrt(weight * variance)
    added = added - np.linalg.lstsq((present * root).T, (added * root).T)[0].T @ present
    residuals = weight * (model.is_complete - chance)
    spread = (added * (weight**2 / enrolled.people * variance)) @ added.T
    sizes, directions = np.linalg.eigh(spread)
    is_kept = sizes > 1e-9 * (weight**2 / enrolled.people) @ variance
    added = (directions[:, is_kept] / np.sqrt(sizes[is_kept])).T @ added
    score, df = added @ residuals, len(added)
    if not df or special.chdtrc(df, score @ score) >= size:
        return 0.0
    robust, _ = robust_score_test(added * residuals, added[:0], enrolled)
    step = np.linalg.solve((added * root**2) @ added.T, score)
    change = (step @ added) * (1 - chance)  # in the logarithm of each weight
    effect = np.average(change**2, weights=weight) * (1 - df / (score @ score))
    is_clear = special.chdtrc(df, robust) < size and effect >= least_effect**2
    return float(score @ score - df) if is_clear else 0.0
