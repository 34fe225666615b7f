"""Offer a study's markers and covariates to its weight models, which warn of those that they lack."""

from collections.abc import Iterable, Iterator, Sequence

import pandas as pd

from jcaroc.data.dataset import Dataset
from jcaroc.data.names import quote
from jcaroc.data.people import People
from jcaroc.data.weight_candidates import as_term
from jcaroc.data.weight_terms import as_predictor
from jcaroc.design.predictor import Predictor
from jcaroc.design.study_design import StudyDesign
from jcaroc.warn import QUIET, Caution


def about_omitted_columns(
    people: People,
    columns: Iterable[tuple[object, pd.Series]],
    markers: Sequence[Dataset] = (),
) -> Iterator[Caution]:
    """Cautions on named columns of the complete rows, and on the markers of some data sets."""

    def predictors() -> Iterator[tuple[StudyDesign, Predictor]]:
        for name, column in columns:
            yield people.design, as_predictor(quote(str(name)), column)
        for each in (each for each in markers if not each.people.drops_by_outcome):
            marker = pd.Series(each.complete.marker)
            yield each.design, as_predictor(as_term(each.model.parsed), marker)

    if not QUIET.get() and not people.drops_by_outcome:
        yield from people.design.about_omitted(predictors())
