"""Selects one channel from the band, with the same filter for radios and for recordings."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Protocol

import numpy as np

from ..directloc_python import ChannelFilter, ClippingMeter, channel_selector
from ..model.errors import DirectlocError, warn
from ..model.frequencies import format_hertz, same_frequency
from ..model.scenario import Scenario
from ..recordings.matching import first_channels
from ..recordings.recording import Recording
from ..recordings.timeline import Run, Timeline
from .choices import Tuning

_MIN_DEFAULT_WINDOW_SAMPLES = 256


class Samples(Protocol):
    """The recordings' aligned samples, as runs: stretches that have no gap and no retune.

    A `Timeline` gives the whole band in this form, and a `ChosenChannel` one channel of it.
    """

    recordings: Sequence[Recording]
    sample_rate: float | None
    oversampling: float
    runs: list[Run]

    @property
    def usual_window(self) -> int: ...

    def blocks(self, run: Run, length: int | None = None) -> Iterator[np.ndarray]: ...

    def start_time(self, run: Run) -> Fraction: ...


def clipped_before_filter(samples: Samples) -> list[int]:
    """The channels that clipped since the last call, if `samples` are a channel of a wider band."""
    return samples.clipping.take(0.0) if isinstance(samples, ChosenChannel) else []


def selector_for(tuning: Tuning, channels: int, rate: float) -> channel_selector:
    if tuning.bandwidth and tuning.bandwidth > rate:
        raise DirectlocError(
            f"a channel of {format_hertz(tuning.bandwidth)} does not fit in the whole band of "
            f"{format_hertz(rate)}; give a narrower --bandwidth, or leave it out"
        )
    channel = {"frequency": tuning.frequency, "bandwidth": tuning.bandwidth}
    try:
        return channel_selector(channels, rate, tuning.decimation(rate), **channel)
    except ValueError as refusal:
        raise DirectlocError(f"--bandwidth: {refusal}") from None


def choose(timeline: Timeline, scenario: Scenario, tuning: Tuning) -> Samples:
    """The timeline itself, or the channel that `tuning.bandwidth` selects from it."""
    if not tuning.bandwidth:
        if tuning.center_frequency:
            raise DirectlocError("--center-frequency places a channel; give --bandwidth too")
        band = timeline.sample_rate and timeline.sample_rate / timeline.oversampling
        tuning.suggest_bandwidth(scenario.bandwidth, band)
        return timeline
    recorded = tuning.center_frequency or timeline.runs[0].frequency
    frequency = tuning.frequency or scenario.frequency or recorded
    if not frequency:
        raise DirectlocError("--bandwidth needs the channel's frequency; give --frequency")
    if not recorded and not same_frequency(frequency, scenario.frequency):
        warn(
            f"the recordings state no frequency, so their centre is taken to be at "
            f"{format_hertz(frequency)}; if it is not, give --center-frequency"
        )
    return ChosenChannel(timeline, replace(tuning, frequency=frequency))


class ChosenChannel:
    """One channel of a timeline, shifted to 0 Hz, filtered and decimated as it is read.

    A run's `starts` count the recordings' own samples, and its `length` counts the channel's.
    """

    def __init__(self, band: Timeline, tuning: Tuning) -> None:
        assert tuning.frequency and tuning.bandwidth
        if not band.sample_rate:
            raise DirectlocError("--bandwidth needs the sample rate; give --sample-rate")
        self.band, self.recordings = band, band.recordings
        self._rate, self._frequency = band.sample_rate, tuning.frequency
        self._default_centre = tuning.center_frequency or tuning.frequency
        self._decimation = tuning.decimation(self._rate)
        # `channel_selector` checks the channel, so that recordings and radios refuse the same ones.
        oversampling = selector_for(tuning, 1, self._rate).oversampling()
        self.oversampling = max(oversampling, band.oversampling / self._decimation)
        rate = self._rate / self._decimation
        self.sample_rate: float | None = rate
        self._width = min(tuning.bandwidth, rate / (1 + ChannelFilter.transition))
        self._delay = self._new_filter().delay
        self.clipping = ClippingMeter(sum(each.channels for each in band.recordings), self._rate)
        """It sees the samples before the filter, after which clipping no longer shows."""

        in_band = [run for run in map(self._without_mistuned, band.runs) if run]
        if not in_band:
            raise DirectlocError(self._why_out_of_band())
        if missed := sum(run.length for run in band.runs) - sum(run.length for run in in_band):
            warn(f"{missed} samples are dropped, as the radios were tuned away from the channel")
        self.runs = [self._filtered(run) for run in in_band if run.length > 2 * self._delay]
        if not self.runs:
            raise DirectlocError(
                f"a channel of {format_hertz(self._width)} needs {2 * self._delay + 1} samples in "
                "one piece, which the recordings do not have; give a wider --bandwidth"
            )

    @property
    def usual_window(self) -> int:
        return max(round(self.band.usual_window / self._decimation), _MIN_DEFAULT_WINDOW_SAMPLES)

    def start_time(self, run: Run) -> Fraction:
        return self.band.start_time(run)

    def offsets(self, run: Run) -> list[float]:
        """The Hz from each recording's centre frequency to the channel's."""
        return [self._frequency - (centre or self._default_centre) for centre in run.tunings]

    def holds_centre(self, run: Run) -> bool:
        """Whether the filter passes any recording's centre frequency, where a DC spike lies."""
        stopband_edge = self._width * (1 + ChannelFilter.transition) / 2
        present = (hertz for at, hertz in enumerate(self.offsets(run)) if at not in run.absent)
        return any(abs(hertz) < stopband_edge for hertz in present)

    def blocks(self, run: Run, length: int | None = None) -> Iterator[np.ndarray]:
        length = run.length if length is None else length
        if not length:
            return
        filters = [self._new_filter() for _ in self.recordings]
        for each, offset in zip(filters, self.offsets(run), strict=True):
            each.tune(offset / self._rate)
        source = replace(run, starts=tuple(start - self._delay for start in run.starts))
        edges = first_channels(self.recordings)[1:]
        pending: list[np.ndarray] = []
        for block in self.band.blocks(source, filters[0].inputs_for(length)):
            self.clipping.add(block)
            pending.append(block)
            ready = sum(piece.shape[1] for piece in pending) - 2 * self._delay
            count = -(-ready // self._decimation)
            # Each call filters the overlap again, so with a long filter collect more samples first.
            if count < length and ready < 8 * self._delay:
                continue
            samples = np.hstack(pending)
            parts = zip(filters, np.split(samples, edges), strict=True)
            yield np.vstack([each.apply(rows, count) for each, rows in parts])
            pending, length = [samples[:, count * self._decimation :]], length - count

    def _new_filter(self) -> ChannelFilter:
        return ChannelFilter(self._width / self._rate, self._decimation)

    @property
    def _widest_offset(self) -> float:
        return (self._rate - self._width) / 2

    def _without_mistuned(self, run: Run) -> Run | None:
        mistuned = {
            at: "its radio is tuned away from the channel"
            for at, offset in enumerate(self.offsets(run))
            if abs(offset) > self._widest_offset and at not in run.absent
        }
        absent = {**run.absent, **mistuned}
        if mistuned and not self.band.can_spare(absent):
            return None
        return replace(run, absent=absent)

    def _filtered(self, run: Run) -> Run:
        return replace(
            run,
            starts=tuple(start + self._delay for start in run.starts),
            length=(run.length - 2 * self._delay - 1) // self._decimation + 1,
            frequency=self._frequency,
            time=None if run.time is None else run.time + self._delay / Fraction(self._rate),
        )

    def _why_out_of_band(self) -> str:
        offsets = self.offsets(self.band.runs[0])
        at = int(np.argmax(np.abs(offsets)))
        centre = self._frequency - offsets[at]
        low, high = (format_hertz(round(centre + side * self._widest_offset)) for side in (-1, 1))
        return (
            f"{self.recordings[at].name} does not hold a channel at "
            f"{format_hertz(self._frequency)}; give a --frequency from {low} to {high}"
        )
