"""Sets a Kraken's frequency and gain through its control port."""

from __future__ import annotations

import math
import threading
import time

from ..model.errors import DirectlocError
from ..model.radio import KrakenAddress
from ..transport.connection import POLL_SECONDS, Connection, Stopped
from ..transport.notices import Notices
from . import heimdall

MAX_GAIN_DB = 50.0
# v1 answers only between calibrations.
_REPLY_SECONDS = 30.0
_RETUNE_SECONDS = 10.0
_RETRY_SECONDS = 2.0
# Frames from before a change of gain are still on their way when it is acknowledged.
_REGAIN_SECONDS = 2.0
_MAX_LINE_BYTES = 65536


class KrakenControl:
    """Holds the wanted settings, and sends those that are due from the thread that calls `run`."""

    def __init__(self, address: KrakenAddress, channels: int, notices: Notices) -> None:
        self._address, self._channels, self._notices = address, channels, notices
        self._lock = threading.Lock()
        self._frequency: float | None = None
        self._gain: float | None = None
        self._due: dict[str, float] = {}
        self._reported = self._last_sent = 0.0
        self._gain_hold_until = 0.0
        self._tuned = False
        self._hold_until: float | None = None

    def set_frequency(self, frequency: float | None) -> None:
        if frequency and not 0 < frequency < 1e11:
            raise DirectlocError(f"a Kraken cannot tune to {frequency} Hz; give hertz, as 433.92e6")
        with self._lock:
            self._frequency, self._tuned, self._hold_until = frequency or None, False, None
            self._due.pop("frequency", None)

    def set_gain(self, gain_db: float | None) -> None:
        if gain_db is not None and not (math.isfinite(gain_db) and gain_db <= MAX_GAIN_DB):
            raise DirectlocError(
                f"a Kraken has no gain of {gain_db} dB; give 0 to 50, or -1 for automatic gain"
            )
        with self._lock:
            self._gain = gain_db
            self._due.pop("gain", None)
            self._gain_hold_until = 0.0
            if gain_db is not None:
                self._due["gain"] = gain_db
                self._gain_hold_until = time.monotonic() + _RETUNE_SECONDS

    @property
    def sets_gain(self) -> bool:
        return self._gain is not None

    def awaits_gain(self, reported: float | None) -> bool:
        """Whether a frame with this gain is from before the wanted one was set."""
        with self._lock:
            if self._gain is None or heimdall.is_same_gain(reported, self._gain):
                return False
            return time.monotonic() < self._gain_hold_until

    def has_tuned_to(self, reported: float) -> bool:
        return heimdall.is_same_frequency(reported, self._last_sent)

    def renew(self) -> None:
        """The server may have restarted with other settings."""
        self.set_frequency(self._frequency)
        self.set_gain(self._gain)

    def check_frequency(self, reported: float) -> float | None:
        """The frequency to put on a frame, or None while the frame awaits a retune.

        A retune costs a calibration, so it is asked for only when a frame shows the need. Once it
        is done, a retune by someone else is followed and not fought.
        """
        with self._lock:
            wanted, self._reported = self._frequency, reported
            if wanted and heimdall.is_same_frequency(reported, wanted):
                self._tuned = True
                self._due.pop("frequency", None)
                return wanted
            if not wanted or self._tuned:
                return reported
            if self._hold_until is None:
                self._hold_until = time.monotonic() + _RETUNE_SECONDS
                self._due["frequency"] = wanted
            if time.monotonic() < self._hold_until:
                return None
        self._notices.say(
            "untuned",
            f"it stays at {reported / 1e6:.6f} MHz, not the {wanted / 1e6:.6f} MHz asked for; "
            "its samples are passed on with their true frequency",
        )
        return reported

    def run(self, stop: threading.Event) -> None:
        pause = POLL_SECONDS
        while not stop.wait(pause):
            with self._lock:
                due = list(self._due.items())
            try:
                settled = [self._apply(setting, value, stop) for setting, value in due]
            except Stopped:
                return
            pause = POLL_SECONDS if all(settled) else _RETRY_SECONDS

    def _commands(self, setting: str, value: float) -> list[bytes]:
        protocol = self._address.protocol
        if setting == "gain":
            return [heimdall.gain_command(protocol, value, self._channels)]
        # Frames lag behind, so the tuners may be where the last command put them.
        is_near = any(heimdall.is_small_step(at, value) for at in (self._reported, self._last_sent))
        stops = [heimdall.detour_to(value), value] if protocol == "v2" and is_near else [value]
        self._last_sent = value
        return [heimdall.frequency_command(protocol, frequency) for frequency in stops]

    def _apply(self, setting: str, value: float, stop: threading.Event) -> bool:
        failure, settled = None, True
        try:
            for command in self._commands(setting, value):
                self._exchange(command, stop)
        except DirectlocError as error:
            failure = str(error)
        except OSError as error:
            settled = False
            failure = (
                f"{error.strerror or error} on control port {self._address.control_port}; check "
                "that port, and close any other program that controls this Kraken"
            )
        if failure:
            self._notices.say(setting, f"cannot set its {setting}: {failure}")
        with self._lock:
            if self._due.get(setting) == value:
                if setting == "gain":
                    self._gain_hold_until = 0.0 if failure else time.monotonic() + _REGAIN_SECONDS
                elif failure:
                    self._hold_until = 0.0
                if settled:
                    del self._due[setting]
        return settled

    def _exchange(self, command: bytes, stop: threading.Event) -> None:
        # v1 serves one controller at a time, so the connection is not kept.
        with Connection(self._address.host, self._address.control_port, stop) as connection:
            connection.send(command)
            if self._address.protocol == "v1":
                try:
                    reply = connection.read(heimdall.V1_COMMAND_BYTES, _REPLY_SECONDS).tobytes()
                except (Stopped, TimeoutError):
                    connection.leave()
                    raise
                if not reply.startswith(heimdall.V1_ACKNOWLEDGEMENT):
                    raise DirectlocError("the answer is not Heimdall's; check the control port")
                return
            deadline = time.monotonic() + _REPLY_SECONDS
            while not heimdall.is_v2_acknowledgement(_read_line(connection)):
                if time.monotonic() > deadline:
                    raise TimeoutError("no answer")


def _read_line(connection: Connection) -> bytes:
    line = bytearray()
    while not line.endswith(b"\n") and len(line) < _MAX_LINE_BYTES:
        line += connection.read(1, _REPLY_SECONDS).tobytes()
    return bytes(line)
