"""A replicate's random draws: a function of the seed, its number and its attempt, and of nothing else.

The generator is SplitMix64 (Steele, Lea and Flood 2014), used as a counter-based hash. It is
several times faster on a CPU than JAX's default, and no JAX version or setting can change it.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jcaroc.arrays import Floats, Ints
from jcaroc.design.sampling import Units
from jcaroc.design.splitmix import GOLDEN, mix, pick_eight
from jcaroc.jit.decorators import strict_inline, strict_kernel
from jcaroc.jit.simd import LANES

# Besides the schemes of resampling: each unit's weight is -1 or 1.
SIGNS = "signs"
# Each unit gets the number of one of its stratum, and no two get the same.
SHUFFLE = "shuffle"
# For a device: the weights were drawn on the host, and come in place of the labels.
GIVEN = "given"

_RING = 4 * LANES


_mix = strict_inline(mix)


@strict_kernel
def _find_keys(root: Any, labels: Ints, keys: Any) -> None:
    for b in range(len(labels)):
        of_number = _mix(root + GOLDEN * np.uint64(labels[b, 0]))
        keys[b] = _mix(of_number + GOLDEN * np.uint64(labels[b, 1]))


@strict_inline
def _bits(key: Any, unit: int) -> Any:
    return _mix(key + GOLDEN * np.uint64(unit + 1))


@strict_inline
def _pick(key: Any, unit: int, choices: Any) -> Any:
    """One of its stratum, by 38 random bits times a size of under 2^26."""
    return (_bits(key, unit) >> np.uint64(26)) * choices >> np.uint64(38)


@strict_kernel
def _draw_counts(size: Any, n_varying: int, keys: Any, picked: Any, out: Any) -> None:
    """The units after the first `n_varying` are alone in their strata.

    Picks are made eight at a time, and counted two rounds later, so that hashing overlaps the waits for memory.
    """
    for b in range(len(keys)):
        row, key = out[b], keys[b]
        for i in range(len(row)):  # here, so that the row is in the cache for the picks
            row[i] = i >= n_varying
        start = 0
        while start < n_varying:
            counts, choices, stop = row[start:], np.uint64(size[start]), start + size[start]
            rounds = size[start] // LANES if size[start] >= _RING else 0
            for at in range(0, LANES * (rounds + 2) if rounds else 0, LANES):
                if at >= 2 * LANES:
                    for i in range(LANES):
                        counts[picked[np.uint64(((at - 2 * LANES) & (_RING - 1)) + i)]] += 1
                pick_eight(key + GOLDEN * np.uint64(start + at), choices, picked, at & (_RING - 1))
            for i in range(start + LANES * rounds, stop):
                counts[_pick(key, i, choices)] += 1
            start = stop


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
            order[i] = order[j]  # if that is itself, it is set next
            order[j] = i


class Draws:
    """One seed's draws for these units, under a scheme of resampling or one of those above."""

    def __init__(self, units: Units, seed: int, scheme: str) -> None:
        self.units, self.seed, self.scheme = units, seed, scheme
        self.root = np.uint64(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
        self._n_varying = 1 + int(np.flatnonzero(units.size > 1).max(initial=-1))
        self.needs_host = units.copies is not None  # or else a device can draw them

    def keys(self, labels: Ints) -> NDArray[np.uint64]:
        """What each replicate's random numbers follow from."""
        keys = np.empty(len(labels), np.uint64)
        _find_keys(self.root, np.array(labels, np.int64, order="C"), keys)
        return keys

    def draw(self, labels: Ints) -> NDArray[Any]:
        """The units' draws, (replicates, units), from rows of a number and an attempt."""
        first, size, copies = self.units
        if copies is not None:
            return np.array([self._draw_copies(b, k) for b, k in labels.tolist()])
        scheme = self.scheme
        keys = self.keys(labels)
        out = np.empty((len(keys), len(first)), np.uint8 if scheme == "multinomial" else float)
        if scheme == "multinomial":
            _draw_counts(size, self._n_varying, keys, np.empty(_RING, np.uint64), out)
        elif scheme == SHUFFLE:
            _shuffle(first, keys, out)
        elif scheme == SIGNS:
            _draw_signs(keys, out)
        else:
            _draw_exponential(first, size, keys, out)
        return out

    def _draw_copies(self, number: int, attempt: int) -> Floats:
        """The mean weight of each unit's people, in a time that does not grow with their number."""
        # NumPy promises that RandomState's draws will never change.
        scheme = self.scheme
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
