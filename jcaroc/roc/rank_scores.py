"""Each person's rank in a marker, with the covariates taken out: Gutenbrunner and Jurečková's (1992) scores."""

import numpy as np

from jcaroc.arrays import Floats, Range
from jcaroc.engine.fits import Coordinates, Problem, fit_quantiles, is_above, is_on

_CELLS_OF_AN_AREA = 20


def rank_scores(
    coordinates: Coordinates, x: Floats, y: Floats, weight: Floats, quantiles: Floats
) -> Floats:
    """The duals of one fit to everybody, centred: (quantiles, people).

    A score is the quantile above the plane, and one less below it. People on the plane take the
    values nearest each other that leave the scores orthogonal to the design.
    """
    group = coordinates.group(x, y, weight)
    fits = fit_quantiles(Problem(x, y, coordinates, group), quantiles)
    matrix = group.x * group.length
    residual, margin = group.y - fits.plane @ group.x, fits.tolerance[:, None]
    scores = is_above(residual, margin) - (1 - quantiles[:, None])
    for score, on in zip(scores, is_on(residual, margin), strict=True):
        rows, root = matrix[:, on], np.sqrt(group.weight[on])
        excess = matrix @ (group.weight * score)
        score[on] -= np.linalg.lstsq(rows * root, excess)[0] / root
    return np.where(np.abs(scores) > 1e-9, scores, 0.0)[:, group.row_of]


def quantiles_for_area(levels: Range) -> Floats:
    """The mean of the scores at these is Wilcoxon's, within a range of levels."""
    edges = np.linspace(1 - levels[1], 1 - levels[0], _CELLS_OF_AN_AREA + 1)
    return (edges[1:] + edges[:-1]) / 2
