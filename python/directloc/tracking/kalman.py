"""Tracks sources from fix to fix, with a constant-velocity Kalman filter for each.

Sources are assigned to tracks by global nearest neighbour, on their likelihoods.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass, field, replace
from itertools import count
from statistics import median_low

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..model.errors import DirectlocError
from ..model.fix import Fix, Source
from ..model.geodesy import Origin

# A road vehicle's typical acceleration: in m/s^2, and in degrees/s^2 as seen from 300 m.
_DEFAULT_ACCELERATION = {"position": 1.0, "direction": 0.2}
# A new track's speed is unknown: one sigma is what this many seconds of acceleration give.
_SECONDS_TO_TOP_SPEED = 50.0
_GATE = 25.0
"""The largest squared Mahalanobis distance at which a source continues a track."""
_MANOEUVRE_WIDENING = 16.0
"""A source within a gate this much wider, in variance, keeps its id but restarts the filter."""
_FEWEST_MISSES = 3
"""A track survives this many fixes without its source, even if they take longer than `hold`."""
_LONGEST_FIRST_GAP = 600.0
"""Seconds. Until the fixes' interval is known, only a longer gap counts as a jump of the clock."""
# A track is confirmed once it has had this many measurements.
_HITS_TO_CONFIRM = 4
_LEAST_VARIANCE = 1e-9
# The cost of an assignment that is not allowed.
_OUTSIDE_GATE = 1e9
_MOST_SIGNALS = 1000


@dataclass
class _SignalTracks:
    """The tracks of one signal in a scan, or of all fixes if there is no scan."""

    tracks: list[_Track] = field(default_factory=list)
    previous: Fix | None = None
    gaps: deque[float] = field(default_factory=lambda: deque(maxlen=5))
    """The latest intervals between fixes, in seconds."""


class Tracker:
    """Gives each source a stable `id`, a `velocity` and a smoothed position or direction.

    A source keeps the covariance and ellipse of its fix. The filter's own would shrink with
    time, but errors of survey and calibration repeat in every fix and do not average out.
    Each signal of a scan has its own tracks, and no two share an id.

    acceleration: by how much a source's speed changes in a second, one sigma, in m/s or degrees/s.
        None suits road vehicles.
    hold: seconds for which a silent source keeps its id.
    interval: seconds from one window to the next, for fixes that have no time.
    """

    def __init__(
        self, acceleration: float | None = None, hold: float = 5.0, interval: float = 1.0
    ) -> None:
        self.configure(acceleration, hold, interval)
        self._histories: dict[int | None, _SignalTracks] = {}
        self._ids = count(1)

    def configure(self, acceleration: float | None, hold: float, interval: float) -> None:
        """Change the settings and keep the tracks."""
        for name, value in (("acceleration", acceleration), ("interval", interval)):
            if value is not None and not 0 < value < math.inf:
                raise DirectlocError(f"the tracker's {name} is {value}; it must be above 0")
        if not hold >= 0:
            raise DirectlocError(f"the tracker's hold is {hold}; it must be 0 seconds or more")
        self.acceleration, self.hold, self.interval = acceleration, hold, interval

    def update(self, fix: Fix) -> Fix:
        """A copy of the fix with its sources tracked. Call it for fixes without sources too."""
        # Reinserting keeps the dictionary in order of last use, so the stalest signal is dropped.
        history = self._histories[fix.signal] = self._histories.pop(fix.signal, _SignalTracks())
        if len(self._histories) > _MOST_SIGNALS:
            del self._histories[next(iter(self._histories))]
        elapsed = self._seconds_since_previous(fix, history)
        history.previous = fix
        if elapsed is None:
            history.tracks = []
        else:
            for track in history.tracks:
                track.predict(elapsed, self._acceleration_of(track.source))
        history.tracks = [
            track
            for track in history.tracks
            if track.seconds_unseen <= self.hold or track.misses <= _FEWEST_MISSES + 1
        ]

        assigned = _assign(history.tracks, fix.sources, widening=1.0)
        unassigned_tracks = [track for track in history.tracks if track not in assigned.values()]
        unassigned_sources = [source for source in fix.sources if source not in assigned]
        manoeuvred = _assign(unassigned_tracks, unassigned_sources, widening=_MANOEUVRE_WIDENING)

        sources = []
        for source in fix.sources:
            if source in assigned:
                track = assigned[source]
                track.correct(source, unassigned_tracks)
            else:
                if source in manoeuvred:
                    history.tracks.remove(manoeuvred[source])
                track_id = manoeuvred[source].id if source in manoeuvred else next(self._ids)
                track = _Track(track_id, source, self._acceleration_of(source))
                history.tracks.append(track)
            sources.append(track.smoothed())
        return replace(fix, sources=sources)

    def _seconds_since_previous(self, fix: Fix, history: _SignalTracks) -> float | None:
        """The seconds since the last fix; None at the first fix, or if the time has jumped."""
        previous = history.previous
        if previous is None:
            return None
        if fix.time is not None and previous.time is not None:
            elapsed = fix.time - previous.time
        else:
            elapsed = ((fix.window - previous.window) or 1) * self.interval
        longest = _LONGEST_FIRST_GAP
        if history.gaps:
            longest = (_FEWEST_MISSES + 1) * median_low(history.gaps)
        if elapsed > 0:
            history.gaps.append(elapsed)
        return elapsed if 0 <= elapsed <= max(longest, self.hold) else None

    def _acceleration_of(self, source: Source) -> float:
        kind = "direction" if source.position is None else "position"
        return self.acceleration or _DEFAULT_ACCELERATION[kind]


