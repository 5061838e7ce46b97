"""The centre, given made-up detections."""

import gc
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from gnuradio.directloc import Estimator
from gnuradio.directloc.estimation.methods import Settings
from gnuradio.directloc.model.site import Site, line
from gnuradio.directloc.scanning import band_grids, band_locator
from gnuradio.directloc.scanning.band_locator import BandLocator
from gnuradio.directloc.scanning.choices import ScanChoice
from gnuradio.directloc.tracking.kalman import Tracker
from scans.detections import HERE, SCENE, THERE, assert_at, heard, located, window
from scenes import CORNERS, WAVELENGTH, covariance_of, errors_of, reference_scene


def test_bursts_in_turn_on_one_channel_and_a_carrier_within_it_are_three_signals():
    first, second = heard(HERE, 434e6, 0.02, 0.028, 60e3), heard(THERE, 434e6, 0.03, 0.038, 60e3)
    fixes = located(window(0, first, second, heard((0, 0, 0), 434.005e6, width=2e3)))
    assert_at(sorted(fixes, key=lambda fix: fix.time), HERE, THERE, (0, 0, 0))
    assert len({fix.signal for fix in fixes}) == 3


def test_a_burst_that_the_sites_see_in_different_windows_gives_one_fix():
    burst, later = heard(HERE, 434e6, 0.095, 0.099), heard(HERE, 434e6, 0.0, 0.004)
    fixes = located(window(0, [*burst[:2], None, None]), window(1, [None, *later[1:]]))
    assert_at(fixes, HERE)
    assert fixes[0].time == pytest.approx(0.1, abs=0.005)


@pytest.mark.parametrize("seed", [None, 1, 2])
def test_a_site_that_sums_the_end_of_one_burst_and_the_next_makes_no_second_signal(seed):
    first = heard(HERE, 434e6, 0.078, 0.098, seed=seed)
    second = heard(HERE, 434e6, 0.05, 0.07, seed=seed and seed + 10)
    second[1] = replace(second[1], start=0.0)
    (fix,) = located(window(0, first), window(1, second))
    assert errors_of(fix, [HERE])[0] < 5 and all(site.used for site in fix.sites)


@pytest.mark.parametrize("is_known", [False, True])
@pytest.mark.parametrize("shift", [-300, 300])
def test_a_burst_that_waited_and_its_senders_next_are_one_signal(is_known, shift):
    before = [heard(HERE, 434e6, 0.03, 0.04, seed=1)] * is_known
    late = heard(HERE, 434e6, 0.075, 0.09, seed=2)
    next_, other = heard(HERE, 434e6 + shift, 0.03, 0.04, seed=3), heard(THERE, 434e6, 0.06, 0.07)
    fixes = located(window(0, *before), window(1, late), window(2, next_, other), memory="all")
    own = [fix for fix in fixes if fix.signal == 1]
    assert len(own) == len(fixes) - 1 == 2 + is_known
    assert np.all(np.diff([fix.time for fix in own]) > 0)
    assert np.all(np.diff([fix.sources[0].ellipse.semi_major for fix in own]) < 0)


def test_near_senders_in_turn_stay_apart_though_a_site_hears_only_one():
    first = heard(HERE, 434e6, 0.02, 0.03, seed=1)
    second = heard(np.add(HERE, [0, 80, 0]), 434e6, 0.035, 0.045, seed=2)
    assert len(located(window(0, first, [*second[:3], None]))) == 2


def test_a_burst_at_the_very_end_or_before_a_gap_is_not_lost():
    burst = heard(HERE, 434e6, 0.09, 0.097)
    assert_at(located(window(0, burst), window(7, burst)), HERE, HERE)


@pytest.mark.parametrize(("suspecting", "fixes"), [(1, 1), (2, 1), (3, 0)])
def test_a_signal_is_leakage_only_if_most_sites_think_so(suspecting, fixes):
    faint = [
        replace(each, is_suspect=at < suspecting) for at, each in enumerate(heard(HERE, 434e6))
    ]
    assert len(located(window(0, faint))) == fixes


def test_each_signal_is_steered_at_its_own_frequency():
    lines = tuple(
        Site(
            f"site{at}",
            np.array(place, float),
            90.0 * (1 + 2 * (at in (1, 2))),
            line(5, WAVELENGTH * 0.45),
        )
        for at, place in enumerate(CORNERS)
    )
    scene = reference_scene(lines)
    signals = [heard(THERE, hertz, snr_db=40, scene=scene) for hertz in (433e6, 433.4e6, 435e6)]
    for fix in located(window(0, *signals), scene=scene):
        assert errors_of(fix, [THERE])[0] < 0.03
    whole = covariance_of(
        replace(scene, frequency=435e6), np.array([THERE]), 40, np.random.default_rng(0)
    )
    assert errors_of(Estimator(scene, sync="none").locate(whole, 200), [THERE])[0] > 0.3


def test_numbers_memories_and_tracks_are_kept_for_each_signal_through_silences():
    windows = [
        window(
            3 * n,
            heard([HERE, THERE][n % 2], 434e6, 0.03, 0.05, seed=n + 1),
            heard(HERE, 433e6, seed=n + 50),
        )
        for n in range(16)
    ]
    tracker = Tracker()
    fixes = [tracker.update(fix) for fix in located(*windows, memory="all")]
    assert len({(fix.signal, fix.sources[0].id) for fix in fixes}) == 3
    for number, place in ((1, HERE), (2, HERE), (3, THERE)):
        first, *_, last = (fix for fix in fixes if fix.signal == number)
        assert last.sources[0].ellipse.semi_major < 0.55 * first.sources[0].ellipse.semi_major
        assert errors_of(last, [place])[0] < 5
    assert len({fix.sources[0].id for fix in fixes}) == 3


