"""The device's route: put jobs on the device, run their batches there, and accept what comes back."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from jcaroc.arrays import Floats, Ints, padded, with_last_repeated
from jcaroc.design.weighting import RowPlan, Weighting
from jcaroc.engine.cpu.counts import Shares, Sums
from jcaroc.engine.cpu.kernels import Fits
from jcaroc.engine.cpu.windows import Arrangement
from jcaroc.engine.device.acceptance import Acceptance
from jcaroc.engine.device.audit import compile_recheck
from jcaroc.engine.device.counts import GroupArrays, bytes_to_count, count_batch
from jcaroc.engine.device.program import Form, whole_batch
from jcaroc.engine.device.sharding import is_cpu, place, take_columns
from jcaroc.engine.device.windows import DeviceSolver
from jcaroc.engine.run import programs
from jcaroc.engine.run.batches import (
    Batch,
    Job,
    Piece,
    Regression,
    arrange_counted,
    power_of_two,
    rough_seconds,
)
from jcaroc.engine.run.programs import MOST_JOBS_TOGETHER, MOST_REPLICATES, Program, SampleShape
from jcaroc.engine.workers.meshes import batch_memory
from jcaroc.options import BATCHES_UNDER_WAY
from jcaroc.timing import timed


@dataclass(frozen=True)
class _DeviceGroup:
    mesh: Mesh
    arrangement: Arrangement
    arrays: GroupArrays
    weights: Any
    fits: Fits
    sums: Sums  # under the fits' own planes

    def count(self, planes: Floats, tolerance: Floats, work: Counter[str]) -> Shares:
        if planes is self.fits.plane and tolerance is self.fits.tolerance:
            return self.sums.shares(len(planes))
        work["waits"] += 1
        with timed(work, "count"):
            chunks = self.arrays.chunks
            return count_batch(self.mesh, self.arrangement, chunks, self.weights, planes, tolerance)

    def on_host(self) -> Any:
        return np.asarray(self.weights).T


class _DeviceSample:
    """What all batches of a sample share."""

    def __init__(
        self,
        sample: Regression,
        quantiles: Floats,
        weighting: Weighting,
        mesh: Mesh,
        shape: SampleShape,
        levels: int,
    ) -> None:
        self.mesh = mesh
        chunks = shape.groups[0].chunk, shape.groups[0].n_chunks
        self.solver = solver = DeviceSolver(
            sample.problem, quantiles, sample.n_fitted, mesh, chunks, shape.window, levels
        )
        compile_recheck(solver)
        self.arrangements, self.arrays = [solver.arrangement], []
        for (group, _), own in zip(sample.groups[1:], shape.groups[1:], strict=True):
            counted = arrange_counted(group, solver, own.chunk)
            self.arrangements.append(replace(counted, n_chunks=own.n_chunks))
        for rows, (_, members) in zip(self.arrangements, sample.groups, strict=True):
            plan, _ = weighting.plan_rows(members, rows.group.row_of)
            plan = RowPlan._make([*(padded(each, rows.n_padded) for each in plan[:3]), plan.grain])
            columns = solver.chunks if rows is solver.arrangement else rows.chunks
            by_level = (
                with_last_repeated(each, levels) for each in (solver.centres, rows.clearance)
            )
            self.arrays.append(place(mesh, GroupArrays(plan, columns, *by_level)))
        # A replicate's: its weights and results, and the larger of what fitting and counting need.
        sizes = [2 if each.kind.is_count else 8 for each in shape.groups]
        groups = list(zip(self.arrangements, sizes, strict=True))
        self.bytes_kept = sum(2 * size * rows.n_padded for rows, size in groups)
        self.bytes_kept += 64 * levels * (shape.p + 4)
        self.bytes_in_use = max(
            solver.bytes_of_replicate(sizes[0]),
            *(bytes_to_count(rows, levels, size) for rows, size in groups),
        )

    def batch(self, numbers: Ints, accepted: Acceptance, weights: Any, work: Counter[str]) -> Batch:
        groups = [
            _DeviceGroup(
                self.mesh, self.arrangements[at], self.arrays[at], weights[at], accepted.fits, sums
            )
            for at, sums in enumerate(accepted.sums)
        ]
        return Batch(self.solver, numbers, accepted.fits, groups, work)


class _DeviceJob:
    def __init__(self, job: Job, quantiles: Floats, mesh: Mesh) -> None:
        self.weighting = weighting = job.weighting
        self.shape = shape = programs.choose_shape(job, quantiles)
        self.samples = [
            _DeviceSample(each, quantiles, weighting, mesh, own, shape.levels)
            for each, own in zip(job.samples, shape.samples, strict=True)
        ]
        frame = ()
        if not weighting.needs_host:
            frame = place(mesh, (weighting.units.padded_to(shape.units), weighting.root))
        self.arrays = frame, [(each.solver.on_device, each.arrays) for each in self.samples]
        kinds = tuple(tuple(group.kind for group in each.groups) for each in shape.samples)
        self.form = Form(shape.scheme, kinds)

    @property
    def seconds(self) -> float:
        """Of a replicate on a CPU. They follow the shape, as the size of a batch has to."""
        shape = self.shape
        return max(
            rough_seconds(each.groups[0].rows, shape.units, each.p, shape.levels)
            for each in shape.samples
        )

    def bytes(self, replicates: int) -> int:
        """The memory that is planned for its part of a batch. `make gpu-check` holds XLA's to it."""
        n_units = self.shape.units
        drawn = (1 if self.form.scheme == "multinomial" else 8) * n_units
        in_use = max(4 * drawn + 4 * n_units, sum(each.bytes_in_use for each in self.samples))
        own = drawn + in_use + sum(each.bytes_kept for each in self.samples)
        shared = 3 * sum(each.nbytes for each in jax.tree.leaves(self.arrays))
        shared += sum(each.solver.bytes_of_windows for each in self.samples)
        return int(shared + replicates * own)

    def columns(self, labels: Ints, size: int) -> Any:
        labels = padded(labels, size)
        if self.weighting.needs_host:
            return padded(self.weighting.draw(labels).T, self.shape.units)
        return labels.T.astype(np.uint64)

    def check(self, sent: Sequence[Any], numbers: Ints, work: Counter[str]) -> list[Acceptance]:
        return [
            Acceptance(sample.solver, sample.arrangements, own, numbers, self.weighting.seed, work)
            for sample, own in zip(self.samples, sent, strict=True)
        ]


