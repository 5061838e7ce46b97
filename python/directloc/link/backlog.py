"""Detects links that are too slow for what the sites send.

A site's backlog is the time, in seconds, that its windows spend in queues on their way to the
centre. `wait` is how long the centre waits for a late site, also in seconds.
"""

from __future__ import annotations

import math

from ..transport.notices import Notices

_BACKLOG_MARGIN_SECONDS = 3.0
_GRACE_SECONDS = 1.0
"""A backlog is ignored until it has lasted this long, since a brief stall clears by itself."""
_SECONDS_BETWEEN_DISCONNECTS = 5.0


def max_backlog(wait: float) -> float:
    """The backlog above which a window is dropped."""
    return wait + _BACKLOG_MARGIN_SECONDS


def quorum_backlog(backlogs: list[float]) -> float:
    """The least backlog within which half of the sites deliver, and no fewer than two sites."""
    needed = max(2, math.ceil(len(backlogs) / 2))
    return max(sorted(backlogs)[:needed], default=0.0)


class BacklogMonitor:
    """Warns of a lasting backlog, and decides when to drop the connections to clear it."""

    def __init__(self, wait: float, notices: Notices) -> None:
        self._wait, self._notices = wait, notices
        self._behind_since = self._too_old_since = math.inf
        self._disconnected_at = -math.inf

    def must_disconnect(self, backlog: float, now: float) -> bool:
        """Whether to close every connection now.

        Nothing else empties the buffers of the kernels and tunnels on the way.
        """
        longest = max_backlog(self._wait)
        self._behind_since = min(self._behind_since, now) if backlog > self._wait else math.inf
        self._too_old_since = min(self._too_old_since, now) if backlog > longest else math.inf
        if now - self._behind_since >= _GRACE_SECONDS:
            self._notices.say(
                "backlog",
                f"the links are too slow: fixes are {backlog:.0f} s behind, and windows older than "
                f"{longest:g} s are dropped; have the sites send less, with a longer window for "
                "covariances or a narrower bandwidth for samples",
            )
        due = max(
            self._too_old_since + _GRACE_SECONDS,
            self._disconnected_at + _SECONDS_BETWEEN_DISCONNECTS,
        )
        if now >= due:
            self._disconnected_at = now
        return now >= due
