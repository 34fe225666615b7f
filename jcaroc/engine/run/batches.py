"""What the bootstrap loop is given, and what a statistic sees of a batch of replicates."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.design.sampling import Members, group_size
from jcaroc.design.study_design import StudyDesign
from jcaroc.design.weighting import Weighting
from jcaroc.engine.cpu.coordinates import Group
from jcaroc.engine.cpu.counts import Shares
from jcaroc.engine.cpu.exact import Problem
from jcaroc.engine.cpu.kernels import Fits
from jcaroc.engine.cpu.refits import Refits
from jcaroc.engine.cpu.windows import Arrangement, arrange, chunk_size


@dataclass(frozen=True)
class Regression:
    """A group to which planes are fitted, and how to resample it."""

    problem: Problem
    fitted_members: Members
    design: StudyDesign

    @property
    def n_fitted(self) -> float:
        return group_size(self.fitted_members, self.design.units)

    @property
    def groups(self) -> list[tuple[Group, Members]]:
        return [(self.problem.group, self.fitted_members)]


@dataclass(frozen=True)
class Sample(Regression):
    """A regression with a second group, which is counted against the planes."""

    counted: Group
    counted_rows: tuple[Floats, Floats]  # the design and the response as given
    counted_members: Members
    explain_redraws: Callable[[], str]  # says what a resample is likeliest to lack, and the remedy

    @property
    def groups(self) -> list[tuple[Group, Members]]:
        return [*super().groups, (self.counted, self.counted_members)]


def arrange_counted(group: Group, refits: Refits) -> Arrangement:
    chunk = chunk_size(len(group.row_of))
    return arrange(group, refits.centres, 0.8 * refits.radii, chunk)


class WeightedGroup(Protocol):
    """An arranged group under a batch's weights, wherever those are."""

    @property
    def arrangement(self) -> Arrangement: ...

    def count(self, planes: Floats, tolerance: Floats, work: Counter[str]) -> Shares: ...

    def on_host(self) -> Any:
        """The weights as (replicates, rows). Both axes may be padded."""


class Batch:
    """Replicates of one sample. Where `usable` is false, a replicate's planes mean nothing."""

    def __init__(
        self,
        refits: Refits,
        numbers: Ints,
        fits: Fits,
        groups: Sequence[WeightedGroup],
        work: Counter[str],
    ) -> None:
        self._refits, self._groups, self._work = refits, groups, work
        self.numbers = numbers
        self.usable: Bools = np.asarray(fits.exists.all(axis=1))
        self.planes, self.tolerance, self._basis = fits.plane, fits.tolerance, fits.basis
        if not self.usable.all():
            self.planes[~self.usable] = refits.centres

    def coefficients(self) -> Floats:
        """The coefficients in the user's units, if all replicates are usable."""
        return self._refits.problem.coefficients(self._basis)

    @property
    def counted_group(self) -> Group:
        """The counted rows, in the order of `counted_weights`."""
        return self._groups[1].arrangement.group

    def counted_weights(self) -> Iterator[Floats]:
        """Each replicate's weights for the counted rows."""
        weights = self._groups[1].on_host()[: len(self.usable), : len(self.counted_group)]
        return (each.astype(np.float64) for each in weights)

    def count_fitted(self, planes: Floats, tolerance: Floats) -> Shares:
        return self._groups[0].count(planes, tolerance, self._work)

    def count_counted(self, planes: Floats, tolerance: Floats) -> Shares:
        return self._groups[1].count(planes, tolerance, self._work)


# From one batch of each sample to an array whose first axis is the replicates.
Statistic = Callable[[Sequence[Batch]], Floats]


# Which replicates of a piece are usable, and their values.
Outcome = tuple[Bools, Floats]


class Job(NamedTuple):
    """One problem for the loop: samples of the same people, which share their resamples."""

    samples: Sequence[Any]  # of `Regression` or `Sample`
    statistic: Statistic
    weighting: Weighting
    purpose: Sequence[Any] = ()  # words and arrays that tell this statistic from any other
    holds_planes: bool = False  # whether its values are in working coordinates

    def outcome(self, batches: Sequence[Batch]) -> Outcome:
        return np.logical_and.reduce([each.usable for each in batches]), self.statistic(batches)


def joined(outcomes: Sequence[Outcome]) -> Outcome:
    if len(outcomes) == 1:
        return outcomes[0]
    usable, values = zip(*outcomes, strict=True)
    return np.concatenate(usable), np.concatenate(values)


class Piece(NamedTuple):
    """Some replicates of one job."""

    job: int
    labels: Ints  # rows of a number and an attempt


def power_of_two(room: float, least: int, most: int) -> int:
    return int(2 ** np.floor(np.log2(np.clip(room, least, most))))


def rough_seconds(n_fitted: int, n_rows: int, p: int, n_quantiles: int) -> float:
    """Of one core for a replicate: the fits, and drawing and counting the rows. It changes no result."""
    return float(1e-8 * n_quantiles * p**2 * n_fitted**0.5 + 7e-9 * n_rows)


def seconds_of_replicate(sample: Regression, n_quantiles: int) -> float:
    problem = sample.problem
    return rough_seconds(len(problem.y), len(sample.design.is_case), problem.p, n_quantiles)
