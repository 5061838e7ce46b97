"""Where something was, and when."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .errors import DirectlocError
from .times import format_time, is_calendar_time

# A logger that is silent for this long, and for so many of its usual steps, has lost its fix.
_SILENT_SECONDS, _SILENT_STEPS = 10.0, 5
# Unless it then reports the same place: many loggers pause while they stand still.
_STILL_METRES = 15.0
_ZONE_STEP, _FURTHEST_ZONE = 900.0, 14 * 3600.0
# A GPS wanders while it stands still, but not this far in so few seconds.
_MOVE_METRES, _MOVE_SECONDS = 8.0, 8.0
# A vehicle reverses slowly, and not far. Metres a second, and metres.
_REVERSING_SPEED, _REVERSING_METRES = 5.0, 60.0
# Degrees. No vehicle turns further within one move, so its course has flipped.
_FLIP = 120.0
# Of the turn between two headings, the share that is the doubt of one between them.
_DOUBT_OF_A_TURN = 0.3


class Pose(NamedTuple):
    """Where a site that moves is in one window."""

    position: Sequence[float]
    """Metres east, north and up; if `geodetic`, latitude, longitude and altitude."""
    heading: float
    """The vehicle's, in degrees clockwise from true north; NaN while it is unknown."""
    heading_error: float = 0.0
    """Degrees, one sigma."""
    geodetic: bool = False

    @staticmethod
    def checked(value: Any) -> Pose:
        """From a tuple of the same fields, whose position may lack its height."""
        try:
            place, heading, error, geodetic = Pose(*value)
            pose = Pose([*map(float, place), 0.0][:3], float(heading), float(error), bool(geodetic))
            is_sound = len(place) in (2, 3) and all(abs(each) < 1e8 for each in pose.position)
            is_sound &= not math.isinf(pose.heading) and 0 <= pose.heading_error <= 360
            is_sound &= not geodetic or abs(pose.position[0]) <= 90
        except (TypeError, ValueError):
            is_sound = False
        if not is_sound:
            raise DirectlocError(
                f"{value!r:.80} is no pose; give ([east, north, up], heading) in finite numbers"
            )
        return pose


class Travel:
    """A vehicle's heading from its direction of travel, one GPS fix after another.

    At a stop it keeps its heading, and while it reverses it points against its course.
    """

    def __init__(self, most_moves: int | None = None) -> None:
        self._recent: deque[tuple[float, float, float]] = deque()
        self._most = most_moves
        self._times: list[float] = []
        self._headings: list[float] = []
        """Unwrapped, at the middle of each move, and at the ends of each stop."""
        self._reversed = 0.0
        self._last_end = -math.inf

    def add(self, time: float, east: float, north: float, after_gap: bool = False) -> None:
        recent = self._recent
        if after_gap:
            recent.clear()
            self._note(time - 1e-3, math.nan)
        while len(recent) > 1 and time - recent[0][0] > _MOVE_SECONDS:
            recent.popleft()
        far = (at for at in reversed(recent) if math.dist(at[1:], (east, north)) >= _MOVE_METRES)
        if start := next(far, None):
            self._move(start[0], time, east - start[1], north - start[2])
            recent.clear()
        recent.append((time, east, north))

    def heading_at(self, time: float) -> tuple[float, float]:
        """With its error. NaN before the first move, and after a gap until the next."""
        times, headings = self._times, self._headings
        at = bisect_right(times, time)
        if at < len(times) and (at == 0 or math.isnan(headings[at - 1])):
            return headings[at] % 360, 0.0
        if not times or math.isnan(headings[at - 1]):
            return math.nan, 0.0
        if at == len(times) or math.isnan(headings[at]):
            turn = headings[at - 1] - headings[max(at - 2, 0)]
            return headings[at - 1] % 360, 0.0 if math.isnan(turn) else _DOUBT_OF_A_TURN * abs(turn)
        turn = headings[at] - headings[at - 1]
        share = (time - times[at - 1]) / (times[at] - times[at - 1])
        return (headings[at - 1] + share * turn) % 360, _DOUBT_OF_A_TURN * abs(turn)

    def _move(self, began: float, ended: float, east: float, north: float) -> None:
        course, metres = math.degrees(math.atan2(east, north)), math.hypot(east, north)
        last = self._headings[-1] if self._headings else math.nan
        if math.isnan(last):
            self._reversed = 0.0
        else:
            is_slow = metres < _REVERSING_SPEED * (ended - began)
            is_flipped = abs(math.remainder(course - last, 360)) > _FLIP
            reverses = is_slow and is_flipped and self._reversed < _REVERSING_METRES
            self._reversed = self._reversed + metres if reverses else 0.0
            course = last + math.remainder(course + 180 * reverses - last, 360)
            if began > self._last_end + _MOVE_SECONDS / 4:
                self._note(began, last)
        self._note((began + ended) / 2, course)
        self._last_end = ended

    def _note(self, time: float, heading: float) -> None:
        self._times.append(time)
        self._headings.append(heading)
        if self._most and len(self._times) > self._most:
            del self._times[0], self._headings[0]


