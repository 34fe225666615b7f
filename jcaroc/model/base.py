"""What all the methods of `AdjustedROC` share: its solved study, and its warnings."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jcaroc.arrays import Floats, as_floats
from jcaroc.data.cells.column import Table
from jcaroc.data.dataset import Dataset
from jcaroc.data.frames import as_frame
from jcaroc.errors import InputError, count_of
from jcaroc.model import warning_messages as messages
from jcaroc.model.recipe import Origin
from jcaroc.model.record import ResultMaker
from jcaroc.model.solving import Solution, solve
from jcaroc.roc.orientation import Orientation
from jcaroc.warn import QUIET, Caution


class Model(ResultMaker):
    """With `n_adapted`, it is one of so many models of a study that get the terms which their checks call for."""

    def __init__(
        self, dataset: Dataset, orientation: Orientation, origin: Origin, n_adapted: int = 0
    ) -> None:
        self._origin = origin
        self._solution = solve(dataset, orientation)
        if n_adapted:
            self._solution = self._solution.adapted(n_adapted)
        dataset = self._solution.dataset
        notes = [*messages.about_study(self._solution), *about_model(self._solution)]
        super().__init__(dataset.people, notes, dataset.additions)
        self.formula = dataset.model.formula
        self.terms = dataset.model.terms
        self.fixed = orientation.fixed
        self.direction = orientation.direction
        self.ties = orientation.ties
        self._show_counts()
        self.largest_weight = dataset.design.largest_weight

    @property
    def dropped(self) -> pd.DataFrame:
        """The rows dropped for a missing value, by `column`: `cases`, `controls`, `unknown_status`."""
        return self._solution.dataset.people.census.table()


def about_model(solution: Solution) -> list[Caution]:
    """A failed check goes with every result."""
    if QUIET.get() or not solution.examination.fails():
        return []
    return solution.verdict.warnings


def solution_of(roc: Model) -> Solution:
    """A model's solution, for the rest of the package. It is no part of what users rely on."""
    return roc._solution


def origin_of_model(roc: Model) -> Origin:
    return roc._origin


def profiles_from(study: Solution, new_data: Any) -> pd.DataFrame:
    """New people as a table, checked now and not after the bootstraps."""
    model_matrix_for(study, new_data)
    return as_frame(_named(study, new_data))


def _named(study: Solution, new_data: Any) -> Any:
    """After `fit_arrays`, new people may come as an array."""
    names = study.covariates.names
    is_table = hasattr(new_data, "columns") or isinstance(new_data, Mapping)
    if study.dataset.people.options is not None or is_table:
        return new_data
    array = as_floats("new_data", new_data, (1, 2))
    array = array[:, None] if array.ndim == len(names) == 1 else np.atleast_2d(array)
    if array.shape[1] != len(names):
        raise InputError(
            f"new_data needs {count_of(len(names), 'column')}, one a covariate, and has {array.shape[1]}."
        )
    return pd.DataFrame(array, columns=names)


def model_matrix_for(study: Solution, new_data: Any) -> tuple[Floats, pd.Index, list[Caution]]:
    """New people's rows of the model matrix, their labels, and the cautions about them."""
    dataset, names = study.dataset, study.covariates.names
    table = Table(as_frame(_named(study, new_data), lambda _: names), dataset.reading)
    values = dataset.model.read(table, names)
    notes = [
        *table.notes,
        *messages.about_new_people(values, study.covariates.ranges()),
    ]
    return dataset.model.covariates(values), values.index, notes
