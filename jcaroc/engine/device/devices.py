"""What runs a batch: an NVIDIA GPU, or a CPU that stands in for one."""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import jax
import numpy as np

from jcaroc.engine.device.program import LIBRARY, Launch, run_batch
from jcaroc.errors import DeviceError
from jcaroc.jit.launchers import OnCpu, OnGpu


class StandIn:
    """It runs the GPU's kernels one thread after another, so that they can be tried anywhere."""

    is_gpu = False

    def __init__(self, number: int = 0) -> None:
        self.name, self.model = f"cpu:{number}", "cpu"

    def free_memory(self) -> int:
        return 2**30  # more would not be faster

    def put(self, words: Any) -> Any:
        return words

    def start(self, launch: Launch, problems: Sequence[Any], batch: Any) -> list[Any]:
        return run_batch(OnCpu(LIBRARY.for_cpu()), launch, problems, batch)

    def wait(self, reports: list[Any]) -> None:
        pass

    def fetch(self, words: Any) -> Any:
        words.flags.writeable = False  # as from a GPU, so that one compiled re-check serves both
        return words


@functools.lru_cache(maxsize=64)
def program_of(launch: Launch) -> Any:
    """The JAX function from the problems' buffers and a batch's to its reports."""
    return jax.jit(functools.partial(run_batch, OnGpu(LIBRARY.for_gpu(launch.shape.p)), launch))


@contextlib.contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except (RuntimeError, ValueError) as error:
        raise DeviceError(
            f'The GPU could not run the kernels ({error!s:.1000}). Use pivots="cpu" (--pivots cpu).'
        ) from error


class Gpu:
    is_gpu = True

    def __init__(self, number: int, device: Any) -> None:
        self.name, self.model = f"gpu:{number}", str(device.device_kind)
        self._device = device

    def free_memory(self) -> int:
        stats = self._device.memory_stats() or {}
        return int(stats.get("bytes_limit", 2**31) - stats.get("bytes_in_use", 0))

    @_plain_errors()
    def put(self, words: Any) -> Any:
        return jax.device_put(words, self._device)

    @_plain_errors()
    def start(self, launch: Launch, problems: Sequence[Any], batch: Any) -> list[Any]:
        """It returns before the work is done, so that several GPUs work together."""
        return program_of(launch)(problems, batch)

    @_plain_errors()
    def wait(self, reports: list[Any]) -> None:
        jax.block_until_ready(reports)

    @_plain_errors()
    def fetch(self, words: Any) -> Any:
        return np.asarray(words)


Device: TypeAlias = Gpu | StandIn
