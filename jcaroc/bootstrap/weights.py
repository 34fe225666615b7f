"""A replicate's weights: a function of the seed, its number and its attempt, and of nothing else.

The generator is SplitMix64 (Steele, Lea and Flood 2014), used as a counter-based hash. It is
several times faster on a CPU than JAX's default, and no JAX version or setting can change it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh
from numpy.typing import NDArray

from jcaroc.arrays import Floats, Ints, padded, size_class
from jcaroc.quantile.sharding import DeviceStep, is_cpu, place

# A draw multiplies 38 random bits by the size of a stratum, within 64 bits.
MAX_UNITS = 2**26

# Besides the schemes of resampling: each unit's weight is -1 or 1.
SIGNS = "signs"
# The weights were drawn on the host, and come in place of the labels.
_GIVEN = "given"

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Units(NamedTuple):
    """What is resampled: people or clusters, numbered so that each stratum is one run."""

    first: NDArray[np.uint32]  # for each unit, the first of its stratum
    size: NDArray[np.uint32]  # and the number in its stratum
    copies: Floats | None = None  # in a table of counts, the people that each stands for

    @property
    def people(self) -> Floats:
        return np.ones(len(self.first)) if self.copies is None else self.copies


class Members(NamedTuple):
    """The rows of the data that belong to one group."""

    unit: Ints
    weight: Floats  # of all the row's people together
    frequency: Floats | None = None  # in a table of counts

    @property
    def people(self) -> Floats:
        return np.ones(len(self.unit)) if self.frequency is None else self.frequency


def number_units(stratum: Ints) -> tuple[Units, Ints]:
    """From each unit's stratum, the sampling frame and each unit's number in it."""
    order = np.argsort(stratum, kind="stable")
    _, first, size = np.unique(stratum[order], return_index=True, return_counts=True)
    # Padding units are strata of their own, so they draw only themselves.
    spare = np.arange(len(stratum), size_class(len(stratum)))
    firsts = np.concatenate([np.repeat(first, size), spare]).astype(np.uint32)
    sizes = padded(np.repeat(size, size), len(firsts), 1).astype(np.uint32)
    return Units(firsts, sizes), np.argsort(order)


def _mix(z: Array) -> Array:
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)


def _draw(units: Units, key: Array, scheme: str) -> Array:
    n = len(units.first)
    bits = _mix(key + _GOLDEN * jnp.arange(1, n + 1, dtype=jnp.uint64))
    if scheme == SIGNS:
        # No scheme uses the last bit, so a replicate's signs are independent of its weights.
        return 2 * (bits & 1).astype(jnp.int8) - 1
    if scheme == "multinomial":
        drawn = units.first + (((bits >> 26) * units.size) >> 38).astype(jnp.uint32)
        return jnp.zeros(n, jnp.uint8).at[drawn].add(1, mode="promise_in_bounds")
    uniform = ((bits >> 33).astype(jnp.int32).astype(jnp.float64) + 0.5) / 2**31
    # Whole numbers, so that neither a device's logarithm nor its order of summing shows.
    weight = jnp.ceil(-jnp.log(uniform) * 2**16)
    return weight * units.size / jax.ops.segment_sum(weight, units.first, n)[units.first]


@DeviceStep
def draw(common: tuple[Units, Array], labels: Array, *, scheme: str, together: bool) -> Array:
    """Each unit's weight, (units, replicates), for labels that are rows of numbers and attempts."""
    if scheme == _GIVEN:
        return labels
    units, root = common
    keys = _mix(_mix(root + _GOLDEN * labels[0]) + _GOLDEN * labels[1])
    # A CPU is faster with one replicate at a time, whose counts stay in the cache.
    size = len(keys) if together else None
    return jax.lax.map(lambda key: _draw(units, key, scheme), keys, batch_size=size).T


def root_key(seed: int) -> np.uint64:
    return np.uint64(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])


