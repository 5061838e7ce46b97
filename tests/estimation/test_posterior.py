"""The model of errors, among echoes and faults."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.directloc import Estimator
from gnuradio.directloc.model.search import DIRECTION_AXES, Search
from outdoors import SCENE, Outdoors, ring_response, somewhere
from scenes import complex_noise, covariance_of, errors_of, holds, reference_scene, ring_sites
from scipy.linalg import block_diag

TRUTH = np.array([113.0, -171, 0])
COMPASS = Search(DIRECTION_AXES, (0, 0), (360, 0))


def crossed_bearings(covariance, places):
    """The point nearest to the lines of each site's best beam."""
    angles = np.radians(np.arange(0, 360, 0.25))
    beams, normals = ring_response(angles), []
    for site in range(len(places)):
        own = covariance[5 * site : 5 * site + 5, 5 * site : 5 * site + 5]
        best = angles[((beams.conj() @ own) * beams).sum(axis=1).real.argmax()]
        normals.append([np.cos(best), -np.sin(best)])
    return np.linalg.lstsq(normals, (normals * places[:, :2]).sum(axis=1), rcond=None)[0]


@pytest.mark.parametrize("echo_db", [-20, -10, -3])
def test_among_echoes_the_errors_are_honest_and_nothing_is_warned_of(echo_db):
    rng, estimator, trials = np.random.default_rng(0), Estimator(SCENE), []
    for _ in range(150):
        world, truth = Outdoors(rng), somewhere(rng)
        covariance = world.covariance(5 * world.waves(truth, echo_db))
        fix = estimator.locate(covariance, 256)
        site = fix.sites[0]
        bearing = np.degrees(np.arctan2(*(truth - world.places[0])[:2]))
        trials.append(
            [
                holds(fix, [truth], 5.99),
                abs((site.bearing - bearing + 180) % 360 - 180) < site.bearing_error,
                bool(fix.warnings),
                errors_of(fix, [truth])[0] if fix.sources else 1e3,
                np.linalg.norm(crossed_bearings(covariance, world.places) - truth[:2]),
            ]
        )
    held, bearing_held, warned, *_ = np.mean(trials, axis=0)
    assert 0.88 < held < 0.995 and bearing_held > 0.85 and warned < 0.1
    ours, crossed = np.quantile(np.array(trials)[:, 3:], 0.9, axis=0)
    assert ours < 1.05 * crossed


def test_a_blocked_site_is_not_trusted_and_not_warned_of():
    rng, trusts = np.random.default_rng(1), []
    for _ in range(20):
        world = Outdoors(rng)
        fix = Estimator(SCENE).locate(
            world.covariance(30 * world.waves(TRUTH, -20, [1, 1, 0, 1])), 256
        )
        assert errors_of(fix, [TRUTH]).max() < 100
        trusts.append([site.trust for site in fix.sites] + [len(fix.warnings)])
    assert np.median(trusts, axis=0) == pytest.approx([1, 1, 0, 1, 0], abs=0.1)


def test_two_sources_among_echoes_are_both_found():
    rng, errors = np.random.default_rng(2), []
    truth = [TRUTH, [-251, 303, 0]]
    for _ in range(30):
        world, estimator = Outdoors(rng), Estimator(SCENE, sources=2)
        levels = 10 ** (rng.uniform(8, 28, (2, 4, 1)) / 20)
        sources = (
            level * world.waves(point, -10) for level, point in zip(levels, truth, strict=True)
        )
        errors.extend(errors_of(estimator.locate(world.covariance(*sources), 256), truth))
    assert np.quantile(errors, 0.9) < 170


def test_the_ellipse_grows_smoothly_with_a_compass_error():
    scene = reference_scene(
        ring_sites([(-500, -400, 0), (500, -450, 0), (0, 550, 0)], heading_error=2)
    )
    estimator, sizes = Estimator(scene), []
    for turn in np.arange(0, 6.1, 0.25):
        world = replace(scene, sites=tuple(replace(s, heading=90 + turn) for s in scene.sites))
        covariance = covariance_of(world, [TRUTH], 15, np.random.default_rng(3), 4096)
        sizes.append(estimator.locate(covariance, 4096).sources[0].ellipse.semi_major)
    assert np.abs(np.diff(np.log(sizes))).max() < np.log(1.5)


