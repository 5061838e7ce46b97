"""One site's samples in, and each window's signals out."""

from __future__ import annotations

import math

import numpy as np

from ..directloc_python import BandScanner
from ..model.errors import DirectlocError
from ..model.surface import Spectrum
from .choices import ScanChoice
from .detections import Detection, SiteScan

FALSE_ALARMS_AN_HOUR = 1.0
"""At one site, from noise alone, at most."""
MOST_CHANNELS = 32
# Parts channels 12.5 kHz apart, and yet a burst of a few milliseconds fills several frames.
_BIN_HERTZ = 2400.0
_FEWEST_BINS, _USUAL_FEWEST_BINS, _MOST_BINS = 16, 64, 16_384
_FEWEST_FRAMES = 32
_WIDEST_STEADY_HERTZ = 300e3
_MOST_KEPT_SAMPLES = 2**25
_SPECTRUM_BINS = 512


def check_channels(name: str, channels: int) -> None:
    if not 2 <= channels <= MOST_CHANNELS:
        raise DirectlocError(
            f"site {name} has {channels} channel(s), but a scan needs from 2 to {MOST_CHANNELS} "
            "at each site; locate one channel at a time with it"
        )


class SiteScanner:
    """For windows of about `seconds`. Raises DirectlocError if they are too short or too long."""

    def __init__(
        self, channels: int, sample_rate: float, seconds: float, choice: ScanChoice
    ) -> None:
        samples, fewest = seconds * sample_rate, _FEWEST_BINS * _FEWEST_FRAMES
        if round(samples) < fewest:
            raise DirectlocError(
                f"a scan needs {fewest} samples in a window, and {seconds:.3g} s holds "
                f"{samples:.0f}; lengthen the window"
            )
        if samples * channels > _MOST_KEPT_SAMPLES:
            raise DirectlocError(
                f"a scan cannot hold a window of {seconds:.3g} s; give at most "
                f"{0.95 * _MOST_KEPT_SAMPLES / channels / sample_rate:.2g} s, and use memory"
            )
        bins = max(2 ** round(math.log2(sample_rate / _BIN_HERTZ)), _USUAL_FEWEST_BINS)
        bins = min(bins, 2 ** int(math.log2(round(samples) / _FEWEST_FRAMES)), _MOST_BINS)
        widest = round(bins * min(max(_WIDEST_STEADY_HERTZ / sample_rate, 0.25), 0.7))
        self._kernel = BandScanner(channels, bins, widest, FALSE_ALARMS_AN_HOUR * seconds / 3600)
        self.sample_rate, self._choice = sample_rate, choice
        self.add, self.reset = self._kernel.add, self._kernel.reset

    def take(self, centre: float, samples: int) -> SiteScan:
        """Ends a window of that many samples, from a radio that is tuned to `centre` Hz."""
        is_sound, extents, covariances, powers = self._kernel.take()
        rate = self.sample_rate
        extents = extents * (rate, rate, 1 / rate, 1 / rate, 1, 1)
        extents += (centre, 0, samples / rate, samples / rate, 0, 0)
        wanted = [
            Detection(
                frequency, bandwidth, start, stop, max(snapshots, 1.0), covariance, bool(suspect)
            )
            for (frequency, bandwidth, start, stop, snapshots, suspect), covariance in zip(
                extents.tolist(), covariances, strict=True
            )
            if frequency > 0 and self._choice.wants(frequency, bandwidth)
        ]
        most = self._choice.max_signals
        surplus = sum(not each.is_suspect for each in wanted[most:])
        return SiteScan(wanted[:most], self._spectrum(centre, powers), surplus, is_sound)

    def _spectrum(self, centre: float, powers: np.ndarray) -> Spectrum:
        group, width = max(len(powers) // _SPECTRUM_BINS, 1), self.sample_rate / len(powers)
        levels = 10 * np.log10(np.maximum(powers.reshape(-1, group).max(axis=1), 1e-2))
        first = centre - self.sample_rate / 2 + (group - 1) * width / 2
        return Spectrum(first, group * width, levels.astype(np.float32))
