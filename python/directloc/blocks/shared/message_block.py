"""What our Python blocks share: scenarios by path, a log that does not flood, safe handlers."""

from collections.abc import Callable
from math import inf
from os import PathLike
from time import monotonic
from typing import Any

import pmt
from gnuradio import gr

from ...model.errors import DirectlocError
from ...model.scenario import Scenario
from ...scenario.loading import load_scenario
from .lifetime import KeptByFlowgraph, weakly_bound

ScenarioOrPath = Scenario | str | PathLike[str]

_SYSTEM_PORT = pmt.intern("system")
_WARNING_INTERVAL_SECONDS = 10.0


def as_scenario(scenario: ScenarioOrPath) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load_scenario(scenario)


def describe(fault: Exception) -> str:
    """An error as one line. One that we did not raise on purpose is named by its type."""
    return str(fault) if isinstance(fault, DirectlocError) else f"{type(fault).__name__}: {fault}"


class MessageBlock(KeptByFlowgraph, gr.basic_block):
    """A block whose message handlers may raise without ending its thread.

    It also handles every message that is waiting when the flowgraph ends.
    """

    def __init__(self, name: str, in_sig: Any = None, out_sig: Any = None) -> None:
        super().__init__(name=name, in_sig=in_sig, out_sig=out_sig)
        self.log = gr.logger(self.alias())
        self._handlers: dict[str, Callable[[Any], None]] = {}
        self._last_logged: dict[str, float] = {}
        # GNU Radio uses only the handler's name, and a bound method would be a reference cycle.
        self.set_msg_handler(_SYSTEM_PORT, MessageBlock._drain_and_finish)

    def listen(self, port: str, handler: Callable[[Any], None]) -> None:
        """Add an input port. What the handler raises is logged, and its message dropped.

        A method of the block is held weakly. A reference cycle would keep the block and its buffers
        until the next garbage collection, so prefer a method to a lambda that uses `self`.
        """
        warn = weakly_bound(self.warn_throttled)
        if getattr(handler, "__self__", None) is self:
            handler = weakly_bound(handler)

        def guarded(message: Any) -> None:
            try:
                handler(message)
            except Exception as fault:
                warn(describe(fault), topic=port)

        # GNU Radio looks a handler up on the block, by its name.
        guarded.__name__ = f"_receive_{port}"
        setattr(self, guarded.__name__, guarded)
        self._handlers[port] = guarded
        self.message_port_register_in(pmt.intern(port))
        self.set_msg_handler(pmt.intern(port), guarded)

    def warn_throttled(self, text: str, topic: str) -> None:
        """Log a warning, unless one on this topic was logged in the last few seconds."""
        now = monotonic()
        if now - self._last_logged.get(topic, -inf) >= _WARNING_INTERVAL_SECONDS:
            self._last_logged[topic] = now
            self.log.warn(text)

    def _drain_and_finish(self, notice: Any) -> None:
        # The scheduler polls the ports in turn. So it can find an upstream block's "done" on the
        # system port while that block's last message still waits on a port polled just before.
        for port, handler in self._handlers.items():
            while not self.empty_p(pmt.intern(port)):
                handler(self.delete_head_nowait(pmt.intern(port)))
        self.system_handler(notice)
