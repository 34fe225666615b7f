"""Replicate weights: a unit's draw, times the row's sampling weight, over its probability of being observed.

Nothing else multiplies them. The engine takes the weights by a `RowPlan`, and the statistics from `Resamples`.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from jcaroc.arrays import Bools, Floats, Ints, size_class
from jcaroc.design.draws import GIVEN, SIGNS, Draws
from jcaroc.design.sampling import Members, Units
from jcaroc.design.study_design import StudyDesign
from jcaroc.errors import InputError
from jcaroc.jit.decorators import strict_kernel

_SURELY_DRAWN = 64  # a resample lacks all of so many units with a chance under 1e-27
_SMALL_STEP = 2.0**-14


class RowPlan(NamedTuple):
    """How units' weights reach the distinct, arranged rows of a group."""

    unit: NDArray[np.uint32]
    row: NDArray[np.uint32]
    weight: Floats
    # Multiples of this power of two, 2^-48 of the total or less, add up without rounding.
    grain: float


class RowKind(NamedTuple):
    is_count: bool  # every weight is a count that 16 bits hold
    merged: bool  # some rows have several members
    rounded: bool  # up to the grain, as counts need


@strict_kernel
def fill_rows(plan: RowPlan, kind: RowKind, drawn: Any, out: Any) -> None:
    """Write each row's weight to `out`, (replicates, rows), and zeros after them. If `rounded`, any sum is exact."""
    unit, row, per_grain = plan.unit, plan.row, 1 / plan.grain
    for b in range(len(drawn)):
        source, target = drawn[b], out[b]
        rest = target[len(unit) :] if kind.is_count and not kind.merged else target
        for i in range(len(rest)):
            rest[i] = 0
        if kind.is_count and not kind.merged:
            for i in range(len(unit)):
                target[i] = source[unit[i]]
        elif kind.is_count:
            for i in range(len(unit)):
                target[row[i]] += source[unit[i]]
        else:
            for i in range(len(unit)):
                weight = source[unit[i]] * plan.weight[i]
                target[row[i]] += (
                    np.ceil(weight * per_grain) * plan.grain if kind.rounded else weight
                )


