"""Sites learn their coupling, gains and headings on the way, and take no other fault for them."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.directloc import Estimator
from gnuradio.directloc.estimation.localizer import Localizer
from gnuradio.directloc.estimation.methods import Settings
from gnuradio.directloc.estimation.self_calibration.array_fit import ArrayFitter
from gnuradio.directloc.estimation.self_calibration.arrays import ArrayLearner
from gnuradio.directloc.model.calibration import SiteCalibration
from gnuradio.directloc.model.site import Site
from gnuradio.directloc.windows.window import Window
from imperfect_arrays import COMPASS, FREQUENCY, RING, SNAPSHOTS, WAVELENGTH, Field, gaussian
from scipy.linalg import circulant

LINE = np.array([[0, 0.3 * n, 0] for n in range(4)])


def ring_coupling(first, second):
    return circulant([1, first, second, second, first])


DIPOLES = ring_coupling(0.4j, 0.05 + 0.1j)
AROUND_A_POLE = ring_coupling(0.35 + 0.7j, 0.3 + 0.4j)
SMALL_RING = ring_coupling(-0.37 + 0.14j, 0.04j)
# Coupling turns a ring's bearings most at 9 degrees from an element. The first ring faces east.
RIPPLE_PEAK = 99
ALONG_A_LINE = np.array([1, 0.2 + 0.3j, -0.15j, -0.1])[abs(np.arange(4) - np.arange(4)[:, None])]


def plane_waves(azimuths, elements=RING):
    """A row for each azimuth, in degrees clockwise from +x."""
    radians = np.radians(azimuths)
    nearer = np.stack([np.cos(radians), -np.sin(radians)], axis=-1) @ elements[:, :2].T
    return np.exp(2j * np.pi * nearer / WAVELENGTH)


def echoes(rng, level_db, elements=RING):
    return (
        10 ** (level_db / 20)
        * gaussian(rng, 8)
        / 8**0.5
        @ plane_waves(rng.uniform(0, 360, 8), elements)
    )


def covariance_of(*waves):
    """Of independent signals, 20 dB over the noise at a wave of 1."""
    return sum(100 * np.outer(wave, wave.conj()) for wave in waves) + np.eye(len(waves[0]))


def learner_for(elements=RING, calibration=None):
    site = Site("roof", np.zeros(3), 0.0, elements, calibration=calibration)
    return ArrayLearner(site, COMPASS, WAVELENGTH)


def listen(learner, covariances):
    """The fit after each."""
    fits = []
    for covariance in covariances:
        if learner.schedule.takes_window():
            learner.add(covariance, SNAPSHOTS)
        fits.append(learner.fit)
    return fits


def sweep(rng, mixing, count, elements=RING, sector=360, echo_db=-20):
    """Windows from random directions."""
    first = rng.uniform(0, 360)
    for wave in plane_waves(first + rng.uniform(0, sector, count), elements):
        yield covariance_of(mixing @ (wave + echoes(rng, echo_db, elements)))


def mismatch(mixing, truth, elements=RING):
    """The mean share of the true response that the model's leaves."""
    ours, true = (plane_waves(np.arange(360), elements) @ each.T for each in (mixing, truth))
    powers = np.sum(abs(ours) ** 2, axis=1) * np.sum(abs(true) ** 2, axis=1)
    return np.mean(1 - abs(np.sum(ours.conj() * true, axis=1)) ** 2 / powers)


@pytest.mark.parametrize(
    ("elements", "coupling"),
    [(RING, DIPOLES), (RING, AROUND_A_POLE), (0.6 * RING, SMALL_RING), (LINE, ALONG_A_LINE)],
)
def test_most_is_known_after_a_few_windows_and_the_gains_after_more(elements, coupling):
    rng, size = np.random.default_rng(1), len(elements)
    truth = np.exp(np.array([0.03 + 0.06j, -0.06j, -0.04, -0.06j, 0.06j])[:size, None]) * coupling
    fits = listen(learner_for(elements), sweep(rng, truth, 80, elements))
    assert mismatch(fits[11].mixing, truth, elements) < mismatch(np.eye(size), truth, elements) / 15
    if elements is not LINE:  # a line cannot tell a slope of phase from a direction
        assert mismatch(fits[-1].mixing, truth, elements) < mismatch(coupling, truth, elements) / 3


def test_the_bearings_that_a_narrow_sector_leaves_open_are_allowed_for():
    rng, misses = np.random.default_rng(2), []
    for _ in range(10):
        truth = np.exp(0.07j * rng.standard_normal((5, 1))) * DIPOLES
        waves = plane_waves(np.linspace(-20, 20, 9)) + [echoes(rng, -30) for _ in range(9)]
        fit = listen(learner_for(), (covariance_of(truth @ wave) for wave in waves))[-1]
        azimuths = np.arange(-8, 8, 0.02)
        table = plane_waves(azimuths) @ fit.mixing.T
        beams = abs(table.conj() @ truth @ plane_waves(0)) / np.linalg.norm(table, axis=1)
        assert fit.bearing_sigma < 2.2  # twice the turn by 4 degrees in each channel
        misses.append(azimuths[beams.argmax()] / fit.bearing_sigma)
    assert np.sqrt(np.mean(np.square(misses))) < 1.3


