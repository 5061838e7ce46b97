"""Parses GNU Radio's serialised PMT dictionaries.

GNU Radio's own parser trusts the lengths in its input, so a damaged file can crash it.
"""

import struct
from typing import Any

_TRUE, _FALSE, _SYMBOL, _NULL, _UNIFORM_VECTOR = 0, 1, 2, 6, 10
_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}
_COMPLEX = 5
# A dictionary is a linked list of (key, value) pairs. Its nodes have the tag _DICT, or _PAIR before
# GNU Radio 3.9.
_PAIR, _DICT = 7, 9
_SEQUENCES = (8, 12)
_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


def read_dictionary(content: bytes, start: int = 0) -> tuple[dict[str, Any], int]:
    """The entries, and the offset after them. Raises ValueError if there is no dictionary."""
    reader = _Reader(content, start)
    try:
        node = reader.value()
        entries = {}
        while node is not None:
            (key, value), node = node
            entries[key] = value
    except (struct.error, IndexError, TypeError, RecursionError) as error:
        raise ValueError("not a serialized dictionary") from error
    return entries, reader.offset


class _Reader:
    """Reads one PMT value after another. A pair becomes a tuple, and nil becomes None."""

    def __init__(self, content: bytes, offset: int) -> None:
        self._content, self.offset = content, offset

    def value(self) -> Any:
        tag = self._take(">B")
        if tag in (_TRUE, _FALSE, _NULL):
            return None if tag == _NULL else tag == _TRUE
        if tag in _NUMBERS:
            return self._take(_NUMBERS[tag])
        if tag == _COMPLEX:
            return complex(self._take(">d"), self._take(">d"))
        if tag == _SYMBOL:
            return self._take(f"{self._take('>H')}s").decode(errors="replace")
        if tag in (_PAIR, _DICT):
            return self.value(), self.value()
        if tag in _SEQUENCES:
            return [self.value() for _ in range(self._take(">I"))]
        if tag == _UNIFORM_VECTOR:
            size = _ITEM_BYTES[self._take(">B") & 0x7F] * self._take(">I")
            return self._take(f"{self._take('>B') + size}s")
        raise ValueError(f"unknown type {tag}")

    def _take(self, layout: str) -> Any:
        (value,) = struct.unpack_from(layout, self._content, self.offset)
        self.offset += struct.calcsize(layout)
        return value
