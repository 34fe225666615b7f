"""Bootstrap replicates of the estimates and the planes, of one problem or of many at once."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.design.sizes import Correction
from jcaroc.engine.bootstrap import Batch, Job, Plan, Replicates, accepted, resample_many
from jcaroc.errors import InputError
from jcaroc.options import Monotone
from jcaroc.roc.curve.curves import Curves
from jcaroc.roc.curve.monotone import bridge, monotone_on_grid
from jcaroc.roc.curve.ordered_planes import walk_planes


class ReplicateRequest(NamedTuple):
    """Planes with their raw estimates, or estimates under a repair."""

    quantiles: Floats
    kind: Monotone | Literal["planes"]

    @property
    def key(self) -> tuple[bytes, str]:
        return self.quantiles.tobytes(), self.kind


class Resampler:
    """Curves of the same people, and the way to resample them. It keeps the replicates that it has run."""

    def __init__(self, curves: Sequence[Curves], plan: Plan) -> None:
        self.curves, self.plan = curves, plan
        self.study = curves[0].study
        self._outcomes: dict[tuple[bytes, str], Replicates | InputError] = {}

    @property
    def correction(self) -> Correction:
        return self.study.correction(self.plan.resampling)

    def estimates(self, quantiles: Floats, monotone: Monotone) -> Replicates:
        """Values are (replicates, curves, quantiles)."""
        return self._replicates(ReplicateRequest(quantiles, monotone))

    def planes(self, quantiles: Floats) -> Replicates:
        """The first curve's replicates, (replicates, quantiles, 1 + p): the raw estimate, then the plane."""
        found = self._replicates(ReplicateRequest(quantiles, "planes"))
        return found._replace(values=found.values[..., : 1 + self.study.n_terms])

    def _replicates(self, wanted: ReplicateRequest) -> Replicates:
        if wanted.key not in self._outcomes:
            resample_together([self], wanted)
        return accepted(self._outcomes[wanted.key])


def resample_together(resamplers: Sequence[Resampler], wanted: ReplicateRequest) -> None:
    """Run many problems in shared batches, each with the replicates that it would get alone.

    Their plans differ in their seeds alone.
    """
    width = max(each.study.n_terms for each in resamplers)
    jobs = [_job(each.curves, wanted, each.plan, width) for each in resamplers]
    found = resample_many(jobs, np.unique(wanted.quantiles), resamplers[0].plan)
    for resampler, outcome in zip(resamplers, found, strict=True):
        resampler._outcomes[wanted.key] = outcome


def _job(curves: Sequence[Curves], wanted: ReplicateRequest, plan: Plan, width: int) -> Job:
    """Planes are padded to `width` terms."""
    weighting = plan.weighting(curves[0].study.design)
    grid, place = np.unique(wanted.quantiles, return_inverse=True)
    is_in_order = np.array_equal(grid, wanted.quantiles)

    def estimates(curve: Curves, batch: Batch) -> Floats:
        planes, tolerance = batch.planes, batch.tolerance
        if wanted.kind == "regression":
            kept = walk_planes(curve.patterns, grid, planes, tolerance)
            planes, tolerance = bridge(grid, planes, kept), bridge(grid, tolerance, kept)
        raw = curve.study.evaluate_batch(batch, grid, planes, tolerance)
        repaired = monotone_on_grid(grid, raw) if wanted.kind == "roc" else raw
        return repaired if is_in_order else repaired[:, place]

    def of_curves(batches: Sequence[Batch]) -> Floats:
        found = [estimates(*pair) for pair in zip(curves, batches, strict=True)]
        return found[0][:, None] if len(found) == 1 else np.stack(found, axis=1)

    def of_planes(batches: Sequence[Batch]) -> Floats:
        (batch,) = batches
        values = np.zeros((*batch.tolerance.shape, 1 + width))
        values[..., 0] = estimates(curves[0], batch)
        values[..., 1 : 1 + batch.planes.shape[2]] = batch.planes[:, place]
        return values

    samples = [each.study.sample for each in curves]
    details = *(each.study.ties for each in curves), place
    if wanted.kind == "planes":
        return Job(samples, of_planes, weighting, ("planes", *details), holds_planes=True)
    return Job(samples, of_curves, weighting, ("curves", wanted.kind, *details))
