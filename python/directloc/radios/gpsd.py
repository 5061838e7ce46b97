"""Follows a GPS receiver through gpsd's JSON protocol, and connects again when that fails."""

import json
import math
import time
from collections.abc import Callable
from datetime import datetime
from typing import Any

from ..model.radio import GpsdAddress
from ..model.route import Pose
from ..transport.connection import Connection, Stopped
from ..transport.notices import Notices
from ..transport.worker import Worker
from .live_route import LiveRoute

_WATCH = b'?WATCH={"enable":true,"json":true};\n'
_TIMEOUT_SECONDS, _RETRY_SECONDS = 10.0, 1.0
_MAX_LINE_BYTES = 1 << 16
# gpsd reports a fix within this many seconds. If a fix's time is further from this computer's, the
# two clocks disagree.
_MAX_REPORT_DELAY = 2.0
_MAX_HEADING_AGE_SECONDS = 1.5

Listener = Callable[[float, list[float] | None, float | None], None]
"""Takes the Unix time, [lat, lon, alt] or None for a lost fix, and the true heading or None."""


class Gpsd:
    """Reads gpsd on its own thread, and gives the site's pose at any recent time."""

    def __init__(
        self, address: GpsdAddress, notices: Notices, listener: Listener | None = None
    ) -> None:
        self._address, self._notices, self._listener = address, notices, listener
        self._route = LiveRoute(geodetic=True)
        self._worker = Worker()
        self._device: Any = None
        self._heading: tuple[float, float] = (-math.inf, 0.0)
        self._alt = 0.0
        self._last_stamp: str | None = None

    def start(self) -> None:
        self._worker.start(self._run)

    def stop(self) -> None:
        self._worker.stop()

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
            self._device = None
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
                    self._handle_report(json.loads(line))
                except (ValueError, TypeError, KeyError, AttributeError):
                    self._notices.say("garbled", f"a report of gpsd at {self._address} is garbled")

    def _handle_report(self, report: dict[str, Any]) -> None:
        now = time.time()
        if report["class"] == "ATT" and math.isfinite(report.get("heading", math.nan)):
            self._heading = now, float(report["heading"])
        # Follow only one receiver. Two differ by metres, which would be mistaken for movement.
        if report["class"] != "TPV" or self._device not in (None, report.get("device")):
            return
        if report.get("mode", 0) < 2:
            self._device = None
            self._report_lost_fix("no fix", "has no fix; give its antenna a view of the sky")
            return
        stamp = report.get("time")
        if "lat" not in report or "lon" not in report or (stamp and stamp == self._last_stamp):
            return
        alt = report.get("altHAE", report.get("alt", self._alt))
        position = list(Pose.checked(((report["lat"], report["lon"], alt), 0, 0, True)).position)
        self._device, self._alt, self._last_stamp = report.get("device"), position[2], stamp
        seconds = datetime.fromisoformat(stamp.replace("Z", "+00:00")).timestamp() if stamp else now
        if abs(seconds - now) > _MAX_REPORT_DELAY:
            # The samples are stamped by this computer's clock, so stamp the fix by it too.
            seconds = now
        heading = self._heading[1] if now - self._heading[0] < _MAX_HEADING_AGE_SECONDS else None
        self._route.add(seconds, position, heading)
        self._notices.recovery("gpsd", f"gpsd at {self._address} has a fix")
        if self._listener:
            self._listener(seconds, position, heading)

    def _report_lost_fix(self, cause: str, text: str) -> None:
        self._route.lose()
        self._notices.fault("gpsd", cause, f"gpsd at {self._address} {text}")
        if self._listener:
            self._listener(time.time(), None, None)
