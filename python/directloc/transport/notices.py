"""Tells the user of a fault when it starts, without repeating it for every frame."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Hashable

Say = Callable[[str], None]
REPEAT_SECONDS = 10.0


class Notices:
    def __init__(self, say: Say, prefix: str = "") -> None:
        self._say = say
        self._prefix = prefix
        self._last_said: dict[Hashable, float] = {}
        self._standing: dict[Hashable, Hashable] = {}

    def say(self, topic: Hashable, text: str) -> bool:
        """Speak, unless this topic came up lately. Topics must be few: none from the network."""
        now = time.monotonic()
        if now - self._last_said.get(topic, -math.inf) < REPEAT_SECONDS:
            return False
        self._last_said[topic] = now
        self._say(self._prefix + text)
        return True

    def fault(self, subject: Hashable, cause: Hashable, text: str) -> None:
        """Speak of a state once, however long it lasts."""
        if self._standing.get(subject) != cause and self.say((subject, cause), text):
            self._standing[subject] = cause

    def recovery(self, subject: Hashable, text: str) -> None:
        """Speak only if the last word on this subject was of a fault."""
        if self._standing.pop(subject, None) is not None:
            self._say(self._prefix + text)
