"""Run real calls on the CPU in the batches that a GPU would get, and note every program and its loops' turns."""

import contextlib
from collections import Counter
from typing import Any, NamedTuple
from unittest import mock

import jax
from workloads import QUANTILES

from jcaroc.engine.bootstrap import Plan
from jcaroc.engine.device import sharding
from jcaroc.engine.run import device_route
from jcaroc.engine.run.batches import Job
from jcaroc.engine.workers import meshes
from jcaroc.model.base import solution_of

GPU_MEMORY = 16e9


class Call(NamedTuple):
    step: sharding.DeviceStep
    shapes: Any
    options: dict
    n_devices: int
    turns: Counter  # by the loop's label
    planned_bytes: int | None  # on each device, if the program is a whole batch
    result: Any


def _label_loops(counts):
    """Give each `while_loop` a label that reaches the optimized program, and count its turns if asked."""
    real, labels = jax.lax.while_loop, Counter()

    def while_loop(condition, body, start):
        labels["traced"] += 1
        label = f"loop{labels['traced']}"

        def counted(carry):
            jax.debug.callback(lambda: counts.update([label]))
            return body(carry)

        with jax.named_scope(label):
            return real(condition, body if counts is None else counted, start)

    return mock.patch.object(jax.lax, "while_loop", while_loop)


def _labelled(step, counts=None):
    """A twin of the step, so that neither is given the other's compiled program."""

    def function(*arguments, **options):
        with _label_loops(counts):
            return step.function(*arguments, **options)

    return sharding.DeviceStep(function)


@contextlib.contextmanager
def _sized_for_a_gpu():
    free = 0.75 * GPU_MEMORY  # JAX leaves a quarter to others
    with (
        mock.patch.object(meshes, "_free_memory", return_value=free),
        mock.patch.object(device_route, "is_cpu", return_value=False),
    ):
        yield


def gpu_batch_size(roc):
    """The replicates in a batch of its band."""
    sample = solution_of(roc).study.sample
    job = Job([sample], None, Plan().weighting(sample.design))
    mesh = meshes.find_mesh("cpu:0")
    with _sized_for_a_gpu():
        return device_route.DeviceRoute([job], QUANTILES, mesh, Plan().n_resamples).size


@contextlib.contextmanager
def recorded():
    """Yield a list, which gains a `Call` whenever a program runs. Batches go one at a time."""
    calls, twins, counts, plans = [], {}, Counter(), []
    real_call, real_run = sharding.DeviceStep.__call__, device_route.DeviceRoute._run

    def run(route, pieces, size, work):
        n_jobs = 1 << (len(pieces) - 1).bit_length()
        plans.append(n_jobs * route.jobs[pieces[0].job].bytes(size // route.mesh.size))
        return real_run(route, pieces, size, work)

    def call(step, mesh, common, batch, **options):
        if step not in twins:
            twins[step] = _labelled(step), _labelled(step, counts)
        plain, counting = twins[step]
        counts.clear()
        result = real_call(counting, mesh, common, batch, **options)
        jax.effects_barrier()
        shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), (common, batch))
        planned = plans.pop() if plans else None
        calls.append(Call(plain, shapes, options, mesh.size, counts.copy(), planned, result))
        return result

    with (
        _sized_for_a_gpu(),
        mock.patch.object(device_route, "BATCHES_UNDER_WAY", 1),
        mock.patch.object(sharding.DeviceStep, "__call__", call),
        mock.patch.object(device_route.DeviceRoute, "_run", run),
    ):
        yield calls


@contextlib.contextmanager
def replayed(calls):
    """Each program returns at once what it returned when recorded, so the host's work can be timed again."""
    results = [each.result for each in calls]
    with (
        _sized_for_a_gpu(),
        mock.patch.object(sharding.DeviceStep, "__call__", side_effect=results),
    ):
        yield
