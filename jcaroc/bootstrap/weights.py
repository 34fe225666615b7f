"""A replicate's weights: a function of the seed, its number and its attempt, and of nothing else.

The generator is SplitMix64 (Steele, Lea and Flood 2014), used as a counter-based hash. It is
several times faster on a CPU than JAX's default, and no JAX version or setting can change it.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jcaroc.arrays import Floats, Ints, padded, size_class
from jcaroc.compiled import strict_inline, strict_kernel
from jcaroc.quantile.vectors import aligned

# A draw multiplies 38 random bits by the size of a stratum, within 64 bits.
MAX_UNITS = 2**26

# Besides the schemes of resampling: each unit's weight is -1 or 1.
SIGNS = "signs"
# Each unit gets the number of one of its stratum, and no two get the same.
SHUFFLE = "shuffle"
# For a device: the weights were drawn on the host, and come in place of the labels.
GIVEN = "given"

GOLDEN = np.uint64(0x9E3779B97F4A7C15)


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


def mix(z: Any) -> Any:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def replicate_key(root: Any, number: Any, attempt: Any) -> Any:
    return mix(mix(root + GOLDEN * number) + GOLDEN * attempt)


_mix = strict_inline(mix)


@strict_inline
def _bits(key: Any, unit: int) -> Any:
    return _mix(key + GOLDEN * np.uint64(unit + 1))


@strict_kernel
def _draw_counts(first: Any, size: Any, keys: Any, picked: Any, out: Any) -> None:
    """Each unit picks one of its stratum. The picks are listed first, in a loop that vectorises."""
    for b in range(len(keys)):
        counts, key = out[b], keys[b]
        for start in range(0, len(first), len(picked)):
            firsts, sizes = first[start : start + len(picked)], size[start : start + len(picked)]
            for i in range(len(firsts)):
                bits = _bits(key, start + i) >> np.uint64(26)
                picked[i] = firsts[i] + (bits * sizes[i] >> np.uint64(38))
            for i in range(len(firsts)):
                counts[picked[i]] += 1


@strict_kernel
def _draw_exponential(first: Any, size: Any, keys: Any, out: Floats) -> None:
    """Whole numbers at first, so that neither a machine's logarithm nor its order of summing shows."""
    for b in range(len(keys)):
        start = 0
        while start < len(first):
            stratum = out[b, start : start + size[start]]
            total = 0.0
            for i in range(len(stratum)):
                uniform = ((_bits(keys[b], start + i) >> np.uint64(33)) + 0.5) / 2**31
                stratum[i] = np.ceil(-np.log(uniform) * 2**16)
                total += stratum[i]
            for i in range(len(stratum)):
                stratum[i] = stratum[i] * len(stratum) / total
            start += len(stratum)


@strict_kernel
def _draw_signs(keys: Any, out: Floats) -> None:
    """No scheme uses the last bit, so a replicate's signs are independent of its weights."""
    for b in range(len(keys)):
        for i in range(out.shape[1]):
            out[b, i] = 1.0 if _bits(keys[b], i) & np.uint64(1) else -1.0


@strict_kernel
def _shuffle(first: Any, keys: Any, out: Floats) -> None:
    """Fisher and Yates's method, from the inside out."""
    for b in range(len(keys)):
        order = out[b]
        for i in range(len(first)):
            choices = np.uint64(i - first[i] + 1)
            j = first[i] + ((_bits(keys[b], i) >> np.uint64(26)) * choices >> np.uint64(38))
            order[i] = order[j]
            order[j] = i


