"""The walk over quantiles, which asks `search.solve` for each fit."""

from typing import Any, NamedTuple

import numpy as np

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.engine.cpu import state
from jcaroc.engine.cpu.search import begin, focus, solve, weigh
from jcaroc.engine.cpu.simplex import restart
from jcaroc.engine.cpu.state import CERTIFIED, FAILED, Core, Workspace
from jcaroc.engine.cpu.vectors import copy, distance, dot
from jcaroc.jit.by_address import reference_to
from jcaroc.jit.decorators import inline, kernel
from jcaroc.jit.simd import least, most


class Fits(NamedTuple):
    """Planes in working coordinates. The leading axes are (weights, quantiles)."""

    plane: Floats
    tolerance: Floats  # a row within this distance is on the plane
    basis: Ints  # the rows of the group on which the plane rests
    status: Ints

    @property
    def exists(self) -> Bools:
        """A fit does not exist if its weights leave a coefficient undetermined, or its loss has no minimum."""
        return np.asarray(self.status == CERTIFIED)


def new_fits(batch: int, quantiles: int, p: int) -> Fits:
    shape = (batch, quantiles)
    planes = np.zeros((*shape, p))
    return Fits(planes, np.zeros(shape), np.zeros(planes.shape, np.int64), np.full(shape, FAILED))


@inline
def _record(core: Core, status: int, fits: Fits, b: int, k: int) -> None:
    fits.status[b, k] = status
    if status == CERTIFIED:
        fits.tolerance[b, k] = core.gauge[state.TOLERANCE]
        for j in range(len(core.plane)):
            fits.plane[b, k, j] = core.plane[j]
            fits.basis[b, k, j] = core.row[core.basis[j]]


class Route(NamedTuple):
    """The quantiles of a walk, and how to reach each from the one before."""

    quantiles: Floats
    wanted: Ints  # rows in the core
    leap: Bools  # whether to move the plane by `moves[k]` and build a new basis there
    moves: Floats
    # The parametric simplex: each fit holds just above its quantile, and the walk writes the next breakpoint as
    # the next quantile. It stops at `end`.
    is_path: bool = False
    end: float = 1.0


@inline
def _has_drifted(core: Core) -> bool:
    return distance(core.plane, core.origin) > 0.7 * core.gauge[state.RADIUS]


@inline
def _next_breakpoint(core: Core, quantile: float) -> float:
    """The quantile at which a dual first leaves its bounds; 1 if none does before then."""
    first = 1.0
    for k in range(len(core.basis)):
        speed = dot(core.total, core.edges[:, k])
        room = core.weight[core.basis[k]] - core.duals[k] if speed > 0 else core.duals[k]
        if (
            abs(speed) * (1 - quantile)
            > most(room, 0.0) + 2 * core.gauge[state.SLACK] * core.lengths[k]
        ):
            first = least(first, quantile + room / abs(speed))
    return first


class Weights(NamedTuple):
    """Sets of weights, in one of two forms. The other is empty, so that one compiled walk serves both."""

    real: Floats
    whole: Any  # of 16 bits, which are a quarter as much to read

    @classmethod
    def of(cls, sets: Any) -> "Weights":
        if sets.dtype == np.uint16:
            return cls(np.empty((0, 0)), sets)
        return cls(sets, np.empty((0, 0), np.uint16))


@kernel
def walk(
    weights: Weights, route: Route, starts: Floats, tilts: Floats, work: Workspace, fits: Fits
) -> None:
    """Fit each quantile from the fit at the one before, and the first from `starts[b]`.

    `tilts[b] @ plane` is added to the loss. A single set of `weights` serves every b.
    """
    at = reference_to(work)
    core = at.core
    for b in range(len(starts)):
        if len(weights.whole):
            weigh(at.rows, weights.whole[b % len(weights.whole)])
        else:
            weigh(at.rows, weights.real[b % len(weights.real)])
        begin(at, starts[b])
        copy(tilts[b], core.tilt)
        for k in range(len(route.quantiles)):
            if route.leap[k]:
                restart(core)
                for j in range(len(core.plane)):
                    core.plane[j] += route.moves[k, j]
            oversized = core.tally[state.SIZE] > 2 * route.wanted[k] and not route.is_path
            if k == 0 or route.leap[k] or oversized or _has_drifted(core):
                focus(at, k, route.wanted[k])
            status = solve(at, route.quantiles[k], -1.0 if route.is_path else 1.0)
            _record(core, status, fits, b, k)
            if status != CERTIFIED:
                for later in range(k, len(route.quantiles)):
                    fits.status[b, later] = status
                break
            if route.is_path and k + 1 < len(route.quantiles):
                route.quantiles[k + 1] = _next_breakpoint(core, route.quantiles[k])
                if route.quantiles[k + 1] >= route.end:
                    break
