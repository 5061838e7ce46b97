"""The position and heading of a vehicle over time, from its GPS fixes."""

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

# A logger has lost its fix if it is silent for longer than both _SILENT_SECONDS and _SILENT_STEPS
# times its median interval.
_SILENT_SECONDS, _SILENT_STEPS = 10.0, 5
# A silence is no gap if the position changed by less than this. Many loggers pause at a stop.
_STILL_METRES = 15.0
# Seconds. Time zones are multiples of a quarter of an hour, up to 14 hours from UTC.
_ZONE_STEP, _FURTHEST_ZONE = 900.0, 14 * 3600.0
# A "move" is travel of _MOVE_METRES within _MOVE_SECONDS. A GPS at rest drifts less.
_MOVE_METRES, _MOVE_SECONDS = 8.0, 8.0
# The highest speed (m/s) and the longest distance (m) at which a vehicle is taken to reverse.
_REVERSING_SPEED, _REVERSING_METRES = 5.0, 60.0
# Degrees. No vehicle turns further within one move, so a larger change of course is a reversal.
_REVERSAL_ANGLE = 120.0
# The sigma of an interpolated heading, as a fraction of the turn between its two neighbours.
_TURN_SIGMA_RATIO = 0.3


class Pose(NamedTuple):
    """The position and heading of a moving site in one window."""

    position: Sequence[float]
    """Metres east, north and up; if `geodetic`, latitude, longitude and altitude."""
    heading: float
    """The vehicle's heading, in degrees clockwise from true north; NaN while it is unknown."""
    heading_error: float = 0.0
    """The error of `heading`, in degrees (one sigma)."""
    geodetic: bool = False

    @staticmethod
    def checked(value: Any) -> Pose:
        """A validated Pose from a tuple of its fields, whose position may lack the height."""
        try:
            place, heading, error, geodetic = Pose(*value)
            pose = Pose([*map(float, place), 0.0][:3], float(heading), float(error), bool(geodetic))
            is_valid = len(place) in (2, 3) and all(abs(each) < 1e8 for each in pose.position)
            is_valid &= not math.isinf(pose.heading) and 0 <= pose.heading_error <= 360
            is_valid &= not geodetic or abs(pose.position[0]) <= 90
        except (TypeError, ValueError):
            is_valid = False
        if not is_valid:
            raise DirectlocError(
                f"{value!r:.80} is no pose; give ([east, north, up], heading) in finite numbers"
            )
        return pose


class HeadingEstimator:
    """Estimates a vehicle's heading from its direction of travel, one GPS fix at a time.

    At a stop the heading stays as it was. While the vehicle reverses, it is opposite to the course.
    """

    def __init__(self, most_moves: int | None = None) -> None:
        self._recent: deque[tuple[float, float, float]] = deque()
        self._most_moves = most_moves
        self._times: list[float] = []
        self._headings: list[float] = []
        """Unwrapped degrees at `_times`: the middle of each move, and the end of each stop."""
        self._reversed_metres = 0.0
        self._last_end = -math.inf

    def add(self, time: float, east: float, north: float, after_gap: bool = False) -> None:
        recent = self._recent
        if after_gap:
            recent.clear()
            self._append_heading(time - 1e-3, math.nan)
        while len(recent) > 1 and time - recent[0][0] > _MOVE_SECONDS:
            recent.popleft()
        far_fixes = (
            at for at in reversed(recent) if math.dist(at[1:], (east, north)) >= _MOVE_METRES
        )
        if start := next(far_fixes, None):
            self._add_move(start[0], time, east - start[1], north - start[2])
            recent.clear()
        recent.append((time, east, north))

    def heading_at(self, time: float) -> tuple[float, float]:
        """The heading and its sigma, in degrees. The heading is NaN where no move gives one."""
        times, headings = self._times, self._headings
        at = bisect_right(times, time)
        if at < len(times) and (at == 0 or math.isnan(headings[at - 1])):
            return headings[at] % 360, 0.0
        if not times or math.isnan(headings[at - 1]):
            return math.nan, 0.0
        if at == len(times) or math.isnan(headings[at]):
            turn = headings[at - 1] - headings[max(at - 2, 0)]
            return headings[at - 1] % 360, 0.0 if math.isnan(turn) else _TURN_SIGMA_RATIO * abs(
                turn
            )
        turn = headings[at] - headings[at - 1]
        fraction = (time - times[at - 1]) / (times[at] - times[at - 1])
        return (headings[at - 1] + fraction * turn) % 360, _TURN_SIGMA_RATIO * abs(turn)

    def _add_move(self, began: float, ended: float, east: float, north: float) -> None:
        course, metres = math.degrees(math.atan2(east, north)), math.hypot(east, north)
        last = self._headings[-1] if self._headings else math.nan
        if math.isnan(last):
            self._reversed_metres = 0.0
        else:
            is_slow = metres < _REVERSING_SPEED * (ended - began)
            is_flipped = abs(math.remainder(course - last, 360)) > _REVERSAL_ANGLE
            reverses = is_slow and is_flipped and self._reversed_metres < _REVERSING_METRES
            self._reversed_metres = self._reversed_metres + metres if reverses else 0.0
            course = last + math.remainder(course + 180 * reverses - last, 360)
            if began > self._last_end + _MOVE_SECONDS / 4:
                self._append_heading(began, last)
        self._append_heading((began + ended) / 2, course)
        self._last_end = ended

    def _append_heading(self, time: float, heading: float) -> None:
        self._times.append(time)
        self._headings.append(heading)
        if self._most_moves and len(self._times) > self._most_moves:
            del self._times[0], self._headings[0]


