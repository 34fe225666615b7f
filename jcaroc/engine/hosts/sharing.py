"""Share tasks among the processes of a `jax.distributed` job, or keep them if there is only one."""

import contextlib
import json
import sys
from collections.abc import Callable, Generator, Iterator, Sequence
from contextvars import ContextVar
from functools import partial
from typing import TypeVar

import numpy as np

from jcaroc.arrays import Part
from jcaroc.engine.workers.processes import Shipments
from jcaroc.engine.workers.threads import in_parallel, inside_task, thread_count
from jcaroc.errors import HostError, InputError, SolverError

Task = TypeVar("Task")

# Hosts meet after this many tasks a thread, so that the death of one is soon noticed.
_TASKS_BETWEEN_MEETINGS = 2

_ALONE: ContextVar[bool] = ContextVar("alone", default=False)


@contextlib.contextmanager
def alone() -> Iterator[None]:
    """Within this block each host does all of its own work, and meets no other."""
    token = _ALONE.set(True)
    try:
        yield
    finally:
        _ALONE.reset(token)


def _place() -> tuple[int, int]:
    """This host's number, and how many share the work. Work within a task is that task's host's alone."""
    if _ALONE.get() or inside_task() or "jax" not in sys.modules:
        return 0, 1
    import jax

    if not jax.distributed.is_initialized():
        return 0, 1
    from jcaroc.engine.hosts.transport import own_place

    return own_place()


def host_count() -> int:
    return _place()[1]


def worker_count() -> int:
    """The threads that share a call's tasks, if every host has as many as this one."""
    return thread_count() * host_count()


def is_first_host() -> bool:
    """Whether this process is the one that writes."""
    return _place()[0] == 0


def on_every_host(work: Callable[[], Sequence[Part]]) -> list[Part]:
    """Run `work` on each host and return all their parts. A refusal on one is raised on all."""
    if host_count() == 1:
        return list(work())
    from jcaroc.engine.hosts.transport import exchange

    try:
        mine = work()
    except (InputError, SolverError) as error:
        mine = [{"refusal": np.array(str(error))}]
    except Exception as error:  # the other hosts would wait for this one for ever
        exchange([{"failure": np.array(repr(error))}])
        raise
    parts = [part for theirs in exchange(mine) for part in theirs]
    for part in parts:
        if "refusal" in part:
            raise InputError(str(part["refusal"]))
        if "failure" in part:
            raise HostError(f"Another host failed, so this one stops too: {part['failure']}")
    return parts


def check_agreement(settings: str) -> None:
    """Refuse to go on unless every host has the same settings, given as JSON."""
    everyone = [
        json.loads(str(part["settings"]))
        for part in on_every_host(lambda: [{"settings": np.array(settings)}])
    ]
    for host, theirs in enumerate(everyone):
        if differing := [name for name, value in everyone[0].items() if theirs.get(name) != value]:
            raise InputError(
                f"Host {host} and host 0 differ in their {', '.join(differing)}. Give every host the same "
                "file and the same command."
            )


def smallest(value: int) -> int:
    """The least of the hosts' values."""
    return min(int(part["value"]) for part in on_every_host(lambda: [{"value": np.array(value)}]))


def distribute(
    function: Callable[[Task], Part],
    tasks: Sequence[Task],
    threads: int,
    processes: Shipments[Task, Part] | None = None,
) -> Generator[Part, None, None]:
    """Yield the result of every task, on every host, each host computing its own part."""
    own, hosts = _place()
    if hosts == 1:
        yield from in_parallel(function, tasks, threads, processes)
        return
    step = hosts * smallest(threads * _TASKS_BETWEEN_MEETINGS)
    for first in range(0, len(tasks), step):
        mine = in_parallel(function, tasks[first : first + step][own::hosts], threads, processes)
        with contextlib.closing(mine):
            yield from on_every_host(partial(list, mine))
