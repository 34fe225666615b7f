"""A formula fitted to a study's columns, which can then be applied to other people."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from jcaroc.arrays import Floats, Ints
from jcaroc.data.additions import Addition
from jcaroc.data.cells.column import Table
from jcaroc.data.coding import Coding
from jcaroc.data.formula.inverse import Inverse, invert
from jcaroc.data.formula.matrix import design_matrix, marker_values, sources
from jcaroc.data.formula.parse import Formula, parse
from jcaroc.data.formula.values import Evaluator, State, refuse_infinite
from jcaroc.data.labels import Labels
from jcaroc.data.names import where
from jcaroc.errors import InputError, listing

MOST_EXPANDED = 2_000_000


@dataclass(frozen=True)
class FittedFormula:
    """Holds no row of the study, and nothing that JSON cannot."""

    formula: str
    marker: str  # the left side
    terms: tuple[str, ...]
    coding: Coding = field(default_factory=Coding)
    marker_state: State = field(default_factory=State)
    covariate_state: State = field(default_factory=State)
    version_1: bool = False  # the formula means what it did in rules of that format version
    has_own_units: bool = False  # whether `inverse` gave back the study's own values
    additions: tuple[Addition, ...] = ()  # the terms of `formula` that the user did not write

    @cached_property
    def parsed(self) -> Formula:
        return parse(self.formula, version_1=self.version_1)

    @property
    def right(self) -> str:
        return self.formula.partition(self.parsed.left)[2].partition("~")[2].strip()

    @cached_property
    def inverse(self) -> Inverse | None:
        """The function that undoes the left side, if that looks like a monotone function of one column."""
        (factor,) = self.parsed.marker.factors.values()
        evaluator = Evaluator(pd.DataFrame(index=[0]), {}, None)
        found = invert(
            factor.node,
            lambda node: float(np.asarray(evaluator.numbers(node))[0]),
            self.marker_state.transforms,
        )
        is_number = found is not None and not (found.steps and found.column in self.coding.levels)
        return found if is_number else None

    @property
    def own_units(self) -> Inverse | None:
        """The inverse, or None if the left side is the column itself, or cannot be undone."""
        return self.inverse if self.has_own_units else None

    def marker_label(self, labels: Labels) -> str:
        """The marker's label, for values in `own_units` if it has them."""
        return labels(self.own_units.column) if self.own_units else labels.within(self.marker)

    @property
    def covariate_names(self) -> list[str]:
        return self.parsed.covariates.columns if len(self.terms) > 1 else []

    def checked_for_own_units(self, values: pd.DataFrame, marker: Floats) -> "FittedFormula":
        if self.inverse is None or not self.inverse.steps:
            return self
        given = values[self.inverse.column].to_numpy(np.float64)
        is_undone = np.allclose(self.inverse(marker), given, 1e-6, 1e-9 * np.abs(given).max())
        return replace(self, has_own_units=bool(is_undone))

    def read(self, table: Table, names: Sequence[str]) -> pd.DataFrame:
        """New people's columns, as the study's were read."""
        return self.coding.read(table, self.parsed, names)

    def covariates(self, values: pd.DataFrame) -> Floats:
        """The model matrix, for columns that `coding` has read."""
        side = self.parsed.covariates
        x, terms = design_matrix(
            side, _evaluator(values, side.columns, self.coding, self.covariate_state)
        )
        if list(map(str.casefold, terms)) != list(map(str.casefold, self.terms)):
            raise InputError(
                f"The formula gives the terms {listing(terms)}, not {listing(self.terms)} as when fitted."
            )
        return x

    def sources(self, values: pd.DataFrame) -> list[list[str]]:
        """The covariates behind each term."""
        side = self.parsed.covariates
        return sources(side, _evaluator(values, side.columns, self.coding, self.covariate_state))

    def marker_values(self, values: pd.DataFrame, part: Formula | None = None) -> Floats:
        """The left side's values, or those of a formula whose left side is a `part` of this one's."""
        side = (part or self.parsed).marker
        return marker_values(side, _evaluator(values, side.columns, self.coding, self.marker_state))

    def unadjusted(self) -> "FittedFormula":
        formula = f"{self.parsed.left} ~ 1"
        return replace(
            self, formula=formula, terms=("Intercept",), covariate_state=State(), additions=()
        )


def fit_formula(
    formula: Formula, values: pd.DataFrame, coding: Coding
) -> tuple[FittedFormula, Floats, Floats]:
    """Return the fitted formula, its model matrix and the marker, for complete rows."""
    left = _evaluator(values, formula.marker.columns, coding, None)
    y = marker_values(formula.marker, left)
    x, terms, state = fit_covariates(formula, values, coding)
    (marker,) = formula.marker.factors.values()
    if not terms:
        raise InputError(
            f'{formula.text!r} has nothing on its right side. For no covariates write "{formula.left} ~ 1".'
        )
    model = FittedFormula(formula.text, marker.name, terms, coding, left.state, state)
    return model.checked_for_own_units(values, y), x, y


def marker_alone(formula: Formula, values: pd.DataFrame, coding: Coding) -> Floats:
    return marker_values(formula.marker, _evaluator(values, formula.marker.columns, coding, None))


def fit_covariates(
    formula: Formula, values: pd.DataFrame, coding: Coding
) -> tuple[Floats, tuple[str, ...], State]:
    """The model matrix, the names of its columns, and what the right side learnt from these rows."""
    evaluator = _evaluator(values, formula.covariates.columns, coding, None)
    return *design_matrix(formula.covariates, evaluator), evaluator.state


def covariates_alone(formula: Formula, values: pd.DataFrame, coding: Coding) -> Floats:
    return fit_covariates(formula, values, coding)[0]


def rows_of_people(counts: Floats) -> Ints:
    """Each row of a table of counts once for each of its people, whose knots and centres a formula has."""
    thinning = min(MOST_EXPANDED / counts.sum(), 1)
    return np.repeat(np.arange(len(counts)), np.ceil(counts * thinning).astype(np.int64))


def _evaluator(
    values: pd.DataFrame, names: Sequence[str], coding: Coding, known: State | None
) -> Evaluator:
    for name in names:
        column = values[name]
        if column.isna().any():
            raise InputError(
                f"Column {name!r} is missing in {where(values.index[column.isna()])}. Fill it in, or remove those rows."
            )
        if column.dtype != "category":
            refuse_infinite(f"Column {name!r}", column.to_numpy(), values.index)
    return Evaluator(values, coding.scores, known)