class DeviceRoute:
    """A task may have `size` replicates of each of `together` jobs."""

    def __init__(self, jobs: Sequence[Job], quantiles: Floats, mesh: Mesh, asked: int) -> None:
        """A batch need have no more than the replicates `asked`."""
        self.mesh, self._asked = mesh, asked
        self.jobs = [_DeviceJob(job, quantiles, mesh) for job in jobs]
        self.threads = BATCHES_UNDER_WAY
        memory = batch_memory(mesh)
        shared = max(job.bytes(0) for job in self.jobs)
        room = (memory - mesh.size * shared) / max(job.bytes(1) - job.bytes(0) for job in self.jobs)
        if is_cpu(mesh):
            room = min(room, *(1 / job.seconds for job in self.jobs))
        self.size = power_of_two(room, 2, MOST_REPLICATES * mesh.size)
        of_job = mesh.size * max(job.bytes(-(-self.size // mesh.size)) for job in self.jobs)
        self.together = power_of_two(memory / of_job, 1, MOST_JOBS_TOGETHER)

    def run(self, pieces: Sequence[Piece], size: int, work: Counter[str]) -> Iterator[list[Batch]]:
        size = -(-size // self.mesh.size) * self.mesh.size
        alike = defaultdict(list)
        for piece in pieces:
            alike[self.jobs[piece.job].shape].append(piece)
        batches: dict[int, list[Batch]] = {}
        for some in alike.values():
            batches |= dict(
                zip((each.job for each in some), self._run(some, size, work), strict=True)
            )
        return (batches[each.job] for each in pieces)

    def _run(self, pieces: list[Piece], size: int, work: Counter[str]) -> list[list[Batch]]:
        # The last is repeated up to a power of two, so that few programs are compiled.
        spare = pieces[-1:] * ((1 << (len(pieces) - 1).bit_length()) - len(pieces))
        jobs = [self.jobs[each.job] for each in pieces + spare]
        columns = [self.jobs[job].columns(labels, size) for job, labels in pieces + spare]
        with timed(work, "device"):
            results = whole_batch(
                self.mesh, [job.arrays for job in jobs], columns, form=jobs[0].form
            )
            found = jax.device_get([[each[0] for each in job] for job in results[: len(pieces)]])
        programs.note_compiled(Program.of(jobs[0].shape, len(jobs), self._asked))
        weights = [[each[1] for each in job] for job in results]
        with timed(work, "polish", own_thread=True):
            work.update(waits=1, bytes_sent=sum(each.nbytes for each in jax.tree.leaves(found)))
            checked = [
                job.check(sent, labels[:, 0], work)
                for job, (_, labels), sent in zip(jobs, pieces, found, strict=False)
            ]
            needed = np.unique(np.concatenate([each.needed for job in checked for each in job]))
        if len(needed):
            with timed(work, "device"):
                fetched = take_columns(self.mesh, weights, needed)
            work["waits"] += 1
        with timed(work, "polish", own_thread=True):
            batches: list[list[Batch]] = [[] for _ in pieces]
            for j, piece in enumerate(pieces):
                for s, sample in enumerate(jobs[j].samples):
                    if len(checked[j][s].needed):
                        checked[j][s].finish(needed, fetched[j][s])
                    batches[j].append(
                        sample.batch(piece.labels[:, 0], checked[j][s], weights[j][s], work)
                    )
        return batches
