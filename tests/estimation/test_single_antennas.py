"""Single antennas, with samples delayed here by NumPy's FFT."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from commands import directloc
from gnuradio.directloc import DirectlocError, Estimator
from gnuradio.directloc.directloc_python import BandAccumulator
from gnuradio.directloc.model.search import POSITION_AXES, Search
from gnuradio.directloc.model.site import Site
from gnuradio.directloc.model.suitability import chosen_bands, scenario_warnings
from pyproj import Geod
from scenes import complex_noise, errors_of, holds, reference_scene, wideband_fix

RATE, SAMPLES, LIGHT = 2.4e6, 8192, 299_792_458
OFFSETS = np.fft.fftfreq(SAMPLES, 1 / RATE)
SQUARE = [(-400, -400), (400, -350), (380, 400), (-400, 420)]
TRUTH = np.array([[213.0, -171, 0]])
DCF77 = Path(__file__).parents[3] / "shared/data/kiwi-dcf77"


def singles(places=SQUARE, reach=450, **errors):
    sites = tuple(
        Site(f"s{at}", np.array([*place, 0.0]), 0.0, np.zeros((1, 3)), **errors)
        for at, place in enumerate(places)
    )
    search = Search(POSITION_AXES, (-reach, -reach, 0), (reach, reach, 0))
    return replace(reference_scene(), sites=sites, search=search)


def modulation(rng, snr_db, width=RATE):
    inside = np.abs(OFFSETS) <= width / 2
    return complex_noise(rng, SAMPLES) * inside * 10 ** (snr_db / 20) / inside.mean() ** 0.5


def tone(snr_db, at):
    return (np.arange(SAMPLES) == at) * 10 ** (snr_db / 20) * SAMPLES**0.5


def received(scene, rng, spectrum, truth=TRUTH, late=0.0, gains=1.0, noise=1.0):
    rows = []
    each = np.broadcast_arrays(late, gains, np.arange(len(scene.sites)))
    for lateness, gain, at in zip(*each, strict=True):
        site = scene.sites[at]
        seconds = np.linalg.norm(truth - site.position - site.offsets, axis=1)[:, None] / LIGHT
        turns = seconds * (scene.frequency + OFFSETS) + lateness * OFFSETS + rng.random()
        rows.append(gain * np.fft.ifft(spectrum * np.exp(-2j * np.pi * turns), norm="ortho"))
    return np.vstack(rows) + noise * complex_noise(rng, scene.channels, SAMPLES)


def window_of(scene, samples, bands=64):
    sizes = [site.channels for site in scene.sites]
    accumulator = BandAccumulator(sizes, bands, RATE, list(scene.site_delays))
    accumulator.add(samples.astype(np.complex64))
    taken = accumulator.take()
    return {
        "covariance": taken.covariances,
        "snapshots": taken.snapshots,
        "site_delays": taken.site_delays,
        "sample_rate": RATE,
    }


def fix_of(scene, samples, **settings):
    return Estimator(scene, **settings).locate(**window_of(scene, samples))


def least_error(scene, snr):
    """The bound for a flat signal in equal noise, from the hyperbolas' slopes."""
    rays = TRUTH[:, :2] - [site.position[:2] for site in scene.sites]
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    rays -= rays.mean(axis=0)
    whole = len(rays) * snr
    per_metre = 2 * SAMPLES * snr * whole / (1 + whole) * (2 * np.pi * RATE / LIGHT) ** 2 / 12
    return np.trace(np.linalg.inv(per_metre * rays.T @ rays)) ** 0.5


@pytest.mark.parametrize("snr_db", [-5, 20])
def test_four_antennas_are_near_the_bound_and_know_it(snr_db):
    scene, rng = singles(), np.random.default_rng(0)
    fixes = [fix_of(scene, received(scene, rng, modulation(rng, snr_db))) for _ in range(20)]
    bound = least_error(scene, 10 ** (snr_db / 10))
    assert np.sqrt(np.mean([errors_of(fix, TRUTH) ** 2 for fix in fixes])) < 1.35 * bound
    claimed = np.median([np.trace(fix.sources[0].covariance) for fix in fixes]) ** 0.5
    assert claimed == pytest.approx(bound, rel=0.15)
    assert fixes[0].sources[0].snr_db == pytest.approx(snr_db, abs=1)


def test_the_accumulator_lines_single_antennas_up_to_a_fraction_of_a_sample():
    scene, rng = singles(), np.random.default_rng(1)
    late = np.array([0, 150.3, -40.6, 7.2]) / RATE
    samples = received(scene, rng, modulation(rng, 30, RATE / 4), np.zeros(3), late)
    window = window_of(scene, samples)
    paths = np.linalg.norm(SQUARE, axis=1) / LIGHT
    left = paths - paths[0] + late - np.subtract(window["site_delays"], window["site_delays"][0])
    assert (np.abs(left) < 0.05 / RATE + 0.005 * np.abs(late)).all()
    # The bands' phases hold exactly the rest.
    low, high = window["covariance"][[-6, 6], 0]
    np.testing.assert_allclose(np.angle(high / low), 2 * np.pi * left * RATE * 12 / 64, atol=0.02)


