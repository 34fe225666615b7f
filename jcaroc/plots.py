"""Figures. Each function takes Matplotlib axes, or makes some, and returns them.

Example:
    >>> from jcaroc import plots
    >>> plots.plot_curves(roc).figure.savefig(folder / "curves.pdf")
"""

from jcaroc.report.curves import plot_band, plot_curve, plot_curves, plot_difference
from jcaroc.report.marker import plot_covariate, plot_distribution
from jcaroc.report.thresholds import plot_balance, plot_coefficient, plot_thresholds

__all__ = [
    "plot_balance",
    "plot_band",
    "plot_coefficient",
    "plot_covariate",
    "plot_curve",
    "plot_curves",
    "plot_difference",
    "plot_distribution",
    "plot_thresholds",
]
