"""Send arrays between the processes of a `jax.distributed` job."""

import functools
import io
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec as P
from numpy.typing import NDArray

from jcaroc.arrays import Part
from jcaroc.errors import HostError


def allow_cpus() -> None:
    """Results travel between the hosts' CPUs, which JAX leaves out if JAX_PLATFORMS does not name them."""
    platforms = jax.config.values["jax_platforms"]
    if platforms and "cpu" not in platforms.split(","):
        jax.config.update("jax_platforms", f"{platforms},cpu")


def own_place() -> tuple[int, int]:
    """This host's number, and the number of hosts."""
    allow_cpus()
    try:
        return int(jax.process_index("cpu")), int(jax.process_count("cpu"))
    except RuntimeError as error:
        raise HostError(
            f"JAX could not start on this host's CPU, which sends its results. {error} Call "
            "jcaroc.distributed.initialize before any other use of JAX, or add cpu to JAX_PLATFORMS."
        ) from None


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
        gathered = jax.make_array_from_single_device_arrays(
            shape, NamedSharding(mesh, P("hosts")), [mine]
        )
        return np.asarray(_to_all(mesh)(gathered).addressable_data(0))
    except (RuntimeError, ValueError) as error:
        raise HostError(
            "Another host has stopped, so this one stops too. Start all hosts again; with a checkpoint "
            f"or a sweep folder, finished work is kept. ({str(error).splitlines()[0][:160]})"
        ) from None


def exchange(parts: Sequence[Part]) -> list[list[Part]]:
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
