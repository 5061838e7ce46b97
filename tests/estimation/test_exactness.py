"""With an exact covariance the unbiased methods return the true points, and nothing moves a fix
that should not."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.directloc import Estimator, Scenario, cramer_rao_bound
from gnuradio.directloc.estimation.methods import METHODS
from gnuradio.directloc.model.search import DIRECTION_AXES, POSITION_AXES, Search
from scenes import (
    PLANE,
    complex_noise,
    covariance_of,
    errors_of,
    reference_scene,
    ring_sites,
    uneven_sites,
)

SEARCHES = {
    "azimuth": (Search(DIRECTION_AXES, (0, 0), (360, 0)), [[359.6, 0], [101.3, 0], [222.2, 0]]),
    "sky": (Search(DIRECTION_AXES, (0, 0), (360, 90)), [[0.4, 31.5], [131.3, 55.1], [250, 20.2]]),
    "plane": (PLANE, [[113.2, -70.8, 0], [-251, 303, 0], [-207, -331, 0]]),
    "space": (
        Search(POSITION_AXES, (-450, -450, 20), (450, 450, 400)),
        [[113.2, -70.8, 151], [-251, 303, 260], [-207, -331, 93]],
    ),
}


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("sync", ["time", "none"])
@pytest.mark.parametrize("method", ["ml", "rml", "subspace", "music"])
def test_an_exact_covariance_gives_the_true_points(method, sync, search):
    region, truth = SEARCHES[search]
    scene = reference_scene(search=region)
    for sources in (1, 2, 3):
        exact = covariance_of(scene, truth[:sources], 15, np.random.default_rng(sources))
        fix = Estimator(scene, method, sources, sync=sync).locate(exact, 100_000)
        assert (fix.status, fix.sync, fix.warnings) == ("ok", sync, [])
        assert errors_of(fix, truth[:sources]).max() < 0.01


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("method", ["ml", "rml", "subspace"])
def test_coherent_paths_are_found_exactly(method, search):
    region, truth = SEARCHES[search]
    scene = reference_scene(search=region)
    exact = covariance_of(scene, truth[:2], [20, 16], np.random.default_rng(1), correlation=1)
    fix = Estimator(scene, method, 2, coherent=True).locate(exact, 100_000)
    np.testing.assert_allclose([source.point for source in fix.sources], truth[:2], atol=0.01)
    assert [source.snr_db for source in fix.sources] == pytest.approx([20, 16], abs=0.05)


@pytest.mark.filterwarnings("ignore:mvdr-like is")
@pytest.mark.parametrize("method", METHODS)
def test_every_method_is_exact_for_one_source_on_uneven_sites(method):
    scene, truth = reference_scene(uneven_sites()), SEARCHES["plane"][1][:1]
    exact = covariance_of(scene, truth, [[20], [0], [-10], [5]], np.random.default_rng(2))
    estimator = Estimator(scene, method)
    fix = estimator.locate(exact, 10_000)
    assert errors_of(fix, truth).max() < 0.01
    assert [site.snr_db for site in fix.sites] == pytest.approx([20, 0, -10, 5], abs=0.1)
    surface = estimator.surface()
    peak = np.unravel_index(surface.values.argmax(), surface.values.shape)
    assert [axis[at] for axis, at in zip(surface.coordinates, peak, strict=True)] == pytest.approx(
        truth[0][:2], abs=20
    )


@pytest.mark.parametrize("method", ["ml", "music"])
def test_a_common_clock_finds_three_sources_with_three_element_sites(method):
    scene, truth = reference_scene(ring_sites(elements=3)), SEARCHES["plane"][1]
    exact = covariance_of(scene, truth, 10, np.random.default_rng(3))
    assert errors_of(Estimator(scene, method, 3).locate(exact, 10_000), truth).max() < 0.01


@pytest.mark.parametrize("correlation", [0, 0.9, 1])
@pytest.mark.parametrize("declared", [{}, {"position_error": 10, "heading_error": 1}])
def test_the_covariance_of_an_exact_fit_is_the_bound(declared, correlation):
    scene = reference_scene(tuple(replace(site, **declared) for site in uneven_sites()))
    truth, snr_db = SEARCHES["plane"][1][1:], [12, 9]
    phases = 360 * np.random.default_rng(4).random((4, 2))
    exact = covariance_of(scene, truth, snr_db, np.random.default_rng(4), correlation=correlation)
    fix = Estimator(scene, sources=2).locate(exact, 10_000)
    bound = cramer_rao_bound(scene, truth, snr_db, 10_000, correlation=correlation, phases=phases)
    for source, least in zip(fix.sources, bound, strict=True):
        assert np.abs(source.covariance - least).max() < 0.15 * least.max()


@pytest.mark.filterwarnings("ignore:.*-like is")
@pytest.mark.parametrize("sync", ["time", "none"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_site_phase_gain_and_order_do_not_move_a_fix(seed, method, sync):
    rng = np.random.default_rng(seed)
    scene = reference_scene(uneven_sites())
    truth = np.array(SEARCHES["plane"][1][:2]) + rng.uniform(-60, 60, (2, 3)) * [1, 1, 0]
    covariance = covariance_of(scene, truth, 15, rng, snapshots=2000)
    before = Estimator(scene, method, 2, sync=sync).locate(covariance, 2000)

    order = rng.permutation(4)
    channels = np.concatenate([np.r_[scene.site_slices[at]] for at in order])
    gains = 10 ** rng.uniform(-4, 4, 4) * np.exp(2j * np.pi * rng.random(4))
    gains = np.repeat(gains, [site.channels for site in scene.sites])
    changed = (covariance * np.outer(gains, gains.conj()))[np.ix_(channels, channels)]
    shuffled = replace(scene, sites=tuple(scene.sites[at] for at in order))
    after = Estimator(shuffled, method, 2, sync=sync).locate(changed, 2000)

    assert errors_of(after, [source.position for source in before.sources]).max() < 0.01
    assert after.sources[0].ellipse.semi_major == pytest.approx(
        before.sources[0].ellipse.semi_major, rel=0.01
    )


def test_samples_from_path_lengths_written_out_here(tmp_path):
    (tmp_path / "sites.yaml").write_text("""
