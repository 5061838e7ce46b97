"""Signals through the array channel: samples for a scenario, without a flowgraph."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..model.scenario import Scenario
from .channel_model import ArrayChannel, signal_share, white_noise
from .impairments import Impairments
from .stream_filter import StreamFilter, lowpass_taps
from .transmitters import simulation_of
from .waveforms import Waveform

_CHUNK = 32_768
# A signal that fills this share of the receivers' passband needs no filter of its own.
_WHOLE_BAND = 0.999


class Simulator:
    """The same seed gives the same sites, signals and noise, however the samples are asked for."""

    def __init__(
        self,
        scenario: Scenario,
        seed: int | Sequence[int] = 0,
        receivers: Impairments | None = None,
    ) -> None:
        self._rng = np.random.default_rng(seed)
        self.channel = ArrayChannel(scenario, self._rng, receivers=receivers)
        share, oversampling = signal_share(scenario), simulation_of(scenario).oversampling
        self._band = None
        if share * oversampling < _WHOLE_BAND:
            # The receivers' filter keeps white noise at unit power, so its gain in the passband is
            # sqrt(oversampling). Dividing by that keeps the signal at its SNR.
            taps = lowpass_taps(share) / np.sqrt(oversampling)
            self._band = StreamFilter(taps, self.channel.inputs)
        settling = self.channel.transient + (self._band.transient if self._band else 0)
        senders = (each for each in simulation_of(scenario).transmitters if each.has_own_signal)
        self._waveforms = {
            row: Waveform(each, scenario, np.random.default_rng(self._rng.integers(2**63)))
            for row, each in enumerate(senders)
            if each.has_waveform
        }
        self._next = -settling
        self.channel.start_after(settling)
        self.samples(settling)

    def samples(self, count: int) -> np.ndarray:
        """The next (channels, count) samples."""
        signals = white_noise(self._rng, self.channel.inputs, count)
        signals = self._band(signals) if self._band else signals
        for row, waveform in self._waveforms.items():
            signals[row] = waveform.samples(self._next, count)
        self._next += count
        return self.channel(signals)

    def chunks(self, count: int) -> Iterator[np.ndarray]:
        """The next `count` samples in pieces, so that memory does not grow with their number."""
        for start in range(0, count, _CHUNK):
            yield self.samples(min(_CHUNK, count - start))
