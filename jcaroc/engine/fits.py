"""Exact quantile regressions of one sample, and who lies below them: all that the statistics see of the solver."""

from collections import Counter

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.engine.cpu.coordinates import (
    CollinearError,
    Coordinates,
    Group,
    distinct_rows,
    find_coordinates,
)
from jcaroc.engine.cpu.counts import Shares, count_sample
from jcaroc.engine.cpu.exact import Problem, fit_quantiles, prepare, walk
from jcaroc.engine.cpu.kernels import Fits
from jcaroc.engine.cpu.path import GRID, MAX_EXACT_ROWS, Path, find_path
from jcaroc.engine.cpu.sides import is_above, is_below, is_on


def fit_reweighted(problem: Problem, weights: Floats, quantiles: Floats) -> Fits:
    """Fits at rising quantiles under each row of `weights`, which are near the problem's own."""
    centres = fit_quantiles(problem, quantiles).plane
    starts = np.tile(centres[0], (len(weights), 1))
    return walk(
        problem, problem.group.merge(weights), quantiles, starts, Counter(), centres=centres
    )


def fit_tilted(problem: Problem, quantile: float, near: Floats, tilts: Floats) -> Fits:
    """Fits to the check loss plus `tilts[b] @ plane`, for each b, which lie around the plane `near`."""
    starts, weights = np.tile(near, (len(tilts), 1)), problem.group.weight[None]
    return walk(problem, weights, np.array([quantile]), starts, Counter(), tilts=tilts)
