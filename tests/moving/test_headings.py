import math

import numpy as np
import pytest
from gnuradio.directloc.model.route import Route
from gnuradio.directloc.radios.live_route import LiveRoute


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
    assert turned.pose_at(15)[1:3] == pytest.approx((270, 0))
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


def test_a_live_route_coasts_briefly():
    live = LiveRoute(geodetic=False)
    live.add(0, [0, 0, 0])
    assert math.isnan(live.pose_at(0).heading)
    live.add(1, [10, 0, 0])
    assert live.pose_at(1.5)[:2] == ([15, 0, 0], 90)
    assert live.pose_at(5) is None
    live.lose()
    assert live.pose_at(1.5) is None and live.pose_at(0.5).position == [5, 0, 0]