@pytest.mark.parametrize("carrier_at", [0, 45, 192])
@pytest.mark.parametrize(("carrier_db", "width"), [(40, RATE / 2), (25, RATE / 8)])
def test_a_strong_carrier_does_not_hide_the_modulation(carrier_db, width, carrier_at):
    scene, rng = singles(), np.random.default_rng(carrier_at)
    spectrum = modulation(rng, 10, width) + tone(carrier_db, carrier_at)
    fix = fix_of(scene, received(scene, rng, spectrum))
    assert fix.status == "ok" and holds(fix, TRUTH)
    assert fix.sources[0].ellipse.semi_major < 2 * RATE / width


def test_a_carrier_30_db_up_gives_an_honest_error_where_the_sites_are_not_lined_up():
    scene, rng, squares = singles(), np.random.default_rng(0), []
    for at in range(3, 256, 51):
        samples = received(scene, rng, modulation(rng, 10, RATE / 2) + tone(40, at))
        source = wideband_fix(scene, samples).sources[0]
        error = (source.position - TRUTH[0])[:2]
        squares.append(error @ np.linalg.solve(source.covariance[:2, :2], error))
    assert max(squares) < 6


@pytest.mark.parametrize("at", [0, 23, 64, 1000])
@pytest.mark.parametrize("snr_db", [0, 50])
def test_a_narrow_signal_has_no_place(at, snr_db):
    scene, rng = singles(), np.random.default_rng(at)
    for spectrum in (tone(snr_db, at + 1), np.roll(modulation(rng, snr_db, RATE / 200), at)):
        fix = fix_of(scene, received(scene, rng, spectrum))
        assert fix.status == "no-range" and "too narrow" in fix.warnings[0]


@pytest.mark.parametrize("period", [4, 8, 16, 32])
def test_a_signal_that_repeats_itself_is_refused(period):
    scene, rng = singles(np.multiply(SQUARE, 5), 2500), np.random.default_rng(period)
    comb = np.exp(2j * np.pi * rng.random(SAMPLES)) * (np.arange(SAMPLES) % (SAMPLES / period) == 9)
    fix = fix_of(scene, received(scene, rng, 3 * comb / comb.std(), 5 * TRUTH))
    assert fix.status == "no-range" and "repeats itself" in fix.warnings[0]


def test_no_carrier_passes_for_a_wide_signal_by_its_leakage():
    for rng in map(np.random.default_rng, range(12)):
        fix = fix_of(singles(), received(singles(), rng, tone(0, 1)))
        assert "too narrow to have delays" in fix.warnings[0]


def test_noise_never_adds_up_to_a_source():
    scene, rng = singles(SQUARE[:3]), np.random.default_rng(2)
    alone, summing = Estimator(scene), Estimator(scene, memory="all")
    for _ in range(60):
        window = window_of(scene, complex_noise(rng, 3, 1024), 16)
        assert alone.locate(**window).status == summing.locate(**window).status == "no-signal"


def test_memory_adds_up_bursts_through_drifting_phases_and_an_absent_site():
    scene, rng = singles(), np.random.default_rng(3)
    estimator = Estimator(scene, memory="all")
    for number in range(20):
        samples = received(scene, rng, modulation(rng, 0) * (number % 2))
        absent = {"s0": "it is late"} if number < 2 else {}
        fix = estimator.locate(**window_of(scene, samples), absent=absent)
    assert holds(fix, TRUTH) and fix.warnings == []
    assert np.trace(fix.sources[0].covariance) ** 0.5 < 0.5 * least_error(scene, 1)


def test_three_antennas_say_when_two_places_fit():
    scene, rng = singles([(-100, 0), (100, 0), (0, 120)], 900), np.random.default_rng(4)
    truth = np.array([[-10.0, 200, 0]])
    fix = fix_of(scene, received(scene, rng, modulation(rng, 20), truth))
    assert "ambiguous" in fix.warnings[0] and holds(fix, truth)


def test_a_line_of_antennas_has_a_mirror_image():
    scene, rng = singles([(-400, 0), (-100, 0), (150, 0), (400, 0)]), np.random.default_rng(5)
    fix = fix_of(scene, received(scene, rng, modulation(rng, 10)))
    assert "ambiguous" in fix.warnings[0] and holds(fix, TRUTH) and holds(fix, TRUTH * [1, -1, 1])
    assert "mirror image" in scenario_warnings(scene)[0]


