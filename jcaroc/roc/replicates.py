"""Bootstrap replicates of the estimates and the planes."""

from collections.abc import Sequence

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.bootstrap.batches import Batch
from jcaroc.bootstrap.resampling import Replicates, resample
from jcaroc.bootstrap.plan import Plan
from jcaroc.options import Monotone
from jcaroc.roc.curves import Curves
from jcaroc.roc.monotone import bridge, monotone_on_grid, walk_planes
from jcaroc.roc.study import Study


def resample_curves(
    curves: Sequence[Curves], quantiles: Floats, monotone: Monotone, plan: Plan
) -> Replicates:
    """Estimates for studies of the same people, as (replicates, studies, quantiles)."""
    grid, place = np.unique(quantiles, return_inverse=True)

    def estimates(curve: Curves, batch: Batch) -> Floats:
        planes, tolerance = batch.planes, batch.tolerance
        if monotone == "regression":
            kept = walk_planes(curve.patterns, grid, planes, tolerance)
            planes, tolerance = bridge(grid, planes, kept), bridge(grid, tolerance, kept)
        raw = curve.study.evaluate_batch(batch, grid, planes, tolerance)
        return (monotone_on_grid(grid, raw) if monotone == "roc" else raw)[:, place]

    def statistic(batches: Sequence[Batch]) -> Floats:
        return np.stack([estimates(*pair) for pair in zip(curves, batches, strict=True)], axis=1)

    studies = [curve.study for curve in curves]
    purpose = "curves", monotone, *(study.ties for study in studies), place
    return resample([study.sample for study in studies], grid, statistic, plan, purpose)


def resample_planes(study: Study, quantiles: Floats, plan: Plan) -> Replicates:
    """Values are (replicates, quantiles, 1 + p): the raw estimate, then the plane."""
    grid, place = np.unique(quantiles, return_inverse=True)

    def statistic(batches: Sequence[Batch]) -> Floats:
        (batch,) = batches
        estimates = study.evaluate_batch(batch, grid, batch.planes, batch.tolerance)
        return np.dstack([estimates, batch.planes])[:, place]

    return resample([study.sample], grid, statistic, plan, ("planes", study.ties, place))