version: 1
frequency: 299792458
sites:
  - {name: a, position: [0, 0, 0], heading: 0, array: {type: uca, elements: 4, radius: 0.3}}
  - {name: b, position: [100, 0, 5], heading: 270, array: {type: ula, elements: 3, spacing: 0.4}}
  - name: c
    position: [0, 100, 0]
    heading: 180
    array: {type: custom, positions: [[0.3, 0, 0], [0, 0.3, 0], [0, 0, 0]]}
search: {east: [10, 90], north: [10, 90], up: 2}
""")
    antennas = np.array(
        [
            *([0, 0.3, 0], [0.3, 0, 0], [0, -0.3, 0], [-0.3, 0, 0]),  # north first, then clockwise
            *([100, -0.4, 5], [100, 0, 5], [100, 0.4, 5]),  # facing west, its left is south
            *([0, 99.7, 0], [0.3, 100, 0], [0, 100, 0]),  # facing south, its left is east
        ]
    )
    rng = np.random.default_rng(6)
    metres = np.linalg.norm(antennas - [61.0, 27.0, 2.0], axis=1)
    site_phases = np.repeat(np.exp([0.4j, 2.9j, -1.7j]), [4, 3, 3])
    samples = np.outer(site_phases * np.exp(-2j * np.pi * metres), complex_noise(rng, 4000))
    samples += 0.05 * complex_noise(rng, 10, 4000)
    for method in ("ml", "rml", "subspace", "music", "mvdr"):
        estimator = Estimator(Scenario.load(tmp_path / "sites.yaml"), method)
        fix = estimator.locate(samples @ samples.conj().T / 4000, 4000)
        np.testing.assert_allclose(fix.sources[0].position, [61, 27, 2], atol=0.3)
