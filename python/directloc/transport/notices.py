"""Tells the user of a fault when it starts, without repeating it for every frame."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Hashable
from typing import Any

Say = Callable[[str], None]
REPEAT_SECONDS = 10.0


class GoodNews(str):
    """Words that are no warning."""


def into_log(log: Any) -> Say:
    """For a GNU Radio logger."""
    return lambda text: (log.info if isinstance(text, GoodNews) else log.warn)(text)


class Notices:
    def __init__(self, say: Say, prefix: str = "") -> None:
        self._say = say
        self._prefix = prefix
        self._last_said: dict[Hashable, float] = {}
        self._standing: dict[Hashable, Hashable] = {}
        self._troubles: dict[Hashable, tuple[float, str]] = {}

    def troubles(self) -> list[str]:
        """The faults that stand, and what else has come up lately."""
        now = time.monotonic()
        return [text for until, text in self._troubles.copy().values() if now < until]

    def standing(self, subject: Hashable) -> str | None:
        """The words of its fault, for as long as that lasts."""
        return self._troubles.get(("fault", subject), (0, None))[1]

    def say(self, topic: Hashable, text: str) -> bool:
        """Speak, unless this topic came up lately. Topics must be few: none from the network."""
        self._troubles[topic] = time.monotonic() + REPEAT_SECONDS, text
        return self._speak(topic, text)

    def fault(self, subject: Hashable, cause: Hashable, text: str) -> None:
        """Speak of a state once, however long it lasts."""
        self._troubles["fault", subject] = math.inf, text
        if self._standing.get(subject) != cause and self._speak((subject, cause), text):
            self._standing[subject] = cause

    def recovery(self, subject: Hashable, text: str) -> None:
        """Speak only if the last word on this subject was of a fault."""
        self._troubles.pop(("fault", subject), None)
        if self._standing.pop(subject, None) is not None:
            self._say(GoodNews(self._prefix + text))

    def _speak(self, topic: Hashable, text: str) -> bool:
        now = time.monotonic()
        if now - self._last_said.get(topic, -math.inf) < REPEAT_SECONDS:
            return False
        self._last_said[topic] = now
        self._say(self._prefix + text)
        return True
