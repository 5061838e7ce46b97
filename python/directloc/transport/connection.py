"""A TCP connection on which every wait has a timeout, and ends when a stop event is set."""

from __future__ import annotations

import contextlib
import errno
import os
import selectors
import socket
import subprocess
import sys
import threading
import time

import numpy as np

POLL_SECONDS = 0.05
CLOSING_SECONDS = 1.5
"""The longest that `close_gracefully` waits once the stop event is set."""
_CONNECT_SECONDS = 5.0
# The pause before a last message, so that the peer does not read it as part of the one before.
_MESSAGE_GAP_SECONDS = 0.25
# A peer that loses power sends no reset, so the kernel probes it: after 5 s, then every 2 s.
_KEEPALIVE = {"TCP_KEEPIDLE": 5, "TCP_KEEPINTVL": 2, "TCP_USER_TIMEOUT": 20_000}
_LONGEST_DRAIN_SECONDS = 120
# The program that drains a socket after we exit. It clears the signal mask inherited from GNU
# Radio's threads, which would block its alarm.
_DRAIN_PROGRAM = f"""
import os, signal
signal.pthread_sigmask(signal.SIG_SETMASK, [])
signal.alarm({_LONGEST_DRAIN_SECONDS})
while os.read(0, 1 << 20): pass
"""


class Stopped(Exception):
    """Raised in place of waiting when the stop event is set."""


class Connection:
    """A TCP client's connection to `host` and `port`, and a context manager that closes it.

    Raises OSError for any failure, TimeoutError among them, and Stopped once `stop` is set.
    """

    def __init__(self, host: str, port: int, stop: threading.Event) -> None:
        self._stop = stop
        self._sent_at = 0.0
        self.received = 0
        """Bytes read so far."""
        try:
            *others, last = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        except UnicodeError as error:
            raise socket.gaierror(socket.EAI_NONAME, "not a host name") from error
        for family, *_, address in others:
            try:
                self._connect(family, address)
                return
            except OSError:
                continue
        self._connect(last[0], last[-1])

    def __enter__(self) -> Connection:
        return self

    def __exit__(self, *_: object) -> None:
        self._selector.close()
        self._socket.close()

    def send(self, message: bytes) -> None:
        self._socket.sendall(message)
        self._sent_at = time.monotonic()

    def close_gracefully(self, last_message: bytes = b"") -> None:
        """Sends `last_message` or else end of file, and reads until the peer closes.

        Some servers crash if they write to a closed connection. If the peer is still sending when
        we must stop, a child process takes over the reading, so that this program can exit.
        """
        with contextlib.suppress(OSError):
            self._selector.select(self._sent_at + _MESSAGE_GAP_SECONDS - time.monotonic())
            if last_message:
                self.send(last_message)
            else:
                self._socket.shutdown(socket.SHUT_WR)
            self._drain()

    def wait_for_data(self, timeout: float) -> None:
        deadline = time.monotonic() + timeout
        while not self._stop.is_set():
            if self._selector.select(POLL_SECONDS):
                return
            if time.monotonic() > deadline:
                raise TimeoutError(f"nothing came for {timeout:.0f} s")
        raise Stopped

    def read(self, count: int, timeout: float) -> np.ndarray:
        """Exactly `count` bytes. Raises TimeoutError after `timeout` seconds without data."""
        buffer = np.empty(count, np.uint8)
        unfilled = buffer.data
        while unfilled:
            self.wait_for_data(timeout)
            received = self._socket.recv_into(unfilled)
            if not received:
                raise ConnectionResetError(errno.ECONNRESET, "it closed the connection")
            unfilled = unfilled[received:]
            self.received += received
        return buffer

    def read_some(self, max_bytes: int, timeout: float) -> bytes:
        self.wait_for_data(timeout)
        if not (received := self._socket.recv(max_bytes)):
            raise ConnectionResetError(errno.ECONNRESET, "it closed the connection")
        self.received += len(received)
        return received

    def _drain(self) -> None:
        discarded = bytearray(1 << 20)
        began = last_unstopped_at = time.monotonic()
        while (now := time.monotonic()) < began + _LONGEST_DRAIN_SECONDS:
            if self._selector.select(POLL_SECONDS) and not self._socket.recv_into(discarded):
                return
            if not self._stop.is_set():
                last_unstopped_at = now
            elif now > last_unstopped_at + CLOSING_SECONDS - _MESSAGE_GAP_SECONDS:
                self._drain_in_child_process()
                return

    def _drain_in_child_process(self) -> None:
        self._socket.setblocking(True)
        reader = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _DRAIN_PROGRAM],
            stdin=self._socket.fileno(),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        # The thread only reaps the child. An exiting interpreter refuses new threads, and needs
        # none.
        with contextlib.suppress(RuntimeError):
            threading.Thread(target=reader.wait, daemon=True).start()

    def _connect(self, family: int, address: tuple) -> None:
        self._socket = socket.socket(family, socket.SOCK_STREAM)
        self._selector = selectors.DefaultSelector()
        try:
            self._socket.setblocking(False)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            for option in _KEEPALIVE.keys() & vars(socket).keys():
                self._socket.setsockopt(
                    socket.IPPROTO_TCP, getattr(socket, option), _KEEPALIVE[option]
                )
            self._selector.register(self._socket, selectors.EVENT_WRITE)
            code = self._socket.connect_ex(address)
            if code == errno.EINPROGRESS:
                self.wait_for_data(_CONNECT_SECONDS)
                code = self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
            # Retrying a closed local port can end with the socket connected to itself.
            if not code and self._socket.getsockname() == self._socket.getpeername():
                code = errno.ECONNREFUSED
            if code:
                raise OSError(code, os.strerror(code))
            self._selector.modify(self._socket, selectors.EVENT_READ)
        except (OSError, Stopped):
            self.__exit__()
            raise
