from dataclasses import replace

import numpy as np
import pytest
from gnuradio.directloc import DirectlocError
from gnuradio.directloc.calibration import adjustment
from gnuradio.directloc.calibration.learning import learn
from gnuradio.directloc.calibration.places import Places
from gnuradio.directloc.calibration.signatures import window_signatures
from gnuradio.directloc.estimation.localizer import Localizer
from gnuradio.directloc.estimation.methods import Settings
from gnuradio.directloc.model.calibration import SiteCalibration
from gnuradio.directloc.model.site import line
from imperfect_arrays import COMPASS, RING, Field

IRREGULAR = np.array([[0, 0, 0], [0.3, 0.05, 0], [0.1, 0.33, 0], [-0.2, 0.2, 0], [-0.1, -0.27, 0]])


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def result_of(rng, field, known, places=60, echo_db=-30, **echoes):
    """Unknown places start some 100 m, or 2 degrees, from the truth, as first fixes would."""
    places = field.places(rng, places) if np.isscalar(places) else places
    windows = [field.window(rng, place, count=256, echo_db=echo_db, **echoes) for place in places]
    heard = [window_signatures(field.scenario, window) for window in windows]
    spread = [100, 100, 0] if places.shape[1] == 3 else [2, 0]
    points = places + (not known) * rng.standard_normal(places.shape) * spread
    return learn(field.scenario, Places.of(points, heard), known)


def calibrated(field, result):
    pairs = zip(field.scenario.sites, result.sites, strict=True)
    sites = tuple(replace(site, calibration=own.calibration) for site, own in pairs)
    return replace(field.scenario, sites=sites)


def errors_at_new_places(rng, field, result, echo_db=-30):
    places = field.places(rng, 30)
    windows = [field.window(rng, place, count=256, echo_db=echo_db) for place in places]
    medians = []
    for scenario in (field.scenario, calibrated(field, result)):
        localizer, fixes = Localizer(scenario, Settings.of(scenario)), []
        for window in windows:
            localizer.restart()  # or the sites would calibrate themselves
            fixes.append(localizer.locate(window).sources[0].point)
        medians.append(np.median(np.linalg.norm(fixes - places, axis=1)))
    return medians


@pytest.mark.parametrize(
    ("known", "elements", "blocked"),
    [(False, RING, 0.15), (True, RING, 0.15), (False, IRREGULAR, 0)],
)
def test_the_error_at_new_places_is_cut_threefold_as_reported(rng, known, elements, blocked):
    field = Field.draw(rng, elements=elements)
    result = result_of(rng, field, known, 80, blocked=blocked)
    before, after = errors_at_new_places(rng, field, result)
    assert after < before / 3
    assert result.errors == pytest.approx((before, after), rel=0.5)
    for site, heading, coupling in zip(result.sites, field.headings, field.couplings, strict=True):
        off = (site.calibration.heading - heading + 180) % 360 - 180
        assert abs(off) < 3.5 * site.calibration.heading_error < 2
        np.testing.assert_allclose(site.calibration.coupling, coupling, atol=0.06)


@pytest.mark.parametrize(("known", "echo_db"), [(False, -99), (True, -15)])
def test_perfect_sites_are_left_alone_without_a_warning(rng, known, echo_db):
    result = result_of(rng, Field.draw(rng, sites=3, errors=0), known, echo_db=echo_db)
    assert [(s.calibration, s.refusal, s.notes) for s in result.sites] == [(None, None, [])] * 3


def test_two_sites_learn_their_gains_but_not_their_headings(rng):
    field = Field.draw(rng, sites=2)
    for site, gains in zip(result_of(rng, field, False).sites, field.gains, strict=True):
        assert site.calibration.heading is None
        found = site.calibration.gains
        np.testing.assert_allclose(found / found[0], gains / gains[0], atol=0.05)


def test_a_lone_site_that_finds_directions_learns_all_but_its_heading(rng):
    field = Field.draw(rng, sites=1, search=COMPASS)
    (site,) = result_of(rng, field, False).sites
    assert site.calibration.heading is None
    np.testing.assert_allclose(site.calibration.coupling, field.couplings[0], atol=0.03)


@pytest.mark.parametrize("echo_db", [-99, -10])
def test_many_windows_from_a_few_places_are_a_few_places(rng, echo_db):
    field = Field.draw(rng, sites=3)
    with pytest.raises(DirectlocError, match=r"only .* place"):
        result_of(rng, field, False, np.repeat(field.places(rng, 3), 30, axis=0), echo_db)


def test_windows_with_no_signal_or_two_are_left_out(rng):
    field, places = Field.draw(rng), [(-900, 300, 0), (1200, -800, 0)]
    heard = [
        np.any(window_signatures(field.scenario, field.window(rng, *places[:n])), axis=1)
        for n in range(3)
    ]
    assert [each.sum() for each in heard] == [0, 4, 0]
    assert np.any(
        window_signatures(field.scenario, field.window(rng, places[0], snr_db=-5)), axis=1
    ).all()


@pytest.mark.parametrize("elements", [RING, line(4, 0.3)])
def test_a_route_finds_unmatched_channels_and_a_heading_far_off(rng, elements):
    field = Field.draw(rng, sites=1, elements=elements)
    field.gains[0] = np.exp(2j * np.pi * rng.random(len(elements)))
    field.headings[0] = 50.0
    result = result_of(rng, field, True)
    assert result.sites[0].calibration.heading == pytest.approx(50, abs=2)
    assert result.unit == "degrees"
    assert result.errors[1] < 1 < result.errors[0] / 3


def test_a_route_names_wrong_wiring_and_calibrates_the_other_sites(rng):
    field = Field.draw(rng, sites=3)
    field.couplings[1] = field.couplings[1][[0, 4, 3, 2, 1]]
    sites = result_of(rng, field, True).sites
    assert "antenna order is reversed" in sites[1].refusal
    assert [site.calibration is not None for site in sites] == [True, False, True]


def test_what_is_learnt_after_a_splitter_is_kept_apart_from_its_gains(rng):
    field = Field.draw(rng, sites=1)
    receivers, antennas = np.exp(2j * np.pi * rng.random(5)), field.gains[0]
    field.gains[0] = receivers * antennas
    site = replace(field.scenario.sites[0], calibration=SiteCalibration(receivers))
    field.scenario = replace(field.scenario, sites=(site,))
    around = site.position + field.places(rng, 60)
    found = result_of(rng, field, True, around).sites[0].calibration
    np.testing.assert_array_equal(found.gains, receivers)
    truth = antennas[:, None] * field.couplings[0]
    np.testing.assert_allclose(
        found.coupling / found.coupling[0, 0], truth / truth[0, 0], atol=0.03
    )


def test_a_fit_that_runs_out_of_steps_says_so(monkeypatch):
    def notes():
        rng = np.random.default_rng(1)
        result = result_of(rng, Field.draw(rng, sites=3), True, 30)
        return [any("did not converge" in note for note in site.notes) for site in result.sites]

    assert notes() == [False] * 3
    monkeypatch.setattr(adjustment, "_TOLERANCE", 0.0)
    monkeypatch.setattr(adjustment, "_MOST_STEPS", 3)
    assert notes() == [True] * 3
