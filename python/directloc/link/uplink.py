"""A site's end of the network link to the centre, which combines all the sites' windows."""

from __future__ import annotations

import math
import threading
import time
from collections import deque
from itertools import count

import zmq
from zmq.utils.monitor import recv_monitor_message

from ..transport.connection import POLL_SECONDS
from ..transport.notices import Notices
from . import endpoint, handshake
from .key_files import Keys

OUTBOX_SECONDS = 1.0
"""A live window is dropped after waiting in the outbox for this long plus one window length."""
ROUND_TRIP_SECONDS = 4.0
"""A live connection is reopened if a ping takes longer than this plus one window length."""
_OUTBOX_BYTES = 32_000_000
_SOCKET_QUEUE_SECONDS = 0.25
"""ZeroMQ's own queue holds only this many seconds of windows, since none can be dropped from it."""
_POLL_MS = round(1000 * POLL_SECONDS)
_LIVE_LINGER_SECONDS, _RECORDING_LINGER_SECONDS = 0.4, 60.0
_RETRY_SECONDS = 1.0
"""The delay before reconnecting after a refusal. Someone may mend the keys while the site runs."""
_EVENTS = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | handshake.FAILURE_EVENTS
_SEND_LESS = "send less, with a longer window for covariances or a narrower bandwidth for samples"


