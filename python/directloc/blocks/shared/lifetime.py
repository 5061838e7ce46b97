"""Keeps a Python block alive for as long as a flowgraph holds it.

A flowgraph owns only the C++ half of a Python block, and crashes if the other half is collected.
"""

import gc
import sys
from typing import Any

from ...directloc_python import owners

_OLDEST_GENERATION = 2
_connected: set["KeptByFlowgraph"] = set()


class KeptByFlowgraph:
    """Every Python block derives from this, named before its GNU Radio base class."""

    gateway: Any

    def to_basic_block(self) -> Any:
        """Each `connect` and `msg_connect` calls this."""
        gateway = self.gateway.to_basic_block()
        _connected.add(self)
        return gateway


def _is_held(block: KeptByFlowgraph) -> bool:
    # Beyond the block's reference and this call's, a reference is a `connect` under way.
    return sys.getrefcount(block.gateway) > 2 or owners(block.gateway) > 1


def _release_unheld(phase: str, collection: dict[str, int]) -> None:
    if phase == "start" and collection["generation"] == _OLDEST_GENERATION:
        _connected.difference_update([block for block in list(_connected) if not _is_held(block)])


gc.callbacks.append(_release_unheld)
