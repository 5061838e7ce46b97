"""The kinds of value in a scenario file. Each reads a YAML node and gives its own JSON Schema."""

from __future__ import annotations

import difflib
import math
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Protocol

from ..model.errors import DirectlocError, warn
from ..text.quantities import PLAIN, Units, parse_coordinate, parse_number, quoted
from ..text.yaml_tree import Node

Schema = dict[str, Any]
TRUE_NORTH = (
    "headings count from true north; add the local declination (east is positive) to each "
    "compass reading, and write the sum"
)
_DECIMAL_COMMA = "a comma splits a number here; write decimals with a point, as in 0.28"
_TWO_NUMBERS = re.compile(r"\d[^\d,]*?(\.\.|,\s|\bto\b)\s*[-+]?\d|\d\s+[-+]?\s*\d")


class Kind(Protocol):
    """A type of value. `read` raises DirectlocError for a bad node, and names `key` in it."""

    def read(self, node: Node, key: str) -> Any: ...

    def schema(self) -> Schema: ...


@dataclass(frozen=True)
class Number:
    """A number from `low` to `high`, which may be written with any of `units`."""

    units: Units = PLAIN
    low: float = -math.inf
    high: float = math.inf
    positive: bool = False
    whole: bool = False
    hemispheres: str = ""
    """The letters that a coordinate may carry: "NS" for a latitude, "EW" for a longitude."""

    def read(self, node: Node, key: str) -> float:
        text = _scalar(node, key, "a number")
        try:
            if self.hemispheres:
                value = parse_coordinate(text, self.hemispheres)
            else:
                value = parse_number(text, self.units)
        except DirectlocError as error:
            raise node.error(f"{key}: {error}") from error
        if self.whole and not value.is_integer():
            raise node.error(f"{key} must be a whole number, not {quoted(text)}")
        if self.positive and value <= 0:
            raise node.error(f"{key} must be above 0, not {quoted(text)}")
        if not self.low <= value <= self.high:
            hint = "; for a latitude, are lat and lon swapped?" if self.hemispheres == "NS" else ""
            raise node.error(f"{key} must be {self._limits()}, not {quoted(text)}{hint}")
        return int(value) if self.whole else value

    def _limits(self) -> str:
        if self.high == math.inf:
            return f"at least {self.low:g}"
        if self.low == -math.inf:
            return f"at most {self.high:g}"
        return f"from {self.low:g} to {self.high:g}"

    def schema(self) -> Schema:
        # To a YAML 1.1 reader even 433.92e6 is a string, so any number may be one.
        schema: Schema = {"type": ["integer" if self.whole else "number", "string"]}
        limits = {"minimum": self.low, "maximum": self.high}
        schema |= {name: limit for name, limit in limits.items() if math.isfinite(limit)}
        return schema | ({"exclusiveMinimum": 0} if self.positive else {}) | {"pattern": "[0-9]"}


class Text:
    """One line of text."""

    def read(self, node: Node, key: str) -> str:
        text = _scalar(node, key, "text")
        if not text or len(text) > 1000 or re.search(r"[\x00-\x1f\x7f-\x9f]", text):
            raise node.error(f"{key} must be one line of 1 to 1000 characters")
        return text

    def schema(self) -> Schema:
        return {"type": ["string", "number", "boolean"]}


class Flag:
    """A boolean, written as true or false, yes or no, or on or off."""

    def read(self, node: Node, key: str) -> bool:
        words = Choice(("true", "false", "yes", "no", "on", "off"))
        return words.read(node, key) in ("true", "yes", "on")

    def schema(self) -> Schema:
        return {"type": "boolean"}


@dataclass(frozen=True)
class Choice:
    """One of `words`, in any case."""

    words: tuple[str, ...]

    def read(self, node: Node, key: str) -> str:
        text = _scalar(node, key, "one word")
        word = _normalised(text)
        if word not in self.words:
            raise node.error(f"{key} cannot be {quoted(text)}; {_suggestion(word, self.words)}")
        return word

    def schema(self) -> Schema:
        return {"enum": list(self.words)}


@dataclass(frozen=True)
class ListOf:
    """A list of `fewest` to `most` values of the kind `item`."""

    item: Kind
    shape: str
    """The expected form as error messages show it, such as "[east, north, up]"."""
    fewest: int = 1
    most: int = 10_000

    def read(self, node: Node, key: str) -> list[Any]:
        if node.items is None:
            raise node.error(f"{key} must be a list: {self.shape}")
        split = [item.follows_bare_comma for item in node.items[1:]]
        if not self.fewest <= len(node.items) <= self.most:
            if any(split) and len(node.items) > self.most:
                raise node.error(f"{key} must be {self.shape}; perhaps {_DECIMAL_COMMA}")
            raise node.error(f"{key} must be {self.shape}, but has {len(node.items)} entries")
        values = [self.item.read(item, key) for item in node.items]
        # [0,5,2] is clearly three numbers, but in [0,5, 2] the first comma may be a decimal comma.
        if any(split) and any(item.follows_spaced_comma for item in node.items):
            message = f"{key} is read as {values}; if a comma marks decimals, write a point"
            warn(node.with_location(message))
        return values

    def schema(self) -> Schema:
        limits = {"minItems": self.fewest, "maxItems": self.most}
        return {"type": "array", "items": self.item.schema(), **limits}