@dataclass(frozen=True, eq=False)
class Route:
    """Two or more GPS fixes, joined by straight lines. In a gap or outside it, all is NaN."""

    times: np.ndarray
    """Seconds, rising."""
    positions: np.ndarray
    """(times, 3) metres east, north and up."""
    headings: np.ndarray | None = None
    """The vehicle's, in degrees clockwise from true north, if the logger knew them."""
    lost: np.ndarray | None = None
    """For each step between two times, whether the logger said that it had no fix."""

    @cached_property
    def gaps(self) -> np.ndarray:
        """For each step between two times, whether the way is unknown."""
        steps = np.diff(self.times)
        silent = steps > max(_SILENT_SECONDS, _SILENT_STEPS * float(np.median(steps)))
        moved = np.linalg.norm(np.diff(self.positions[:, :2], axis=0), axis=1) > _STILL_METRES
        return (silent & moved) | (False if self.lost is None else self.lost)

    def covers(self, times: ArrayLike) -> np.ndarray:
        return np.isfinite(self._steps_at(times)[1])

    def position_at(self, times: ArrayLike) -> np.ndarray:
        step, share = self._steps_at(times)
        start, end = self.positions[step], self.positions[step + 1]
        return start + share[..., None] * (end - start)

    def velocity_at(self, times: ArrayLike) -> np.ndarray:
        """Metres a second."""
        step, share = self._steps_at(times)
        seconds = np.where(np.isnan(share), np.nan, self.times[step + 1] - self.times[step])
        return (self.positions[step + 1] - self.positions[step]) / seconds[..., None]

    def heading_at(self, times: ArrayLike) -> np.ndarray:
        """The logged heading, turning the short way round; NaN if none was logged."""
        step, share = self._steps_at(times)
        if self.headings is None:
            return share * np.nan
        start, end = self.headings[step], self.headings[step + 1]
        return (start + share * ((end - start + 180) % 360 - 180)) % 360

    def pose_at(self, time: float) -> Pose | None:
        """With the logged heading, or else that of travel. None where there is no fix."""
        # As `_steps_at`, which takes ten times as long for one time.
        step = min(max(int(self.times.searchsorted(time, "right")) - 1, 0), len(self.times) - 2)
        before, after = self.times[step : step + 2].tolist()
        share = (time - before) / (after - before)
        if not (share in (0, 1) or (0 < share < 1 and not self.gaps[step])):
            return None
        pairs = zip(*self.positions[step : step + 2].tolist(), strict=True)
        position = [start + share * (end - start) for start, end in pairs]
        if self.headings is None:
            return Pose(position, *self._travel.heading_at(time))
        turn = math.remainder(self.headings[step + 1] - self.headings[step], 360)
        doubt = 2 * _DOUBT_OF_A_TURN * abs(turn) * min(share, 1 - share)
        return Pose(position, float(self.headings[step] + share * turn) % 360, float(doubt))

    @cached_property
    def _travel(self) -> Travel:
        travel = Travel()
        points = zip(self.times.tolist(), self.positions.tolist(), [False, *self.gaps], strict=True)
        for time, (east, north, _), after_gap in points:
            travel.add(time, east, north, after_gap)
        return travel

    def why_it_misses(self, first: float, last: float) -> str:
        """Cause and remedy, for recordings between these times that the route does not cover."""
        start, end = float(self.times[0]), float(self.times[-1])
        spans = (
            f"the route runs from {format_time(start)} to {format_time(end)}, and the recordings "
            f"from {format_time(first)} to {format_time(last)}"
        )
        if is_calendar_time(start) != is_calendar_time(first):
            return f"{spans}; give the route's times on the recordings' clock"
        zones = np.arange(-_FURTHEST_ZONE, _FURTHEST_ZONE + 1, _ZONE_STEP)
        shared = np.minimum(end - zones, last) - np.maximum(start - zones, first)
        fitting = zones[(shared >= 0) & (shared >= 0.8 * shared.max())]
        if not is_calendar_time(start) or not len(fitting) or 0 in fitting:
            return f"{spans}; check that they belong together, and that the logger had a fix"
        # Most zones are whole hours from UTC, and nearly all others half hours.
        apart = (start + end - first - last) / 2
        zone = min(fitting, key=lambda z: (z % 3600 != 0, z % 1800 != 0, abs(z - apart)))
        hours, minutes = divmod(round(abs(zone) / 60), 60)
        name = f"{'+' if zone > 0 else '-'}{hours:02}:{minutes:02}"
        return (
            f"{spans}; if the route is in the local time of UTC{name}, write {name} after its "
            "times or export it in UTC; else check the recordings' clock"
        )

    def _steps_at(self, times: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The step that holds each time, and how far along it is."""
        times = np.asarray(times, float)
        step = np.clip(np.searchsorted(self.times, times, "right") - 1, 0, len(self.times) - 2)
        share = (times - self.times[step]) / (self.times[step + 1] - self.times[step])
        known = (share == 0) | (share == 1) | ((share > 0) & (share < 1) & ~self.gaps[step])
        return step, np.where(known, share, np.nan)
