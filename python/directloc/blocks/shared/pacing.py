"""When a live locator should skip windows."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

_BUSIEST_SHARE = 0.8
_BURST_SECONDS = 0.1


class Pace:
    """Tells a locator that is too slow from one that is given its windows in bursts.

    A radio may deliver many windows at once. To skip whenever two are waiting would lose them
    even on an idle computer. So work is paid for from a small credit, which rest restores.
    """

    def __init__(self, clock: Callable[[], float] = monotonic) -> None:
        self._clock = clock
        self._credit, self._rested_since = _BURST_SECONDS, clock()

    @property
    def is_behind(self) -> bool:
        return self._credit + _BUSIEST_SHARE * (self._clock() - self._rested_since) < 0

    @contextmanager
    def working(self) -> Iterator[None]:
        started = self._clock()
        rested = min(self._credit + _BUSIEST_SHARE * (started - self._rested_since), _BURST_SECONDS)
        yield
        self._rested_since = self._clock()
        self._credit = max(rested - (self._rested_since - started), -_BURST_SECONDS)
