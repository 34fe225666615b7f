"""Certified fits on the CPU alone, with HiGHS as the last resort."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from jcaroc.arrays import Floats, Ints
from jcaroc.engine.cpu import kernels, state
from jcaroc.engine.cpu.coordinates import Coordinates, Group, find_coordinates
from jcaroc.engine.cpu.kernels import Fits, Route, new_fits
from jcaroc.errors import SolverError

# Rows times quantiles in one call of a kernel. Ctrl-C is noticed between calls.
_WORK_PER_CALL = 5_000_000
_FITS_KEPT = 4
_SURVEYED_A_TERM, _LEAST_STRIDE = 100, 8
_LENIENCES = (1e1, 1e2, 1e3, 1e4, 1e5)


@dataclass(frozen=True)
class Problem:
    """A regression, prepared for any number of quantiles and weights."""

    x: Floats  # as given
    y: Floats
    coordinates: Coordinates
    group: Group

    @property
    def p(self) -> int:
        return int(self.x.shape[1])

    @cached_property
    def _known(self) -> dict[bytes, Fits]:
        return {}

    def fits_at(self, quantiles: Floats) -> Fits:
        """The fits of `fit_quantiles`. The last few are kept, since a bootstrap and its estimate both need them."""
        key = quantiles.tobytes()
        fits = self._known.get(key) or fit_quantiles(self, quantiles)
        if len(self._known) >= _FITS_KEPT:
            self._known.clear()
        self._known[key] = fits
        return fits

    @cached_property
    def total(self) -> Floats:
        return self.group.x @ (self.group.weight * self.group.length)

    def workspace(
        self, layout: state.ChunkMap | None = None, lenience: float = 1.0
    ) -> state.Workspace:
        table = self.group.table
        rows = state.new_rows(table, layout or state.one_chunk(table))
        return state.Workspace(rows, state.new_core(table.n, self.coordinates.term_size, lenience))

    def coefficients(self, basis: Ints) -> Floats:
        """Solve for the plane through each basis in the user's units, where 5.6 stays 5.6."""
        rows = self.group.first[np.sort(basis, axis=-1)]
        return np.linalg.solve(self.x[rows], self.y[rows][..., None])[..., 0] + 0.0


def prepare(x: Floats, y: Floats, weight: Floats) -> Problem:
    """Raises `CollinearError` if the rows of positive weight do not determine a plane."""
    coordinates = find_coordinates(x, y, weight)
    return Problem(x, y, coordinates, coordinates.group(x, y, weight))


def core_size(p: int, n: int) -> int:
    """Rows enough to hold the optimum when the start is good."""
    return int(6 + 1.2 * p * n**0.25)


def plan_route(quantiles: Floats, p: int, n: int, centres: Floats | None = None) -> Route:
    """Plan a walk over `n` rows. With `centres`, fits to like data, it leaps over long strides."""
    # The rows that the plane has to pass.
    strides = np.zeros(len(quantiles))
    strides[1:] = n * np.abs(quantiles[1:] - quantiles[:-1])
    leap = np.zeros(len(quantiles), bool)
    moves = np.zeros((len(quantiles), p))
    if centres is not None:
        leap = strides > 2.5 * p
        moves[1:] = centres[1:] - centres[:-1]
    wanted = 1.5 * core_size(p, n) + np.where(leap, np.sqrt(p * strides), 3 * strides)
    wanted[0] += 2 * np.sqrt(n * p * quantiles[0] * (1 - quantiles[0]))
    return Route(np.array(quantiles), wanted.astype(np.int64), leap, moves)


@lru_cache(maxsize=16)
def _first_route(quantiles: bytes, p: int, n: int) -> Route:
    """A route without centres. A sweep's data sets, and a panel's markers, share it."""
    return plan_route(np.frombuffer(quantiles), p, n)


def _count_work(core: state.Core, fits: Fits, work: Counter[str]) -> None:
    solved = int(np.count_nonzero(fits.status != state.UNBOUNDED))
    tally = core.tally.tolist()
    work["fits"] += solved
    work["polished"] += solved
    work["pivots"] += tally[state.PIVOTS]
    work["cores_widened"] += tally[state.WIDENED]
    work["windows_widened"] += tally[state.ESCAPED]
    work["restarts"] += tally[state.RESTARTED]


def walk(
    problem: Problem,
    weights: Floats,
    quantiles: Floats,
    starts: Floats,
    work: Counter[str],
    *,
    tilts: Floats | None = None,
    centres: Floats | None = None,
    layout: state.ChunkMap | None = None,
) -> Fits:
    """Fit every quantile, best in order, from each of `starts`. A fit is CERTIFIED or UNBOUNDED."""
    tilts = np.zeros_like(starts) if tilts is None else tilts
    route = plan_route(quantiles, problem.p, int(np.count_nonzero(weights[0])), centres)
    fits = follow(problem.workspace(layout), weights, route, starts, tilts, work)
    rescue(problem, weights, quantiles, tilts, fits, work)
    return fits


