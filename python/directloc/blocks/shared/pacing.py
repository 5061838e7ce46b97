"""When a live locator should skip windows."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

_CREDIT_PER_IDLE_SECOND = 0.8
"""Seconds of work that a second of waiting earns. The rest is left to the other blocks."""
_BURST_SECONDS = 0.1
"""The most credit that can be saved up, and the most debt that is counted."""


class WorkBudget:
    """A token bucket of working time, which tells a slow locator from one that is fed in bursts.

    A radio may deliver many windows at once, so skipping whenever two are waiting would lose them
    even on an idle computer. Instead, work spends credit and waiting earns it. The locator is
    behind while its credit is negative.
    """

    def __init__(self, clock: Callable[[], float] = monotonic) -> None:
        self._clock = clock
        self._credit_seconds, self._idle_since = _BURST_SECONDS, clock()

    @property
    def is_behind(self) -> bool:
        return self._credit_at(self._clock()) < 0

    @contextmanager
    def working(self) -> Iterator[None]:
        started = self._clock()
        credit = self._credit_at(started)
        yield
        self._idle_since = self._clock()
        self._credit_seconds = max(credit - (self._idle_since - started), -_BURST_SECONDS)

    def _credit_at(self, now: float) -> float:
        earned = _CREDIT_PER_IDLE_SECOND * (now - self._idle_since)
        return min(self._credit_seconds + earned, _BURST_SECONDS)
