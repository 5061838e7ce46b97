"""What a Heimdall frame's own flags get wrong, and the frames before it reveal."""

from __future__ import annotations

from . import heimdall

# v2 reads its flags when it sends a packet, not when it takes the samples. Noise has been seen for
# some tens of milliseconds after them; the vendor's client waits this long.
_SETTLING_SECONDS = 0.75
# A calibration may have ended just before the connection.
_FIRST_SETTLING_SECONDS = 0.1
# Heimdall's correction of a channel's gain can move full scale down by a few dB.
_NEAR_FULL_SCALE = 0.5
_UNCALIBRATED = (
    "it was retuned by 1 kHz or less without calibrating; calibrate again on its web page"
)


class V2Settling:
    """Finds the v2 packets that claim to be calibrated antenna signals, and are not."""

    def __init__(self, sample_rate: float) -> None:
        self._rate = sample_rate
        self._unsettled_samples = 0.0
        self._frequency: float | None = None
        self._uncalibrated = False

    def connected(self) -> None:
        self._frequency = None
        self._unsettled_samples = max(self._unsettled_samples, _FIRST_SETTLING_SECONDS * self._rate)

    def fault_of(self, frame: heimdall.Frame, tuned_by_us: bool) -> str:
        """Why the packet must not be used, or "". Call it for every packet."""
        former, self._frequency = self._frequency or frame.frequency, frame.frequency
        if frame.frequency != former:
            self._uncalibrated = not tuned_by_us and heimdall.is_small_step(former, frame.frequency)
        if frame.fault == heimdall.CALIBRATING:
            self._uncalibrated = False
        if frame.fault or frame.frequency != former:
            self._unsettled_samples = _SETTLING_SECONDS * self._rate
            return frame.fault or heimdall.RETUNING
        if self._unsettled_samples > 0:
            self._unsettled_samples -= frame.length
            return heimdall.CALIBRATING
        return _UNCALIBRATED if self._uncalibrated else ""


def truly_overdriven(frame: heimdall.Frame, follows_data: bool) -> tuple[int, ...]:
    """The flagged channels, without those whose flag v1 has kept from its noise source."""
    samples = frame.samples
    # Decimation can remove the signal that clipped, and then the flag is all there is to go by.
    if samples is None or (frame.decimated and follows_data and frame.gain):
        return frame.overdriven
    return tuple(m for m in frame.overdriven if abs(samples[m]).max() > _NEAR_FULL_SCALE)
