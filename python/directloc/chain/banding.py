"""Chooses the number of sub-bands for recordings, and a window that is long enough for them."""

from dataclasses import replace
from math import ceil

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..model.scenario import Scenario
from ..model.suitability import chosen_bands
from .accumulating import window_length
from .choices import WindowLength
from .choosing import Samples

# The delays between single antennas are estimated anew in each window. That often fails with fewer
# than _SNAPSHOTS_FOR_DELAYS in the window, or fewer than _SNAPSHOTS_PER_BAND in a sub-band.
_SNAPSHOTS_FOR_DELAYS, _SNAPSHOTS_PER_BAND = 16_384, 32
# A cap on the window, since a narrow channel takes many seconds to give that many snapshots.
_MAX_DELAY_WINDOW_SECONDS = 2
# The occupied bandwidth is measured on the mean of _SEGMENTS spectra, of _MIN_BINS to _MAX_BINS.
_SEGMENTS, _MAX_BINS, _MIN_BINS = 32, 4096, 64
# Noise alone, averaged over _SEGMENTS spectra, stays below this multiple of its median.
_DETECTION_THRESHOLD = 3
# A median filter of this many bins removes a carrier, which adds nothing to the bandwidth.
_TONE_BINS = 9
_OCCUPIED_POWER_FRACTION = 0.99


def window_and_bands(
    scenario: Scenario, timeline: Samples, window: WindowLength, bands: int | str | None
) -> tuple[int, int]:
    """The samples in a window and the number of bands, choosing whichever the user did not."""
    rate, oversampling = timeline.sample_rate, timeline.oversampling
    if rate and not scenario.has_arrays:
        if not (scenario.bandwidth or isinstance(bands, int)):
            scenario = replace(scenario, bandwidth=occupied_bandwidth(timeline))
        if not window.at(rate):
            longest = max(run.length for run in timeline.runs)
            wanted = chosen_bands(bands, scenario, rate, longest / oversampling)
            for_delays = min(_SNAPSHOTS_FOR_DELAYS * oversampling, _MAX_DELAY_WINDOW_SECONDS * rate)
            for_bands = _SNAPSHOTS_PER_BAND * wanted * oversampling
            least = ceil(max(timeline.usual_window, for_delays, for_bands))
            window = WindowLength(snapshots=min(least, longest))
    length = window_length(timeline, window)
    return length, chosen_bands(bands, scenario, rate, length / oversampling)


def occupied_bandwidth(timeline: Samples) -> float | None:
    """The occupied bandwidth in Hz at the start of the longest run, or None if no signal shows.

    It is the width of the strongest bins that hold 99% of the power of all bins above the noise.
    """
    run = max(timeline.runs, key=lambda run: (not run.absent, run.length))
    bins = min(run.length // _SEGMENTS, _MAX_BINS)
    if bins < _MIN_BINS or not timeline.sample_rate:
        return None
    samples = np.hstack(list(timeline.blocks(run, bins * _SEGMENTS)))
    with np.errstate(all="ignore"):
        spectra = np.fft.fft(samples.reshape(-1, _SEGMENTS, bins) * np.blackman(bins))
        powers = np.mean(np.abs(spectra) ** 2, axis=1)
        powers /= np.median(powers, axis=1, keepdims=True)
    powers = powers[np.isfinite(powers).all(axis=1)]
    if not len(powers):
        return None
    # Take each bin's second highest level over the channels, since a signal in only one channel is
    # interference.
    shared = np.sort(powers, axis=0)[-min(2, len(powers))]
    neighbourhoods = sliding_window_view(np.pad(shared, _TONE_BINS // 2, "wrap"), _TONE_BINS)
    levels = np.sort(np.median(neighbourhoods, axis=1))[::-1]
    sums = np.cumsum(levels[levels > _DETECTION_THRESHOLD])
    if not len(sums):
        return None
    return (
        float(np.searchsorted(sums, _OCCUPIED_POWER_FRACTION * sums[-1]) + 1)
        * timeline.sample_rate
        / bins
    )
