"""Run one script on several machines. See docs/devices.md.

After `initialize`, every host makes the same calls on the same data. Whatever resamples, and
`sweep`, then splits its work among them, and every host gets the whole result.
"""

import jax

from jcaroc.bootstrap.hosts import is_first_host
from jcaroc.errors import HostError, InputError

__all__ = ["initialize", "is_first_host"]

HEARTBEAT_SECONDS = 30


def initialize(
    coordinator: str | None = None,
    n_hosts: int | None = None,
    host: int | None = None,
    *,
    timeout: int = 300,
) -> None:
    """Join the job, before any other use of JAX or jcaroc. Under Slurm or MPI, give no arguments.

    Args:
        coordinator: `"address:port"` of host 0, which listens on that address alone.
        n_hosts: The number of processes.
        host: This one's number, from 0.
        timeout: Seconds to wait for the others to join.

    Example:
        >>> initialize("127.0.0.1:9876", n_hosts=2, host=0)  # doctest: +SKIP
    """
    manual = [each is not None for each in (coordinator, n_hosts, host)]
    if any(manual) and not (
        all(manual) and 0 <= (host or 0) < (n_hosts or 0) and ":" in str(coordinator)
    ):
        raise InputError(
            "Give the coordinator as address:port, the number of hosts, and this host's number from 0; "
            "or none of them, under Slurm or MPI."
        )
    try:
        jax.distributed.initialize(
            coordinator,
            n_hosts,
            host,
            coordinator_bind_address=coordinator,
            cluster_detection_method="deactivate" if any(manual) else None,
            initialization_timeout=timeout,
            heartbeat_timeout_seconds=HEARTBEAT_SECONDS,
            shutdown_timeout_seconds=timeout,
        )
    except ValueError as error:
        raise InputError(
            f"No cluster was found ({error}). Give the coordinator, the hosts and this host."
        ) from None
    except RuntimeError as error:
        raise HostError(f"Could not join the other hosts: {str(error).splitlines()[0]}") from None
