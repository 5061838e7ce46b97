"""Follows sources from fix to fix: a constant-velocity Kalman filter each, paired by likelihood."""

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

# A road vehicle's, in m/s^2, and in degrees/s^2 as seen from 300 m.
_USUAL_ACCELERATION = {"position": 1.0, "direction": 0.2}
# A new track's speed is unknown: one sigma is what this many seconds of acceleration give.
_SECONDS_TO_TOP_SPEED = 50.0
_GATE = 25.0
"""Squared sigmas within which a source continues a track."""
_SWERVE = 16.0
"""A source in a gate of this many times the variance keeps its id, but restarts the filter."""
_FEWEST_MISSES = 3
"""However slowly the fixes come, a track outlasts this many without its source."""
_LONGEST_FIRST_GAP = 600.0
"""Seconds. Before the pace of the fixes is known, only a longer gap is taken for a step."""
_HITS_TO_SETTLE = 4
_LEAST_VARIANCE = 1e-9
_BARRED = 1e9
_MOST_SIGNALS = 1000


@dataclass
class _History:
    """Of one signal in a scan, or else of all fixes."""

    tracks: list[_Track] = field(default_factory=list)
    previous: Fix | None = None
    gaps: deque[float] = field(default_factory=lambda: deque(maxlen=5))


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
        self._histories: dict[int | None, _History] = {}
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
        """A copy of the fix, with the same sources in the same order. Give it silent fixes too."""
        past = self._histories[fix.signal] = self._histories.pop(fix.signal, _History())
        if len(self._histories) > _MOST_SIGNALS:
            del self._histories[next(iter(self._histories))]
        elapsed = self._seconds_since_previous(fix, past)
        past.previous = fix
        if elapsed is None:
            past.tracks = []
        else:
            for track in past.tracks:
                track.predict(elapsed, self._acceleration_of(track.source))
        past.tracks = [
            track
            for track in past.tracks
            if track.silence <= self.hold or track.misses <= _FEWEST_MISSES + 1
        ]

        followed = _pair(past.tracks, fix.sources, widening=1.0)
        unseen = [track for track in past.tracks if track not in followed.values()]
        strangers = [source for source in fix.sources if source not in followed]
        swerved = _pair(unseen, strangers, widening=_SWERVE)

        sources = []
        for source in fix.sources:
            if source in followed:
                track = followed[source]
                track.correct(source, unseen)
            else:
                if source in swerved:
                    past.tracks.remove(swerved[source])
                identity = swerved[source].id if source in swerved else next(self._ids)
                track = _Track(identity, source, self._acceleration_of(source))
                past.tracks.append(track)
            sources.append(track.smoothed())
        return replace(fix, sources=sources)

    def _seconds_since_previous(self, fix: Fix, past: _History) -> float | None:
        """None at a fresh start: a clock that is set either way, or a recording played again."""
        previous = past.previous
        if previous is None:
            return None
        if fix.time is not None and previous.time is not None:
            elapsed = fix.time - previous.time
        else:
            elapsed = ((fix.window - previous.window) or 1) * self.interval
        longest = _LONGEST_FIRST_GAP
        if past.gaps:
            longest = (_FEWEST_MISSES + 1) * median_low(past.gaps)
        if elapsed > 0:
            past.gaps.append(elapsed)
        return elapsed if 0 <= elapsed <= max(longest, self.hold) else None

    def _acceleration_of(self, source: Source) -> float:
        kind = "direction" if source.position is None else "position"
        return self.acceleration or _USUAL_ACCELERATION[kind]


class _Track:
    """`state` is a point and then its velocity. Axes that are not searched stay as they are."""

    def __init__(self, identity: int, source: Source, acceleration: float) -> None:
        self.id, self.source = identity, source
        self.size = len(source.point)
        self.searched = np.diag((np.diag(source.covariance) > 0).astype(float))
        self.state = np.concatenate([source.point, np.zeros(self.size)])
        self.covariance: np.ndarray = np.kron([[1.0, 0], [0, 0]], source.covariance)
        top_speed = _SECONDS_TO_TOP_SPEED * acceleration
        self.covariance[self.size :, self.size :] = top_speed**2 * self.searched
        self.silence, self.misses, self.hits, self.coasting = 0.0, 0, 1, False

    def predict(self, seconds: float, acceleration: float) -> None:
        step = np.kron([[1, seconds], [0, 1]], np.eye(self.size))
        wander = [[seconds**3 / 3, seconds**2 / 2], [seconds**2 / 2, seconds]]
        self.state = step @ self.state
        self.covariance = step @ self.covariance @ step.T
        self.covariance += acceleration**2 * np.kron(wander, self.searched)
        self.silence += seconds
        self.misses += 1

    def innovation(self, source: Source) -> tuple[np.ndarray, np.ndarray]:
        """How far the source is from the prediction, and the covariance of that."""
        offset = source.point - self.state[: self.size]
        if source.position is None:
            offset[0] = (offset[0] + 180) % 360 - 180
        spread = self.covariance[: self.size, : self.size] + source.covariance
        return offset, spread + _LEAST_VARIANCE * (1 + np.trace(spread)) * np.eye(self.size)

    def cost(self, source: Source, widening: float = 1.0) -> float:
        """Twice the negative log-likelihood that the source is this track's."""
        if len(source.point) != self.size:
            return _BARRED
        offset, spread = self.innovation(source)
        distance = offset @ np.linalg.solve(spread, offset) / widening
        if not distance <= _GATE:
            return _BARRED
        return float(distance + np.log(np.linalg.eigvalsh(spread)).sum())

    def correct(self, source: Source, unseen: list[_Track]) -> None:
        offset, spread = self.innovation(source)
        # Two sources that cross are seen as one for a while, somewhere between them. To follow
        # that would cost the track the velocity by which it is known afterwards, so it coasts.
        merged = any(
            other.hits >= _HITS_TO_SETTLE and other.cost(source) < _BARRED for other in unseen
        )
        self.coasting = merged and self.hits >= _HITS_TO_SETTLE
        self.source, self.silence, self.misses = source, 0.0, 0
        if self.coasting:
            return
        gain = np.linalg.solve(spread, self.covariance[: self.size]).T
        self.state = self.state + gain @ offset
        covariance = self.covariance - gain @ self.covariance[: self.size]
        self.covariance = (covariance + covariance.T) / 2
        self.hits += 1

    def smoothed(self) -> Source:
        """The last source, at the filter's point."""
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


def _pair(tracks: list[_Track], sources: list[Source], widening: float) -> dict[Source, _Track]:
    if not tracks or not sources:
        return {}
    costs = np.array([[track.cost(source, widening) for track in tracks] for source in sources])
    pairs = zip(*linear_sum_assignment(costs), strict=True)
    return {sources[row]: tracks[column] for row, column in pairs if costs[row, column] < _BARRED}
