"""Refit one problem under many sets of weights: fold, smooth, polish and certify."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
from jax.sharding import Mesh

from jcaroc.arrays import Floats, size_class
from jcaroc.quantile import exact, kernels
from jcaroc.quantile.exact import Problem
from jcaroc.quantile.kernels import Fits
from jcaroc.quantile.sharding import is_cpu, place
from jcaroc.quantile.smoothing import BANDWIDTHS_IN_A_RADIUS, LevelWindow, fold_and_smooth
from jcaroc.quantile.windows import arrange, chunk_size, find_radii, window_share
from jcaroc.timing import timed

# Where a window would hold more of the rows than this, the neighbouring level is the cheaper start.
MAX_WINDOW_SHARE = 0.25


class BatchSolver:
    """Prepared once for a problem and its levels; `solve` may then run on several threads.

    `size` is the effective number of independent rows. It sets the windows, and so affects the
    time taken and never the result.
    """

    def __init__(
        self,
        problem: Problem,
        levels: Floats,
        centres: Floats,
        size: float,
        mesh: Mesh,
        pivots_on_device: bool,
    ) -> None:
        if pivots_on_device:
            size /= 2  # wider windows, since a fit that leaves its own has to go to the CPU
        self.levels, self.centres, self.mesh = levels, centres, mesh
        self.radii = find_radii(problem.group, centres, levels, size)
        n = len(problem.y)
        self.arrangement = arrange(problem.group, centres, self.radii, chunk_size(n))
        self.problem = replace(problem, group=self.arrangement.group)
        self.chunks = place(mesh, self.arrangement.chunks)
        share = float(window_share(levels, problem.p, size).max())
        self.windowed = share < MAX_WINDOW_SHARE
        n_chunks = len(self.arrangement.chunks.y)
        width = int(1.2 * share * n_chunks) + 3
        if pivots_on_device:
            near = np.abs(self.arrangement.clearance) <= self.radii[:, None]
            self._choose_windows(size_class(max(width, int(near.sum(axis=1).max()))))
            self.on_device = self.chunks, self.windows, problem.coordinates.term_size
        elif self.windowed:
            self._choose_windows(width)

    def _choose_windows(self, width: int) -> None:
        clearance = self.arrangement.clearance
        chunk = self.arrangement.chunks.y.shape[1]
        order = np.argsort(np.abs(clearance), axis=1, kind="stable")
        members = np.sort(order[:, :width], axis=1)
        left_out = np.take_along_axis(np.abs(clearance), order[:, width:], axis=1)
        reach = left_out.min(axis=1, initial=1e300)
        wanted = exact.core_size(self.problem.p, len(self.problem.group))
        self.on_host = kernels.Windows(
            self.levels, members * chunk, chunk, self.centres, reach, wanted
        )
        below = (clearance < 0).astype(np.float64)
        np.put_along_axis(below, members, 0.0, axis=1)
        # A radius of nothing means a plane full of ties, from which refits seldom move.
        self.bandwidth = np.maximum(self.radii, 1e-6) / BANDWIDTHS_IN_A_RADIUS
        preconditioners = np.stack([self._preconditioner(k) for k in range(len(members))])
        windows = self.levels, members, self.centres, self.bandwidth, preconditioners, below
        self.windows = LevelWindow(*place(self.mesh, windows))

    def _preconditioner(self, k: int) -> Floats:
        """Invert the Hessian of the full sample's loss, smoothed over half the radius."""
        group, p = self.problem.group, self.problem.p
        rows = (self.on_host.members[k][:, None] + np.arange(self.on_host.chunk)).ravel()
        rows = rows[rows < len(group)]
        x = group.x[:, rows]
        half = BANDWIDTHS_IN_A_RADIUS / 2
        near = np.abs(group.y[rows] - self.centres[k] @ x) < half * self.bandwidth[k]
        hessian = (x * (near * group.weight[rows] * group.length[rows])) @ x.T / (2 * half)
        mass = np.linalg.norm(self.problem.total)
        ridge = 0.05 * np.trace(hessian) / p or mass
        return np.asarray(mass * np.linalg.inv(hessian + ridge * np.eye(p)))

    def solve(self, weights: Any, count: int, work: Counter[str]) -> Fits:
        """Fit the first `count` columns of `weights`, which has a row for each arranged row."""
        problem = self.problem
        p = self.problem.p
        with timed(work, "polish"):
            on_host = from_columns(np.asarray(weights)[: len(problem.group)], count)
            if not self.windowed:
                starts = np.tile(self.centres[0], (count, 1))
                return exact.walk(problem, on_host, self.levels, starts, work, centres=self.centres)
        with timed(work, "smooth"):
            common = (self.chunks, self.windows)
            together = not is_cpu(self.mesh)
            smoothed = fold_and_smooth(self.mesh, common, weights, together=together)
        with timed(work, "polish"):
            moves, folded, totals = (from_columns(each, count) for each in smoothed)
            moves = moves.reshape(count, -1, p)
            starts = self.centres + moves * self.bandwidth[:, None]
            fits = kernels.new_fits(count, len(self.levels), p)
            space = problem.workspace()
            sent = kernels.Smoothed(starts, folded.reshape(count, -1, p), totals)
            kernels.polish(problem.table, on_host, self.on_host, sent, space, fits)
            exact.count_work(space.core, fits, work)
            exact.rescue(problem, on_host, self.levels, np.zeros((count, p)), fits, work)
        return fits


def from_columns(matrix: Any, count: int) -> Floats:
    """Turn a device's replicate columns into the CPU's float64 rows."""
    return np.array(np.asarray(matrix)[:, :count].T, dtype=np.float64, order="C")


def batch_size(n_rows: int, solver: BatchSolver, memory: int) -> int:
    """A power of two that fits in `memory` bytes, and on a CPU takes about a second or less."""
    n, p, n_levels = len(solver.problem.y), solver.problem.p, len(solver.levels)
    need = 8 * n_rows + 24 * n + 64 * n_levels * p
    largest = 512 if n_levels <= 16 else 256
    window = (
        solver.on_host.members.shape[1] * solver.on_host.chunk if hasattr(solver, "on_host") else 0
    )
    by_time = 1e8 / (n_levels * p**2 * np.sqrt(n))
    if not is_cpu(
        solver.mesh
    ):  # every replicate's random bits and every level's window are held at once
        need += 16 * n_rows + 64 * n_levels * window
        by_time = largest
    return int(2 ** np.floor(np.log2(np.clip(min(memory / need, by_time), 2, largest))))
