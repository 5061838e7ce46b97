"""Detects the signals in one site's samples, a window at a time."""

from __future__ import annotations

import math

import numpy as np

from ..directloc_python import BandScanner
from ..model.errors import DirectlocError
from ..model.surface import Spectrum
from .choices import ScanChoice
from .detections import Detection, SiteScan
from .distortion import with_products_marked

FALSE_ALARMS_PER_HOUR = 1.0
"""The highest rate of detections that noise alone may cause at one site."""
MAX_CHANNELS = 32
# This FFT bin width resolves channels 12.5 kHz apart, while a burst of a few milliseconds still
# fills several frames.
_BIN_HERTZ = 2400.0
_MIN_BINS, _PREFERRED_MIN_BINS, _MAX_BINS = 16, 64, 16_384
_MIN_FRAMES = 32
# The widest continuous signal that can be told from the noise floor. The width used is clamped to
# between 25% and 70% of the band.
_WIDEST_STEADY_HERTZ = 300e3
_MAX_BUFFERED_SAMPLES = 2**25
_SPECTRUM_BINS = 512
# A `turn_label` is sent in 16 bits.
_LABELS = 2**16 - 1


def check_channels(name: str, channels: int) -> None:
    if not 2 <= channels <= MAX_CHANNELS:
        raise DirectlocError(
            f"site {name} has {channels} channel(s), but a scan needs from 2 to {MAX_CHANNELS} "
            "at each site; locate one channel at a time with it"
        )


class SiteScanner:
    """Finds the signals in one site's band, and measures each one's covariance.

    Call `add` with a window's samples, and then `take`. A window lasts about `seconds`.

    Raises DirectlocError if that is too short or too long for a scan.
    """

    def __init__(
        self, channels: int, sample_rate: float, seconds: float, choice: ScanChoice
    ) -> None:
        samples, min_samples = seconds * sample_rate, _MIN_BINS * _MIN_FRAMES
        if round(samples) < min_samples:
            raise DirectlocError(
                f"a scan needs {min_samples} samples in a window, and {seconds:.3g} s holds "
                f"{samples:.0f}; lengthen the window"
            )
        if samples * channels > _MAX_BUFFERED_SAMPLES:
            raise DirectlocError(
                f"a scan cannot hold a window of {seconds:.3g} s; give at most "
                f"{0.95 * _MAX_BUFFERED_SAMPLES / channels / sample_rate:.2g} s, and use memory"
            )
        bins = max(2 ** round(math.log2(sample_rate / _BIN_HERTZ)), _PREFERRED_MIN_BINS)
        bins = min(bins, 2 ** int(math.log2(round(samples) / _MIN_FRAMES)), _MAX_BINS)
        widest = round(bins * min(max(_WIDEST_STEADY_HERTZ / sample_rate, 0.25), 0.7))
        self._kernel = BandScanner(channels, bins, widest, FALSE_ALARMS_PER_HOUR * seconds / 3600)
        self.sample_rate, self._choice = sample_rate, choice
        self._labels_used = 0
        self.add, self.reset = self._kernel.add, self._kernel.reset

    def take(self, centre: float, samples: int, clips: bool = False) -> SiteScan:
        """Ends a window of `samples` samples, from a radio that is tuned to `centre` Hz.

        `clips` says that some of them were clipped.
        """
        has_valid_samples, extents, covariances, powers = self._kernel.take()
        rate = self.sample_rate
        extents = extents * (rate, rate, 1 / rate, 1 / rate, 1, 1, 1)
        extents += (centre, 0, samples / rate, samples / rate, 0, 0, 0)
        # Labels count on from window to window, since the centre may join several windows.
        first, self._labels_used = self._labels_used, self._labels_used + len(extents)
        found = [
            Detection(
                frequency,
                bandwidth,
                start,
                stop,
                max(snapshots, 1.0),
                covariance,
                is_suspect=bool(suspect),
                turn_label=(first + int(label)) % _LABELS + 1 if label else 0,
            )
            for (frequency, bandwidth, start, stop, snapshots, suspect, label), covariance in zip(
                extents.tolist(), covariances, strict=True
            )
            if frequency > 0
        ]
        if clips:
            found = sorted(with_products_marked(found), key=lambda each: each.is_doubtful)
        wanted = [each for each in found if self._choice.wants(each.frequency, each.bandwidth)]
        limit = self._choice.max_signals
        surplus = sum(not each.is_doubtful for each in wanted[limit:])
        return SiteScan(wanted[:limit], self._spectrum(centre, powers), surplus, has_valid_samples)

    def _spectrum(self, centre: float, powers: np.ndarray) -> Spectrum:
        group, width = max(len(powers) // _SPECTRUM_BINS, 1), self.sample_rate / len(powers)
        levels = 10 * np.log10(np.maximum(powers.reshape(-1, group).max(axis=1), 1e-2))
        first = centre - self.sample_rate / 2 + (group - 1) * width / 2
        return Spectrum(first, group * width, levels.astype(np.float32))
