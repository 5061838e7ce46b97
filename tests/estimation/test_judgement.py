"""The choices that the estimator makes for each window: sync, count and what to warn of."""

from dataclasses import replace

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
    mixing_matrix,
    reference_scene,
    ring_sites,
)

SCENE = reference_scene()
TRUTH = np.array([[113.0, -171, 0], [-251, 303, 0], [-307, -131, 0]])
COMPASS = Search(DIRECTION_AXES, (0, 0), (360, 0))


def fix_of(scene, truth, snr_db=10, world=None, seed=0, snapshots=1024, **settings):
    drawing = {key: settings.pop(key) for key in ("correlation", "common_clock") if key in settings}
    rng = np.random.default_rng(seed)
    covariance = covariance_of(world or scene, truth, snr_db, rng, snapshots, **drawing)
    return Estimator(scene, **{"sources": len(truth), **settings}).locate(covariance, snapshots)


def with_site(index, **changes):
    sites = list(SCENE.sites)
    sites[index] = replace(sites[index], **changes)
    return replace(SCENE, sites=tuple(sites))


def warns(fix, words):
    return any(words in warning for warning in fix.warnings)


@pytest.mark.parametrize("sources", [1, 2])
@pytest.mark.parametrize("snr_db", [0, 25, [[20], [0], [-5], [0]]])
@pytest.mark.parametrize(("common_clock", "sync"), [(True, "time"), (False, "none")])
def test_auto_sync_follows_the_coherence(common_clock, sync, snr_db, sources):
    fix = fix_of(SCENE, TRUTH[:sources], snr_db, common_clock=common_clock, snapshots=4096)
    assert fix.sync == sync
    assert holds(fix, TRUTH[:sources])


@pytest.mark.parametrize("sync", ["auto", "time"])
@pytest.mark.parametrize("sources", [3, "auto"])
def test_slight_fading_between_sites_is_neither_a_source_nor_a_lost_clock(sources, sync):
    rng = np.random.default_rng(1)
    mixing = mixing_matrix(SCENE, TRUTH, 20, rng)
    coherence = np.kron(0.997 + 0.003 * np.eye(4), np.ones((5, 5)))
    samples = np.linalg.cholesky(mixing @ mixing.conj().T * coherence + np.eye(20)) @ complex_noise(
        rng, 20, 1024
    )
    fix = Estimator(SCENE, sources=sources, sync=sync).locate(
        samples @ samples.conj().T / 1024, 1024
    )
    assert fix.sync == "time"
    assert errors_of(fix, TRUTH).max() < 5


@pytest.mark.parametrize("sync", ["auto", "none"])
@pytest.mark.parametrize("oversampling", [1, 8])
def test_uneven_and_oversampled_noise_is_no_signal(oversampling, sync):
    rng, estimator = np.random.default_rng(2), Estimator(SCENE, sync=sync)
    statuses = []
    for _ in range(100):
        noise = complex_noise(rng, 20, 512) * 10 ** rng.uniform(-0.05, 0.05, (20, 1))
        statuses.append(estimator.locate(noise @ noise.conj().T / 512, 512 * oversampling).status)
    assert statuses.count("no-signal") >= 99
    assert estimator.surface() is None


def test_undeclared_oversampling_is_measured_from_the_noise():
    covariance = covariance_of(SCENE, TRUTH[:1], 0, np.random.default_rng(3), 1000)
    sizes = [
        Estimator(SCENE).locate(covariance, *given, **named).sources[0].ellipse.semi_major
        for given, named in [((1000,), {}), ((16_000,), {"oversampling": 16}), ((16_000,), {})]
    ]
    assert sizes == pytest.approx([sizes[0]] * 3, rel=0.15)


def test_a_count_that_was_asked_wrongly_is_said_and_does_no_harm():
    too_many = fix_of(SCENE, TRUTH[:1], sources=2)
    assert len(too_many.sources) == 1 and warns(too_many, "only 1 of the 2")
    too_few = fix_of(SCENE, TRUTH[:2], [10, 9], sources=1)
    assert warns(too_few, "2 sources are heard")
    assert errors_of(too_few, TRUTH[:1]).max() < 5


@pytest.mark.parametrize("paths", [1, 2])
def test_coherent_paths_are_counted(paths):
    fix = fix_of(SCENE, TRUTH[:paths], 15, correlation=1, sources="auto", coherent=True)
    assert len(fix.sources) == paths and holds(fix, TRUTH[:paths])


def test_a_source_outside_the_area_is_held_at_the_edge_with_an_error_that_reaches_it():
    fix = fix_of(SCENE, [[700.0, 100, 0]])
    assert fix.sources[0].position[0] == 450
    assert warns(fix, "edge of the search area in east") and not warns(fix, "disagrees")
    assert holds(fix, [[700, 100, 0]])


