"""Where something was, and when."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .times import format_time, is_calendar_time

# A logger that is silent for this long, and for so many of its usual steps, has lost its fix.
_SILENT_SECONDS, _SILENT_STEPS = 10.0, 5
# Unless it then reports the same place: many loggers pause while they stand still.
_STILL_METRES = 15.0
_ZONE_STEP, _FURTHEST_ZONE = 900.0, 14 * 3600.0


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
