"""Refit one problem under many sets of weights, on the CPU."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.engine.cpu import exact
from jcaroc.engine.cpu.exact import Problem
from jcaroc.engine.cpu.few_levels import MOST_LEVELS
from jcaroc.engine.cpu.kernels import Fits
from jcaroc.engine.cpu.windows import arrange, chunk_size, find_radii
from jcaroc.timing import timed


class Refits:
    """A problem with its rows arranged around the full sample's planes at rising quantiles.

    `size` is the effective number of independent rows. It sets the windows, and so affects the
    time taken and never the result.
    """

    def __init__(self, problem: Problem, quantiles: Floats, size: float, chunk: int) -> None:
        self.quantiles = quantiles
        self.centres = problem.fits_at(quantiles).plane
        self.radii = find_radii(problem.group, self.centres, quantiles, size)
        self.arrangement = arrange(problem.group, self.centres, self.radii, chunk)
        self.problem = replace(problem, group=self.arrangement.group)


class CpuSolver(Refits):
    """Prepared once; `solve` may then run on several threads."""

    def __init__(self, problem: Problem, quantiles: Floats, size: float) -> None:
        chunk = chunk_size(len(problem.y))
        if len(quantiles) <= MOST_LEVELS:
            # A replicate sums each chunk once, which few fits do not repay.
            chunk = min(8 * chunk, 256)
        super().__init__(problem, quantiles, size, chunk)
        drawn = int(0.63 * len(problem.group)) + 1  # a resample leaves the other rows out
        self._route = exact.plan_route(quantiles, problem.p, drawn, self.centres)

    def solve(self, weights: Any, work: Counter[str]) -> Fits:
        """Each row of `weights` is a set, for the arranged rows."""
        with timed(work, "polish"):
            starts = self.centres[:1].take(np.zeros(len(weights), np.int64), axis=0)
            tilts = np.zeros(starts.shape)
            space = self.problem.workspace(self.arrangement.layout)
            fits = exact.follow(space, weights, self._route, starts, tilts, work)
            exact.rescue(self.problem, weights, self.quantiles, tilts, fits, work)
        return fits
