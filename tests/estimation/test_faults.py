"""Settings that cannot work are refused; samples that cannot be used are left out."""

import json
import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from gnuradio.directloc import DirectlocError, Estimator
from gnuradio.directloc.estimation.methods import METHODS
from scenes import PLANE, complex_noise, covariance_of, errors_of, reference_scene, ring_sites

SCENE = reference_scene()
TRUTH = [[113.0, -171, 0]]


def good_covariance(snapshots=1024):
    return covariance_of(SCENE, TRUTH, 10, np.random.default_rng(0), snapshots)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"method": "music", "sources": 2, "coherent": True}, "coherent sources; use method ml"),
        ({"method": "rml", "sources": 5}, "at most 4 sources.*use method ml with sync time"),
        ({"sources": 5, "sync": "none"}, "at most 4 sources with sync none"),
        ({"sources": 5, "coherent": True}, "at most 4 coherent sources"),
        ({"method": "esprit"}, "unknown method 'esprit'; choose from ml, rml"),
        ({"sources": 0}, "whole number from 1 to 16"),
        ({"sources": 1.5}, "whole number"),
        ({"sync": "gps"}, "unknown sync"),
        ({"loading": -1}, "loading is -1"),
    ],
)
def test_settings_that_cannot_work_are_refused_with_a_remedy(settings, words):
    with pytest.raises(DirectlocError, match=words):
        Estimator(SCENE, **settings)


def test_mvdr_needs_loading_for_a_singular_covariance():
    singular = good_covariance(snapshots=12)
    with pytest.raises(DirectlocError, match=r"singular.*set a loading"):
        Estimator(SCENE, "mvdr").locate(singular, 12)
    assert errors_of(Estimator(SCENE, "mvdr", loading=0.1).locate(singular, 12), TRUTH).max() < 50


def test_a_biased_scan_warns_once():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        estimator = Estimator(SCENE, "music-like", 2)
        for _ in range(3):
            estimator.locate(good_covariance(), 1024)
    assert [str(warning.message)[:20] for warning in caught] == ["music-like is biased"]


def test_too_fine_a_grid_is_refused_with_a_step_that_fits():
    with pytest.raises(DirectlocError, match="over the limit") as refusal:
        Estimator(replace(SCENE, search=replace(PLANE, step=0.01)))
    step = float(re.search(r"use a step of ([\d.]+)", str(refusal.value))[1])
    assert step < 0.6
    Estimator(replace(SCENE, search=replace(PLANE, step=step)))


def test_a_wrong_shape_or_no_frequency_is_refused():
    with pytest.raises(DirectlocError, match=r"\(19, 19\).*20 channels"):
        Estimator(SCENE).locate(np.eye(19), 100)
    with pytest.raises(DirectlocError, match="frequency is not known"):
        Estimator(replace(SCENE, frequency=None)).locate(np.eye(20), 100)


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:mvdr-like is")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("value", "reason"), [(0, "zeros"), (np.nan, "NaN"), (np.inf, "NaN")])
def test_a_faulty_site_is_left_out_and_comes_back(value, reason, method):
    estimator, spoilt = Estimator(SCENE, method), good_covariance()
    spoilt[5:10] = spoilt[:, 5:10] = value
    fix = estimator.locate(spoilt, 1024)
    assert [site.used for site in fix.sites] == [True, False, True, True]
    assert reason in fix.sites[1].reason
    assert errors_of(fix, TRUTH).max() < (100 if method == "mvdr-like" else 10)
    json.dumps(fix.to_dict(), allow_nan=False)
    assert all(site.used for site in estimator.locate(good_covariance(), 1024).sites)


@pytest.mark.parametrize("noise", [0, 1])
def test_a_dead_channel_is_named_and_its_site_kept(noise):
    covariance = good_covariance()
    covariance[7] = covariance[:, 7] = 0
    covariance[7, 7] = noise
    fix = Estimator(SCENE).locate(covariance, 1024)
    assert len(fix.warnings) == 1 and "channel 2 of site site1 is dead" in fix.warnings[0]
    assert fix.sites[1].used and errors_of(fix, TRUTH).max() < 4


def test_a_channel_in_the_null_of_two_paths_is_not_dead():
    rng, estimator = np.random.default_rng(1), Estimator(SCENE, sources=2, coherent=True)
    for _ in range(40):
        covariance = covariance_of(SCENE, [*TRUTH, [-251, 303, 0]], 15, rng, 1024, correlation=1)
        assert not any("dead" in warning for warning in estimator.locate(covariance, 1024).warnings)


@pytest.mark.parametrize(
    "matrix",
    [
        np.zeros((20, 20)),
        np.full((20, 20), np.nan),
        np.triu(good_covariance()),
        good_covariance() - 3 * np.eye(20),
    ],
)
def test_what_is_no_covariance_is_bad_input(matrix):
    fix = Estimator(SCENE).locate(matrix, 1024)
    assert (fix.status, fix.sources) == ("bad-input", [])
    assert fix.warnings


def test_small_sites_that_lose_their_clock_say_so():
    scene = reference_scene(ring_sites(elements=3))
    truth = [*TRUTH, [-251, 303, 0], [-307, -131, 0]]
    covariance = covariance_of(scene, truth, 20, np.random.default_rng(2), 4096, common_clock=False)
    fix = Estimator(scene, sources=3).locate(covariance, 4096)
    assert (fix.status, fix.sources) == ("too-few-sites", [])
    assert "share no clock" in fix.warnings[0]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(40))
def test_any_covariance_gives_a_finite_fix(seed):
    rng = np.random.default_rng(seed)
    scene = reference_scene(ring_sites(elements=int(rng.integers(3, 6)))[: rng.integers(1, 5)])
    snapshots, rank = int(rng.choice([1, 3, 30, 300])), int(rng.integers(1, 6))
    samples = complex_noise(rng, scene.channels, rank) @ complex_noise(rng, rank, snapshots)
    samples += rng.choice([0, 0.01, 1]) * complex_noise(rng, scene.channels, snapshots)
    samples *= 10.0 ** rng.integers(-15, 15)
    estimator = Estimator(
        scene,
        rng.choice(["ml", "rml", "music"]),
        rng.choice(["1", "2", "auto"]),
        sync=rng.choice(["auto", "time", "none"]),
    )
    fix = estimator.locate((samples @ samples.conj().T).astype(np.complex64), snapshots)
    json.dumps(fix.to_dict(), allow_nan=False)
    assert bool(fix.sources) == (fix.status == "ok")
    assert not fix.sources or np.isfinite(estimator.surface().values).all()
