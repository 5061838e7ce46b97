"""The receivers' true errors in one simulated run, which the estimator is not told."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..model.scenario import Scenario
from ..model.simulation_settings import Simulation
from ..model.site import Site
from .coupling import coupling_matrix


@dataclass(frozen=True, eq=False)
class Impairments:
    sites: tuple[Site, ...]
    """Where the sites really stand and point."""
    site_gains_db: np.ndarray
    path_phases: np.ndarray
    """(sites, transmitters) radians: the oscillator's phase plus the carrier's along the path."""
    channel_gains: np.ndarray
    """Each channel's complex gain, which includes its site's gain."""
    noise_powers: np.ndarray
    """Each channel's noise power, before its gain is applied."""
    clock_offsets: np.ndarray
    frequency_offsets: np.ndarray
    couplings: tuple[np.ndarray, ...]
    """(channels, channels) for each site: measured = channel gains * (coupling @ ideal)."""
    snr_draws: np.ndarray
    """(sites, transmitters) from 0 to 1: where each SNR lies in `snr_range_db`."""
    echo_seed: int

    def with_paths_of(self, other: Impairments) -> Impairments:
        """The same receivers, hearing another run's transmitters."""
        return replace(
            self,
            path_phases=other.path_phases,
            snr_draws=other.snr_draws,
            echo_seed=other.echo_seed,
        )

    @staticmethod
    def draw(scenario: Scenario, simulation: Simulation, rng: np.random.Generator) -> Impairments:
        """Each draw is made even at zero spread, so that one setting does not change the others."""
        sites, channels = len(scenario.sites), scenario.channels
        simulation.check_sites(sites)
        environment = simulation.errors
        # Coupling, echoes and SNRs use a second generator, and leave `rng`'s sequence as it is.
        second_rng = np.random.Generator(cast(np.random.PCG64, rng.bit_generator).jumped())
        site_gains_db = simulation.gain_spread_db * rng.uniform(-0.5, 0.5, sites)
        noise_db = simulation.noise_spread_db * rng.uniform(-0.5, 0.5, channels)
        gains_db = environment.channel_gain_error_db * rng.standard_normal(channels)
        gains_db += site_gains_db[site_of_channels(scenario)]
        phases = np.radians(environment.channel_phase_error) * rng.standard_normal(channels)
        channel_gains = 10 ** (gains_db / 20) * np.exp(1j * phases)
        # Radios have the gains that their calibration undoes, unless new ones are being drawn.
        if not (environment.channel_gain_error_db or environment.channel_phase_error):
            for site, own in zip(scenario.sites, scenario.site_slices, strict=True):
                channel_gains[own] *= site.calibration.gains if site.calibration else 1

        errors = rng.standard_normal((sites, 5)) * simulation.site_errors
        position_draws, heading_draws, clock_draws = errors[:, :3], errors[:, 3], errors[:, 4]
        position_draws[:, 2] *= 2 in scenario.search.free
        calibrated = [site.as_calibrated() for site in scenario.sites]
        true_sites = tuple(
            replace(
                site,
                position=site.position + site.position_error * position_draw,
                heading=site.heading + site.heading_error * heading_draw,
            )
            for site, position_draw, heading_draw in zip(
                calibrated, position_draws, heading_draws, strict=True
            )
        )
        wavelength = scenario.speed / (scenario.frequency or np.nan)
        couplings = tuple(
            coupling_matrix(site, environment, draw, wavelength)
            for site, draw in zip(scenario.sites, second_rng.uniform(size=sites), strict=True)
        )
        clock_errors = np.array([site.clock_error for site in scenario.sites])
        return Impairments(
            sites=true_sites,
            site_gains_db=site_gains_db,
            path_phases=rng.uniform(0, 2 * np.pi, (len(simulation.transmitters), sites)).T,
            channel_gains=channel_gains,
            noise_powers=10 ** (noise_db / 10),
            clock_offsets=clock_errors * clock_draws + np.array(simulation.clock_offsets or 0.0),
            frequency_offsets=np.zeros(sites) + np.array(simulation.frequency_offsets or 0.0),
            couplings=couplings,
            echo_seed=int(second_rng.integers(2**63)),
            snr_draws=second_rng.uniform(size=(len(simulation.transmitters), sites)).T,
        )


def site_of_channels(scenario: Scenario) -> np.ndarray:
    """The number of each channel's site."""
    return np.repeat(np.arange(len(scenario.sites)), scenario.site_sizes)
