"""GNU Radio's serialized dictionaries.

Its own reader trusts the lengths that it finds, so a damaged file can crash it.
"""

import struct
from typing import Any

_TRUE, _FALSE, _SYMBOL, _NULL, _UNIFORM_VECTOR = 0, 1, 2, 6, 10
_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}
_COMPLEX = 5
# A dictionary is a chain of links. Before GNU Radio 3.9 a link was a plain pair.
_PAIR, _LINK = 7, 9
_SEQUENCES = (8, 12)
_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


def read_dictionary(content: bytes, start: int = 0) -> tuple[dict[str, Any], int]:
    """The entries, and the offset after them. Raises ValueError if there is no dictionary."""
    reader = _Reader(content, start)
    try:
        chain = reader.value()
        entries = {}
        while chain is not None:
            (key, value), chain = chain
            entries[key] = value
    except (struct.error, IndexError, TypeError, RecursionError) as error:
        raise ValueError("not a serialized dictionary") from error
    return entries, reader.offset


class _Reader:
    def __init__(self, content: bytes, offset: int) -> None:
        self._content, self.offset = content, offset

    def value(self) -> Any:
        kind = self._take(">B")
        if kind in (_TRUE, _FALSE, _NULL):
            return None if kind == _NULL else kind == _TRUE
        if kind in _NUMBERS:
            return self._take(_NUMBERS[kind])
        if kind == _COMPLEX:
            return complex(self._take(">d"), self._take(">d"))
        if kind == _SYMBOL:
            return self._take(f"{self._take('>H')}s").decode(errors="replace")
        if kind in (_PAIR, _LINK):
            return self.value(), self.value()
        if kind in _SEQUENCES:
            return [self.value() for _ in range(self._take(">I"))]
        if kind == _UNIFORM_VECTOR:
            size = _ITEM_BYTES[self._take(">B") & 0x7F] * self._take(">I")
            return self._take(f"{self._take('>B') + size}s")
        raise ValueError(f"unknown type {kind}")

    def _take(self, layout: str) -> Any:
        (value,) = struct.unpack_from(layout, self._content, self.offset)
        self.offset += struct.calcsize(layout)
        return value