def test_delays_that_no_place_has_give_no_fix():
    scene, rng = singles(SQUARE[:3]), np.random.default_rng(6)
    fix = fix_of(scene, received(scene, rng, modulation(rng, 10), late=[0, 9e-6, 0]))
    assert fix.status == "no-fit" and "no place" in fix.warnings[0]


def test_clock_errors_are_covered_whether_declared_or_revealed():
    rng, places = np.random.default_rng(7), [*SQUARE, (0, -450), (-30, 60)]
    held = {0.0: [], 40e-9: []}
    for _ in range(6):
        samples = received(singles(places), rng, modulation(rng, 5), late=rng.normal(0, 40e-9, 6))
        for declared, results in held.items():
            fix = fix_of(singles(places, clock_error=declared), samples)
            results.append(holds(fix, TRUTH))
            assert declared or "raise clock_error" in fix.warnings[0]
    assert min(sum(results) for results in held.values()) >= 5


def test_one_wrong_clock_among_many_is_named_and_does_no_harm():
    scene, rng = singles([*SQUARE, (0, -450), (-30, 60)]), np.random.default_rng(8)
    fix = fix_of(scene, received(scene, rng, modulation(rng, 5), late=[0, 0, 5e-7, 0, 0, 0]))
    assert "site s2 disagrees" in fix.warnings[0]
    assert errors_of(fix, TRUTH).max() < 2 and holds(fix, TRUTH)


@pytest.mark.parametrize("samples_late", [0.8, 6])
def test_the_first_path_counts_although_an_echo_is_stronger(samples_late):
    scene, rng = singles(), np.random.default_rng(12)
    signal = modulation(rng, 20)
    samples = received(scene, rng, signal, gains=[3, 0.6, 1, 0.5])
    samples += received(scene, rng, signal, late=samples_late / RATE, gains=[0, 1, 0, 1], noise=0)
    fix = fix_of(scene, samples)
    assert errors_of(fix, TRUTH).max() < 5 and holds(fix, TRUTH)


def test_sites_that_are_microseconds_late_still_give_a_fix():
    scene, rng = (
        singles(np.multiply([*SQUARE, (0, -450), (-30, 60)], 3), 1500),
        np.random.default_rng(13),
    )
    late = np.array([0, 7, 1, 0.1, 3, 0]) * 1e-6
    fix = fix_of(scene, received(scene, rng, modulation(rng, 10), late=late))
    assert fix.status == "ok" and holds(fix, TRUTH) and "disagree" in fix.warnings[0]


def test_a_deaf_antenna_is_named_or_leaves_too_few():
    rng = np.random.default_rng(9)
    samples = received(singles(), rng, modulation(rng, 5), gains=[1, 1, 0, 1])
    fix = fix_of(singles(), samples)
    assert "site s2 shares no signal" in fix.warnings[0] and holds(fix, TRUTH)
    assert fix_of(singles(SQUARE[:3]), samples[:3]).status == "too-few-sites"


@pytest.mark.parametrize("memory", [None, "all"])
@pytest.mark.parametrize("left", [0, 1, 2])
def test_sites_that_fall_silent_give_a_status(left, memory):
    rng = np.random.default_rng(left)
    samples = received(singles(), rng, modulation(rng, 5))
    samples[left:] = 0
    fix = fix_of(singles(), samples, memory=memory)
    assert fix.status == ("too-few-sites" if left else "bad-input")


def test_each_receiver_may_have_its_own_level_filter_and_interference():
    scene, rng = singles(), np.random.default_rng(10)
    spectra = np.fft.fft(received(scene, rng, modulation(rng, 0), gains=[10, 1, 0.5, 3]))
    spectra[1] *= 1e3 * np.exp(-((3 * OFFSETS / RATE) ** 2))
    spectra[2] += np.roll(modulation(rng, 15, RATE / 50), 2000) * SAMPLES**0.5
    fix = fix_of(scene, np.fft.ifft(spectra))
    assert fix.warnings == [] and holds(fix, TRUTH) and fix.sources[0].ellipse.semi_major < 4


@pytest.mark.parametrize("ratio_db", [0, -3, -10])
def test_of_two_transmitters_one_is_given_or_none(ratio_db):
    scene, rng, other = singles(), np.random.default_rng(11), np.array([[-250.0, 300, 0]])
    samples = received(scene, rng, modulation(rng, 10))
    samples += received(scene, rng, modulation(rng, 10 + ratio_db), other, noise=0)
    fix = fix_of(scene, samples)
    assert (not fix.sources and ratio_db > -10) or holds(fix, TRUTH) or holds(fix, other)


