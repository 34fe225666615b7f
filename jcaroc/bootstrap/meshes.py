"""Which devices the batches run on, and how much of their memory one may take."""

import importlib.metadata
import os
from pathlib import Path
from typing import Any

import jax
from jax.sharding import Mesh

from jcaroc.errors import InputError
from jcaroc.quantile.sharding import is_cpu, mesh_of

BATCHES_UNDER_WAY = 2
_CPU_MEMORY = 2**30  # more would not make a CPU faster
_NVIDIA = ("/dev/nvidia0", "/dev/nvidiactl", "/dev/dxg")
_USE_CPU = 'To use the CPU instead, give device="cpu" (--device cpu), or set JAX_PLATFORMS=cpu.'


def _devices(backend: str) -> list[Any]:
    """None if the backend is not installed. One that fails to start is an error."""
    try:
        return list(jax.local_devices(backend=backend))
    except RuntimeError as error:
        if str(error).startswith("Unknown backend"):
            return []
        raise InputError(f"JAX could not start. {error} {_USE_CPU}") from error
    except AssertionError as error:
        # JAX skips CUDA where it sees no GPU, and may then have nothing.
        asked = jax.config.values["jax_platforms"]
        raise InputError(f"JAX could not start: it found no {asked} device. {_USE_CPU}") from error


def _has_idle_gpu() -> bool:
    """Whether a GPU and JAX's plugin for it are both here. JAX only logs a plugin that fails to load."""
    if jax.config.values["jax_platforms"] or not any(Path(each).exists() for each in _NVIDIA):
        return False
    return any(
        "cuda" in each.value for each in importlib.metadata.entry_points(group="jax_plugins")
    )


def gpus() -> list[Any]:
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):  # hidden on purpose, so CUDA fails
        return _devices("rocm")
    found = _devices("cuda") or _devices("rocm")
    if not found and _has_idle_gpu():
        raise InputError(
            "This machine has a GPU, but JAX's CUDA plugin did not load; its log above says why. "
            + _USE_CPU
        )
    return found


def local_devices() -> dict[str, list[Any]]:
    """This process's devices that have float64, by kind: "cpu", and "gpu" if there is one."""
    found = {"gpu": gpus(), "cpu": _devices("cpu")}
    return {kind: devices for kind, devices in found.items() if devices}


def find_mesh(device: str | None) -> Mesh:
    """All local devices of a kind, or one such as "gpu:1". By default the GPUs if there are any."""
    kind, _, number = str(device).lower().partition(":")
    found = {"cpu": _devices("cpu")} if kind == "cpu" else local_devices()
    kind = next(iter(found), "cpu") if device is None else "gpu" if kind == "cuda" else kind
    devices = found.get(kind, [])
    if number:
        devices = devices[int(number) : int(number) + 1] if number.isdecimal() else []
    if not devices:
        names = ", ".join(f"{kind}:{at}" for kind, each in found.items() for at in range(len(each)))
        remedy = 'For a GPU, install JAX\'s CUDA build with pip install ".[cuda]" in the jcaroc folder, and run'
        raise InputError(
            f"There is no device {device!r}; this process has {names or 'none'}. {remedy} `jcaroc devices`."
        )
    return mesh_of(devices)


def _free_memory(mesh: Mesh) -> int:
    """On each device."""
    if is_cpu(mesh):
        return _CPU_MEMORY // mesh.size
    stats = [device.memory_stats() or {} for device in mesh.devices.flat]
    return int(min(each.get("bytes_limit", 2**31) - each.get("bytes_in_use", 0) for each in stats))


def batch_memory(mesh: Mesh) -> int:
    """The bytes that one batch may take. A fifth of what is free is spare."""
    return int(0.8 * mesh.size * _free_memory(mesh) / BATCHES_UNDER_WAY)