def test_a_lone_site_never_gives_a_position_and_keeps_its_bearing():
    scene, rng = replace(SCENE, sites=SCENE.sites[:1]), np.random.default_rng(4)
    for echo_db in [-80, -20] * 10:
        world = Outdoors(rng, scene)
        fix = Estimator(scene).locate(world.covariance(5 * world.waves([0, 0, 0], echo_db)), 256)
        assert (fix.status, fix.sources) == ("no-range", [])
        assert fix.sites[0].bearing == pytest.approx(45, abs=10)


@pytest.mark.parametrize(("sites", "echo_db"), [(4, -10), (2, -80), (3, -80)])
def test_sites_that_hear_only_noise_give_no_range(sites, echo_db):
    scene, rng = replace(SCENE, sites=SCENE.sites[:sites]), np.random.default_rng(4)
    if sites == 3:
        scene = replace(scene, sites=ring_sites()[:3])
    estimator, statuses = Estimator(scene), []
    for _ in range(100):
        world = Outdoors(rng, scene)
        if sites == 3:  # perfect arrays, and a bearing that passes close to a deaf site
            world.turns, world.gains = 0, 1
        waves = 5 * world.waves([0, -470, 0] if sites == 3 else somewhere(rng), echo_db)
        waves[1:] = 0
        statuses.append(estimator.locate(world.covariance(waves), 256).status)
    assert statuses.count("no-range") >= 97


def test_channels_of_random_phase_fit_no_place():
    rng, estimator = np.random.default_rng(5), Estimator(SCENE)
    phases = (5 * np.exp(2j * np.pi * rng.random((4, 5))) for _ in range(40))
    fixes = [estimator.locate(Outdoors(rng).covariance(each), 256) for each in phases]
    assert np.mean([fix.status == "no-fit" for fix in fixes]) > 0.7
    assert all(site.bearing is not None for fix in fixes for site in fix.sites)


@pytest.mark.parametrize("order", [[2, 3, 0, 1, 4], [0, 2, 1, 3, 4]])
def test_the_order_of_miswired_antennas_is_named(order):
    channels = np.r_[0:5, np.add(5, order), 10:20]
    covariance = covariance_of(SCENE, [TRUTH], 15, np.random.default_rng(6), 1024)
    fix = Estimator(SCENE).locate(covariance[np.ix_(channels, channels)], 1024)
    assert "site site1 disagrees with its antenna order" in fix.warnings[0]
    assert f"antennas {str(order)[1:-1]};" in fix.warnings[0]
    assert holds(fix, [TRUTH])


def test_a_lone_miswired_ring_is_told_so():
    scene, rng = reference_scene(ring_sites()[:1], COMPASS), np.random.default_rng(7)
    signal = np.outer(ring_response(1.0)[[2, 3, 0, 1, 4]], 6 * complex_noise(rng, 4096))
    samples = signal + complex_noise(rng, 5, 4096)
    assert (
        "antenna order: it" in Estimator(scene).locate(samples @ samples.conj().T, 4096).warnings[0]
    )


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:.*-like is")
@pytest.mark.parametrize("method", ["ml", "rml", "subspace", "mvdr", "music", "mvdr-like"])
def test_no_window_however_absurd_ends_a_run(method):
    memory = 1 if method == "ml" else None
    rng = np.random.default_rng(8)
    estimator = Estimator(reference_scene(), method, "auto", memory=memory)
    sound = covariance_of(SCENE, [TRUTH], 10, rng, 200)
    huge, stuck = sound.copy(), sound.copy()
    huge[16, 16] = 1e300
    stuck[:5] = stuck[:, :5] = 0
    stuck[:5, :5] = 2
    lopsided = sound.copy()
    lopsided[3, 7] = 1e300
    for matrix in (
        lopsided,
        huge,
        stuck,
        sound * 1e-320,
        sound * 1e200,
        np.ones((20, 20)),
        np.eye(20),
    ):
        fix = estimator.locate(matrix, 200)
        assert bool(fix.sources) == (fix.status == "ok")
    estimator.forget()
    assert estimator.locate(sound, 200).status == "ok"


