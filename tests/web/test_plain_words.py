import numpy as np
import pytest
from gnuradio.directloc import Estimator
from gnuradio.directloc.model.fix import LOWEST_SNR_DB, NO_HEADING, NOT_HEARD, TURNING
from gnuradio.directloc.model.scenario import site_named
from gnuradio.directloc.model.surface import Spectrum
from gnuradio.directloc.views.guidance import driving_words, guidance_for
from gnuradio.directloc.views.plain_words import health_of, leading_signal, status_words
from gnuradio.directloc.views.situation import ROUTE_POINTS, TRAIL_FIXES, Situation
from gnuradio.directloc.views.status_lines import status_lines
from gnuradio.directloc.views.web.state import PageState
from page.made_up import car_in_town, driven, placed, scan, town
from scenes import covariance_of, reference_scene


def health(situation, name="school"):
    snapshot = situation.snapshot()
    return health_of(site_named(situation.scenario, name), snapshot, leading_signal(snapshot))


@pytest.mark.parametrize(
    ("report", "state", "words"),
    [
        ({}, "good", "Working."),
        ({"trust": 0.2}, "doubtful", "Its bearing is doubtful"),
        ({"bearing_error": 170.0, "snr_db": -12}, "doubtful", "too little to take a bearing"),
        ({"bearing_error": 170.0, "snr_db": 16}, "doubtful", "echoes hide the bearing"),
        ({"used": False, "reason": "its samples are zeros"}, "bad", "its samples are zeros"),
        ({"used": False, "reason": NOT_HEARD}, "good", "does not hear this signal"),
    ],
)
def test_a_sites_health(report, state, words):
    situation = Situation(town(), clock=lambda: 0.0)
    fix = placed(situation.scenario, (0, 0))
    vars(fix.sites[0]).update(report)
    situation.add(fix)
    assert health(situation).state == state and words in health(situation).words


def test_silence_has_no_level():
    situation = Situation(town(), clock=lambda: 0.0)
    fix = placed(situation.scenario, (0, 0))
    fix.sites[0].snr_db = LOWEST_SNR_DB
    situation.add(fix)
    assert status_lines(situation)[2].split()[1:] == [
        "Working,",
        "but",
        "it",
        "does",
        "not",
        "hear",
        "this",
        "signal.",
    ]
    for site in fix.sites:
        site.snr_db = LOWEST_SNR_DB
    fix.sources, fix.status = [], "no-signal"
    (situation := Situation(town())).add(fix)
    assert PageState(town()).of(situation.snapshot(), [None])["signals"][0]["snr_db"] is None


def test_single_antennas_are_not_told_of_bearings():
    fix = placed(town(), (0, 0))
    fix.sources, fix.status = [], "no-range"
    for site in fix.sites:
        site.bearing = None
    (situation := Situation(town())).add(fix)
    snapshot = situation.snapshot()
    assert status_words(snapshot, snapshot.signals[0]) == "Heard, but not well enough to place it"


def test_windows_from_before_a_retune_are_not_shown_as_the_new_signal():
    situation = Situation(town(), clock=lambda: 0.0)
    situation.tune(433.9e6, None, until=1000.0)
    situation.add(placed(situation.scenario, (0, 0), time=999.0))
    assert situation.snapshot().signals == []
    for time in (1001.0, 5.0):
        situation.add(placed(situation.scenario, (0, 0), time=time))
        assert situation.snapshot().signals[0].located_at == time


def test_a_car_gets_each_frequencys_hunt_back_until_the_memory_is_cleared():
    situation = Situation(car_in_town(), clock=lambda: 0.0)

    def shown_on(frequency):
        situation.tune(frequency, None)
        situation.add(driven(situation.scenario))
        return situation.snapshot().signals[0].located

    situation.tune(145e6, None)
    situation.add(found := driven(situation.scenario, (30, 40)))
    assert [shown_on(hertz) for hertz in (146e6, 145e6, 146e6)] == [None, found, None]
    situation.clear_signals()
    assert shown_on(145e6) is None


