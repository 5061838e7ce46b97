"""Bounds the number of connections, and how long one may stay without being served."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from typing import Any

MOST_CONNECTIONS = 64
IDLE_SECONDS = 15.0


class Connections:
    """A protocol factory, round that of the HTTP server."""

    def __init__(self, make_protocol: Callable[[], Any]) -> None:
        self._make_protocol = make_protocol
        self._deadlines: dict[Any, asyncio.TimerHandle] = {}
        self._admitted: set[Any] = set()

    def __call__(self) -> asyncio.Protocol:
        return _Counted(self._make_protocol(), self)

    def renew(self, transport: Any) -> None:
        """For a connection whose request was let in."""
        if transport in self._deadlines:
            self._deadlines[transport].cancel()
            self._admitted.add(transport)
            self._set_deadline(transport)

    def opened(self, transport: Any) -> None:
        self._set_deadline(transport)
        if len(self._deadlines) > MOST_CONNECTIONS:
            # The oldest stranger goes, so that strangers cannot take every place.
            self._drop(next(each for each in self._deadlines if each not in self._admitted))

    def closed(self, transport: Any) -> None:
        self._admitted.discard(transport)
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


class _Counted(asyncio.Protocol):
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
