"""What the device's programs would cost on an A100, by the count of XLA's GPU compiler. No GPU is needed.

    make gpu-check
    make gpu-check ARGS="--workloads paper cohort --out DIR"

Counts are the compiler's, and times on the GPU are projected from them. The run fails if a program
does not compile, moves more bytes than its bound, or needs more memory than its batch was given.
"""

import argparse
import json
import os
import re
import sys
import time
import warnings
from collections import Counter
from functools import partial
from pathlib import Path

import jax
from gpu import projection
from gpu.calls import FORMS
from gpu.compiler import compile_call
from gpu.counting import Program
from gpu.recording import GPU_MEMORY, gpu_batch_size, recorded, replayed
from tables import table
from workloads import WORKLOADS

import jcaroc
from jcaroc.options import BATCHES_UNDER_WAY

# A fifth over what each moves with the versions in constraints.txt.
MOST_MEGABYTES = {"clinic": 5.5, "paper": 11, "cohort": 44, "biobank": 190, "NHANES": 37}
_COLLECTIVE = re.compile(r" (all-reduce|all-gather|all-to-all|collective-permute|reduce-scatter)")


def memory_of(compiled):
    """On each device."""
    held = compiled.memory_analysis()
    return held.argument_size_in_bytes + held.output_size_in_bytes + held.temp_size_in_bytes


def faults_of(name, call, compiled):
    if _COLLECTIVE.search(compiled.as_text()):
        yield f"{name}: a program makes its devices talk to each other"
    if call.planned_bytes is not None and memory_of(compiled) > call.planned_bytes:
        yield f"{name}: XLA needs {memory_of(compiled):,} bytes, and {call.planned_bytes:,} were planned"


def seconds_on_one_core(roc):
    """A replicate's, in a default band, without the preparing that both routes share."""
    roc.band(n_resamples=16, pivots="cpu")
    times = []
    while sum(times) < 3 and len(times) < 5:
        start, processor_start = time.perf_counter(), time.thread_time()
        band = roc.band(pivots="cpu")
        share_preparing = band.diagnostics.seconds["prepare"] / (time.perf_counter() - start)
        times.append((time.thread_time() - processor_start) * (1 - share_preparing))
    return min(times) / len(band.replicates)


def seconds_on_the_host(run, calls):
    """A batch's, once Numba has loaded its kernels."""
    times = []
    for _ in range(5):
        with replayed(calls):
            times.append(run().diagnostics.seconds["polish"])
    return min(times)


def measure(name, out):
    """Run one batch of a band on the CPU for its loops' turns, and count it as compiled for a GPU."""
    formula, data = WORKLOADS[name].table()
    roc = jcaroc.fit(formula, data, status="status")
    one_core = seconds_on_one_core(roc)
    size = gpu_batch_size(roc)
    run = partial(roc.band, n_resamples=size, pivots="device", device="cpu:0")
    with recorded() as calls:
        found = run().diagnostics
    host = seconds_on_the_host(run, calls) / size
    total, listed, faults = Counter(), [], []
    for number, call in enumerate(calls):
        start = time.perf_counter()
        compiled = compile_call(call)
        total["compile_seconds"] += time.perf_counter() - start
        total["memory"] = max(total["memory"], memory_of(compiled))
        program = Program(compiled.as_text())
        total.update(program.count(call.turns))
        faults += faults_of(name, call, compiled)
        listed.append({"hlo": f"{name}-{number}.hlo", "turns": program.turns_in_order(call.turns)})
        if out:
            (out / listed[-1]["hlo"]).write_text(compiled.as_text())
    if out:
        (out / f"{name}.json").write_text(json.dumps({"replicates": size, "programs": listed}))
    megabytes = total["bytes"] / size / 1e6
    if megabytes > MOST_MEGABYTES[name]:
        faults.append(f"{name}: {megabytes:.1f} MB a replicate, over {MOST_MEGABYTES[name]}")
    if BATCHES_UNDER_WAY * total["memory"] > GPU_MEMORY:
        faults.append(f"{name}: the batches under way do not fit in {GPU_MEMORY / 1e9:.0f} GB")
    return projection.Counted(size, total, found.polished / found.fits, host, one_core), faults


def compile_form(name):
    """Every program of one kind of call. Returns a row of the table, and the faults."""
    form = FORMS[name]
    with recorded() as calls:
        form.run(pivots="device", device=form.device)
    distinct = {(each.step, str(each.shapes), str(each.options)): each for each in calls}
    faults, needed, planned = [], 0, 0
    for call in distinct.values():
        compiled = compile_call(call, form.card)
        faults += faults_of(name, call, compiled)
        if call.planned_bytes is not None and memory_of(compiled) > needed:
            needed, planned = memory_of(compiled), call.planned_bytes
    row = [name, form.card, calls[0].n_devices, len(distinct)]
    return [*row, f"{needed / 1e6:,.0f}", f"{planned / 1e6:,.0f}"], faults


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--workloads", nargs="+", choices=list(WORKLOADS), help="bands to count")
    parser.add_argument("--forms", nargs="+", choices=list(FORMS), help="calls to compile")
    parser.add_argument("--out", type=Path, help="a folder for the optimized HLO and loop turns")
    options = parser.parse_args()
    if not options.workloads and not options.forms:
        options.workloads, options.forms = list(WORKLOADS), list(FORMS)
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", jcaroc.AnalysisWarning)
    os.environ["JCAROC_THREADS"] = "1"
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", 4)
    faults, counted, rows = [], {}, []
    if options.workloads:
        for name in options.workloads:
            print(f"Running and compiling {name}", file=sys.stderr)
            counted[name], found = measure(name, options.out)
            faults += found
        projection.show(counted)
    if options.forms:
        for name in options.forms:
            print(f"Compiling {name}", file=sys.stderr)
            row, found = compile_form(name)
            rows.append(row)
            faults += found
        table(["Compiled", "Card", "Devices", "Programs", "MB needed", "MB planned"], rows)
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