def swapped_cables(rng):
    order = np.roll([0, 2, 1, 3, 4] if rng.random() < 0.5 else [0, 3, 2, 1, 4], rng.integers(5))
    return sweep(rng, np.eye(5)[order], 24, sector=rng.choice([80, 360]))


def unmatched_channels(rng):
    return sweep(rng, np.diag(np.exp(2j * np.pi * rng.random(5))), 24, sector=80)


def wrong_radius(rng):
    return sweep(rng, np.eye(5), 12, RING * rng.choice([0.5, 0.85, 1.2, 2]), echo_db=-30)


def strong_echoes(rng):
    return sweep(rng, np.eye(5), 35, echo_db=-8)


def two_coherent_paths(rng):
    direct, reflected = plane_waves(rng.uniform(0, 360, 2))
    return (covariance_of(direct + 0.7 * np.exp(7j * rng.random()) * reflected) for _ in range(24))


def two_sources(rng):
    pairs = plane_waves(rng.uniform(0, 360, (35, 2)))
    return (covariance_of(first, rng.uniform(0.1, 0.7) * second) for first, second in pairs)


def a_still_transmitter(rng):
    steady = plane_waves(rng.uniform(0, 360)) + echoes(rng, -8)
    return (covariance_of(steady + echoes(rng, -15)) for _ in range(50))


@pytest.mark.parametrize(
    "windows",
    [
        swapped_cables,
        unmatched_channels,
        wrong_radius,
        strong_echoes,
        two_coherent_paths,
        two_sources,
        a_still_transmitter,
    ],
)
def test_nothing_else_passes_for_coupling(windows):
    rng = np.random.default_rng(3)
    for _ in range(5):
        assert not any(listen(learner_for(), windows(rng)))


def test_a_stored_coupling_is_the_start():
    rng = np.random.default_rng(4)
    stored = SiteCalibration(np.ones(5), coupling=DIPOLES + 0.3 * np.eye(5, k=1))
    assert not any(listen(learner_for(RING, stored), sweep(rng, stored.coupling, 24)))
    truth = stored.coupling + ring_coupling(0.2, 0) - np.eye(5)
    fit = listen(learner_for(RING, stored), sweep(rng, truth, 24))[-1]
    assert mismatch(fit.mixing, truth) < 0.002


def test_a_long_stop_erases_nothing_and_a_changed_array_is_followed(monkeypatch):
    rng, learner, sizes, fit = np.random.default_rng(5), learner_for(), [], ArrayFitter.fit
    monkeypatch.setattr(ArrayFitter, "fit", lambda *args: sizes.append(len(args[1])) or fit(*args))
    listen(learner, sweep(rng, DIPOLES, 40))
    listen(learner, sweep(rng, DIPOLES, 600, sector=0, echo_db=-12))
    assert mismatch(learner.fit.mixing, DIPOLES) < 0.002
    listen(learner, sweep(rng, np.eye(5), 2500))
    assert learner.fit is None
    assert len(sizes) < 20 and max(sizes) < 100


def field_with(rng, coupling, turns=(0, 0, 0, 0), **arguments):
    field = Field.draw(rng, errors=0, **arguments)
    field.couplings = [coupling] * len(field.couplings)
    field.headings = np.add(field.headings, turns[: len(field.headings)])
    return field


def fixes_of(locator, field, rng, places, echo_db=-25, **arguments):
    return [
        locator.locate(
            covariance_of(field.response(rng, place, echo_db)), SNAPSHOTS, **arguments
        ).to_dict()
        for place in places
    ]


def compass(rng, coupling=DIPOLES, elements=RING):
    field = field_with(rng, coupling, sites=1, search=COMPASS, elements=elements)
    site = replace(field.scenario.sites[0], heading_error=0.0)
    field.scenario = replace(field.scenario, sites=(site,))
    return field


def test_a_sound_array_loses_nothing_by_its_past():
    rng = np.random.default_rng(6)
    field = compass(rng, np.eye(5))
    used = Estimator(field.scenario)
    fixes_of(used, field, rng, field.places(rng, 60), -np.inf)
    first, second = (
        fixes_of(each, field, np.random.default_rng(0), [(70, 0)], -np.inf)
        for each in (used, Estimator(field.scenario))
    )
    (first,), (second,) = first[0]["sources"], second[0]["sources"]
    assert first["azimuth"] == pytest.approx(second["azimuth"], abs=1e-6)
    assert first["azimuth_error"] < 1.01 * second["azimuth_error"]


