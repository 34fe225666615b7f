"""A problem's rows as a device holds them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jcaroc.engine.cpu.windows import Chunks
from jcaroc.engine.device.fused import dot, stored


class QuantileWindow(NamedTuple):
    """What the device knows of a quantile. Stacked, the first axis is the quantiles."""

    quantile: Any
    members: Any  # the chunks in the window
    below: Any  # (chunks,): 1 for those outside the window and below the plane
    centre: Any  # the full sample's plane
    reach: Any  # no row outside the window is nearer than this to the centre
    bandwidth: Any
    preconditioner: Any  # for weights whose sum of weight * x has length one


class DeviceProblem(NamedTuple):
    chunks: Chunks
    jittered_y: Any  # sets tied rows apart, by far more than rounding and far less than true gaps
    windows: QuantileWindow
    term_size: Any


class SharedRows(NamedTuple):
    """Rows that many fits share: a quantile's window, or the whole group. Each array is one column."""

    number: Array  # in the arranged group
    x: Sequence[Array]
    y: Array
    jittered_y: Array
    length: Array

    def jittered_residuals(self, plane: Array) -> Array:
        return self.jittered_y - dot(self.x, plane)


def rows_of(problem: DeviceProblem, members: Array) -> SharedRows:
    """The rows of some chunks."""
    x, y, length = problem.chunks
    number = members[:, None] * y.shape[1] + jnp.arange(y.shape[1], dtype=jnp.int32)

    def column(values: Any) -> Array:
        return values[members].reshape(-1, 1)

    others = map(column, (y, problem.jittered_y, length))
    return stored(SharedRows(number.reshape(-1, 1), [column(term) for term in x], *others))
