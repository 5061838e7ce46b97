"""Makes a flowgraph own the directloc Python blocks that are connected in it.

A Python block has a C++ half, which calls the Python half without holding a reference to it. GNU
Radio's flowgraphs own only the C++ half, so a program that connects a block and keeps no reference
of its own would crash. A block is not told what it is connected into, so the reference has to be
taken on the flowgraph's side: this file gives `gr.hier_block2`, the base of `gr.top_block`, the
two methods through which `connect` and `msg_connect` reach C++.

A block is then freed, with its buffers, when the program and every flowgraph that it was connected
in have let go of it. Disconnecting is not enough, since the scheduler may still be running it.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from types import MethodType
from typing import Any
from weakref import WeakValueDictionary, finalize, proxy

from gnuradio import gr

_python_halves: WeakValueDictionary[int, Any] = WeakValueDictionary()
"""Our blocks, and the hierarchical blocks that may hold them, by their C++ half's `unique_id`."""
_awaiting_connection: dict[int, Any] = {}
"""Blocks whose C++ half has been handed out, by the same key, until they are first connected."""


class KeptByFlowgraph:
    """Every Python block derives from this, named before its GNU Radio base class."""

    gateway: Any
    """GNU Radio's name for the C++ half."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._was_connected = False
        _python_halves[self.gateway.unique_id()] = self

    def to_basic_block(self) -> Any:
        return handed_out(self, self.gateway.to_basic_block())


def handed_out(block: Any, half: Any) -> Any:
    """The block's C++ `half`.

    The caller may keep only that, so the block is held here until it is connected.
    """
    if not vars(block).get("_was_connected", True):
        _awaiting_connection[half.unique_id()] = block
    return half


def weakly_bound(method: Any) -> Callable[..., Any]:
    """A block's method that does not keep the block alive, for one of its own members to hold.

    The plain method would make a reference cycle, and the block would then keep its buffers until
    a full garbage collection, which may be hours away.
    """
    return MethodType(method.__func__, proxy(method.__self__))


def export_message_ports(
    outer: Any, inner: Any, inputs: Sequence[str], outputs: Sequence[str]
) -> None:
    """Gives the hierarchical block `outer` these message ports of the block `inner`.

    Through such a connection the C++ half of `outer` owns itself, so GNU Radio would never free it,
    nor the blocks and buffers inside. The connections are undone when the Python half is freed.
    """
    graph, block = outer.to_basic_block(), inner.to_basic_block()
    for port in inputs:
        outer.message_port_register_hier_in(port)
    for port in outputs:
        outer.message_port_register_hier_out(port)
    connections = [(graph, port, block, port) for port in inputs]
    connections += [(block, port, graph, port) for port in outputs]
    for connection in connections:
        outer.msg_connect(*connection)
    outer._was_connected = False
    # Not at exit, when the flowgraph may still be running.
    finalize(outer, _disconnect, graph, connections).atexit = False  # type: ignore[misc]


def _disconnect(graph: Any, message_connections: Sequence[tuple[Any, str, Any, str]]) -> None:
    """`disconnect_all` alone leaves the message connections."""
    for connection in message_connections:
        # For an input, GNU Radio removes the connection and then fails to unsubscribe from it.
        with suppress(RuntimeError):
            graph.primitive_msg_disconnect(*connection)
    graph.disconnect_all()


def _keeping_blocks(method: str) -> Callable[..., None]:
    """Wraps a method of the C++ flowgraph, whose arguments are C++ blocks and their ports."""

    def connect(flowgraph: Any, *arguments: Any) -> None:
        getattr(flowgraph._impl, method)(*arguments)
        _python_halves[flowgraph._impl.unique_id()] = flowgraph
        for argument in arguments:
            if hasattr(argument, "unique_id"):
                block = _python_halves.get(argument.unique_id())
                if waiting := _awaiting_connection.pop(argument.unique_id(), None):
                    waiting._was_connected = True
                if block is not None and block is not flowgraph:
                    vars(flowgraph).setdefault("_directloc_blocks", {})[id(block)] = block

    return connect


gr.hier_block2.primitive_connect = _keeping_blocks("primitive_connect")
gr.hier_block2.primitive_msg_connect = _keeping_blocks("primitive_msg_connect")
