import math

import numpy as np
import pytest
from car.gps import sentences, winding_drive
from gnuradio.directloc import DirectlocError
from gnuradio.directloc.model.errors import DirectlocWarning
from gnuradio.directloc.model.geodesy import Origin
from gnuradio.directloc.model.route import Route
from gnuradio.directloc.radios.live_route import FixClock, LiveRoute
from gnuradio.directloc.scenario.route_file import load_route
from gnuradio.directloc.simulation.driving import with_gps_errors


def route(*stretches):
    """A fix each second. A stretch is seconds, and metres a second east and north."""
    steps = [(east, north, 0) for seconds, east, north in stretches for _ in range(seconds)]
    return Route(np.arange(len(steps) + 1.0), np.cumsum([(0, 0, 0), *steps], axis=0, dtype=float))


def test_a_stop_keeps_its_heading_though_the_gps_wanders():
    still = route((10, 10, 0), (60, 0, 0), (10, 0, 10))
    still.positions[11:70, :2] += np.random.default_rng(0).normal(0, 1.5, (59, 2))
    assert [still.pose_at(time).heading for time in range(5, 62)] == pytest.approx([90] * 57)
    assert still.pose_at(75).heading == pytest.approx(0)


def test_reversing_points_against_the_course():
    parked = route((10, 10, 0), (3, 0, 0), (12, -2, 0), (3, 0, 0), (10, 10, 0))
    assert [parked.pose_at(time).heading for time in range(38)] == pytest.approx([90] * 38)


def test_a_u_turn_is_no_reversing_and_a_sharp_turn_is_in_doubt():
    turned = route((10, 10, 0), (1, 0, 9), (10, -10, 0))
    assert turned.pose_at(15).heading == pytest.approx(270) and turned.pose_at(15).heading_error < 1
    assert turned.pose_at(10).heading_error > 20


def test_a_lost_fix_has_no_pose_and_no_heading_is_taken_across_it():
    times = np.r_[0:10, 100:110].astype(float)
    places = np.array([(10 * t, 0, 0) if t < 50 else (500, 10 * t, 0) for t in times])
    tunnel = Route(times, places)
    assert tunnel.pose_at(50) is None and tunnel.pose_at(111) is None
    assert [tunnel.pose_at(time).heading for time in (9, 100)] == pytest.approx([90, 0])


def test_a_logged_heading_is_taken_the_short_way_round():
    logged = Route(np.array([0.0, 1]), np.zeros((2, 3)), np.array([350.0, 10]))
    assert logged.pose_at(0.75).heading == pytest.approx(5)


def errors_of(poses, headings):
    """In degrees: the true errors, and the stated ones."""
    errors = (np.array([pose.heading for pose in poses]) - headings + 180) % 360 - 180
    return abs(errors), np.array([pose.heading_error for pose in poses])


def test_a_car_that_backs_out_and_a_walker_who_turns_back_are_told_apart():
    car = route((10, -2, 0), (3, 0, 0), (5, 3, 0), (10, 10, 0))
    assert car.heading_at(range(28)) == pytest.approx([90] * 28)
    walker = route((60, 0.6, 0), (60, -0.6, 0))
    assert walker.heading_at([30, 90]) == pytest.approx([90, 270])
    after_parking = route((10, 10, 0), (5, 0, 0), (80, -1.2, 0))
    assert after_parking.heading_at([5, 40, 90]) == pytest.approx([90, 270, 270])


@pytest.mark.parametrize("is_live", [False, True])
@pytest.mark.parametrize(("speed", "jitter"), [(12, 0.2), (12, 1), (1.4, 0.3), (0.7, 0.2)])
def test_the_stated_error_of_a_heading_from_places_is_honest(speed, jitter, is_live):
    rng = np.random.default_rng(1)
    places, headings = winding_drive(rng, 600, speed)
    places[:, :2] += rng.normal(0, jitter, (600, 2))
    places = with_gps_errors(Route(np.arange(600.0), places), rng).positions
    source = LiveRoute(geodetic=False) if is_live else Route(np.arange(600.0), places)
    poses = []
    for second in range(600):
        if is_live:
            source.add(second, places[second])
        poses.append(source.pose_at(second))
    errors, sigmas = errors_of(poses[30:], headings[30:])
    assert np.mean(errors < 2 * sigmas) > 0.85
    assert np.mean(sigmas < 20) > 0.75 and np.median(sigmas) < 4 * np.median(errors)


def table_route(folder, places, headings, title="heading"):
    rows = (f"{n},{east},{north},{headings[n]}\n" for n, (east, north, _) in enumerate(places))
    (folder / "a.csv").write_text(f"time,east,north,{title}\n" + "".join(rows))
    return load_route(folder / "a.csv", None)


STOPPING = route((10, 8, 8), (10, 0, 0), (10, 8, 8)).positions


