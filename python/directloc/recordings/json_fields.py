"""Reads JSON metadata, with error messages that name the file and the field."""

from __future__ import annotations

import json
import math
from typing import Any

from ..model.errors import DirectlocError
from ..text.decoding import MAX_TEXT_BYTES, decode_text
from ..text.quantities import PLAIN, Units, parse_number, quoted
from .blobs import Blob


class Fields:
    """One JSON object. Keys may be in any case, and a number may be in quotes."""

    def __init__(self, file: str, values: Any, what: str) -> None:
        if not isinstance(values, dict):
            raise DirectlocError(f"{file}: {what} must be an object in braces; mend the file")
        self.file = file
        self.values: dict[str, Any] = values

    @staticmethod
    def read(blob: Blob) -> Fields:
        text = decode_text(blob.read(0, min(blob.size, MAX_TEXT_BYTES + 1)), blob.name)
        if not text.strip():
            raise DirectlocError(f"{blob.name} is empty; copy or record it again")
        try:
            values = json.loads(text, object_pairs_hook=_lowercase_keys)
        except json.JSONDecodeError as error:
            raise DirectlocError(
                f"{blob.name}, line {error.lineno}: this is not valid JSON ({error.msg}); look for "
                "a missing end, a comment, a decimal comma or a comma too many"
            ) from error
        except RecursionError as error:
            raise DirectlocError(f"{blob.name} is nested too deeply; check the file") from error
        except ValueError as error:
            raise DirectlocError(f"{blob.name}: {error}") from error
        return Fields(blob.name, values, "the metadata")

    def __contains__(self, key: str) -> bool:
        return self.values.get(key) not in (None, "")

    def error(self, key: str, wanted: str) -> DirectlocError:
        found = quoted(str(self.values[key])) if key in self else "missing"
        return DirectlocError(f"{self.file}: {key} is {found}; it must be {wanted}")

    def section(self, key: str) -> Fields:
        if key not in self:
            raise self.error(key, "there, as an object")
        return Fields(self.file, self.values[key], key)

    def items(self, key: str) -> list[Any]:
        if key in self and not isinstance(self.values[key], list):
            raise self.error(key, "a list")
        return self.values[key] if key in self else []

    def text(self, key: str) -> str:
        return str(self.values[key]).strip() if key in self else ""

    def number(self, key: str, units: Units = PLAIN, low: float = -math.inf) -> float | None:
        if key not in self:
            return None
        number = self._as_number(key, self.values[key], units)
        if not low <= number <= 1e19:
            raise self.error(key, f"a number from {low:g} to 1e19")
        return number

    def numbers(self, key: str, values: Any) -> list[float]:
        """Converts `values`, a list that was found under `key`, to floats."""
        if not isinstance(values, list):
            raise self.error(key, "made of lists of numbers")
        return [self._as_number(key, value, PLAIN) for value in values]

    def count(self, key: str, low: int = 0) -> int | None:
        number = self.number(key, low=low)
        if number is None:
            return None
        if not number.is_integer():
            raise self.error(key, "a whole number")
        # Parse the digits as an integer, since a float would round a count of samples since 1970.
        return int(self.text(key)) if self.text(key).isdecimal() else int(number)

    def _as_number(self, key: str, value: Any, units: Units) -> float:
        if type(value) in (int, float) and abs(value) < 1e300:
            return float(value)
        try:
            return parse_number(str(value), units)
        except DirectlocError as error:
            raise DirectlocError(f"{self.file}: {key}: {error}") from error


def _lowercase_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in pairs:
        name = key.strip().lower()
        first = values.setdefault(name, value)
        # Refuse duplicates only in the namespaces read here. Other extensions may be
        # case-sensitive.
        if name.startswith(("core:", "spatial:")) and first is not value and first != value:
            raise ValueError(f"{quoted(key)} is there twice, with different values; remove one")
    return values
