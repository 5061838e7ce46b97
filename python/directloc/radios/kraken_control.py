"""Sets a KrakenSDR's frequency and gain through the control port of its Heimdall server.

v1 and v2 are the two versions of that server's protocol.
"""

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
# v1 does not reply while it calibrates, so the timeout is long.
_REPLY_SECONDS = 30.0
_RETUNE_SECONDS = 10.0
_RETRY_SECONDS = 2.0
# Frames with the old gain keep arriving for up to this long after a change is acknowledged.
_GAIN_SETTLING_SECONDS = 2.0
# A gain is sent again at most this often, in case the change itself sets off a calibration.
_MOST_GAIN_REPEATS = 2
_MAX_LINE_BYTES = 65536


class KrakenControl:
    """Holds the requested settings, and sends the pending ones from the thread that calls `run`."""

    def __init__(self, address: KrakenAddress, channels: int, notices: Notices) -> None:
        self._address, self._channels, self._notices = address, channels, notices
        self._lock = threading.Lock()
        self._frequency: float | None = None
        self._gain: float | None = None
        self._pending: dict[str, float] = {}
        self._reported_frequency = self._sent_frequency = 0.0
        self._gain_deadline = 0.0
        self._gain_repeats = 0
        self._gain_may_be_undone = False
        self._tuned = False
        self._retune_deadline: float | None = None

    def set_frequency(self, frequency: float | None) -> None:
        if frequency and not 0 < frequency < 1e11:
            raise DirectlocError(f"a Kraken cannot tune to {frequency} Hz; give hertz, as 433.92e6")
        with self._lock:
            self._frequency, self._tuned, self._retune_deadline = frequency or None, False, None
            self._pending.pop("frequency", None)

    def set_gain(self, gain_db: float | None) -> None:
        if gain_db is not None and not (math.isfinite(gain_db) and gain_db <= MAX_GAIN_DB):
            raise DirectlocError(
                f"a Kraken has no gain of {gain_db} dB; give 0 to 50, or -1 for automatic gain"
            )
        with self._lock:
            self._gain = gain_db
            self._pending.pop("gain", None)
            self._gain_deadline, self._gain_repeats, self._gain_may_be_undone = 0.0, 0, False
            if gain_db is not None:
                self._request_gain(gain_db)

    def _request_gain(self, gain_db: float) -> None:
        self._pending["gain"] = gain_db
        self._gain_deadline = time.monotonic() + _RETUNE_SECONDS

    def note_noise_source(self) -> None:
        """Notes that v1 is calibrating, so that a fixed gain sent about now is sent again after.

        When a calibration ends, v1 puts automatic gain back on if it was on before, whatever it was
        told meanwhile. Its frames give the fixed gain all the same.
        """
        with self._lock:
            is_recent = "gain" in self._pending or time.monotonic() < self._gain_deadline
            is_fixed = self._gain is not None and self._gain >= 0
            if is_recent and is_fixed and self._gain_repeats < _MOST_GAIN_REPEATS:
                self._gain_may_be_undone = True

    @property
    def sets_gain(self) -> bool:
        return self._gain is not None

    def awaits_gain(self, reported: float | None) -> bool:
        """Whether to skip a usable frame with this gain, because it predates the requested gain."""
        with self._lock:
            if self._gain is None:
                return False
            is_pending = "gain" in self._pending
            if self._gain_may_be_undone and not is_pending:
                self._gain_may_be_undone, is_pending = False, True
                self._gain_repeats += 1
                self._request_gain(self._gain)
            is_doubted = is_pending and (self._gain_may_be_undone or self._gain_repeats > 0)
            if heimdall.is_same_gain(reported, self._gain) and not is_doubted:
                return False
            return time.monotonic() < self._gain_deadline

    def has_tuned_to(self, reported: float) -> bool:
        return heimdall.is_same_frequency(reported, self._sent_frequency)

    def request_again(self) -> None:
        """Requests the settings again after a reconnection, since the server may have restarted."""
        self.set_frequency(self._frequency)
        self.set_gain(self._gain)

    def check_frequency(self, reported: float) -> float | None:
        """The frequency with which to label a frame, or None while a retune is pending.

        A retune costs a calibration, so it is requested only when a frame reports another
        frequency. Once the requested one has been reached, a retune by another program is accepted.
        """
        with self._lock:
            wanted, self._reported_frequency = self._frequency, reported
            if wanted and heimdall.is_same_frequency(reported, wanted):
                self._tuned = True
                self._pending.pop("frequency", None)
                return wanted
            if not wanted or self._tuned:
                return reported
            if self._retune_deadline is None:
                self._retune_deadline = time.monotonic() + _RETUNE_SECONDS
                self._pending["frequency"] = wanted
            if time.monotonic() < self._retune_deadline:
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
                pending = list(self._pending.items())
            try:
                done = [self._apply(setting, value, stop) for setting, value in pending]
            except Stopped:
                return
            pause = POLL_SECONDS if all(done) else _RETRY_SECONDS

    def _commands(self, setting: str, value: float) -> list[bytes]:
        protocol = self._address.protocol
        if setting == "gain":
            return [heimdall.gain_command(protocol, value, self._channels)]
        # Frames lag behind commands, so the tuners may already be at the frequency last sent.
        is_near = any(
            heimdall.is_small_step(at, value)
            for at in (self._reported_frequency, self._sent_frequency)
        )
        frequencies = (
            [heimdall.detour_to(value), value] if protocol == "v2" and is_near else [value]
        )
        self._sent_frequency = value
        return [heimdall.frequency_command(protocol, frequency) for frequency in frequencies]

    def _apply(self, setting: str, value: float, stop: threading.Event) -> bool:
        """Sends one setting. Returns false if the connection failed, so that it must be retried."""
        failure, done = None, True
        try:
            for command in self._commands(setting, value):
                self._exchange(command, stop)
        except DirectlocError as error:
            failure = str(error)
        except OSError as error:
            done = False
            failure = (
                f"{error.strerror or error} on control port {self._address.control_port}; check "
                "that port, and close any other program that controls this Kraken"
            )
        if failure:
            self._notices.say(setting, f"cannot set its {setting}: {failure}")
        with self._lock:
            if self._pending.get(setting) == value:
                if setting == "gain":
                    self._gain_deadline = (
                        0.0 if failure else time.monotonic() + _GAIN_SETTLING_SECONDS
                    )
                elif failure:
                    self._retune_deadline = 0.0
                if done:
                    del self._pending[setting]
        return done

    def _exchange(self, command: bytes, stop: threading.Event) -> None:
        # v1 serves one controller at a time, so connect only for the length of one command.
        with Connection(self._address.host, self._address.control_port, stop) as connection:
            connection.send(command)
            if self._address.protocol == "v1":
                try:
                    reply = connection.read(heimdall.V1_COMMAND_BYTES, _REPLY_SECONDS).tobytes()
                except (Stopped, TimeoutError):
                    connection.close_gracefully()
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
