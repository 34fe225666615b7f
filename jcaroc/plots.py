"""Figures. Each function takes Matplotlib axes, or makes some, and returns them.

Example:
    >>> from jcaroc import plots
    >>> plots.plot_curves(roc).figure.savefig(folder / "curves.pdf")
"""

from typing import Any, cast

import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jcaroc.arrays import as_levels, one_level
from jcaroc.docstrings import documented
from jcaroc.engine.bootstrap import Plan
from jcaroc.errors import InputError
from jcaroc.model.adjusted import AdjustedROC
from jcaroc.model.analysis import figure_data
from jcaroc.model.bands_and_curves import Band, CoefficientBand, Curve, DifferenceBand
from jcaroc.model.base import solution_of
from jcaroc.model.warning_messages import about_points
from jcaroc.options import PlanOptions, check_share, check_whole
from jcaroc.report.figures import marker_plots, panel_plots, roc_plots, threshold_plots
from jcaroc.report.figures.style import BLUE
from jcaroc.warn import warn

__all__ = [
    "plot_balance",
    "plot_band",
    "plot_coefficient",
    "plot_covariate",
    "plot_curve",
    "plot_curves",
    "plot_difference",
    "plot_distribution",
    "plot_panel",
    "plot_thresholds",
]


@documented
def plot_curve(curve: Curve, ax: Axes | None = None, **line: Any) -> Axes:
    """Draw one curve. `line` goes to Matplotlib's `plot`.

    Args:
        curve: From `AdjustedROC.curve`.
        line: Keywords for Matplotlib's `plot`.

    Example:
        >>> plot_curve(roc.curve()).get_ylabel()
        'Sensitivity'
    """
    return curve.plot(ax, **line)


@documented
def plot_curves(roc: AdjustedROC, ax: Axes | None = None) -> Axes:
    """Draw the unadjusted curve, the adjusted one, and both of its monotone repairs.

    Example:
        >>> len(plot_curves(roc).get_legend().get_texts())
        4
    """
    return roc_plots.curves(
        figure_data.outlines(solution_of(roc), solution_of(roc.unadjusted())), ax
    )


@documented
def plot_band(
    band: Band,
    ax: Axes | None = None,
    *,
    points: pd.DataFrame | None = None,
    color: str = BLUE,
    label: str = "ROC curve",
) -> Axes:
    """Draw a curve in its band, and mark the rows of `points`, a table from `at`, with their intervals.

    The limits are drawn as steps, so that for a monotone curve they hold between the levels too.

    Args:
        band: From `AdjustedROC.band`.
        points: A table from `at`.
        color: Of the curve and its band.
        label: Of the curve, in the legend.

    Example:
        >>> plot_band(roc.band(n_resamples=200), points=roc.at([0.9, 0.8])).get_xlabel()
        '1 − specificity'
    """
    return band.plot(ax, points=points, color=color, label=label)


@documented
def plot_difference(band: DifferenceBand, ax: Axes | None = None) -> Axes:
    """Draw the difference of each later formula's curve from the first one's, in its band.

    Args:
        band: From `Comparison.band`.

    Example:
        >>> pair = jcaroc.compare(["bmi ~ age", "hba1c ~ age"], data, status="diabetes")
        >>> plot_difference(pair.band(n_resamples=200)).get_xlabel()
        'Sensitivity'
    """
    return band.plot(ax)


@documented
def plot_distribution(roc: AdjustedROC, ax: Axes | None = None) -> Axes:
    """Draw the marker's distribution in cases and in controls, on a log axis if it is very skewed.

    Example:
        >>> plot_distribution(roc).get_xlabel()
        'hba1c'
    """
    return marker_plots.distribution(solution_of(roc).dataset, ax)


