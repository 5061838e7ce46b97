"""From the transmitters' signals to every element's samples: the one model of all simulations."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..model.errors import DirectlocError
from ..model.scenario import Scenario
from ..model.steering import path_lengths, site_response
from .impairments import Impairments, site_of_channels
from .stream_filter import StreamFilter, delay_taps, lowpass_taps
from .transmitters import signal_mixture, simulation_of, snr_table

MAX_DELAY = 200_000
"""Samples between the first and the last arrival of one signal."""
MIN_SIGNAL_SHARE = 1e-3


def sample_rate_of(scenario: Scenario) -> float | None:
    """The simulated rate. None stands for the narrowband model, in which no signal is delayed."""
    if scenario.sample_rate or not scenario.bandwidth:
        return scenario.sample_rate
    return scenario.bandwidth * simulation_of(scenario).oversampling


def signal_share(scenario: Scenario) -> float:
    """The share of the sampled band that a signal fills, after the receivers' filters."""
    passed = 1 / simulation_of(scenario).oversampling
    if not (scenario.bandwidth and scenario.sample_rate):
        return passed
    share = scenario.bandwidth / scenario.sample_rate
    if not MIN_SIGNAL_SHARE <= share <= 1:
        raise DirectlocError(
            f"a signal {scenario.bandwidth:g} Hz wide cannot be simulated at "
            f"{scenario.sample_rate:g} samples a second; choose a sample rate from 1 to "
            f"{1 / MIN_SIGNAL_SHARE:g} times the bandwidth"
        )
    return min(share, passed)


def shares_clock(scenario: Scenario) -> bool:
    return simulation_of(scenario).common_clock and scenario.sync != "none"


def white_noise(rng: np.random.Generator, streams: int, count: int) -> np.ndarray:
    """(streams, count) of unit power, drawn in order of time so that chunks do not matter."""
    parts = rng.standard_normal((count, 2 * streams), np.float32)
    return (parts * np.float32(np.sqrt(0.5))).view(np.complex64).T


class ArrayChannel:
    """Called with (inputs, n) signals of unit power, it gives (channels, n) samples.

    There is an input for each transmitter but the coherent echoes.
    """

    def __init__(self, scenario: Scenario, rng: np.random.Generator, noise: bool = True) -> None:
        if not scenario.frequency:
            raise DirectlocError("a simulation needs a frequency; add `frequency` to the scenario")
        simulation = simulation_of(scenario)
        self.impairments = Impairments.draw(scenario, simulation, rng)
        self.sample_rate = sample_rate_of(scenario)
        if not self.sample_rate and any(simulation.frequency_offsets + simulation.clock_offsets):
            raise DirectlocError(
                "clock and frequency offsets need a sample rate; add `sample_rate` to the scenario"
            )
        self.inputs = sum(transmitter.has_own_signal for transmitter in simulation.transmitters)
        self._site_of = site_of_channels(scenario)
        self._wavelength = scenario.speed / scenario.frequency
        self._noise = np.random.default_rng(rng.integers(2**63)) if noise else None
        self._elapsed = 0
        self._passbands = []
        if simulation.oversampling > 1:
            taps = lowpass_taps(1 / simulation.oversampling)
            self._passbands = [StreamFilter(taps, n) for n in (self.inputs, scenario.channels)]
        self._paths = StreamFilter(np.zeros((scenario.channels, self.inputs, 1)), self.inputs)
        self.update(scenario)

    @property
    def memory(self) -> int:
        """Samples that must pass before the output is free of the start."""
        return self._paths.memory + (self._passbands[0].memory if self._passbands else 0)

    def update(self, scenario: Scenario, site_phases: ArrayLike = ()) -> None:
        """Take the transmitters' new places and SNRs, and degrees added to the first sites."""
        transmitters = simulation_of(scenario).transmitters
        if len(transmitters) != self.impairments.path_phases.shape[1]:
            raise DirectlocError("the number of transmitters cannot change while running")
        added = np.radians(np.ravel(site_phases))
        if len(added) > len(scenario.sites) or not np.isfinite(added).all():
            raise DirectlocError(f"give at most {len(scenario.sites)} site phases, all finite")
        phases = self.impairments.path_phases.copy()
        phases[: len(added)] += added[:, None]
        gains = 10 ** (snr_table(scenario) / 20) * np.exp(1j * phases)
        mixing = gains[self._site_of]
        for column, transmitter in zip(mixing.T, transmitters, strict=True):
            column *= np.concatenate(
                [
                    site_response(site, transmitter.point, self._wavelength)
                    for site in self.impairments.sites
                ]
            )
        mixture = signal_mixture(transmitters)
        delays = self._delays(scenario, mixture)
        taps = mixing[..., None] * (delay_taps(delays) if delays.any() else 1)
        self._paths.set_taps(np.einsum("mqt,qs->mst", taps, mixture))
        self.scenario = scenario

    def __call__(self, signals: np.ndarray) -> np.ndarray:
        count, drawn = signals.shape[1], self.impairments
        samples = self._paths(self._passbands[0](signals) if self._passbands else signals)
        if self.sample_rate and drawn.frequency_offsets.any():
            times = (self._elapsed + np.arange(count)) / self.sample_rate
            turning = np.exp(2j * np.pi * drawn.frequency_offsets[:, None] * times)
            samples *= turning.astype(np.complex64)[self._site_of]
        self._elapsed += count
        if self._noise:
            noise = white_noise(self._noise, len(samples), count)
            noise = self._passbands[1](noise) if self._passbands else noise
            samples += np.sqrt(drawn.noise_powers, dtype=np.float32)[:, None] * noise
        samples *= drawn.channel_gains.astype(np.complex64)[:, None]
        return samples

    def _delays(self, scenario: Scenario, mixture: np.ndarray) -> np.ndarray:
        """(channels, transmitters) samples after each signal's first arrival."""
        simulation, drawn = simulation_of(scenario), self.impairments
        delays = np.zeros((scenario.channels, len(mixture)))
        if self.sample_rate:
            elements = [
                replace(site, position=site.position + offset)
                for site in drawn.sites
                for offset in site.offsets
            ]
            for column, transmitter in zip(delays.T, simulation.transmitters, strict=True):
                paths = np.array([path_lengths(each, transmitter.point) for each in elements])
                seconds = paths / scenario.speed + drawn.clock_offsets[self._site_of]
                column += seconds * self.sample_rate
        if not shares_clock(scenario):
            delays += max(1000, round(50 / signal_share(scenario))) * self._site_of[:, None]
        # An echo keeps its lateness behind its original; unrelated signals need no common time.
        first_signal = np.array([np.flatnonzero(row)[0] for row in mixture])
        for family in np.unique(first_signal):
            delays[:, first_signal == family] -= delays[:, first_signal == family].min()
        if delays.max(initial=0) > MAX_DELAY:
            raise DirectlocError(
                f"one signal would arrive over {delays.max():.0f} samples, and the simulator holds "
                f"{MAX_DELAY}; lower the sample rate, the distances or the clock offsets"
            )
        return delays
