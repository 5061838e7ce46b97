"""Joins the sites' windows into the longer ones that the centre was asked for."""

from dataclasses import replace
from math import isclose, remainder

import numpy as np

from ..model.route import Pose
from ..scanning.detections import joined_scans
from ..transport.notices import Notices
from .pairing import PairedWindow
from .scan_payload import packed_scan, unpacked_scan
from .site_message import SCAN, SiteMessage


class WindowJoiner:
    """Averages consecutive covariances, or merges consecutive scans, into windows of `seconds`.

    With `seconds` of 0, each window is passed on unchanged.
    """

    def __init__(self, seconds: float, notices: Notices) -> None:
        self._seconds, self._notices = seconds, notices
        self._parts: list[PairedWindow] = []
        self._group: tuple[int, float, float] | None = None

    def add(self, window: PairedWindow) -> list[PairedWindow]:
        """Adds one window, and returns the joined windows that are now complete."""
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
        group = first.window // count, first.duration, round(frequency, -3)
        complete = self.flush() if group != self._group else []
        self._group = group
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


def _middle_pose(messages: list[SiteMessage]) -> Pose | None:
    """The middle pose, with a heading error of at least the headings' standard deviation."""
    poses = [message.pose for message in messages if message.pose]
    if not poses:
        return None
    middle = poses[len(poses) // 2]
    deviations = np.nan_to_num([remainder(pose.heading - middle.heading, 360) for pose in poses])
    return middle._replace(heading_error=max(middle.heading_error, float(deviations.std())))


def _joined(messages: list[SiteMessage]) -> SiteMessage:
    # A site may have restarted with scanning switched on or off, so keep only its latest kind.
    messages = [message for message in messages if message.kind == messages[-1].kind]
    clips, last = any(message.clips for message in messages), messages[-1]
    first = replace(messages[0], pose=_middle_pose(messages), clips=clips)
    if first.kind == SCAN:
        parts = [
            (float(m.time - first.time), unpacked_scan(m.values, m.channels)) for m in messages
        ]
        length = round(parts[-1][0] * first.sample_rate) + last.snapshots
        values = packed_scan(joined_scans(parts), first.channels)
        return replace(first, snapshots=length, values=values)
    snapshots = sum(message.snapshots for message in messages)
    mean = np.sum([each.values * (each.snapshots / snapshots) for each in messages], axis=0)
    return replace(first, snapshots=snapshots, values=mean)
