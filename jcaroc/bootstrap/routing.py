"""Which route the batches take. JAX is slow to import, so it is asked only if it could matter."""

import functools
import importlib.metadata
import importlib.util
import os
import sys
from typing import TYPE_CHECKING

from jcaroc.errors import InputError
from jcaroc.options import Pivots

if TYPE_CHECKING:
    from jax.sharding import Mesh

_started_in: list[int] = []  # the process in which a route was first chosen


def _refuse_forked() -> None:
    """JAX's threads do not survive a fork. The refusal is the same on every route, and so on every machine."""
    if not _started_in:
        _started_in.append(os.getpid())
    if _started_in[0] != os.getpid():
        raise InputError(
            "This process was forked after jcaroc had started, and JAX would hang in it. Start workers "
            'with spawn: multiprocessing.get_context("spawn").'
        )


@functools.cache
def _has_plugin() -> bool:
    """JAX reaches a GPU through a plugin, which it looks for in these places."""
    return bool(
        importlib.util.find_spec("jax_plugins")
        or importlib.metadata.entry_points(group="jax_plugins")
        or os.environ.get("PJRT_NAMES_AND_LIBRARY_PATHS")
    )


def _may_have_gpu() -> bool:
    asked = {os.environ.get(name, "") for name in ("JAX_PLATFORMS", "JAX_PLATFORM_NAME")}
    return "jax" in sys.modules or not asked <= {"", "cpu"} or _has_plugin()


def device_for(device: str | None, pivots: Pivots) -> "Mesh | None":
    """The devices that pivot, or None for the CPU's route. On a CPU, that is always the quicker."""
    _refuse_forked()
    if pivots != "device" and (device == "cpu" or (device is None and not _may_have_gpu())):
        return None
    from jcaroc.bootstrap.meshes import find_mesh
    from jcaroc.quantile.sharding import is_cpu

    mesh = find_mesh(device)
    return mesh if pivots == "device" or (pivots == "auto" and not is_cpu(mesh)) else None
