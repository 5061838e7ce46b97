"""What the commands that run until Ctrl-C share."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

_TICK_SECONDS = 0.05
_STOPPING_SECONDS = 1.0
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)

link_sync_option = click.option(
    "--sync",
    type=click.Choice(("auto", "time", "none"), case_sensitive=False),
    help="With time the sites send samples, and otherwise covariances. Use the same at the sites "
    "and the centre.  [default: the scenario's]",
)


def link_sync(option: str | None, in_scenario: str) -> str:
    """Only samples could show whether the sites share a clock, so auto takes the cheap way."""
    return "time" if (option or in_scenario) == "time" else "none"


class Run:
    """A flowgraph that Ctrl-C and SIGTERM end in good order."""

    def __init__(self) -> None:
        self.was_stopped = False
        self._waiter: threading.Thread | None = None

    def until(self, top: Any, done: Callable[[], object]) -> None:
        """Run until the flowgraph ends, a signal comes, or `done()` is true."""
        top.start()
        waiter = self._waiter = threading.Thread(target=top.wait, daemon=True)
        waiter.start()
        try:
            while waiter.is_alive() and not self.was_stopped and not done():
                time.sleep(_TICK_SECONDS)
        finally:
            top.stop()
            waiter.join(_STOPPING_SECONDS)

    def ask_to_stop(self, *_: object) -> None:
        self.was_stopped = True

    @property
    def is_stuck(self) -> bool:
        return bool(self._waiter and self._waiter.is_alive())


@contextmanager
def stoppable(may_abandon: bool = True) -> Iterator[Run]:
    """Close all files inside this. A second Ctrl-C cannot then cut their closing short.

    A block that is still busy by then (a long search, a dead link) is abandoned, unless it may
    hold a file.
    """
    run = Run()
    former = {number: signal.signal(number, run.ask_to_stop) for number in _STOP_SIGNALS}
    try:
        yield run
        while run.is_stuck and not may_abandon:
            time.sleep(_TICK_SECONDS)
        if run.is_stuck:
            sys.stdout.flush()
            os._exit(0)
    finally:
        for number, handler in former.items():
            signal.signal(number, handler)
