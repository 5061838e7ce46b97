"""A site's end of the link."""

from __future__ import annotations

from collections import deque

import zmq

from ..transport.connection import POLL_SECONDS
from ..transport.notices import Notices
from . import endpoint

_QUEUE_BYTES = 32_000_000
_MOST_QUEUED = 100
_POLL_MS = round(1000 * POLL_SECONDS)
_POLLS_BEFORE_DROPPING = 10
_LIVE_LINGER_MS, _RECORDING_LINGER_MS = 300, 60_000
_HEARTBEAT_MS = 2000


class Uplink:
    """Live, it drops what the link cannot take. Otherwise it holds each message till sent."""

    def __init__(self, address: str, live: bool, notices: Notices) -> None:
        self.endpoint = endpoint.endpoint_of(address)
        self.sent = self.dropped = self.bytes_sent = 0
        self._live, self._notices = live, notices
        self._outbox: deque[bytes] = deque()
        self._failed_polls = 0
        self._socket: zmq.Socket | None = None
        endpoint.check_destination(self.endpoint)

    def post(self, message: bytes) -> None:
        self._outbox.append(message)

    def flush(self) -> bool:
        """Returns in a moment, and says whether every posted message has been dealt with."""
        while self._outbox:
            sender = self._socket = self._socket or self._open(len(self._outbox[0]))
            down = self._failed_polls >= _POLLS_BEFORE_DROPPING
            try:
                sender.poll(0 if down and self._live else _POLL_MS, zmq.POLLOUT)
                sender.send(self._outbox[0], zmq.NOBLOCK)
            except zmq.Again:
                self._failed_polls += 1
                if not (down and self._live):
                    if down and not self.sent:
                        self._notices.fault(
                            "link", "away", f"waiting for the centre at {self.endpoint}"
                        )
                    return False
                self._drop()
                continue
            self._notices.recovery("link", f"the centre at {self.endpoint} takes its windows")
            self._failed_polls = 0
            self.sent += 1
            self.bytes_sent += len(self._outbox.popleft())
        return True

    def close(self, farewell: bytes | None) -> None:
        """Deliver what is on its way and then `farewell`, unless the link was stuck."""
        if self._socket is None:
            return
        patience = _LIVE_LINGER_MS if self._live else _RECORDING_LINGER_MS
        patience = 0 if self._outbox else patience
        if farewell and self._socket.poll(patience, zmq.POLLOUT):
            self._socket.send(farewell, zmq.NOBLOCK)
        self._socket.context.destroy(linger=patience)
        self._socket = None
        self._outbox.clear()

    def _drop(self) -> None:
        self._outbox.popleft()
        self.dropped += 1
        self._notices.fault(
            "link",
            "down",
            f"the centre at {self.endpoint} is out of reach or the link is too slow, so windows "
            "are dropped; check that the centre runs, and the tunnel",
        )

    def _open(self, message_bytes: int) -> zmq.Socket:
        sender = zmq.Context().socket(zmq.PUSH)
        sender.linger = 0
        sender.sndhwm = max(1, min(_QUEUE_BYTES // message_bytes, _MOST_QUEUED))
        sender.ipv6 = "[" in self.endpoint
        # Queue nothing for a centre that is away, so that its absence shows.
        sender.immediate = 1
        if self._live:
            sender.heartbeat_ivl, sender.heartbeat_timeout = _HEARTBEAT_MS, 5 * _HEARTBEAT_MS
        sender.connect(self.endpoint)
        return sender
