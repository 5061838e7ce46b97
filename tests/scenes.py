"""Scenes and covariances that the tests share."""

import numpy as np
from gnuradio.directloc.model.scenario import SPEED_OF_LIGHT, Scenario
from gnuradio.directloc.model.search import POSITION_AXES, Search
from gnuradio.directloc.model.site import Site, ring
from gnuradio.directloc.model.steering import site_response

FREQUENCY = 433.92e6
WAVELENGTH = SPEED_OF_LIGHT / FREQUENCY
CORNERS = [(-500, -500, 0), (500, -500, 0), (500, 500, 0), (-500, 500, 0)]
PLANE = Search(POSITION_AXES, (-450, -450, 0), (450, 450, 0))


def ring_sites(positions=CORNERS, elements=5, **site_fields):
    layout = ring(elements, 0.4 * WAVELENGTH)
    return tuple(
        Site(f"site{index}", np.array(position, float), 90.0, layout, **site_fields)
        for index, position in enumerate(positions)
    )


def reference_scene(sites=None, search=PLANE, **scenario_fields):
    """Four 5-element rings of radius 0.4 wavelengths at the corners of a 1 km square."""
    return Scenario(sites or ring_sites(), search, FREQUENCY, **scenario_fields)


def complex_noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def mixing_matrix(scenario, points, snr_db, rng):
    """(channels, sources), with a random phase for each site and source.

    `snr_db` broadcasts to (sites, sources).
    """
    shape = (len(scenario.sites), len(points))
    gains = 10 ** (np.asarray(snr_db) / 20) * np.exp(2j * np.pi * rng.random(shape))
    wavelength = scenario.speed / scenario.frequency
    responses = [site_response(site, points, wavelength).T for site in scenario.sites]
    return np.vstack([response * gain for response, gain in zip(responses, gains, strict=True)])


def covariance_of(
    scenario, points, snr_db, rng, snapshots=None, correlation=0.0, common_clock=True
):
    """The sample covariance with unit noise, or the exact one if `snapshots` is None."""
    mixing = mixing_matrix(scenario, points, snr_db, rng)
    signals = np.full((len(points),) * 2, correlation) + (1 - correlation) * np.eye(len(points))
    exact = mixing @ signals @ mixing.conj().T + np.eye(scenario.channels)
    if not common_clock:
        site_of = np.repeat(range(len(scenario.sites)), [s.channels for s in scenario.sites])
        exact *= site_of[:, None] == site_of
    if snapshots is None:
        return exact
    samples = np.linalg.cholesky(exact) @ complex_noise(rng, scenario.channels, snapshots)
    return samples @ samples.conj().T / snapshots
