"""Keeps a reader that has paused, as `less` does, from holding a command up."""

from __future__ import annotations

import fcntl
import os
import select
import signal
import stat
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

NUDGE = signal.SIGWINCH
"""Harmless, and one of the few that GNU Radio's threads do not block. It needs a handler."""
_STDOUT, _STDERR = 1, 2
_TICK_SECONDS, _PATIENCE_SECONDS = 0.05, 0.5
_MOST_HELD_BYTES = 1 << 20


class PausedReaders:
    """For the end of a command, when an output that takes nothing is not worth waiting for."""

    def __init__(self) -> None:
        self._full_since: dict[int, float] = {}

    def give_up_on_paused(self) -> None:
        """Call it again and again. What is written to such an output from then on is dropped."""
        now = time.monotonic()
        states = {output: _state_of(output) for output in _outputs()}
        self._full_since = {
            output: self._full_since.get(output, now)
            for output, state in states.items()
            if not state
        }
        for output, state in states.items():
            is_gone = state & (select.POLLERR | select.POLLHUP)
            if is_gone or now > self._full_since.get(output, now) + _PATIENCE_SECONDS:
                with Path(os.devnull).open("wb") as nowhere:
                    os.dup2(nowhere.fileno(), output)
                _restart_blocked_writes()


def _outputs() -> Iterator[int]:
    """The standard ones, and any pipe or terminal that was named as a file."""
    yield from (_STDOUT, _STDERR)
    with suppress(OSError):
        for number in [int(path.name) for path in Path("/dev/fd").iterdir()]:
            with suppress(OSError):
                mode = fcntl.fcntl(number, fcntl.F_GETFL) & os.O_ACCMODE
                is_pipe = mode == os.O_WRONLY and stat.S_ISFIFO(os.fstat(number).st_mode)
                if number > _STDERR and (is_pipe or os.isatty(number)):
                    yield number


def _state_of(output: int) -> int:
    """0 while it is full."""
    poll = select.poll()
    poll.register(output, select.POLLOUT)
    return sum(events for _, events in poll.poll(0))


def _restart_blocked_writes() -> None:
    """A signal breaks a write off, and Python tries it again, now on the new file."""
    for thread in sys._current_frames():
        with suppress(OSError):
            signal.pthread_kill(thread, NUDGE)


@contextmanager
def stderr_never_blocking(must_end: Callable[[], object]) -> Iterator[None]:
    """Holds messages back while their reader pauses, and drops those beyond a megabyte.

    GNU Radio logs without releasing Python's lock, so one blocked warning would stop every
    thread: the recording, the radios and the handling of signals. At the end it waits for the
    reader, unless `must_end()`.
    """
    if not _has_a_reader(_STDERR):
        yield
        return
    real, (source, sink) = os.dup(_STDERR), os.pipe()
    over = threading.Event()
    relay = threading.Thread(target=_relay, args=(source, real, over, must_end), daemon=True)
    relay.start()
    os.dup2(sink, _STDERR)
    try:
        yield
    finally:
        over.set()
        relay.join()
        os.dup2(real, _STDERR)
        for number in (real, source, sink):
            os.close(number)


def _has_a_reader(output: int) -> bool:
    try:
        return not stat.S_ISREG(os.fstat(output).st_mode)
    except OSError:
        return False


def _relay(source: int, real: int, over: threading.Event, must_end: Callable[[], object]) -> None:
    held = bytearray()
    while True:
        is_last = over.is_set()
        wait = (_PATIENCE_SECONDS if held else 0) if is_last else _TICK_SECONDS
        readable, writable, _ = select.select([source], [real] if held else [], [], wait)
        if readable:
            text = os.read(source, 1 << 16)
            held += text if len(held) < _MOST_HELD_BYTES else b""
        if writable:
            try:
                del held[: os.write(real, held[: select.PIPE_BUF])]
            except OSError:
                held.clear()
        if is_last and not readable and not writable and (not held or must_end()):
            return
