"""What a score and its added value share: they adopt the tables of `fit` and `compare` on left-out scores."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from jcaroc.arrays import Floats, Range
from jcaroc.model.combination.cautions import in_its_terms
from jcaroc.model.combination.learning import LearntScore
from jcaroc.model.record import ResultMaker
from jcaroc.model.rules.making import share_remaining
from jcaroc.model.rules.rule import Rule
from jcaroc.model.tables import line
from jcaroc.options import Monotone
from jcaroc.report.results import Method
from jcaroc.roc.combination.repeats import (
    AT_A_LEVEL,
    FOR_A_GAIN,
    USUALLY,
    Repeated,
    for_an_area,
    further_out,
    mean_line,
    read_further_out,
)
from jcaroc.roc.curve.curves import Curves, Polyline
from jcaroc.roc.study import quantiles_of
from jcaroc.warn import Caution


class ScoreTables(ResultMaker):
    def __init__(self, learnt: LearntScore, about_data: Iterable[Caution]) -> None:
        super().__init__(learnt.markers.everybody.people, about_data, learnt.left_out.additions)
        self._learnt = learnt

    def _as_own(self, table: pd.DataFrame) -> pd.DataFrame:
        kept = (*table.attrs["warnings"], *table.attrs["notes"])
        theirs = (Caution(each.code, in_its_terms(each, self._learnt)) for each in kept)
        return self._result(table, theirs, table.attrs["method"] | _method_of(self._learnt))


def _method_of(learnt: LearntScore) -> Method:
    weights = "lasso"
    if learnt.risk_model is not None:
        weights = "firth" if learnt.risk_model.is_separated else "logistic"
    return {
        "score": weights,
        "select": learnt.select,
        "n_candidates": len(learnt.markers.names) - len(learnt.markers.base),
        "n_folds": learnt.folds.n_folds,
        "n_repeats": learnt.folds.n_repeats,
        "seed_of_folds": learnt.settings.seed,
    }


def at_levels(
    levels: Floats, monotone: Monotone, score: LearntScore, base: LearntScore | None = None
) -> Repeated:
    """The accuracy at some levels. With `base`, it is the gain over that score, as for `area_over`."""
    quantiles = quantiles_of(levels)
    both = np.append(quantiles, further_out(score.typical.study, quantiles))
    plain, corrected = np.hsplit(_values(lambda each: each.at(both, monotone), score, base), 2)
    found = Repeated.of(plain[1:], plain[0], _range(1.0, base), AT_A_LEVEL, bool(score.select))
    return found._replace(estimate=corrected[1:].mean(axis=0))


def area_over(levels: Range, score: LearntScore, base: LearntScore | None = None) -> Repeated:
    low, high = levels
    areas = _values(lambda each: np.array([each.outline.area(1 - high, 1 - low)]), score, base)
    if score.select:
        multiple = USUALLY
    elif base is not None:
        multiple = FOR_A_GAIN
    else:
        by_chance = (high - low) * (1 - (low + high) / 2)
        multiple = for_an_area(areas[1:], areas[0, 0], by_chance)
    return Repeated.of(areas[1:], areas[0], _range(high - low, base), multiple, bool(score.select))


def remaining(rule: Rule, score: LearntScore) -> Repeated:
    shares = _values(lambda each: np.array([share_remaining(rule, each.study)]), score, None)
    return Repeated.of(shares[1:], shares[0], (0, 1), USUALLY, bool(score.select))


def mean_curve(lines: Callable[[Curves], Polyline], score: LearntScore) -> pd.DataFrame:
    """The points to join, for the curve whose values `at_levels` gives."""
    mean = read_further_out(score.typical.study, mean_line(list(map(lines, score.repeats))))
    return line(score.orientation.fixed, mean)


def _values(
    measures: Callable[[Curves], Floats], score: LearntScore, base: LearntScore | None
) -> Floats:
    """A row for the apparent curve, and then one for each repeat."""
    values = np.array([measures(each) for each in (score.apparent.curves, *score.repeats)])
    return values if base is None else values - _values(measures, base, None)


def _range(most: float, base: LearntScore | None) -> Range:
    return 0.0 if base is None else -most, most
