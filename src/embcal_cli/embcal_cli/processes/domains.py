"""Keeps a simulated rig's DDS traffic to itself."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from embcal_core.errors import EmbcalError

_DOMAINS = range(101, 20, -1)  # above 101 their ports are among the system's own; people choose the low ones


@contextmanager
def free_domain() -> Iterator[dict[str, str]]:
    """The environment for a ROS domain that nothing on this machine uses, and that does not leave it."""
    for domain in _DOMAINS:
        first_port = 7400 + 250 * domain
        with socket.socket(type=socket.SOCK_DGRAM) as claim:
            # DDS takes ports from 10 above the first. One that it never takes serves as our lock.
            if not (_bind(claim, first_port + 9) and all(_is_free(first_port + n) for n in range(10, 30))):
                continue
            yield {"ROS_DOMAIN_ID": str(domain), "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
            return
    raise EmbcalError("No ROS domain is free on this machine. Set ROS_DOMAIN_ID to one that may be shared.")


@contextmanager
def private_domain() -> Iterator[None]:
    """Moves this process and its children to a free domain, unless the user has chosen one."""
    with free_domain() as environment:
        added = environment.keys() - os.environ.keys()
        os.environ.update({key: environment[key] for key in added})
        try:
            yield
        finally:
            for key in added:
                del os.environ[key]


def _bind(claim: socket.socket, port: int) -> bool:
    with suppress(OSError):
        claim.bind(("127.0.0.1", port))
        return True
    return False


def _is_free(port: int) -> bool:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        return _bind(probe, port)
