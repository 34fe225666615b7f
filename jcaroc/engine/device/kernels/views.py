"""How a thread finds its own part of what a device holds."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jcaroc.engine.device.kernels.memory import BLOCK, TILE, Fits, Levels, Rows, Tiles, Weights
from jcaroc.engine.device.kernels.vectors import index
from jcaroc.jit.portable import Kernel, thread_step


class Place(NamedTuple):
    """Whose a thread is. Its `item` is a level, a chunk or some units."""

    tile: int
    item: int
    lane: int
    problem: int
    is_used: bool


@thread_step
def locate(thread: int, tiles: Tiles, n_items: int) -> Place:
    """Tiles come in turn, so that the weights of the one in hand stay in the cache."""
    tile = thread // TILE // n_items
    item = thread // TILE % n_items
    lane = thread % TILE
    return Place(tile, item, lane, index(tiles.problem[tile]), lane < tiles.filled[tile])


@thread_step
def own_fit(fits: Fits, place: Place) -> Fits:
    """One fit's state, without the axes of tiles, levels and lanes."""
    tile, level, lane = place.tile, place.item, place.lane
    return Fits(
        fits.plane[tile, level, :, lane],
        fits.true_plane[tile, level, :, lane],
        fits.total[tile, level, :, lane],
        fits.folded[tile, level, :, lane],
        fits.below[tile, level, :, lane],
        fits.edges[tile, level, :, :, lane],
        fits.basis[tile, level, :, lane],
        fits.basis_weight[tile, level, :, lane],
        fits.core[tile, level, :, lane],
        fits.gauge[tile, level, :, lane],
        fits.tally[tile, level, :, lane],
        fits.counts[tile, level, :, :, lane],
    )


class Group(NamedTuple):
    """A group's `Rows` and `Weights`, as one fit sees them."""

    exact: Any
    rough: Any
    response: Any
    nearest: Any
    clearance: Any
    whole: Any
    real: Any
    sums: Any
    chunk: int  # the rows in each


@thread_step
def own_group(rows: Rows, weights: Weights, place: Place) -> Group:
    problem, level = place.problem, place.item
    return Group(
        rows.exact[problem],
        rows.rough[problem],
        rows.response[problem],
        rows.nearest[problem, level],
        rows.clearance[problem, level],
        weights.whole[place.tile, :, place.lane],
        weights.real[place.tile, :, place.lane],
        weights.sums[place.tile, :, :, place.lane],
        rows.exact.shape[1] // rows.nearest.shape[2],
    )


@thread_step
def own_level(levels: Levels, place: Place) -> Levels:
    problem, level = place.problem, place.item
    return Levels(
        levels.quantile[level],
        levels.origin[problem],
        levels.term_size[problem],
        levels.centre[problem, level],
        levels.reach[problem, level],
        levels.spacing[problem, level],
        levels.newton[problem, level],
    )


def for_each_fit(function: Callable[[Fits, Group, Levels], None]) -> Kernel:
    """Make a kernel that gives each thread one fit."""
    step = thread_step(function)

    def kernel(
        thread: int, tiles: Tiles, levels: Levels, rows: Rows, weights: Weights, fits: Fits
    ) -> None:
        place = locate(thread, tiles, len(levels.quantile))
        if place.is_used:
            step(own_fit(fits, place), own_group(rows, weights, place), own_level(levels, place))

    kernel.__module__ = function.__module__  # Another process finds it by these.
    kernel.__name__ = kernel.__qualname__ = function.__name__
    return kernel


@thread_step
def weight_of(group: Group, i: int) -> float:
    return np.float64(group.whole[i]) if len(group.whole) else group.real[i]


@thread_step
def chunks_within(group: Group, reach: float) -> int:
    """How many of the nearest chunks have a row within `reach` of the centre. They are a plane's window."""
    count = 0
    while count < len(group.clearance) and abs(group.clearance[count]) <= reach:
        count += 1
    return count


@thread_step
def blocks_of(group: Group, rank: int) -> range:
    """The first row of each block, in the chunk that is so far down the list of the nearest."""
    first = index(group.nearest[rank]) * group.chunk
    return range(first, first + group.chunk, BLOCK)
