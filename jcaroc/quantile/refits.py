"""Refit one problem under many sets of weights, on the CPU."""

from collections import Counter
from dataclasses import replace

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.quantile import exact
from jcaroc.quantile.exact import Problem
from jcaroc.quantile.kernels import Fits
from jcaroc.quantile.windows import arrange, chunk_size, find_radii, window_share
from jcaroc.timing import timed

_NARROW_WINDOW = 0.25  # as a share of the rows


class Refits:
    """A problem with its rows arranged around the full sample's planes at rising levels.

    `size` is the effective number of independent rows. It sets the windows, and so affects the
    time taken and never the result.
    """

    def __init__(self, problem: Problem, levels: Floats, size: float, on_device: bool) -> None:
        self.levels = levels
        self.centres = exact.fit_levels(problem, levels, Counter()).plane
        self.radii = find_radii(problem.group, self.centres, levels, size)
        self.share = float(window_share(levels, problem.p, size).max())
        chunk = chunk_size(len(problem.y), on_device)
        self.arrangement = arrange(problem.group, self.centres, self.radii, chunk)
        self.problem = replace(problem, group=self.arrangement.group)


class CpuSolver(Refits):
    """Prepared once; `solve` may then run on several threads."""

    def __init__(self, problem: Problem, levels: Floats, size: float) -> None:
        super().__init__(problem, levels, size, on_device=False)
        drawn = int(0.63 * len(problem.group)) + 1  # a resample leaves the other rows out
        self._route = exact.plan_route(levels, problem.p, drawn, self.centres)

    def solve(self, weights: Floats, work: Counter[str]) -> Fits:
        """Each row of `weights` is a set, for the arranged rows."""
        if self.share < _NARROW_WINDOW:
            work["time:smooth"] += 0  # a released key of `Diagnostics.seconds` for such studies
        with timed(work, "polish"):
            starts = np.tile(self.centres[0], (len(weights), 1))
            tilts = np.zeros_like(starts)
            space = self.problem.workspace(self.arrangement.layout)
            fits = exact.follow(space, weights, self._route, starts, tilts, work)
            exact.rescue(self.problem, weights, self.levels, tilts, fits, work)
        return fits
