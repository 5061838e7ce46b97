"""The sub-bands for recordings, and a window that is long enough for them."""

from dataclasses import replace
from math import ceil

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..model.scenario import Scenario
from ..model.suitability import chosen_bands
from .accumulating import window_length
from .choices import WindowLength
from .choosing import Samples

# Single antennas are lined up afresh in each window, which often fails with fewer snapshots.
_SNAPSHOTS_TO_LINE_UP, _SNAPSHOTS_IN_BAND = 16_384, 32
# A narrow channel would take many seconds to give those.
_LONGEST_LINE_UP_SECONDS = 2
_SEGMENTS, _MOST_BINS, _FEWEST_BINS = 32, 4096, 64
# The average of that many segments passes this multiple of the noise only where there is a signal.
_OVER_NOISE = 3
# A median over so many bins takes out a carrier, which has no width.
_TONE_BINS = 9
_SHARE_IN_WIDTH = 0.99


def window_and_bands(
    scenario: Scenario, timeline: Samples, window: WindowLength, bands: int | str | None
) -> tuple[int, int]:
    """The samples in a window and the number of bands, from what the user asked of either."""
    rate, oversampling = timeline.sample_rate, timeline.oversampling
    if rate and not scenario.has_arrays:
        if not (scenario.bandwidth or isinstance(bands, int)):
            scenario = replace(scenario, bandwidth=signal_width(timeline))
        if not window.at(rate):
            longest = max(run.length for run in timeline.runs)
            wanted = chosen_bands(bands, scenario, rate, longest / oversampling)
            to_line_up = min(_SNAPSHOTS_TO_LINE_UP * oversampling, _LONGEST_LINE_UP_SECONDS * rate)
            for_bands = _SNAPSHOTS_IN_BAND * wanted * oversampling
            least = ceil(max(timeline.usual_window, to_line_up, for_bands))
            window = WindowLength(snapshots=min(least, longest))
    length = window_length(timeline, window)
    return length, chosen_bands(bands, scenario, rate, length / oversampling)


def signal_width(timeline: Samples) -> float | None:
    """Hz that stand over the noise as the recordings begin. None if no part of the band does."""
    run = max(timeline.runs, key=lambda run: (not run.absent, run.length))
    bins = min(run.length // _SEGMENTS, _MOST_BINS)
    if bins < _FEWEST_BINS or not timeline.sample_rate:
        return None
    samples = np.hstack(list(timeline.blocks(run, bins * _SEGMENTS)))
    with np.errstate(all="ignore"):
        spectra = np.fft.fft(samples.reshape(-1, _SEGMENTS, bins) * np.blackman(bins))
        powers = np.mean(np.abs(spectra) ** 2, axis=1)
        powers /= np.median(powers, axis=1, keepdims=True)
    powers = powers[np.isfinite(powers).all(axis=1)]
    if not len(powers):
        return None
    # What only one site hears is interference.
    shared = np.sort(powers, axis=0)[-min(2, len(powers))]
    around = sliding_window_view(np.pad(shared, _TONE_BINS // 2, "wrap"), _TONE_BINS)
    levels = np.sort(np.median(around, axis=1))[::-1]
    sums = np.cumsum(levels[levels > _OVER_NOISE])
    if not len(sums):
        return None
    return (
        float(np.searchsorted(sums, _SHARE_IN_WIDTH * sums[-1]) + 1) * timeline.sample_rate / bins
    )
