"""The sampled posterior against the equations of docs/estimator.md, summed on a grid."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.directloc import Estimator
from gnuradio.directloc.estimation.summary import summarise
from gnuradio.directloc.model.search import DIRECTION_AXES, Search
from outdoors import SCENE, Outdoors, ring_response, somewhere
from scenes import complex_noise, covariance_of, reference_scene
from scipy.linalg import block_diag
from scipy.special import gammainc

SNR, SNAPSHOTS = 100, 256
# Only the hypotheses with echoes, since these waves rule the others out.
SCATTERS = np.radians([0, 0.7, 1.5, 3, 6, 12])
SCATTER_PRIOR = np.array([25, 20, 25, 40, 50, 20])
LEVELS = 10 ** (-0.4 * np.arange(15))
ANGLES = np.radians(np.arange(0, 360, 0.02))


def site_likelihood(fits, usual_residual, bearings):
    """(scatters, bearings): (E1) to (E6) for a level ring, whose heading is known to 2 degrees."""
    best, x = fits.argmax(), 1 - fits.max()
    curvature = (2 * fits[best] - fits[best - 50] - fits[(best + 50) % len(fits)]) / 2
    curvature /= np.radians(1) ** 2
    noise = (1 + SNR) / (SNAPSHOTS * SNR**2)
    t = noise + LEVELS / 5
    prior = (0.03 + (LEVELS > 1e-3) / (1 + (LEVELS / (6 * usual_residual)) ** 4)) / 8
    heights = prior * np.exp(-x / t) / (24 * t**4 * gammainc(4, 1 / t))
    own = (heights @ np.sqrt(noise + 1.5 * LEVELS / 5) / heights.sum()) ** 2 / (2 * curvature)
    scatters = SCATTERS[:, None] * ((x + 0.003) / (usual_residual + 0.003)) ** 0.2
    variances = own + np.radians(2) ** 2 + scatters**2
    squares = (2 * np.sin((bearings - ANGLES[best]) / 2)) ** 2 / variances
    peak = np.sqrt(own / variances) / (1 + squares / 2) ** 2
    return 0.06 + heights.sum() * (0.925 * peak + 0.015 * np.sqrt(own / (2 * np.pi)))


@pytest.mark.parametrize("seed", range(6))
def test_the_point_and_the_ellipse_are_those_of_the_sum_on_a_grid(seed):
    rng = np.random.default_rng(seed)
    world = Outdoors(rng)
    waves = world.waves(somewhere(rng), -14)
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    covariance = block_diag(*(SNR * np.outer(wave, wave.conj()) + np.eye(5) for wave in waves))
    (source,) = Estimator(SCENE).locate(covariance, SNAPSHOTS).sources

    places = np.mgrid[-900:900:6, -900:900:6].reshape(2, -1).T + 3.0
    joint, fits = 1.0, abs(waves @ ring_response(ANGLES).conj().T) ** 2 / 5
    usual_residual = np.sort(1 - fits.max(axis=1))[2]
    for own, position in zip(fits, world.places, strict=True):
        joint = joint * site_likelihood(own, usual_residual, np.arctan2(*(places - position[:2]).T))
    beyond = ((np.maximum(abs(places) - 450, 0) / 225) ** 2).sum(axis=1)
    prior = (1 + ((places**2).sum(axis=1) / (0.6**2 * 2e6)) ** 2) ** -0.75
    joint *= SCATTER_PRIOR[:, None] * prior * np.where(beyond > 0, 0.02 / (1 + beyond) ** 2, 1)
    joint /= joint.sum()
    mass, scatter = joint.sum(axis=0), joint.sum(axis=1) @ SCATTERS
    common = 0.7 * scatter * np.linalg.norm(world.places - source.position, axis=1).mean()

    offsets, inverse = (
        places - source.position[:2],
        np.linalg.inv(source.covariance[:2, :2] - common**2 * np.eye(2)),
    )
    squares = (offsets @ inverse * offsets).sum(axis=1)
    assert mass[squares < 5.991].sum() == pytest.approx(0.95, abs=0.025)
    # At the geometric median the unit vectors to the mass cancel.
    assert np.linalg.norm(mass @ (offsets / np.linalg.norm(offsets, axis=1)[:, None])) < 0.1


def test_the_samples_give_a_lone_ring_the_interval_that_its_peaks_give_in_closed_form():
    rng = np.random.default_rng(3)
    ring = replace(SCENE, sites=SCENE.sites[:1], search=Search(DIRECTION_AXES, (0, 0), (360, 0)))
    worlds = [Outdoors(rng, ring) for _ in range(12)]
    heard = (world.covariance(10 * world.waves(somewhere(rng), -12)) for world in worlds)
    fixes = [Estimator(ring).locate(each, 256) for each in heard]
    sampled = np.array([(fix.sources[0].azimuth, fix.sources[0].azimuth_error) for fix in fixes])
    closed = np.array([(fix.sites[0].bearing, fix.sites[0].bearing_error) for fix in fixes])
    assert np.abs((sampled[:, 0] - closed[:, 0]) / closed[:, 1]).max() < 0.05
    assert 0.95 < np.median(sampled[:, 1] / closed[:, 1]) < 1.25


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_the_summary_of_a_gaussian_is_its_mean_and_its_covariance(axes):
    rng = np.random.default_rng(axes)
    root = np.tril(rng.uniform(1, 3, (axes, axes)))
    points = 50 + rng.standard_normal((20_000, axes)) @ root.T
    point, covariance = summarise(points, np.ones(len(points)))
    assert point == pytest.approx([50] * axes, abs=0.3)
    assert covariance == pytest.approx(root @ root.T, rel=0.1)


@pytest.mark.parametrize(
    ("snr_db", "snapshots"), [(55, 1200), (70, 1200), (40, 10**5), (60, 10**8)]
)
@pytest.mark.parametrize("heights", [(0, 0), (0, 100)])
def test_a_very_loud_source_is_placed_as_sharply_as_its_bearings_allow(snr_db, snapshots, heights):
    search = Search(SCENE.search.axes, (-450, -450, heights[0]), (450, 450, heights[1]))
    scene, rng = replace(reference_scene(), search=search), np.random.default_rng(snr_db)
    estimator, size = Estimator(scene, sync="none"), scene.channels
    for _ in range(10):
        place = np.array([*rng.uniform(-400, 400, 2), 0.8 * heights[1]])
        root = np.linalg.cholesky(covariance_of(scene, place[None], snr_db, rng))
        # Bartlett's factor of a sample covariance, which needs no samples.
        scatter = np.tril(complex_noise(rng, size, size), -1)
        drawn = root @ (scatter + np.diag(rng.gamma(snapshots - np.arange(size)) ** 0.5))
        (source,) = estimator.locate(drawn @ drawn.conj().T / snapshots, snapshots).sources
        assert np.linalg.norm((source.position - place)[:2]) < 0.1
        assert source.ellipse.semi_major < 0.1
