"""The most that any GPU could gain: a band with kernels that take no time, beside the CPU's route.

The kernels run once, on the CPU, and their reports are then replayed. Both sides are ceilings on 16 threads, from
bench/ceiling.py. JAX's own calls and the transfers are left out.
"""

from contextlib import ExitStack
from functools import partial
from unittest import mock

import numpy as np
from ceiling import ceiling, medians

import jcaroc
from jcaroc.design.draws import Draws
from jcaroc.engine.device.devices import StandIn
from jcaroc.engine.device.program import layouts_of
from jcaroc.engine.run import device_route, routing
from jcaroc.engine.workers.machine import using_cores

MANY_ROWS = 10_000


class Replay(StandIn):
    """It gets the batches that an H100 would, and knows each by its first keys."""

    is_gpu = True

    def __init__(self):
        super().__init__()
        self._reports = {}

    def free_memory(self):
        return 60 * 2**30

    def start(self, launch, problems, batch):
        key = launch, layouts_of(launch).tiles.arrays(batch).key[0].tobytes()
        if key not in self._reports:
            self._reports[key] = super().start(launch, problems, batch)
        return self._reports[key]


def repeat_the_first_batch(stack):
    """A CPU is too slow at a large study's kernels, so later batches get the first one's draws."""
    real_route, real_keys, sizes = device_route.DeviceRoute, Draws.keys, []

    def route(*arguments):
        made = real_route(*arguments)
        sizes.append(made.size)
        return made

    def keys(self, labels):
        return real_keys(self, labels % sizes[-1])

    stack.enter_context(mock.patch.object(device_route, "DeviceRoute", route))
    stack.enter_context(mock.patch.object(Draws, "keys", keys))


def host_ceiling(workload, n_resamples=20_000):
    formula, data = workload.table()
    roc = jcaroc.fit(formula, data, status="status")
    band = partial(roc.band, n_resamples=n_resamples)
    is_large, device = len(data) > MANY_ROWS, Replay()

    def on_device():
        with ExitStack() as stack:
            stack.enter_context(mock.patch.object(routing, "find_devices", return_value=[device]))
            if is_large:
                repeat_the_first_batch(stack)
            with using_cores(16):
                found = band(pivots="device")
            return found, [ceiling(partial(band, pivots="device")) for _ in range(5)]

    expected = roc.band(n_resamples=1024, pivots="cpu")
    found, host = on_device()
    assert np.array_equal(found.replicates[:1024], expected.replicates), "the routes differ"
    cpu = []
    for _ in range(1 if is_large else 5):  # in turns, since a shared machine's speed drifts
        cpu.append(ceiling(partial(band, pivots="cpu")))
        host += on_device()[1]
    return {"host": medians(host), "cpu": medians(cpu), **found.diagnostics.counts()}
