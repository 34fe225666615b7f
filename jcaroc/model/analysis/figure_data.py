"""The numbers that figures draw, beyond those in a result's own tables."""

import pandas as pd

from jcaroc.arrays import Floats
from jcaroc.model import tables
from jcaroc.model.solving import Solved
from jcaroc.report.results import MOST_PANELS, Drawn, ThresholdLines
from jcaroc.roc.inference.pointwise import Pointwise
from jcaroc.roc.study import quantiles_of


def outlines(solved: Solved, common: Solved) -> list[pd.DataFrame]:
    """The unadjusted curve, the adjusted one, and its two repairs."""
    curves = solved.curves
    lines = common.curves.outline, curves.outline, curves.line("roc"), curves.line("regression")
    return [tables.line(solved.orientation.fixed, each) for each in lines]


def thresholds_along(solved: Solved, name: str, levels: Floats) -> pd.DataFrame:
    """A column for each level, indexed by the covariate's values."""
    values = solved.covariates.values(name, 80, 0)
    _, x = solved.covariates.people({name: values})
    coefficients = solved.study.coefficients(solved.study.points(quantiles_of(levels)))
    return pd.DataFrame((coefficients @ x.T).T, values, levels)


def threshold_lines(
    solved: Solved, fits: Pointwise, confidence: float, name: str | None, by: str | None
) -> ThresholdLines:
    """At the first level of `fits`."""
    covariates = solved.covariates
    name = covariates.named(name)
    by = covariates.grouping_besides(name) if by is None else covariates.named(by)
    values = covariates.values(name, 60, 0.01)
    groups = covariates.groups(by) if by else [None]
    _, x = covariates.people(({by: groups} if by else {}) | {name: values})
    estimate, _, lower, upper = (
        each[0].reshape(len(groups), -1) for each in fits.thresholds(x, confidence)
    )
    level = float(quantiles_of(fits.points.quantiles)[0])
    return ThresholdLines(level, name, values, by, groups, estimate, lower, upper)


def for_report(solved: Solved, common: Solved, fits: Pointwise, confidence: float) -> Drawn | None:
    if not solved.covariates.names:
        return None
    levels = quantiles_of(fits.points.quantiles)
    ends = pd.unique(levels[[levels.argmax(), levels.argmin()]])
    along = {n: thresholds_along(solved, n, ends) for n in solved.covariates.names[:MOST_PANELS]}
    return Drawn(
        outlines(solved, common),
        along,
        threshold_lines(solved, fits, confidence, None, None),
        solved.verdict.check.scores,
    )
