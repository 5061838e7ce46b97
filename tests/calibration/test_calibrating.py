from dataclasses import replace

import numpy as np
import pytest
from calibration_scenes import BEACON, covariance, heard, random_gains, relative, ring_response
from gnuradio.directloc.calibration.gains import Measurement, calibrate_site
from gnuradio.directloc.model.calibration import SiteCalibration
from gnuradio.directloc.model.scenario import SPEED_OF_LIGHT
from gnuradio.directloc.model.site import line, ring
from scenes import FREQUENCY, WAVELENGTH, ring_sites

SITE = ring_sites()[0]
PLACES = [BEACON, (400.0, -300.0, 0.0), (-700.0, -100.0, 0.0)]
ANTICLOCKWISE = [0, 4, 3, 2, 1]


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def calibrate(recordings, places=(None,), site=SITE):
    measurements = [
        Measurement(covariance(samples), samples.shape[1], place and np.array(place))
        for samples, place in zip(recordings, places, strict=True)
    ]
    return calibrate_site(site, measurements, FREQUENCY, SPEED_OF_LIGHT)


@pytest.mark.parametrize("channels", [2, 3, 5, 16])
def test_a_splitter_gives_the_gains(rng, channels):
    gains = random_gains(rng, channels)
    found = calibrate([heard(rng, np.ones(channels), gains)]).calibration
    np.testing.assert_allclose(relative(found.gains), relative(gains), rtol=0.01)
    assert found.frequency == FREQUENCY


@pytest.mark.parametrize("snr_db", [20, 40])
@pytest.mark.parametrize("is_cable", [True, False], ids=["a weak cable", "a low gain"])
def test_one_weak_channel_of_three_is_no_second_signal(rng, snr_db, is_cable):
    weak = np.array([1, 0.15j, -1])
    samples = heard(rng, *([weak] if is_cable else [np.ones(3), weak]), snr_db=snr_db)
    np.testing.assert_allclose(relative(calibrate([samples]).calibration.gains), weak, rtol=0.03)


def test_unequal_noise_does_not_bias_the_gains(rng):
    gains = np.array([1, 2j, -0.7, 1.4, 1j])
    found = calibrate([heard(rng, gains, snr_db=0, samples=100_000)]).calibration
    np.testing.assert_allclose(relative(found.gains), gains, rtol=0.02)


def test_the_stated_phase_error_is_the_scatter(rng):
    outcomes = [calibrate([heard(rng, np.ones(5), snr_db=3, samples=1024)]) for _ in range(60)]
    phases = np.angle([outcome.calibration.gains for outcome in outcomes], deg=True)
    scatter = (phases[:, 1] - np.delete(phases, 1, axis=1).mean(axis=1)).std()
    assert np.mean([outcome.phase_error for outcome in outcomes]) == pytest.approx(
        scatter, rel=0.25
    )


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda rng: heard(rng, np.zeros(5)), "too weak"),
        (lambda rng: heard(rng, np.ones(5), snr_db=0, samples=200), "too weak"),
        (lambda rng: heard(rng, np.ones(5), samples=8), "too few"),
        (lambda rng: heard(rng, [1, 1, 0, 1, 1]), "element 2 alone"),
        (lambda rng: heard(rng, np.ones(5), [1, 1, 1, 0, 1]), "element 3 sends only zeros"),
        (lambda rng: heard(rng, np.ones(5), np.nan), "NaN"),
        (lambda rng: heard(rng, np.ones(5)) + heard(rng, ring_response(BEACON), 0.2), "more than"),
        (lambda rng: heard(rng, [1, 1, 1]) + heard(rng, [1, -1, 1]), "more than one"),
        (lambda rng: np.hstack([heard(rng, random_gains(rng, 5)) for _ in "ab"]), "drift"),
    ],
)
def test_a_doubtful_signal_is_refused(rng, make, reason):
    outcome = calibrate([make(rng)])
    assert outcome.calibration is None
    assert reason in outcome.refusal


def test_one_place_gives_the_gains_and_claims_nothing_of_the_heading(rng):
    for _ in range(8):
        gains = random_gains(rng, 5)
        outcome = calibrate([heard(rng, ring_response(BEACON), gains)], [BEACON])
        np.testing.assert_allclose(relative(outcome.calibration.gains), relative(gains), rtol=0.01)
        assert outcome.mounting is None
        assert "not checked" in outcome.notes[0]


