"""What the commands that run until Ctrl-C share: network options, and running a flowgraph."""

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
from .options import Quantity
from .paused_readers import buffered_stderr
from .stopping import POLL_SECONDS, stop

_STOPPING_SECONDS = 1.0
"""How long a stopped flowgraph's blocks get to finish, so that Ctrl-C feels prompt."""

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
    """Returns "time" if the sites are to send samples, and "none" for covariances.

    Only samples could show whether the sites share a clock, and they need a much faster link. So
    auto counts as none.
    """
    return "time" if (option or in_scenario) == "time" else "none"


class FlowgraphRunner:
    """Runs a flowgraph while the main thread watches the stop flag."""

    def __init__(self) -> None:
        self._waiter: threading.Thread | None = None

    def run(
        self,
        top: Any,
        is_done: Callable[[], object] = lambda: False,
        stop_sources: Callable[[], None] = lambda: None,
    ) -> None:
        """Runs `top` until it ends, Ctrl-C is pressed, or `is_done()` is true.

        `stop_sources` stops the senders that feed `top`. It is called first, since they would warn
        of a broken link if `top` stopped before them.
        """
        top.start()
        waiter = self._waiter = threading.Thread(target=top.wait, daemon=True)
        waiter.start()
        try:
            while waiter.is_alive() and not stop.requested and not is_done():
                time.sleep(POLL_SECONDS)
        finally:
            stop_sources()
            top.stop()
            waiter.join(_STOPPING_SECONDS)

    def wait_for_blocks(self) -> None:
        while self.is_stuck:
            time.sleep(POLL_SECONDS)

    @property
    def is_stuck(self) -> bool:
        """Whether a block is still busy, although the flowgraph was told to stop."""
        return bool(self._waiter and self._waiter.is_alive())


@contextmanager
def until_signal(may_abandon: bool = True) -> Iterator[FlowgraphRunner]:
    """Gives a runner, and makes Ctrl-C the command's normal end. Close all files inside the `with`.

    If a block is still busy at the end (a long search, a dead link), the process exits without it.
    Where a block may have a file open, pass `may_abandon=False` to wait for it instead.
    """
    from ..radios.kraken_client import leave_all

    stop.check()
    stop.is_normal_end = True
    runner = FlowgraphRunner()
    with buffered_stderr():
        try:
            yield runner
        finally:
            leave_all()
        if not may_abandon:
            runner.wait_for_blocks()
        if runner.is_stuck:
            sys.stdout.flush()
    if runner.is_stuck:
        os._exit(0)
