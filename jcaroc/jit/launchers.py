"""Launch a kernel's threads: on this processor at once, or on a GPU within a JAX program that is being traced."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jcaroc.jit.buffers import Buffer, Layout
from jcaroc.jit.portable import Kernel
from jcaroc.jit.targets import THREADS_IN_A_BLOCK

# It is internal to XLA. `make gpu-check` shows that it still compiles.
_CALL_TARGET = "__gpu$xla.gpu.ptx"


def _numbers(threads: int, arguments: Sequence[Buffer | int]) -> Any:
    """All the sizes that a kernel is told. They travel as data, so that one compilation serves any."""
    numbers = [threads]
    for each in arguments:
        numbers += each.layout.numbers if isinstance(each, Buffer) else [each]
    return np.array(numbers, np.uint32)


class OnCpu:
    def __init__(self, functions: Mapping[Kernel, Callable[..., None]]) -> None:
        self._functions = functions

    def zeros(self, layout: Layout) -> Buffer:
        return Buffer(layout, layout.zeros())

    def repeat(self, count: int, step: Callable[[Buffer], Buffer], buffer: Buffer) -> Buffer:
        for _ in range(count):
            buffer = step(buffer)
        return buffer

    def launch(
        self, kernel: Kernel, threads: int, inputs: Sequence[Buffer | int], output: Buffer
    ) -> Buffer:
        """Run `kernel(thread, *inputs, output)` for each thread."""
        if output.words is None:
            output = self.zeros(output.layout)
        arguments = [*inputs, output]
        buffers = [_numbers(threads, arguments)]
        buffers += [each.words for each in arguments if isinstance(each, Buffer)]
        self._functions[kernel](*(each.ctypes.data for each in buffers))
        return output


class OnGpu:
    def __init__(self, ptx: Mapping[Kernel, str]) -> None:
        self._ptx = ptx

    def zeros(self, layout: Layout) -> Buffer:
        return Buffer(layout, jnp.zeros(layout.words, np.uint32))

    def repeat(self, count: int, step: Callable[[Buffer], Buffer], buffer: Buffer) -> Buffer:
        """In a loop, a kernel's PTX is loaded once. With its length known, it never waits for the host."""

        def turn(_: Any, words: Any) -> Any:
            return step(Buffer(buffer.layout, words)).words

        return Buffer(buffer.layout, jax.lax.fori_loop(0, count, turn, buffer.words))

    def launch(
        self, kernel: Kernel, threads: int, inputs: Sequence[Buffer | int], output: Buffer
    ) -> Buffer:
        operands = [jnp.array(_numbers(threads, [*inputs, output]))]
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