class _Track:
    """One Kalman filter. `state` is a point and then its velocity; fixed axes do not move."""

    def __init__(self, track_id: int, source: Source, acceleration: float) -> None:
        self.id, self.source = track_id, source
        self.size = len(source.point)
        self.searched = np.diag((np.diag(source.covariance) > 0).astype(float))
        self.state = np.concatenate([source.point, np.zeros(self.size)])
        self.covariance: np.ndarray = np.kron([[1.0, 0], [0, 0]], source.covariance)
        top_speed = _SECONDS_TO_TOP_SPEED * acceleration
        self.covariance[self.size :, self.size :] = top_speed**2 * self.searched
        self.seconds_unseen, self.misses, self.hits, self.coasting = 0.0, 0, 1, False

    def predict(self, seconds: float, acceleration: float) -> None:
        transition = np.kron([[1, seconds], [0, 1]], np.eye(self.size))
        process_noise = [[seconds**3 / 3, seconds**2 / 2], [seconds**2 / 2, seconds]]
        self.state = transition @ self.state
        self.covariance = transition @ self.covariance @ transition.T
        self.covariance += acceleration**2 * np.kron(process_noise, self.searched)
        self.seconds_unseen += seconds
        self.misses += 1

    def innovation(self, source: Source) -> tuple[np.ndarray, np.ndarray]:
        """The source's offset from the predicted point, and that offset's covariance."""
        offset = source.point - self.state[: self.size]
        if source.position is None:
            offset[0] = (offset[0] + 180) % 360 - 180
        innovation_covariance = self.covariance[: self.size, : self.size] + source.covariance
        return offset, innovation_covariance + _LEAST_VARIANCE * (
            1 + np.trace(innovation_covariance)
        ) * np.eye(self.size)

    def cost(self, source: Source, widening: float = 1.0) -> float:
        """Twice the negative log-likelihood of the source under this track, less a constant."""
        if len(source.point) != self.size:
            return _OUTSIDE_GATE
        offset, innovation_covariance = self.innovation(source)
        distance = offset @ np.linalg.solve(innovation_covariance, offset) / widening
        if not distance <= _GATE:
            return _OUTSIDE_GATE
        return float(distance + np.log(np.linalg.eigvalsh(innovation_covariance)).sum())

    def correct(self, source: Source, unassigned_tracks: list[_Track]) -> None:
        """The measurement update. `unassigned_tracks` are those with no source in this fix."""
        offset, innovation_covariance = self.innovation(source)
        # Two sources that cross are seen for a while as one, between them. An update with that
        # point would spoil the velocity that tells the tracks apart afterwards. So the track coasts
        # if the source also lies in the gate of a confirmed track that has no source.
        merged = any(
            other.hits >= _HITS_TO_CONFIRM and other.cost(source) < _OUTSIDE_GATE
            for other in unassigned_tracks
        )
        self.coasting = merged and self.hits >= _HITS_TO_CONFIRM
        self.source, self.seconds_unseen, self.misses = source, 0.0, 0
        if self.coasting:
            return
        gain = np.linalg.solve(innovation_covariance, self.covariance[: self.size]).T
        self.state = self.state + gain @ offset
        covariance = self.covariance - gain @ self.covariance[: self.size]
        self.covariance = (covariance + covariance.T) / 2
        self.hits += 1

    def smoothed(self) -> Source:
        """The latest source, with the track's id and velocity, moved to the filtered point."""
        source = replace(self.source, id=self.id, velocity=self.state[self.size :].copy())
        if self.coasting:
            return source
        point = self.state[: self.size].copy()
        if source.position is None:
            source.azimuth, source.elevation = (
                float(point[0] % 360),
                float(np.clip(point[1], -90, 90)),
            )
            return source
        if source.lat is not None and source.lon is not None:
            here = Origin(source.lat, source.lon, source.alt or 0.0)
            source.lat, source.lon, source.alt = here.to_geodetic(point - source.position)
        source.position = point
        return source


def _assign(tracks: list[_Track], sources: list[Source], widening: float) -> dict[Source, _Track]:
    """The assignment of sources to tracks with the least total cost, within the gates."""
    if not tracks or not sources:
        return {}
    costs = np.array([[track.cost(source, widening) for track in tracks] for source in sources])
    pairs = zip(*linear_sum_assignment(costs), strict=True)
    return {
        sources[row]: tracks[column] for row, column in pairs if costs[row, column] < _OUTSIDE_GATE
    }
