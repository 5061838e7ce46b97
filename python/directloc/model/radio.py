"""The network addresses of a site's radio and of its GPS daemon."""

from __future__ import annotations

import ipaddress
import re
from dataclasses import dataclass

from .errors import DirectlocError

# v1 is heimdall_daq_fw; v2 is the Heimdall of krakensdr_suite.
KRAKEN_DATA_PORTS = {"v1": 5000, "v2": 8091}
KRAKEN_PROTOCOLS = tuple(KRAKEN_DATA_PORTS)
_LAST_PORT = 65535


def is_loopback(host: str) -> bool:
    """Whether a name or an address surely means this computer alone. Nothing is looked up."""
    host = host.strip("[]").lower()
    try:
        return ipaddress.ip_address(host.removeprefix("::ffff:")).is_loopback
    except ValueError:
        return host == "localhost"


@dataclass(frozen=True)
class GpsdAddress:
    """The host and TCP port of a gpsd server."""

    host: str = "127.0.0.1"
    port: int = 2947

    def __post_init__(self) -> None:
        if not self.host or self.host.count(":") == 1 or {" ", "/"} & set(self.host):
            raise DirectlocError(
                f"{self.host!r} is not a host; give gpsd's name or IP address, and its port apart"
            )

    @staticmethod
    def parse(text: str) -> GpsdAddress:
        """HOST or HOST:PORT, with an IPv6 address in brackets."""
        found = re.fullmatch(r"\[?(.+?)\]?(?::(\d{1,5}))?", text.strip())
        if not found or not 0 < int(found[2] or 1) <= _LAST_PORT:
            raise DirectlocError(f"{text!r} is no address of gpsd; give HOST or HOST:PORT")
        return GpsdAddress(found[1], int(found[2] or GpsdAddress.port))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class KrakenAddress:
    """A KrakenSDR's Heimdall server. A port left at 0 is filled in with the usual one."""

    host: str = "127.0.0.1"
    port: int = 0
    protocol: str = "v1"
    control_port: int = 0
    """The port for commands. In both protocols it is by default the data port plus one."""

    def __post_init__(self) -> None:
        if self.protocol not in KRAKEN_PROTOCOLS:
            raise DirectlocError(
                f"{self.protocol!r} is not a Kraken protocol; use v1 for heimdall_daq_fw "
                "or v2 for krakensdr_suite"
            )
        if not self.host or any(letter.isspace() or letter == "/" for letter in self.host):
            raise DirectlocError(
                f"{self.host!r} is not a host; give the Kraken's name or IP address alone"
            )
        if self.host.count(":") == 1:
            raise DirectlocError(f"the host {self.host!r} holds a port; give that as the port")
        object.__setattr__(self, "port", self.port or KRAKEN_DATA_PORTS[self.protocol])
        next_port = min(self.port + 1, _LAST_PORT)
        object.__setattr__(self, "control_port", self.control_port or next_port)
        for port in (self.port, self.control_port):
            if not 0 < port <= _LAST_PORT:
                raise DirectlocError(f"{port} is not a TCP port; give 1 to {_LAST_PORT}")

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"