class Drawer:
    """One seed's weights for these units."""

    def __init__(self, units: Units, seed: int) -> None:
        self.units, self.seed = units, seed
        self.root = np.uint64(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
        self.needs_host = units.copies is not None  # or else a device can draw them

    def __call__(self, labels: Ints, scheme: str) -> NDArray[Any]:
        """(replicates, units), from rows of a number and an attempt."""
        first, size, copies = self.units
        if copies is not None:
            return np.array([self._draw_copies(b, k, scheme) for b, k in labels.tolist()])
        keys = replicate_key(self.root, *labels.T.astype(np.uint64))
        out = np.zeros((len(keys), len(first)), np.uint8 if scheme == "multinomial" else float)
        if scheme == "multinomial":
            _draw_counts(first, size, keys, np.empty(1024, np.uint32), out)
        elif scheme == SHUFFLE:
            _shuffle(first, keys, out)
        elif scheme == SIGNS:
            _draw_signs(keys, out)
        else:
            _draw_exponential(first, size, keys, out)
        return out

    def _draw_copies(self, number: int, attempt: int, scheme: str) -> Floats:
        """The mean weight of each unit's people, in a time that does not grow with their number."""
        # NumPy promises that RandomState's draws will never change.
        rng = np.random.RandomState(np.random.PCG64([self.seed, number, attempt, scheme == SIGNS]))
        first, copies = self.units.first, self.units.people
        if scheme == SIGNS:
            return 2 * rng.binomial(copies.astype(np.int64), 0.5) / copies - 1
        totals = np.bincount(first, copies)
        if scheme == "exponential":
            drawn = rng.gamma(copies)
            return drawn * totals[first] / np.bincount(first, drawn)[first] / copies
        drawn = copies.copy()
        for start in np.flatnonzero(np.bincount(first) > 1):
            stratum = slice(start, start + self.units.size[start])
            drawn[stratum] = rng.multinomial(int(totals[start]), copies[stratum] / totals[start])
        return drawn / copies


class RowPlan(NamedTuple):
    """How units' weights reach the distinct, arranged rows of a group."""

    unit: NDArray[np.uint32]
    row: NDArray[np.uint32]
    weight: Floats
    grain: (
        float  # multiples of this power of two, 2^-48 of the total or less, add up without rounding
    )


class RowKind(NamedTuple):
    whole: bool  # every weight is a count that 16 bits hold
    merged: bool  # some rows have several members
    rounded: bool  # up to the grain, as counts need


def plan_rows(members: Members, row_of: Ints, scheme: str) -> tuple[RowPlan, RowKind]:
    repeats = int(np.bincount(row_of).max())
    order = np.argsort(row_of, kind="stable" if repeats > 1 else None)
    # A unit is drawn at most 255 times, and many units are together drawn about once each.
    fits_16_bits = repeats <= 257 or (repeats < 2**14 and np.bincount(members.unit).max() == 1)
    whole = scheme == "multinomial" and bool(fits_16_bits) and bool((members.weight == 1).all())
    unit, row = (each[order].astype(np.uint32) for each in (members.unit, row_of))
    grain = np.ldexp(1.0, np.frexp(members.weight.sum())[1] - 49)
    plan = RowPlan(unit, row, members.weight[order], grain)
    return plan, RowKind(whole, repeats > 1, scheme != GIVEN)


@strict_kernel
def _fill_rows(plan: RowPlan, kind: RowKind, drawn: Any, out: Any) -> None:
    unit, row, per_grain = plan.unit, plan.row, 1 / plan.grain
    for b in range(len(drawn)):
        source, target = drawn[b], out[b]
        if kind.whole and not kind.merged:
            for i in range(len(unit)):
                target[i] = source[unit[i]]
        elif kind.whole:
            for i in range(len(unit)):
                target[row[i]] += source[unit[i]]
        else:
            for i in range(len(unit)):
                weight = source[unit[i]] * plan.weight[i]
                target[row[i]] += (
                    np.ceil(weight * per_grain) * plan.grain if kind.rounded else weight
                )


def row_weights(plan: RowPlan, kind: RowKind, drawn: Any, width: int, dtype: Any) -> NDArray[Any]:
    """The weight of each row of a group, (replicates, width). If `rounded`, any sum of them is exact."""
    weights: NDArray[Any] = aligned(len(drawn), width, dtype)
    _fill_rows(plan, kind, drawn, weights)
    return weights
