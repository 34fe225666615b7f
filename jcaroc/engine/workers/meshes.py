"""Which devices the batches run on, and how much of their memory one may take."""

import importlib.metadata
import os
from typing import Any

import jax
from jax.sharding import Mesh

from jcaroc.engine.device.sharding import is_cpu, mesh_of
from jcaroc.errors import InputError
from jcaroc.options import BATCHES_UNDER_WAY

_CPU_MEMORY = 2**30  # more would not make a CPU faster
# The files that show a GPU of each kind.
_DEVICE_FILES = {"cuda": ("/dev/nvidia0", "/dev/nvidiactl", "/dev/dxg"), "rocm": ("/dev/kfd",)}
_HIDING = {
    "cuda": ("CUDA_VISIBLE_DEVICES",),
    "rocm": ("HIP_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES"),
}
_USE_CPU = "To use the CPU instead, set JAX_PLATFORMS=cpu."


def _devices(backend: str, remedy: str) -> list[Any]:
    """The backend's devices, or none if it is not installed. One that fails to start is an error."""
    try:
        return list(jax.local_devices(backend=backend))
    except RuntimeError as error:
        if str(error).startswith("Unknown backend"):
            return []
        raise InputError(f"JAX could not start. {error} {remedy}") from error
    except AssertionError as error:
        # JAX skips CUDA where it sees no GPU, and may then have nothing.
        asked = jax.config.values["jax_platforms"]
        raise InputError(f"JAX could not start: it found no {asked} device. {remedy}") from error


def _has_idle_gpu(backend: str) -> bool:
    """Whether a GPU and JAX's plugin for it are both here. JAX only logs a plugin that fails to load."""
    if jax.config.values["jax_platforms"] or not any(map(os.path.exists, _DEVICE_FILES[backend])):
        return False
    return any(
        backend in each.value for each in importlib.metadata.entry_points(group="jax_plugins")
    )


def _gpus(remedy: str) -> list[Any]:
    # A backend whose GPUs are hidden on purpose fails to start, which is no fault.
    backends = [
        backend
        for backend, names in _HIDING.items()
        if not any(os.environ.get(name) in ("", "-1") for name in names)
    ]
    for backend in backends:
        if found := _devices(backend, remedy):
            return found
    for backend in filter(_has_idle_gpu, backends):
        raise InputError(
            f"This machine has a GPU, but JAX's {backend} plugin did not load; its log above says "
            f"why. {remedy}"
        )
    return []


def local_devices(remedy: str = _USE_CPU) -> dict[str, list[Any]]:
    """This process's devices that have float64, by kind: "cpu", and "gpu" if there is one."""
    found = {"gpu": _gpus(remedy), "cpu": _devices("cpu", remedy)}
    return {kind: devices for kind, devices in found.items() if devices}


def find_mesh(device: str | None, remedy: str = _USE_CPU) -> Mesh:
    """All local devices of a kind, or one such as "gpu:1". By default the GPUs if there are any."""
    kind, _, number = str(device).lower().partition(":")
    found = {"cpu": _devices("cpu", remedy)} if kind == "cpu" else local_devices(remedy)
    kind = next(iter(found), "cpu") if device is None else "gpu" if kind == "cuda" else kind
    devices = found.get(kind, [])
    if number:
        devices = devices[int(number) : int(number) + 1] if number.isdecimal() else []
    if not devices:
        names = ", ".join(f"{kind}:{at}" for kind, each in found.items() for at in range(len(each)))
        raise InputError(
            f"There is no device {device!r}; this process has {names or 'none'}. For a GPU, install "
            'JAX\'s CUDA build with pip install ".[cuda]" in the jcaroc folder, and run `jcaroc devices`.'
        )
    return mesh_of(devices)


def _free_memory(mesh: Mesh) -> int:
    """The free memory on each device."""
    if is_cpu(mesh):
        return _CPU_MEMORY // mesh.size
    stats = [device.memory_stats() or {} for device in mesh.devices.flat]
    return int(min(each.get("bytes_limit", 2**31) - each.get("bytes_in_use", 0) for each in stats))


def batch_memory(mesh: Mesh) -> int:
    """The bytes that one batch may take. A fifth of what is free is spare."""
    return int(0.8 * mesh.size * _free_memory(mesh) / BATCHES_UNDER_WAY)
