"""Label the statistics' arrays as tables."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats
from jcaroc.data.model_matrix import FittedFormula
from jcaroc.model.solving import Solution
from jcaroc.options import Measure
from jcaroc.report.wording import percentage
from jcaroc.roc.combination.repeats import Repeated
from jcaroc.roc.covariates import adequacy
from jcaroc.roc.curve.curves import Polyline
from jcaroc.roc.inference.intervals import Estimate
from jcaroc.roc.inference.pointwise import Pointwise
from jcaroc.roc.inference.proportions import ConfidenceInterval
from jcaroc.roc.study import quantiles_of

_FEW_VALUES = 4


def _measures(fixed: Measure, levels: Floats, estimate: Floats, **columns: Any) -> dict[str, Any]:
    pair = (levels, estimate) if fixed == "sensitivity" else (estimate, levels)
    return {"sensitivity": pair[0], "specificity": pair[1]} | columns


def measures(fixed: Measure, levels: Floats, estimate: Floats, **columns: Any) -> pd.DataFrame:
    return pd.DataFrame(_measures(fixed, levels, estimate, **columns))


def at_levels(
    fixed: Measure, levels: Floats, found: Estimate, fits: Pointwise | None
) -> dict[str, Any]:
    """The columns of `at`. Without `fits`, those of a marker that has no estimate."""
    columns = _measures(fixed, levels, **flat(found))
    if fits is None:
        return columns | {"se_method": [""] * len(levels), "tied": found.estimate}
    methods = np.where(fits.error.bootstrapped, "bootstrap", "sample").tolist()
    return columns | {"se_method": methods, "tied": fits.points.tied}


def line(fixed: Measure, points: Polyline) -> pd.DataFrame:
    return measures(fixed, quantiles_of(points.quantiles)[::-1], points.estimates[::-1])


def flat(estimate: Estimate) -> dict[str, Floats]:
    return {name: each.ravel() for name, each in estimate._asdict().items()}


def of_all_repeats(
    table: pd.DataFrame, column: str, repeated: Repeated, confidence: float
) -> pd.DataFrame:
    """A table of a score's typical repeat, with the estimate and the limits of all, and the `apparent` values."""
    names = column, "se", "lower", "upper"
    found = repeated.with_limits(Estimate(*(table[name].to_numpy() for name in names)), confidence)
    return table.assign(**dict(zip(names, found, strict=True)), apparent=repeated.apparent)


def with_ends(found: Mapping[str, ConfidenceInterval]) -> dict[str, Any]:
    """Each measure, then its `_lower` and `_upper`."""
    ends = ("", "_lower", "_upper")
    return {
        name + end: value
        for name, each in found.items()
        for end, value in zip(ends, each, strict=True)
    }


def by_term(levels: Floats, terms: Sequence[str], estimate: Estimate) -> pd.DataFrame:
    labels = {"level": np.repeat(levels, len(terms)), "term": list(terms) * len(levels)}
    return pd.DataFrame(labels | flat(estimate))


def thresholds(estimate: Estimate, model: FittedFormula) -> pd.DataFrame:
    table = (
        pd.DataFrame(flat(estimate)).rename(columns={"estimate": "threshold"}).drop(columns="se")
    )
    return with_own_units(table, model)


def with_own_units(table: pd.DataFrame, model: FittedFormula) -> pd.DataFrame:
    """Where the left side transforms a column, thresholds and their limits in that column's units come last."""
    inverse = model.own_units
    if inverse is None:
        return table
    names = [name for name in ("threshold", "rule_out", "rule_in") if name in table]
    columns = {f"marker_{name}": inverse(table[name].to_numpy()) for name in names}
    if "lower" in table:
        limits = inverse.limits(table.lower.to_numpy(), table.upper.to_numpy())
        columns |= dict(zip(("marker_lower", "marker_upper"), limits, strict=True))
    return table.assign(**columns)


def typical_thresholds(
    solution: Solution, fits: Pointwise, varied: dict[str, list[Any]], confidence: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Typical people at each level in turn, and their `threshold`, `lower`, `upper` and `level`."""
    people, x = solution.covariates.people(varied)
    levels = quantiles_of(fits.points.quantiles)
    table = thresholds(fits.thresholds(x, confidence), solution.dataset.model)
    table.insert(3, "level", np.repeat(levels, len(x)))
    return pd.concat([people] * len(levels), ignore_index=True), table


def balance(adjusted: Solution, common: Solution, level: Floats) -> pd.DataFrame:
    members = adjusted.study.fitted_members
    weight = members.weight
    fitted = adjusted.dataset.covariates[adjusted.covariates.fitted]
    parts = [(name, *part) for name, column in fitted.items() for part in _parts(column, weight)]
    labels = [(name, label, int(members.people[rows].sum())) for name, label, rows in parts]
    table = pd.DataFrame(labels, columns=["covariate", "group", "n"])
    shares = adequacy.achieved(
        [common.study, adjusted.study], quantiles_of(level), [p[2] for p in parts]
    )
    table[["unadjusted", "adjusted"]] = shares
    return table


def _short(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _parts(column: pd.Series, weight: Floats) -> Iterator[tuple[str, Bools]]:
    """A covariate's categories, its values if they are few, or else its quartiles."""
    if column.dtype == "category" or column.nunique() <= _FEW_VALUES:
        codes, values = pd.factorize(column, sort=True)
        for code, value in enumerate(values):
            yield _short(value) if isinstance(value, float) else str(value), codes == code
        return
    values = column.to_numpy()
    quartile = adequacy.quartiles(values, weight)
    for each in np.unique(quartile):
        rows = quartile == each
        yield f"{_short(values[rows].min())} to {_short(values[rows].max())}", rows


def extrapolation(solution: Solution) -> pd.DataFrame:
    covariates = solution.covariates
    values = covariates.numeric.to_numpy(np.float64)
    outside = adequacy.outside_range(values, ~covariates.fitted, solution.design)
    rows = [(name, *ends) for name, ends in covariates.ranges().items()] + [("any", np.nan, np.nan)]
    table = pd.DataFrame(rows, columns=["covariate", "lowest", "highest"])
    return table.assign(n_outside=outside.count, share=outside.share)


def usual_estimates(solution: Solution, levels: Floats) -> list[str]:
    """The estimates at some levels, from one fit each and no resample."""
    return list(map(percentage, solution.study.points(quantiles_of(levels)).estimate))


def rule_thresholds(
    solution: Solution, thresholds_of: Callable[[Floats], dict[str, Floats]]
) -> pd.DataFrame:
    """Typical people, and a rule's thresholds for them. A column of the user's gives way to a result's name."""
    covariates = solution.covariates
    people, x = covariates.people(covariates.for_lookup())
    found = with_own_units(pd.DataFrame(thresholds_of(x)), solution.dataset.model)
    return (
        covariates.readable(people)
        .rename(columns={name: f"given_{name}" for name in found})
        .join(found)
    )
