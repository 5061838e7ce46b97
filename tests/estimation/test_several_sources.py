"""Sources that differ much in level at each site, among echoes."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.directloc import Estimator
from gnuradio.directloc.model.search import DIRECTION_AXES, Search
from gnuradio.directloc.model.site import Site, line
from outdoors import SCENE, Outdoors, somewhere
from scenes import WAVELENGTH, complex_noise, covariance_of, errors_of, holds, reference_scene

TRUTH = np.array([[113.0, -171, 0], [-251, 303, 0], [-290, -120, 0]])
SNAPSHOTS = 512


def town(rng, points):
    """(sources, channels). Each source's level at each site is anything from 5 to 45 dB."""
    world = Outdoors(rng)
    gains = 10 ** (rng.uniform(5, 45, (len(points), 4, 1)) / 20)
    gains = gains * np.exp(2j * np.pi * rng.random(gains.shape))
    return (gains * [world.waves(point, -15) for point in points]).reshape(len(points), -1)


def received(rng, waves, correlation=0.0):
    signals = np.sqrt(1 - correlation) * complex_noise(rng, len(waves), SNAPSHOTS)
    signals += np.sqrt(correlation) * complex_noise(rng, SNAPSHOTS)
    samples = waves.T @ signals + complex_noise(rng, waves.shape[1], SNAPSHOTS)
    return samples @ samples.conj().T / SNAPSHOTS


def located(scene, count, covariance):
    """By a new estimator, since each window is of other arrays."""
    return Estimator(scene, sources=count, threads=1).locate(covariance, SNAPSHOTS)


def together_over_alone(sync, truth, correlation=0.0, trials=24):
    """The ratio of the typical errors, and the share of ellipses that hold the truth."""
    count = len(truth)
    rng, scene = np.random.default_rng(count), replace(SCENE, sync=sync)
    ratios, held = [], []
    for _ in range(trials):
        waves = town(rng, truth)
        fix = located(scene, count, received(rng, waves, correlation))
        for wave, point, error in zip(waves, truth, errors_of(fix, truth), strict=True):
            alone = located(scene, 1, received(rng, wave[None]))
            ratios.append(error / errors_of(alone, [point])[0])
        held += [holds(replace(fix, sources=[each]), truth, 5.99) for each in fix.sources]
    return np.exp(np.log(ratios).mean()), np.mean(held)


@pytest.mark.parametrize(("count", "correlation"), [(2, 0), (3, 0), (2, 0.9)])
def test_with_a_clock_each_source_is_placed_almost_as_if_alone(count, correlation):
    """Cancelling each source by its steering vector gives ratios of 2 and more."""
    ratio, held = together_over_alone("time", TRUTH[:count], correlation)
    assert ratio < 1.6 and held > 0.85


def test_without_a_clock_bearings_that_every_site_resolves_are_paired():
    ratio, held = together_over_alone("none", np.array([[300.0, 40, 0], [-280, -20, 0]]))
    assert ratio < 2 and held > 0.85


def test_without_a_clock_two_sources_within_a_beam_are_honest_among_strong_echoes():
    """The second signal is then mostly the difference of their echoes, and points anywhere."""
    rng, truth, held, errors = (
        np.random.default_rng(0),
        np.array([[60.0, 0, 0], [-60, 30, 0]]),
        [],
        [],
    )
    for _ in range(25):
        world = Outdoors(rng)
        waves = [10 ** rng.uniform(0.4, 1.4, (4, 1)) * world.waves(point, -8) for point in truth]
        fix = located(SCENE, 2, world.covariance(*waves, snapshots=SNAPSHOTS))
        held += [holds(replace(fix, sources=[each]), truth, 5.99) for each in fix.sources]
        errors.extend(errors_of(fix, truth))
    assert np.mean(held) > 0.9 and np.quantile(errors, 0.8) < 170