@documented
def plot_covariate(
    roc: AdjustedROC,
    covariate: str | None = None,
    ax: Axes | None = None,
    *,
    levels: ArrayLike = (0.95, 0.8),
) -> Axes:
    """Draw the marker against a covariate: box plots for categories, else dots with the thresholds.

    At most 1,500 people of each group are drawn as dots. The thresholds, at `levels`, are for the
    other covariates' medians or commonest values.

    Args:
        covariate: The one on the horizontal axis; by default the first quantity in the formula.

    Example:
        >>> plot_covariate(roc, "age").get_xlabel()
        'age'
    """
    covariates = solution_of(roc).covariates
    name = covariates.named(covariate)
    along = figure_data.thresholds_along(solution_of(roc), name, as_levels(levels))
    return marker_plots.against(covariates, name, along, roc.fixed, ax)


@documented
def plot_thresholds(
    roc: AdjustedROC,
    level: float,
    covariate: str | None = None,
    ax: Axes | None = None,
    *,
    by: str | None = None,
    **options: Any,
) -> Axes:
    """Draw thresholds against a covariate with their intervals, a line for each category of `by`.

    By default these are the first quantity and the first category in the formula. Other covariates
    are held at their medians or commonest values. `options` are those of `AdjustedROC.thresholds`.

    Args:
        covariate: The one on the horizontal axis; by default the first quantity in the formula.
        by: A covariate with categories.
        options: `se`, `confidence_level` and those for resampling.

    Example:
        >>> plot_thresholds(roc, 0.9, "age", by="sex").get_xlabel()
        'age'
    """
    confidence = check_share("confidence_level", options.pop("confidence_level", 0.95))
    se = options.pop("se", "auto")
    fits = solution_of(roc).pointwise(one_level(level), se, Plan.of(cast(PlanOptions, options)))
    warn(about_points(solution_of(roc), fits))
    lines = figure_data.threshold_lines(solution_of(roc), fits, confidence, covariate, by)
    return threshold_plots.thresholds(solution_of(roc).covariates, lines, roc.fixed, ax)


@documented
def plot_coefficient(
    band: CoefficientBand, term: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw one coefficient across the levels in its band: by default the first after the intercept.

    Args:
        band: From `coefficient_band`.
        term: One of the study's `terms`.

    Example:
        >>> plot_coefficient(roc.coefficient_band(n_resamples=200), "age").get_ylabel()
        'Coefficient of age'
    """
    return band.plot(term, ax)


@documented
def plot_balance(roc: AdjustedROC, level: float, ax: Axes | None = None) -> Axes:
    """Draw the sensitivity (or specificity) in each subgroup, before and after adjustment.

    Example:
        >>> plot_balance(roc, 0.9).get_xlabel()
        'Sensitivity achieved'
    """
    solution_of(roc).covariates.named(None)
    table = roc.balance(level)
    table = table.assign(covariate=table.covariate.map(solution_of(roc).dataset.labels))
    return threshold_plots.balance(table, level, roc.fixed, ax)


@documented
def plot_panel(table: pd.DataFrame, ax: Axes | None = None, *, top: int = 30) -> Axes:
    """A ranked forest plot of the `top` markers, from `Panel.auc`, or from `Panel.at` at one level.

    Args:
        table: From a `Panel`.
        top: The number of markers to show.

    Example:
        >>> panel = jcaroc.screen(["hba1c", "bmi"], "age", data, status="diabetes")
        >>> plot_panel(panel.at(0.9, n_resamples=200)).get_xlabel()
        'Specificity at 90% sensitivity'
    """
    top = check_whole("top", top, 1)
    is_of_panel = "rank" in getattr(table, "columns", ())
    if not is_of_panel or table.empty or table.marker.duplicated().any():
        raise InputError("Give the table of a panel's auc(), or of its at() for one level.")
    if "estimate" in table:
        return panel_plots.forest(table, "estimate", "Area under the curve", None, top, ax)
    fixed, estimated = "sensitivity", "specificity"
    has_one_value = table[fixed].nunique(dropna=False) == 1
    if table.attrs.get("fixed", fixed if has_one_value else estimated) != fixed:
        fixed, estimated = estimated, fixed
    level = float(table[fixed].iloc[0])
    label = f"{estimated.capitalize()} at {level * 100:.10g}% {fixed}"
    return panel_plots.forest(table, estimated, label, 1 - level, top, ax)
