"""The sampling design: each row's weight, and the units that are resampled."""

from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Bools, Floats, Ints, padded
from jcaroc.bootstrap.batches import group_size
from jcaroc.bootstrap.weights import Members, Units, number_units
from jcaroc.errors import InputError


class Sampling(NamedTuple):
    is_case: Bools
    weight: Floats
    unit: Ints
    units: Units
    simple: bool  # independent people of equal weight: no clusters, strata or weights
    frequency: Floats | None = None

    @property
    def size(self) -> float:
        """The effective number of independent units, of both groups."""
        return group_size(Members(self.unit, self.weight), self.units)

    def members(self, rows: Bools) -> Members:
        frequency = None if self.frequency is None else self.frequency[rows]
        return Members(self.unit[rows], self.weight[rows], frequency)


def sampling_of(
    is_case: Bools,
    weight: Floats | None,
    cluster: Ints | None,
    stratum: Ints | None,
    frequency: Floats | None,
) -> Sampling:
    """Units are resampled among those of their stratum and kind: cases, controls, or clusters with both."""
    unit = np.arange(len(is_case)) if cluster is None else _in_order_of_appearance(cluster)
    has_case, has_control = (np.bincount(unit, group) > 0 for group in (is_case, ~is_case))
    site = np.zeros(len(has_case), np.int64)
    if stratum is not None:
        site[unit] = stratum = _in_order_of_appearance(stratum)
        if (split := len(np.unique(unit[site[unit] != stratum]))) > 0:
            raise InputError(
                f"{split:,} cluster(s) have rows in more than one stratum. If ids start again at each "
                "site, make a column that joins site and id; otherwise leave out the strata."
            )
    units, number = number_units(3 * site + has_control + (has_case & has_control))
    simple = weight is None and cluster is None and stratum is None
    # Weights near one, scaled by a power of two, which rounds nothing.
    scaled = np.ones(len(unit)) if weight is None else np.ldexp(weight, -np.frexp(weight.mean())[1])
    if frequency is not None:
        scaled = scaled * frequency
        if cluster is None:
            units = units._replace(
                copies=padded(frequency[np.argsort(number)], len(units.first), 1)
            )
    return Sampling(is_case, scaled, number[unit], units, simple, frequency)


def _in_order_of_appearance(codes: Ints) -> Ints:
    _, first, place = np.unique(codes, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[place]
