"""Accepts HTTP connections, and limits their number and how long each may stay idle."""

from __future__ import annotations

import asyncio
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import Any

MAX_CONNECTIONS = 64
IDLE_SECONDS = 15.0
_TLS_FIRST_BYTE = b"\x16"
_RETRY_SECONDS = 0.1


class Connections:
    """Hands each connection to the HTTP server's protocol, and tracks it.

    With `tls`, a client may begin with a TLS handshake. One that does not is served too, so that it
    can be sent to the right address.
    """

    def __init__(self, make_protocol: Callable[[], Any], tls: ssl.SSLContext | None) -> None:
        self._make_protocol, self._tls = make_protocol, tls
        self._greetings: list[asyncio.Task[None]] = []
        self._deadlines: dict[Any, asyncio.TimerHandle] = {}
        self._authorised: set[Any] = set()

    async def accept_from(self, listener: socket.socket) -> None:
        """Runs until it is cancelled."""
        loop = asyncio.get_running_loop()
        listener.setblocking(False)
        while True:
            try:
                client, _ = await loop.sock_accept(listener)
            except OSError:
                await asyncio.sleep(_RETRY_SECONDS)
                continue
            self._greetings = [each for each in self._greetings if not each.done()]
            if len(self._greetings) >= MAX_CONNECTIONS:
                self._greetings.pop(0).cancel()
            self._greetings.append(loop.create_task(self._greet(client)))
            await asyncio.sleep(0)

    async def _greet(self, client: socket.socket) -> None:
        """Takes a client through its handshake, if it has one, and on to the HTTP protocol."""
        # A browser that does not yet trust the certificate breaks off here.
        with suppress(OSError, asyncio.TimeoutError), client:
            is_tls = self._tls and await _first_byte(client) == _TLS_FIRST_BYTE
            await asyncio.get_running_loop().connect_accepted_socket(
                lambda: _TrackedProtocol(self._make_protocol(), self),
                socket.socket(fileno=client.detach()),
                ssl=self._tls if is_tls else None,
                ssl_handshake_timeout=IDLE_SECONDS if is_tls else None,
            )

    def renew(self, transport: Any) -> None:
        """Marks a connection as authorised, and restarts its idle timer."""
        if transport in self._deadlines:
            self._deadlines[transport].cancel()
            self._authorised.add(transport)
            self._set_deadline(transport)

    def opened(self, transport: Any) -> None:
        self._set_deadline(transport)
        if len(self._deadlines) > MAX_CONNECTIONS:
            # Drop the oldest unauthorised connection, so that such connections cannot fill every
            # slot.
            self._drop(next(each for each in self._deadlines if each not in self._authorised))

    def closed(self, transport: Any) -> None:
        self._authorised.discard(transport)
        if deadline := self._deadlines.pop(transport, None):
            deadline.cancel()

    def drop_all(self) -> None:
        for transport in list(self._deadlines):
            self._drop(transport)

    def _drop(self, transport: Any) -> None:
        self.closed(transport)
        transport.abort()

    def _set_deadline(self, transport: Any) -> None:
        loop = asyncio.get_running_loop()
        self._deadlines[transport] = loop.call_later(IDLE_SECONDS, self._drop, transport)


async def _first_byte(client: socket.socket) -> bytes:
    """Waits for the client's first byte, and leaves it to be read."""
    loop, readable = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(client, readable.set)
    try:
        await asyncio.wait_for(readable.wait(), IDLE_SECONDS)
    finally:
        loop.remove_reader(client)
    return client.recv(1, socket.MSG_PEEK)


class _TrackedProtocol(asyncio.Protocol):
    """Forwards to the HTTP protocol, and tells `connections` when it opens and closes."""

    def __init__(self, inner: asyncio.Protocol, connections: Connections) -> None:
        self._inner, self._connections = inner, connections

    def connection_made(self, transport: Any) -> None:
        self._transport = transport
        self._inner.connection_made(transport)
        self._connections.opened(transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._connections.closed(self._transport)
        self._inner.connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._inner.data_received(data)

    def eof_received(self) -> bool | None:
        return self._inner.eof_received()

    def pause_writing(self) -> None:
        self._inner.pause_writing()

    def resume_writing(self) -> None:
        self._inner.resume_writing()
