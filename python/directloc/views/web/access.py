"""Controls access to the web page: its listening address, its token, and its host names."""

from __future__ import annotations

import fcntl
import hmac
import ipaddress
import os
import re
import secrets
import socket
import struct
from collections.abc import Iterator
from contextlib import suppress
from errno import EADDRINUSE
from pathlib import Path

from ...model.errors import DirectlocError, warn
from ...model.radio import is_loopback

_HOST = r"\[[0-9A-Fa-f:.]+\]|[\w.-]+"
_ADDRESS = re.compile(rf"(?:(?:http://)?({_HOST}|\*)?:)?(\d{{1,5}})/?", re.ASCII)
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
        state = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
        path = Path(os.environ.get("STATE_DIRECTORY") or Path(state) / "directloc") / "web-token"
        with suppress(FileNotFoundError, UnicodeError):
            if (
                _TOKEN.fullmatch(kept := path.read_text().strip())
                and not path.stat().st_mode & 0o77
            ):
                return kept
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)
        token = secrets.token_urlsafe(16)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(token + "\n")
        return token
    except (OSError, RuntimeError) as error:
        warn(f"the page's token cannot be kept ({error}), so it will change at the next start")
        return secrets.token_urlsafe(16)


class Access:
    """Checks a request's host name and token. A token is needed except on loopback.

    `named` is the host as the user gave it, and `bound` is the socket's own address.
    """

    def __init__(self, named: str, bound: str, port: int) -> None:
        self._named, self._bound, self._port = named.lower(), bound, port
        self.token = persistent_token() if needs_token(bound) else None
        self.address = f"[{named}]:{port}" if ":" in named else f"{named}:{port}"
        self.cookie = f"directloc-{port}"
        own = socket.gethostname().lower()
        self._names = {self._named}
        if self.token:
            self._names |= {own, f"{own.partition('.')[0]}.local"}

    def urls(self) -> list[str]:
        hosts = [self._named]
        if ipaddress.ip_address(self._bound).is_unspecified:
            hosts = [each for each in _own_addresses() if not is_loopback(each)] or ["127.0.0.1"]
        query = f"?token={self.token}" if self.token else ""
        return [f"http://{f'[{h}]' if ':' in h else h}:{self._port}/{query}" for h in hosts]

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