@pytest.mark.parametrize(
    ("spacing", "search"), [(0.5, COMPASS), (1.2, Search(DIRECTION_AXES, (-80, 0), (80, 0)))]
)
@pytest.mark.parametrize("method", ["ml", "music"])
def test_a_mirror_or_a_grating_lobe_is_named(method, spacing, search):
    scene = reference_scene((Site("line", np.zeros(3), 0, line(5, spacing * WAVELENGTH)),), search)
    fix = fix_of(scene, [[25.0, 0]], method=method)
    assert warns(fix, "mirror image, a grating lobe")
    assert abs((fix.sources[0].azimuth - 25 + 180) % 360 - 180) < fix.sources[0].azimuth_error


def test_a_line_searched_ahead_has_no_twin():
    ahead = Search(DIRECTION_AXES, (-80, 0), (80, 0))
    scene = reference_scene((Site("line", np.zeros(3), 0, line(5, WAVELENGTH / 2)),), ahead)
    fix = fix_of(scene, [[-25.0, 0]])
    assert fix.warnings == []
    assert fix.sources[0].azimuth == pytest.approx(335, abs=0.3)


def test_two_sites_without_a_clock_cannot_pair_their_bearings():
    truth = [[-358.0, 348, 0], [-245, -96, 0]]
    scene = reference_scene(ring_sites([(-500, -500, 0), (500, -500, 0)]))
    for seed in range(5):
        fix = fix_of(scene, [[-100.0, 50, 0], [100, 50, 0]], 20, seed=seed, common_clock=False)
        assert warns(fix, "wrongly paired bearings")
    assert holds(fix_of(scene, truth, 20), truth)


@pytest.mark.parametrize("sites", [[(-500, -500, 0)], [(-600, -600, 0), (-500, -500, 0)]])
def test_bearings_that_do_not_cross_give_no_range(sites):
    fix = fix_of(reference_scene(ring_sites(sites)), [[100.0, 100, 0]])
    assert (fix.status, fix.sources) == ("no-range", [])
    assert warns(fix, "no range")
    for site in fix.sites:
        assert site.bearing == pytest.approx(45, abs=site.bearing_error * 1.5)
        assert site.bearing_error < 0.5


@pytest.mark.parametrize("common_clock", [True, False])
def test_a_turned_site_is_named_and_its_residual_is_the_turn(common_clock):
    fix = fix_of(SCENE, TRUTH[2:], world=with_site(1, heading=130), common_clock=common_clock)
    assert warns(fix, "site site1 disagrees")
    residuals = [site.bearing_residuals[0] for site in fix.sites]
    assert residuals == pytest.approx([0, -40, 0, 0], abs=0.6)
    assert errors_of(fix, TRUTH[2:]).max() < 6


def test_a_site_wired_backwards_is_named_among_two_sources():
    world = with_site(2, elements=ring(5, 0.4 * WAVELENGTH) * [1, -1, 1])
    fix = fix_of(SCENE, TRUTH[:2], world=world)
    assert warns(fix, "site site2 disagrees") and holds(fix, TRUTH[:2])
    assert np.argmax([np.abs(site.bearing_residuals).max() for site in fix.sites]) == 2


@pytest.mark.parametrize("fault", ["headings", "calibration"])
def test_the_ellipse_grows_to_hold_errors_that_nobody_declared(fault):
    rng, estimator, held = np.random.default_rng(4), Estimator(SCENE), []
    for _ in range(100):
        truth = rng.uniform(-400, 400, (1, 3)) * [1, 1, 0]
        turns = rng.normal(0, 2 if fault == "headings" else 0, 4)
        sites = tuple(
            replace(s, heading=90 + turn) for s, turn in zip(SCENE.sites, turns, strict=True)
        )
        gains = 1 + (0.05 if fault == "calibration" else 0) * complex_noise(rng, 20)
        covariance = covariance_of(replace(SCENE, sites=sites), truth, 20, rng, 1024)
        held.append(
            holds(estimator.locate(covariance * np.outer(gains, gains.conj()), 1024), truth, 6)
        )
    assert np.mean(held) >= 0.85


@pytest.mark.filterwarnings("ignore:.*-like is")
@pytest.mark.parametrize("method", ["rml", "mvdr", "music-like", "mvdr-like"])
def test_a_weaker_method_owns_up_to_its_error(method):
    assert all(holds(fix_of(SCENE, TRUTH[:2], method=method, seed=s), TRUTH[:2]) for s in range(5))


def test_a_weak_source_on_one_small_ring_is_not_taken_for_uneven_noise():
    scene, truth = reference_scene(ring_sites()[:1], COMPASS), [[20.0, 0], [85, 0], [150, 0]]
    for seed in range(20):
        assert errors_of(fix_of(scene, truth, -5, seed=seed), truth).max() < 12


def test_uneven_noise_does_not_make_sites_without_a_clock_look_turned():
    rng, estimator = np.random.default_rng(5), Estimator(SCENE, sources=2, sync="none")
    blamed = 0
    for _ in range(30):
        uneven = np.diag(10 ** rng.uniform(-0.1, 0.1, 20) - 1)
        exact = covariance_of(SCENE, TRUTH[:2], 0, rng, common_clock=False) + uneven
        samples = np.linalg.cholesky(exact) @ complex_noise(rng, 20, 8192)
        blamed += warns(estimator.locate(samples @ samples.conj().T, 8192), "disagrees")
    assert blamed <= 1
