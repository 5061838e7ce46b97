"""The actions that a command makes available on the web page that shows its map."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Protocol


class Tuner(Protocol):
    """Radios whose settings the page can change."""

    def settings(self) -> dict[str, str]:
        """Each setting that can be changed, as a person would type it."""

    def change(self, typed: dict[str, str]) -> None:
        """Applies settings as the user typed them, or raises DirectlocError and changes nothing."""


@dataclass(frozen=True)
class Download:
    """A file that the page offers. `pieces` yields its content."""

    label: str
    pieces: Callable[[], Iterable[bytes]]


@dataclass
class PageActions:
    """What a viewer can do from the page: tune the radios, clear the memory, and download files.

    `forget` clears the locator's memory. An action that is None gets no control on the page.
    """

    tuner: Tuner | None = None
    forget: Callable[[], None] | None = None
    downloads: dict[str, Download] = field(default_factory=dict)
    """The files on offer, by file name."""
