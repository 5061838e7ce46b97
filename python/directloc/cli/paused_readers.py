"""Keeps a command from hanging when the program that reads its output pauses, as `less` does."""

from __future__ import annotations

import fcntl
import os
import select
import signal
import stat
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_STDOUT, _STDERR = 1, 2
_POLL_SECONDS = 0.05
_PATIENCE_SECONDS = 0.5
"""Once the command is ending, a reader that takes nothing for this long counts as paused."""
_MAX_BUFFERED_BYTES = 1 << 20
_WAKE_SIGNAL = signal.SIGWINCH
"""The signal that interrupts a blocked write. It is harmless, and GNU Radio does not block it."""
_relayed_outputs: set[int] = set()
"""The descriptor of the real standard error, while `buffered_stderr` has replaced it by a pipe."""


class PausedReaders(ExitStack):
    """Once a command is ending, points each output that nobody reads at /dev/null.

    A timer signal does the work, since the main thread may be blocked in a write. The signal breaks
    that write off, and Python repeats it, now to /dev/null. Leaving the context stops the timer.
    """

    def __init__(self) -> None:
        super().__init__()
        self.named_outputs: set[Path] = set()
        """Files that the command is going to write."""
        self._full_since: dict[int, float] = {}
        self._started = 0.0

    def start_giving_up(self) -> None:
        """Starts the timer that redirects unread outputs. Call it once, on the main thread."""
        self._started = time.monotonic()
        for number, handler in ((signal.SIGALRM, self._poll), (_WAKE_SIGNAL, lambda *_: None)):
            self.callback(signal.signal, number, signal.signal(number, handler) or signal.SIG_DFL)
        self.callback(signal.setitimer, signal.ITIMER_REAL, 0)
        signal.setitimer(signal.ITIMER_REAL, _POLL_SECONDS, _POLL_SECONDS)
        self._poll()

    def _poll(self, *_: object) -> None:
        now = time.monotonic()
        for output in _output_descriptors():
            events = _poll_events(output)
            if events:
                self._full_since.pop(output, None)
            is_paused = not events and (
                now > self._full_since.setdefault(output, now) + _PATIENCE_SECONDS
            )
            if is_paused or events & (select.POLLERR | select.POLLHUP):
                with Path(os.devnull).open("wb") as nowhere:
                    os.dup2(nowhere.fileno(), output)
        # Opening a named pipe blocks until it has a reader. We become one, and read nothing.
        while self.named_outputs and now > self._started + _PATIENCE_SECONDS:
            with suppress(OSError):
                if (path := self.named_outputs.pop()).is_fifo():
                    self.callback(os.close, os.open(path, os.O_RDONLY | os.O_NONBLOCK))


def repeat_blocked_write(thread: int) -> None:
    """Interrupts a thread's blocked write. Python repeats it, to /dev/null if it was redirected."""
    with suppress(OSError):
        signal.pthread_kill(thread, _WAKE_SIGNAL)


def _output_descriptors() -> Iterator[int]:
    """The standard outputs, and any pipe or terminal that was opened as a file."""
    yield from (_STDOUT, _STDERR, *_relayed_outputs)
    with suppress(OSError):
        for number in [int(path.name) for path in Path("/dev/fd").iterdir()]:
            with suppress(OSError):
                access = fcntl.fcntl(number, fcntl.F_GETFL) & os.O_ACCMODE
                kind = os.fstat(number).st_mode
                is_pipe = access == os.O_WRONLY and stat.S_ISFIFO(kind)
                if number > _STDERR and (is_pipe or os.isatty(number)):
                    yield number


def _poll_events(output: int) -> int:
    """POLLOUT if the output has room, POLLERR or POLLHUP if its reader is gone, and 0 if full."""
    poll = select.poll()
    poll.register(output, select.POLLOUT)
    return sum(events for _, events in poll.poll(0))


@contextmanager
def buffered_stderr() -> Iterator[None]:
    """Buffers standard error while its reader pauses, and drops what exceeds a megabyte.

    GNU Radio logs without releasing the GIL, so one blocked warning would stop every thread: the
    recording, the radios and the handling of signals. On leaving, this waits until the reader has
    taken the rest, or `PausedReaders` has pointed the output at /dev/null.
    """
    if not _can_block(_STDERR):
        yield
        return
    real, (source, sink) = os.dup(_STDERR), os.pipe()
    _relayed_outputs.add(real)
    finished = threading.Event()
    relay = threading.Thread(target=_relay, args=(source, real, finished), daemon=True)
    relay.start()
    os.dup2(sink, _STDERR)
    try:
        yield
    finally:
        finished.set()
        while relay.is_alive():
            relay.join(_POLL_SECONDS)
            if relay.is_alive() and relay.ident:
                repeat_blocked_write(relay.ident)
        os.dup2(real, _STDERR)
        _relayed_outputs.discard(real)
        for number in (real, source, sink):
            os.close(number)


def _can_block(output: int) -> bool:
    try:
        return not stat.S_ISREG(os.fstat(output).st_mode)
    except OSError:
        return False


def _relay(source: int, real: int, finished: threading.Event) -> None:
    """Copies from `source` to `real`, until `finished` is set and all has been written."""
    buffer = bytearray()
    while True:
        is_last = finished.is_set()
        wait = 0 if is_last and not buffer else _POLL_SECONDS
        readable, writable, _ = select.select([source], [real] if buffer else [], [], wait)
        if readable:
            text = os.read(source, 1 << 16)
            buffer += text if len(buffer) < _MAX_BUFFERED_BYTES else b""
        if writable:
            try:
                del buffer[: os.write(real, buffer[: select.PIPE_BUF])]
            except OSError:
                buffer.clear()
        if is_last and not readable and not buffer:
            return
