"""The actions that a command makes available on the web page that shows its map."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Protocol

from ...model.errors import DirectlocError


class Tuner(Protocol):
    """Radios whose settings the page can change."""

    def settings(self) -> dict[str, str]:
        """Each setting that can be changed, as a person would type it."""

    def change(self, typed: dict[str, str]) -> None:
        """Applies settings as the user typed them, or raises DirectlocError and changes nothing."""


class Control(Protocol):
    """Something that the page shows and acts on, such as a recorder. Both methods give JSON."""

    def state(self) -> Any:
        """What the page shows of it. It must not wait, since the server's own thread calls it."""

    def act(self, sent: dict[str, str]) -> Any:
        """Does what the page has sent, or raises DirectlocError. Calls may overlap."""


@dataclass(frozen=True)
class Download:
    """A file that the page offers. `pieces` yields its content."""

    label: str
    pieces: Callable[[], Iterable[bytes]]


@dataclass
class PageActions:
    """What a viewer can do from the page, such as tune the radios and download files.

    `forget` clears the locator's memory. An action that is None gets no control on the page.
    """

    tuner: Tuner | None = None
    forget: Callable[[], None] | None = None
    controls: dict[str, Control] = field(default_factory=dict)
    """By the name under which the page finds each in its state, and posts to it."""
    downloads: dict[str, Download] = field(default_factory=dict)
    """The files on offer, by file name."""


def sent_number(sent: dict[str, str], name: str, low: float, high: float) -> float:
    """A number that the page's script has sent."""
    try:
        if low <= (number := float(sent[name])) <= high:
            return number
    except (KeyError, ValueError):
        pass
    raise DirectlocError(f"{name} must be a number from {low:g} to {high:g}")