def follow(
    space: state.Workspace,
    weights: Floats,
    route: Route,
    starts: Floats,
    tilts: Floats,
    work: Counter[str],
) -> Fits:
    """The fits of `walk`, except that a fit may have FAILED."""
    fits = new_fits(len(starts), len(route.quantiles), starts.shape[1])
    # One layout for every call, so that Numba compiles the kernel once.
    starts, tilts = np.ascontiguousarray(starts), np.ascontiguousarray(tilts)
    sets = kernels.Weights.of(space.rows.table.fitting(weights))
    kernels.walk(sets, route, starts, tilts, space, fits)
    _count_work(space.core, fits, work)
    return fits


def _first_start(problem: Problem, quantile: Floats) -> Floats:
    """A plane to start from. In a large group it is the fit to a few rows, which spares passing most of the rest."""
    start = np.zeros((1, problem.p))
    n_surveyed = max(_SURVEYED_A_TERM * problem.p, int(len(problem.group) ** (2 / 3)))
    if (stride := len(problem.group) // n_surveyed) < _LEAST_STRIDE:
        return start
    table = state.GroupRows.of(*(each[..., ::stride] for each in problem.group.table[:3]))
    rows = state.new_rows(table, state.one_chunk(table))
    space = state.Workspace(rows, state.new_core(table.n, problem.coordinates.term_size))
    route = _first_route(quantile.tobytes(), problem.p, table.n)
    found = follow(space, problem.group.padded_weight[:, ::stride], route, start, start, Counter())
    return found.plane[0]  # which is zero if those rows have no fit


def fit_quantiles(problem: Problem, quantiles: Floats, work: Counter[str] | None = None) -> Fits:
    """Fit the problem's own weights at each quantile. The result has the one axis of the quantiles."""
    work = Counter() if work is None else work
    quantiles = np.asarray(quantiles, np.float64)
    order = quantiles.argsort(kind="stable")
    weights, tilts = problem.group.padded_weight, np.zeros((1, problem.p))
    n, start = int(np.count_nonzero(weights)), _first_start(problem, quantiles[order[:1]])
    per_call = max(_WORK_PER_CALL // len(problem.group), 1)
    fits = Fits._make(field[0] for field in new_fits(1, len(quantiles), problem.p))
    for first in range(0, len(quantiles), per_call):
        places = order[first : first + per_call]
        route = _first_route(quantiles[places].tobytes(), problem.p, n)
        found = follow(problem.workspace(), weights, route, start, tilts, work)
        rescue(problem, weights, route.quantiles, tilts, found, work)
        for field, values in zip(fits, found, strict=True):
            field[places] = values[0]
        start = found.plane[:, -1]
    if not fits.exists.all():
        # These weights determine a plane, so only rounding can have hidden it.
        fits.status[~fits.exists] = state.FAILED
        rescue(problem, weights, quantiles, tilts, Fits._make(each[None] for each in fits), work)
        if not fits.exists.all():
            raise uncertified()
    return fits


def rescue(
    problem: Problem,
    weights: Floats,
    quantiles: Floats,
    tilts: Floats,
    fits: Fits,
    work: Counter[str],
) -> None:
    """Redo failed fits, each on its own. The simplex still has to certify them."""
    if fits.status.max(initial=0) < state.FAILED:
        return
    for b, k in np.argwhere(fits.status == state.FAILED):
        weight = weights[b % len(weights), : len(problem.group)].astype(np.float64)
        before = fits.plane[b, max(k - 1, 0)]
        route = plan_route(quantiles[k : k + 1], problem.p, len(weight))
        for start, lenience in attempts(
            problem, weight, float(quantiles[k]), tilts[b], before, work
        ):
            space = problem.workspace(lenience=lenience)
            again = follow(space, weight[None], route, start[None], tilts[b : b + 1], Counter())
            if again.status[0, 0] != state.FAILED:
                break
        else:
            raise uncertified()
        for field, value in zip(fits, again, strict=True):
            field[b, k] = value[0, 0]


def attempts(
    problem: Problem,
    weight: Floats,
    quantile: float,
    tilt: Floats,
    near: Floats,
    work: Counter[str],
) -> Iterator[tuple[Floats, float]]:
    """Ways to try a failed fit again, each in a new workspace: a plane to start from, and a lenience.

    Rounding gathers along one sequence of pivots, and seldom along another. And where a spline's column fades to
    zero on tied values, some rows lie just beyond rounding of the plane, and settle only once they count as on it.
    """
    for attempt in [(near, 1.0), (near + 1e-3, 1.0), *((near, each) for each in _LENIENCES)]:
        work["restarts"] += 1
        yield attempt
    work["highs"] += 1
    yield _highs(problem.group, weight, quantile, tilt), _LENIENCES[-1]


def _highs(group: Group, weight: Floats, quantile: float, tilt: Floats) -> Floats:
    from scipy.optimize import linprog

    weight = weight * group.length
    bounds = np.column_stack([(quantile - 1) * weight, quantile * weight])
    dual = linprog(-group.y, A_eq=group.x, b_eq=tilt, bounds=bounds, method="highs")
    return -np.asarray(dual.eqlin.marginals) if dual.success else np.zeros(len(tilt))


def uncertified() -> SolverError:
    return SolverError(
        "A quantile regression could not be certified as exact, even from HiGHS's solution. That can happen if a "
        "covariate or a weight spans very many orders of magnitude: correct its extreme values, or take its logarithm."
    )
