"""An NVIDIA GPU as a device: XLA launches the kernels' PTX, within one `jax.jit` for a whole batch."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jcaroc.engine.device import compiled
from jcaroc.engine.device.program import Buffer, Launch, numbers_of, run_batch
from jcaroc.errors import DeviceError
from jcaroc.jit.portable import Kernel
from jcaroc.jit.targets import THREADS_IN_A_BLOCK

# It is internal to XLA. `make gpu-check` shows that it still compiles.
_CALL_TARGET = "__gpu$xla.gpu.ptx"


class _Tracer:
    """Writes each launch into the JAX program that is being traced."""

    def __init__(self, p: int) -> None:
        self._ptx = compiled.for_gpu(p)

    def zeros(self, words: int) -> Any:
        return jnp.zeros(words, np.uint32)

    def repeat(self, count: int, step: Callable[[Any], Any], words: Any) -> Any:
        """In a loop, a kernel's PTX is loaded once. With its length known, it never waits for the host."""
        return jax.lax.fori_loop(0, count, lambda _, each: step(each), words)

    def launch(
        self, kernel: Kernel, threads: int, inputs: Sequence[Buffer | int], output: Buffer
    ) -> Buffer:
        operands = [jnp.array(numbers_of(threads, [*inputs, output]), np.uint32)]
        operands += [each.words for each in inputs if isinstance(each, Buffer)]
        aliases = {}
        if output.words is not None:
            aliases[len(operands)] = 0
            operands.append(output.words)
        shapes = [jax.ShapeDtypeStruct((output.layout.words,), np.uint32)]
        call = jax.ffi.ffi_call(_CALL_TARGET, shapes, input_output_aliases=aliases)
        grid = {
            "grid_x": -(-threads // THREADS_IN_A_BLOCK),
            "grid_y": 1,
            "grid_z": 1,
            "block_x": THREADS_IN_A_BLOCK,
            "block_y": 1,
            "block_z": 1,
            "shared_mem_bytes": 0,
        }
        (words,) = call(
            *operands,
            name="kernel",
            kernel_type="ptx",
            kernel_data=self._ptx[kernel],
            **{name: np.int32(size) for name, size in grid.items()},
        )
        return Buffer(output.layout, words)


@functools.lru_cache(maxsize=64)
def program_of(launch: Launch) -> Any:
    """The JAX function from the problems' buffers and a batch's to its reports."""
    return jax.jit(functools.partial(run_batch, _Tracer(launch.shape.p), launch))


@contextlib.contextmanager
def _plain_errors(name: str) -> Iterator[None]:
    """XLA, CUDA and its libraries each have their own words for a lack of memory."""
    try:
        yield
    except (RuntimeError, ValueError) as error:
        words = str(error).lower().replace("_", " ")
        signs = "resource exhausted", "out of memory", "alloc failed", "failed to allocate"
        if any(sign in words for sign in signs):
            raise MemoryError(str(error)) from error
        raise DeviceError(
            f'{name} could not run the kernels: {str(error)[:1000]} Use pivots="cpu" (--pivots cpu).'
        ) from error


class Gpu:
    is_gpu = True

    def __init__(self, number: int, device: Any) -> None:
        self.name, self.model = f"gpu:{number}", str(device.device_kind)
        self._device = device

    def free_memory(self) -> int:
        stats = self._device.memory_stats() or {}
        return int(stats.get("bytes_limit", 2**31) - stats.get("bytes_in_use", 0))

    def put(self, words: Any) -> Any:
        with _plain_errors(self.name):
            return jax.device_put(words, self._device)

    def start(self, launch: Launch, problems: Sequence[Any], batch: Any) -> list[Any]:
        """It returns before the work is done, so that several GPUs work together."""
        with _plain_errors(self.name):
            return program_of(launch)(problems, batch)

    def wait(self, reports: list[Any]) -> None:
        with _plain_errors(self.name):
            jax.block_until_ready(reports)

    def fetch(self, words: Any) -> Any:
        with _plain_errors(self.name):
            return np.asarray(words)
