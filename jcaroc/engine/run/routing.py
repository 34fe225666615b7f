"""Which route the batches take. JAX is slow to import, so it is asked only if it could matter."""

import functools
import importlib.metadata
import importlib.util
import os
from typing import TYPE_CHECKING

from jcaroc.errors import ForkedError
from jcaroc.options import Pivots

if TYPE_CHECKING:
    from jcaroc.engine.device.devices import Device

_started_in: list[int] = []  # the process in which a route was first chosen


def refuse_forked() -> None:
    """JAX's threads do not survive a fork. The refusal is the same with a GPU and without, and so on every machine."""
    if not _started_in:
        _started_in.append(os.getpid())
    if _started_in[0] != os.getpid():
        raise ForkedError(
            "This process was forked after jcaroc had started, and JAX would hang in it. Start workers "
            'with spawn: multiprocessing.get_context("spawn"). Or give pivots="cpu", which never starts JAX.'
        )


@functools.cache
def _has_plugin() -> bool:
    """JAX reaches a GPU through a plugin, which it looks for in these places."""
    return bool(
        importlib.util.find_spec("jax_plugins")
        or importlib.metadata.entry_points(group="jax_plugins")
        or os.environ.get("PJRT_NAMES_AND_LIBRARY_PATHS")
    )


def _platforms() -> set[str]:
    """The platforms to which the environment confines JAX."""
    named = os.environ.get("JAX_PLATFORMS") or os.environ.get("JAX_PLATFORM_NAME", "")
    return set(named.split(",")) - {""}


def is_gpu_installed() -> bool:
    """Whether JAX could find one, as far as can be told without it."""
    return _platforms() != {"cpu"} and _has_plugin()


def may_call_gpus(device: str | None, pivots: Pivots) -> bool:
    """Whether GPUs may take a job that is long enough."""
    if pivots != "auto":
        return False
    return is_gpu_installed() if device is None else not _names_cpu(device)


def _names_cpu(device: str) -> bool:
    return str(device).lower().partition(":")[0] == "cpu"


def _is_plain_cpu(device: str) -> bool:
    return str(device).lower() in ("cpu", "cpu:0")


def check_device(device: str | None, pivots: Pivots) -> None:
    """A device that is asked for must start, even if the call turns out not to need it."""
    if device is None and pivots != "cpu" and _platforms() and "cpu" not in _platforms():
        device = "gpu"
    if device is not None and (pivots == "device" or not _is_plain_cpu(device)):
        find_devices(device, pivots)


def find_devices(device: str | None, pivots: Pivots) -> "list[Device]":
    from jcaroc.engine.device.discovery import select

    # The CPU's own route needs no JAX. Its device does, and JAX starts every backend or none.
    remedy = "set JAX_PLATFORMS=cpu"
    if pivots != "device":
        remedy = f'give device="cpu" (--device cpu), or {remedy}'
    return select(device, f"To use the CPU instead, {remedy}.")
