"""All that can be shown of the GPU's route without a GPU, besides the tests.

    make gpu-check
    make gpu-check ARGS="--columns 3 8"

It makes the kernels' PTX for each number of columns, and has NVIDIA's assembler read it. Then it compiles the
first batch of several kinds of call for an absent H100. XLA does not read the PTX, so both are needed.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import jax
import numpy as np
from gpu.absent import FREE_MEMORY, compile_launch
from tables import table
from workloads import WORKLOADS, Workload

import jcaroc
from jcaroc.engine.device.devices import StandIn
from jcaroc.engine.device.program import LIBRARY, bytes_of
from jcaroc.engine.run import routing
from jcaroc.engine.workers.machine import using_cores
from jcaroc.engine.workers.threads import map_on_threads
from jcaroc.options import MAX_DEVICE_COLUMNS

CARDS = "sm_80", "sm_90"  # an A100 and an H100


def find_assembler():
    """That of the package nvidia-cuda-nvcc, or of an installed toolkit."""
    packaged = (path for folder in sys.path for path in Path(folder).glob("nvidia/*/bin/ptxas"))
    return next(packaged, None) or shutil.which("ptxas") or sys.exit("There is no ptxas.")


def assemble(ptx):
    """The registers and the bytes of stack that a thread needs on the last card, and any faults."""
    faults = ["it calls a function"] if re.search(r"\bcall\b|\.extern", ptx) else []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(ptx)
        for card in CARDS:
            line = [find_assembler(), "--verbose", f"--gpu-name={card}", "kernel.ptx"]
            done = subprocess.run(line, cwd=folder, capture_output=True, text=True)
            if done.returncode:
                return 0, 0, [*faults, done.stderr]
    registers = int(re.search(r"Used (\d+) registers", done.stderr)[1])
    return registers, int(re.search(r"(\d+) bytes stack frame", done.stderr)[1]), faults


def check_kernels(columns):
    rows, faults = [], []
    for p in columns:
        print(f"Assembling the kernels for {p} columns", file=sys.stderr)
        kernels = LIBRARY.for_gpu(p)
        registers, stacks, found = zip(
            *map_on_threads(assemble, list(kernels.values())), strict=True
        )
        rows.append([p, max(registers), max(stacks)])
        for kernel, own in zip(kernels, found, strict=True):
            faults += [f"{kernel.__name__}, {p} columns: {fault}" for fault in own]
    table(["Columns", "Most registers", "Most bytes of stack"], rows)
    return faults


class FirstBatch(BaseException):
    """Ends a call with its first launch, its problems' buffers and its batch's."""


class Recorder(StandIn):
    """It gets the batches that an H100 would."""

    is_gpu = True

    def free_memory(self):
        return FREE_MEMORY

    def start(self, *arguments):
        raise FirstBatch(*arguments)


def band(workload, weights=None, **options):
    formula, data = workload.table()
    roc = jcaroc.fit(
        formula, data.assign(weight=1 + data.index % 7), status="status", weights=weights
    )
    roc.band(n_resamples=20_000, pivots="device", **options)


def cohort():
    scenario = jcaroc.simulate.SCENARIOS["cohort_random_loss"]
    scenario.fit(scenario.draw(np.random.default_rng(0), 500, 4500)).band(pivots="device")


def panel():
    right, names, data = WORKLOADS["clinic"].panel(32)
    jcaroc.screen(names, right, data, status="status").at(0.9, pivots="device")


def sweep():
    jcaroc.simulate.sweep(
        "paper", sizes=[200], methods="bootstrap-logit", n_datasets=64, pivots="device"
    )


CALLS = {name: partial(band, workload) for name, workload in WORKLOADS.items()} | {
    "32 columns": partial(band, Workload("wide", (1500, 1500, 32))),
    "sampling and exponential weights": partial(
        band, WORKLOADS["paper"], weights="weight", resampling="exponential"
    ),
    "follow-up": cohort,
    "panel": panel,
    "sweep": sweep,
}


def wrong_operands(text):
    """XLA gives a kernel each operand's address and then its result's, whatever the kernel declares."""
    launches = re.findall(r"custom-call\((.*?)\), custom_call_target=(.*)", text)
    if not launches:
        yield "no kernel is launched"
    for operands, rest in launches:
        declared = len(set(re.findall(r"kernel_param_\d+", rest)))
        if declared != operands.count("%") + 1:
            yield f"a kernel with {declared} parameters gets {operands.count('%')} operands"


def check_programs():
    rows, faults = [], []
    for name, call in CALLS.items():
        print(f"Compiling {name}", file=sys.stderr)
        try:
            with mock.patch.object(routing, "find_devices", return_value=[Recorder()]):
                call()
        except FirstBatch as first:
            launch, problems, batch = first.args
        LIBRARY.for_gpu(launch.shape.p)
        start = time.perf_counter()
        program = compile_launch(launch, problems, batch)
        seconds = time.perf_counter() - start
        held = program.memory_analysis()
        needed = held.temp_size_in_bytes + held.output_size_in_bytes + batch.nbytes
        found = list(wrong_operands(program.as_text()))
        if needed > 1.01 * bytes_of(launch):
            found.append(f"XLA needs {needed:,} bytes, and {bytes_of(launch):,} were planned")
        if re.search(r"u32\[\d+\]\S* copy\(", program.as_text()):
            found.append("XLA copies a buffer that a kernel should update in place")
        if "known_trip_count" not in program.as_text():
            found.append("the rounds would wait for the host")
        faults += [f"{name}: {fault}" for fault in found]
        sizes = launch.parts, f"{32 * launch.tiles:,}", f"{needed / 1e6:,.0f}"
        rows.append([name, *sizes, f"{seconds:.2f}"])
    table(["A launch on an H100", "Parts", "Replicates", "MB", "Seconds to compile"], rows)
    return faults


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--columns", nargs="+", type=int, default=range(1, MAX_DEVICE_COLUMNS + 1))
    options = parser.parse_args()
    warnings.simplefilter("ignore", jcaroc.AnalysisWarning)
    os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = "1"
    jax.config.update("jax_platforms", "cpu")
    faults = check_kernels(options.columns)
    with using_cores(1):
        faults += check_programs()
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
