"""Fixes in, and the same fixes out with ids and velocities."""

from typing import Any

import pmt

from ..model.errors import DirectlocError
from ..tracking.kalman import Tracker
from .shared.message_block import MessageBlock
from .shared.messages import fix_from_pmt, fix_to_pmt

_FIXES = pmt.intern("fixes")


class tracker(MessageBlock):
    """Tracks the sources of the messages on `fixes`, and publishes the fixes with their tracks.

    acceleration: a source's acceleration, one sigma, in m/s^2 or degrees/s^2. 0 takes the default,
        which suits road vehicles.
    hold: the seconds for which a track is kept without a fix.
    interval: the seconds from one window to the next, for fixes that have no time.
    """

    def __init__(
        self, acceleration: float | None = None, hold: float = 5.0, interval: float = 1.0
    ) -> None:
        super().__init__("tracker")
        self._tracker = Tracker(acceleration or None, hold, interval)
        self.listen("fixes", self._track)
        self.message_port_register_out(_FIXES)

    def set_acceleration(self, acceleration: float | None) -> None:
        self._configure(acceleration or None, self._tracker.hold, self._tracker.interval)

    def set_hold(self, hold: float) -> None:
        self._configure(self._tracker.acceleration, hold, self._tracker.interval)

    def set_interval(self, interval: float) -> None:
        self._configure(self._tracker.acceleration, self._tracker.hold, interval)

    def _configure(self, acceleration: float | None, hold: float, interval: float) -> None:
        try:
            self._tracker.configure(acceleration, hold, interval)
        except DirectlocError as refusal:
            self.log.warn(f"keeping the old setting: {refusal}")

    def _track(self, message: Any) -> None:
        self.message_port_pub(_FIXES, fix_to_pmt(self._tracker.update(fix_from_pmt(message))))
