"""See that every host is there before JAX starts, since JAX aborts the process if one never joins."""

import contextlib
import socket
import time

from jcaroc.errors import HostError

_ALL_HERE = b"all here"
_ADVICE = "Start the same command on every host, with the same coordinator."


def roll_call(coordinator: str, n_hosts: int, host: int, timeout: float, anywhere: bool) -> None:
    """Meet at the coordinator's port, which is free again afterwards.

    With `anywhere`, host 0 listens on all its addresses, as JAX does under a scheduler.
    """
    name, _, port = coordinator.rpartition(":")
    address = name.strip("[]"), int(port)
    deadline = time.monotonic() + timeout
    if host == 0:
        _call(address, n_hosts, deadline, anywhere)
    elif not _answer(address, host, deadline):
        raise HostError(
            f"Host 0 did not gather all hosts at {coordinator} within {timeout:g} s. {_ADVICE}"
        )


def _call(address: tuple[str, int], n_hosts: int, deadline: float, anywhere: bool) -> None:
    present: dict[int, socket.socket] = {}
    with contextlib.ExitStack() as stack:
        try:
            family = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)[0][0]
            place = ("", address[1]) if anywhere else address
            server = stack.enter_context(
                socket.create_server(place, family=family, backlog=n_hosts)
            )
        except OSError as error:
            raise HostError(
                f"Host 0 cannot listen at {address[0]}:{address[1]}: {error}."
            ) from None
        while len(present) < n_hosts - 1 and (left := deadline - time.monotonic()) > 0:
            with contextlib.suppress(OSError, ValueError):
                server.settimeout(left)
                connection = stack.enter_context(server.accept()[0])
                connection.settimeout(min(left, 10))
                if 0 < (number := int(connection.recv(16))) < n_hosts:
                    present[number] = connection
        server.close()
        if absent := sorted(set(range(1, n_hosts)) - set(present)):
            raise HostError(
                f"Host{'s' if absent[1:] else ''} {', '.join(map(str, absent))} did not join in time. {_ADVICE}"
            )
        for connection in present.values():
            with contextlib.suppress(OSError):
                connection.sendall(_ALL_HERE)
                connection.recv(1)  # the other side closes first, which leaves this port free


def _answer(address: tuple[str, int], host: int, deadline: float) -> bool:
    while (left := deadline - time.monotonic()) > 0:
        with contextlib.suppress(OSError), socket.create_connection(address, left) as connection:
            connection.sendall(b"%d" % host)
            return connection.recv(16) == _ALL_HERE
        time.sleep(0.1)
    return False
