"""Tests of whether having complete data depends on something that its model lacks."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from jcaroc.arrays import Floats
from jcaroc.design.logistic import LogisticModel
from jcaroc.design.predictor import Predictor
from jcaroc.design.scores import robust_score_test, whitened

_SIZE = 0.001  # of the test, over all the columns tried
_LEAST_EFFECT = 0.05  # the relative error of the weights, as a standard deviation
_LEAST_MISFIT = 0.1  # likewise
FEWEST_INCOMPLETE = 10
_MOST_TERMS = 4
_MOST_ROWS = 20_000  # which show any material effect
_GROUPS = 10  # in the test of fit


def terms_needed(model: LogisticModel, x: Floats, candidates: Sequence[Predictor]) -> list[str]:
    """Add the strongest column to the terms `x` while one is clear, so that none is named for another's effect."""
    if len(x) > _MOST_ROWS:
        rows = np.random.default_rng(0).permutation(len(x)) < _MOST_ROWS
        x, candidates = x[rows], [each.among(rows) for each in candidates]
        model = LogisticModel(
            model.enrolled.among(rows), x, model.is_complete[rows], model.is_complete[rows]
        )
    enrolled, is_complete = model.enrolled, model.is_complete
    left, needed = list(candidates), list[str]()
    while (
        left and len(needed) < _MOST_TERMS and enrolled.people @ ~is_complete >= FEWEST_INCOMPLETE
    ):
        size = _SIZE / len(candidates)
        strengths = [
            _strength(model, each.as_columns(enrolled.weight), size, _LEAST_EFFECT) for each in left
        ]
        if not max(strengths):
            break
        best = left.pop(int(np.argmax(np.round(strengths, 6))))
        wider = np.hstack([x, best.as_columns(enrolled.weight)])
        refitted = LogisticModel(enrolled, wider, is_complete, is_complete)
        # A flag for having been measured tells who is missing, and not why.
        if (refitted.chance > 0).all() or not best.may_be_a_flag:
            model, x = refitted, wider
            needed.append(best.term)
    return needed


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
