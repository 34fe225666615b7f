"""Each person's rank in a marker, with the covariates taken out: Gutenbrunner and Jurečková's (1992) scores."""

import numpy as np

from jcaroc.arrays import Floats, Ints, Range
from jcaroc.engine.fits import Problem, fit_quantiles, is_above, is_on

_CELLS_OF_AN_AREA = 20


def rank_scores(problem: Problem, quantiles: Floats) -> Floats:
    """The duals of the problem's fits, centred: (quantiles, people).

    A score is the quantile above the plane, and one less below it. People on the plane take the
    values nearest each other that leave the scores orthogonal to the design.
    """
    group, fits = problem.group, fit_quantiles(problem, quantiles)
    matrix = group.x * group.length
    scores = np.empty((len(quantiles), len(problem.y)))
    for k, (plane, margin) in enumerate(zip(fits.plane, fits.tolerance, strict=True)):
        residual = group.y - plane @ group.x
        score = is_above(residual, margin) - (1 - quantiles[k])
        on = np.flatnonzero(is_on(residual, margin))
        rows, root = matrix[:, on], np.sqrt(group.weight[on])
        excess = matrix @ (group.weight * score)
        score[on] -= np.linalg.lstsq(rows * root, excess)[0] / root
        score[np.abs(score) <= 1e-9] = 0.0
        scores[k] = score[group.row_of]
    return scores


def residual_places(problem: Problem, quantile: float) -> Ints:
    """Number the distinct residuals of a fit from the lowest up. Those that only rounding parts share a number."""
    group, fits = problem.group, fit_quantiles(problem, np.array([quantile]))
    residual = (group.y - fits.plane[0] @ group.x) * group.length
    order = np.argsort(residual)
    margin = fits.tolerance[0] * group.length[order]
    is_new = np.diff(residual[order]) > margin[1:] + margin[:-1]
    places = np.empty(len(order), np.int64)
    places[order] = np.append(0, np.cumsum(is_new))
    return places[group.row_of]


def quantiles_for_area(levels: Range) -> Floats:
    """The mean of the scores at these is Wilcoxon's, within a range of levels."""
    edges = np.linspace(1 - levels[1], 1 - levels[0], _CELLS_OF_AN_AREA + 1)
    return (edges[1:] + edges[:-1]) / 2
