"""What a command lets the page do, besides look."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Protocol


class Tuner(Protocol):
    def settings(self) -> dict[str, str]:
        """Each setting that can be changed, as a person would type it."""

    def change(self, typed: dict[str, str]) -> None:
        """Raises DirectlocError, and then changes nothing."""


@dataclass(frozen=True)
class Download:
    label: str
    pieces: Callable[[], Iterable[bytes]]


@dataclass
class Offers:
    tuner: Tuner | None = None
    forget: Callable[[], None] | None = None
    downloads: dict[str, Download] = field(default_factory=dict)
    """By file name."""
