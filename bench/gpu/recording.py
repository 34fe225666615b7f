"""Run real calls on the CPU in the batches that a GPU would get, and note every program and its loops' turns."""

import contextlib
from collections import Counter
from typing import Any, NamedTuple
from unittest import mock

import jax

from jcaroc.bootstrap import device_batches, meshes
from jcaroc.quantile import sharding

GPU_MEMORY = 16e9


class Call(NamedTuple):
    step: sharding.DeviceStep
    shapes: Any
    options: dict
    n_devices: int
    turns: Counter  # by the loop's label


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
def recorded():
    """Yield a list, which gains a `Call` whenever a program runs. Batches go one at a time."""
    calls, twins, counts = [], {}, Counter()
    real = sharding.DeviceStep.__call__

    def call(step, mesh, common, batch, **options):
        if step not in twins:
            twins[step] = _labelled(step), _labelled(step, counts)
        plain, counting = twins[step]
        counts.clear()
        result = real(counting, mesh, common, batch, **options)
        jax.effects_barrier()
        shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), (common, batch))
        calls.append(Call(plain, shapes, options, mesh.size, counts.copy()))
        return result

    free = 0.75 * GPU_MEMORY  # JAX leaves a quarter to others
    with (
        mock.patch.object(sharding.DeviceStep, "__call__", call),
        mock.patch.object(meshes, "_free_memory", return_value=free),
        mock.patch.object(device_batches, "is_cpu", return_value=False),
    ):
        yield calls
