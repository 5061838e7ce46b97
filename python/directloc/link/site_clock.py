"""A site's clock, as the centre can see it from when its windows arrive."""

from __future__ import annotations

import math

_DRIFT = 2e-4
"""More than two crystals differ by."""
_TRIAL_SECONDS = 10.0
_STEADY_SECONDS = 0.05
_NEARLY_ALL = 0.9


class SiteClock:
    """Holds while the clock runs on; a restart or a step needs a new one.

    A window's lag is its arrival on the centre's steady clock, less its end on the site's. The
    least lag is the `offset` between the clocks, with the link's own delay. The rest is `backlog`.
    """

    def __init__(self, end: float, now: float) -> None:
        self.offset = now - end
        self.backlog = 0.0
        """Seconds that the last window spent in queues."""
        self.since = self._heard = self._trial_began = now
        self._least = self._former_least = math.inf
        self._delivered = 0.0

    def hear(self, end: float, duration: float, now: float) -> None:
        lag = now - end
        self.offset = min(self.offset + _DRIFT * (now - self._heard), lag)
        self._least = min(self._least, lag)
        self._delivered += duration
        if now - self._trial_began >= _TRIAL_SECONDS:
            self._end_trial(now)
        self._heard, self.backlog = now, lag - self.offset

    def _end_trial(self, now: float) -> None:
        # A queue grows, drains or overflows. A lag that does none of these is the clock's, which
        # NTP may have slowed for a while to set it right.
        steady = abs(self._least - self._former_least) < _STEADY_SECONDS
        if steady and self._delivered >= _NEARLY_ALL * (now - self._trial_began):
            self.offset = self._least
        self._former_least, self._least = self._least, math.inf
        self._trial_began, self._delivered = now, 0.0
