"""Which devices the batches run on, and how much of their memory one may take."""

from typing import Any

import jax
from jax.sharding import Mesh

from jcaroc.bootstrap.threads import thread_count
from jcaroc.errors import InputError
from jcaroc.quantile.sharding import is_cpu, mesh_of

# For one batch. More would not make a CPU faster.
_CPU_MEMORY = 2**28


def local_devices() -> dict[str, list[Any]]:
    """This process's devices that have float64, by kind: "cpu", and "gpu" if there is one."""
    found = {}
    for kind, backend in (("gpu", "cuda"), ("gpu", "rocm"), ("cpu", "cpu")):
        try:
            found[kind] = list(jax.local_devices(backend=backend))
        except RuntimeError:
            continue
    return found


def find_mesh(device: str | None) -> Mesh:
    """All local devices of a kind, or one such as "gpu:1". By default the GPUs if there are any."""
    found = local_devices()
    kind, _, number = (
        str(next(iter(found), "cpu") if device is None else device).lower().partition(":")
    )
    devices = found.get("gpu" if kind == "cuda" else kind, [])
    if number:
        devices = devices[int(number) : int(number) + 1] if number.isdecimal() else []
    if not devices:
        names = ", ".join(f"{kind}:{at}" for kind, each in found.items() for at in range(len(each)))
        remedy = 'For a GPU, install JAX\'s CUDA build with pip install ".[cuda]" in the jcaroc folder, and run'
        raise InputError(
            f"There is no device {device!r}; this process has {names or 'none'}. {remedy} `jcaroc devices`."
        )
    return mesh_of(devices)


def batch_memory(mesh: Mesh) -> int:
    """The bytes that one batch may take. Every thread has a batch under way."""
    if is_cpu(mesh):
        return _CPU_MEMORY
    stats = [device.memory_stats() or {} for device in mesh.devices.flat]
    free = min(each.get("bytes_limit", 2**31) - each.get("bytes_in_use", 0) for each in stats)
    return int(mesh.size * free // (2 * thread_count()))


def is_out_of_memory(error: Exception) -> bool:
    return isinstance(error, MemoryError) or any(
        sign in str(error) for sign in ("RESOURCE_EXHAUSTED", "Out of memory")
    )