def plane_waves(bearings, rng):
    """At 30 dB, through channels that are good to 5%."""
    waves = 30 * ring_response(bearings) * (1 + 0.05 * complex_noise(rng, len(bearings), 5))
    return block_diag(*(np.outer(wave, wave.conj()) + np.eye(5) for wave in waves))


def bearings_of(scene, point):
    return np.array([np.arctan2(*(point - site.position)[:2]) for site in scene.sites])


def test_a_run_teaches_how_far_clean_looking_bearings_scatter_but_one_place_does_not():
    scene, sizes = reference_scene(sync="none"), {}
    for degrees in (0.5, 6):
        rng, estimator, fixes, held = np.random.default_rng(9), Estimator(scene), [], []
        for _ in range(60):
            truth, errors = somewhere(rng), np.radians(degrees) * rng.standard_normal(4)
            fixes.append(
                estimator.locate(plane_waves(bearings_of(scene, truth) + errors, rng), 256)
            )
            held.append(holds(fixes[-1], [truth], 5.99))
        assert np.mean(held) >= 0.9
        sizes[degrees] = np.median([fix.sources[0].ellipse.semi_minor for fix in fixes[30:]])
    assert sizes[6] > 4 * sizes[0.5]

    estimator, agreeing = Estimator(scene), plane_waves(bearings_of(scene, TRUTH), rng)
    first, *_, last = (estimator.locate(agreeing, 256).sources[0].ellipse for _ in range(30))
    assert last.semi_minor == pytest.approx(first.semi_minor, rel=0.01)
    assert first.semi_minor > 1.5 * sizes[0.5]


def test_a_generous_search_does_not_drag_the_fix_away_from_the_sites():
    sites = ring_sites([(150 * k - 300, -500 + 80 * (k % 2), 0) for k in range(5)])
    errors, truth = {2000: [], 20_000: []}, np.array([100.0, 300, 0])
    for reach, found in errors.items():
        search = Search(SCENE.search.axes, (-reach, -reach, 0), (reach, reach, 0))
        scene, rng = reference_scene(sites, search, sync="none"), np.random.default_rng(10)
        estimator = Estimator(scene)
        for _ in range(40):
            wrong = np.radians(np.where(rng.random(5) < 0.3, 40, 7)) * rng.standard_normal(5)
            fix = estimator.locate(plane_waves(bearings_of(scene, truth) + wrong, rng), 256)
            found.append(errors_of(fix, [truth])[0] if fix.sources else 1e4)
    assert np.quantile(errors[20_000], 0.75) < 1.25 * np.quantile(errors[2000], 0.75)


def test_declaring_worse_headings_does_not_shrink_the_ellipse():
    rng, ratios = np.random.default_rng(11), []
    scenes = [reference_scene(ring_sites(heading_error=each)[:3], sync="none") for each in (0, 10)]
    for _ in range(12):
        waves = 3 * ring_response(bearings_of(scenes[0], TRUTH) + 0.25 * rng.standard_normal(3))
        covariance = block_diag(*(np.outer(wave, wave.conj()) + np.eye(5) for wave in waves))
        exact, rough = (Estimator(scene).locate(covariance, 4096).sources[0] for scene in scenes)
        ratios.append(rough.ellipse.semi_major / exact.ellipse.semi_major)
    assert min(ratios) > 0.8


def test_a_loud_source_at_another_height_than_the_search_keeps_a_small_ellipse():
    corners = [(east, north, 30) for east in (-500, 500) for north in (-500, 500)]
    scene, rng = reference_scene(ring_sites(corners), sync="none"), np.random.default_rng(12)
    for _ in range(10):
        truth = somewhere(rng) + np.array([0, 0, rng.uniform(5, 15)])
        fix = Estimator(scene).locate(covariance_of(scene, [truth], 31, rng, 4096), 4096)
        assert np.linalg.norm((fix.sources[0].position - truth)[:2]) < 0.5
        assert fix.sources[0].ellipse.semi_major < 2 and not fix.warnings
