"""Run one script on several machines. See docs/devices.md.

After `initialize`, every host makes the same calls on the same data. Whatever resamples, and
`sweep`, then splits its work among them, and every host gets the whole result.
"""

import math
import os

import jax

from jcaroc.engine.hosts.roll_call import roll_call
from jcaroc.engine.hosts.sharing import is_first_host
from jcaroc.engine.hosts.transport import allow_cpus
from jcaroc.errors import HostError, InputError
from jcaroc.options import check_whole

__all__ = ["initialize", "is_first_host"]

HEARTBEAT_SECONDS = 30


def initialize(
    coordinator: str | None = None,
    n_hosts: int | None = None,
    host: int | None = None,
    *,
    timeout: int = 300,
) -> None:
    """Join the job, before any other use of JAX or jcaroc. Under Slurm or Open MPI, give no arguments.

    It turns off JAX's preemption service, which would keep SIGTERM from ending the run. If
    JAX_PLATFORMS names only a GPU it adds the CPU, over which results travel.

    Args:
        coordinator: `"address:port"` of host 0, which listens on that address alone.
        n_hosts: The number of processes.
        host: This one's number, from 0.
        timeout: Seconds to wait for the others to join.

    Example:
        >>> initialize("127.0.0.1:9876", n_hosts=2, host=0)  # doctest: +SKIP
    """
    n_hosts = None if n_hosts is None else check_whole("The number of hosts", n_hosts, 1)
    host = None if host is None else check_whole("This host's number", host, 0)
    timeout = math.ceil(timeout)
    is_manual = (coordinator, n_hosts, host) != (None, None, None)
    own_devices = None
    if not is_manual:
        coordinator, n_hosts, host, own_devices = _detect(timeout)
    if n_hosts is None or host is None or not 0 <= host < n_hosts or not _has_port(coordinator):
        raise InputError(
            ("" if is_manual else "No cluster was found. ")
            + "Give the coordinator as address:port, the number of hosts, and this host's number from 0; "
            "or none of them, under Slurm or Open MPI."
        )
    roll_call(str(coordinator), n_hosts, host, timeout, anywhere=not is_manual)
    allow_cpus()
    jax.config.update("jax_enable_preemption_service", False)
    try:
        jax.distributed.initialize(
            coordinator,
            n_hosts,
            host,
            own_devices,
            coordinator_bind_address=coordinator if is_manual else None,
            cluster_detection_method="deactivate",
            initialization_timeout=max(timeout, 30),
            heartbeat_timeout_seconds=HEARTBEAT_SECONDS,
            shutdown_timeout_seconds=max(timeout, 30),
        )
    except RuntimeError as error:
        raise HostError(f"Could not join the other hosts: {str(error).splitlines()[0]}") from None


def _has_port(address: str | None) -> bool:
    return address is not None and ":" in address and address.rpartition(":")[2].isdecimal()


def _detect(timeout: int) -> tuple[str | None, int | None, int | None, list[int] | None]:
    """JAX's own reading of the scheduler's variables, which it offers under no public name."""
    from jax._src.clusters import ClusterEnv

    given = os.environ.get("JAX_COORDINATOR_ADDRESS")
    address, n_hosts, host, own = ClusterEnv.auto_detect_unset_distributed_params(
        given, None, None, None, None, timeout
    )
    return (
        address,
        n_hosts,
        host,
        None if own is None or "JAX_LOCAL_DEVICE_IDS" in os.environ else list(own),
    )