@dataclass(frozen=True)
class Either:
    """A value that may be a scalar, a list or a mapping, with a kind to read each form."""

    shape: str
    scalar: Kind | None = None
    sequence: Kind | None = None
    mapping: Kind | None = None

    def read(self, node: Node, key: str) -> Any:
        # Refuse "-450 450", which would otherwise be read as -450450 with grouped digits.
        is_range = isinstance(self.scalar, Number) and self.sequence
        if is_range and node.text and _TWO_NUMBERS.search(node.text):
            raise node.error(
                f"{key} must be {self.shape}, not {quoted(node.text)}; write several numbers as "
                "[1, 2], and one without spaces"
            )
        forms = ((node.text, self.scalar), (node.items, self.sequence), (node.pairs, self.mapping))
        for content, kind in forms:
            if content is not None and kind:
                return kind.read(node, key)
        raise node.error(f"{key} must be {self.shape}")

    def schema(self) -> Schema:
        kinds = (self.scalar, self.sequence, self.mapping)
        return {"anyOf": [kind.schema() for kind in kinds if kind]}


class Entries(dict[str, Any]):
    """The values of a section by key, with the YAML nodes that give errors their line numbers."""

    def __init__(self, node: Node) -> None:
        super().__init__()
        self.node = node
        self.key_nodes: dict[str, Node] = {}

    def error(self, key: str, message: str) -> DirectlocError:
        return self.key_nodes.get(key, self.node).error(message)

    def pick(self, *keys: str) -> dict[str, Any]:
        return {key: self[key] for key in keys if key in self}


@dataclass(frozen=True)
class Section:
    """A mapping with a fixed set of keys."""

    keys: dict[str, tuple[Kind, str]]
    """Each key's kind and description."""
    required: tuple[str, ...] = ()

    def read(self, node: Node, key: str) -> Entries:
        entries = Entries(node)
        for name, (key_node, value) in self._pairs(node, key).items():
            entries.key_nodes[name] = key_node
            if not value.is_null or (value.text and isinstance(self.keys[name][0], Text)):
                entries[name] = self.keys[name][0].read(value, name)
        for name in self.required:
            if name not in entries:
                raise entries.error(name, f"{key} needs '{name}': {self.keys[name][1]}")
        return entries

    def _pairs(self, node: Node, key: str) -> dict[str, tuple[Node, Node]]:
        """The key node and value node for each key, including those merged in by YAML's `<<`."""
        if node.pairs is None:
            raise node.error(f"{key} must hold 'key: value' pairs, with {', '.join(self.keys)}")
        merged: dict[str, tuple[Node, Node]] = {}
        own: dict[str, tuple[Node, Node]] = {}
        for key_node, value in node.pairs:
            if key_node.text == "<<":
                for parent in value.items or [value]:
                    merged = self._pairs(parent, key) | merged
                continue
            name = self._name(key_node, key)
            if name in own:
                first = own[name][0].line
                raise key_node.error(
                    f"'{name}' is repeated from line {first}; remove one, "
                    "or begin a new entry of a list with '- '"
                )
            own[name] = key_node, value
        return merged | own

    def _name(self, node: Node, section: str) -> str:
        """The known key that `node` spells. Otherwise raises an error with the likeliest remedy."""
        text = _scalar(node, "a key", "one word")
        name = re.sub(r"[ -]", "_", _normalised(text))
        if name in self.keys:
            return name
        if node.follows_bare_comma:
            raise node.error(_DECIMAL_COMMA)
        if re.split("[:=]", name)[0] in self.keys:
            raise node.error(f"{quoted(text)} needs a colon and a space after its key")
        if re.search("declination|variation|magnetic|compass", name):
            raise node.error(f"{section} has no key {quoted(text)}, as {TRUE_NORTH}")
        raise node.error(f"{section} has no key {quoted(text)}; {_suggestion(name, self.keys)}")

    def schema(self) -> Schema:
        properties = {
            name: {"description": description, **kind.schema()}
            for name, (kind, description) in self.keys.items()
        }
        schema: Schema = {"type": "object", "properties": properties, "additionalProperties": False}
        return schema | ({"required": list(self.required)} if self.required else {})


def _scalar(node: Node, key: str, wanted: str) -> str:
    if node.text is None:
        raise node.error(f"{key} must be {wanted}, not a list or a section")
    return node.text


def _normalised(word: str) -> str:
    return unicodedata.normalize("NFKC", word).lower()


# Synonyms of our keys and choices, which a search for similar spellings would not find.
_SYNONYMS = {
    "altitude": "alt",
    "antennas": "elements",
    "azimuth": "heading",
    "bearing": "heading",
    "channels": "elements",
    "circle": "uca",
    "circular": "uca",
    "height": "alt",
    "kraken": "uca",
    "krakensdr": "uca",
    "latitude": "lat",
    "line": "ula",
    "linear": "ula",
    "location": "position",
    "longitude": "lon",
    "ring": "uca",
    "x": "east",
    "y": "north",
    "z": "up",
}


def _suggestion(word: str, known: Collection[str]) -> str:
    likely = [_SYNONYMS[word]] if _SYNONYMS.get(word, "") in known else []
    likely += difflib.get_close_matches(word[:60], known, n=1)
    return f"did you mean '{likely[0]}'?" if likely else f"use one of {', '.join(known)}"
