"""Scenes and covariances that the tests share."""

import numpy as np
from gnuradio.directloc import Estimator
from gnuradio.directloc.model.scenario import SPEED_OF_LIGHT, Scenario
from gnuradio.directloc.model.search import POSITION_AXES, Search
from gnuradio.directloc.model.site import Site, line, ring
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


def uneven_sites():
    return (
        Site("small", np.array([-520.0, -380, 10]), 30.0, ring(3, 0.3 * WAVELENGTH)),
        Site("line", np.array([480.0, -510, 20]), 315.0, line(4, 0.45 * WAVELENGTH)),
        Site("large", np.array([560.0, 300, 5]), 200.0, ring(8, 0.6 * WAVELENGTH)),
        Site("usual", np.array([-100.0, 540, 30]), 90.0, ring(5, 0.4 * WAVELENGTH)),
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


def errors_of(fix, truth):
    """The distance from each true point to the nearest source."""
    found = np.array([source.point for source in fix.sources])
    return np.linalg.norm(np.asarray(truth)[:, None] - found, axis=2).min(axis=1)


def holds(fix, truth, squared_sigmas=16):
    """Whether there are sources, and each has a true point within its error."""

    def distance(source, point):
        return (source.point - point) @ np.linalg.pinv(source.covariance) @ (source.point - point)

    return bool(fix.sources) and all(
        min(distance(source, point) for point in np.asarray(truth)) < squared_sigmas
        for source in fix.sources
    )


def wideband_fix(scene, samples, bands=64, rate=2.4e6, **settings):
    """From bands made by NumPy, with only the delays of the search's centre taken out."""
    shifts = np.round(np.array(scene.site_delays) * rate).astype(int)
    samples = np.vstack(
        [
            np.roll(samples[own], -by, axis=1)
            for own, by in zip(scene.site_slices, shifts, strict=True)
        ]
    )
    frames = np.lib.stride_tricks.sliding_window_view(samples, bands, axis=1)[:, :: bands // 2]
    spectra = np.fft.fft(frames * np.sin(np.pi * (np.arange(bands) + 0.5) / bands)).transpose(
        2, 0, 1
    )
    covariances = spectra @ spectra.conj().transpose(0, 2, 1)
    return Estimator(scene, **settings).locate(
        covariances, samples.shape[1], sample_rate=rate, site_delays=shifts / rate
    )
