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
_REDRAW_SECONDS, _TICK_SECONDS = 0.25, 0.05
_USUAL_SIZE = (80, 24)


def terminal_status(output: Path | None, format: str | None) -> TerminalStatus | None:
    """Call it before standard error is relayed. A --format on the terminal is left alone."""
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
    def __init__(self, replaces_table: bool) -> None:
        self.replaces_table = replaces_table
        self._terminal = os.dup(_STDERR)
        self._drawn: list[str] = []

    @contextmanager
    def showing(self, lines: Callable[[], list[str]]) -> Iterator[None]:
        """Standard error passes through here meanwhile, since C++ blocks write to it too."""
        real, (source, sink) = os.dup(_STDERR), os.pipe()
        over = threading.Event()
        relay = threading.Thread(target=self._relay, args=(source, real, lines, over), daemon=True)
        relay.start()
        os.dup2(sink, _STDERR)
        try:
            yield
        finally:
            os.dup2(real, _STDERR)
            over.set()
            relay.join()
            for number in (real, source, sink, self._terminal):
                os.close(number)

    def _relay(
        self, source: int, real: int, lines: Callable[[], list[str]], over: threading.Event
    ) -> None:
        held, due = b"", 0.0
        while True:
            is_last = over.is_set()
            if select.select([source], [], [], 0 if is_last else _TICK_SECONDS)[0]:
                held, is_last = held + os.read(source, 1 << 16), False
            whole = len(held) if is_last else held.rfind(b"\n") + 1
            if whole or is_last or time.monotonic() > due:
                self._draw(real, held[:whole], lines())
                held, due = held[whole:], time.monotonic() + _REDRAW_SECONDS
            if is_last:
                return

    def _draw(self, real: int, messages: bytes, lines: list[str]) -> None:
        columns, rows = _USUAL_SIZE
        with suppress(OSError):
            size = os.get_terminal_size(self._terminal)
            columns, rows = size.columns or columns, size.lines or rows
            if os.tcgetpgrp(self._terminal) != os.getpgrp():
                # A job in the background must not draw over the shell.
                lines, self._drawn = [], []
        lines = [_fitted(line, columns - 1) for line in lines[: max(rows - 2, 1)]]
        if not messages and lines == self._drawn:
            return
        erase = f"\r\x1b[{len(self._drawn)}A\x1b[J" if self._drawn else ""
        self._drawn = lines
        with suppress(OSError), open(real, "wb", closefd=False) as out:
            out.write(erase.encode() + messages + "".join(f"{line}\n" for line in lines).encode())


def _fitted(line: str, columns: int) -> str:
    """A line that wrapped, or a name that moved the cursor, would spoil the redrawing."""
    kept = ""
    for letter in line:
        columns -= 2 if unicodedata.east_asian_width(letter) in ("W", "F") else 1
        if columns < 0:
            break
        kept += letter if letter.isprintable() else "?"
    return kept
