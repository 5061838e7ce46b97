"""A few lines at the foot of the terminal, redrawn in place under whatever else is printed."""

from __future__ import annotations

import os
import select
import stat
import threading
import time
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_STDOUT, _STDERR = 1, 2
_REDRAW_SECONDS, _POLL_SECONDS = 0.25, 0.05
_DEFAULT_SIZE = (80, 24)


def terminal_status(output: Path | None, format: str | None) -> TerminalStatus | None:
    """The status display, or None where it would disturb other output, such as a --format's.

    Call it while standard error is still the terminal, before `buffered_stderr` replaces it.
    """
    if not os.isatty(_STDERR) or os.environ.get("TERM") == "dumb":
        return None
    if str(output or "-") != "-":
        return TerminalStatus(replaces_table=False)
    if os.isatty(_STDOUT):
        return None if format else TerminalStatus(replaces_table=True)
    # The far end of a pipe may print on this terminal too, and its lines would be erased.
    is_piped = stat.S_ISFIFO(os.fstat(_STDOUT).st_mode)
    return None if is_piped else TerminalStatus(replaces_table=False)


class TerminalStatus:
    """Keeps lines of status drawn at the foot of the terminal.

    With `replaces_table`, the status is shown in place of the table of fixes.
    """

    def __init__(self, replaces_table: bool) -> None:
        self.replaces_table = replaces_table
        self._terminal = os.dup(_STDERR)
        self._drawn: list[str] = []

    @contextmanager
    def showing(self, lines: Callable[[], list[str]]) -> Iterator[None]:
        """Keeps `lines()` drawn. Meanwhile standard error is piped here, and printed above them.

        The file descriptor itself is redirected, since C++ blocks write to it too.
        """
        real, (source, sink) = os.dup(_STDERR), os.pipe()
        finished = threading.Event()
        relay = threading.Thread(
            target=self._relay, args=(source, real, lines, finished), daemon=True
        )
        relay.start()
        os.dup2(sink, _STDERR)
        try:
            yield
        finally:
            os.dup2(real, _STDERR)
            finished.set()
            relay.join()
            for number in (real, source, sink, self._terminal):
                os.close(number)

    def _relay(
        self, source: int, real: int, lines: Callable[[], list[str]], finished: threading.Event
    ) -> None:
        pending, redraw_time = b"", 0.0
        while True:
            is_last = finished.is_set()
            if select.select([source], [], [], 0 if is_last else _POLL_SECONDS)[0]:
                pending, is_last = pending + os.read(source, 1 << 16), False
            complete = len(pending) if is_last else pending.rfind(b"\n") + 1
            if complete or is_last or time.monotonic() > redraw_time:
                self._draw(real, pending[:complete], lines())
                pending, redraw_time = pending[complete:], time.monotonic() + _REDRAW_SECONDS
            if is_last:
                return

    def _draw(self, real: int, messages: bytes, lines: list[str]) -> None:
        columns, rows = _DEFAULT_SIZE
        with suppress(OSError):
            size = os.get_terminal_size(self._terminal)
            columns, rows = size.columns or columns, size.lines or rows
            if os.tcgetpgrp(self._terminal) != os.getpgrp():
                # A job in the background must not draw over the shell.
                lines, self._drawn = [], []
        lines = [_fit_line(line, columns - 1) for line in lines[: max(rows - 2, 1)]]
        if not messages and lines == self._drawn:
            return
        erase = f"\r\x1b[{len(self._drawn)}A\x1b[J" if self._drawn else ""
        self._drawn = lines
        with suppress(OSError), open(real, "wb", closefd=False) as out:
            out.write(erase.encode() + messages + "".join(f"{line}\n" for line in lines).encode())


def _fit_line(line: str, columns: int) -> str:
    """Cuts the line to the width and masks control characters, which would spoil the redrawing."""
    kept = ""
    for character in line:
        columns -= 2 if unicodedata.east_asian_width(character) in ("W", "F") else 1
        if columns < 0:
            break
        kept += character if character.isprintable() else "?"
    return kept