class Drawer:
    """One seed's weights for these units, drawn on the devices of `mesh`."""

    def __init__(self, mesh: Mesh, units: Units, seed: int) -> None:
        self.mesh = mesh
        self.seed = seed
        self.frame = place(mesh, (units, root_key(seed)))
        self._units = units

    def scheme(self, scheme: str) -> str:
        """What `draw` is to do with `columns`."""
        return scheme if self._units.copies is None else _GIVEN

    def columns(self, labels: Ints, size: int, scheme: str) -> NDArray[Any]:
        """From rows of a number and an attempt, padded to `size` and then to fill every device."""
        labels = padded(labels, -(-size // self.mesh.size) * self.mesh.size)
        if self._units.copies is None:
            return labels.T.astype(np.uint64)
        return np.column_stack([self._draw_copies(b, k, scheme) for b, k in labels.tolist()])

    def _draw_copies(self, number: int, attempt: int, scheme: str) -> Floats:
        """The mean weight of each unit's people, in a time that does not grow with their number."""
        # NumPy promises that RandomState's draws will never change.
        rng = np.random.RandomState(np.random.PCG64([self.seed, number, attempt, scheme == SIGNS]))
        first, copies = self._units.first, self._units.people
        if scheme == SIGNS:
            return 2 * rng.binomial(copies.astype(np.int64), 0.5) / copies - 1
        totals = np.bincount(first, copies)
        if scheme == "exponential":
            drawn = rng.gamma(copies)
            return drawn * totals[first] / np.bincount(first, drawn)[first] / copies
        drawn = copies.copy()
        for start in np.flatnonzero(np.bincount(first) > 1):
            stratum = slice(start, start + self._units.size[start])
            drawn[stratum] = rng.multinomial(int(totals[start]), copies[stratum] / totals[start])
        return drawn / copies

    def __call__(self, labels: Ints, size: int, scheme: str) -> Array:
        columns = self.columns(labels, size, scheme)
        together = not is_cpu(self.mesh)
        return draw(self.mesh, self.frame, columns, scheme=self.scheme(scheme), together=together)


class RowPlan(NamedTuple):
    """How units' weights reach the distinct, arranged rows of a group."""

    unit: NDArray[np.uint32]
    row: NDArray[np.uint32]
    weight: Floats


def plan_rows(
    members: Members, row_of: Ints, n_padded: int, scheme: str
) -> tuple[RowPlan, dict[str, bool]]:
    """Return the arrays and the options for `row_weights`."""
    order = np.argsort(row_of, kind="stable")
    repeats = int(np.bincount(row_of).max())
    # A unit is drawn at most 255 times, and many units are together drawn about once each.
    fits_16_bits = repeats <= 257 or (repeats < 2**14 and np.bincount(members.unit).max() == 1)
    whole = scheme == "multinomial" and bool(fits_16_bits) and bool((members.weight == 1).all())
    unit, row = (padded(each[order], n_padded).astype(np.uint32) for each in (members.unit, row_of))
    options = {"whole": whole, "merged": repeats > 1}
    return RowPlan(unit, row, padded(members.weight[order], n_padded)), options


@DeviceStep
def row_weights(plan: RowPlan, drawn: Array, *, whole: bool, merged: bool) -> Array:
    """The weight of each row of a group, (rows, replicates). Any sum of them is exact."""
    weights = drawn.at[plan.unit].get(mode="promise_in_bounds")
    if whole:
        weights = weights.astype(jnp.uint16) * plan.weight.astype(np.uint16)[:, None]
    else:
        # Multiples of a power of two, 2^-48 of the total or less, add up without rounding.
        _, exponent = jnp.frexp(jnp.sum(plan.weight))
        grain = jnp.ldexp(1.0, exponent - 49)
        weights = jnp.ceil(weights * (plan.weight / grain)[:, None]) * grain
    if merged:
        return jnp.zeros_like(weights).at[plan.row].add(weights, mode="promise_in_bounds")
    return weights
