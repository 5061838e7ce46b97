"""How a signal ends any command: promptly, and with its files whole.

The signal becomes a KeyboardInterrupt, which waits until no file is being written. Meanwhile an
output whose reader has paused or gone is given up, so that nothing waits for it.
"""

from __future__ import annotations

import os
import select
import signal
import sys
import threading
import time
import traceback
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from types import FrameType

from .paused_readers import NUDGE, PausedReaders

_TICK_SECONDS = 0.05
# Opening a file is not waited for once it has taken this long.
_BLOCKED_SECONDS = 2.0
# All that end a process and can be caught, but for those that report a crash.
_SIGNAL_NAMES = "INT TERM HUP QUIT ABRT ALRM USR1 USR2 XCPU VTALRM PROF POLL PWR STKFLT"
_OURS = __name__.removesuffix("cli.ending")
_NEVER_INTERRUPTED = (
    # An interrupted import can come out as an ImportError, or not at all.
    "importlib._bootstrap",
    *(_OURS + name for name in ("outputs.", "views.", "cli.destinations")),
    *(_OURS + name for name in ("recordings.sigmf_writer", "model.whole_files", "link.key_files")),
    _OURS + "recordings.route_log",
)


class Interrupted(KeyboardInterrupt):
    """By any signal."""


class Ending:
    def __init__(self) -> None:
        self.signal = 0
        """The first that came."""
        self.instead: Callable[[], None] | None = None
        """Called in place of the interrupt, by a command that ends itself."""
        self.holds = 0
        self._process = os.getpid()
        self._raised: Callable[[], Interrupted | None] = lambda: None
        self._stood_at: tuple[FrameType, int] | None = None
        self._stood_since = 0.0

    def handle(self, number: int, frame: FrameType | None) -> None:
        if os.getpid() != self._process:
            # A forked worker has no files.
            os._exit(128 + number)
        self.signal = self.signal or number
        if self.instead:
            self.instead()
        # An interrupt that still exists is closing the files. One that was swallowed is repeated.
        elif not self._raised() and not self._must_wait(frame):
            raise self._new_interrupt()

    def watch(self, wakeups: int, over: threading.Event) -> None:
        """Runs on its own thread, since the main one may be blocked."""
        readers = PausedReaders()
        while not self.signal:
            woken = select.select([wakeups], [], [], 2 * _TICK_SECONDS)[0]
            if over.is_set():
                return
            came = {*os.read(wakeups, 256)} if woken else set()
            # The SIGPIPE of a failed write stays with the thread that wrote, so this was sent.
            came |= signal.sigpending() & {signal.SIGPIPE}
            self.signal = self.signal or min(came & {signal.SIGPIPE, *_ending_signals()}, default=0)
        while not over.wait(_TICK_SECONDS):
            readers.give_up_on_paused()
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)

    def _new_interrupt(self) -> Interrupted:
        interrupt = Interrupted()
        self._raised = weakref.ref(interrupt)
        return interrupt

    def _must_wait(self, frame: FrameType | None) -> bool:
        if frame is None:
            return True
        if self._stood_at != (frame, frame.f_lasti):
            self._stood_at, self._stood_since = (frame, frame.f_lasti), time.monotonic()
        elif time.monotonic() > self._stood_since + _BLOCKED_SECONDS and _opens_a_file(frame):
            return False
        modules = (each.f_globals.get("__name__", "") for each, _ in traceback.walk_stack(frame))
        return bool(self.holds) or any(name.startswith(_NEVER_INTERRUPTED) for name in modules)


def _opens_a_file(frame: FrameType) -> bool:
    """A named pipe does not open until it has a reader."""
    return "open" in frame.f_code.co_names


_current: Ending | None = None


def _ending_signals() -> list[int]:
    named = [getattr(signal, f"SIG{name}", 0) for name in _SIGNAL_NAMES.split()]
    real_time = range(getattr(signal, "SIGRTMIN", 1), getattr(signal, "SIGRTMAX", 0) + 1)
    return [*filter(None, named), *real_time]


@contextmanager
def heeding_signals() -> Iterator[Ending]:
    """Swallows the interrupt that it raises. It may be nested, and the outermost one counts."""
    global _current
    if _current or threading.current_thread() is not threading.main_thread():
        yield _current or Ending()
        return
    ending = _current = Ending()
    ending.holds = 1
    with ExitStack() as stack:
        try:
            _install(ending, stack)
            ending.holds = 0
            yield ending
        except Interrupted:
            pass
        finally:
            ending.holds, _current = 1, None
            for stream in (sys.stdout, sys.stderr):
                with suppress(OSError, ValueError, AttributeError):
                    stream.flush()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """For a command's own writing, and for files that belong together."""
    ending = _current or Ending()
    ending.holds += 1
    try:
        yield
    finally:
        ending.holds -= 1


def _install(ending: Ending, stack: ExitStack) -> None:
    for number in _ending_signals():
        # One that is ignored stays so, as nohup asks.
        if number in (signal.SIGINT, signal.SIGTERM) or signal.getsignal(number) == signal.SIG_DFL:
            stack.callback(signal.signal, number, signal.signal(number, ending.handle))
    stack.callback(signal.signal, NUDGE, signal.signal(NUDGE, lambda *_: None) or signal.SIG_DFL)
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGPIPE})
    stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)

    wakeups, waker = os.pipe()
    for end in (wakeups, waker):
        stack.callback(os.close, end)
    os.set_blocking(waker, False)
    stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(waker, warn_on_full_buffer=False))
    over = threading.Event()
    watcher = threading.Thread(target=ending.watch, args=(wakeups, over), daemon=True)
    watcher.start()
    stack.callback(watcher.join)
    stack.callback(os.write, waker, b"\0")
    stack.callback(over.set)
