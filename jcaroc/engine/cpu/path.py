"""The whole path of fits over the quantiles from 0 to 1."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from jcaroc.arrays import Floats
from jcaroc.engine.cpu.exact import Problem, attempts, fit_quantiles, follow, uncertified, walk
from jcaroc.engine.cpu.kernels import Fits, Route
from jcaroc.engine.cpu.state import UNBOUNDED, ChunkMap
from jcaroc.engine.cpu.windows import arrange, chunk_size
from jcaroc.engine.workers.threads import map_on_threads

# The path has about one step a row. Beyond this many, a grid is as good and makes a smaller table.
MAX_EXACT_ROWS = 20_000

# Every 0.001, and every 0.0001 at the ends, where a good marker's curve is steepest.
GRID = np.concatenate([np.arange(1, 10), np.arange(10, 9991, 10), np.arange(9991, 10_000)]) / 10_000

_STEPS_PER_CALL = 2048
_LENIENT_STEPS = 16
_ROWS_IN_A_STRETCH = 500
_STRETCHES_OF_THE_GRID = 24


class Path(NamedTuple):
    """A step function: plane k holds for quantiles above `starts[k]`, up to the next start or 1."""

    starts: Floats
    plane: Floats
    tolerance: Floats
    exact: bool  # if False, plane k is the fit at `starts[k]`, and those between were skipped


class _Stretch(NamedTuple):
    """The quantiles from `first` to `end`. Their planes lie around the one centre of `layout`."""

    first: float
    end: float
    layout: ChunkMap | None


def find_path(problem: Problem) -> Path:
    """Threads follow the stretches side by side. They depend on the data alone, and so does the rounding."""
    if len(problem.group) > MAX_EXACT_ROWS:
        return _on_grid(problem)

    problem, stretches = _in_stretches(problem)
    steps = [
        part[:3] for parts in map_on_threads(partial(_along, problem), stretches) for part in parts
    ]
    starts, plane, tolerance = (np.concatenate(field) for field in zip(*steps, strict=True))
    # Breakpoints such as 5/100 are decimals too, and must compare equal to the quantiles asked for.
    return _without_repeats(Path(starts.round(12), plane, tolerance, True))


def _in_stretches(problem: Problem) -> tuple[Problem, list[_Stretch]]:
    """Arrange the rows so that a stretch reads only those near it. A step then costs the same at any size."""
    count = len(problem.group) // _ROWS_IN_A_STRETCH
    if count < 2:
        return problem, [_Stretch(0.0, 1.0, None)]
    ends = np.linspace(0, 1, count + 1)
    centres = fit_quantiles(problem, (ends[:-1] + ends[1:]) / 2).plane
    problem, layouts = _arranged(problem, centres)
    return problem, list(map(_Stretch, ends[:-1].tolist(), ends[1:].tolist(), layouts))


def _arranged(problem: Problem, centres: Floats) -> tuple[Problem, list[ChunkMap]]:
    """The problem with its rows in chunks, and where those lie about each centre."""
    chunk = chunk_size(len(problem.group))
    arranged = arrange(problem.group, centres, np.zeros(len(centres)), chunk)
    pairs = zip(centres, arranged.layout.clearance, strict=True)
    layouts = [ChunkMap(centre[None], clearance[None], chunk) for centre, clearance in pairs]
    return replace(problem, group=arranged.group), layouts


def _on_grid(problem: Problem) -> Path:
    """A few fits give a guess at all the others, so that each of those starts near its end."""
    parts = np.array_split(GRID, _STRETCHES_OF_THE_GRID)
    middles = np.array([part[len(part) // 2] for part in parts])
    centres = np.vstack(
        [
            fits.plane
            for fits in map_on_threads(partial(fit_quantiles, problem), list(middles[:, None]))
        ]
    )
    problem, layouts = _arranged(problem, centres)

    def along(at: int) -> Fits:
        guesses = np.column_stack(
            [np.interp(ndtri(parts[at]), ndtri(middles), term) for term in centres.T]
        )
        weights = problem.group.padded_weight
        fits = walk(
            problem, weights, parts[at], guesses[:1], Counter(), centres=guesses, layout=layouts[at]
        )
        if not fits.exists.all():
            return fit_quantiles(problem, parts[at])
        return Fits._make(field[0] for field in fits)

    planes, tolerances, _, _ = zip(*map_on_threads(along, range(len(parts))), strict=True)
    return Path(GRID, np.concatenate(planes), np.concatenate(tolerances), False)


def _along(problem: Problem, stretch: _Stretch) -> list[Path]:
    quantile, parts = stretch.first, []
    start = np.zeros(problem.p) if stretch.layout is None else stretch.layout.centres[0]
    while quantile < stretch.end:
        steps, quantile = _steps_from(problem, stretch._replace(first=quantile), start)
        parts.append(steps)
        start = steps.plane[-1] if len(steps.plane) else start
    return parts


def _steps_from(problem: Problem, stretch: _Stretch, near: Floats) -> tuple[Path, float]:
    """The steps up to the first that is not certified, and the quantile at which to go on."""
    weights = problem.group.padded_weight
    quantile = stretch.first
    tries = attempts(problem, problem.group.weight, quantile, 0 * near, near, Counter())
    for start, lenience in tries:
        # At quantile 0 the loss is flat below all rows, and rounding may make it seem to fall for ever.
        first = quantile if lenience == 1 else max(quantile, 1e-9)
        most = _STEPS_PER_CALL if lenience == 1 else _LENIENT_STEPS
        route = _route(problem, first, stretch.end, most)
        space = problem.workspace(stretch.layout, lenience)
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


def _route(problem: Problem, first: float, end: float, steps: int) -> Route:
    """The route, with a last place for the quantile at which to go on."""
    rows = min(len(problem.group), 2 * _ROWS_IN_A_STRETCH)
    wanted = 8 + 2 * problem.p + int(2.5 * (rows * problem.p) ** 0.5)
    size = steps + 1
    return Route(
        np.full(size, first),
        np.full(size, wanted),
        np.zeros(size, bool),
        np.zeros((size, problem.p)),
        True,
        end,
    )


def _without_repeats(path: Path) -> Path:
    """A pivot that leaves the plane where it was starts no new step."""
    moves = np.linalg.norm(np.diff(path.plane, axis=0), axis=1)
    new = np.append(True, moves > path.tolerance[1:] + path.tolerance[:-1])
    return Path(path.starts[new], path.plane[new], path.tolerance[new], path.exact)
