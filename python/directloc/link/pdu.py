"""A PDU as GNU Radio serialises it: a flat dictionary, paired with a vector of bytes.

`pmt.deserialize` is not fit for bytes from a network. It allocates whatever length a message
claims, recurses as deep as a message nests, and keeps every symbol for the life of the process.
This reads the same format, but only what a flat dictionary needs, and only bytes that are there.
"""

from __future__ import annotations

import struct
from typing import Any

from ..model.errors import DirectlocError

Value = bool | int | float | str | tuple[int, float]
MAX_FIELDS = 64

# The type tags of serialised PMT values, from GNU Radio's pmt_serial_tags.h.
_TRUE, _FALSE, _SYMBOL, _INT32, _DOUBLE, _NIL, _PAIR = 0, 1, 2, 3, 4, 6, 7
_DICT, _UNIFORM_VECTOR, _UINT64, _TUPLE, _INT64 = 9, 10, 11, 12, 13
_U8 = 0
_NUMBER_FORMATS = {_INT32: ">i", _DOUBLE: ">d", _UINT64: ">Q", _INT64: ">q"}


class GarbledMessage(DirectlocError):
    """The bytes received are not a valid message from a site."""

    def __init__(self) -> None:
        super().__init__("it is cut, garbled, or not from a directloc site")


def encode_pdu(fields: dict[str, Value], payload: bytes) -> bytes:
    """Serialises the dictionary and the payload as a PDU. Integers must not be negative."""
    entries = (bytes([_DICT, _PAIR]) + _encode(k) + _encode(v) for k, v in fields.items())
    vector = struct.pack(">BBIBB", _UNIFORM_VECTOR, _U8, len(payload), 1, 0)
    return b"".join([bytes([_PAIR]), *entries, bytes([_NIL]), vector, payload])


def decode_pdu(message: bytes) -> tuple[dict[str, Any], memoryview]:
    """The dictionary and the payload. Raises GarbledMessage if the bytes are not such a PDU."""
    reader = _Reader(message)
    reader.expect(_PAIR)
    fields: dict[str, Value] = {}
    for _ in range(MAX_FIELDS + 1):
        tag = reader.number("B")
        if tag == _NIL:
            break
        # PMT also accepts a list of pairs as a dictionary.
        if tag not in (_DICT, _PAIR):
            raise GarbledMessage
        reader.expect(_PAIR, _SYMBOL)
        name = reader.symbol()
        fields[name] = reader.value()
    else:
        raise GarbledMessage
    reader.expect(_UNIFORM_VECTOR, _U8)
    length = reader.number(">I")
    reader.take(reader.number("B"))
    if len(reader.rest) != length:
        raise GarbledMessage
    return fields, reader.rest


def _encode(value: Value) -> bytes:
    if isinstance(value, bool):
        return bytes([_TRUE if value else _FALSE])
    if isinstance(value, str):
        text = value.encode()
        return struct.pack(">BH", _SYMBOL, len(text)) + text
    if isinstance(value, tuple):
        return struct.pack(">BIBQBd", _TUPLE, 2, _UINT64, value[0], _DOUBLE, value[1])
    if isinstance(value, float):
        return struct.pack(">Bd", _DOUBLE, value)
    return (
        struct.pack(">Bi", _INT32, value) if value < 2**31 else struct.pack(">BQ", _UINT64, value)
    )


class _Reader:
    """Reads serialised PMT values from the front of a buffer, and never past its end."""

    def __init__(self, message: bytes) -> None:
        self.rest = memoryview(message)

    def take(self, count: int) -> memoryview:
        if count > len(self.rest):
            raise GarbledMessage
        taken, self.rest = self.rest[:count], self.rest[count:]
        return taken

    def expect(self, *tags: int) -> None:
        if self.take(len(tags)) != bytes(tags):
            raise GarbledMessage

    def number(self, layout: str) -> int:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))[0]

    def symbol(self) -> str:
        return str(self.take(self.number(">H")), "utf-8", "replace")

    def value(self) -> Value:
        tag = self.number("B")
        if tag in (_TRUE, _FALSE):
            return tag == _TRUE
        if tag == _SYMBOL:
            return self.symbol()
        if tag in _NUMBER_FORMATS:
            return self.number(_NUMBER_FORMATS[tag])
        if tag != _TUPLE or self.number(">I") != 2:
            raise GarbledMessage
        self.expect(_UINT64)
        seconds = self.number(">Q")
        self.expect(_DOUBLE)
        return seconds, self.number(">d")
