"""From the transmitters' signals to every element's samples: the one model of all simulations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..model.errors import DirectlocError
from ..model.scenario import Scenario
from ..model.site import Site
from ..model.steering import path_lengths, site_response, unit_vectors
from .driving import route_channels, route_time_span
from .impairments import Impairments, site_of_channels
from .propagation import max_excess_path, waves_at
from .stream_filter import StreamFilter, delay_taps, lowpass_taps
from .transmitters import signal_mixture, simulation_of, snr_table

MAX_DELAY = 200_000
"""The largest delay spread of one signal over all the antennas, in samples."""
MIN_SIGNAL_SHARE = 1e-3
"""The least bandwidth over sample rate. A narrower signal would need too long a filter."""
# A moving site's pose and channel are held for this long, and then updated.
_STEP_SECONDS = 0.25
# A millionth of a sample is far above the rounding of a delay, and far below any effect of one.
_DELAY_DECIMALS = 6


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
    """(streams, count) of unit power. Drawn in order of time, it is the same however it is cut."""
    parts = rng.standard_normal((count, 2 * streams), np.float32)
    return (parts * np.float32(np.sqrt(0.5))).view(np.complex64).T


def change_period(scenario: Scenario) -> int:
    """The samples in one fading block, for which echoes and blocking hold; 0 if they last."""
    simulation, rate = simulation_of(scenario), sample_rate_of(scenario)
    if scenario.moves and rate:
        return max(1, round(_STEP_SECONDS * rate))
    if not simulation.change_every:
        return simulation.change_every_samples
    if not rate:
        raise DirectlocError(
            "a change of echoes in seconds needs a sample rate; add `sample_rate` to the scenario, "
            "or give the change in samples"
        )
    return max(1, round(simulation.change_every * rate))


@dataclass(frozen=True, eq=False)
class _Arrivals:
    """One transmitter's gains and delays, each (waves, channels), the direct wave first."""

    gains: np.ndarray
    delays: np.ndarray
    """In samples."""


