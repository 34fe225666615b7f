"""What a score and its added value share: they adopt the tables of `fit` and `compare` on left-out scores."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from jcaroc.arrays import Floats, Range
from jcaroc.model.combination.cautions import in_its_terms
from jcaroc.model.combination.learning import LearntScore
from jcaroc.model.record import ResultMaker
from jcaroc.model.solving import Solution
from jcaroc.options import Monotone
from jcaroc.roc.study import quantiles_of
from jcaroc.warn import Caution


class ScoreTables(ResultMaker):
    def __init__(self, learnt: LearntScore, about_data: Iterable[Caution]) -> None:
        super().__init__(learnt.markers.everybody.people, about_data, learnt.left_out.additions)
        self._learnt = learnt

    def _as_own(self, table: pd.DataFrame, notes: Iterable[Caution] = ()) -> pd.DataFrame:
        kept = (*table.attrs["warnings"], *table.attrs["notes"])
        theirs = (Caution(each.code, in_its_terms(each, self._learnt)) for each in kept)
        weights = "firth" if self._learnt.risk_model.is_separated else "logistic"
        return self._result(table, [*theirs, *notes], table.attrs["method"] | {"score": weights})


def at_levels(solution: Solution, levels: Floats, monotone: Monotone) -> Floats:
    return solution.curves.at(quantiles_of(levels), monotone)


def area_over(solution: Solution, levels: Range) -> Floats:
    return np.array([solution.curves.outline.area(1 - levels[1], 1 - levels[0])])
