"""A vehicle's GPS fixes, as a phone's browser sends them."""

import math
import threading
import time
from collections.abc import Callable

from ..model.errors import DirectlocError
from ..model.route import Pose
from .gpsd import Listener
from .live_route import FixClock, LiveRoute

# A phone that has sent nothing for this many seconds has stopped, and another may take over.
_SILENCE_SECONDS = 5.0
# Metres. A vaguer position is from Wi-Fi or from the phone network, and shows no heading.
_VAGUEST = 50.0


class PhoneGps:
    """Follows one phone at a time, since two differ by metres, which would look like movement."""

    def __init__(self, listener: Listener, clock: Callable[[], float] = time.time) -> None:
        self._listener, self._clock, self._lock = listener, clock, threading.Lock()
        self._route, self._fix_clock = LiveRoute(geodetic=True), FixClock()
        self._phone, self._heard_at, self._stamp = "", -math.inf, -math.inf
        self._alt: float | None = None
        self._alt_offset: float | None = None

    @property
    def is_sending(self) -> bool:
        return abs(self._clock() - self._heard_at) < _SILENCE_SECONDS

    def pose_at(self, seconds: float) -> Pose | None:
        return self._route.pose_at(seconds)

    def add(
        self, phone: str, lat: float, lon: float, alt: float | None, accuracy: float, stamp: float
    ) -> None:
        """Adds a fix. `stamp` is its time by the phone's clock, which may differ from ours."""
        with self._lock:
            if phone != self._phone and self.is_sending:
                raise DirectlocError("another phone is giving the position; switch it off there")
            now = self._clock()
            if accuracy > _VAGUEST:
                self._route.lose()
                raise DirectlocError(
                    f"the phone knows its place only to {accuracy:.0f} m; allow it a precise "
                    "location, and give it a view of the sky"
                )
            # A fix that was overtaken on its way would otherwise begin a new route.
            if 0 <= self._stamp - stamp < _SILENCE_SECONDS:
                return
            self._phone, self._heard_at, self._stamp = phone, now, stamp
            position = [lat, lon, self._steady_alt(alt)]
            seconds = self._fix_clock.stamp(stamp, now)
            self._route.add(seconds, position)
            self._listener(seconds, position, None)

    def _steady_alt(self, alt: float | None) -> float:
        """A phone's first fixes may have no altitude. The route must not leap when one comes."""
        if alt is not None:
            if self._alt_offset is None:
                self._alt_offset = 0.0 if self._alt is None else self._alt - alt
            self._alt = alt + self._alt_offset
        self._alt = self._alt or 0.0
        return self._alt