def test_without_a_clock_the_ellipse_allows_for_what_the_unmixing_leaves():
    """With faint echoes, chance correlation is the largest error. Ignored, it gives 0.7."""
    sites = tuple(replace(site, heading_error=0) for site in SCENE.sites)
    rng, held = np.random.default_rng(0), []
    estimator = Estimator(replace(SCENE, sites=sites), sources=2, threads=1)
    world = Outdoors(rng)
    world.turns, world.gains = 0, 1
    for window in range(100):
        truth = np.array([somewhere(rng), somewhere(rng)])
        waves = [10 ** rng.uniform(1.5, 2, (4, 1)) * world.waves(point, -40) for point in truth]
        fix = estimator.locate(world.covariance(*waves), 256, time=2.0 * window)
        held += [holds(replace(fix, sources=[each]), truth, 5.99) for each in fix.sources]
    assert np.mean(held) > 0.8


@pytest.mark.parametrize(("receiving", "warns"), [([1, 1, 0, 0], True), ([1, 1, 1, 1], False)])
def test_a_second_pairing_is_named_only_where_another_site_would_settle_it(receiving, warns):
    rng, truth, warnings = np.random.default_rng(0), np.array([[-20.0, -250, 0], [30, 200, 0]]), []
    for _ in range(12):
        world = Outdoors(rng)
        waves = [10 * np.c_[receiving] * world.waves(point, -30) for point in truth]
        warnings += located(SCENE, 2, world.covariance(*waves, snapshots=SNAPSHOTS)).warnings
    assert any("ambiguous" in warning for warning in warnings) == warns


@pytest.mark.parametrize("sync", ["time", "none"])
def test_a_site_that_receives_one_source_or_none_does_no_harm(sync):
    rng, scene, truth = np.random.default_rng(0), replace(SCENE, sync=sync), TRUTH[:2]
    received_at = np.repeat([[0, 1, 1, 1], [0, 0, 1, 1]], 5, axis=1)
    windows = (received(rng, received_at * town(rng, truth)) for _ in range(9))
    errors = [errors_of(located(scene, 2, window), truth) for window in windows]
    assert np.median(errors, axis=0).max() < 120


@pytest.mark.parametrize("sources", [1, "auto"])
def test_a_wide_signals_late_echo_from_a_wall_beside_it_is_no_second_source(sources):
    rng, estimator, fixes = np.random.default_rng(0), Estimator(SCENE, sources=sources), []
    for _ in range(10):
        world, place = Outdoors(rng), somewhere(rng)
        direct, echo = world.waves(place, -15), world.waves(np.add(place, [25, 0, 0]), -15)
        fixes.append(estimator.locate(world.covariance(100 * direct, 15 * echo), 256))
        assert holds(fixes[-1], [place])
    assert np.mean([len(fix.sources) == 1 and not fix.warnings for fix in fixes]) >= 0.8


def test_of_mirror_images_both_sources_are_the_ones_ahead():
    site = Site("line", np.zeros(3), 0.0, line(6, 0.45 * WAVELENGTH))
    scene = reference_scene((site,), Search(DIRECTION_AXES, (0, 0), (360, 0)))
    rng, estimator, truth = (
        np.random.default_rng(0),
        Estimator(scene, sources=2),
        [[25, 0], [320, 0]],
    )
    for _ in range(8):
        gains = 1 + 0.05 * complex_noise(rng, 6)
        covariance = covariance_of(scene, np.array(truth, float), [35, 15], rng, SNAPSHOTS)
        fix = estimator.locate(covariance * np.outer(gains, gains.conj()), SNAPSHOTS)
        assert errors_of(fix, truth).max() < 3


@pytest.mark.parametrize(("asked", "coherent"), [(2, False), (4, False), (2, True)])
def test_a_source_that_is_asked_for_but_silent_is_not_made_of_the_others_echoes(asked, coherent):
    rng, scene = np.random.default_rng(3), replace(SCENE, sync="none")
    estimator = Estimator(scene, sources=asked, coherent=coherent, threads=1)
    for point in TRUTH:
        covariance = received(rng, town(rng, [point]))
        fix = estimator.locate(covariance, SNAPSHOTS)
        assert len(fix.sources) == 1 and holds(fix, [point], 12)
