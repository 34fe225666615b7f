"""A made-up study on both routes: whether devices give the known answer, and how quickly."""

import time
from collections import Counter
from collections.abc import Sequence

import numpy as np

from jcaroc.arrays import BAND_LEVELS, Floats
from jcaroc.design.study_design import StudyDesign
from jcaroc.design.weighting import Weighting
from jcaroc.engine.cpu.exact import prepare
from jcaroc.engine.device.devices import Device
from jcaroc.engine.run.batches import Batch, Job, Piece, Sample
from jcaroc.engine.run.cpu_route import CpuRoute
from jcaroc.engine.run.device_route import DeviceRoute
from jcaroc.engine.run.runner import Runner
from jcaroc.errors import AuditError

_PEOPLE = 2000  # in each group
_KNOWN, _TIMED = 32, 2048  # replicates


def _shares(batches: Sequence[Batch]) -> Floats:
    (batch,) = batches
    return np.hstack(batch.count_counted(batch.planes, batch.tolerance))


def _made_up_job(p: int) -> Job:
    rng = np.random.default_rng(0)
    is_case = np.arange(2 * _PEOPLE) < _PEOPLE
    x = np.column_stack([np.ones(len(is_case)), rng.integers(0, 40, (len(is_case), p - 1)) / 40])
    y = rng.normal(is_case + x.sum(axis=1)).round(2)
    design = StudyDesign.of_independent_people(is_case)
    problem = prepare(x[is_case], y[is_case], np.ones(_PEOPLE))
    controls = x[~is_case], y[~is_case]
    counted = problem.coordinates.group(*controls, np.ones(_PEOPLE))
    fitted_members, counted_members = design.members(is_case), design.members(~is_case)
    sample = Sample(problem, fitted_members, design, counted, controls, counted_members, str)
    return Job([sample], _shares, Weighting(design, 0, "multinomial"))


def _timed(runner: Runner) -> tuple[Floats, float]:
    """A batch's values, and a replicate's seconds once all is compiled."""
    labels = np.column_stack([np.arange(runner.size), np.zeros(runner.size, np.int64)])
    runner.run([Piece(0, labels)], Counter())
    start = time.perf_counter()
    ((_, values),) = runner.run([Piece(0, labels)], Counter())
    return values, (time.perf_counter() - start) / len(labels)


def worth_in_cores(devices: list[Device], p: int) -> float:
    """The cores whose work they do on `p` columns. Raises `AuditError` if their replicates are not the CPU's."""
    jobs = [_made_up_job(p)]
    known, on_one_core = _timed(Runner(CpuRoute(jobs, BAND_LEVELS, _KNOWN, _KNOWN)))
    worth = 0.0
    for device in devices:
        found, on_device = _timed(Runner(DeviceRoute(jobs, BAND_LEVELS, _TIMED, None, [device])))
        if not np.array_equal(found[:_KNOWN], known):
            raise AuditError(
                f"{device.name} gave other replicates than the CPU for a made-up study."
            )
        worth += on_one_core / on_device
    return worth
