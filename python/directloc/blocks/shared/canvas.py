"""What the block descriptions in grc/ need to know of a block on Companion's canvas.

Companion evaluates a description's expressions with only the block's parameters in scope. So the
`imports` template of each description, which is rendered first and can reach the block, adds the
block to that scope as `grc_block`. The expressions then pass it as the argument `block`.

Here `block` and `flowgraph` are always Companion's objects, from `gnuradio.grc.core`. Outside
Companion, `block` is None.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

Layout = Sequence[tuple[str, int]]
"""Each site's name and number of channels."""

# Keys in a block's `states`, which Companion saves, copies and undoes along with the block.
_LAYOUT_STATE, _INPUTS_STATE = "directloc_sites", "directloc_inputs"
_MAX_LABEL_CHARACTERS = 12
"""The most characters of a site's name in a port's label. More would make the block too wide."""


def flowgraph_folder(block: Any) -> str:
    """The folder of the .grc file that holds the block, or "" before it is saved."""
    file = _flowgraph_file(block.parent_flowgraph) if block else ""
    return str(Path(file).absolute().parent) if file else ""


def _flowgraph_file(flowgraph: Any) -> str:
    """The .grc file's path. The Qt Companion sets `grc_file_path` only on saving and generating."""
    scene = getattr(flowgraph, "gui", None)
    if scene is None:
        return flowgraph.grc_file_path
    return scene.filename or _file_being_opened(scene)


def _file_being_opened(scene: Any) -> str:
    """The path of the file that the Qt Companion is opening into `scene`, or "".

    It sets `scene.filename` only after making the wires, which need our ports. But it has already
    put the file first among the recent files, and titled the scene's tab after it.
    """
    with suppress(AttributeError, IndexError):
        window = scene.view.window()
        newest, tabs = window.recent_files[0], window.tabWidget
        if tabs.tabText(tabs.indexOf(scene.view)) == Path(newest).name:
            return newest
    return ""


def store_layout(block: Any, layout: Layout) -> None:
    if block:
        block.states[_LAYOUT_STATE] = [f"{count} {name}" for name, count in layout]


def stored_layout(block: Any) -> Layout:
    """The layout from when the scenario could last be read, or none."""
    try:
        entries = (entry.split(" ", 1) for entry in block.states[_LAYOUT_STATE])
        return [(name, int(count)) for count, name in entries]
    except (AttributeError, KeyError, TypeError, ValueError):
        return []


def last_channel_count(block: Any) -> int:
    """The channel count to keep while the scenario cannot be read, so that no wire is lost."""
    if not block:
        return 1
    side = "sources" if _stream_ports(block, "sources") else "sinks"
    return sum(count for _, count in stored_layout(block)) or _ports_in_use(block, side)


def store_input_count(block: Any, count: int) -> None:
    if block:
        block.states[_INPUTS_STATE] = count


def last_input_count(block: Any) -> int:
    """As `last_channel_count`, for inputs that are not channels."""
    if not block:
        return 1
    stored = block.states.get(_INPUTS_STATE)
    return stored if isinstance(stored, int) else _ports_in_use(block, "sinks")


def _ports_in_use(block: Any, side: str) -> int:
    """The stream ports that the block has, or that its file has wires for if that is more."""
    counts = [len(_stream_ports(block, side))]
    # While a file is being opened, its ports are made before any of its wires.
    if not block.parent_flowgraph.connections:
        for source, output, sink, input_ in _saved_wires(block.parent_flowgraph):
            name, port = (source, output) if side == "sources" else (sink, input_)
            if name == block.name and str(port).isdigit():
                counts.append(int(port) + 1)
    return max(counts)


def _saved_wires(flowgraph: Any) -> Iterator[Sequence[str]]:
    """The wires in the .grc file, each as source block, source port, sink block and sink port."""
    try:
        saved = flowgraph.parent_platform.parse_flow_graph(_flowgraph_file(flowgraph))
    except (OSError, ValueError, yaml.YAMLError):
        return
    for wire in saved.get("connections", []):
        # Version 2 of Companion's file format may write a wire as a mapping.
        keys = "src_blk_id", "src_port_id", "snk_blk_id", "snk_port_id"
        yield [wire[key] for key in keys] if isinstance(wire, dict) else wire


def label_ports(block: Any, side: str, layout: Layout) -> None:
    """Names the stream ports by site and element. Wires refer to port numbers, so they stay."""
    ports = _stream_ports(block, side) if block else []
    labels = [
        _shortened(name) + (f" {element}" if count > 1 else "")
        for name, count in layout
        for element in range(count)
    ]
    if len(labels) == len(ports):
        for port, label in zip(ports, labels, strict=True):
            port.name = label


def _stream_ports(block: Any, side: str) -> list[Any]:
    """`side` is "sinks" for the inputs, and "sources" for the outputs."""
    ports = getattr(block, side)
    return [port for port in ports if port.domain == "stream" and port.dtype != "bus"]


def _shortened(name: str) -> str:
    """Keeps the name's end, since names that begin alike differ there."""
    if len(name) <= _MAX_LABEL_CHARACTERS:
        return name
    return f"{name[: _MAX_LABEL_CHARACTERS - 5]}…{name[-4:]}"