@pytest.mark.parametrize("known_by", ["matched channels", "a splitter", "two places"])
def test_a_turned_site_is_measured_and_its_gains_stay_clean(rng, known_by):
    gains = np.ones(5) if known_by == "matched channels" else random_gains(rng, 5)
    site = replace(SITE, calibration=SiteCalibration(gains)) if known_by == "a splitter" else SITE
    places = PLACES[: 2 if known_by == "two places" else 1]
    recordings = [heard(rng, ring_response(place, heading=83), gains) for place in places]
    outcome = calibrate(recordings, places, site)
    assert outcome.mounting.heading_error == pytest.approx(-7, abs=0.2)
    assert "set heading: 83" in outcome.notes[0]
    np.testing.assert_allclose(relative(outcome.calibration.gains), relative(gains), rtol=0.015)


def test_a_calibration_from_before_a_restart_does_not_mislead(rng):
    gains, stale = random_gains(rng, 5), SiteCalibration(random_gains(rng, 5))
    recording = heard(rng, ring_response(BEACON), gains)
    outcome = calibrate([recording], [BEACON], replace(SITE, calibration=stale))
    np.testing.assert_allclose(relative(outcome.calibration.gains), relative(gains), rtol=0.01)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize(
    ("miswire", "fault"),
    [
        (lambda response: response[ANTICLOCKWISE], "the antenna order is reversed"),
        (np.flip, "the antenna order is reversed"),
        (np.conj, "I and Q are swapped"),
    ],
)
def test_wrong_wiring_is_named_and_gives_no_gains(rng, count, miswire, fault):
    gains = random_gains(rng, 5) if count > 1 else 1
    recordings = [heard(rng, miswire(ring_response(place)), gains) for place in PLACES[:count]]
    outcome = calibrate(recordings, PLACES[:count])
    assert outcome.calibration is None
    assert outcome.refusal.startswith(fault)
    # From one place a mirrored ring is a turned one, and a flat array turned half round is its
    # own conjugate from everywhere.
    assert ("the wiring is right" in outcome.refusal) == (count == 1 or miswire is np.conj)


def test_on_a_line_reversed_order_and_swapped_iq_are_both_named(rng):
    site = replace(SITE, heading=0.0, elements=line(4, WAVELENGTH / 2))
    west_to_east = np.exp(1j * np.pi * np.arange(4) * np.sin(np.radians(25)))
    refusal = calibrate([heard(rng, west_to_east.conj())], [(25.0, 0.0)], site).refusal
    assert "reversed" in refusal
    assert "I and Q are swapped" in refusal
    assert calibrate([heard(rng, west_to_east)], [(25.0, 0.0)], site).mounting.wiring == "ok"


def test_a_restart_between_places_is_refused(rng):
    recordings = [heard(rng, ring_response(place), random_gains(rng, 5)) for place in PLACES]
    assert "no heading or wiring explains" in calibrate(recordings, PLACES).refusal


@pytest.mark.parametrize("elements", [ring(3, 0.2), ring(4, 0.2), ring(5, 0.28), line(2, 0.33)])
def test_a_perfect_site_gets_no_warning(rng, elements):
    for count in (1, 1, 1, 2):
        site = replace(SITE, heading=rng.uniform(0, 360), elements=elements)
        places = [(*rng.uniform(-400, 400, 2), 0.0) for _ in range(count)]
        paths = [np.linalg.norm(site.position + site.offsets - at, axis=1) for at in places]
        recordings = [heard(rng, np.exp(-2j * np.pi * path / WAVELENGTH)) for path in paths]
        outcome = calibrate(recordings, places, site)
        assert (outcome.refusal, outcome.notes) == (None, [])


@pytest.mark.parametrize("place", [None, BEACON])
def test_new_gains_leave_the_learnt_coupling_and_heading(rng, place):
    coupling = np.eye(5) + 0.15j * (np.roll(np.eye(5), 1, 0) + np.roll(np.eye(5), -1, 0))
    learnt = SiteCalibration(np.ones(5), FREQUENCY, coupling=coupling, heading=94.0)
    gains = random_gains(rng, 5)
    response = coupling @ ring_response(place, heading=94) if place else np.ones(5)
    site = replace(SITE, calibration=learnt)
    found = calibrate([heard(rng, response, gains)], [place], site).calibration
    np.testing.assert_allclose(relative(found.gains), relative(gains), rtol=0.01)
    assert found.heading == 94
    np.testing.assert_array_equal(found.coupling, coupling)
    elsewhere = replace(SITE, calibration=replace(learnt, frequency=868e6))
    found = calibrate([heard(rng, np.ones(5))], site=elsewhere).calibration
    assert (found.coupling, found.heading) == (None, 94)
