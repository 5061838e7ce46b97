"""The kernel that weighs the posterior's samples, on every instruction set."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.directloc import Estimator
from gnuradio.directloc.directloc_python import instruction_sets, kernels
from gnuradio.directloc.model.search import DIRECTION_AXES, Search
from outdoors import SCENE, Outdoors, somewhere
from scenes import complex_noise, covariance_of, reference_scene


@pytest.fixture(params=instruction_sets())
def instruction_set(request):
    yield request.param
    kernels.scan_with("")


def among_echoes(count, echo_db):
    rng = np.random.default_rng(3)
    worlds = (Outdoors(rng) for _ in range(count))
    return [world.covariance(10 * world.waves(somewhere(rng), echo_db)) for world in worlds]


def test_the_samples_give_a_lone_ring_the_interval_that_its_gaussians_give_in_closed_form(
    instruction_set,
):
    kernels.scan_with(instruction_set)
    ring = replace(SCENE, sites=SCENE.sites[:1], search=Search(DIRECTION_AXES, (0, 0), (360, 0)))
    fixes = [Estimator(ring).locate(each[:5, :5], 256) for each in among_echoes(12, -12)]
    sampled = np.array([(fix.sources[0].azimuth, fix.sources[0].azimuth_error) for fix in fixes])
    closed = np.array([(fix.sites[0].bearing, fix.sites[0].bearing_error) for fix in fixes])
    assert np.abs((sampled[:, 0] - closed[:, 0]) / closed[:, 1]).max() < 0.05
    # Only the samples also allow for a turn that was not declared.
    assert 1 < np.median(sampled[:, 1] / closed[:, 1]) < 1.25


def test_each_instruction_set_gives_the_same_fixes(instruction_set):
    def figures():
        fixes = [Estimator(SCENE).locate(each, 256) for each in among_echoes(6, -6)]
        return np.array(
            [
                [*source.position, source.ellipse.semi_major, *(100 * s.trust for s in fix.sites)]
                for fix in fixes
                for source in fix.sources
            ]
        )

    best = figures()
    kernels.scan_with(instruction_set)
    assert len(best) >= 5 and figures() == pytest.approx(best, rel=0.02, abs=0.5)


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
