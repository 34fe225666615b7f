"""Bootstrap replicates of the estimates and the planes, of one problem or of many at once."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.bootstrap.batches import Batch, Job
from jcaroc.bootstrap.plan import Plan
from jcaroc.bootstrap.resampling import Replicates, accepted, resample_many
from jcaroc.bootstrap.weights import Drawer
from jcaroc.options import Monotone
from jcaroc.roc.curves import Curves
from jcaroc.roc.monotone import bridge, monotone_on_grid, walk_planes
from jcaroc.roc.study import Study


class Wanted(NamedTuple):
    """Planes with their raw estimates, or estimates under a repair."""

    quantiles: Floats
    kind: Monotone | Literal["planes"]


def resample_curves(
    curves: Sequence[Curves], quantiles: Floats, monotone: Monotone, plan: Plan
) -> Replicates:
    """Estimates for studies of the same people, as (replicates, studies, quantiles)."""
    return _replicates(curves, Wanted(quantiles, monotone), plan)


def resample_planes(study: Study, quantiles: Floats, plan: Plan) -> Replicates:
    """Values are (replicates, quantiles, 1 + p): the raw estimate, then the plane."""
    found = _replicates([Curves(study)], Wanted(quantiles, "planes"), plan)
    return found._replace(values=found.values[..., : 1 + study.sample.problem.p])


def resample_ahead(
    problems: Sequence[Sequence[Curves]], wanted: Wanted, plans: Sequence[Plan]
) -> None:
    """Run many problems in shared batches. Each keeps its replicates, or its refusal, until asked for them.

    The plans differ in their seeds alone.
    """
    drawers: dict[tuple[int, int], Drawer] = {}
    width = max(curves[0].study.sample.problem.p for curves in problems)
    jobs = []
    for curves, plan in zip(problems, plans, strict=True):
        units = curves[0].study.sample.units
        if (key := (id(units), plan.seed)) not in drawers:
            drawers[key] = Drawer(units, plan.seed)
        jobs.append(_job(curves, wanted, drawers[key], width))
    found = resample_many(jobs, np.unique(wanted.quantiles), plans[0])
    for curves, plan, outcome in zip(problems, plans, found, strict=True):
        curves[0].study.waiting[_key(curves, wanted, plan)] = outcome


def _key(curves: Sequence[Curves], wanted: Wanted, plan: Plan) -> tuple[Any, ...]:
    return *(id(each.study) for each in curves), wanted.quantiles.tobytes(), wanted.kind, plan


def _replicates(curves: Sequence[Curves], wanted: Wanted, plan: Plan) -> Replicates:
    waiting, key = curves[0].study.waiting, _key(curves, wanted, plan)
    if (outcome := waiting.pop(key, None)) is None:
        study = curves[0].study
        job = _job(curves, wanted, Drawer(study.sample.units, plan.seed), study.sample.problem.p)
        (outcome,) = resample_many([job], np.unique(wanted.quantiles), plan)
    return accepted(outcome)


def _job(curves: Sequence[Curves], wanted: Wanted, drawer: Drawer, width: int) -> Job:
    """Planes are padded to `width` terms."""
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
        return np.stack([estimates(*pair) for pair in zip(curves, batches, strict=True)], axis=1)

    def of_planes(batches: Sequence[Batch]) -> Floats:
        (batch,) = batches
        values = np.zeros((*batch.tolerance.shape, 1 + width))
        values[..., 0] = estimates(curves[0], batch)
        values[..., 1 : 1 + batch.planes.shape[2]] = batch.planes[:, place]
        return values

    samples = [each.study.sample for each in curves]
    details = *(each.study.ties for each in curves), place
    if wanted.kind == "planes":
        return Job(samples, of_planes, drawer, ("planes", *details))
    return Job(samples, of_curves, drawer, ("curves", wanted.kind, *details))
