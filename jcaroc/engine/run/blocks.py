"""Spread a sweep's blocks of data sets, or a panel's of markers, over all who can work on them."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Generic, NamedTuple, TypeVar

from jcaroc.arrays import Part
from jcaroc.engine.hosts import sharing
from jcaroc.engine.run.choice import Cost, gpus_for
from jcaroc.engine.run.plan import Plan
from jcaroc.engine.workers import executors, machine
from jcaroc.engine.workers.processes import Shipments, local_processes
from jcaroc.engine.workers.threads import as_task, inside_task, thread_count
from jcaroc.errors import InputError

Block = TypeVar("Block")

_BYTES_A_CELL, _BYTES_OF_BATCHES = 150, 2**26
_LITTLE_MEMORY = 2**28  # so much is taken to be free, without a look


class Work(NamedTuple, Generic[Block]):
    run: Callable[[Plan, Block], Part]
    check: Callable[[], None]  # raises in a process that would not do the work as this one does
    seconds: float  # of one core for all the blocks, roughly
    seconds_of_python: float  # the part of that outside the bootstraps
    columns: int  # of the widest model, roughly
    cells: int  # of the largest block's model matrices and replicates
    needs_main_thread: bool = False


def count_workers(executor: Executor | None) -> int:
    """The number to size blocks by. It is the same on every host."""
    executors.check_executor(executor)
    if executor is None:
        return sharing.smallest(thread_count()) * sharing.host_count()
    if sharing.host_count() > 1:
        raise InputError(
            "An executor cannot serve a job of jcaroc.distributed. Leave it out, or run on one host."
        )
    return executors.size_of(executor)


def _in_worker(work: Work[Block], plan: Plan, block: Block) -> Part:
    work.check()
    return as_task(partial(work.run, plan), block)


def run_blocks(
    work: Work[Block], blocks: Sequence[Block], plan: Plan, executor: Executor | None
) -> Generator[Part, None, None]:
    """Yield each block's part as it finishes. It is the same wherever it was made."""
    # Only this process calls GPUs, so another need not start JAX to look for them.
    elsewhere = plan if plan.pivots == "device" else replace(plan, pivots="cpu", device=None)
    in_worker = partial(_in_worker, work, elsewhere)
    if executor is not None:
        yield from executors.on_executor(executor, in_worker, blocks)
        return
    if work.needs_main_thread:  # the other threads then share each block's bootstrap
        yield from (work.run(plan, block) for block in blocks)
        return
    # With GPUs, one process does all the Python, and about as much again to prepare their problems.
    cost = Cost(work.seconds - work.seconds_of_python, 2 * work.seconds_of_python)
    uses_devices = plan.pivots == "device" or bool(gpus_for(plan, work.columns, cost))
    run, threads = partial(work.run, plan if uses_devices else elsewhere), thread_count()
    size = _BYTES_OF_BATCHES + _BYTES_A_CELL * work.cells
    if threads * size > _LITTLE_MEMORY:
        threads = max(min(threads, machine.usable_memory() // size), 1)
    with ExitStack() as stack:
        processes: Shipments[Block, Part] | None = None
        if min(threads, len(blocks)) > 1 and not uses_devices and not inside_task():
            pool, hosts = stack.enter_context(local_processes()), sharing.host_count()
            share = len(blocks) // hosts, work.seconds / hosts
            processes = Shipments(pool, in_worker, work.check, *share, size)
            run = partial(processes.timed, run)
        yield from sharing.distribute(run, blocks, threads, processes)
