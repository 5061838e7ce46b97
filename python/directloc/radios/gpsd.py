"""Follows a GPS receiver through gpsd's JSON protocol, and connects again when that fails."""

import json
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from ..model.radio import GpsdAddress
from ..model.route import Pose
from ..transport.connection import Connection, Stopped
from ..transport.notices import Notices
from ..transport.worker import Worker
from .live_route import FixClock, LiveRoute

_WATCH = b'?WATCH={"enable":true,"json":true};\n'
_TIMEOUT_SECONDS, _RETRY_SECONDS = 10.0, 1.0
_MAX_LINE_BYTES = 1 << 16
# Seconds of silence after which a receiver is given up for another. Most report once a second.
_SILENT_SECONDS = 3.0
# The status of a position that is only dead-reckoned.
_DEAD_RECKONING = 5
# As shares of the interval between fixes: a heading belongs to a fix if it arrives within
# _NEAR_SHARE of it, and no nearer one is waited for if it came within _SAME_BURST_SHARE before it.
_NEAR_SHARE, _SAME_BURST_SHARE = 0.5, 0.1

Listener = Callable[[float, list[float] | None, float | None], None]
"""Takes the Unix time, [lat, lon, alt] or None for a lost fix, and the true heading or None."""


@dataclass(frozen=True)
class _Fix:
    time: float
    position: list[float]
    arrival: float
    interval: float
    """The seconds from the previous fix's arrival to its own."""


class Gpsd:
    """Reads gpsd on its own thread, and gives the site's pose at any recent time."""

    def __init__(
        self, address: GpsdAddress, notices: Notices, listener: Listener | None = None
    ) -> None:
        self._address, self._notices, self._listener = address, notices, listener
        self._route = LiveRoute(geodetic=True)
        self._worker = Worker()
        self._clock = FixClock()
        self._device: Any = None
        self._last_stamp: str | None = None
        self._last_fix = _Fix(-math.inf, [0.0, 0.0, 0.0], -math.inf, 0.0)
        self._awaits_heading = False
        self._last_heading = -math.inf, math.nan
        """Its time of arrival, and its degrees."""

    def start(self) -> None:
        self._worker.start(self._run)

    def stop(self) -> None:
        self._worker.stop()
        self._settle_heading()

    def pose_at(self, seconds: float) -> Pose | None:
        if abs(offset := seconds - time.time()) > _TIMEOUT_SECONDS:
            self._notices.fault(
                "radio's clock",
                "apart",
                f"the samples' times are {abs(offset):.0f} s from this computer's clock, so they "
                "may meet no GPS fix; set both clocks",
            )
        return self._route.pose_at(seconds)

    def _run(self) -> None:
        while not self._worker.stopping.is_set():
            try:
                with Connection(
                    self._address.host, self._address.port, self._worker.stopping
                ) as connection:
                    connection.send(_WATCH)
                    self._read(connection)
            except Stopped:
                return
            except TimeoutError:
                self._report_lost_fix(
                    "silent", "reports nothing; check that it has a receiver, with cgps"
                )
            except OSError as error:
                cause = error.strerror or error
                self._report_lost_fix(
                    "down", f"cannot be read ({cause}); start it, or mend the site's gpsd"
                )
            self._worker.stopping.wait(_RETRY_SECONDS)

    def _read(self, connection: Connection) -> None:
        rest = b""
        while True:
            *lines, rest = (rest + connection.read_some(_MAX_LINE_BYTES, _TIMEOUT_SECONDS)).split(
                b"\n"
            )
            if len(rest) > _MAX_LINE_BYTES:
                raise OSError("it does not speak gpsd's protocol")
            for line in lines:
                try:
                    self.take_report(json.loads(line), time.time())
                except (ValueError, TypeError, KeyError, AttributeError, OverflowError):
                    self._notices.say("garbled", f"a report of gpsd at {self._address} is garbled")

    def take_report(self, report: dict[str, Any], now: float) -> None:
        """Handles one of gpsd's reports, which arrives `now`."""
        kind = report["class"]
        is_silent = now - self._last_fix.arrival > _SILENT_SECONDS
        if kind == "ATT" and math.isfinite(heading := report.get("heading", math.nan)):
            self._settle_heading((now, heading))
            self._last_heading = now, heading
        elif kind == "DEVICE" and report.get("activated") == 0:
            if self._device in (None, report.get("path")):
                self._report_lost_fix("unplugged", "has lost its receiver; plug it in again")
        # Follow only one receiver. Two differ by metres, which would be mistaken for movement.
        elif kind == "TPV" and (self._device in (None, report.get("device")) or is_silent):
            self._take_position(report, now)

    def _take_position(self, report: dict[str, Any], now: float) -> None:
        is_another = self._device not in (None, report.get("device"))
        if report.get("mode", 0) < 2 or report.get("status") == _DEAD_RECKONING:
            if not is_another:
                self._report_lost_fix("no fix", "has no fix; give its antenna a view of the sky")
            return
        stamp, last = report.get("time"), self._last_fix
        if "lat" not in report or "lon" not in report or (stamp and stamp == self._last_stamp):
            return
        place = (
            report["lat"],
            report["lon"],
            report.get("altHAE", report.get("alt", last.position[2])),
        )
        position = list(Pose.checked((place, 0, 0, True)).position)
        seconds = now
        if stamp:
            moment = datetime.fromisoformat(stamp.replace("Z", "+00:00"))
            seconds = self._clock.stamp(moment.timestamp(), now)
        if is_another:
            self._report_lost_fix("replaced", "has a silent receiver, so another is followed")
        self._settle_heading()
        self._route.add(seconds, position)
        self._device, self._last_stamp = report.get("device"), stamp
        self._last_fix = _Fix(seconds, position, now, min(now - last.arrival, _SILENT_SECONDS))
        self._awaits_heading = True
        age = now - self._last_heading[0]
        if age > _TIMEOUT_SECONDS or age < _SAME_BURST_SHARE * self._last_fix.interval:
            self._settle_heading()
        self._notices.recovery("gpsd", f"gpsd at {self._address} has a fix")

    def _settle_heading(self, following: tuple[float, float] = (math.inf, math.nan)) -> None:
        """Gives the last fix the heading that arrived nearest to it, and tells the listener of it.

        A heading from NMEA has no time, and receivers send it before or after its fix.
        """
        if not self._awaits_heading:
            return
        self._awaits_heading, fix = False, self._last_fix
        apart, heading = min(
            (abs(arrival - fix.arrival), each) for arrival, each in (self._last_heading, following)
        )
        if is_near := apart < _NEAR_SHARE * fix.interval:
            self._route.add_heading(heading)
        if self._listener:
            self._listener(fix.time, fix.position, heading if is_near else None)

    def _report_lost_fix(self, cause: str, text: str) -> None:
        self._settle_heading()
        self._device = None
        self._route.lose()
        self._notices.fault("gpsd", cause, f"gpsd at {self._address} {text}")
        if self._listener:
            self._listener(time.time(), None, None)
