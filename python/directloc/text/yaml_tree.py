"""Reads YAML as a tree of strings, each with its line number.

No value is given a type here, which avoids YAML 1.1's reading 045 as octal and NO as false.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from os import PathLike

import yaml

from ..model.errors import DirectlocError
from .decoding import read_text
from .quantities import quoted

MAX_BYTES = 1 << 20
MAX_DEPTH = 16
MAX_NODES = 100_000
_COORDINATE = re.compile(r"[-+\u2212]?\d{1,3}\.\d+°? ?[NSEW]?")


@dataclass(eq=False)
class Node:
    """A scalar (`text`), a list (`items`) or a mapping (`pairs`): the other two are None."""

    path: str
    line: int
    text: str | None = None
    items: list[Node] | None = None
    pairs: list[tuple[Node, Node]] | None = None
    is_null: bool = False
    follows_bare_comma: bool = False
    """True for the 28 in [0,28], where the comma may have been meant as a decimal comma."""
    follows_spaced_comma: bool = False
    comment: str = ""
    """The comment at the end of a scalar's line."""
    size: int = field(default=1, repr=False)
    """The number of nodes in this subtree, with aliases expanded."""

    def with_location(self, message: str) -> str:
        return f"{self.path}, line {self.line}: {message}"

    def error(self, message: str) -> DirectlocError:
        return DirectlocError(self.with_location(message))


def read_yaml(path: str | PathLike[str]) -> Node:
    text = read_text(path, MAX_BYTES).replace("\u00a0", " ").replace("\u200b", "")
    # YAML refuses a tab even where it indents nothing: on a blank line or before a comment.
    lines = [line.rstrip() for line in text.split("\n")]
    lines = [line.lstrip() if line.lstrip().startswith("#") else line for line in lines]
    # Text copied from a manual or a chat may still have its Markdown fences.
    lines = ["" if line.startswith("```") else line for line in lines]
    try:
        return _TreeBuilder(str(path), lines).document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(str(path), lines, error) from error
    except yaml.YAMLError as error:
        at = re.search(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]", text)
        where = Node(str(path), text.count("\n", 0, at.start() if at else 0) + 1)
        raise where.error("there is a control character here; delete it") from error


class _TreeBuilder:
    """Builds the nodes from PyYAML's parser events, within the limits on depth and size."""

    def __init__(self, path: str, lines: list[str]) -> None:
        self._path = path
        self._lines = lines
        loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
        self._events: Iterator[yaml.Event] = yaml.parse("\n".join(lines), loader)
        self._anchors: dict[str, Node] = {}

    def document(self) -> Node:
        documents = (
            self._node(next(self._events), 0)
            for event in self._events
            if isinstance(event, yaml.DocumentStartEvent)
        )
        filled = (document for document in documents if not document.is_null)
        root = next(filled, None)
        if root is None:
            raise DirectlocError(f"{self._path} is empty; 'directloc init' writes a scenario")
        if second := next(filled, None):
            raise second.error("a second document begins here; remove the '---' before it")
        return root

    def _node(self, event: yaml.Event, depth: int) -> Node:
        assert isinstance(event, yaml.NodeEvent) and event.start_mark
        line, column = event.start_mark.line, event.start_mark.column
        node = Node(self._path, line + 1)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise node.error(f"*{event.anchor} needs a complete &{event.anchor} before it")
            return self._anchors[event.anchor]
        if isinstance(event, yaml.ScalarEvent):
            node.text = event.value.strip()
            node.is_null = not event.style and event.value.lower() in ("", "~", "null")
            whole_line = "".join(self._lines[line : line + 1])
            node.comment = whole_line[column : column + 500].partition(" #")[2]
            before = whole_line[max(column - 2, 0) : column + 1]
            node.follows_bare_comma = bool(re.fullmatch(r"\d,\d", before))
            node.follows_spaced_comma = before.startswith(", ")
        elif isinstance(event, yaml.SequenceStartEvent):
            node.items = self._children(node, depth)
        else:
            children = self._children(node, depth)
            node.pairs = _rejoin_coordinates(zip(children[::2], children[1::2], strict=True))
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _children(self, parent: Node, depth: int) -> list[Node]:
        if depth >= MAX_DEPTH:
            raise parent.error(f"nesting is deeper than the limit of {MAX_DEPTH}; check brackets")
        children = []
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            children.append(self._node(event, depth + 1))
            parent.size += children[-1].size
            if parent.size > MAX_NODES:
                raise parent.error(
                    f"with its aliases written out, this is over the limit of {MAX_NODES} values; "
                    "make it smaller"
                )
        return children


def _rejoin_coordinates(pairs: Iterable[tuple[Node, Node]]) -> list[tuple[Node, Node]]:
    """Repairs {position: 48.1, 11.5}, where YAML takes the longitude for a key with no value."""
    joined: list[tuple[Node, Node]] = []
    for key, value in pairs:
        last = joined[-1][1] if joined else None
        if last and value.is_null and all(_COORDINATE.fullmatch(n.text or "") for n in (last, key)):
            joined[-1] = joined[-1][0], replace(last, text=f"{last.text}, {key.text}")
        else:
            joined.append((key, value))
    return joined


def _syntax_error(path: str, lines: list[str], error: yaml.MarkedYAMLError) -> DirectlocError:
    """Turns PyYAML's error into one that names the likely line, cause and remedy."""
    marks = [mark for mark in (error.problem_mark, error.context_mark) if mark]
    numbers = [min(mark.line, len(lines) - 1) for mark in marks] or [0]
    for number in numbers:
        if re.match(r"[ -]*\t", lines[number]):
            return Node(path, number + 1).error("a tab indents this line; YAML needs spaces")
    if "flow" in (error.context or ""):
        return Node(path, numbers[-1] + 1).error(
            "the bracket opened here is not closed, or a comma is missing inside it"
        )
    number = numbers[-1] if "scanning" in (error.context or "") else numbers[0]
    # A missing space after a key's colon makes YAML fail only on the next line, so check both.
    for suspect in (number, max(number - 1, 0)):
        if re.match(r"[ -]*\w+(:\S|\s*=)", lines[suspect]):
            return Node(path, suspect + 1).error(
                f"{quoted(lines[suspect].strip())} needs a colon and a space after its key"
            )
    return Node(path, number + 1).error(
        f"this is not valid YAML ({error.problem}); check the indentation, colons and quotes"
    )
