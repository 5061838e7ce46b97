"""Tells the user of a fault when it starts, without repeating it for every frame."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Hashable
from typing import Any

Say = Callable[[str], None]
REPEAT_SECONDS = 10.0


class GoodNews(str):
    """A message to log as information rather than as a warning."""


def into_log(log: Any) -> Say:
    """A function that writes messages to a GNU Radio logger."""
    return lambda text: (log.info if isinstance(text, GoodNews) else log.warn)(text)


class Notices:
    """Rate-limits warnings, and remembers which faults are still active.

    `say` is for events. `fault` and `recovery` are for the start and end of a lasting state.
    """

    def __init__(self, say: Say, prefix: str = "") -> None:
        self._say = say
        self._prefix = prefix
        self._last_emitted: dict[Hashable, float] = {}
        self._reported_causes: dict[Hashable, Hashable] = {}
        self._active: dict[Hashable, tuple[float, str]] = {}

    def troubles(self) -> list[str]:
        """The texts of the active faults, and of the events of the last REPEAT_SECONDS."""
        now = time.monotonic()
        return [text for expiry, text in self._active.copy().values() if now < expiry]

    def active_fault(self, subject: Hashable) -> str | None:
        """The text of the subject's active fault, or None."""
        return self._active.get(("fault", subject), (0, None))[1]

    def say(self, topic: Hashable, text: str) -> bool:
        """Reports an event, at most once in REPEAT_SECONDS for a topic. Returns whether it did.

        Topics are remembered for ever, so they must not contain data from the network.
        """
        self._active[topic] = time.monotonic() + REPEAT_SECONDS, text
        return self._emit(topic, text)

    def fault(self, subject: Hashable, cause: Hashable, text: str) -> None:
        """Reports a fault once, and again only if its cause changes."""
        self._active["fault", subject] = math.inf, text
        if self._reported_causes.get(subject) != cause and self._emit((subject, cause), text):
            self._reported_causes[subject] = cause

    def recovery(self, subject: Hashable, text: str) -> None:
        """Clears the subject's fault, and reports `text` if that fault had been reported."""
        self._active.pop(("fault", subject), None)
        if self._reported_causes.pop(subject, None) is not None:
            self._say(GoodNews(self._prefix + text))

    def _emit(self, topic: Hashable, text: str) -> bool:
        now = time.monotonic()
        if now - self._last_emitted.get(topic, -math.inf) < REPEAT_SECONDS:
            return False
        self._last_emitted[topic] = now
        self._say(self._prefix + text)
        return True
