"""Loops over the terms of a model. A row of a table is longer than a plane, which therefore sets the length."""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from jcaroc.jit.portable import thread_step

# Conversions. An index is widened before any sum with it, and what is rough must be kept so by hand.
index: Callable[[Any], int] = cast(Any, np.int64)
single: Callable[[Any], float] = cast(Any, np.float32)


@thread_step
def copy(source: Any, target: Any) -> None:
    for j in range(len(target)):
        target[j] = source[j]


@thread_step
def add(target: Any, factor: float, source: Any) -> None:
    for j in range(len(target)):
        target[j] += factor * source[j]


@thread_step
def dot(row: Any, plane: Any) -> float:
    total = row[0] * plane[0]
    for j in range(1, len(plane)):
        total += row[j] * plane[j]
    return total


@thread_step
def norm(vector: Any) -> float:
    return math.sqrt(dot(vector, vector))


@thread_step
def distance(first: Any, second: Any) -> float:
    total = 0.0
    for j in range(len(first)):
        total += (first[j] - second[j]) * (first[j] - second[j])
    return math.sqrt(total)


@thread_step
def residual(row: Any, plane: Any) -> float:
    """Of the response that follows the row's terms."""
    left = row[len(plane)]
    for j in range(len(plane)):
        left -= row[j] * plane[j]
    return left


@thread_step
def length_of(row: Any, plane: Any) -> float:
    """The length by which the row was divided, and by which its weight must be multiplied."""
    return row[len(plane) + 1]
