"""The whole path of fits over the quantiles from 0 to 1."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.engine.cpu.exact import Problem, attempts, fit_quantiles, follow, uncertified
from jcaroc.engine.cpu.kernels import Route
from jcaroc.engine.cpu.state import UNBOUNDED

# The path has about one step a row, and following them all grows faster than the rows do.
MAX_EXACT_ROWS = 20_000

# Every 0.001, and every 0.0001 at the ends, where a good marker's curve is steepest.
GRID = np.concatenate([np.arange(1, 10), np.arange(10, 9991, 10), np.arange(9991, 10_000)]) / 10_000

_STEPS_PER_CALL = 2048
_LENIENT_STEPS = 16


class Path(NamedTuple):
    """A step function: plane k holds for quantiles above `starts[k]`, up to the next start or 1."""

    starts: Floats
    plane: Floats
    tolerance: Floats
    exact: bool  # if False, plane k is the fit at `starts[k]`, and those between were skipped


def find_path(problem: Problem) -> Path:
    if len(problem.group) > MAX_EXACT_ROWS:
        fits = fit_quantiles(problem, GRID)
        return Path(GRID, fits.plane, fits.tolerance, False)

    parts = []
    quantile, start = 0.0, np.zeros(problem.p)
    while quantile < 1:
        steps, quantile = _steps_from(problem, quantile, start)
        parts.append((steps.starts, steps.plane, steps.tolerance))
        start = steps.plane[-1] if len(steps.plane) else start
    starts, plane, tolerance = (np.concatenate(field) for field in zip(*parts, strict=True))
    # Breakpoints such as 5/100 are decimals too, and must compare equal to the quantiles asked for.
    return _without_repeats(Path(starts.round(12), plane, tolerance, True))


def _steps_from(problem: Problem, quantile: float, near: Floats) -> tuple[Path, float]:
    """The steps up to the first that is not certified, and the quantile at which to go on."""
    weights = problem.group.table.fitting(problem.group.weight[None])
    tries = attempts(problem, problem.group.weight, quantile, 0 * near, near, Counter())
    for start, lenience in tries:
        # At quantile 0 the loss is flat below all rows, and rounding may make it seem to fall for ever.
        first = quantile if lenience == 1 else max(quantile, 1e-9)
        route = _route(problem, first, _STEPS_PER_CALL if lenience == 1 else _LENIENT_STEPS)
        space = problem.workspace(lenience=lenience)
        fits = follow(space, weights, route, start[None], 0 * start[None], Counter())
        count = int(np.cumprod(fits.exists[0, :-1]).sum())
        reached = float(route.quantiles[count])
        if fits.status[0, count] == UNBOUNDED and reached > 1 - 1e-6:
            reached = 1.0  # only rows of negligible weight were above
        if reached > first:
            route.quantiles[0] = quantile
            steps = route.quantiles[:count], fits.plane[0, :count], fits.tolerance[0, :count]
            return Path(*steps, True), reached
    raise uncertified()


def _route(problem: Problem, first: float, steps: int) -> Route:
    """The route, with a last place for the quantile at which to go on."""
    wanted = 8 + 2 * problem.p + int(2.5 * (len(problem.group) * problem.p) ** 0.5)
    size = steps + 1
    return Route(
        np.full(size, first),
        np.full(size, wanted),
        np.zeros(size, bool),
        np.zeros((size, problem.p)),
        True,
    )


def _without_repeats(path: Path) -> Path:
    """A pivot that leaves the plane where it was starts no new step."""
    moves = np.linalg.norm(np.diff(path.plane, axis=0), axis=1)
    new = np.append(True, moves > path.tolerance[1:] + path.tolerance[:-1])
    return Path(path.starts[new], path.plane[new], path.tolerance[new], path.exact)
