"""Corrects the status flags of a Heimdall frame, using the frames that came before it.

Heimdall is a KrakenSDR's server, and v1 and v2 are the two versions of its protocol.
"""

from __future__ import annotations

from . import heimdall

# v2 reads its flags when it sends a packet, not when it takes the samples. The calibration noise
# has been seen for some tens of milliseconds after its flag clears. The vendor's client waits this
# long.
_SETTLING_SECONDS = 0.75
# Samples are skipped for this long after connecting, since a calibration may have just ended.
_FIRST_SETTLING_SECONDS = 0.1
# A flagged channel counts as clipped only if its peak exceeds this. Heimdall's gain correction can
# move full scale (1.0) down by a few dB.
_NEAR_FULL_SCALE = 0.5
_UNCALIBRATED = (
    "it was retuned by 1 kHz or less without calibrating; calibrate again on its web page"
)


class V2Settling:
    """Finds the v2 packets that are flagged as usable, but are unsettled or uncalibrated."""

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
        previous, self._frequency = self._frequency or frame.frequency, frame.frequency
        if frame.frequency != previous:
            self._uncalibrated = not tuned_by_us and heimdall.is_small_step(
                previous, frame.frequency
            )
        if frame.fault == heimdall.CALIBRATING:
            self._uncalibrated = False
        if frame.fault or frame.frequency != previous:
            self._unsettled_samples = _SETTLING_SECONDS * self._rate
            return frame.fault or heimdall.RETUNING
        if self._unsettled_samples > 0:
            self._unsettled_samples -= frame.length
            return heimdall.CALIBRATING
        return _UNCALIBRATED if self._uncalibrated else ""


def truly_overdriven(frame: heimdall.Frame, follows_data: bool) -> tuple[int, ...]:
    """The flagged channels that really clip. v1 can leave a flag set from its calibration noise.

    `follows_data` says that the previous frame was usable too, and so was no calibration frame.
    """
    samples = frame.samples
    # Decimation can filter out the signal that clipped, and then only the flag shows it.
    if samples is None or (frame.decimated and follows_data and frame.gain):
        return frame.overdriven
    return tuple(m for m in frame.overdriven if abs(samples[m]).max() > _NEAR_FULL_SCALE)
