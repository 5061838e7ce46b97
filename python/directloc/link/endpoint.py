"""The centre's address, as people write it and as ZeroMQ wants it."""

from __future__ import annotations

import re
import socket

import zmq

from ..model.errors import DirectlocError
from ..model.radio import is_loopback

LOOPBACK = "127.0.0.1"
DEFAULT_PORT = 5570
DEFAULT_ADDRESS = f"{LOOPBACK}:{DEFAULT_PORT}"
_ADDRESS = re.compile(r"(?:tcp://)?(\[[0-9A-Fa-f:.]+\]|[\w.*-]*)(?::(\d{1,5}|\*))?", re.ASCII)


def endpoint_of(address: str) -> str:
    """The endpoint for HOST:PORT, HOST, PORT or tcp://HOST:PORT. The default host is loopback."""
    text = str(address).strip()
    match = _ADDRESS.fullmatch(f":{text}" if text.isdigit() else text)
    port = int((match[2] or str(DEFAULT_PORT)).replace("*", "0")) if match else -1
    if not match or not 0 <= port <= 65535:
        raise DirectlocError(f"{address!r} is not an address; write HOST:PORT, as 10.0.0.1:5570")
    return f"tcp://{match[1] or LOOPBACK}:{port}"


def host_and_port(endpoint: str) -> tuple[str, int]:
    host, _, port = endpoint.removeprefix("tcp://").rpartition(":")
    return host, int(port)


def is_local(endpoint: str) -> bool:
    return is_loopback(host_and_port(endpoint)[0])


def bind(listener: zmq.Socket, endpoint: str) -> str:
    """Binds `listener`, and returns its real endpoint. With port 0 the system chooses a port."""
    host, port = host_and_port(endpoint)
    listener.ipv6 = host.startswith("[")
    try:
        # ZeroMQ resolves host names for connect, but not for bind.
        if host != "*" and not host.startswith("["):
            host = socket.gethostbyname(host)
        listener.bind(f"tcp://{host}:{port}")
    except (OSError, UnicodeError, zmq.ZMQError) as error:
        in_use = getattr(error, "errno", None) == zmq.EADDRINUSE
        raise DirectlocError(
            f"cannot listen on {endpoint}: "
            + (
                "the port is in use; stop the other centre, or choose another port"
                if in_use
                else "give an address of this computer, or 0.0.0.0 for all, and a port above 1023"
            )
        ) from None
    return listener.getsockopt_string(zmq.LAST_ENDPOINT)


def check_destination(endpoint: str) -> None:
    host, port = host_and_port(endpoint)
    if port == 0 or "*" in host or not (host[0].isalnum() or host[0] == "["):
        raise DirectlocError(f"cannot send to {endpoint}; give the centre's own host and port")
