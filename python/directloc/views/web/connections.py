"""Limits the number of HTTP connections, and how long each may stay idle."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from typing import Any

MAX_CONNECTIONS = 64
IDLE_SECONDS = 15.0


class Connections:
    """An asyncio protocol factory that wraps the HTTP server's, and tracks its connections."""

    def __init__(self, make_protocol: Callable[[], Any]) -> None:
        self._make_protocol = make_protocol
        self._deadlines: dict[Any, asyncio.TimerHandle] = {}
        self._authorised: set[Any] = set()

    def __call__(self) -> asyncio.Protocol:
        return _TrackedProtocol(self._make_protocol(), self)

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
