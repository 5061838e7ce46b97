"""Estimates a site's clock offset at the centre, from the arrival times of its windows."""

from __future__ import annotations

import math

_MAX_DRIFT = 2e-4
"""The fastest rise of the offset, in seconds a second. Two crystal oscillators differ by less."""
_PERIOD_SECONDS = 10.0
_STEADY_SECONDS = 0.05
_MIN_DELIVERED_FRACTION = 0.9


class SiteClock:
    """Separates clock offset from queueing delay with a minimum filter. Times are in seconds.

    lag = arrival on the centre's monotonic clock - end of the window on the site's clock
    offset = min(lag), which includes the fixed delay of the link
    backlog = lag - offset

    Make a new one after the site restarts or its clock steps.
    """

    def __init__(self, end: float, now: float) -> None:
        self.offset = now - end
        self.backlog = 0.0
        """Seconds that the last window spent in queues."""
        self.since = self._updated_at = self._period_start = now
        self._min_lag = self._previous_min_lag = math.inf
        self._delivered_seconds = 0.0

    def update(self, end: float, duration: float, now: float) -> None:
        lag = now - end
        self.offset = min(self.offset + _MAX_DRIFT * (now - self._updated_at), lag)
        self._min_lag = min(self._min_lag, lag)
        self._delivered_seconds += duration
        if now - self._period_start >= _PERIOD_SECONDS:
            self._end_period(now)
        self._updated_at, self.backlog = now, lag - self.offset

    def _end_period(self, now: float) -> None:
        # A queue would grow, drain or drop windows. If the minimum lag is the same in two periods
        # and nearly all windows arrive, the lag is a clock offset: NTP may have slewed the site's
        # clock.
        steady = abs(self._min_lag - self._previous_min_lag) < _STEADY_SECONDS
        if steady and self._delivered_seconds >= _MIN_DELIVERED_FRACTION * (
            now - self._period_start
        ):
            self.offset = self._min_lag
        self._previous_min_lag, self._min_lag = self._min_lag, math.inf
        self._period_start, self._delivered_seconds = now, 0.0
