"""A study's covariates: their ranges and parts, and typical people for whom thresholds are shown."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats, Range
from jcaroc.data.cells import dates
from jcaroc.data.dataset import Dataset
from jcaroc.data.formula.nodes import Categories
from jcaroc.data.formula.terms import columns_of
from jcaroc.data.names import find_column
from jcaroc.errors import InputError

MOST_LINES = 7


@dataclass(frozen=True)
class Covariates:
    dataset: Dataset
    fitted: Bools  # the rows that decide ranges and typical values

    @property
    def names(self) -> list[str]:
        return list(self.dataset.covariates.columns)

    @property
    def numeric(self) -> pd.DataFrame:
        return self.dataset.covariates.select_dtypes("number")

    def ranges(self) -> dict[str, Range]:
        return {name: (each.min(), each.max()) for name, each in self.numeric[self.fitted].items()}

    def named(self, name: str | None) -> str:
        """The covariate of that name; by default the first that is a quantity, or else the first."""
        if not self.names:
            raise InputError(f"{self.dataset.model.formula!r} has no covariates to plot against.")
        if name is not None:
            return self.names[find_column(name, self.names, "covariate")]
        return next((each for each in self.names if not self.is_grouping(each)), self.names[0])

    def is_grouping(self, name: str) -> bool:
        """Whether a covariate has no values in between those seen."""
        return name in self._groupings

    @cached_property
    def _groupings(self) -> set[str]:
        model = self.dataset.model
        factors = model.parsed.covariates.factors.values()
        coded = columns_of([each for each in factors if isinstance(each.node, Categories)])
        return {
            str(name)
            for name, column in self.dataset.covariates.items()
            if name in model.coding.levels or column.nunique() <= (12 if name in coded else 2)
        }

    def grouping_besides(self, name: str) -> str | None:
        return next((each for each in self.names if each != name and self.is_grouping(each)), None)

    def groups(self, name: str, most: int = MOST_LINES) -> list[Any]:
        """The commonest values, in their own order."""
        counts = self.dataset.covariates[name].value_counts()
        return list(counts[counts > 0].iloc[:most].sort_index().index)

    def values(self, name: str, count: int, tail: float) -> list[Any]:
        """Values of a covariate, over its range less a tail at each end."""
        if self.is_grouping(name):
            return self.groups(name, 24)
        low, high = np.quantile(self.dataset.covariates[name][self.fitted], [tail, 1 - tail])
        return list(np.linspace(low, high, count))

    def round_values(self, name: str) -> list[Any]:
        values = self.values(name, 5, 0.05)
        if self.is_grouping(name):
            return values
        step = (values[-1] - values[0]) / 4
        rounded = np.round(values, -int(np.floor(np.log10(step)))) if step else values
        return np.unique(np.clip(rounded, *self.ranges()[name])).tolist()

    def for_lookup(self) -> dict[str, list[Any]]:
        """The covariates of the table of thresholds, and their values."""
        if not self.names:
            return {}
        name = self.named(None)
        by = self.grouping_besides(name)
        return ({by: self.groups(by)} if by else {}) | {name: self.round_values(name)}

    def typical(self, *varied: str | None) -> dict[str, Any]:
        """The other covariates' medians or commonest values."""
        counts = self.dataset.design.counts[self.fitted]
        typical = {}
        for name, column in self.dataset.covariates[self.fitted].items():
            totals = pd.Series(counts).groupby(column.reset_index(drop=True), observed=True).sum()
            is_half = totals.cumsum() >= counts.sum() / 2
            typical[name] = (totals if self.is_grouping(name) else is_half).idxmax()
        return {name: value for name, value in typical.items() if name not in varied}

    def people(self, varied: dict[str, list[Any]]) -> tuple[pd.DataFrame, Floats]:
        """Every combination of the varied values, with typical values of the rest; and their design."""
        columns = varied | {name: [value] for name, value in self.typical(*varied).items()}
        grid = pd.DataFrame(index=[0])
        if columns:
            grid = pd.MultiIndex.from_product(list(columns.values())).to_frame(False, list(columns))
        model = self.dataset.model
        for name in grid.columns.intersection(list(model.coding.levels)):
            grid[name] = pd.Categorical(grid[name], model.coding.levels[name])
        return grid, model.covariates(grid)

    def readable(self, people: pd.DataFrame) -> pd.DataFrame:
        """These people with dates as they are written, and not as days."""
        people = people.copy()
        for name, kind in self.dataset.model.coding.dates.items():
            if name in people:
                people[name] = [dates.written(days, kind) for days in people[name]]
        return people
