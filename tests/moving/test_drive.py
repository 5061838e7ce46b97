import json

import numpy as np
import pytest
from car.drives import (
    FREQUENCY,
    RADIUS,
    RING,
    SQUARE,
    along,
    bearing,
    drive,
    estimator,
    heard,
    holds,
    miss,
)
from gnuradio import directloc
from gnuradio.directloc.estimation.moving import drive as driving
from scipy.linalg import block_diag

INSIDE = (420, 250)


def test_a_drive_gives_a_bearing_and_then_a_place_and_the_arrays_turn(tmp_path):
    locator = estimator(tmp_path)
    first, *_, last = drive(locator, along(SQUARE, 20), [INSIDE], turn=5)
    (report,) = first.sites
    assert (first.status, first.sources, report.position) == ("no-range", [], [0, 0, 0])
    assert abs(report.bearing - bearing((0, 0), INSIDE)) < report.bearing_error < 30
    assert report.drive_towards == pytest.approx(report.bearing + 30, abs=3)
    (source,) = last.sources
    assert miss(source, INSIDE) < 15 and holds(source, INSIDE) and source.ellipse.semi_major < 30
    assert last.sites[0].turn == pytest.approx(5, abs=1.5) and not last.warnings
    json.dumps(last.to_dict(), allow_nan=False)
    surface = locator.surface()
    peak = np.unravel_index(surface.values.argmax(), surface.values.shape)
    assert [axis[at] for axis, at in zip(surface.coordinates, peak, strict=True)] == pytest.approx(
        INSIDE, abs=40
    )


def test_the_first_window_is_on_the_map(tmp_path):
    locator = estimator(tmp_path)
    assert locator.surface() is None
    drive(locator, [((0, 0), 0)], [INSIDE], echoes=0.01)
    surface = locator.surface()
    peak = np.unravel_index(surface.values.argmax(), surface.values.shape)
    place = [axis[at] for axis, at in zip(surface.coordinates, peak, strict=True)]
    assert bearing((0, 0), place) == pytest.approx(bearing((0, 0), INSIDE), abs=5)


@pytest.mark.parametrize("turn", [-25, 72, 175])
def test_a_badly_turned_array_is_learnt_and_named(tmp_path, turn):
    last = drive(estimator(tmp_path), along(SQUARE[:4], 40), [INSIDE], turn=turn)[-1]
    assert miss(last.sources[0], INSIDE) < 25
    assert last.sites[0].turn == pytest.approx(turn, abs=3)
    assert "is not turned as its heading says" in last.warnings[0]


def test_a_long_stop_counts_once(tmp_path):
    locator, rng = estimator(tmp_path), np.random.default_rng(1)
    before = drive(locator, along(SQUARE[:3], 20), [INSIDE])[-1].sources[0]
    off_by_echoes = heard((600, 600), 8, [INSIDE], rng)
    for _ in range(100):
        wandering = rng.normal(600, 3, 2)
        (after,) = locator.locate(off_by_echoes, 1024, poses={"car": (wandering, 0)}).sources
    assert miss(after, before.position[:2]) < before.ellipse.semi_minor
    assert after.ellipse.semi_major > 0.8 * before.ellipse.semi_major


def test_walls_do_not_mislead_it(tmp_path):
    def sources(place):
        if place[1] == 0 and place[0] < 200:
            return [(100, -300)]
        return [(-400, 900)] if place[1] == 600 and place[0] < 400 else [INSIDE]

    fixes = drive(estimator(tmp_path), along(SQUARE), sources, echoes=0.3)
    assert max(miss(source, INSIDE) for fix in fixes for source in fix.sources) < 60
    assert miss(fixes[-1].sources[0], INSIDE) < 25
    assert fixes[115].sites[0].trust < 0.1 and fixes[-1].sites[0].trust > 0.8


def test_driving_straight_at_it_gives_no_range(tmp_path):
    fixes = drive(estimator(tmp_path), along([(0, 0), (0, 900)]), [(0, 5000)])
    assert {fix.status for fix in fixes} == {"no-range"}


def test_the_search_follows_the_evidence_for_tens_of_kilometres(tmp_path):
    far = (30_300, 20_200)
    corners = [(0, 0), (30_000, 0), (30_000, 20_000)]
    locator = estimator(tmp_path)
    distant = drive(locator, along(corners, 2000), [far])[-1].sources[0]
    close = drive(locator, along(np.add(SQUARE, corners[-1]), 40), [far])[-1].sources[0]
    assert holds(distant, far) and miss(close, far) < 20 and close.ellipse.semi_major < 40


def test_two_transmitters_on_one_frequency(tmp_path):
    both = [(-200, 250), (800, 350)]
    last = drive(estimator(tmp_path, sources=2), along(SQUARE, 30), both)[-1]
    found = sorted(last.sources, key=lambda source: source.position[0])
    assert max(miss(*pair) for pair in zip(found, both, strict=True)) < 60
    assert all(holds(*pair) for pair in zip(found, both, strict=True))


