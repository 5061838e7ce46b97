"""Joins the sites' windows into the longer ones that the centre was asked for."""

from dataclasses import replace
from math import isclose

import numpy as np

from ..transport.notices import Notices
from .pairing import PairedWindow
from .site_message import SiteMessage


class WindowJoiner:
    """For covariances. `seconds` of 0 passes each window on as it is."""

    def __init__(self, seconds: float, notices: Notices) -> None:
        self._seconds, self._notices = seconds, notices
        self._parts: list[PairedWindow] = []
        self._key: tuple[int, float, float] | None = None

    def add(self, window: PairedWindow) -> list[PairedWindow]:
        """The joined windows that are now complete."""
        if not self._seconds:
            return [window]
        first = next(iter(window.messages.values()))
        count = max(round(self._seconds / first.duration), 1)
        if not isclose(count * first.duration, self._seconds, rel_tol=1e-6):
            self._notices.fault(
                "joining",
                first.duration,
                f"the sites' windows of {first.duration:g} s do not add up to {self._seconds:g} s, "
                f"so {count * first.duration:g} s is used; give the sites the same window",
            )
        frequency = max(message.frequency for message in window.messages.values())
        key = first.window // count, first.duration, round(frequency, -3)
        complete = self.flush() if key != self._key else []
        self._key = key
        self._parts.append(window)
        return complete + (self.flush() if (first.window + 1) % count == 0 else [])

    def flush(self) -> list[PairedWindow]:
        parts, self._parts = self._parts, []
        by_site: dict[str, list[SiteMessage]] = {}
        for message in (message for part in parts for message in part.messages.values()):
            by_site.setdefault(message.site, []).append(message)
        absent = {n: why for part in parts for n, why in part.absent.items() if n not in by_site}
        joined = {name: _joined(messages) for name, messages in by_site.items()}
        return [PairedWindow(joined, absent)] if joined else []


def _joined(messages: list[SiteMessage]) -> SiteMessage:
    snapshots = sum(message.snapshots for message in messages)
    mean = np.sum([each.values * (each.snapshots / snapshots) for each in messages], axis=0)
    return replace(messages[0], snapshots=snapshots, values=mean)
