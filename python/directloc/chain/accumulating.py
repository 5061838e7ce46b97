"""Recordings cut into windows, each summed a block at a time into its covariance."""

import itertools
from bisect import bisect_right
from collections.abc import Callable, Iterator
from fractions import Fraction

import numpy as np

from ..directloc_python import ClippingMeter
from ..model.errors import DirectlocError, warn
from ..model.scenario import Scenario
from ..recordings.matching import absent_sites, first_channels
from ..recordings.timeline import Run
from ..windows.accumulating import WindowAccumulator
from ..windows.clipping import clipped_sites
from ..windows.cutting import WindowCutter
from ..windows.window import Window
from .choices import WindowLength
from .choosing import ChosenChannel, Samples, clipped_before_filter

# A DC spike with about this share of a site's power starts to widen the ellipse.
_HARMFUL_DC = 0.01
_DC_SAMPLES = 16_384


def warn_of_dc(scenario: Scenario, timeline: Samples) -> None:
    """Warns of a DC spike, which is coherent between channels and so looks like a transmitter."""
    remedy = "give --remove-mean"
    if isinstance(timeline, ChosenChannel):
        if not timeline.holds_centre(timeline.runs[0]):
            return
        if any(timeline.offsets(timeline.runs[0])):
            remedy = "narrow --bandwidth until it is outside the channel"
        timeline = timeline.band
    run = max(timeline.runs, key=lambda run: (not run.absent, run.length))
    count = min(run.length, _DC_SAMPLES)
    sums, energies = np.zeros(scenario.channels, complex), np.zeros(scenario.channels)
    with np.errstate(all="ignore"):
        for block in timeline.blocks(run, count):
            sums += block.sum(axis=1)
            energies += (np.abs(block) ** 2).sum(axis=1)
        steady = np.abs(sums) ** 2 / count
        shares = [steady[own].sum() / energies[own].sum() for own in scenario.site_slices]
    least = max(_HARMFUL_DC, 20 * timeline.oversampling / count)
    spiked = {
        s.name: share for s, share in zip(scenario.sites, shares, strict=True) if share > least
    }
    if spiked:
        worst = max(spiked, key=lambda name: spiked[name])
        others = f", and some at {len(spiked) - 1} more site(s)" if len(spiked) > 1 else ""
        warn(
            f"{spiked[worst]:.0%} of the power at site {worst} is at exactly 0 Hz{others}; if that "
            f"is the radio's DC spike and not the signal, {remedy}"
        )


def window_length(timeline: Samples, asked: WindowLength) -> int:
    """The samples in a window. It raises if none fits, and warns of samples dropped at gaps."""
    longest = max(run.length for run in timeline.runs)
    length = asked.at(timeline.sample_rate) or min(timeline.usual_window, longest)
    if length > longest:
        remedy = f"--snapshots {longest} or fewer"
        if asked.seconds and timeline.sample_rate:
            remedy = f"a --window of {0.995 * longest / timeline.sample_rate:.3g} s or less"
        raise DirectlocError(
            f"a window of {length} samples is longer than the {longest} that the recordings have "
            f"in one piece; give {remedy}"
        )
    if at_breaks := sum(run.length % length for run in timeline.runs[:-1]):
        warn(f"{at_breaks} samples before gaps or retunes fill no whole window, and are dropped")
    return length


class Windows:
    """The recordings' windows of `length` samples. No window spans a gap or a retune."""

    def __init__(
        self, scenario: Scenario, timeline: Samples, length: int, bands: int, remove_mean: bool
    ) -> None:
        self._scenario, self._timeline, self._length = scenario, timeline, length
        if bands > 1 and not timeline.sample_rate:
            raise DirectlocError("--bands needs the sample rate; give --sample-rate")
        if bands > 1 and length < 2 * bands:
            raise DirectlocError(
                f"a window of {length} samples is too short for {bands} bands; "
                "give more --snapshots or fewer --bands"
            )
        try:
            self._sums = WindowAccumulator(scenario, bands, timeline.sample_rate, remove_mean)
        except ValueError as error:
            raise DirectlocError(f"--bands {bands}: {error}") from error
        self._clipping = ClippingMeter(scenario.channels, timeline.sample_rate or 0.0)

    @property
    def samples(self) -> int:
        return sum(run.length - run.length % self._length for run in self._timeline.runs)

    def each(self, advance: Callable[[int], object]) -> Iterator[Window]:
        """Yields the windows in order. `advance` is called with the length of each block read."""
        numbers = itertools.count()
        for run in self._timeline.runs:
            self._sums.reset()
            cutter = WindowCutter(self._add, self._length)
            for block in self._timeline.blocks(run, run.length - run.length % self._length):
                advance(block.shape[1])
                for channel in clipped_before_filter(self._timeline):
                    self._clipping.mark(channel)
                for span in cutter.add(block):
                    yield self._take(run, span, next(numbers))

    def _add(self, samples: np.ndarray) -> None:
        self._sums.add(samples)
        self._clipping.add(samples)

    def _take(self, run: Run, span: range, number: int) -> Window:
        rate, recordings = self._timeline.sample_rate, self._timeline.recordings
        middle = None
        if run.time is not None and rate:
            middle = float(run.time + Fraction(span.start + span.stop, 2) / Fraction(rate))
        window = self._sums.take(
            oversampling=self._timeline.oversampling,
            frequency=run.frequency,
            time=middle,
            number=number,
            absent=absent_sites(self._scenario, recordings, run.absent),
            clipped=clipped_sites(self._scenario, self._clipping.take()),
        )
        if window.site_delays is not None:
            firsts, slices = first_channels(recordings), self._scenario.site_slices
            lags = [run.lags[bisect_right(firsts, own.start) - 1] for own in slices]
            window.site_delays = np.add(window.site_delays, lags).tolist()
        return window
