"""A TCP connection whose every wait has a limit and ends at once when asked to stop."""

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
LEAVING_SECONDS = 1.5
"""The longest that `leave` waits once asked to stop."""
_CONNECT_SECONDS = 5.0
# After this long the peer has read what was sent, and will not take the farewell as part of it.
_APART_SECONDS = 0.25
# A peer that is switched off sends no reset, so the kernel must ask: after 5 s, then every 2 s.
_KEEPALIVE = {"TCP_KEEPIDLE": 5, "TCP_KEEPINTVL": 2, "TCP_USER_TIMEOUT": 20_000}
_LONGEST_DRAIN_SECONDS = 120
# It inherits the signal mask of GNU Radio's threads, which would block the alarm.
_DRAIN = f"""
import os, signal
signal.pthread_sigmask(signal.SIG_SETMASK, [])
signal.alarm({_LONGEST_DRAIN_SECONDS})
while os.read(0, 1 << 20): pass
"""


class Stopped(Exception):
    """The owner asked to stop."""


class Connection:
    """Raises OSError for any failure, TimeoutError among them, and Stopped once `stop` is set."""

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

    def leave(self, farewell: bytes = b"") -> None:
        """Say the last word, and read all that the peer still sends, until it closes.

        Some servers die if they write to a closed connection. If this one is slow when we must
        stop, a small process reads on in our place, so that the program can end.
        """
        with contextlib.suppress(OSError):
            self._selector.select(self._sent_at + _APART_SECONDS - time.monotonic())
            if farewell:
                self.send(farewell)
            else:
                self._socket.shutdown(socket.SHUT_WR)
            self._drain()

    def wait_for_data(self, patience: float) -> None:
        deadline = time.monotonic() + patience
        while not self._stop.is_set():
            if self._selector.select(POLL_SECONDS):
                return
            if time.monotonic() > deadline:
                raise TimeoutError(f"nothing came for {patience:.0f} s")
        raise Stopped

    def read(self, count: int, patience: float) -> np.ndarray:
        """Exactly `count` bytes, with no pause longer than `patience` seconds."""
        buffer = np.empty(count, np.uint8)
        unfilled = buffer.data
        while unfilled:
            self.wait_for_data(patience)
            received = self._socket.recv_into(unfilled)
            if not received:
                raise ConnectionResetError(errno.ECONNRESET, "it closed the connection")
            unfilled = unfilled[received:]
            self.received += received
        return buffer

    def read_some(self, most: int, patience: float) -> bytes:
        self.wait_for_data(patience)
        if not (received := self._socket.recv(most)):
            raise ConnectionResetError(errno.ECONNRESET, "it closed the connection")
        self.received += len(received)
        return received

    def _drain(self) -> None:
        scrap = bytearray(1 << 20)
        began = running_at = time.monotonic()
        while (now := time.monotonic()) < began + _LONGEST_DRAIN_SECONDS:
            if self._selector.select(POLL_SECONDS) and not self._socket.recv_into(scrap):
                return
            if not self._stop.is_set():
                running_at = now
            elif now > running_at + LEAVING_SECONDS - _APART_SECONDS:
                self._hand_over()
                return

    def _hand_over(self) -> None:
        self._socket.setblocking(True)
        reader = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _DRAIN],
            stdin=self._socket.fileno(),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        # Only to reap it. An interpreter that is ending starts no thread, and has no need to.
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
