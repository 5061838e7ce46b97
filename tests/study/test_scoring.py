import numpy as np
import pytest
from gnuradio.directloc.model.fix import Ellipse, Fix, Source
from gnuradio.directloc.model.search import DIRECTION_AXES, Search
from gnuradio.directloc.study.scoring import judge, normalised_error, radius, score
from scenes import PLANE

TRUTH = np.array([(0.0, 0, 0), (100, 0, 0)])


def fix_at(*places, warnings=()):
    sources = [
        Source(
            position=np.array([*place, 0.0]),
            snr_db=0,
            covariance=np.eye(3),
            ellipse=Ellipse(semi_major=10, semi_minor=2, orientation=30),
        )
        for place in places
    ]
    return Fix(snapshots=1, method="ml", sync="time", sources=sources, warnings=list(warnings))


def test_a_score_worked_out_by_hand():
    answers = [
        fix_at((100, 1), (0, 2)),
        fix_at((0, 30), warnings=["weak"]),
        fix_at((400, 400), (100, 4), (3, 0)),
    ]
    bounds = np.array([(2.0, 1), (3, 1), (1, 2)])
    result = score("ml", [judge(PLANE, TRUTH, answer) for answer in answers], bounds)
    assert result.rms_error == pytest.approx(np.sqrt((4 + 1 + 900 + 9 + 16) / 5))
    assert result.bound == pytest.approx(np.sqrt(20 / 6))
    assert result.ratio == pytest.approx(np.sqrt((1 + 1 + 100 + 9 + 4) / 5))
    assert result.ratio_kept == pytest.approx(np.sqrt(15 / 4))
    assert (result.lost, result.missing, result.coverage) == (2 / 6, 1 / 6, 2 / 6)
    assert (result.right_count, result.false_alarms, result.warned) == (1 / 3,) * 3
    assert result.misleading == 0


def test_percentiles_count_a_missing_source_as_infinitely_far_off():
    found = [fix_at((0, north)) for north in range(1, 10)]

    def figures(answers):
        outcomes = [judge(PLANE, TRUTH[:1], answer) for answer in answers]
        result = score("ml", outcomes, np.ones((len(answers), 1)))
        return result.median_error, result.p90_error, result.ellipse_radius

    assert figures([*found, fix_at()]) == pytest.approx((5.5, 9, np.sqrt(10 * 2)))
    assert figures([*found, fix_at(), fix_at()]) == pytest.approx((6, np.inf, np.sqrt(10 * 2)))
    assert figures([found[0], fix_at(), fix_at()]) == (np.inf,) * 3


def test_a_far_miss_misleads_unless_the_fix_warns():
    answers = [fix_at((0, 30)), fix_at((0, 30), warnings=["twin"])]
    assert [judge(PLANE, TRUTH, answer).misleading for answer in answers] == [True, False]


def test_noise_windows_count_only_false_alarms():
    outcomes = [judge(PLANE, TRUTH[:0], answer) for answer in (fix_at(), fix_at((1, 2)))]
    result = score("ml", outcomes, np.empty((2, 0)))
    assert (result.false_alarms, result.rms_error, result.lost) == (0.5, None, None)


def test_the_ellipse_points_clockwise_from_north():
    (source,) = fix_at((0, 0)).sources
    assert normalised_error(PLANE, source, np.array([5, 8.66, 0])) == pytest.approx(1, abs=1e-3)
    assert normalised_error(PLANE, source, np.array([8.66, -5, 0])) == pytest.approx(5, abs=1e-3)


def test_an_azimuth_interval_reaches_across_north():
    compass = Search(DIRECTION_AXES, (0, 0), (360, 0))
    source = Source(azimuth=359, elevation=0, snr_db=0, covariance=np.diag([1.0, 0]))
    assert normalised_error(compass, source, np.array([0.96, 0])) == pytest.approx(1, abs=1e-3)
    assert radius(compass, source) == pytest.approx(1.96, abs=1e-3)
