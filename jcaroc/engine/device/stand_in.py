"""A CPU as a device. It runs the GPU's kernels one thread after another, so they can be tried anywhere."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jcaroc.engine.cpu.vectors import aligned
from jcaroc.engine.device import compiled
from jcaroc.engine.device.program import Buffer, Launch, numbers_of, run_batch
from jcaroc.jit.portable import Kernel


class StandIn:
    is_gpu = False

    def __init__(self, number: int = 0) -> None:
        self.name, self.model = f"cpu:{number}", "cpu"

    def free_memory(self) -> int:
        return 2**30  # more would not be faster

    def put(self, words: Any) -> Any:
        return words

    def start(self, launch: Launch, problems: Sequence[Any], batch: Any) -> list[Any]:
        return run_batch(self, launch, problems, batch)

    def wait(self, reports: list[Any]) -> None:
        pass

    def fetch(self, words: Any) -> Any:
        words.flags.writeable = False  # as from a GPU, so that one compiled re-check serves both
        return words

    def zeros(self, words: int) -> Any:
        return aligned(1, words, np.uint32)[0]

    def repeat(self, count: int, step: Callable[[Any], Any], words: Any) -> Any:
        for _ in range(count):
            words = step(words)
        return words

    def function_of(self, kernel: Kernel) -> Callable[..., None]:
        return compiled.for_cpu()[kernel]

    def launch(
        self, kernel: Kernel, threads: int, inputs: Sequence[Buffer | int], output: Buffer
    ) -> Buffer:
        if output.words is None:
            output = Buffer(output.layout, self.zeros(output.layout.words))
        arguments = [*inputs, output]
        numbers = np.array(numbers_of(threads, arguments), np.uint32)
        buffers = [numbers, *(each.words for each in arguments if isinstance(each, Buffer))]
        self.function_of(kernel)(*(each.ctypes.data for each in buffers))
        return output
