"""Prepare a problem for a device, where a quantile's window is fixed and serves every replicate."""

from dataclasses import replace

import numpy as np
from jax.sharding import Mesh

from jcaroc.arrays import Floats, Ints, with_last_repeated
from jcaroc.engine.cpu.exact import Problem
from jcaroc.engine.cpu.refits import Refits
from jcaroc.engine.cpu.state import EVERYTHING, ROUNDING
from jcaroc.engine.device.cores import core_shape
from jcaroc.engine.device.rows import DeviceProblem, QuantileWindow
from jcaroc.engine.device.search import straggler_share
from jcaroc.engine.device.sharding import place
from jcaroc.engine.device.smoothing import BANDWIDTHS_IN_A_RADIUS


class DeviceSolver(Refits):
    """`on_device` holds the arrays for `fit_on_device`, padded to so many `levels`.

    `chunks` are the rows in each and their number. A quantile's window has `width` chunks.
    """

    def __init__(
        self,
        problem: Problem,
        quantiles: Floats,
        size: float,
        mesh: Mesh,
        chunks: tuple[int, int],
        width: int,
        levels: int,
    ) -> None:
        chunk, n_chunks = chunks
        super().__init__(problem, quantiles, 0.8 * size, chunk)
        self.arrangement = replace(self.arrangement, n_chunks=n_chunks)
        self.levels = levels
        clearance = self.arrangement.clearance
        distance = np.abs(clearance)
        # A radius of nothing means a plane full of ties, which rounding alone sets apart.
        radii = np.maximum(self.radii, 1e-6)
        order = np.argsort(distance, axis=1, kind="stable")
        members = np.sort(order[:, :width], axis=1).astype(np.int32)
        left_out = np.take_along_axis(distance, order[:, width:], axis=1)
        reach = left_out.min(axis=1, initial=EVERYTHING)
        self.window_rows = members.shape[1] * self.arrangement.layout.chunk
        below = (clearance < 0).astype(np.float64)
        np.put_along_axis(below, members, 0.0, axis=1)
        bandwidth = radii / BANDWIDTHS_IN_A_RADIUS
        inverses = np.stack(list(map(self._preconditioner, members, self.centres, bandwidth)))
        windows = QuantileWindow(
            quantiles, members, below, self.centres, reach, bandwidth, inverses
        )
        windows = QuantileWindow._make(with_last_repeated(each, levels) for each in windows)
        rows, term_size = self.arrangement.chunks, problem.coordinates.term_size
        rounding = 4 * ROUNDING * (np.abs(self.centres) @ term_size).max()
        factors = np.random.default_rng(0).uniform(1, 2, rows.y.shape)
        jitter = max(1e3 * rounding, 1e-10) * factors
        self.on_device = place(mesh, DeviceProblem(rows, rows.y + jitter, windows, term_size))
        self.chunks = self.on_device.chunks
        self.bytes_of_windows = 24 * levels * self.window_rows * (problem.p + 4)

    def bytes_of_replicate(self, weight_size: int) -> int:
        """The most that the search holds at once, where a row's weight has so many bytes."""
        p, n_rows = self.problem.p, self.arrangement.n_padded
        sizes = p, n_rows, self.window_rows
        in_window = self.window_rows * (weight_size + 8 + p // 2)
        in_core = core_shape(*sizes).size * (56 + 4 * p)
        stragglers = straggler_share(*sizes) * n_rows * (48 + p)
        of_fit = max(in_window + in_core, stragglers) + 32 * p * (p + 10)
        return int(self.levels * of_fit + 8 * n_rows)

    def _preconditioner(self, members: Ints, centre: Floats, bandwidth: float) -> Floats:
        """Invert the Hessian of the full sample's loss, smoothed over half the radius."""
        group, p, chunk = self.problem.group, self.problem.p, self.arrangement.layout.chunk
        rows = (members[:, None] * chunk + np.arange(chunk)).ravel()
        rows = rows[rows < len(group)]
        x = group.x[:, rows]
        half = BANDWIDTHS_IN_A_RADIUS / 2
        near = np.abs(group.y[rows] - centre @ x) < half * bandwidth
        hessian = (x * (near * group.weight[rows] * group.length[rows])) @ x.T / (2 * half)
        mass = np.linalg.norm(self.problem.total)
        ridge = 0.05 * np.trace(hessian) / p or mass
        return np.asarray(mass * np.linalg.inv(hessian + ridge * np.eye(p)))
