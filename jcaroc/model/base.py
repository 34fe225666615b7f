"""What all the methods of `AdjustedROC` share: its solved study, and its warnings."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jcaroc.arrays import Floats, as_floats
from jcaroc.data.cells.column import Table
from jcaroc.data.cohort import Cohort
from jcaroc.data.frames import as_frame
from jcaroc.errors import InputError, count_of
from jcaroc.model import warning_messages as messages
from jcaroc.model.solving import Solved, solve
from jcaroc.roc.orientation import Orientation
from jcaroc.warn import Caution, Cautioned


class Model(Cautioned):
    def __init__(self, cohort: Cohort, orientation: Orientation) -> None:
        self._solved = solve(cohort, orientation)
        super().__init__(messages.about_study(self._solved))
        self.formula = cohort.design.formula
        self.terms = cohort.design.terms
        self.fixed = orientation.fixed
        self.direction = orientation.direction
        self.ties = orientation.ties
        self.n_cases = cohort.people.census.n_cases
        self.n_controls = cohort.people.census.n_controls
        self.n_dropped = cohort.people.census.n_dropped
        self.n_competing = cohort.people.census.n_competing
        self.n_lost = cohort.people.census.n_lost
        self.largest_weight = cohort.people.largest_weight

    @property
    def dropped(self) -> pd.DataFrame:
        """The rows dropped for a missing value, by `column`: `cases`, `controls`, `unknown_status`."""
        return self._solved.cohort.people.census.table()


def solved(roc: Model) -> Solved:
    """For the rest of the package. It is no part of what users rely on."""
    return roc._solved


def design_for(study: Solved, new_data: Any) -> tuple[Floats, pd.Index, list[Caution]]:
    """New people's rows of the design, their labels, and the cautions about them."""
    cohort = study.cohort
    names = study.covariates.names
    is_table = hasattr(new_data, "columns") or isinstance(new_data, Mapping)
    if cohort.people.roles is None and not is_table:
        array = as_floats("new_data", new_data, (1, 2))
        array = array[:, None] if array.ndim == len(names) == 1 else np.atleast_2d(array)
        if array.shape[1] != len(names):
            raise InputError(
                f"new_data needs {count_of(len(names), 'column')}, one a covariate, and has {array.shape[1]}."
            )
        new_data = pd.DataFrame(array, columns=names)
    table = Table(as_frame(new_data, lambda _: names), cohort.reading)
    values = cohort.design.read(table, names)
    notes = [
        *table.notes,
        *messages.about_new_people(values, cohort.design, study.covariates.ranges()),
    ]
    return cohort.design.covariates(values), values.index, notes
