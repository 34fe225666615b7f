"""The weights of `design.draws` and `design.weighting`, bit for bit, and their sums by chunk."""

import math
from typing import Any

import numpy as np

from jcaroc.design.splitmix import GOLDEN, mix
from jcaroc.engine.device.kernels.memory import Drawn, Levels, Rows, Tiles, Units, Weights
from jcaroc.engine.device.kernels.vectors import add, length_of
from jcaroc.engine.device.kernels.views import Place, locate
from jcaroc.jit.portable import add_atomically, scratch, thread_step

UNITS_IN_A_THREAD = 8

_mix = thread_step(mix)


@thread_step
def _bits(key: Any, unit: int) -> Any:
    return _mix(key + GOLDEN * np.uint64(unit + 1))


@thread_step
def _logarithm(value: float) -> float:
    """A GPU has no C library. This is the series of artanh, once a power of two is taken out."""
    power = (np.float64(value * math.sqrt(2.0)).view(np.int64) >> 52) - 1023
    scaled = value * np.int64((1023 - power) << 52).view(np.float64)
    ratio = (scaled - 1) / (scaled + 1)
    series = 0.0
    for k in range(11):
        series = series * ratio * ratio + 1 / (21 - 2 * k)
    return power * math.log(2.0) + 2 * ratio * series


@thread_step
def exponential_weight(bits: Any) -> float:
    uniform = ((bits >> np.uint64(33)) + 0.5) / 2**31
    return np.ceil(-_logarithm(uniform) * 2**16)


def draw(thread: int, tiles: Tiles, units: Units, drawn: Drawn) -> None:
    """A few units' draws in one replicate: each picks one of its stratum, or adds to its stratum's total."""
    n_units = units.first.shape[1]
    place = locate(thread, tiles, (n_units + UNITS_IN_A_THREAD - 1) // UNITS_IN_A_THREAD)
    if not place.is_used:
        return
    tile, lane, problem = place.tile, place.lane, place.problem
    first = place.item * UNITS_IN_A_THREAD
    for unit in range(first, min(first + UNITS_IN_A_THREAD, n_units)):
        bits = _bits(tiles.key[tile, lane], unit)
        if drawn.counts.shape[1]:
            pick = (bits >> np.uint64(26)) * units.size[problem, unit] >> np.uint64(38)
            picked = units.first[problem, unit] + pick
            add_atomically(drawn.counts[tile], picked, lane // 4, np.uint32(1 << 8 * (lane % 4)))
        else:
            weight = np.uint64(exponential_weight(bits))
            add_atomically(drawn.totals[tile], units.first[problem, unit], lane, weight)


@thread_step
def _draw_of(unit: int, place: Place, tiles: Tiles, units: Units, drawn: Drawn) -> float:
    tile, lane, problem = place.tile, place.lane, place.problem
    if drawn.counts.shape[1]:
        return np.float64(np.uint8(drawn.counts[tile, unit, lane // 4] >> 8 * (lane % 4)))
    if tiles.given.shape[2]:
        return tiles.given[tile, lane, unit]
    total = drawn.totals[tile, units.first[problem, unit], lane]
    return (
        exponential_weight(_bits(tiles.key[tile, lane], unit)) * units.size[problem, unit] / total
    )


def weigh(
    thread: int,
    tiles: Tiles,
    units: Units,
    drawn: Drawn,
    levels: Levels,
    rows: Rows,
    weights: Weights,
) -> None:
    """One chunk in one replicate: give each row the weight of its members, and sum the chunk."""
    n_chunks = rows.nearest.shape[2]
    place = locate(thread, tiles, n_chunks)
    if not place.is_used:
        return
    tile, lane, problem = place.tile, place.lane, place.problem
    chunk = rows.exact.shape[1] // n_chunks
    first_member, grain = rows.first_member[problem], rows.grain[problem]
    sums = weights.sums[tile, place.item, :, lane]
    is_fitted = len(sums) > 1
    chunk_weight = 0.0
    chunk_sum = scratch(levels.origin.shape[1], np.float64)
    for i in range(place.item * chunk, (place.item + 1) * chunk):
        weight = 0.0
        for member in range(first_member[i], first_member[i + 1]):
            own = _draw_of(rows.unit[problem, member], place, tiles, units, drawn)
            if not weights.whole.shape[1]:
                own *= rows.sampling_weight[problem, member]
                own = np.ceil(own / grain) * grain if grain else own
            weight += own
        if weights.whole.shape[1]:
            weights.whole[tile, i, lane] = weight
        else:
            weights.real[tile, i, lane] = weight
        chunk_weight += weight
        if is_fitted:
            row = rows.exact[problem, i]
            add(chunk_sum, weight * length_of(row, chunk_sum), row)
    sums[0] = chunk_weight
    if is_fitted:
        for j in range(len(chunk_sum)):
            sums[j + 1] = chunk_sum[j]