class Uplink:
    """Sends a site's messages to the centre from its own thread, so a slow link blocks no radio.

    If `live`, the oldest messages are dropped when the link cannot take them. Otherwise each is
    kept until it is sent. `window` is the seconds from one message to the next. `keys` is a folder
    with the key of `site`.
    """

    def __init__(
        self,
        address: str,
        live: bool,
        window: float,
        notices: Notices,
        keys: Keys | None = None,
        site: str = "",
    ) -> None:
        self.endpoint = endpoint.endpoint_of(address)
        endpoint.check_destination(self.endpoint)
        self._key = handshake.own_key(keys, site, self.endpoint) if keys else None
        if not keys and not endpoint.is_local(self.endpoint):
            notices.say(
                "open",
                f"the link to {self.endpoint} is not authenticated or encrypted; "
                "make keys with 'directloc keys', and give --keys",
            )
        self._failures: list[int] = []
        self._attempts = count()
        self.sent = self.dropped = self.bytes_sent = 0
        self._live, self._window, self._notices = live, window, notices
        self._outbox: deque[tuple[float, bytes]] = deque()
        self._outbox_bytes = 0
        self._changed = threading.Condition()
        self._closing = self._connected = self._refused = False
        self._last_message: bytes | None = None
        self._thread: threading.Thread | None = None

    def post(self, message: bytes) -> None:
        with self._changed:
            self._outbox.append((time.monotonic(), message))
            self._outbox_bytes += len(message)
            while self._live and self._outbox_bytes > _OUTBOX_BYTES:
                self._drop_oldest()
            self._changed.notify_all()
        if self._thread is None:
            self._closing = False
            self._thread = threading.Thread(target=self._run, daemon=True)
            self._thread.start()

    def flush(self) -> bool:
        """Waits up to POLL_SECONDS for the outbox to empty, and says whether more may be posted."""
        with self._changed:
            return self._live or self._changed.wait_for(lambda: not self._outbox, POLL_SECONDS)

    def close(self, last_message: bytes | None) -> None:
        """Delivers the pending messages and then `last_message`, unless the link is stuck."""
        if self._thread is None:
            return
        with self._changed:
            self._closing, self._last_message = True, last_message
            self._changed.notify_all()
        self._thread.join()
        self._thread = None

    def _run(self) -> None:
        context = zmq.Context()
        sender, pause = self._open(context), 0.0
        while self._send_until_refused(sender, pause):
            # After some kinds of failed handshake ZeroMQ never reconnects, so make a new socket.
            sender.close()
            if refusal := handshake.refusal(self.endpoint, self._key, self._failures):
                self._notices.fault("link", refusal, refusal)
                self._refused = True
            self._failures = [] if refusal else self._failures[-1:]
            pause = _RETRY_SECONDS if refusal else POLL_SECONDS
            sender = self._open(context)
        linger = self._finish(sender)
        context.destroy(linger=round(1000 * linger))
        self._connected = False

    def _send_until_refused(self, sender: zmq.Socket, pause: float) -> bool:
        """Connects after `pause`. Returns true if a handshake failed, and false when closing."""
        events = sender.get_monitor_socket(_EVENTS, f"inproc://events-{next(self._attempts)}")
        connect_at, failed = time.monotonic() + pause, False
        while True:
            if time.monotonic() >= connect_at:
                sender.connect(self.endpoint)
                connect_at = math.inf
            if self._closing or failed:
                break
            with self._changed:
                self._changed.wait_for(lambda: self._outbox or self._closing, POLL_SECONDS)
            self._send_some(sender)
            while events.poll(0):
                event = recv_monitor_message(events)["event"]
                self._handle_event(event)
                failed = bool(self._failures) and (failed or bool(event & handshake.FAILURE_EVENTS))
        sender.disable_monitor()
        events.close(linger=0)
        return not self._closing

    def _open(self, context: zmq.Context) -> zmq.Socket:
        sender = context.socket(zmq.PUSH)
        sender.linger = 0
        sender.sndhwm = max(2, round(_SOCKET_QUEUE_SECONDS / self._window))
        sender.ipv6 = "[" in self.endpoint
        # Queue messages only on a completed connection, so that sending fails with no centre.
        sender.immediate = 1
        if self._key:
            handshake.set_curve_keys(sender, self._key)
        if self._live:
            # A heartbeat queues behind the windows in every buffer on the way, so it measures the
            # backlog. The interval exceeds the timeout, so only one is in flight. A late reply
            # closes the connection, which discards the backlog.
            timeout_ms = round(1000 * (ROUND_TRIP_SECONDS + self._window))
            sender.heartbeat_timeout, sender.heartbeat_ivl = timeout_ms, timeout_ms + _POLL_MS
            sender.tcp_maxrt = 2 * timeout_ms
        return sender

    def _send_some(self, sender: zmq.Socket) -> None:
        """Waits up to POLL_SECONDS for room in the socket, and sends as many messages as fit."""
        if self._outbox:
            sender.poll(_POLL_MS, zmq.POLLOUT)
        with self._changed:
            while self._outbox:
                posted, message = self._outbox[0]
                overdue = time.monotonic() - posted > OUTBOX_SECONDS + self._window
                if overdue and self._live:
                    self._drop_oldest()
                    continue
                try:
                    sender.send(message, zmq.NOBLOCK)
                except zmq.Again:
                    if overdue and not (self.sent or self._refused):
                        waiting = f"waiting for the centre at {self.endpoint}"
                        self._notices.fault("link", "away", waiting)
                    break
                self._notices.recovery("link", f"the centre at {self.endpoint} takes its windows")
                self.sent += 1
                self.bytes_sent += self._pop()
            self._changed.notify_all()

    def _finish(self, sender: zmq.Socket) -> float:
        """Empties the outbox, and returns the seconds that ZeroMQ may take to deliver its queue."""
        deadline = time.monotonic() + _LIVE_LINGER_SECONDS
        while self._live and self._outbox and time.monotonic() < deadline:
            self._send_some(sender)
        stuck = bool(self._outbox)
        with self._changed:
            while self._outbox:
                self._drop_oldest() if self._live else self._pop()
        linger = 0 if stuck else _LIVE_LINGER_SECONDS if self._live else _RECORDING_LINGER_SECONDS
        if self._last_message and sender.poll(round(1000 * linger), zmq.POLLOUT):
            sender.send(self._last_message, zmq.NOBLOCK)
        return linger

    def _handle_event(self, event: int) -> None:
        was_connected, self._connected = self._connected, event == zmq.EVENT_HANDSHAKE_SUCCEEDED
        if self._connected:
            self._failures, self._refused = [], False
        elif event & handshake.FAILURE_EVENTS:
            self._failures.append(event)
        if self._live and was_connected and not self._connected:
            self._notices.say(
                "broken",
                f"the link to {self.endpoint} broke or is too slow, so the windows on their way "
                f"are dropped; if this repeats, {_SEND_LESS}",
            )

    def _pop(self) -> int:
        size = len(self._outbox.popleft()[1])
        self._outbox_bytes -= size
        return size

    def _drop_oldest(self) -> None:
        self._pop()
        self.dropped += 1
        if self._connected:
            self._notices.say(
                "slow",
                f"the link to {self.endpoint} is too slow, so the oldest windows are dropped "
                f"({self.dropped} so far); {_SEND_LESS}",
            )
        elif not self._refused:
            self._notices.fault(
                "link",
                "down",
                f"the centre at {self.endpoint} is out of reach, so windows are dropped; "
                "check that the centre runs, and the tunnel",
            )
