"""Areas under the curve, and Youden's index."""

from collections.abc import Sequence

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.bootstrap.plan import Plan
from jcaroc.roc.curves import Curves
from jcaroc.roc.replicates import resample_curves

CELLS = 100
_INSIDE = 1e-9


def cells(lowest: float, highest: float, whole: int = CELLS) -> tuple[Floats, Floats]:
    """The middles and widths of a midpoint rule, finest near 0 and 1, where curves are steepest.

    The range from 0 to 1 gets `whole` cells, and a part of it its share, but at least a quarter.
    """
    first, last = np.arcsin(np.sqrt([lowest, highest]))
    count = int(np.ceil(whole * max((last - first) / (np.pi / 2), 0.25) - 1e-9))
    edges = np.sin(np.linspace(first, last, count + 1)) ** 2
    return (edges[1:] + edges[:-1]) / 2, np.diff(edges)


def resample_areas(
    curves: Sequence[Curves], lowest: float, highest: float, plan: Plan
) -> tuple[Floats, Floats]:
    """Each study's area between two quantiles, from its whole path; and replicates, by quadrature."""
    middles, widths = cells(lowest, highest)
    replicates = resample_curves(curves, middles, "none", plan).values @ widths
    return np.array([curve.outline.area(lowest, highest) for curve in curves]), replicates


def youden(curves: Curves) -> tuple[float, float]:
    """The quantile and the estimate at which the raw curve is farthest above the diagonal.

    The best corner of a step is its left end, which belongs to the step before. The quantile
    returned is 1e-9 inside, where a fit gives this step's plane.
    """
    quantiles, estimates = curves.outline
    best = quantiles[np.argmax((estimates - quantiles).round(12))]
    candidates = np.array([best, best + _INSIDE]).clip(_INSIDE, 1 - _INSIDE)
    estimates = curves.at(candidates, "none")
    pick = int(estimates[1] - candidates[1] > estimates[0] - candidates[0] + 1e-7)
    return float(candidates[pick]), float(estimates[pick])
