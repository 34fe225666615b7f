"""Which planes the "regression" repair keeps: those that cross the last one kept at nobody's covariates."""

from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.engine.fits import Group, distinct_rows
from jcaroc.jit.decorators import inline, kernel
from jcaroc.roc.curve.monotone import MIDDLE

_OUTERMOST = 64


class Patterns(NamedTuple):
    """Everybody's distinct covariates, in boxes that a check can pass over whole.

    The outermost come first, since that is where planes cross.
    """

    x: Floats  # (patterns, p)
    starts: Ints  # of each box, and then the number of patterns
    lowest: Floats  # (boxes, p)
    highest: Floats
    radius: Floats  # the greatest length of a pattern, without its first term


def covariate_patterns(*groups: Group) -> Patterns:
    x = np.hstack([each.x for each in groups]).T
    length = np.hstack([each.length for each in groups])
    x = x[distinct_rows(x, -length)[0]]
    # Each shell has as many patterns as all those outside it.
    edges = _OUTERMOST * 2 ** np.arange(int(len(x) // _OUTERMOST).bit_length())
    shells = [each for each in np.split(x, edges) if len(each)]
    boxes = [box for shell in shells for box in _boxes(shell, _OUTERMOST + 2 * len(x) ** 0.5)]
    x = np.ascontiguousarray(np.concatenate(boxes))
    starts = np.cumsum([0, *map(len, boxes)])
    lowest, highest = (each.reduceat(x, starts[:-1]) for each in (np.minimum, np.maximum))
    radius = np.maximum.reduceat(np.linalg.norm(x[:, 1:], axis=1), starts[:-1])
    return Patterns(x, starts, lowest, highest, radius)


def _boxes(x: Floats, most: float) -> list[Floats]:
    """Halve the patterns along their widest term, until no part has over `most`."""
    if len(x) <= most:
        return [x]
    surveyed = x[:: max(len(x) // _OUTERMOST, 1)]
    half = len(x) // 2
    x = x.take(np.argpartition(x[:, np.ptp(surveyed, axis=0).argmax()], half), axis=0)
    return _boxes(x[:half], most) + _boxes(x[half:], most)


@inline
def _least_rise(patterns: Patterns, box: int, move: Floats, tilt: float) -> float:
    """A bound from below, by the box's corners or by its radius. `tilt` is the length of `move[1:]`."""
    lowest, highest = patterns.lowest[box], patterns.highest[box]
    by_corners = 0.0
    for j in range(1, len(move)):
        by_corners += min(lowest[j] * move[j], highest[j] * move[j])
    first = min(lowest[0] * move[0], highest[0] * move[0])
    return float(first + max(by_corners, -patterns.radius[box] * tilt))


@inline
def _falls(patterns: Patterns, move: Floats, margin: float) -> bool:
    """Whether this move of a plane lowers it at some pattern, by more than the margin."""
    squares = 0.0
    for j in range(1, len(move)):
        squares += move[j] ** 2
    for box in range(len(patterns.radius)):
        if _least_rise(patterns, box, move, squares**0.5) >= -margin / 2:
            continue
        for i in range(patterns.starts[box], patterns.starts[box + 1]):
            rise = 0.0
            for j in range(len(move)):
                rise += patterns.x[i, j] * move[j]
            if rise < -margin:
                return True
    return False


@kernel
def _walk_planes(
    patterns: Patterns, planes: Floats, tolerance: Floats, first: int, move: Floats, kept: Bools
) -> None:
    for b in range(len(planes)):
        kept[b, first] = True
        for way in (1, -1):
            last = first
            for k in range(first + way, planes.shape[1] if way > 0 else -1, way):
                for j in range(len(move)):
                    move[j] = way * (planes[b, k, j] - planes[b, last, j])
                if not _falls(patterns, move, tolerance[b, k] + tolerance[b, last]):
                    kept[b, k] = True
                    last = k


def walk_planes(patterns: Patterns, quantiles: Floats, planes: Floats, tolerance: Floats) -> Bools:
    """Which planes, (rows, knots, p), are kept on a walk outward from the middle."""
    first = min(int(np.searchsorted(quantiles, MIDDLE)), len(quantiles) - 1)
    kept = np.zeros(tolerance.shape, bool)
    planes, tolerance = np.ascontiguousarray(planes), np.ascontiguousarray(tolerance)
    _walk_planes(patterns, planes, tolerance, first, np.empty(planes.shape[2]), kept)
    return kept
