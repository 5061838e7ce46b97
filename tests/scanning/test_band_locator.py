"""The centre, given made-up detections."""

import gc
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from gnuradio.directloc import Estimator
from gnuradio.directloc.estimation.methods import Settings
from gnuradio.directloc.model.site import Site, line
from gnuradio.directloc.model.surface import Spectrum
from gnuradio.directloc.scanning import band_grids, band_locator
from gnuradio.directloc.scanning.band_locator import BandLocator
from gnuradio.directloc.scanning.band_window import BandWindow
from gnuradio.directloc.scanning.choices import ScanChoice
from gnuradio.directloc.scanning.detections import Detection, SiteScan
from gnuradio.directloc.tracking.kalman import Tracker
from scenes import CORNERS, FREQUENCY, WAVELENGTH, covariance_of, errors_of, reference_scene

SCENE = reference_scene()
HERE, THERE = (113, -71, 0), (-240, 300, 0)
FLAT = Spectrum(FREQUENCY - 1e6, 1e6, np.zeros(3, np.float32))


def heard(place, hertz, start=0.0, stop=0.1, width=12e3, seed=None, snr_db=10, scene=SCENE):
    """A detection at each site, whose clocks and tuners differ."""
    tuned, rng = replace(scene, frequency=hertz), np.random.default_rng(seed or 0)
    whole = covariance_of(tuned, np.array([place], float), snr_db, rng, seed and 200)
    errors = zip((0, 300, -600, 200), (0, 0.003, -0.002, 0.001), scene.site_slices, strict=True)
    return [
        Detection(hertz + off, width, start + late, stop + late, 200, whole[own, own])
        for off, late, own in errors
    ]


def window(number, *signals, **fields):
    scans = {
        site.name: SiteScan([each[at] for each in signals if each[at]], FLAT)
        for at, site in enumerate(SCENE.sites)
    }
    return BandWindow(number=number, start=number / 10, seconds=0.1, **{"scans": scans} | fields)


def located(*windows, scene=SCENE, most=64, **arguments):
    locator = BandLocator(scene, ScanChoice(max_signals=most), Settings.of(scene, **arguments))
    return [*(fix for each in windows for fix in locator.locate(each)), *locator.finish()]


def assert_at(fixes, *places):
    assert len(fixes) == len(places)
    for fix, place in zip(fixes, places, strict=True):
        assert errors_of(fix, [place])[0] < 1
        assert all(site.used for site in fix.sites)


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
    locator, burst, sizes = (
        BandLocator(SCENE, ScanChoice(), Settings.of(SCENE, memory=10)),
        heard(HERE, 433e6),
        [],
    )
    tracemalloc.start()
    try:
        for number in range(45):
            moved = [replace(each, frequency=433e6 + 2e4 * number) for each in burst]
            assert len(list(locator.locate(window(number, moved)))) == 1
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