class ArrayChannel:
    """Called with (inputs, n) signals of unit power, it gives (channels, n) samples.

    There is an input for each transmitter but the coherent echoes. If `receivers` is given,
    the receivers keep those impairments, and only the paths are drawn anew.
    """

    def __init__(
        self,
        scenario: Scenario,
        rng: np.random.Generator,
        noise: bool = True,
        receivers: Impairments | None = None,
    ) -> None:
        if not scenario.frequency:
            raise DirectlocError("a simulation needs a frequency; add `frequency` to the scenario")
        simulation = simulation_of(scenario)
        self.impairments = Impairments.draw(scenario, simulation, rng)
        if receivers:
            self.impairments = receivers.with_paths_of(self.impairments)
        self.sample_rate = sample_rate_of(scenario)
        if not self.sample_rate and any(simulation.frequency_offsets + simulation.clock_offsets):
            raise DirectlocError(
                "clock and frequency offsets need a sample rate; add `sample_rate` to the scenario"
            )
        if not self.sample_rate and simulation.echo_delay:
            raise DirectlocError(
                "echo_delay needs a sample rate; add `sample_rate` to the scenario"
            )
        if scenario.moves and not self.sample_rate:
            raise DirectlocError("a route needs a sample rate; add `sample_rate` to the scenario")
        self._route_channels = route_channels(self.impairments, simulation)
        self.start_time = route_time_span(scenario)[0]
        """The time of the first sample, in seconds."""
        self.inputs = sum(transmitter.has_own_signal for transmitter in simulation.transmitters)
        self._site_of = site_of_channels(scenario)
        self._wavelength = scenario.speed / scenario.frequency
        self._noise = np.random.default_rng(rng.integers(2**63)) if noise else None
        self._elapsed = self._start = self._fading_block = 0
        self._period = change_period(scenario)
        self._passbands = []
        if simulation.oversampling > 1:
            taps = lowpass_taps(1 / simulation.oversampling)
            self._passbands = [StreamFilter(taps, n) for n in (self.inputs, scenario.channels)]
        self._paths = StreamFilter(np.zeros((scenario.channels, self.inputs, 1)), self.inputs)
        self.update(scenario)

    @property
    def transient(self) -> int:
        """The length of the filters' start-up transient, in samples."""
        return self._paths.transient + (self._passbands[0].transient if self._passbands else 0)

    def update(self, scenario: Scenario, site_phases: ArrayLike = ()) -> None:
        """Take the transmitters' new places and SNRs. `site_phases` adds degrees, site by site."""
        transmitters = simulation_of(scenario).transmitters
        if len(transmitters) != self.impairments.path_phases.shape[1]:
            raise DirectlocError("the number of transmitters cannot change while running")
        added = np.radians(np.ravel(site_phases))
        if len(added) > len(scenario.sites) or not np.isfinite(added).all():
            raise DirectlocError(f"give at most {len(scenario.sites)} site phases, all finite")
        phases = self.impairments.path_phases.copy()
        phases[: len(added)] += added[:, None]
        gains = 10 ** (snr_table(scenario, self.impairments.snr_draws) / 20) * np.exp(1j * phases)
        self._paths.set_taps(self._taps(scenario, gains))
        self.scenario, self._gains = scenario, gains

    def start_after(self, count: int) -> None:
        """Begin the first fading block after `count` more samples, which the caller discards."""
        self._start = self._elapsed + count

    def __call__(self, signals: np.ndarray) -> np.ndarray:
        if not (self._period and signals.shape[1]):
            return self._receive(signals)
        pieces = []
        while signals.shape[1]:
            fading_block = max(self._elapsed - self._start, 0) // self._period
            if fading_block != self._fading_block:
                self._fading_block = fading_block
                self._paths.set_taps(self._taps(self.scenario, self._gains))
            left = self._start + (fading_block + 1) * self._period - self._elapsed
            pieces.append(self._receive(signals[:, :left]))
            signals = signals[:, left:]
        return np.hstack(pieces)

    def _receive(self, signals: np.ndarray) -> np.ndarray:
        count, drawn = signals.shape[1], self.impairments
        samples = self._paths(self._passbands[0](signals) if self._passbands else signals)
        if self.sample_rate and drawn.frequency_offsets.any():
            times = (self._elapsed + np.arange(count)) / self.sample_rate
            rotation = np.exp(2j * np.pi * drawn.frequency_offsets[:, None] * times)
            samples *= rotation.astype(np.complex64)[self._site_of]
        self._elapsed += count
        if self._noise:
            noise = white_noise(self._noise, len(samples), count)
            noise = self._passbands[1](noise) if self._passbands else noise
            samples += np.sqrt(drawn.noise_powers, dtype=np.float32)[:, None] * noise
        samples *= drawn.channel_gains.astype(np.complex64)[:, None]
        return samples

    def _taps(self, scenario: Scenario, gains: np.ndarray) -> np.ndarray:
        """(channels, inputs, length), for (sites, transmitters) gains of the direct waves."""
        simulation = simulation_of(scenario)
        mixture = signal_mixture(simulation.transmitters)
        arrivals = [
            self._arrivals(scenario, transmitter.point, column)
            for transmitter, column in zip(simulation.transmitters, gains.T, strict=True)
        ]
        # Only delays within one signal matter, so count from the first arrival of it or its echoes.
        originals = [np.flatnonzero(row)[0] for row in mixture]
        for original in set(originals):
            copies = [
                each for each, own in zip(arrivals, originals, strict=True) if own == original
            ]
            first = min(each.delays.min() for each in copies)
            for each in copies:
                each.delays[:] -= first
        # The filter is long enough for any echo that may be drawn, so a new draw loses no history.
        max_echo_delay = max_excess_path(simulation, scenario.speed) / scenario.speed
        max_echo_delay *= self.sample_rate or 0
        longest = max(
            (max(a.delays.max(), a.delays[0].max() + max_echo_delay) for a in arrivals), default=0
        )
        # The filter's length sets how many samples are drawn first, so rounding must not change it.
        longest = round(longest, _DELAY_DECIMALS)
        if longest > MAX_DELAY:
            raise DirectlocError(
                f"one signal would arrive over {longest:.0f} samples, and the simulator holds "
                f"{MAX_DELAY}; lower the sample rate, the distances or the clock offsets"
            )
        if not arrivals:
            return np.zeros((scenario.channels, 0, 1))
        taps = np.array(
            [
                delay_taps(each.gains, each.delays, longest)
                if longest
                else each.gains.sum(axis=0)[:, None]
                for each in arrivals
            ]
        )
        for own, coupling in zip(scenario.site_slices, self.impairments.couplings, strict=True):
            if (coupling != np.eye(len(coupling))).any():
                taps[:, own] = coupling @ taps[:, own]
        return np.einsum("qmt,qs->mst", taps, mixture)

    def _arrivals(
        self, scenario: Scenario, point: tuple[float, ...], site_gains: np.ndarray
    ) -> _Arrivals:
        drawn, simulation = self.impairments, simulation_of(scenario)
        by_site = []
        for number, site in enumerate(drawn.sites):
            if route_channel := self._route_channels.get(number):
                time = self.start_time + (self._fading_block + 0.5) * self._period / (
                    self.sample_rate or 1
                )
                site, waves = route_channel.at(time, point, self._wavelength, scenario.speed)
            else:
                seed = (drawn.echo_seed, 0 if self._route_channels else self._fading_block, number)
                waves = waves_at(site, point, simulation, self._wavelength, scenario.speed, seed)
            responses = np.vstack(
                [
                    each.amplitudes[:, None] * site_response(site, each.origins, self._wavelength)
                    for each in waves
                ]
            )
            if not self.sample_rate:
                by_site.append((responses.sum(axis=0, keepdims=True), np.zeros((1, site.channels))))
                continue
            direct = path_lengths(site, point)
            paths = [
                direct + each.excess_paths[:, None] + _path_differences(site, each.origins)
                for each in waves
            ]
            seconds = np.vstack(paths) / scenario.speed + drawn.clock_offsets[number]
            by_site.append((responses, seconds * self.sample_rate))

        shape = (max(len(responses) for responses, _ in by_site), scenario.channels)
        gains, delays = np.zeros(shape, complex), np.zeros(shape)
        for own, gain, (responses, site_delays) in zip(
            scenario.site_slices, site_gains, by_site, strict=True
        ):
            gains[: len(responses), own] = gain * responses
            delays[:, own] = site_delays[0]
            delays[: len(site_delays), own] = site_delays
        if not shares_clock(scenario):
            delays += max(1000, round(50 / signal_share(scenario))) * self._site_of
        return _Arrivals(gains, delays)


def _path_differences(site: Site, origins: np.ndarray) -> np.ndarray:
    """(origins, channels) metres: the path to each element minus that to the site's position."""
    if origins.shape[-1] == 2:
        return -unit_vectors(origins) @ site.offsets.T
    towards = (origins - site.position)[:, None]
    return np.linalg.norm(towards - site.offsets, axis=-1) - np.linalg.norm(towards, axis=-1)
