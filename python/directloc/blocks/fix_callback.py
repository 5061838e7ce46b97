"""Hands a flowgraph's fixes to a Python function. The `directloc` commands get theirs this way."""

from collections.abc import Callable
from typing import Any

from ..model.fix import Fix
from ..model.surface import Surface
from .shared.message_block import MessageBlock
from .shared.messages import fix_from_pmt, surface_from_pmt


class FixCallback(MessageBlock):
    """Calls `receive`, on the block's thread, for each message on `fixes`.

    The port `surface` may be left unconnected.
    """

    def __init__(self, receive: Callable[[Fix], None]) -> None:
        super().__init__("fix_callback")
        self._surface: Any = None
        self.listen("fixes", lambda message: receive(fix_from_pmt(message)))
        self.listen("surface", self._keep_surface)

    def surface(self) -> Surface | None:
        """The newest cost surface that has arrived."""
        return None if self._surface is None else surface_from_pmt(self._surface)

    def _keep_surface(self, message: Any) -> None:
        self._surface = message
