"""Faults of an array are named whether it stands or moves, and a sound one is not blamed."""

import numpy as np
import pytest
from car.drives import SQUARE, along, estimator, heard, miss
from gnuradio.directloc import DirectlocError, Estimator
from outdoors import SCENE, Outdoors, ring_response, somewhere
from scenes import complex_noise, covariance_of, reference_scene

INSIDE = (200, 350)


def fixes_of(locator, spoil=lambda covariance: covariance, echoes=0.05, step=30):
    rng = np.random.default_rng(0)
    return [
        locator.locate(spoil(heard(*pose, [INSIDE], rng, echoes)), 1024, poses={"car": pose})
        for pose in along(SQUARE, step)
    ]


@pytest.mark.parametrize("order", [[0, 2, 1, 3, 4], [3, 1, 2, 0, 4]])
def test_swapped_cables_on_a_car_are_named_steadily_until_they_are_mended(order, tmp_path):
    locator = estimator(tmp_path)
    fixes = fixes_of(locator, lambda covariance: covariance[np.ix_(order, order)])
    assert all(str(order)[1:-1] in fix.warnings[0] for fix in fixes[30:])
    assert not any("order" in warning for warning in fixes_of(locator)[-1].warnings)


@pytest.mark.parametrize("echoes", [0.1, 1, 30])
def test_a_sound_ring_among_echoes_is_never_blamed(echoes, tmp_path):
    warnings = [
        each for fix in fixes_of(estimator(tmp_path), echoes=echoes) for each in fix.warnings
    ]
    assert not any("cable" in warning for warning in warnings)


def warnings_at_masts(spoil, windows=30, seed=0):
    """Each window's warnings, where `spoil` changes site1's wave of a source that keeps moving."""
    rng, locator, warnings = np.random.default_rng(seed), Estimator(SCENE), []
    world = Outdoors(rng)
    world.gains = 1 + 0.03 * complex_noise(rng, 4, 5)
    for _ in range(windows):
        waves = world.waves(place := somewhere(rng), -25)
        waves[1] = spoil(waves[1], np.arctan2(*(place - world.places[1])[:2]), rng)
        warnings.append(locator.locate(world.covariance(10 * waves), 256).warnings)
    return warnings


@pytest.mark.parametrize("degrees", [40, 72, 180])
def test_a_turned_ring_is_steadily_called_turned_and_its_cables_are_never_blamed(degrees):
    warnings = warnings_at_masts(
        lambda _, bearing, __: ring_response(bearing + np.radians(degrees))
    )
    assert not any("cables" in each for own in warnings for each in own)
    assert all("site site1 disagrees with the others" in own[0] for own in warnings[8:])


def test_a_ring_that_is_numbered_anticlockwise_is_named_from_several_places():
    warnings = warnings_at_masts(lambda wave, *_: wave[[0, 4, 3, 2, 1]])
    assert not any("cables" in each for each in warnings[0])
    assert all("antennas 0, 4, 3, 2, 1;" in own[0] for own in warnings[15:])


@pytest.mark.parametrize("seed", range(3))
def test_a_site_that_often_hears_only_a_wall_is_seldom_blamed(seed):
    def blocked(wave, _, rng):
        return ring_response(rng.uniform(0, 2 * np.pi)) if rng.random() < 0.4 else wave

    warnings = [each for own in warnings_at_masts(blocked, 50, seed) for each in own]
    assert not any("cables" in each for each in warnings)
    assert sum("site1 disagrees" in each for each in warnings) <= 4


def test_a_channel_of_noise_on_a_car_is_named_and_left_out_through_a_silence(tmp_path):
    def cut(covariance):
        covariance[3] = covariance[:, 3] = 0
        covariance[3, 3] = 0.01
        return covariance

    locator = estimator(tmp_path)
    last = fixes_of(locator, cut)[-1]
    assert miss(last.sources[0], INSIDE) < 40
    for fix in (last, locator.locate(np.eye(5), 1024, poses={"car": ((0, 0), 0)})):
        assert "channel 3 of site car is dead" in fix.warnings[0]
    assert not any("dead" in warning for warning in fixes_of(locator, step=600)[-1].warnings)


def test_a_weak_signal_among_strong_echoes_seldom_makes_a_channel_look_dead():
    rng, locator, blamed = np.random.default_rng(0), Estimator(SCENE), 0
    for _ in range(100):
        world = Outdoors(rng)
        fix = locator.locate(world.covariance(0.7 * world.waves(somewhere(rng), 0)), 256)
        blamed += any("dead" in each for each in fix.warnings)
    assert blamed <= 1


def test_what_a_drive_cannot_use_is_said(tmp_path):
    whip = {"name": "whip", "position": [0, 0, 0], "array": {"type": "single"}}
    poses = {"car": ((0, 0), 0)}
    fix = estimator(tmp_path, whip).locate(np.eye(6), 1024, poses=poses)
    assert not fix.sites[1].used and "single antenna" in fix.sites[1].reason and not fix.warnings
    timed = estimator(tmp_path, sync="time").locate(np.eye(5), 1024, poses=poses)
    banded = estimator(tmp_path).locate([np.eye(5)] * 4, 1024, poses=poses)
    assert all("only angles were used" in fix.warnings[0] for fix in (timed, banded))


@pytest.mark.parametrize(
    "argument",
    [
        {"site_snapshots": [1000, np.nan, 1000, 1000]},
        {"site_snapshots": [1000, np.inf, 1000, 1000]},
        {"site_snapshots": [1e300] * 4},
        {"site_snapshots": [1000] * 3},
        {"site_delays": [0, 0, np.nan, 0]},
        {"frequency_offsets": [0]},
        {"sample_rate": np.nan},
        {"sample_rate": -1},
        {"oversampling": np.nan},
        {"oversampling": None},
        {"frequency": "x"},
        {"frequency": 1e300},
        {"time": "x"},
        {"window": np.nan},
        {"site_delays": 5},
        {"absent": ["site0"]},
        {"poses": ["site0"]},
    ],
)
def test_numbers_that_describe_no_window_are_refused_by_name(argument):
    scene = reference_scene()
    covariance = covariance_of(scene, [[113.0, -171, 0]], 10, np.random.default_rng(0), 1000)
    with pytest.raises(DirectlocError, match=next(iter(argument)).replace("_", ".")):
        Estimator(scene).locate(covariance, 1000, **argument)
