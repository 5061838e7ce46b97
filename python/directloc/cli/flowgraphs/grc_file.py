"""Blocks and wires, written as a .grc file."""

import builtins
import keyword
import re
from collections.abc import Iterable
from importlib.util import find_spec
from typing import Any

import yaml
from gnuradio import gr

PORT_PITCH = 32
"""Pixels from one port to the next on Companion's canvas."""

# What the generated code imports from gnuradio.
_IMPORTED_NAMES = {
    "analog",
    "blocks",
    "companion",
    "directloc",
    "firdes",
    "gr",
    "qtgui",
    "window",
    "Qt",
}


def identifier(text: str, prefix: str) -> str:
    """The text as a Python name. `prefix` goes in front if it would not begin with a letter."""
    name = re.sub(r"\W+", "_", text, flags=re.ASCII).strip("_")
    return name if name[:1].isalpha() else f"{prefix}_{name}".rstrip("_")


def _is_reserved(name: str) -> bool:
    """Whether a flowgraph cannot have this id.

    Companion refuses Python's own names, and the NAME.py that it generates would hide a module of
    that name.
    """
    is_member = name == "self" or hasattr(builtins, name) or hasattr(gr.top_block(), name)
    return is_member or keyword.iskeyword(name) or name in _IMPORTED_NAMES or bool(find_spec(name))


class GrcFile:
    """A flowgraph under construction. Parameters are Python code, and may be left to default."""

    def __init__(self, name: str, title: str) -> None:
        self._options = {"id": name, "title": title, "generate_options": "qt_gui"}
        self._blocks: list[dict[str, Any]] = []
        self._wires: list[list[str]] = []

    def add(self, kind: str, name: str, at: tuple[int, int], /, **parameters: Any) -> str:
        """Adds a block at the pixel `at`. Returns its name, with a number added if it was taken."""
        taken = {block["name"] for block in self._blocks}
        numbered = (f"{name}_{number}" for number in range(2, len(taken) + 3))
        name = next(each for each in (name, *numbered) if each not in taken)
        values = {key: str(value) for key, value in parameters.items()}
        self._blocks.append({"name": name, "id": kind, "parameters": values, "states": _states(at)})
        return name

    def rotate(self, *names: str) -> None:
        """Turns these blocks by 180 degrees, so that their inputs are on the right."""
        for block in self._blocks:
            if block["name"] in names:
                block["states"]["rotation"] = 180

    def wire(self, source: str, output: int | str, sink: str, input_: int | str) -> None:
        self._wires.append([source, str(output), sink, str(input_)])

    def wire_channels(self, source: str, sink: str, inputs: Iterable[int]) -> None:
        for output, input_ in enumerate(inputs):
            self.wire(source, output, sink, input_)

    def text(self) -> str:
        options = dict(self._options)
        if _is_reserved(options["id"]) or options["id"] in (each["name"] for each in self._blocks):
            options["id"] += "_flowgraph"
        parts = {
            "options": {"parameters": options, "states": _states((8, 8))},
            "blocks": self._blocks,
            "connections": self._wires,
            "metadata": {"file_format": 1},
        }
        return yaml.safe_dump(parts, sort_keys=False, default_flow_style=None)


def _states(at: tuple[int, int]) -> dict[str, Any]:
    return {"coordinate": list(at), "rotation": 0, "state": "enabled"}