@pytest.mark.parametrize(
    "at_the_stop",
    [[0] * 9, [170] * 9, [10, 300, 190, 20, 140, 250, 100, 330, 200]],
    ids=["zero", "frozen", "noise"],
)
def test_a_course_is_not_believed_at_a_stop(tmp_path, at_the_stop):
    logged = [45] * 11 + at_the_stop + [45] * 11
    with pytest.warns(DirectlocWarning, match="jump while it stands"):
        read = table_route(tmp_path, STOPPING, logged)
    assert read.heading_at(range(31)) == pytest.approx([45] * 31)
    live = LiveRoute(geodetic=False)
    for second, place in enumerate(STOPPING):
        live.add(second, place, logged[second])
        assert live.pose_at(second + 0.5).heading == pytest.approx(45)
    assert table_route(tmp_path, STOPPING, logged, "compass").heading_at(12) == logged[12]


@pytest.mark.parametrize("lost", [0, 90])
def test_a_course_that_sticks_is_not_believed(tmp_path, lost):
    places = route((10, 10, 0), (30, 0, -10)).positions
    with pytest.warns(DirectlocWarning, match="stick while it drives"):
        read = table_route(tmp_path, places, [90] * 11 + [lost] * 30)
    assert read.heading_at([5, 15, 35]) == pytest.approx([90, 180, 180])
    assert table_route(tmp_path, places, [90] * 11 + [180] * 30).headings is not None


def test_a_steady_turn_on_the_spot_is_believed(tmp_path):
    logged = [45] * 10 + [(45 + 45 * n) % 360 for n in range(9)] + [45] * 12
    assert table_route(tmp_path, STOPPING, logged).heading_at(range(31)) == pytest.approx(logged)


def test_headings_that_are_not_the_way_of_travel_are_named(tmp_path):
    with pytest.warns(DirectlocWarning, match="all 0"):
        assert table_route(tmp_path, STOPPING, [0] * 31).heading_at(5) == pytest.approx(45)
    with pytest.warns(DirectlocWarning, match="far from the direction of travel"):
        assert table_route(tmp_path, STOPPING, [0.79] * 31).heading_at(5) == 0.79


@pytest.mark.parametrize("askew", [0, 90])
@pytest.mark.parametrize(("rate", "leads"), [(1, False), (1, True), (5, False), (5, True)])
def test_hdt_goes_with_its_own_fix_and_the_course_stands_in_for_it(tmp_path, rate, leads, askew):
    places, headings = winding_drive(np.random.default_rng(2), 100, 12)
    bodies = []
    for second, (east, north, _) in enumerate(places):
        lat, lon = 4830 + north / 1853.3, 1130 + east / 1231.6
        fix = f"GPRMC,12{second // 60:02}{second % 60:02},A,{lat:.5f},N,0{lon:.5f},E,,,020526,,"
        between = np.interp(second + np.arange(rate) / rate, range(100), headings) + askew
        hdt = [f"GPHDT,{'' if 40 < second < 70 else round(each % 360, 2)},T" for each in between]
        bodies += [hdt[0], fix, *hdt[1:]] if leads else [fix, *hdt]
    # The log begins in the middle of an epoch.
    (tmp_path / "a.nmea").write_text(sentences(bodies[1:]))
    read = load_route(tmp_path / "a.nmea", Origin(48.5, 11.5))
    errors, sigmas = errors_of(
        [read.pose_at(time) for time in read.times[-98:]], headings[2:] + askew
    )
    assert np.delete(errors, range(38, 69)).max() < (0.01 if rate == 1 else 3)
    assert (errors < 2 * sigmas + 0.01)[39:68].all() and sigmas.max() < 10


def test_a_live_route_refuses_what_is_no_fix():
    live = LiveRoute(geodetic=True)
    for time, place in [(0, [math.inf, 11, 0]), (0, [91, 11, 0]), (math.nan, [48, 11, 0])]:
        with pytest.raises(DirectlocError):
            live.add(time, place)
    live.add(0, [48, 11, 0], math.inf)
    assert math.isnan(live.pose_at(0).heading)


def test_fixes_keep_their_spacing_on_a_clock_that_is_wrong():
    clock, delays = FixClock(), [0.1, 0.5, 2.1, 1.1, 0.1]
    assert [clock.stamp(n, n + 18 + delay) for n, delay in enumerate(delays)] == pytest.approx(
        np.arange(5) + 18.1
    )
    # The computer's clock is set right, and later an hour ahead.
    assert [clock.stamp(30, 30.3), clock.stamp(31, 3631)] == [30, 3631]


def test_a_live_route_coasts_briefly():
    live = LiveRoute(geodetic=False)
    live.add(0, [0, 0, 0])
    assert math.isnan(live.pose_at(0).heading)
    live.add(1, [10, 0, 0])
    assert live.pose_at(1.5)[:2] == ([15, 0, 0], 90)
    assert live.pose_at(5) is None
    live.lose()
    assert live.pose_at(1.5) is None and live.pose_at(0.5).position == [5, 0, 0]