class Weighting(Draws):
    """The weights of all replicates of one study, for one seed and scheme."""

    def __init__(self, design: StudyDesign, seed: int, scheme: str) -> None:
        super().__init__(design.units, seed, scheme)
        self.design = design
        self.width = len(design.units.first)  # of a replicate's draw
        self.bytes_of_draw = self.width
        self.is_by_row = bool(design.estimated_weights)
        if self.is_by_row:
            self.width = size_class(len(design.is_case))
            self.bytes_of_draw += 8 * self.width
        self._scarce_groups: list[Ints] = []  # the units of any that a resample may lack
        for group in (design.is_case, ~design.is_case) if design.may_lose_a_group else ():
            present = np.flatnonzero(np.bincount(design.everybody.unit[group]))
            if len(present) <= _SURELY_DRAWN:
                self._scarce_groups.append(present)
        self.needs_host |= self.is_by_row or bool(self._scarce_groups)

    def draw(self, labels: Ints) -> NDArray[Any]:
        """The factor of each member's weight, by its `source`: (replicates, `width`)."""
        return self.by_source(self.draw_units(labels))

    def draw_units(self, labels: Ints) -> NDArray[Any]:
        return super().draw(labels)

    def by_source(self, drawn: NDArray[Any]) -> NDArray[Any]:
        """Turn the units' draws into the members' factors. Any weight models are estimated again from each draw."""
        factors = self._by_row(drawn) if self.is_by_row else drawn
        for units in self._scarce_groups:
            # A resample without cases, or without controls, gets no fit, and so is drawn again.
            factors = factors * drawn[:, units].any(axis=1, keepdims=True)
        return factors

    def _by_row(self, drawn: NDArray[Any]) -> Floats:
        first, *others = self.design.estimated_weights
        unit = self.design.everybody.unit
        factors = np.empty((len(drawn), self.width))
        factors[:, len(unit) :] = 0
        first.factors(drawn, factors)
        for weights in others:
            own = np.zeros_like(factors)
            weights.factors(drawn, own)
            # Each model's factors hold the draw, which must count once.
            factors[:, : len(unit)] *= own[:, : len(unit)] / np.maximum(drawn[:, unit], 1e-300)
        return factors

    def draws_as(self, other: "Weighting") -> bool:
        """Whether its draws are the other's, as those of a panel's markers are."""
        is_alike = (self.seed, self.scheme) == (other.seed, other.scheme)
        return is_alike and self.design is other.design

    def with_signs(self) -> "Weighting":
        """Each unit's weight changes by plus or minus one, at random: the wild bootstrap."""
        return Weighting(self.design, self.seed, SIGNS)

    def gives_counts(self, members: Members) -> bool:
        """Whether each member's weight is the number of times that its unit is drawn."""
        is_drawn = self.scheme == "multinomial" and not self.is_by_row
        return is_drawn and bool((members.weight == 1).all())

    def kind_of_rows(self, members: Members, row_of: Ints) -> RowKind:
        repeats = int(np.bincount(row_of).max())
        # A unit is drawn at most 255 times, and many units are together drawn about once each.
        fits_16_bits = repeats <= 257 or (repeats < 2**14 and np.bincount(members.unit).max() == 1)
        is_count = fits_16_bits and self.gives_counts(members)
        return RowKind(bool(is_count), repeats > 1, self.scheme != GIVEN)

    def plan_rows(self, members: Members, row_of: Ints) -> tuple[RowPlan, RowKind]:
        """How the draws reach a group's distinct rows, where member i is in row `row_of[i]`."""
        kind = self.kind_of_rows(members, row_of)
        if kind.merged:
            order = np.argsort(row_of, kind="stable")
        else:
            order = np.empty_like(row_of)
            order[row_of] = np.arange(len(row_of))
        unit, row = (each[order].astype(np.uint32) for each in (members.source, row_of))
        grain = np.ldexp(1.0, np.frexp(members.weight.sum())[1] - 49)
        return RowPlan(unit, row, members.weight[order], grain), kind

    def to_rows(self, members: Members, row_of: Ints) -> Any:
        """The matrix that takes `Resamples.changes` to changes in the rows' shares of their group."""
        share = members.weight / members.weight.sum()
        shape = row_of.max() + 1, self.width
        return sparse.csr_array((share, (row_of, members.source)), shape)


class Resamples:
    """Some replicates of a `Weighting`. `labels` are rows of a number and an attempt."""

    def __init__(self, weighting: Weighting, labels: Ints) -> None:
        self.numbers = labels[:, 0]
        self._weighting, self._units = weighting, weighting.units
        self._drawn = weighting.draw_units(labels).astype(np.float64)

    @cached_property
    def _factors(self) -> Floats:
        return self._weighting.by_source(self._drawn)

    def weights(self, members: Members) -> Floats:
        """Each member's weight in each replicate: (replicates, members)."""
        return members.weight * self._factors[:, members.source]

    def out_of_bag(self, members: Members) -> Floats:
        """The part of each member's weight that is expected undrawn; for one person, all or none."""
        people = self._units.people
        undrawn = (1 - 1 / people) ** np.round(self._drawn * people)
        return members.weight * undrawn[:, members.unit]

    def changes(self) -> Floats:
        """The draws less each stratum's mean, as (sources, replicates). Weight models enter to first order."""
        starts, stratum = np.unique(self._units.first, return_inverse=True)
        sizes = np.add.reduceat(self._units.people, starts)
        means = np.add.reduceat(self._drawn * self._units.people, starts, axis=1) / sizes
        changes = means.take(stratum, axis=1)
        np.subtract(self._drawn, changes, out=changes)
        if self._weighting.is_by_row:
            changes = (self._weighting.by_source(1 + _SMALL_STEP * changes) - 1) / _SMALL_STEP
        return np.ascontiguousarray(changes.T)


def leaving_out(members: Members, units: Units, is_left_out: Bools) -> Floats:
    """The members' weights without some units. Of a row in a table of counts, one person goes."""
    return members.weight * (1 - is_left_out / units.people[members.unit])


def check_out_of_bag(scheme: str) -> None:
    if scheme != "multinomial":
        raise InputError(
            "Exponential weights leave nobody out of bag. For the best rule and its net benefit, "
            'use resampling="multinomial".'
        )