def test_past_the_limit_the_rest_are_counted():
    fixes = located(window(0, *(heard(HERE, 433e6 + n * 1e5, snr_db=n) for n in range(5))), most=2)
    assert [fix.frequency for fix in fixes] == pytest.approx([433.3e6, 433.4e6], abs=500)
    assert "3 weaker signal(s)" in fixes[0].warnings[-1]


def test_one_site_alone_gives_a_bearing_and_says_why_the_others_are_left_out():
    (fix,) = located(window(0, [heard(HERE, 434e6)[0], None, None, None], absent={"site3": "off"}))
    assert not fix.sources
    assert fix.sites[0].bearing == pytest.approx(np.degrees(np.arctan2(613, 429)), abs=0.5)
    assert [site.reason for site in fix.sites[2:]] == ["it did not detect this signal", "off"]


def test_a_site_that_does_not_scan_joins_only_the_signal_in_its_channel():
    first, second = heard(HERE, 434e6), heard(THERE, 433e6)
    scans = window(0, first, second).scans
    del scans["site3"]
    other, own = located(window(0, scans=scans, channels={"site3": first[3]}))
    assert_at([own], HERE)
    assert "does not scan" in other.sites[3].reason


def test_ever_new_signals_take_no_more_memory(monkeypatch):
    monkeypatch.setattr(band_locator, "MAX_SIGNALS", 10)
    monkeypatch.setattr(band_grids, "_MOST_GRIDS", 10)
    locator, sizes = BandLocator(SCENE, ScanChoice(), Settings.of(SCENE, memory=10)), []
    # Each has its own place, since channels in turn from one place would be a hopper.
    signals = [heard((300 * np.cos(n), 300 * np.sin(n), 0), 433e6 + 2e4 * n) for n in range(45)]
    tracemalloc.start()
    try:
        for number, kept in enumerate(signals):
            signal = [replace(each) for each in kept]  # so that what it caches goes with it
            assert [fix.signal for fix in locator.locate(window(number, signal))] == [number + 1]
            if number in (19, 44):
                gc.collect()
                sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert sizes[1] < 1.2 * sizes[0]


def test_a_signal_that_moves_is_not_left_behind_because_another_stands_still():
    places = [np.add(HERE, [10 * n, 0, 0]) for n in range(12)]
    windows = [
        window(n, heard(THERE, 433e6, seed=n + 50), heard(place, 434e6, seed=n + 1, snr_db=20))
        for n, place in enumerate(places)
    ]
    still, moving = located(*windows, memory="all")[-2:]
    assert not still.warnings and "no longer where memory has it" in moving.warnings[0]
    assert errors_of(moving, places[-1:])[0] < 5


@pytest.mark.parametrize("why", ["skipped", "past the limit", "held over"])
def test_a_site_that_does_not_scan_joins_no_signal_that_shares_its_channel(why):
    first = heard(HERE, 434e6, snr_db=20)
    second = heard(THERE, 434.03e6, *((0.05, 0.1) if why == "held over" else ()))
    scans = window(0, first, second).scans
    del scans["site3"]
    channels = {"site3": replace(second[3], frequency=434.01e6, bandwidth=60e3, start=0.0)}
    skip = [434.03e6] if why == "skipped" else []
    choice = ScanChoice.of([], skip, 1 if why == "past the limit" else 64)
    locator = BandLocator(SCENE, choice, Settings.of(SCENE))
    fixes = [*locator.locate(window(0, scans=scans, channels=channels)), *locator.finish()]
    assert fixes and not any(fix.sites[3].used for fix in fixes)


def test_a_burst_that_is_held_over_keeps_the_channel_of_its_own_window():
    burst, later = heard(HERE, 434e6, 0.07, 0.09), heard(THERE, 434e6, 0.04, 0.06)
    windows = [
        window(n, [*each[:3], None], channels={"site3": replace(each[3], start=0.0, stop=0.1)})
        for n, each in enumerate((burst, later))
    ]
    assert_at(located(*windows), HERE, THERE)


def test_the_sites_surplus_is_counted_once_though_a_burst_is_held_over():
    last = window(0, heard(HERE, 434e6, 0.09, 0.097))
    locator = BandLocator(SCENE, ScanChoice(), Settings.of(SCENE))
    scans = {name: replace(scan, surplus=5) for name, scan in last.scans.items()}
    assert len([*locator.locate(replace(last, scans=scans)), *locator.finish()]) == 1
    assert locator.surplus == 5


@pytest.mark.parametrize("apart", [25, 150])
def test_memory_puts_no_source_between_two_pulsed_tags_on_one_frequency(apart):
    places = [HERE, np.add(HERE, [apart, 0, 0])]
    pulses = [
        window(5 * n, heard(places[n % 2], 434e6, 0.03, 0.05, seed=n + 1, snr_db=15))
        for n in range(8)
    ]
    fixes = located(*pulses, memory="all")
    assert all(min(errors_of(fix, places)) < 5 for fix in fixes)
    assert errors_of(fixes[-2], places)[0] < 5 and errors_of(fixes[-1], places)[1] < 5
