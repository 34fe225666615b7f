"""The devices that can run the kernels. JAX finds them, and is slow to import, so this module is imported late."""

import importlib.metadata
import os
from typing import Any

import jax

from jcaroc.engine.device.devices import Device, Gpu, StandIn
from jcaroc.errors import InputError
from jcaroc.jit.targets import OLDEST_CARD

_DEVICE_FILES = ("/dev/nvidia0", "/dev/nvidiactl", "/dev/dxg")  # which show a GPU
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


def _has_idle_gpu() -> bool:
    """Whether a GPU and JAX's plugin for it are both here. JAX only logs a plugin that fails to load."""
    if jax.config.values["jax_platforms"] or not any(map(os.path.exists, _DEVICE_FILES)):
        return False
    plugins = importlib.metadata.entry_points(group="jax_plugins")
    return any("cuda" in each.value for each in plugins)


def _gpus(remedy: str) -> list[Device]:
    # A backend whose GPUs are hidden on purpose fails to start, which is no fault.
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return []
    found = _devices("cuda", remedy)
    if not found and _has_idle_gpu():
        raise InputError(
            f"This machine has a GPU, but JAX's cuda plugin did not load; its log above says why. {remedy}"
        )
    gpus: list[Device] = [
        Gpu(number, each)
        for number, each in enumerate(found)
        if float(each.compute_capability) >= OLDEST_CARD
    ]
    if found and not gpus:
        raise InputError(
            f"The kernels need a GPU of compute capability {OLDEST_CARD}.0 or more, such as an A100 or an RTX 3060. "
            f"The {found[0].device_kind} has {found[0].compute_capability}. {remedy}"
        )
    return gpus


def _cpus(remedy: str) -> list[Device]:
    return [StandIn(number) for number in range(len(_devices("cpu", remedy)))]


def local_devices(remedy: str = _USE_CPU) -> list[Device]:
    """This process's NVIDIA GPUs, and then its CPU devices."""
    return _gpus(remedy) + _cpus(remedy)


def select(device: str | None, remedy: str = _USE_CPU) -> list[Device]:
    """All local devices of a kind, or one such as "gpu:1". By default the GPUs if there are any."""
    name = str(device).lower().replace("cuda", "gpu")
    found = _cpus(remedy) if name.partition(":")[0] == "cpu" else local_devices(remedy)
    if device is None:
        name = "gpu" if any(each.is_gpu for each in found) else "cpu"
    if devices := [each for each in found if name in (each.name, each.name.partition(":")[0])]:
        return devices
    names = ", ".join(each.name for each in found)
    raise InputError(
        f"There is no device {device!r}; this process has {names or 'none'}. For an NVIDIA GPU, install "
        'JAX\'s CUDA build with pip install ".[cuda]" in the jcaroc folder, and run `jcaroc devices`.'
    )
