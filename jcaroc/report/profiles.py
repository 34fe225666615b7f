"""Typical people, for whom thresholds are drawn and tabulated."""

from typing import Any

import numpy as np
import pandas as pd

from jcaroc.data.cells import dates
from jcaroc.data.formula.nodes import Categories
from jcaroc.data.formula.terms import columns_of
from jcaroc.data.names import find_column
from jcaroc.errors import InputError
from jcaroc.model.adjusted import AdjustedROC

MOST_LINES = 7


def covariate_named(roc: AdjustedROC, name: str | None) -> str:
    """That covariate; by default the first that is a quantity, or else the first."""
    names = list(roc._cohort.covariates.columns)
    if not names:
        raise InputError(f"{roc.formula!r} has no covariates to plot against.")
    if name is not None:
        return str(names[find_column(name, names, "covariate")])
    return str(next((each for each in names if not is_grouping(roc, each)), names[0]))


def is_grouping(roc: AdjustedROC, name: str) -> bool:
    """Whether a covariate has no values in between those seen."""
    design, column = roc._cohort.design, roc._cohort.covariates[name]
    coded = any(
        isinstance(factor.node, Categories) and name in columns_of([factor])
        for factor in design.parsed.covariates.factors.values()
    )
    return (
        name in design.coding.levels or column.nunique() <= 2 or (coded and column.nunique() <= 12)
    )


def grouping_besides(roc: AdjustedROC, name: str) -> str | None:
    return next(
        (each for each in roc._cohort.covariates if each != name and is_grouping(roc, each)), None
    )


def groups(roc: AdjustedROC, name: str, most: int = MOST_LINES) -> list[Any]:
    """The commonest values, in their own order."""
    counts = roc._cohort.covariates[name].value_counts()
    return list(counts[counts > 0].iloc[:most].sort_index().index)


def spread(roc: AdjustedROC, name: str, count: int, tail: float) -> list[Any]:
    """Values of a covariate, over its range in the fitted group less a tail at each end."""
    if is_grouping(roc, name):
        return groups(roc, name, 24)
    values = roc._cohort.covariates[name][roc._orientation.is_fitted(roc._cohort.people)]
    low, high = np.quantile(values, [tail, 1 - tail])
    return list(np.linspace(low, high, count))


def typical(roc: AdjustedROC, *varied: str | None) -> dict[str, Any]:
    """The other covariates' medians or commonest values, in the fitted group."""
    fitted = roc._cohort.covariates[roc._orientation.is_fitted(roc._cohort.people)]
    return {
        name: column.mode().iloc[0]
        if is_grouping(roc, name)
        else column.quantile(0.5, interpolation="lower")
        for name, column in fitted.items()
        if name not in varied
    }


def people(roc: AdjustedROC, varied: dict[str, list[Any]]) -> pd.DataFrame:
    """Every combination of the varied values, with typical values of the rest."""
    grid = pd.MultiIndex.from_product(list(varied.values()), names=list(varied)).to_frame(
        index=False
    )
    for name, value in typical(roc, *varied).items():
        grid[name] = value
    for name, levels in roc._cohort.design.coding.levels.items():
        if name in grid:
            grid[name] = pd.Categorical(grid[name], levels)
    return grid


def readable(roc: AdjustedROC, people: pd.DataFrame) -> pd.DataFrame:
    """With dates as they are written, and not as days."""
    people = people.copy()
    for name, kind in roc._cohort.design.coding.dates.items():
        if name in people:
            people[name] = [dates.written(days, kind) for days in people[name]]
    return people


def show(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def describe_typical(roc: AdjustedROC, *varied: str | None) -> str:
    person = readable(roc, pd.DataFrame([typical(roc, *varied)], dtype=object))
    held = "; ".join(f"{name} = {show(values[0])}" for name, values in person.items())
    return f"Other covariates are held at {held}." if held else ""
