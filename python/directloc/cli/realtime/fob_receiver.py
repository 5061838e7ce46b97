"""Measures the wave from a key fob, or any transmitter near by, for the set-up's walk round."""

from __future__ import annotations

import math
import threading
import time

import numpy as np

from ...calibration.walk_round import strongest_wave
from ...model.errors import DirectlocError
from ...model.frequencies import format_hertz
from ...model.radio import KrakenAddress
from ...radios.kraken_client import KrakenClient, TimedFrame

# A low gain does not clip on a transmitter a few steps away, and hears little else.
_GAIN_DB = 9.0
# A fob may be this many Hz off its nominal frequency.
_FOB_TOLERANCE_HZ = 150e3
# The Kraken is tuned this share of its sample rate below the fob, which is sought no nearer to the
# DC spike than the second share.
_OFFSET, _DC_CLEARANCE = 0.2, 0.02
# Seconds: to wait for a signal, and then to go on in case a stronger one comes.
_PATIENCE_SECONDS, _LISTENING_SECONDS = 9.0, 1.0


class FobReceiver:
    """Stays connected until `close`, since a Kraken calibrates for seconds after each tuning."""

    def __init__(self, kraken: KrakenAddress, channels: int, rate: float, frequency: float) -> None:
        self.frequency = frequency
        self._client = KrakenClient(kraken, channels, rate, lambda _: None)
        self._client.control.set_frequency(round(frequency - _OFFSET * rate))
        self._client.control.set_gain(_GAIN_DB)
        self._closing, self._newest = threading.Event(), threading.Condition()
        self._frame: TimedFrame | None = None
        self._client.start()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def close(self) -> None:
        self._closing.set()
        self._client.stop()
        self._reader.join()

    def measure(self) -> np.ndarray:
        """The array's response to the strongest signal of the next moments."""
        end, frames = time.monotonic() + _PATIENCE_SECONDS, 0
        power, wave, is_clipped = -math.inf, None, False
        while (left := end - time.monotonic()) > 0 and not self._closing.is_set():
            with self._newest:
                frame = self._frame if self._newest.wait(min(left, _LISTENING_SECONDS)) else None
            # The first frame began before this call, when the fob may have been elsewhere.
            frames += frame is not None
            if frame and frames > 1 and (found := self._wave_in(frame)) and found[0] > power:
                end = min(end, time.monotonic() + _LISTENING_SECONDS)
                (power, wave), is_clipped = found, bool(frame.overdriven)
        if frames < 2:
            troubles = "; ".join(self._client.troubles())
            raise DirectlocError(troubles or "the Kraken is still calibrating; try again")
        if wave is None:
            raise DirectlocError(
                f"nothing was heard near {format_hertz(self.frequency)}; hold the button down, "
                "and check the frequency"
            )
        if is_clipped:
            raise DirectlocError("the signal is too strong; step further back")
        return wave

    def _wave_in(self, frame: TimedFrame) -> tuple[float, np.ndarray] | None:
        middle = (self.frequency - frame.frequency) / frame.sample_rate
        tolerance = _FOB_TOLERANCE_HZ / frame.sample_rate
        low = max(middle - tolerance, _DC_CLEARANCE)
        return strongest_wave(frame.samples, low, middle + tolerance)

    def _read(self) -> None:
        while not self._closing.is_set():
            if frame := self._client.next_frame():
                with self._newest:
                    self._frame = frame
                    self._newest.notify_all()
