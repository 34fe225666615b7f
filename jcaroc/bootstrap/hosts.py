"""Share tasks among the processes of a `jax.distributed` job, or keep them if there is only one."""

import contextlib
import functools
import io
import json
from collections.abc import Callable, Generator, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding
from jax.sharding import PartitionSpec as P
from numpy.typing import NDArray

from jcaroc.bootstrap.threads import in_parallel, inside_task
from jcaroc.errors import HostError, InputError, SolverError

Task = TypeVar("Task")
Part = dict[str, NDArray[Any]]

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


def host_count() -> int:
    """The hosts that share the work at hand. Work within a task is that task's host's alone."""
    is_alone = _ALONE.get() or inside_task() or not jax.distributed.is_initialized()
    return 1 if is_alone else int(jax.process_count("cpu"))


def is_first_host() -> bool:
    """Whether this process is the one that writes."""
    return host_count() == 1 or jax.process_index("cpu") == 0


@functools.cache
def _first_cpus() -> Mesh:
    """One CPU device of each host. So the exchange runs over gloo, whatever other devices the hosts have."""
    first = {device.process_index: device for device in reversed(jax.devices("cpu"))}
    return Mesh(np.array([first[host] for host in sorted(first)]), ("hosts",))


@functools.cache
def _to_all(mesh: Mesh) -> Any:
    return jax.jit(lambda array: array, out_shardings=NamedSharding(mesh, P()))


def _gather(array: NDArray[Any]) -> NDArray[Any]:
    try:
        mesh = _first_cpus()
        mine = jax.device_put(array[None], jax.local_devices(backend="cpu")[0])
        shape = (mesh.size, *array.shape)
        whole = jax.make_array_from_single_device_arrays(
            shape, NamedSharding(mesh, P("hosts")), [mine]
        )
        return np.asarray(_to_all(mesh)(whole).addressable_data(0))
    except (RuntimeError, ValueError) as error:
        raise HostError(
            "Another host has stopped, so this one stops too. Start all hosts again; with a checkpoint "
            f"or a sweep folder, finished work is kept. ({str(error).splitlines()[0][:160]})"
        ) from None


def _exchange(parts: Sequence[Part]) -> list[list[Part]]:
    """Every host's parts. They travel as bytes, which JAX cannot round to float32."""
    buffer = io.BytesIO()
    flat: dict[str, Any] = {
        f"{at}/{name}": array for at, part in enumerate(parts) for name, array in part.items()
    }
    np.savez(buffer, **flat)
    mine = np.frombuffer(buffer.getvalue(), np.uint8)
    sizes = _gather(np.array([len(mine)], np.int32))[:, 0]
    room = 1 << int(sizes.max()).bit_length()  # few sizes, so few compilations
    everyone = []
    for row, size in zip(_gather(np.pad(mine, (0, room - len(mine)))), sizes, strict=True):
        theirs: dict[str, Part] = {}
        with np.load(io.BytesIO(row[:size].tobytes()), allow_pickle=False) as arrays:
            for key, array in arrays.items():
                at, name = key.split("/", 1)
                theirs.setdefault(at, {})[name] = array
        everyone.append(list(theirs.values()))
    return everyone


def on_every_host(work: Callable[[], Sequence[Part]]) -> list[Part]:
    """Run `work` on each host and return all their parts. A refusal on one is raised on all."""
    if host_count() == 1:
        return list(work())
    try:
        mine = work()
    except (InputError, SolverError) as error:
        mine = [{"refusal": np.array(str(error))}]
    except Exception as error:  # the other hosts would wait for this one for ever
        _exchange([{"failure": np.array(repr(error))}])
        raise
    parts = [part for theirs in _exchange(mine) for part in theirs]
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


def share(
    function: Callable[[Task], Part], tasks: Sequence[Task], threads: int
) -> Generator[Part, None, None]:
    """Yield the result of every task, on every host, each host computing its own share."""
    hosts = host_count()
    if hosts == 1:
        yield from in_parallel(function, tasks, threads)
        return
    step = hosts * smallest(threads) * _TASKS_BETWEEN_MEETINGS
    for first in range(0, len(tasks), step):
        with contextlib.closing(
            in_parallel(
                function, tasks[first : first + step][jax.process_index("cpu") :: hosts], threads
            )
        ) as mine:
            yield from on_every_host(lambda: list(mine))
