"""What the centre does when most links are too slow for what the sites send."""

from __future__ import annotations

import math

from ..transport.notices import Notices

_SPARE_SECONDS = 3.0
_LASTING_SECONDS = 1.0
"""A link that has only stalled catches up within this."""
_SECONDS_BETWEEN_HANG_UPS = 5.0


def longest_backlog(wait: float) -> float:
    """Seconds in queues after which a window is dropped."""
    return wait + _SPARE_SECONDS


def pace(backlogs: list[float]) -> float:
    """The backlog within which half of the sites deliver, and at least the two that a fix needs."""
    needed = max(2, math.ceil(len(backlogs) / 2))
    return max(sorted(backlogs)[:needed], default=0.0)


class BacklogWatch:
    def __init__(self, wait: float, notices: Notices) -> None:
        self._wait, self._notices = wait, notices
        self._behind_since = self._too_old_since = math.inf
        self._hung_up = -math.inf

    def must_hang_up(self, backlog: float, now: float) -> bool:
        """Only the end of a connection empties the queues of its kernels and its tunnel."""
        longest = longest_backlog(self._wait)
        self._behind_since = min(self._behind_since, now) if backlog > self._wait else math.inf
        self._too_old_since = min(self._too_old_since, now) if backlog > longest else math.inf
        if now - self._behind_since >= _LASTING_SECONDS:
            self._notices.say(
                "backlog",
                f"the links are too slow: fixes are {backlog:.0f} s behind, and windows older than "
                f"{longest:g} s are dropped; have the sites send less, with a longer window for "
                "covariances or a narrower bandwidth for samples",
            )
        due = max(self._too_old_since + _LASTING_SECONDS, self._hung_up + _SECONDS_BETWEEN_HANG_UPS)
        if now >= due:
            self._hung_up = now
        return now >= due
