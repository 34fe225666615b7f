"""Exact quantile regressions of one sample, and who lies below them: all that the statistics see of the solver."""

from collections import Counter

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.engine.cpu.coordinates import CollinearError, Group, distinct_rows, find_coordinates
from jcaroc.engine.cpu.counts import Shares, count_stretch
from jcaroc.engine.cpu.exact import Problem, fit_quantiles, prepare, walk
from jcaroc.engine.cpu.kernels import Fits
from jcaroc.engine.cpu.path import GRID, MAX_EXACT_ROWS, Path, find_path
from jcaroc.engine.cpu.sides import is_above, is_below, is_on
from jcaroc.engine.workers.threads import map_in_blocks, map_on_threads

_PLANES_IN_A_TASK, _MOST_TASKS = 500, 16
_RESIDUALS_IN_A_TASK, _FEWEST_PLANES = 2**22, 8


def count_sample(group: Group, planes: Floats, tolerance: Floats) -> Shares:
    """The shares of a group below and on planes (m, p). Fastest when neighbours are close, as along a path."""
    # Each task passes over all the rows. Their number is the data's, so rounding is the same on any machine.
    planes_in_task = min(_PLANES_IN_A_TASK, _RESIDUALS_IN_A_TASK // len(group))
    count = min(len(planes) // max(planes_in_task, _FEWEST_PLANES), _MOST_TASKS)
    if count < 2:
        return count_stretch(group, planes, tolerance)
    tasks = list(zip(np.array_split(planes, count), np.array_split(tolerance, count), strict=True))
    return Shares(*np.hstack(map_on_threads(lambda task: count_stretch(group, *task), tasks)))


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
