"""The sampling design: each row's weight, and the units that are resampled."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jcaroc.arrays import Bools, Floats, Ints, effective_size, padded, size_class
from jcaroc.errors import InputError, count_of
from jcaroc.resampling.dropout import Dropout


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
    row: Ints | None = None  # under follow-up, their places among the people analysed

    @property
    def source(self) -> Ints:
        """Where each finds its factor in a replicate's draw."""
        return self.unit if self.row is None else self.row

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


def group_size(members: Members, units: Units) -> float:
    """Kish's effective number of a group's units, each taken as one person."""
    totals = np.bincount(members.unit, members.weight)
    return effective_size(totals, units.people[: len(totals)])


class SamplingDesign(NamedTuple):
    is_case: Bools
    weight: Floats
    unit: Ints
    units: Units
    simple: bool  # independent people of equal weight: no clusters, strata or weights
    frequency: Floats | None = None
    # For each unit, the stratum that the user gave it. `units` also splits those by status.
    stratum: Ints | None = None
    is_clustered: bool = False
    dropout: Dropout | None = None  # `weight` then has its weights, and `units` the lost people too

    @property
    def everybody(self) -> Members:
        return self.members(np.ones(len(self.unit), bool))

    def members(self, rows: Bools) -> Members:
        frequency = None if self.frequency is None else self.frequency[rows]
        row = None if self.dropout is None else np.flatnonzero(rows)
        return Members(self.unit[rows], self.weight[rows], frequency, row)


def sampling_design(
    is_case: Bools,
    weight: Floats | None = None,
    cluster: Ints | None = None,
    stratum: Ints | None = None,
    frequency: Floats | None = None,
) -> SamplingDesign:
    """Units are resampled among those of their stratum and kind: cases, controls, or clusters with both."""
    unit = np.arange(len(is_case)) if cluster is None else _in_order_of_appearance(cluster)
    has_case, has_control = (np.bincount(unit, group) > 0 for group in (is_case, ~is_case))
    site = np.zeros(len(has_case), np.int64)
    if stratum is not None:
        site[unit] = stratum = _in_order_of_appearance(stratum)
        if (split := len(np.unique(unit[site[unit] != stratum]))) > 0:
            raise InputError(
                f"{count_of(split, 'cluster', 'has', 'have')} rows in more than one stratum. If ids start "
                "again at each site, make a column that joins site and id; otherwise leave out the strata."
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
    given = site[np.argsort(number)]
    return SamplingDesign(
        is_case, scaled, number[unit], units, simple, frequency, given, cluster is not None
    )


def with_dropout(whole: SamplingDesign, is_case: Bools, dropout: Dropout) -> SamplingDesign:
    """From a whole cohort's design, that of the people whose status at the horizon is known."""
    known = whole.members(~dropout.is_lost)
    return whole._replace(
        is_case=is_case,
        weight=known.weight / dropout.chance,
        unit=known.unit,
        simple=False,
        frequency=known.frequency,
        dropout=dropout,
    )


def _in_order_of_appearance(codes: Ints) -> Ints:
    _, first, place = np.unique(codes, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[place]
