import numpy as np
import pytest
from fixes import fix_of
from gnuradio.directloc import DirectlocError
from gnuradio.directloc.model.geodesy import Origin
from gnuradio.directloc.tracking.kalman import Tracker

SIGMA = 2.0


def noisy(points, rng, sigma=SIGMA):
    points = np.array(points, float)
    points[:, :-1] += sigma * rng.standard_normal(points[:, :-1].shape)
    return points


def id_nearest(fix, point):
    return min(fix.sources, key=lambda source: np.linalg.norm(source.point - point)).id


def test_a_steady_mover_is_smoothed_and_its_velocity_found():
    rng, tracker, velocity = np.random.default_rng(1), Tracker(), np.array([12.0, -5, 0])
    errors, velocities, ids = [], [], set()
    for window in range(300):
        truth = np.array([0, 0, 7]) + velocity * window / 10
        fix = fix_of(noisy([truth], rng), window=window, time=1.7e9 + window / 10)
        (source,) = tracker.update(fix).sources
        assert fix.sources[0].id is None
        assert (source.position[2], source.ellipse) == (7, fix.sources[0].ellipse)
        errors.append(np.linalg.norm(source.position - truth))
        velocities.append(source.velocity)
        ids.add(source.id)
    assert ids == {1}
    assert np.sqrt(np.mean(np.square(errors[50:]))) < 0.5 * SIGMA * np.sqrt(2)
    assert np.mean(velocities[50:], axis=0) == pytest.approx(velocity, abs=0.2)


@pytest.mark.parametrize(("seconds", "timed"), [(0.2, True), (1.0, False)])
@pytest.mark.parametrize("resolution", [0, 12])
def test_crossing_sources_keep_their_ids(seconds, timed, resolution):
    for seed in range(5):
        rng, tracker, ids = np.random.default_rng(seed), Tracker(), []
        for window in range(50):
            along = 10 * seconds * (window - 25)
            truth = np.array([[along, along / 2, 0], [along, -along / 2, 0]])
            seen = [truth.mean(axis=0)] if abs(along) < resolution else rng.permutation(truth)
            time = window * seconds if timed else None
            fix = tracker.update(fix_of(noisy(seen, rng), window=window, time=time))
            ids.append([id_nearest(fix, point) for point in truth])
        assert ids[-1] == ids[0], seed


@pytest.mark.parametrize(("silence", "id_after"), [(4.0, 1), (6.0, 2)])
def test_an_id_is_held_through_a_short_silence_only(silence, id_after):
    tracker = Tracker(hold=5)
    for time in np.arange(0, 5 + silence, 0.25):
        fix = tracker.update(fix_of([(10 * time, 0, 0)] if time < 5 else [], time=time))
    assert (fix.status, fix.sources) == ("no-signal", [])
    time = 5 + silence
    assert tracker.update(fix_of([(10 * time, 0, 0)], time=time)).sources[0].id == id_after


def test_fixes_further_apart_than_the_hold_keep_their_id():
    tracker = Tracker(hold=5)
    fixes = [tracker.update(fix_of([(0, 0, 0)], time=60.0 * minute)) for minute in range(4)]
    assert {fix.sources[0].id for fix in fixes} == {1}


def test_a_swerve_keeps_the_id_and_a_distant_newcomer_gets_its_own():
    tracker = Tracker()
    for window in range(30):
        tracker.update(fix_of([(0, 0, 0)], time=window / 10))
    (swerved,) = tracker.update(fix_of([(25, 0, 0)], time=3.0)).sources
    assert (swerved.id, swerved.position[0]) == (1, 25)
    assert tracker.update(fix_of([(400, 0, 0)], time=3.1)).sources[0].id == 2


def test_a_direction_is_followed_through_north():
    rng, tracker = np.random.default_rng(2), Tracker(interval=0.5)
    for window in range(60):
        azimuth = 330.0 + window
        fix = fix_of(noisy([(azimuth, 0)], rng, 0.3), sigma=0.3, window=window)
        (source,) = tracker.update(fix).sources
        assert source.id == 1 and 0 <= source.azimuth < 360
        assert abs((source.azimuth - azimuth + 180) % 360 - 180) < 1
    assert source.velocity == pytest.approx([2, 0], abs=0.4)


def test_latitude_and_longitude_move_with_the_smoothed_position():
    rng, tracker, origin = np.random.default_rng(3), Tracker(), Origin(48.1, 11.5, 520)
    for window in range(10):
        fix = fix_of(noisy([(300, 200, 0)], rng), time=window / 10)
        raw = fix.sources[0]
        raw.lat, raw.lon, raw.alt = origin.to_geodetic(raw.position)
        (source,) = tracker.update(fix).sources
    assert np.linalg.norm(source.position - raw.position) > 0.1
    local = origin.to_local(source.lat, source.lon, source.alt)
    assert local == pytest.approx(source.position, abs=0.01)


def test_time_that_runs_backwards_starts_afresh():
    tracker = Tracker()
    tracker.update(fix_of([(0, 0, 0)], time=100.0))
    assert tracker.update(fix_of([(0, 0, 0)], time=0.0)).sources[0].id == 2


@pytest.mark.parametrize("step", [-1e9, -3600, -0.5, 6, 3600, 1e9])
@pytest.mark.parametrize("fixes_before", [2, 30])
def test_a_step_in_time_ends_a_track_and_spoils_no_velocity(step, fixes_before):
    tracker, ids = Tracker(hold=5), []
    for window in range(fixes_before + 40):
        time = 1.7e9 + window / 10 + step * (window >= fixes_before)
        (source,) = tracker.update(fix_of([(window, 0, 0)], time=time)).sources
        ids.append(source.id)
    assert ids == [1] * fixes_before + [2] * 40
    assert source.velocity == pytest.approx([10, 0, 0], abs=0.1)


def test_a_step_after_the_first_fix_or_another_step_ends_a_track_too():
    tracker = Tracker()
    times = [0, 1e9, 1e9 + 0.1, 1e9 + 60]
    ids = [tracker.update(fix_of([(0, 0, 0)], time=time)).sources[0].id for time in times]
    assert ids == [1, 2, 2, 3]


@pytest.mark.parametrize("setting", [{"acceleration": -1}, {"hold": np.nan}, {"interval": 0}])
def test_an_impossible_setting_is_named(setting):
    with pytest.raises(DirectlocError, match=next(iter(setting))):
        Tracker(**setting)
