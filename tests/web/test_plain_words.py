import numpy as np
import pytest
from gnuradio.directloc.model.fix import LOWEST_SNR_DB, NOT_HEARD
from gnuradio.directloc.model.surface import Spectrum
from gnuradio.directloc.views.plain_words import (
    driving_words,
    health_of,
    leading_signal,
    status_words,
)
from gnuradio.directloc.views.situation import ROUTE_POINTS, TRAIL_FIXES, Situation
from gnuradio.directloc.views.status_lines import status_lines
from gnuradio.directloc.views.web.state import PageState
from page.made_up import placed, scan, town


def health(situation, name="school"):
    snapshot = situation.snapshot()
    return health_of(name, snapshot, leading_signal(snapshot))


@pytest.mark.parametrize(
    ("report", "state", "words"),
    [
        ({}, "good", "Working."),
        ({"trust": 0.2}, "doubtful", "Its bearing is doubtful"),
        ({"bearing_error": 170.0}, "doubtful", "too little to take a bearing"),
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
    situation.add(fix)
    assert PageState(town()).of(situation.snapshot(), [None])["signals"][0]["snr_db"] is None


def test_single_antennas_are_not_told_of_bearings():
    fix = placed(town(), (0, 0))
    fix.sources, fix.status = [], "no-range"
    for site in fix.sites:
        site.bearing = None
    assert status_words(fix) == "Heard, but not well enough to place it"


def test_windows_from_before_a_retune_are_not_shown_as_the_new_signal():
    situation = Situation(town(), clock=lambda: 0.0)
    situation.clear_signals(until=1000.0)
    situation.add(placed(situation.scenario, (0, 0), time=999.0))
    assert situation.snapshot().signals == []
    for time in (1001.0, 5.0):
        situation.add(placed(situation.scenario, (0, 0), time=time))
        assert situation.snapshot().signals[0].located_at == time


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
