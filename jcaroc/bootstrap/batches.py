"""One batch of replicates of one sample: its weights, its exact fits, and counts against them."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jax.sharding import Mesh

from jcaroc.arrays import Bools, Floats, effective_size
from jcaroc.bootstrap.counts import GroupArrays, Shares, Sums, count_batch
from jcaroc.bootstrap.weights import Members, Units, plan_rows, row_weights
from jcaroc.quantile.coordinates import Group
from jcaroc.quantile.exact import Problem, fit_levels
from jcaroc.quantile.kernels import Fits
from jcaroc.quantile.refits import BatchSolver
from jcaroc.quantile.sharding import place
from jcaroc.quantile.state import CERTIFIED
from jcaroc.quantile.windows import Arrangement, arrange, chunk_size
from jcaroc.timing import timed


@dataclass(frozen=True)
class Sample:
    """A group to which planes are fitted, a group counted against them, and how to resample both."""

    problem: Problem
    counted: Group
    counted_rows: tuple[Floats, Floats]  # the design and the response as given
    fitted_members: Members
    counted_members: Members
    units: Units
    name_rarest: Callable[[], str]  # says which category a resample is likeliest to lose


def group_size(members: Members, units: Units) -> float:
    """The effective number of independent units in a group."""
    totals = np.bincount(members.unit, members.weight)
    return effective_size(totals, units.people[: len(totals)])


class _OnDevice:
    """A group, arranged and placed on the devices."""

    def __init__(
        self, mesh: Mesh, arrangement: Arrangement, chunks: Any, members: Members, scheme: str
    ) -> None:
        self.mesh, self.arrangement, self.chunks = mesh, arrangement, chunks
        plan, self.options = plan_rows(
            members, arrangement.group.row_of, arrangement.n_padded, scheme
        )
        self.plan, *placed = place(mesh, (plan, arrangement.centres, arrangement.clearance))
        self.arrays = GroupArrays(self.plan, chunks, *placed)

    def weights(self, drawn: Any) -> Any:
        return row_weights(self.mesh, self.plan, drawn, **self.options)

    def count(self, weights: Any, planes: Floats, tolerance: Floats) -> Shares:
        return count_batch(self.mesh, self.arrangement, self.chunks, weights, planes, tolerance)


class Prepared:
    """What all batches of a sample share. `levels` are quantile levels, in rising order."""

    def __init__(
        self, sample: Sample, levels: Floats, scheme: str, mesh: Mesh, on_device: bool
    ) -> None:
        centres = fit_levels(sample.problem, levels, Counter()).plane
        self.solver = solver = BatchSolver(
            sample.problem,
            levels,
            centres,
            group_size(sample.fitted_members, sample.units),
            mesh,
            on_device,
        )
        self.fitted = _OnDevice(
            mesh, solver.arrangement, solver.chunks, sample.fitted_members, scheme
        )
        counted = arrange(
            sample.counted, centres, 0.8 * solver.radii, chunk_size(len(sample.counted.row_of))
        )
        self.counted = _OnDevice(
            mesh, counted, place(mesh, counted.chunks), sample.counted_members, scheme
        )


class Refitted(NamedTuple):
    """The last two are of the fitted group and the counted one."""

    fits: Fits
    weights: tuple[Any, Any]  # on the device
    sums: tuple[Sums, Sums] | None = None  # under the fits' own planes, if the device has counted


def refit_on_cpu(prepared: Prepared, drawn: Any, count: int, work: Counter[str]) -> Refitted:
    with timed(work, "weights"):
        weights = prepared.fitted.weights(drawn), prepared.counted.weights(drawn)
    return Refitted(prepared.solver.solve(weights[0], count, work), weights)


class Batch:
    """Replicates of one sample. Where `usable` is false, a replicate's planes mean nothing."""

    def __init__(self, prepared: Prepared, refitted: Refitted, work: Counter[str]) -> None:
        self._prepared, self._work = prepared, work
        fits, self._weights, self._sums = refitted
        self.usable: Bools = np.asarray((fits.status == CERTIFIED).all(axis=1))
        self.planes, self.tolerance = fits.plane, fits.tolerance
        if not self.usable.all():
            self.planes[~self.usable] = prepared.solver.centres

    @property
    def counted_group(self) -> Group:
        """The counted rows, in the order of `counted_weights`."""
        return self._prepared.counted.arrangement.group

    def counted_weights(self) -> Iterator[Floats]:
        """Each replicate's weights for the counted rows, brought to the CPU."""
        weights = np.asarray(self._weights[1])[: len(self.counted_group), : len(self.usable)]
        return (column.astype(np.float64) for column in weights.T)

    def count_fitted(self, planes: Floats, tolerance: Floats) -> Shares:
        return self._count(0, planes, tolerance)

    def count_counted(self, planes: Floats, tolerance: Floats) -> Shares:
        return self._count(1, planes, tolerance)

    def _count(self, at: int, planes: Floats, tolerance: Floats) -> Shares:
        if self._sums is not None and planes is self.planes and tolerance is self.tolerance:
            return self._sums[at].shares(len(planes))
        self._work["waits"] += self._sums is not None
        with timed(self._work, "count"):
            group = (self._prepared.fitted, self._prepared.counted)[at]
            return group.count(self._weights[at], planes, tolerance)
