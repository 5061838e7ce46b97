"""What the commands that run until Ctrl-C share."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from ..text.quantities import SECONDS
from .ending import Ending, Interrupted, heeding_signals
from .options import Quantity
from .paused_readers import stderr_never_blocking

_TICK_SECONDS = 0.05
_STOPPING_SECONDS = 1.0

link_sync_option = click.option(
    "--sync",
    type=click.Choice(("auto", "time", "none"), case_sensitive=False),
    help="With time the sites send samples, and otherwise covariances. Use the same at the sites "
    "and the centre.  [default: the scenario's]",
)
wait_option = click.option(
    "--wait",
    type=Quantity(SECONDS),
    metavar="SECONDS",
    default=2.0,
    show_default=True,
    help="How long a window waits for a site, before it goes on without.",
)

keys_option = click.option(
    "--keys",
    type=click.Path(path_type=Path),
    metavar="FOLDER",
    help="Authenticate and encrypt the link, with keys from `directloc keys`. Give it at the sites "
    "and the centre.",
)


def link_sync(option: str | None, in_scenario: str) -> str:
    """Only samples could show whether the sites share a clock, so auto takes the cheap way."""
    return "time" if (option or in_scenario) == "time" else "none"


class Run:
    """A flowgraph that a signal ends in good order."""

    def __init__(self, ending: Ending) -> None:
        self._ending = ending
        self.was_stopped = False
        self._waiter: threading.Thread | None = None

    def until(
        self, top: Any, done: Callable[[], object], stop_first: Callable[[], None] = lambda: None
    ) -> None:
        """Run until the flowgraph ends, a signal comes, or `done()` is true.

        `stop_first` stops what feeds the flowgraph, and would complain if that went first.
        """
        self._ending.instead = self.ask_to_stop
        top.start()
        waiter = self._waiter = threading.Thread(target=top.wait, daemon=True)
        waiter.start()
        try:
            while waiter.is_alive() and not self.was_stopped and not done():
                time.sleep(_TICK_SECONDS)
        finally:
            stop_first()
            top.stop()
            waiter.join(_STOPPING_SECONDS)

    def ask_to_stop(self) -> None:
        self.was_stopped = True

    @property
    def is_stuck(self) -> bool:
        return bool(self._waiter and self._waiter.is_alive())


@contextmanager
def stoppable(may_abandon: bool = True) -> Iterator[Run]:
    """Close all files inside this. A signal is then the normal end, with exit status 0.

    A block that is still busy by then (a long search, a dead link) is abandoned, unless it may
    hold a file.
    """
    from ..radios.kraken_client import leave_all

    with heeding_signals() as ending, stderr_never_blocking(lambda: ending.signal):
        run = Run(ending)
        try:
            yield run
        except Interrupted:
            ending.instead = run.ask_to_stop
        finally:
            leave_all()
        while run.is_stuck and not may_abandon:
            time.sleep(_TICK_SECONDS)
        if run.is_stuck:
            sys.stdout.flush()
    if run.is_stuck and may_abandon:
        os._exit(0)
