"""Faults that every real receiver has a little of."""

import numpy as np
import pytest
from gnuradio.directloc import Estimator
from gnuradio.directloc.model.search import DIRECTION_AXES, Search
from gnuradio.directloc.model.site import Site, line, ring
from scenes import (
    WAVELENGTH,
    complex_noise,
    covariance_of,
    errors_of,
    holds,
    reference_scene,
    ring_sites,
)

SCENE = reference_scene()
TRUTH = np.array([[113.0, -171, 0], [-251, 303, 0]])
COMPASS = Search(DIRECTION_AXES, (0, 0), (360, 0))


def through(gains, covariance):
    return covariance * np.outer(gains, gains.conj())


@pytest.mark.parametrize("sources", [2, "auto"])
def test_a_faint_source_is_found_beside_a_loud_one_despite_errors_of_calibration(sources):
    rng, estimator = np.random.default_rng(0), Estimator(SCENE, sources=sources)
    for _ in range(5):
        covariance = covariance_of(SCENE, TRUTH, [35, 5], rng, 1024)
        fix = estimator.locate(through(np.exp(0.05j * rng.standard_normal(20)), covariance), 1024)
        assert errors_of(fix, TRUTH).max() < 25 and holds(fix, TRUTH)


@pytest.mark.parametrize("sync", ["auto", "none"])
def test_a_dc_spike_stronger_than_the_source_is_set_aside(sync):
    rng = np.random.default_rng(1)
    spike = 3 * complex_noise(rng, 20)
    covariance = covariance_of(SCENE, TRUTH[:1], 5, rng, 4000) + np.outer(spike, spike.conj())
    fix = Estimator(SCENE, sync=sync).locate(covariance, 4000)
    assert errors_of(fix, TRUTH[:1]).max() < 5
    assert fix.sources[0].snr_db == pytest.approx(5, abs=1)
    assert "DC spike" in fix.warnings[0]


def test_unequal_channel_gains_are_read_from_the_noise():
    rng = np.random.default_rng(2)
    covariance = covariance_of(SCENE, TRUTH[:1], 5, rng, 4000)
    fix = Estimator(SCENE).locate(through(10 ** rng.uniform(-0.2, 0.2, 20), covariance), 4000)
    assert holds(fix, TRUTH[:1]) and fix.sources[0].ellipse.semi_major < 5


def test_a_direction_finder_that_was_never_calibrated_says_so():
    scene = reference_scene(ring_sites()[:1], COMPASS)
    rng, estimator, warned = np.random.default_rng(3), Estimator(scene), []
    for _ in range(50):
        covariance = covariance_of(scene, [[40.0, 0]], 15, rng, 1000)
        fix = estimator.locate(through(np.exp(2j * np.pi * rng.random(5)), covariance), 1000)
        warned.append(any("calibrate the channels" in warning for warning in fix.warnings))
    assert np.mean(warned) > 0.8


@pytest.mark.parametrize("method", ["ml", "rml", "music"])
@pytest.mark.parametrize("azimuth", [320.0, 10.0, 55.0])
def test_of_mirror_images_the_one_ahead_is_reported(azimuth, method):
    scene = reference_scene((Site("line", np.zeros(3), 0, line(5, WAVELENGTH / 2)),), COMPASS)
    covariance = covariance_of(scene, [[azimuth, 0]], 10, np.random.default_rng(4), 1000)
    fix = Estimator(scene, method).locate(covariance, 1000)
    assert fix.sources[0].azimuth == pytest.approx(azimuth, abs=1)


def test_a_large_array_does_not_average_a_reflection_away():
    scene = reference_scene((Site("ring", np.zeros(3), 0, ring(32, 2 * WAVELENGTH)),), COMPASS)
    rng, estimator, held = np.random.default_rng(5), Estimator(scene), []
    for _ in range(60):
        paths = [[100.0, 0], [100 + rng.choice([-1, 1]) * rng.uniform(10, 20), 0]]
        covariance = covariance_of(scene, paths, [20, 10], rng, 1000, correlation=1)
        source = estimator.locate(covariance, 1000).sources[0]
        held.append(abs(source.azimuth - 100) < source.azimuth_error)
    assert np.mean(held) > 0.8
