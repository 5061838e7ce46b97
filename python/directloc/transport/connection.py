"""A TCP connection whose every wait has a limit and ends at once when asked to stop."""

from __future__ import annotations

import errno
import os
import selectors
import socket
import threading
import time

import numpy as np

POLL_SECONDS = 0.05
_CONNECT_SECONDS = 5.0


class Stopped(Exception):
    """The owner asked to stop."""


class Connection:
    """Raises OSError for any failure, TimeoutError among them, and Stopped once `stop` is set."""

    def __init__(self, host: str, port: int, stop: threading.Event) -> None:
        self._stop = stop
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
        return buffer

    def _connect(self, family: int, address: tuple) -> None:
        self._socket = socket.socket(family, socket.SOCK_STREAM)
        self._selector = selectors.DefaultSelector()
        try:
            self._socket.setblocking(False)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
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
