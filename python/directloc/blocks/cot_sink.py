"""Fixes to TAK, as Cursor-on-Target over UDP."""

import weakref

from ..outputs.cot import DEFAULT_NAME, DEFAULT_STALE, CotSender
from .shared.message_block import MessageBlock
from .shared.messages import fix_from_pmt


class cot_sink(MessageBlock):
    """Sends each message on `fixes` to TAK, as a map marker for each source.

    `address` is "HOST:PORT". Markers bear `name` and a number, and last `stale` seconds.
    """

    def __init__(
        self, address: str, name: str = DEFAULT_NAME, stale: float = DEFAULT_STALE
    ) -> None:
        super().__init__("cot_sink")
        sender = CotSender(address, name, stale)
        weakref.finalize(self, sender.close)
        self.listen("fixes", lambda message: sender.write(fix_from_pmt(message)))
