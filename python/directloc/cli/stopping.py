"""How SIGINT, SIGTERM and SIGHUP end a command: promptly, and with its files whole.

The signal sets the flag `stop`. Code that has files open runs inside `stop.deferred()`, and looks
at the flag between its steps. Anywhere else nothing can be damaged, so the signal also raises
KeyboardInterrupt at once, as Ctrl-C does in any Python program. A command that runs until it is
stopped sets `is_normal_end`, and then only the flag is set.
"""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import FrameType

from ..model.errors import DirectlocError
from .paused_readers import PausedReaders

POLL_SECONDS = 0.05
"""How often a waiting command looks at the flag: too short a delay for a person to notice."""


class StopFlag:
    """Whether a signal has asked the command to stop. There is one, `stop`."""

    def __init__(self) -> None:
        self.signal = 0
        """The number of the first signal that came, or 0."""
        self.is_normal_end = False
        """Set by a command that runs until a signal comes. It then ends itself, with status 0."""
        self._deferrals = 0
        self._readers = PausedReaders()
        self._process = os.getpid()

    @property
    def requested(self) -> bool:
        return bool(self.signal)

    def check(self) -> None:
        """Raises KeyboardInterrupt if a signal has come. Call it where the files are whole."""
        if self.requested and not self.is_normal_end:
            raise KeyboardInterrupt

    def wait(self, seconds: float = float("inf")) -> None:
        """Sleeps for this long, or until a signal comes."""
        until = time.monotonic() + seconds
        while not self.requested and (left := until - time.monotonic()) > 0:
            time.sleep(min(left, POLL_SECONDS))

    @contextmanager
    def deferred(self, *paths: Path | None) -> Iterator[None]:
        """Inside this a signal only sets the flag, which is checked on entering and on leaving.

        `paths` are the files that the user named for writing, of which any may be a pipe. After a
        signal, a write to one that nobody reads is abandoned.
        """
        self._check_unless_deferred()
        self._readers.named_outputs.update(filter(None, paths))
        self._deferrals += 1
        try:
            yield
        finally:
            self._deferrals -= 1
        self._check_unless_deferred()

    @contextmanager
    def handling_signals(self) -> Iterator[None]:
        """Wraps a whole command. A signal that cuts it short exits with 128 + its number."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        self._clear()
        self._deferrals, self._readers, self._process = 1, PausedReaders(), os.getpid()
        with ExitStack() as stack:
            stack.callback(self._clear)
            stack.enter_context(self._readers)
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                # Under nohup, SIGHUP is ignored and must stay so.
                if number != signal.SIGHUP or signal.getsignal(number) == signal.SIG_DFL:
                    stack.callback(signal.signal, number, signal.signal(number, self._handle))
            try:
                self._deferrals = 0
                yield
            except (KeyboardInterrupt, Exception) as error:
                # An interrupt may come out as another error, such as an extension's ImportError.
                # But a failure to finish a file must be reported.
                is_fault = isinstance(error, OSError | DirectlocError) and not isinstance(
                    error, BrokenPipeError | InterruptedError
                )
                if is_fault or not self.requested or self.is_normal_end:
                    raise
            finally:
                self._deferrals = 1
                # Flushed here, while a write to an unread pipe can still be abandoned.
                for stream in (sys.stdout, sys.stderr):
                    with suppress(OSError, ValueError, AttributeError):
                        stream.flush()
            if self.requested and not self.is_normal_end:
                sys.exit(128 + self.signal)

    def _clear(self) -> None:
        self.signal, self.is_normal_end, self._deferrals = 0, False, 0

    def _handle(self, number: int, _frame: FrameType | None) -> None:
        if os.getpid() != self._process:
            # A forked worker inherits the handler, and has no files.
            os._exit(128 + number)
        if not self.requested:
            self.signal = number
            self._readers.start_giving_up()
        self._check_unless_deferred()

    def _check_unless_deferred(self) -> None:
        if not self._deferrals:
            self.check()


stop = StopFlag()


def checking(advance: Callable[..., object]) -> Callable[..., None]:
    """A progress callback that also checks the flag, for a loop that is another module's."""

    def advance_and_check(*arguments: object) -> None:
        advance(*arguments)
        stop.check()

    return advance_and_check
