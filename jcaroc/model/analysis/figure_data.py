"""The numbers that figures draw, beyond those in a result's own tables."""

import pandas as pd

from jcaroc.arrays import Floats
from jcaroc.model import tables
from jcaroc.model.rules.rule import Rule, thresholds_for
from jcaroc.model.solving import Solution
from jcaroc.options import Monotone
from jcaroc.report.results import MOST_PANELS, FigureData, ThresholdLines
from jcaroc.roc.inference.pointwise import Pointwise
from jcaroc.roc.study import quantiles_of


def outline(solution: Solution, monotone: Monotone) -> pd.DataFrame:
    """The points to join for the curve that `curve` gives."""
    curves = solution.curves
    line = curves.outline if monotone == "none" else curves.line(monotone)
    return tables.line(solution.orientation.fixed, line)


def outlines(solution: Solution, common: Solution) -> list[pd.DataFrame]:
    """The unadjusted curve, the adjusted one, and its two repairs."""
    repairs: tuple[Monotone, ...] = "none", "roc", "regression"
    return [outline(common, "none"), *(outline(solution, each) for each in repairs)]


def thresholds_along(solution: Solution, name: str, levels: Floats) -> pd.DataFrame:
    """A column for each level, indexed by the covariate's values."""
    values = solution.covariates.values(name, 80, 0)
    _, x = solution.covariates.people({name: values})
    coefficients = solution.study.coefficients(solution.study.points(quantiles_of(levels)))
    return pd.DataFrame((coefficients @ x.T).T, values, levels)


def threshold_lines(
    solution: Solution,
    fits: Pointwise,
    confidence: float,
    name: str | None,
    by: str | None,
    rule: Rule | None = None,
) -> ThresholdLines:
    """The lines of thresholds at the first level of `fits`. With a `rule`, they are its own."""
    covariates = solution.covariates
    name = covariates.named(name)
    by = covariates.grouping_besides(name) if by is None else covariates.named(by)
    values = covariates.values(name, 60, 0.01)
    groups = covariates.groups(by) if by else [None]
    _, x = covariates.people(({by: groups} if by else {}) | {name: values})
    estimate, _, lower, upper = (
        each[0].reshape(len(groups), -1) for each in fits.thresholds(x, confidence)
    )
    if rule is not None:
        estimate = thresholds_for(rule, x)["threshold"].reshape(len(groups), -1)
    level = float(quantiles_of(fits.points.quantiles)[0])
    return ThresholdLines(level, name, values, by, groups, estimate, lower, upper)


def for_report(
    solution: Solution, common: Solution, fits: Pointwise, confidence: float, rule: Rule | None
) -> FigureData | None:
    if not solution.covariates.names:
        return None
    levels = quantiles_of(fits.points.quantiles)
    ends = pd.unique(levels[[levels.argmax(), levels.argmin()]])
    along = {
        n: thresholds_along(solution, n, ends) for n in solution.covariates.names[:MOST_PANELS]
    }
    return FigureData(
        outlines(solution, common),
        along,
        threshold_lines(solution, fits, confidence, None, None, rule),
        solution.verdict.check.scores,
    )
