"""The centre's end of the link: listens to the sites, and queues their paired windows."""

from __future__ import annotations

import threading
import time

import zmq

from ..model.errors import DirectlocError
from ..model.names import name_key
from ..model.scenario import Scenario
from ..transport.bounded_queue import ITEM_OVERHEAD_BYTES, BoundedQueue
from ..transport.connection import POLL_SECONDS
from ..transport.notices import Notices, Say
from ..transport.worker import Worker
from . import endpoint
from .authenticator import Authenticator
from .backlog import BacklogMonitor
from .joining import WindowJoiner
from .key_files import Keys
from .pairing import PairedWindow, Pairing
from .site_message import MAX_MESSAGE_BYTES, SAMPLES, decode_message

MAX_WAIT = 600.0
_MESSAGES_PER_CONNECTION = 4
_QUEUED_COVARIANCES, _QUEUED_SAMPLE_BYTES = 64, 32_000_000
_SILENCE_SECONDS = 10.0


class Centre:
    """Receives the sites' messages on its own thread, and groups them by window.

    `kind` is COVARIANCE or SAMPLES. `wait` is the seconds to wait for a late site. `window` is the
    seconds into which the sites' windows are joined, or 0 to leave them as they come.
    """

    def __init__(
        self,
        scenario: Scenario,
        address: str,
        kind: str,
        wait: float,
        say: Say,
        window: float = 0,
        keys: Keys | None = None,
    ) -> None:
        """Binds to `address` at once, so that a port in use raises before anything runs."""
        if not 0 < wait <= MAX_WAIT:
            raise DirectlocError(f"the wait must be above 0 and at most {MAX_WAIT:g} s, not {wait}")
        if not 0 <= window <= MAX_WAIT:
            raise DirectlocError(f"the window must be from 0 to {MAX_WAIT:g} s, not {window}")
        self._notices = Notices(say)
        self._pairing = Pairing(scenario, kind, wait, self._notices, time.time)
        self._authenticator = Authenticator(
            keys, [site.name for site in scenario.sites], self._notices
        )
        self._backlog = BacklogMonitor(wait, self._notices)
        self._joiner = WindowJoiner(0 if kind == SAMPLES else window, self._notices)
        self.counts = self._pairing.counts
        window_bytes = sum(8 * site.channels**2 for site in scenario.sites) + ITEM_OVERHEAD_BYTES
        capacity = _QUEUED_SAMPLE_BYTES if kind == SAMPLES else _QUEUED_COVARIANCES * window_bytes
        self._queue: BoundedQueue[PairedWindow] = BoundedQueue(capacity)
        self._worker, self._ended = Worker(), threading.Event()
        self._blocked_seconds = 0.0
        self.endpoint = endpoint.endpoint_of(address)
        self._open()
        if not keys and not endpoint.is_local(self.endpoint):
            say(
                f"anyone who can reach {self.endpoint} can pose as a site: it is not "
                "authenticated; make keys with 'directloc keys', and give --keys"
            )

    def start(self) -> None:
        if self._socket.closed:
            self._open()
        self._ended.clear()
        self._authenticator.start()
        self._worker.start(self._run)

    def stop(self) -> None:
        self._worker.stop()
        self._close()

    def why_left_out(self, site: str) -> str | None:
        return self._notices.active_fault(site)

    def recent_refusal(self) -> str:
        return self._authenticator.recent_refusal()

    def next_window(self) -> PairedWindow | None:
        """The next window, or None after POLL_SECONDS.

        Raises EOFError when all recordings have ended.
        """
        ended = self._ended.is_set()
        window, skipped = self._queue.get(0 if ended else POLL_SECONDS)
        if ended and window is None:
            raise EOFError
        if skipped:
            self.counts.skipped += skipped
            self._notices.say(
                "slow",
                f"windows skipped so far: {self.counts.skipped}; this computer does not keep up, "
                "so lengthen the sites' window",
            )
        return window

    def _open(self) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PULL)
        self._socket.linger = 0
        self._socket.rcvhwm = _MESSAGES_PER_CONNECTION
        self._socket.maxmsgsize = MAX_MESSAGE_BYTES
        # A mast that loses power never closes its connection.
        self._socket.tcp_keepalive = 1
        self._authenticator.attach(self._socket)
        try:
            self.endpoint = endpoint.bind(self._socket, self.endpoint)
        except DirectlocError:
            self._close()
            raise

    def _close(self) -> None:
        if not self._socket.closed:
            # A monitor event that nobody reads would block ZeroMQ's I/O thread.
            self._socket.disable_monitor()
        self._authenticator.stop()
        self._context.destroy(linger=0)

    def _drop_connections(self) -> None:
        """Closes and reopens the socket. The sites reconnect and send their newest windows."""
        self._close()
        while not self._worker.stopping.is_set():
            try:
                self._open()
                self._authenticator.start()
                return
            except DirectlocError as error:
                self._notices.say("listening", str(error))
                self._worker.stopping.wait(POLL_SECONDS)

    def _now(self) -> float:
        # The clock stops while the queue is full, so that a slow flowgraph makes no site late.
        return time.monotonic() - self._blocked_seconds

    def _run(self) -> None:
        last_message_at = self._now()
        while not self._worker.stopping.is_set():
            if self._socket.poll(round(1000 * POLL_SECONDS)):
                self._receive(self._socket.recv(copy=False))
                last_message_at = self._now()
            elif self._now() - last_message_at > _SILENCE_SECONDS:
                last_message_at = float("inf")
                awaited = ", ".join(self._pairing.awaited) or "the sites"
                self._notices.say("silence", f"waiting on {self.endpoint} for {awaited}")
            while not self._worker.stopping.is_set() and (
                window := self._pairing.next_window(self._now())
            ):
                for joined in self._joiner.add(window):
                    self._enqueue(joined)
            if self._backlog.must_disconnect(self._pairing.backlog, self._now()):
                self._drop_connections()
            if self._pairing.ended:
                for joined in self._joiner.flush():
                    self._enqueue(joined)
                self._ended.set()

    def _receive(self, frame: zmq.Frame) -> None:
        key_owner = (
            self._authenticator.site_of(frame) if self._authenticator.requires_keys else None
        )
        if self._authenticator.requires_keys and key_owner is None:
            # The sender's key has been revoked. ZeroMQ cannot close a single connection, so close
            # them all; the revoked site is refused when it reconnects.
            self._count_refusal()
            self._drop_connections()
            return
        try:
            message = decode_message(frame.bytes)
        except DirectlocError as error:
            self.counts.garbled += 1
            self._notices.say(type(error).__name__, f"a message was dropped: {error}")
            return
        if key_owner and name_key(key_owner) != name_key(message.site):
            self._count_refusal()
            self._notices.say(
                ("impostor", key_owner),
                f"refused a sender that calls itself {message.site[:60]!r} but has the key of "
                f"site {key_owner}; give each mast its own .secret file",
            )
            return
        self._pairing.add(message, self._now())

    def _count_refusal(self) -> None:
        self.counts.received += 1
        self.counts.refused += 1

    def _enqueue(self, window: PairedWindow) -> None:
        size = sum(message.values.nbytes for message in window.messages.values())
        self._queue.put(window, size, drop_oldest=window.live)
        began = time.monotonic()
        while not (
            window.live or self._worker.stopping.is_set() or self._queue.wait_for_room(POLL_SECONDS)
        ):
            pass
        self._blocked_seconds += time.monotonic() - began