def test_a_dead_site_shows_while_an_empty_band_is_scanned():
    situation = Situation(town(), clock=lambda: 0.0)
    situation.left_out = lambda: {"barn": "site barn is left out: nothing came from it in time"}
    situation.add_spectrum(Spectrum(1e8, 1e3, np.zeros(8), time=5.0))
    assert health(situation).words == "Working, and hears no signal."
    assert health(situation, "barn").words == "Left out: nothing came from it in time."


def test_slow_windows_are_not_stale_until_they_are_overdue():
    now = [0.0]
    situation = Situation(town(), clock=lambda: now[0])
    for now[0] in (10.0, 20.0, 30.0):
        situation.add(placed(situation.scenario, (0, 0)))
    now[0] = 41.0
    assert not situation.snapshot().is_stale
    now[0] = 55.0
    assert status_lines(situation)[-1] == "No fix for 25 s."


def test_the_status_of_50_signals_fits_a_terminal():
    situation = Situation(town(), clock=lambda: 0.0)
    for fix in scan(situation.scenario, 0)[1]:
        situation.add(fix)
    lines = status_lines(situation)
    assert len(lines) < 15 and lines[5].startswith("433.0000 MHz") and lines[-1] == "and 43 more"


def test_a_long_drive_keeps_its_whole_route_in_few_points():
    situation = Situation(town(origin=None), clock=lambda: 0.0)
    for metres in range(0, 30_000, 10):
        fix = placed(situation.scenario, (0, 0))
        fix.sites[0].position = [metres, 0, 0]
        situation.add(fix)
    snapshot = situation.snapshot()
    easts = np.array(snapshot.routes["school"])[:, 0]
    assert len(easts) <= ROUTE_POINTS and np.diff([0, *easts, 30_000]).max() < 200
    assert len(snapshot.signals[0].trail) <= TRAIL_FIXES


def test_advice_is_told_from_the_drivers_seat():
    assert driving_words(10, 280) == "Drive north, to the right"
    assert driving_words(225, 40) == "Drive south-west, back the way you came"
    assert driving_words(359, None) == "Drive north"


def test_a_transmitter_that_falls_silent_was_heard_so_long_ago():
    situation = Situation(town(), clock=lambda: 0.0)
    situation.add(placed(situation.scenario, (0, 0), time=100.0))
    silence = placed(situation.scenario, (0, 0), time=400.0)
    silence.sources, silence.status = [], "no-signal"
    situation.add(silence)
    assert status_lines(situation)[-1].endswith("Last heard 5 min ago")


@pytest.mark.parametrize(
    ("report", "state", "needs"),
    [
        ({"reason": NO_HEADING}, "doubtful", "heading"),
        ({"reason": TURNING, "heading": 5.0}, "good", None),
    ],
)
def test_a_car_with_no_pose_has_no_fault(report, state, needs):
    situation = Situation(scenario := car_in_town(), clock=lambda: 0.0)
    situation.add(driven(scenario, used=False, position=[0, 0, 0], **report))
    found = health(situation, "car")
    assert (found.state, found.needs, found.snr_db) == (state, needs, 16)


def test_the_needle_passes_over_an_echo_and_turns_with_the_car():
    situation = Situation(scenario := car_in_town(), clock=lambda: 0.0)
    for bearing in (355.0, 3.0, 359.0, 170.0):
        situation.add(driven(scenario, position=[0, 0, 0], heading=10.0, relative_bearing=bearing))
    situation.add(driven(scenario, position=[0, 0, 0], heading=100.0, snr_db=None))
    snapshot = situation.snapshot()
    needle = guidance_for(scenario.sites[0], snapshot, snapshot.signals[0]).needle
    assert needle == pytest.approx(270, abs=4)


def test_a_place_from_memory_is_not_called_heard():
    scene = reference_scene()
    situation, estimator = Situation(scene, clock=lambda: 0.0), Estimator(scene, memory="all")
    heard = covariance_of(scene, [np.array([113.0, -71, 0])], 10, np.random.default_rng(0))
    for time, covariance in ((0.0, heard), (30.0, np.eye(scene.channels))):
        situation.add(estimator.locate(covariance, 1024, time=time))
    *_, place, words = status_lines(situation)
    assert "m east" in place and words.endswith("Last heard 30 s ago")
