"""A route that grows as its GPS fixes come, of which only the newest are kept."""

import math
import threading
from bisect import bisect_right
from collections.abc import Sequence

from ..model.geodesy import Origin
from ..model.route import HeadingEstimator, Pose

_MAX_FIXES = 4096
# The route is extrapolated for up to _MAX_EXTRAPOLATION seconds past its last fix. It is not
# interpolated between fixes that are more than _MAX_FIX_INTERVAL seconds apart.
_MAX_EXTRAPOLATION, _MAX_FIX_INTERVAL = 2.5, 10.0


class LiveRoute:
    """Interpolates a vehicle's pose between GPS fixes. It is safe to use from two threads."""

    def __init__(self, geodetic: bool) -> None:
        self.geodetic = geodetic
        self._lock = threading.Lock()
        self._clear()

    def _clear(self) -> None:
        self._times: list[float] = []
        # Each fix is ([east, north, up] in metres, heading or None, whether a gap precedes it).
        self._fixes: list[tuple[list[float], float | None, bool]] = []
        self._origin: Origin | None = None
        self._heading_estimator = HeadingEstimator(_MAX_FIXES)
        self._is_lost = False

    def add(self, time: float, position: Sequence[float], heading: float | None = None) -> None:
        """Adds a fix. `position` is (lat, lon, alt) if geodetic, and otherwise (east, north, up).

        A time earlier than the last begins a new route.
        """
        with self._lock:
            if self._times and time == self._times[-1]:
                return
            if self._times and time < self._times[-1]:
                self._clear()
            local = list(position)
            if self.geodetic:
                self._origin = self._origin or Origin(*position)
                local = self._origin.to_local(*position).tolist()
            after_gap = self._is_lost or (
                bool(self._times) and time > self._times[-1] + _MAX_FIX_INTERVAL
            )
            self._heading_estimator.add(time, local[0], local[1], after_gap)
            self._times.append(time)
            self._fixes.append((local, heading, after_gap))
            self._is_lost = False
            if len(self._times) > _MAX_FIXES:
                del self._times[0], self._fixes[0]

    def lose(self) -> None:
        """Marks the GPS fix as lost, until the next one is added."""
        self._is_lost = True

    def pose_at(self, time: float) -> Pose | None:
        """The pose at `time`, or None before the first fix, in a gap, or long after the last."""
        with self._lock:
            times, fixes = self._times, self._fixes
            after = bisect_right(times, time)
            if not after:
                return None
            if after == len(times) or fixes[after][2]:
                is_lost = self._is_lost or after < len(times)
                if time - times[after - 1] > (0 if is_lost else _MAX_EXTRAPOLATION):
                    return None
                after -= 1
            before = after if not after or fixes[after][2] else after - 1
            fraction = (time - times[before]) / (times[after] - times[before] or math.inf)
            (start, first, _), (end, last, _) = fixes[before], fixes[after]
            position = [
                one + fraction * (other - one) for one, other in zip(start, end, strict=True)
            ]
            heading, error = self._heading_estimator.heading_at(time)
            if self._origin:
                position = list(self._origin.to_geodetic(position))
                east, north, _ = self._origin.level_axes_at(position[0], position[1])[:, 1]
                heading -= math.degrees(math.atan2(east, north))
            if first is not None and last is not None:
                heading, error = first + min(fraction, 1) * math.remainder(last - first, 360), 0.0
            return Pose(position, heading % 360, error, self.geodetic)
