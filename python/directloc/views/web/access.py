"""Controls access to the web page: its listening address, its token, and its host names."""

from __future__ import annotations

import fcntl
import hmac
import ipaddress
import re
import secrets
import socket
import struct
from collections.abc import Iterator
from contextlib import suppress
from errno import EADDRINUSE

from ...model.errors import DirectlocError, warn
from ...model.radio import is_loopback
from .private_files import read_private, state_folder, write_private

_HOST = r"\[[0-9A-Fa-f:.]+\]|[\w.-]+"
_ADDRESS = re.compile(rf"(?:(?:https?://)?({_HOST}|\*)?:)?(\d{{1,5}})/?", re.ASCII)
_HOST_HEADER = re.compile(rf"({_HOST})(?::\d{{1,5}})?", re.ASCII)
_TOKEN = re.compile(r"[\w-]{22,200}", re.ASCII)
_SIOCGIFADDR = 0x8915


def host_and_port(address: str | int) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(str(address).strip())
    if not match or int(match[2]) > 65535:
        raise DirectlocError(
            f"{address!r} is not an address for the page; write PORT or HOST:PORT, as 8080"
        )
    return (match[1] or "127.0.0.1").strip("[]").replace("*", "0.0.0.0"), int(match[2])


def listen_on(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, dualstack_ipv6=host == "::")
    except (OSError, ValueError, TypeError) as error:
        remedy = (
            "the port is in use; stop what has it, or choose another"
            if getattr(error, "errno", None) == EADDRINUSE
            else "give an address of this computer, or 0.0.0.0 for all, and a port above 1023"
        )
        raise DirectlocError(f"cannot serve the page on {host}:{port}: {remedy}") from None


def needs_token(bound: str) -> bool:
    return not is_loopback(bound)


def persistent_token() -> str:
    """The access token. It is kept in a file, so that a bookmark still works after a restart."""
    try:
        path = state_folder() / "web-token"
        if not _TOKEN.fullmatch(token := read_private(path).strip()):
            write_private(path, (token := secrets.token_urlsafe(16)) + "\n")
        return token
    except (OSError, RuntimeError) as error:
        warn(f"the page's token cannot be kept ({error}), so it will change at the next start")
        return secrets.token_urlsafe(16)


class Access:
    """Checks a request's host name and token. A token is needed except on loopback.

    `named` is the host as the user gave it, and `bound` is the socket's own address.
    """

    def __init__(self, named: str, bound: str, port: int, https: bool = False) -> None:
        self._scheme = "https" if https else "http"
        self._named, self._bound, self._port = named.lower(), bound, port
        self.token = persistent_token() if needs_token(bound) else None
        self.address = f"[{named}]:{port}" if ":" in named else f"{named}:{port}"
        # A browser lets no plain page replace a secure page's cookie, so each has its own.
        self.cookie = f"directloc-{port}{'-https' * https}"
        own = socket.gethostname().lower()
        self._names = {self._named}
        if self.token:
            self._names |= {own, f"{own.partition('.')[0]}.local"}

    def urls(self) -> list[str]:
        query = f"?token={self.token}" if self.token else ""
        hosts = (f"[{host}]" if ":" in host else host for host in self._printed_hosts())
        return [f"{self._scheme}://{host}:{self._port}/{query}" for host in hosts]

    def hosts(self) -> set[str]:
        """The names and addresses by which the page may be opened."""
        return {"localhost", "127.0.0.1", *self._names, *self._printed_hosts()} - {"0.0.0.0", "::"}

    def _printed_hosts(self) -> list[str]:
        if not ipaddress.ip_address(self._bound).is_unspecified:
            return [self._named]
        return [each for each in _own_addresses() if not is_loopback(each)] or ["127.0.0.1"]

    def is_our_host(self, header: str, reached_at: str) -> bool:
        """Whether the Host header names this computer, which guards against DNS rebinding.

        `reached_at` is the connection's local address. The port is ignored, since a tunnel changes
        it.
        """
        match = _HOST_HEADER.fullmatch(header)
        host = match[1].strip("[]").lower().removesuffix(".") if match else ""
        return is_loopback(host) or host in {*self._names, reached_at.removeprefix("::ffff:")}

    def accepts(self, offered: str | None) -> bool:
        if self.token is None:
            return True
        return hmac.compare_digest((offered or "").encode(errors="replace"), self.token.encode())


def _own_addresses() -> Iterator[str]:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        for _, name in socket.if_nameindex():
            with suppress(OSError):
                request = struct.pack("256s", name.encode())
                yield socket.inet_ntoa(fcntl.ioctl(probe, _SIOCGIFADDR, request)[20:24])