@pytest.mark.parametrize("sources", [2, "auto"])
def test_one_transmitter_whose_echoes_change_within_a_window_is_not_two(tmp_path, sources):
    locator, rng = estimator(tmp_path, sources=sources), np.random.default_rng(0)
    for place, heading in along(SQUARE, 40):
        covariance = sum(heard(place, heading, [INSIDE], rng, 0.5) for _ in range(2))
        fix = locator.locate(covariance, 1024, poses={"car": (place, heading)})
        assert len(fix.sources) < 2
    assert miss(fix.sources[0], INSIDE) < 25


def test_echoes_that_outlast_a_window_count_once(tmp_path):
    def radius(step):
        locator = estimator(tmp_path)
        for number, (place, heading) in enumerate(along(SQUARE[:4], step)):
            rng = np.random.default_rng(number * step // 36)
            covariance = heard(place, heading, [(1500, 250)], rng, 0.3)
            fix = locator.locate(covariance, 1024, poses={"car": (place, heading)})
        return fix.sources[0].ellipse.semi_major

    assert radius(12) > 0.8 * radius(36)


def test_channels_that_were_never_calibrated_give_no_place(tmp_path):
    locator, rng = estimator(tmp_path), np.random.default_rng(0)
    gains = np.exp(1j * np.array([0, 2, 5, 1, 3.3]))
    for place, heading in along(SQUARE, 20):
        covariance = heard(place, heading, [INSIDE], rng) * np.outer(gains, gains.conj())
        fix = locator.locate(covariance, 1024, poses={"car": (place, heading)})
        assert not fix.sources
    assert fix.status == "no-fit"


def test_swapped_cables_do_not_pass_for_coupling(tmp_path):
    locator, rng, order = estimator(tmp_path), np.random.default_rng(0), np.array([0, 2, 1, 3, 4])
    for place, heading in along(SQUARE, 40):
        covariance = heard(place, heading, [INSIDE], rng, 0.001)[order[:, None], order]
        fix = locator.locate(covariance, 1024, poses={"car": (place, heading)})
    assert not fix.sources


def test_two_cars_each_learn_their_own_turn(tmp_path):
    locator = estimator(tmp_path, {"name": "van", "gpsd": {}, "array": RING})
    rng, turns = np.random.default_rng(0), (4, -5)
    for poses in zip(along(SQUARE[:3]), along(SQUARE[2:]), strict=True):
        own = [
            heard(at, to + turn, [INSIDE], rng) for (at, to), turn in zip(poses, turns, strict=True)
        ]
        fix = locator.locate(block_diag(*own), 1024, poses={"car": poses[0], "van": poses[1]})
    assert [site.turn for site in fix.sites] == pytest.approx(turns, abs=2)
    assert miss(fix.sources[0], INSIDE) < 15 and holds(fix.sources[0], INSIDE)


def test_a_mast_gives_the_range_that_the_car_lacks(tmp_path):
    mast = {"name": "mast", "position": [2000, 2000], "heading": 30, "array": RING}
    locator, rng, truth = estimator(tmp_path, mast), np.random.default_rng(2), (0, 2500)
    at_mast = heard((2000, 2000), 30, [truth], rng, 0.01)
    for place, heading in along([(0, 0), (0, 600)]):
        covariance = block_diag(heard(place, heading, [truth], rng), at_mast)
        fix = locator.locate(covariance, 1024, poses={"car": (place, heading)})
    _, mast = fix.sites
    assert mast.position is None and mast.bearing == pytest.approx(284, abs=3)
    assert miss(fix.sources[0], truth) < 200 and holds(fix.sources[0], truth)


def test_the_evidence_stays_bounded_and_outlasts_a_retune_but_memory_forgets(tmp_path, monkeypatch):
    monkeypatch.setattr(driving, "MOST_SEGMENTS", 40)
    locator = estimator(tmp_path)
    last = drive(locator, along(SQUARE, 40), [INSIDE])[-1]
    assert (
        len(locator._localizer._history.drive._store.segments) <= 41
        and miss(last.sources[0], INSIDE) < 30
    )
    elsewhere = locator.locate(np.eye(5), 1024, frequency=446e6, poses={"car": ((0, 0), 0)})
    assert not elsewhere.sources
    assert miss(drive(locator, [((0, 0), 0)], [INSIDE])[0].sources[0], INSIDE) < 30
    locator = estimator(tmp_path, memory=30)
    drive(locator, along(SQUARE[:3], 40), [(-500, 0)])
    assert miss(drive(locator, along(SQUARE[1:], 40), [INSIDE])[-1].sources[0], INSIDE) < 40
    locator.forget()
    assert drive(locator, [((0, 0), 0)], [INSIDE])[0].status == "no-range"


def test_windows_that_cannot_be_used_say_why(tmp_path):
    locator, signal = estimator(tmp_path), heard((0, 0), 0, [INSIDE], np.random.default_rng(0))
    for pose, reason in [(None, "no GPS fix"), (((0, 0), np.nan), "until it moves")]:
        (report,) = locator.locate(signal, 1024, poses={"car": pose}).sites
        assert not report.used and reason in report.reason
    here = {"car": ((0, 0), 0)}
    assert locator.locate(np.eye(5), 1024, poses=here).status == "no-signal"
    assert locator.locate(signal * np.nan, 1024, poses=here).status == "bad-input"
    with pytest.raises(directloc.DirectlocError, match="is no pose"):
        locator.locate(signal, 1024, poses={"car": ((0, np.nan), 0)})
    with pytest.raises(directloc.DirectlocError, match="needs method ml"):
        estimator(tmp_path, method="music")


def loud_only_in_gaps(place, heading, number, rng, source):
    """A tenth of the road hears the source. The rest hears walls 30 dB down, along the street."""
    if number % 40 < 4:
        return 1e3 * heard(place, heading, [source], rng, 0.02) + 0.1 * np.eye(5)
    wall = np.random.default_rng(number // 5).normal(180 * (number // 25 % 2), 30)
    return heard((0, 0), -wall, [(0, 1)], rng, 0.2) + 0.1 * np.eye(5)


def test_a_few_loud_stretches_outweigh_a_blocked_town_and_the_advice_is_steady(tmp_path):
    locator, rng, poses = estimator(tmp_path), np.random.default_rng(0), list(along(SQUARE, 10))
    fixes = [
        locator.locate(loud_only_in_gaps(*pose, at, rng, INSIDE), 1024, poses={"car": pose})
        for at, pose in enumerate(poses)
    ]
    assert miss(fixes[-1].sources[0], INSIDE) < 30 and holds(fixes[-1].sources[0], INSIDE)
    advice = np.array([fix.sites[0].drive_towards for fix in fixes])
    towards = [bearing(place, INSIDE) for place, _ in poses]
    aside = abs((advice - towards + 180) % 360 - 180)
    assert aside[:10].max() < 45 and aside[-40:].max() < 20 and np.median(aside) < 60
    assert abs((np.diff(advice) + 180) % 360 - 180).max() < 45


def test_blocked_road_does_not_erase_what_clear_road_showed(tmp_path):
    locator, rng = estimator(tmp_path), np.random.default_rng(0)
    clear = drive(locator, along(SQUARE[:3], 30), [INSIDE])[-1].sources[0]
    for number, (place, heading) in enumerate(along([(600, 600), (600, 2600), (-1400, 2600)], 40)):
        wall = np.random.default_rng(number // 3).uniform(0, 360)
        covariance = heard((0, 0), wall, [(0, 1)], rng)
        (after,) = locator.locate(covariance, 1024, poses={"car": (place, heading)}).sources
        assert holds(after, INSIDE) and after.ellipse.semi_major < 2 * clear.ellipse.semi_major


def test_a_transmitter_on_a_tower_beside_the_road(tmp_path):
    locator, rng, foot = estimator(tmp_path), np.random.default_rng(0), (100, 60)
    for place, heading in along(np.divide(SQUARE, 2), 20):
        cosine = np.cos(np.arctan2(100, np.linalg.norm(place - foot)))
        ahead = (
            RADIUS * cosine * np.cos(np.radians(bearing(place, foot) - heading - 72 * np.arange(5)))
        )
        direct = np.exp(2j * np.pi * ahead * FREQUENCY / 299_792_458)
        direct += 0.1 * rng.standard_normal(10).view(complex)
        covariance = np.outer(direct, direct.conj()) + 0.01 * np.eye(5)
        fix = locator.locate(covariance, 1024, poses={"car": (place, heading)})
    assert miss(fix.sources[0], foot) < 10 and holds(fix.sources[0], foot)


def test_steep_bearings_from_a_few_stops_give_a_place(tmp_path):
    search = {"east": [0, 8], "north": [0, 8], "up": 1}
    car = {"route": "stops.csv"}
    (tmp_path / "stops.csv").write_text("time,east,north,up\n0,0,0,3\n9,8,8,3\n")
    locator, truth = estimator(tmp_path, search=search, car=car), np.array([3, 5, 1])
    angles = np.radians(72 * np.arange(5))
    elements = RADIUS * np.column_stack([np.sin(angles), np.cos(angles), 0 * angles])
    for place in np.array([(1, 1, 3), (7, 2, 3), (6, 7, 3), (1, 7, 3), (3.2, 4.5, 3)]):
        paths = np.linalg.norm(truth - place - elements, axis=1)
        direct = np.exp(-2j * np.pi * paths * FREQUENCY / 299_792_458)
        covariance = np.outer(direct, direct.conj()) + 0.01 * np.eye(5)
        fix = locator.locate(covariance, 1024, poses={"car": (place, 0)})
    assert miss(fix.sources[0], truth[:2]) < 0.2 and holds(fix.sources[0], truth[:2])
