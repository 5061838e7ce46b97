"""The block and the port for which Companion is evaluating an expression.

Companion hands an expression no such context, so it is found among the callers.
"""

import inspect
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import FrameType
from typing import Any

Layout = Sequence[tuple[str, int]]
"""Each site's name and number of channels."""

_LAYOUT_STATE = "directloc_sites"
_LONGEST_NAME = 12


def calling_block() -> Any:
    return next((caller for caller, _ in _callers("asserts")), None)


def folder_of(flowgraph: Any) -> str:
    """That of its .grc file, or "" before it is saved."""
    file = flowgraph and flowgraph.grc_file_path
    return str(Path(file).absolute().parent) if file else ""


def remember(layout: Layout) -> None:
    """A block's states are saved, copied and undone with it."""
    if block := calling_block():
        block.states[_LAYOUT_STATE] = [f"{count} {name}" for name, count in layout]


def remembered() -> Layout:
    block = calling_block()
    try:
        entries = (entry.split(" ", 1) for entry in block.states[_LAYOUT_STATE])
        return [(name, int(count)) for count, name in entries]
    except (AttributeError, KeyError, TypeError, ValueError):
        return []


def ports_to_keep() -> int:
    """As many as the port has, or as the file that is being opened has wires for."""
    port = next((caller for caller, _ in _callers("clones")), None)
    if port is None:
        return 1
    counts = [1 + len(port.clones)]
    for _, frame in _callers("grc_file_path"):
        if frame.f_code.co_name == "import_data":
            for wire in frame.f_locals.get("data", {}).get("connections", []):
                name, key = wire[2:4] if port.is_sink else wire[:2]
                if name == port.parent_block.name and str(key).isdigit():
                    counts.append(int(key) + 1)
    return max(counts)


def label_ports(ports: Sequence[Any], layout: Layout) -> None:
    """Wires know a stream port by its number, so its label is free to change."""
    streams = [port for port in ports if port.domain == "stream" and port.dtype != "bus"]
    labels = [
        _shortened(name) + (f" {element}" if count > 1 else "")
        for name, count in layout
        for element in range(count)
    ]
    if len(labels) == len(streams):
        for port, label in zip(streams, labels, strict=True):
            port.name = label


def _shortened(name: str) -> str:
    """Names that begin alike are told apart by their ends."""
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 5]}…{name[-4:]}"


def _callers(attribute: str) -> Iterator[tuple[Any, FrameType]]:
    """Companion's objects with this attribute whose methods are running, nearest first."""
    frame = inspect.currentframe()
    while frame:
        # A port's expressions are evaluated by a descriptor, whose instance it is.
        caller = frame.f_locals.get("instance", frame.f_locals.get("self"))
        if type(caller).__module__.startswith("gnuradio.grc.") and hasattr(caller, attribute):
            yield caller, frame
        frame = frame.f_back
