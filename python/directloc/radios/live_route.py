"""A route that grows as its GPS fixes come, of which only the newest are kept."""

import math
import threading
from bisect import bisect_right
from collections import deque
from collections.abc import Sequence

from ..model.errors import DirectlocError
from ..model.geodesy import Origin
from ..model.headings.estimator import HeadingEstimator
from ..model.route import Pose

_MAX_FIXES = 4096
# The route is extrapolated for up to _MAX_EXTRAPOLATION seconds past its last fix. It is not
# interpolated between fixes that are more than _MAX_FIX_INTERVAL seconds apart.
_MAX_EXTRAPOLATION, _MAX_FIX_INTERVAL = 2.5, 10.0
# A fix arrives within this many seconds. If all of them seem to take longer, the clocks disagree.
_MAX_DELAY = 2.0
# Seconds over which the least delay is found. A fix that seems later by as much shows that one of
# the clocks has been set.
_DELAY_MEMORY = 10.0


class FixClock:
    """Puts the times of GPS fixes on this computer's clock, which stamps the samples too."""

    def __init__(self) -> None:
        self._arrivals: deque[tuple[float, float]] = deque(maxlen=_MAX_FIXES)
        """The time at which each recent fix came, and how long that was after its own time."""

    def stamp(self, fix_time: float, now: float) -> float:
        """The time on this computer's clock of a fix that arrives `now`."""
        if not math.isfinite(delay := now - fix_time):
            return now
        arrivals = self._arrivals
        while arrivals and not (
            0 <= now - arrivals[0][0] < _DELAY_MEMORY and delay - arrivals[0][1] < _DELAY_MEMORY
        ):
            arrivals.popleft()
        arrivals.append((now, delay))
        offset = min(each for _, each in arrivals)
        return fix_time if abs(offset) <= _MAX_DELAY else now - (delay - offset)


class LiveRoute:
    """Interpolates a vehicle's pose between GPS fixes. It is safe to use from two threads."""

    def __init__(self, geodetic: bool) -> None:
        self.geodetic = geodetic
        self._lock = threading.Lock()
        self._clear()

    def _clear(self) -> None:
        self._times: list[float] = []
        # Each fix is ([east, north, up] in metres, whether a gap precedes it).
        self._fixes: list[tuple[list[float], bool]] = []
        self._origin: Origin | None = None
        self._heading_estimator = HeadingEstimator(_MAX_FIXES)
        self._is_lost = False

    def add(self, time: float, position: Sequence[float], heading: float | None = None) -> None:
        """Adds a fix. `position` is (lat, lon, alt) if geodetic, and otherwise (east, north, up).

        `heading` may be the vehicle's or the GPS's course. A time earlier than the last begins a
        new route. Raises DirectlocError for a time or a place that cannot be.
        """
        position = Pose.checked((position, 0, 0, self.geodetic)).position
        if not math.isfinite(time):
            raise DirectlocError(f"a GPS fix has the time {time}; give Unix seconds")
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
            self._fixes.append((local, after_gap))
            if heading is not None:
                self._add_heading(heading, may_be_course=True)
            self._is_lost = False
            if len(self._times) > _MAX_FIXES:
                del self._times[0], self._fixes[0]

    def add_heading(self, heading: float) -> None:
        """Gives the newest fix a true heading, as from a compass or a GPS with two antennas."""
        with self._lock:
            if self._fixes:
                self._add_heading(heading, may_be_course=False)

    def _add_heading(self, heading: float, may_be_course: bool) -> None:
        _, north = self._on_earth(self._fixes[-1][0])
        self._heading_estimator.add_heading(heading + north, may_be_course)

    def _on_earth(self, local: list[float]) -> tuple[list[float], float]:
        """The position in the form that `add` takes, and the azimuth of true north there."""
        if self._origin is None:
            return local, 0.0
        lat, lon, alt = self._origin.to_geodetic(local)
        east, north, _ = self._origin.level_axes_at(lat, lon)[:, 1]
        return [lat, lon, alt], math.degrees(math.atan2(east, north))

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
            if after == len(times) or fixes[after][1]:
                is_lost = self._is_lost or after < len(times)
                if time - times[after - 1] > (0 if is_lost else _MAX_EXTRAPOLATION):
                    return None
                after -= 1
            before = after if not after or fixes[after][1] else after - 1
            fraction = (time - times[before]) / (times[after] - times[before] or math.inf)
            pairs = zip(fixes[before][0], fixes[after][0], strict=True)
            position, north = self._on_earth([one + fraction * (to - one) for one, to in pairs])
            heading, error = self._heading_estimator.heading_at(time)
            return Pose(position, (heading - north) % 360, error, self.geodetic)
