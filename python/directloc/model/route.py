"""The position and heading of a vehicle over time, from its GPS fixes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .errors import DirectlocError
from .headings.estimator import HeadingEstimator
from .times import format_time, is_calendar_time

# A logger has lost its fix if it is silent for longer than both _SILENT_SECONDS and _SILENT_STEPS
# times its median interval.
_SILENT_SECONDS, _SILENT_STEPS = 10.0, 5
# A silence is no gap if the position changed by less than this. Many loggers pause at a stop.
_STILL_METRES = 15.0
# Seconds. Time zones are multiples of a quarter of an hour, up to 14 hours from UTC.
_ZONE_STEP, _FURTHEST_ZONE = 900.0, 14 * 3600.0
ROLLOVER_SECONDS = 1024 * 7 * 86_400
"""GPS counts its weeks in ten bits, so an old receiver's dates are wrong by multiples of this."""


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


@dataclass(frozen=True, eq=False)
class Route:
    """A vehicle's path, interpolated linearly between two or more GPS fixes.

    A lookup gives NaN for a time in a gap, before the first fix or after the last. It finds the
    route across a rollover of the GPS week.
    """

    times: np.ndarray
    """The times of the fixes in seconds, in rising order."""
    positions: np.ndarray
    """(times, 3) metres east, north and up."""
    headings: np.ndarray | None = None
    """The vehicle's headings, in degrees clockwise from true north; NaN where none was logged."""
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
        poses = map(self.pose_at, np.ravel(times).tolist())
        return np.reshape([pose.heading if pose else np.nan for pose in poses], np.shape(times))

    def pose_at(self, time: float) -> Pose | None:
        """The pose, with the logged heading or else the direction of travel; None without a fix."""
        time -= self.rollover_to(time)
        # This repeats `_steps_at` in scalar form, which is ten times as fast for a single time.
        step = min(max(int(self.times.searchsorted(time, "right")) - 1, 0), len(self.times) - 2)
        before, after = self.times[step : step + 2].tolist()
        fraction = (time - before) / (after - before)
        if not (fraction in (0, 1) or (0 < fraction < 1 and not self.gaps[step])):
            return None
        pairs = zip(*self.positions[step : step + 2].tolist(), strict=True)
        position = [start + fraction * (end - start) for start, end in pairs]
        return Pose(position, *self._heading_estimator.heading_at(time))

    def rollover_to(self, time: float) -> int:
        """The seconds by which rollovers of the GPS week have put the route behind this time."""
        if not is_calendar_time(time):
            return 0
        middle = float(self.times[len(self.times) // 2])
        return ROLLOVER_SECONDS * round((time - middle) / ROLLOVER_SECONDS)

    def estimate_headings(self, may_be_course: bool = False) -> HeadingEstimator:
        estimator = HeadingEstimator()
        headings = np.full(len(self.times), np.nan) if self.headings is None else self.headings
        columns = self.times, self.positions, headings, np.append(False, self.gaps)
        rows = zip(*(column.tolist() for column in columns), strict=True)
        for time, (east, north, _), heading, after_gap in rows:
            estimator.add(time, east, north, after_gap)
            estimator.add_heading(heading, may_be_course)
        return estimator

    @cached_property
    def _heading_estimator(self) -> HeadingEstimator:
        return self.estimate_headings()

    def why_it_misses(self, first: float, last: float) -> str:
        """Cause and remedy, for recordings between these times that the route does not cover."""
        start, end = float(self.times[0]), float(self.times[-1])
        spans = (
            f"the route runs from {format_time(start)} to {format_time(end)}, and the recordings "
            f"from {format_time(first)} to {format_time(last)}"
        )
        if is_calendar_time(start) != is_calendar_time(first):
            return f"{spans}; give the route's times on the recordings' clock"
        start, end = (each + self.rollover_to(first) for each in (start, end))
        zones = np.arange(-_FURTHEST_ZONE, _FURTHEST_ZONE + 1, _ZONE_STEP)
        overlaps = np.minimum(end - zones, last) - np.maximum(start - zones, first)
        fitting = zones[(overlaps >= 0) & (overlaps >= 0.8 * overlaps.max())]
        if not is_calendar_time(start) or not len(fitting) or 0 in fitting:
            return (
                f"{spans}; check that they belong together and that the logger had a fix, and give "
                "the site a route_lag if one clock was wrong"
            )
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
        times = times - self.rollover_to(float(times.max(initial=0)))
        step = np.clip(np.searchsorted(self.times, times, "right") - 1, 0, len(self.times) - 2)
        fraction = (times - self.times[step]) / (self.times[step + 1] - self.times[step])
        known = (
            (fraction == 0) | (fraction == 1) | ((fraction > 0) & (fraction < 1) & ~self.gaps[step])
        )
        return step, np.where(known, fraction, np.nan)
