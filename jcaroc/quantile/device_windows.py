"""Prepare a problem for a device, where a level's window is fixed and serves every replicate."""

import numpy as np
from jax.sharding import Mesh

from jcaroc.arrays import Floats, Ints, size_class
from jcaroc.quantile.exact import Problem
from jcaroc.quantile.recheck import Windows
from jcaroc.quantile.refits import Refits
from jcaroc.quantile.sharding import place
from jcaroc.quantile.smoothing import BANDWIDTHS_IN_A_RADIUS, LevelWindow
from jcaroc.quantile.state import EVERYTHING


class DeviceSolver(Refits):
    """`on_device` holds the arrays for `fit_on_device`, and `windows` what the re-check needs."""

    def __init__(self, problem: Problem, levels: Floats, size: float, mesh: Mesh) -> None:
        # Windows as for half the rows, since a fit that leaves its own has to go to the CPU.
        super().__init__(problem, levels, size / 2, on_device=True)
        clearance = self.arrangement.clearance
        distance = np.abs(clearance)
        # A radius of nothing means a plane full of ties, which rounding alone sets apart.
        radii = np.maximum(self.radii, 1e-6)
        most_near = int((distance <= radii[:, None]).sum(axis=1).max())
        width = size_class(max(int(1.2 * self.share * distance.shape[1]) + 3, most_near))
        order = np.argsort(distance, axis=1, kind="stable")
        members = np.sort(order[:, :width], axis=1)
        left_out = np.take_along_axis(distance, order[:, width:], axis=1)
        self.windows = Windows(levels, self.centres, left_out.min(axis=1, initial=EVERYTHING))
        self.window_rows = members.shape[1] * self.arrangement.layout.chunk
        below = (clearance < 0).astype(np.float64)
        np.put_along_axis(below, members, 0.0, axis=1)
        bandwidth = radii / BANDWIDTHS_IN_A_RADIUS
        inverses = np.stack(list(map(self._preconditioner, members, self.centres, bandwidth)))
        windows = LevelWindow._make((levels, members, self.centres, bandwidth, inverses, below))
        self.chunks = place(mesh, self.arrangement.chunks)
        self.on_device = self.chunks, place(mesh, windows), problem.coordinates.term_size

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
