"""Drives on which the transmitter moves or takes turns, a clock is wrong, or the car is noisy."""

import re

import numpy as np
import pytest
from car.drives import SQUARE, along, drive, estimator, heard, holds, miss, wave
from gnuradio.directloc.estimation.diagnoses.own_noise import OwnNoise

INSIDE = (420, 250)
# No two legs are alike, so no other lag turns the route into itself.
CROOKED = [(0, 0), (500, 0), (500, 300), (750, 500), (200, 600)]


def sampled(covariance, rng, snapshots=256):
    samples = np.linalg.cholesky(covariance) @ rng.standard_normal((5, 2 * snapshots)).view(complex)
    return samples @ samples.conj().T / snapshots


@pytest.mark.parametrize("lag", [-3, 9])
def test_the_lag_of_a_route_is_learnt_and_named(tmp_path, lag):
    locator, rng, poses = estimator(tmp_path), np.random.default_rng(0), [*along(CROOKED, 11)]
    for second in range(9, len(poses) - 3):
        covariance = heard(*poses[second], [INSIDE], rng)
        fix = locator.locate(covariance, 1024, time=second, poses={"car": poses[second - lag]})
    assert miss(fix.sources[0], INSIDE) < 20 and holds(fix.sources[0], INSIDE)
    (warning,) = fix.warnings
    assert int(re.search(r"add (\S+) to its route_lag", warning)[1]) == pytest.approx(lag, abs=1)


def test_a_lag_that_is_out_of_reach_gives_no_confident_place(tmp_path):
    locator, rng, poses = estimator(tmp_path), np.random.default_rng(0), [*along(CROOKED, 11)]
    fixes = [
        locator.locate(heard(*pose, [INSIDE], rng), 1024, time=at, poses={"car": poses[at - 80]})
        for at, pose in enumerate(poses)
    ]
    assert any("route is wrong, perhaps" in each for fix in fixes for each in fix.warnings)
    sources = [source for fix in fixes for source in fix.sources]
    assert all(miss(each, INSIDE) < 2 * each.ellipse.semi_major for each in sources)


def test_a_transmitter_that_moved_a_little_is_not_put_between_its_places(tmp_path):
    locator, after = estimator(tmp_path), (380, 290)
    drive(locator, along(SQUARE, 40), [INSIDE], echoes=0.02)
    fixes = drive(locator, along(SQUARE, 30), [after], echoes=0.02)
    sources = [source for fix in fixes for source in fix.sources]
    for each in sources:
        assert min(miss(each, INSIDE), miss(each, after)) < max(18, each.ellipse.semi_minor)
    assert holds(fixes[-1].sources[0], after) and "no longer where" in fixes[-1].warnings[0]


def test_five_foxes_that_take_turns_are_each_found(tmp_path):
    foxes = [INSIDE, (-200, 700), (900, -100), (100, -300), (150, 400)]
    locator, rng = estimator(tmp_path, sources=5), np.random.default_rng(0)
    for number, pose in enumerate([*along(SQUARE, 30)] * 3):
        covariance = heard(*pose, [foxes[number // 12 % 5]], rng, 0.01)
        fix = locator.locate(covariance, 1024, poses={"car": pose})
    assert len(fix.sources) == 5 and not fix.warnings
    assert all(min(miss(each, fox) for each in fix.sources) < 60 for fox in foxes)


@pytest.mark.parametrize(("power", "duty"), [(0.02, 0.3), (30, 1)], ids=["faint", "loud"])
def test_noise_that_travels_with_the_car_is_left_out_and_named(tmp_path, power, duty):
    locator, rng, named = estimator(tmp_path), np.random.default_rng(0), []
    near_field = rng.standard_normal(10).view(complex)
    for number, pose in enumerate(along(CROOKED, 30)):
        covariance = heard(*pose, [INSIDE] * (number % 10 < 10 * duty), rng, 0.02)
        covariance += power * rng.uniform(0.5, 1) * np.outer(near_field, near_field.conj())
        fix = locator.locate(sampled(covariance, rng), 256, poses={"car": pose})
        named.append(any("travels with the vehicle" in each for each in fix.warnings))
    assert named == sorted(named) and named[30] and len(fix.warnings) == 1
    assert miss(fix.sources[0], INSIDE) < 30 and holds(fix.sources[0], INSIDE)


def blames(poses, covariance_at):
    """For each pose, whether the vehicle's own noise is blamed."""
    table = wave(np.arange(360)[:, None]).conj()
    noise, rng = OwnNoise(10, lambda each: abs(table @ each).argmax()), np.random.default_rng(0)
    for number, (place, heading) in enumerate(poses):
        noise.add(sampled(covariance_at(number, place, heading), rng), 256, place, heading)
        yield bool(noise.warnings("car"))


def test_no_transmitter_is_blamed_on_the_car_even_if_its_bearing_never_changes():
    rng, angles = np.random.default_rng(0), np.linspace(0, 7, 40)
    ring = INSIDE + 400 * np.column_stack([np.sin(angles), np.cos(angles)])
    spiral = INSIDE + (ring - INSIDE) * np.exp(-angles / 3)[:, None]
    routes = [ring, spiral, [(420, -1500), (420, 200)], [(0, -9000), (0, -8000), (50, -7000)]]
    routes += [rng.normal(0, 300, (4, 2)) for _ in range(12)]
    for corners, echoes in zip(routes, [0, 0, 0, 0, 0, 0.01, 0.1, 1] * 2, strict=True):
        poses = along(corners, 31)
        assert not any(blames(poses, lambda _, *at, e=echoes: heard(*at, [INSIDE], rng, e)))


@pytest.mark.parametrize("duty", [0.2, 1])
def test_unequal_noise_in_the_channels_is_not_blamed_on_the_car(duty):
    rng = np.random.default_rng(0)
    for noise in 0.01 * 10 ** rng.uniform(0, 0.5, (6, 5)):

        def covariance(_, *pose, noise=noise):
            return heard(*pose, [INSIDE] * (rng.random() < duty), rng) + np.diag(noise)

        assert not any(blames(along(CROOKED, 31), covariance))


def test_the_blame_ends_when_the_noise_does():
    def covariance(number, *_):
        return np.eye(5) + (number < 40) * np.outer(wave(20), wave(20).conj())

    blamed = [*blames(along(SQUARE, 30), covariance)]
    assert all(blamed[30:60]) and not blamed[-1]


@pytest.mark.parametrize("seed", range(3))
def test_a_sound_drive_among_walls_is_blamed_for_nothing(tmp_path, seed):
    rng = np.random.default_rng(seed)
    truth, walls = rng.uniform(-200, 800, 2), rng.uniform(-1000, 1600, (6, 2))

    def sources(place):
        return [walls[int(place.sum()) // 250]] if place.sum() % 250 < 100 else [truth]

    fixes = drive(estimator(tmp_path), along(SQUARE, 35), sources, seed, echoes=0.3)
    assert not any(fix.warnings for fix in fixes)


def test_foxes_near_one_bearing_are_not_taken_for_one_that_moves(tmp_path):
    foxes, rng = [INSIDE, (200, 200)], np.random.default_rng(0)
    locator = estimator(tmp_path, sources=3)
    for number, pose in enumerate([*along(SQUARE, 20)] * 2):
        covariance = heard(*pose, [foxes[number // 40 % 2]], rng, 0.02)
        fix = locator.locate(covariance, 1024, poses={"car": pose})
        assert not any("no longer" in each for each in fix.warnings)
    assert all(min(miss(each, fox) for each in fix.sources) < 30 for fox in foxes)