def test_what_is_learnt_outlives_forget_but_not_a_calibration_and_holds_only_nearby():
    rng = np.random.default_rng(7)
    field = compass(rng)

    def miss(locator, **arguments):
        (fix,) = fixes_of(locator, field, rng, [(RIPPLE_PEAK, 0)], -np.inf, **arguments)
        return abs(fix["sources"][0]["azimuth"] - RIPPLE_PEAK)

    used, unlearnt = Estimator(field.scenario), miss(Estimator(field.scenario))
    assert unlearnt > 1
    fixes_of(used, field, rng, field.places(rng, 30), -35)
    used.forget()
    assert miss(used) < 0.2
    assert miss(used, frequency=1.003 * FREQUENCY) < 0.2
    assert miss(used, frequency=1.02 * FREQUENCY) > 1
    assert miss(used) < 0.2
    used.set_calibration("site0", SiteCalibration(np.full(5, 2.0 + 0j)))
    assert miss(used) == pytest.approx(unlearnt, abs=0.1)


def test_a_restart_is_as_good_as_a_new_localizer():
    rng = np.random.default_rng(8)
    field = compass(rng)
    waves = [field.response(rng, place, -25) for place in field.places(rng, 12)]
    localizer, runs = Localizer(field.scenario, Settings.of(field.scenario)), []
    for _ in range(2):
        localizer.restart()
        windows = (Window(covariance_of(wave)[None], SNAPSHOTS) for wave in waves)
        runs.append([localizer.locate(window).to_dict() for window in windows])
    assert runs[0] == runs[1]


def test_strong_coupling_is_not_blamed_on_the_cables_but_a_later_swap_is():
    rng = np.random.default_rng(9)
    field = compass(rng, SMALL_RING, 0.6 * RING)
    locator = Estimator(field.scenario)
    assert not any(
        fix["warnings"] for fix in fixes_of(locator, field, rng, field.places(rng, 40))[8:]
    )
    field.couplings = [SMALL_RING[[0, 2, 1, 3, 4]]]
    warning = fixes_of(locator, field, rng, field.places(rng, 100))[-1]["warnings"][0]
    # One ring alone knows its order only up to a turn or a mirror image, as the warning says.
    swap = np.array([0, 2, 1, 3, 4])
    orders = [((sign * swap + turn) % 5).tolist() for sign in (1, -1) for turn in range(5)]
    assert any(f"antennas {str(order)[1:-1]}" in warning for order in orders)


def errors_and_reach(fixes, places):
    """The median error, and the share of ellipses that hold the truth."""
    sources = [fix["sources"][0] for fix in fixes]
    misses = np.array([source["position"] for source in sources])[:, :2] - places[:, :2]
    inverses = np.linalg.inv(np.array([source["covariance"] for source in sources])[:, :2, :2])
    squares = np.einsum("pi,pij,pj->p", misses, inverses, misses)
    return np.median(np.hypot(*misses.T)), np.mean(squares < 5.991)


def test_headings_are_learnt_from_many_places():
    rng = np.random.default_rng(10)
    field = field_with(rng, DIPOLES, turns=(3, -2, 1, -3))
    locator, places = Estimator(field.scenario), field.places(rng, 100)
    fixes = fixes_of(locator, field, rng, places)
    error, holds = errors_and_reach(fixes[60:], places[60:])
    # Echoes 25 dB down turn a bearing by 0.7 degrees, which is 43 m at these sites' 3.5 km.
    assert error < 55 < errors_and_reach(fixes[:10], places[:10])[0] / 2
    assert holds >= 0.875


def test_one_place_teaches_no_heading_however_long_it_is_heard():
    rng = np.random.default_rng(11)
    field = field_with(rng, np.eye(5), turns=(3, -2, 1, -3))
    used = Estimator(field.scenario)
    fixes_of(used, field, rng, [(300, -500, 0)] * 60, echo_db=-18)
    first, second = (
        fixes_of(each, field, np.random.default_rng(0), [(300, -500, 0)])[0]["sources"][0]
        for each in (used, Estimator(field.scenario))
    )
    assert first["position"] == pytest.approx(second["position"], abs=30)
    assert first["ellipse"]["semi_minor"] > 0.8 * second["ellipse"]["semi_minor"]


def test_a_heading_far_beyond_its_declared_error_stays_in_the_residuals():
    rng = np.random.default_rng(12)
    field = field_with(rng, np.eye(5), turns=(-12, 0, 0, 0))
    fixes = fixes_of(Estimator(field.scenario), field, rng, field.places(rng, 60))
    assert np.median([fix["sites"][0]["bearing_residuals"][0] for fix in fixes[40:]]) > 5


def test_a_memory_that_began_before_the_coupling_was_known_is_read_with_it():
    rng = np.random.default_rng(13)
    field = compass(rng)
    localizer = Localizer(field.scenario, Settings.of(field.scenario, memory="all"))
    still, others = localizer.new_history(), localizer.new_history()

    def locate(place, history):
        covariance = covariance_of(field.response(rng, place, -35))
        return localizer.locate(Window(covariance[None], SNAPSHOTS), history).sources[0]

    before = [locate((RIPPLE_PEAK, 0), still) for _ in range(8)][-1]
    for place in field.places(rng, 30):
        others.forget()
        locate(place, others)
    after = locate((RIPPLE_PEAK, 0), still)
    assert abs(after.azimuth - RIPPLE_PEAK) < 0.25 and abs(before.azimuth - RIPPLE_PEAK) > 1
