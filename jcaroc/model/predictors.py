"""Offer a study's markers and covariates to its weight models, which warn of those that they lack."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from jcaroc.arrays import Floats
from jcaroc.data.dataset import Dataset
from jcaroc.data.formula.parse import parse
from jcaroc.data.names import fold, quote
from jcaroc.design.sizes import normal_scores
from jcaroc.design.study_design import StudyDesign
from jcaroc.design.weight_model import Predictor
from jcaroc.warn import QUIET, Caution

_MOST_CATEGORIES = 50


def about_omitted_columns(
    design: StudyDesign,
    columns: Iterable[tuple[object, pd.Series]],
    markers: Sequence[Dataset] = (),
) -> Iterator[Caution]:
    """Cautions on named columns of the enrolled rows, and on the markers of some data sets."""

    def predictors() -> Iterator[tuple[StudyDesign, Predictor]]:
        for name, column in columns:
            yield design, _predictor(quote(str(name)), column)
        for each in markers:
            marker = pd.Series(each.enrolled.marker)
            yield each.design, _predictor(each.model.parsed.left, marker)

    if not QUIET.get():
        yield from design.about_omitted(predictors())


def _predictor(term: str, values: pd.Series) -> Predictor:
    columns = parse(f"{term} ~ 1").marker.columns
    return Predictor(term, list(map(fold, columns)), partial(_as_columns, values))


def _as_columns(column: pd.Series) -> Floats:
    """A quantity's normal scores, which no outlier sways; or the indicators of the commonest categories."""
    if column.dtype == "category" and not column.cat.ordered:
        commonest = column.value_counts().index[:_MOST_CATEGORIES]
        return np.column_stack([column == each for each in commonest]).astype(np.float64)
    return normal_scores(column.rank(method="dense").to_numpy(np.float64))
