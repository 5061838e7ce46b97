"""What the sites have heard along their routes, in bounded space.

The windows of a few metres of road are averaged into one segment, so a stop counts once however
long it is. A mast has a single segment.
"""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...model.route import Pose
from .bearings import BearingLikelihood

# Covariances can be averaged only while the array points the same way, to so many degrees.
_SEGMENT_DEGREES = 3.0
# Walls are where they were the last time, so further passes of one spot would add false trust.
_MOST_PASSES = 3
# Room is made by dropping so many successive segments, since only a run shows a reflection.
_RUN = 16
TICK, LONGEST_LAG = 0.25, 60.0
"""Seconds: between the poses of a track, and by which a route's clock may be wrong."""
# A track of so many ticks lasts for over two hours.
_MOST_TICKS = 2**15


@dataclass(frozen=True, eq=False)
class RoadSegment:
    """One window of one site, or the weighted mean of successive ones."""

    site: int
    array: BearingLikelihood
    """Of the channels that were in use."""
    covariance: np.ndarray
    """At unit trace."""
    snapshots: float
    position: np.ndarray
    heading: float
    """The vehicle's, in degrees clockwise from north. A mast's is 0."""
    heading_error: float
    """Degrees, one sigma, of the error that is this segment's alone."""
    time: float
    """Of its latest window."""
    tick: float
    """Its mean time, as `Track.ticks` counts it."""
    power_db: float = 0.0
    """Of the trace as received, at whatever gain the radio had."""
    weight: float = 1.0

    @cached_property
    def signal(self) -> tuple[np.ndarray, float, float]:
        """The covariance less its noise at unit trace, that one's sampling error, and the SNR."""
        least, *_, largest = np.linalg.eigvalsh(self.covariance).tolist()
        snr = max(largest / max(least, 1e-9) - 1, 1e-3)
        signal = self.covariance - largest / (1 + snr) * np.eye(len(self.covariance))
        return signal / signal.trace().real, (1 + snr) / (self.snapshots * snr**2), snr

    def merged(self, later: "RoadSegment") -> "RoadSegment":
        share = later.weight / (self.weight + later.weight)
        return replace(
            later,
            covariance=self.covariance + share * (later.covariance - self.covariance),
            snapshots=self.snapshots + later.snapshots,
            power_db=self.power_db + share * (later.power_db - self.power_db),
            weight=self.weight + later.weight,
            position=self.position + share * (later.position - self.position),
            heading=self.heading + share * math.remainder(later.heading - self.heading, 360),
            heading_error=self.heading_error + share * (later.heading_error - self.heading_error),
            tick=self.tick + share * (later.tick - self.tick),
        )


class Track:
    """Where the sites were at each tick, heard or not, so that their clocks can be shifted."""

    def __init__(self, sites: int) -> None:
        self.poses = np.zeros((1, sites, 4))
        """East, north, and the sine and cosine of the heading. The last is for `ticks`."""
        self.ticks, self._tick_of_clock = 0, -math.inf

    def add(self, time: float, poses: Mapping[int, Pose]) -> float:
        """The most metres that a site has come. One with no pose stays where it was."""
        new, now = self.poses[-1].copy(), round(time / TICK)
        for site, (position, heading, *_) in poses.items():
            if not math.isnan(angle := math.radians(heading)):
                new[site] = *position[:2], math.sin(angle), math.cos(angle)
        count = int(np.clip(now - self._tick_of_clock, 0, LONGEST_LAG / TICK))
        since = np.linspace(self.poses[-1], new, count + 1)[1:]
        way = float(np.hypot(*(new - self.poses[-1])[:, :2].T).max())
        self.poses = np.concatenate([self.poses[-_MOST_TICKS:], since])
        self.ticks, self._tick_of_clock = self.ticks + count, now
        return way


class SegmentStore:
    """At most `capacity` segments, each of up to `length` metres."""

    def __init__(self, length: float, capacity: int) -> None:
        self.length, self._capacity = length, capacity
        self.segments: list[RoadSegment] = []
        """By site, and then by time."""
        self._first_windows: dict[int, RoadSegment] = {}
        """Of each site's newest segment."""

    def add(
        self, window: RoadSegment, moves: bool, memory: float, sources: Sequence[np.ndarray]
    ) -> tuple[RoadSegment, bool]:
        """The segment that now holds this window, and whether it is new.

        No segment lasts longer than `memory` seconds. `sources` are the places found so far.
        """
        end = bisect_right(self.segments, window.site, key=lambda each: each.site)
        is_known = end > 0 and self.segments[end - 1].site == window.site
        if is_known and self._continues(self._first_windows[window.site], window, memory):
            self.segments[end - 1] = self.segments[end - 1].merged(window)
            return self.segments[end - 1], False
        self._first_windows[window.site] = window
        self.segments.insert(end, window)
        sites = np.array([each.site for each in self.segments])
        places = np.array([each.position for each in self.segments])[:, :2] @ [1, 1j]
        (passes,) = np.nonzero(
            (sites == window.site) & (abs(places - places[end]) < self.length / 2)
        )
        if len(passes) > (_MOST_PASSES if moves else 1):
            del self.segments[passes[0]]
        elif len(self.segments) > self._capacity:
            for index in self._most_redundant(sites, places, sources)[::-1]:
                del self.segments[index]
        return window, True

    def _continues(self, first: RoadSegment, window: RoadSegment, memory: float) -> bool:
        return (
            window.array is first.array
            and window.time - first.time < memory
            and math.dist(window.position[:2], first.position[:2]) < 0.95 * self.length
            and abs(math.remainder(window.heading - first.heading, 360)) <= _SEGMENT_DEGREES
        )

    def _most_redundant(
        self, sites: np.ndarray, places: np.ndarray, sources: Sequence[np.ndarray]
    ) -> np.ndarray:
        """The run that lies nearest to a later one, as the sources see them. No site's newest."""
        older = np.flatnonzero(sites[:-1] == sites[1:])
        length = max(min(_RUN, len(older) // _RUN), 1)
        runs = older[: len(older) // length * length].reshape(-1, length)
        middles = places[runs].mean(axis=1)[:, None]
        later_only = np.tril(np.full((len(runs),) * 2, np.inf))
        gaps = (abs(middles - middles.T) + later_only).min(axis=1)
        if sources:
            ranges = abs(middles - [complex(*each[:2]) for each in sources]).min(axis=1)
            gaps /= ranges + _RUN * self.length
        run: np.ndarray = runs[gaps.argmin()]
        return run
