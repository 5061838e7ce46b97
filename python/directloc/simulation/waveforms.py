"""What transmitters send at their own frequencies: carriers, voice, keyed bursts and chirps."""

from __future__ import annotations

import numpy as np

from ..model.errors import DirectlocError
from ..model.frequencies import format_hertz
from ..model.scenario import Scenario
from ..model.simulation_settings import Transmitter
from .channel_model import MIN_SIGNAL_SHARE, sample_rate_of, white_noise
from .stream_filter import StreamFilter, lowpass_taps
from .transmitters import simulation_of

# Defaults in Hz: a LoRa chirp, a sensor's keyed burst, and a narrow FM channel for the rest.
_DEFAULT_BANDWIDTH = {"chirp": 125e3, "burst": 20e3}
_CHANNEL_BANDWIDTH = 12.5e3
# By default a burst lasts so many seconds, and repeats after so many.
_DEFAULT_BURST, _DEFAULT_PERIOD = 0.01, 0.1
# As LoRa at a spreading factor of 8.
_CHIPS_IN_SWEEP = 256
# Voice is a sum of so many tones, drawn from the telephone band.
_VOICE_TONES, _VOICE_HERTZ = 8, (300.0, 3000.0)
# A burst's random bits repeat after so many, a prime, so that the bursts differ.
_BITS = 4093


class Waveform:
    """One transmitter's signal. While on, its power is bandwidth / sample rate.

    That equals the power of unit white noise within its bandwidth, so it has an SNR of 0 dB there.
    """

    def __init__(
        self, transmitter: Transmitter, scenario: Scenario, rng: np.random.Generator
    ) -> None:
        rate, centre = sample_rate_of(scenario), scenario.frequency or 0.0
        if not rate:
            raise DirectlocError(
                "a transmitter with its own waveform or frequency needs a sample rate; "
                "add `sample_rate` to the scenario"
            )
        self._kind = kind = transmitter.waveform or "noise"
        self._rate, self._rng = rate, rng
        self._offset = (transmitter.frequency or centre) - centre
        self._bandwidth = transmitter.bandwidth or _DEFAULT_BANDWIDTH.get(kind, _CHANNEL_BANDWIDTH)
        band = rate / simulation_of(scenario).oversampling
        if abs(self._offset) + self._bandwidth / 2 > band / 2:
            raise DirectlocError(
                f"a signal {format_hertz(self._bandwidth)} wide at "
                f"{format_hertz(centre + self._offset)} is outside the band of "
                f"{format_hertz(band)} around {format_hertz(centre)}; move it, or raise sample_rate"
            )
        self._amplitude = (self._bandwidth / rate) ** 0.5
        self._sweep = transmitter.sweep or _CHIPS_IN_SWEEP / self._bandwidth
        self._start, self._duration = transmitter.start or 0.0, transmitter.duration
        self._period = transmitter.period
        if kind == "burst" and not self._duration:
            self._period = self._period or _DEFAULT_PERIOD
            self._duration = min(_DEFAULT_BURST, self._period)
        self._tones = (
            rng.uniform(*_VOICE_HERTZ, _VOICE_TONES) * self._bandwidth / _CHANNEL_BANDWIDTH
        )
        self._phases = rng.uniform(0, 2 * np.pi, _VOICE_TONES)
        self._bits = rng.integers(2, size=_BITS)
        if kind == "noise":
            if self._bandwidth < MIN_SIGNAL_SHARE * rate:
                raise DirectlocError(
                    f"noise cannot be narrower than {format_hertz(MIN_SIGNAL_SHARE * rate)} at "
                    "this sample rate; widen it, or use a carrier"
                )
            self._band = StreamFilter(lowpass_taps(self._bandwidth / rate), 1)
            self._band(white_noise(rng, 1, self._band.transient))

    def samples(self, first: int, count: int) -> np.ndarray:
        """Sample 0 is at time 0. Ask for each once, and in order."""
        times = np.arange(first, first + count) / self._rate
        carrier = np.exp(2j * np.pi * (self._offset * times % 1))
        return self._amplitude * self._gate(times) * self._baseband(times) * carrier

    def _baseband(self, times: np.ndarray) -> np.ndarray | float:
        if self._kind == "noise":
            return self._band(white_noise(self._rng, 1, len(times)))[0]
        if self._kind == "voice":
            # An RMS deviation of a seventh of the channel is about that of loud speech.
            indices = self._bandwidth / 7 * np.sqrt(2 / _VOICE_TONES) / self._tones
            audio = np.sin(2 * np.pi * self._tones[:, None] * times + self._phases[:, None])
            return np.exp(1j * (indices[:, None] * audio).sum(axis=0))
        if self._kind == "chirp":
            within = (times - self._start) % self._sweep
            return np.exp(1j * np.pi * self._bandwidth * within * (within / self._sweep - 1))
        if self._kind == "burst":
            # On-off keying by random bits, with raised-cosine edges. Its mean square is 7 / 16.
            numbers, within = np.divmod(times * self._bandwidth / 2, 1)
            before, after = (self._bits[(numbers.astype(int) + n) % _BITS] for n in (0, 1))
            return (before + (after - before) * _raised_cosine(within)) * np.sqrt(16 / 7)
        return 1.0

    def _gate(self, times: np.ndarray) -> np.ndarray | float:
        if not (self._duration or self._start):
            return 1.0
        since = times - self._start
        if self._period:
            since = np.where(since > 0, since % self._period, since)
        nearest_end = np.minimum(since, (self._duration or np.inf) - since)
        return _raised_cosine(np.clip(nearest_end * self._bandwidth / 2, 0, 1))


def _raised_cosine(share: np.ndarray) -> np.ndarray:
    return np.sin(np.pi / 2 * share) ** 2