@dataclass(frozen=True, eq=False)
class Route:
    """A vehicle's path, interpolated linearly between two or more GPS fixes.

    A lookup gives NaN for a time in a gap, before the first fix or after the last.
    """

    times: np.ndarray
    """The times of the fixes in seconds, in rising order."""
    positions: np.ndarray
    """(times, 3) metres east, north and up."""
    headings: np.ndarray | None = None
    """The vehicle's headings, in degrees clockwise from true north, if the logger gave them."""
    lost: np.ndarray | None = None
    """For each step between two times, whether the logger said that it had no fix."""

    @cached_property
    def gaps(self) -> np.ndarray:
        """For each step between two times, whether the path in between is unknown."""
        steps = np.diff(self.times)
        silent = steps > max(_SILENT_SECONDS, _SILENT_STEPS * float(np.median(steps)))
        moved = np.linalg.norm(np.diff(self.positions[:, :2], axis=0), axis=1) > _STILL_METRES
        return (silent & moved) | (False if self.lost is None else self.lost)

    def covers(self, times: ArrayLike) -> np.ndarray:
        return np.isfinite(self._steps_at(times)[1])

    def position_at(self, times: ArrayLike) -> np.ndarray:
        step, fraction = self._steps_at(times)
        start, end = self.positions[step], self.positions[step + 1]
        return start + fraction[..., None] * (end - start)

    def velocity_at(self, times: ArrayLike) -> np.ndarray:
        """The velocity east, north and up, in metres a second."""
        step, fraction = self._steps_at(times)
        seconds = np.where(np.isnan(fraction), np.nan, self.times[step + 1] - self.times[step])
        return (self.positions[step + 1] - self.positions[step]) / seconds[..., None]

    def heading_at(self, times: ArrayLike) -> np.ndarray:
        """The logged heading, turning the short way round; NaN if none was logged."""
        step, fraction = self._steps_at(times)
        if self.headings is None:
            return fraction * np.nan
        start, end = self.headings[step], self.headings[step + 1]
        return (start + fraction * ((end - start + 180) % 360 - 180)) % 360

    def pose_at(self, time: float) -> Pose | None:
        """The pose, with the logged heading or else the direction of travel; None without a fix."""
        # This repeats `_steps_at` in scalar form, which is ten times as fast for a single time.
        step = min(max(int(self.times.searchsorted(time, "right")) - 1, 0), len(self.times) - 2)
        before, after = self.times[step : step + 2].tolist()
        fraction = (time - before) / (after - before)
        if not (fraction in (0, 1) or (0 < fraction < 1 and not self.gaps[step])):
            return None
        pairs = zip(*self.positions[step : step + 2].tolist(), strict=True)
        position = [start + fraction * (end - start) for start, end in pairs]
        if self.headings is None:
            return Pose(position, *self._heading_estimator.heading_at(time))
        turn = math.remainder(self.headings[step + 1] - self.headings[step], 360)
        sigma = 2 * _TURN_SIGMA_RATIO * abs(turn) * min(fraction, 1 - fraction)
        return Pose(position, float(self.headings[step] + fraction * turn) % 360, float(sigma))

    @cached_property
    def _heading_estimator(self) -> HeadingEstimator:
        estimator = HeadingEstimator()
        points = zip(self.times.tolist(), self.positions.tolist(), [False, *self.gaps], strict=True)
        for time, (east, north, _), after_gap in points:
            estimator.add(time, east, north, after_gap)
        return estimator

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
        overlaps = np.minimum(end - zones, last) - np.maximum(start - zones, first)
        fitting = zones[(overlaps >= 0) & (overlaps >= 0.8 * overlaps.max())]
        if not is_calendar_time(start) or not len(fitting) or 0 in fitting:
            return f"{spans}; check that they belong together, and that the logger had a fix"
        # Most zones are whole hours from UTC, and nearly all others half hours.
        offset = (start + end - first - last) / 2
        zone = min(fitting, key=lambda z: (z % 3600 != 0, z % 1800 != 0, abs(z - offset)))
        hours, minutes = divmod(round(abs(zone) / 60), 60)
        name = f"{'+' if zone > 0 else '-'}{hours:02}:{minutes:02}"
        return (
            f"{spans}; if the route is in the local time of UTC{name}, write {name} after its "
            "times or export it in UTC; else check the recordings' clock"
        )

    def _steps_at(self, times: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The index of the step that holds each time, and the fraction of it passed (or NaN)."""
        times = np.asarray(times, float)
        step = np.clip(np.searchsorted(self.times, times, "right") - 1, 0, len(self.times) - 2)
        fraction = (times - self.times[step]) / (self.times[step + 1] - self.times[step])
        known = (
            (fraction == 0) | (fraction == 1) | ((fraction > 0) & (fraction < 1) & ~self.gaps[step])
        )
        return step, np.where(known, fraction, np.nan)
