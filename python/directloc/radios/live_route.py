"""A route that grows as its GPS fixes come, of which only the newest are kept."""

import math
import threading
from bisect import bisect_right
from collections.abc import Sequence

from ..model.geodesy import Origin
from ..model.route import HeadingEstimator, Pose

_MOST_FIXES = 4096
# Seconds for which a vehicle is taken to go on as it did, and beyond which two fixes have a gap.
_COASTING, _LONGEST_STEP = 2.5, 10.0


class LiveRoute:
    """One thread may add while another asks."""

    def __init__(self, geodetic: bool) -> None:
        self.geodetic = geodetic
        self._lock = threading.Lock()
        self._clear()

    def _clear(self) -> None:
        self._times: list[float] = []
        self._fixes: list[tuple[list[float], float | None, bool]] = []
        self._origin: Origin | None = None
        self._heading_estimator = HeadingEstimator(_MOST_FIXES)
        self._is_lost = False

    def add(self, time: float, place: Sequence[float], heading: float | None = None) -> None:
        """`place` is as in a Pose. A clock that is set back begins a new route."""
        with self._lock:
            if self._times and time == self._times[-1]:
                return
            if self._times and time < self._times[-1]:
                self._clear()
            level = list(place)
            if self.geodetic:
                self._origin = self._origin or Origin(*place)
                level = self._origin.to_local(*place).tolist()
            after_gap = self._is_lost or (
                bool(self._times) and time > self._times[-1] + _LONGEST_STEP
            )
            self._heading_estimator.add(time, level[0], level[1], after_gap)
            self._times.append(time)
            self._fixes.append((level, heading, after_gap))
            self._is_lost = False
            if len(self._times) > _MOST_FIXES:
                del self._times[0], self._fixes[0]

    def lose(self) -> None:
        """The GPS has no fix, until the next one is added."""
        self._is_lost = True

    def pose_at(self, time: float) -> Pose | None:
        with self._lock:
            times, fixes = self._times, self._fixes
            after = bisect_right(times, time)
            if not after:
                return None
            if after == len(times) or fixes[after][2]:
                is_lost = self._is_lost or after < len(times)
                if time - times[after - 1] > (0 if is_lost else _COASTING):
                    return None
                after -= 1
            before = after if not after or fixes[after][2] else after - 1
            share = (time - times[before]) / (times[after] - times[before] or math.inf)
            (start, first, _), (end, last, _) = fixes[before], fixes[after]
            place = [one + share * (other - one) for one, other in zip(start, end, strict=True)]
            heading, error = self._heading_estimator.heading_at(time)
            if self._origin:
                place = list(self._origin.to_geodetic(place))
                east, north, _ = self._origin.level_axes_at(place[0], place[1])[:, 1]
                heading -= math.degrees(math.atan2(east, north))
            if first is not None and last is not None:
                heading, error = first + min(share, 1) * math.remainder(last - first, 360), 0.0
            return Pose(place, heading % 360, error, self.geodetic)