@pytest.mark.parametrize("rings", [1, 2])
def test_single_antennas_add_to_arrays(rings):
    rng = np.random.default_rng(rings)
    scene = replace(singles(), sites=(*reference_scene().sites[:rings], *singles().sites[2:]))
    scene = replace(scene, sites=(*scene.sites[:-1], singles([(-100, 100)]).sites[0]))
    fix = fix_of(scene, received(scene, rng, modulation(rng, 0)))
    assert fix.warnings == [] and holds(fix, TRUTH) and fix.sources[0].ellipse.semi_major < 3


@pytest.mark.parametrize("rings", [2, 4])
@pytest.mark.parametrize("value", [1e4, 1e19, np.inf])
def test_one_absurd_sample_leaves_the_fix_to_the_other_channels(rings, value):
    scene = replace(singles(), sites=(*reference_scene().sites[:rings], *singles().sites[rings:]))
    rng = np.random.default_rng(rings)
    samples = received(scene, rng, modulation(rng, 5))
    samples[0, 999] = value
    fix = fix_of(scene, samples)
    assert holds(fix, TRUTH) and fix.sites[0].used == (value < 1e5)


@pytest.mark.parametrize(("rings", "metres"), [(0, 12), (4, 40)])
def test_memory_follows_a_bursty_source_that_moves_and_never_puts_it_between(rings, metres):
    scene, rng = reference_scene() if rings else singles(), np.random.default_rng(rings)
    estimator, then = Estimator(scene, memory="all"), TRUTH + np.r_[metres, 0, 0]
    for number in range(12):
        signal = modulation(rng, 0) * (number % 2 == 0)
        samples = received(scene, rng, signal, TRUTH if number < 6 else then)
        fix = estimator.locate(**window_of(scene, samples, 32))
        assert min(errors_of(fix, TRUTH), errors_of(fix, then)) < 2
    assert holds(fix, then) and "no longer where" in fix.warnings[0]


@pytest.mark.parametrize(("antennas", "late"), [([2], 0), ([1, 2, 3], [0, 3e-7, 0, 0])])
def test_one_ring_gets_its_range_from_delays_that_may_be_late(antennas, late):
    sites = (reference_scene().sites[0], *(singles().sites[at] for at in antennas))
    scene = replace(singles(), sites=sites)
    for rng in map(np.random.default_rng, range(4)):
        fix = fix_of(scene, received(scene, rng, modulation(rng, 0), late=late))
        assert errors_of(fix, TRUTH).max() < 15 and holds(fix, TRUTH)


@pytest.mark.parametrize(
    ("places", "settings", "words"),
    [
        (SQUARE, {"sync": "none"}, "common clock"),
        (SQUARE[:2], {}, "3 single antennas"),
        (SQUARE, {"sources": 2}, "one source"),
        (SQUARE, {"method": "music"}, "use method ml"),
        (SQUARE, {}, "--bands auto"),
    ],
)
def test_what_cannot_work_is_refused(places, settings, words):
    with pytest.raises(DirectlocError, match=words):
        Estimator(singles(places), **settings).locate(np.eye(len(places)), 1000)


def test_bands_are_chosen_from_the_geometry_and_the_signal():
    rings, far = reference_scene(), singles(np.multiply(SQUARE, 20), 9000)
    assert chosen_bands(None, rings, RATE, SAMPLES) == 1
    assert chosen_bands("auto", rings, 20e3, SAMPLES) == 1
    assert chosen_bands("auto", replace(rings, sync="none"), RATE, SAMPLES) == 1
    assert chosen_bands("auto", rings, RATE, SAMPLES) == 64
    assert chosen_bands("auto", rings, 10 * RATE, 10**6) == 512
    assert chosen_bands(None, far, RATE, 10**6) == 256
    assert chosen_bands(None, replace(singles(), bandwidth=RATE / 50), RATE, 10**6) == 1024
    assert chosen_bands(None, singles(), RATE, 256) == 16


@pytest.mark.skipif(not DCF77.exists(), reason="the DCF77 recordings are not here")
def test_dcf77_is_found_from_three_kiwisdrs(tmp_path):
    log = tmp_path / "fixes.jsonl"
    files = sorted(DCF77.glob("*.wav"))
    directloc(
        "locate", DCF77 / "scenario.yaml", *files, "--bands", 64, "--memory", "all", "-o", log
    )
    source = json.loads(log.read_text().splitlines()[-1])["sources"][0]
    azimuth, _, metres = Geod(ellps="WGS84").inv(source["lon"], source["lat"], 9.0112, 50.0152)
    assert metres < 2000 and source["alt"] == 0
    ellipse = source["ellipse"]
    turn = np.radians(azimuth - ellipse["orientation"])
    axes = np.cos(turn) / ellipse["semi_major"], np.sin(turn) / ellipse["semi_minor"]
    assert metres * np.hypot(*axes) < 1 and ellipse["semi_major"] < 5e3
