import pickle
from dataclasses import replace

import numpy as np
import pytest
from gnuradio.directloc import DirectlocError, Estimator
from gnuradio.directloc.estimation.estimate import Estimate, SourceEstimate
from gnuradio.directloc.estimation.stationarity import drift
from outdoors import SCENE, Outdoors, somewhere
from scenes import covariance_of, errors_of, holds, reference_scene

CLEAN = reference_scene()
HERE, THERE = np.array([113.0, -171, 0]), np.array([-251.0, 303, 0])


def size(fix):
    ellipse = fix.sources[0].ellipse
    return (ellipse.semi_major * ellipse.semi_minor) ** 0.5


@pytest.mark.parametrize("echoes_change", [True, False])
def test_only_errors_that_change_are_averaged(echoes_change):
    rng, estimator, trials = np.random.default_rng(0), Estimator(SCENE, memory="all"), []
    for _ in range(16):
        world, truth = Outdoors(rng), somewhere(rng)
        same = world.waves(truth, -6)
        estimator.forget()
        waves = [world.waves(truth, -6) if echoes_change else same for _ in range(20)]
        first, *_, last = (estimator.locate(world.covariance(5 * each), 256) for each in waves)
        errors = [errors_of(fix, [truth])[0] for fix in (first, last)]
        trials.append([*errors, size(last) / size(first), holds(last, [truth], 6)])
    first, last, shrunk, held = np.mean(trials, axis=0)
    assert held > 0.8
    if echoes_change:
        assert last < 0.55 * first and shrunk < 0.55
    else:
        assert shrunk == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("common_clock", [True, False])
@pytest.mark.parametrize("sources", [1, 2])
def test_noise_averages_as_in_one_long_window_though_the_oscillators_drift(common_clock, sources):
    rng, truth = np.random.default_rng(1), [HERE, THERE][:sources]
    estimator = Estimator(CLEAN, sources=sources, memory="all")
    root = np.linalg.cholesky(covariance_of(CLEAN, truth, 5, rng, common_clock=common_clock))
    fixes = []
    for _ in range(16):
        drift = np.repeat(np.exp(2j * np.pi * rng.random(4)), 5)[:, None]
        samples = drift * root @ rng.standard_normal((20, 2000)).view(complex)
        fixes.append(estimator.locate(samples @ samples.conj().T, 1000))
    assert fixes[-1].sync == ("time" if common_clock else "none")
    assert size(fixes[-1]) == pytest.approx(size(fixes[0]) / 4, rel=0.25)
    assert holds(fixes[-1], truth)


def test_bursts_that_one_site_hears_at_a_time_add_up():
    rng, estimator, fixes = np.random.default_rng(2), Estimator(SCENE, memory="all"), []
    world = Outdoors(rng)
    for site in (0, None, None, 1, None, 2, None):
        heard = np.array([[5.0 * (at == site)] for at in range(4)])
        fixes.append(estimator.locate(world.covariance(heard * world.waves(HERE, -20)), 256))
    assert [fix.status for fix in fixes] == ["no-range"] * 3 + ["ok"] * 4
    assert holds(fixes[-1], [HERE]) and errors_of(fixes[-1], [HERE]).max() < 70


def test_a_site_that_drops_out_is_still_heard():
    rng, estimator = np.random.default_rng(3), Estimator(CLEAN, memory=10)
    for names in (["site0", "site1"], ["site2", "site3"]):
        covariance = covariance_of(CLEAN, [HERE], 10, rng, 1000)
        fix = estimator.locate(covariance, 1000, absent=dict.fromkeys(names, "away"))
    assert all(site.used for site in fix.sites) and holds(fix, [HERE])


def test_two_transmitters_that_take_turns_are_both_remembered():
    rng, estimator = np.random.default_rng(4), Estimator(CLEAN, sources="auto", memory="all")
    for point in (HERE, THERE) * 3:
        fix = estimator.locate(
            covariance_of(CLEAN, [point], 10, rng, 1000, common_clock=False), 1000
        )
    assert errors_of(fix, [HERE, THERE]).max() < 3


@pytest.mark.parametrize(
    "later", [{"time": 12.5}, {"time": 1.0}, {"time": 10.1, "frequency": 433.95e6}]
)
def test_the_past_is_forgotten_with_time_a_clock_set_back_or_a_retune(later):
    rng, estimator = np.random.default_rng(5), Estimator(replace(CLEAN, sample_rate=1e4), memory=2)
    estimator.locate(covariance_of(CLEAN, [THERE], 40, rng, 1000), 1000, time=10.0)
    fix = estimator.locate(covariance_of(CLEAN, [HERE], 10, rng, 1000), 1000, **later)
    assert errors_of(fix, [HERE]).max() < 5 and not fix.warnings


@pytest.mark.parametrize("memory", [8, "all"])
def test_what_is_kept_does_not_grow(memory):
    covariance = covariance_of(CLEAN, [HERE], 10, np.random.default_rng(6), 1000)
    estimator, sizes = Estimator(CLEAN, memory=memory), []
    for _ in range(60):
        estimator.locate(covariance, 1000)
        sizes.append(
            len(pickle.dumps(estimator._localizer._history.recent._places[0].average._blocks))
        )
    assert max(sizes[20:]) == max(sizes[:20])


@pytest.mark.parametrize("memory", [-1, "forever", float("nan")])
def test_a_memory_that_is_none_is_refused(memory):
    with pytest.raises(DirectlocError, match="give seconds"):
        Estimator(CLEAN, memory=memory)


def test_noise_does_not_add_up_to_a_signal():
    rng, estimator = np.random.default_rng(7), Estimator(CLEAN, memory="all")
    noises = (rng.standard_normal((20, 800)).view(complex) for _ in range(60))
    assert not any(estimator.locate(noise @ noise.conj().T, 400).sources for noise in noises)


def test_a_source_that_moves_is_not_left_behind_with_confidence():
    rng, estimator = np.random.default_rng(8), Estimator(CLEAN, memory="all")
    for step in range(15):
        place = np.add(HERE, [3 * step, 0, 0])
        fix = estimator.locate(covariance_of(CLEAN, [place], 20, rng, 400, common_clock=False), 400)
    assert holds(fix, [place]) and "no longer where memory has it" in fix.warnings[0]


def test_averaged_echoes_are_not_reported_as_noise():
    rng, estimator = np.random.default_rng(9), Estimator(SCENE, memory="all")
    world = Outdoors(rng)
    for _ in range(15):
        fix = estimator.locate(world.covariance(10 * world.waves(HERE, -6)), 256)
    # The direct wave's 20 dB, and the echoes' quarter of that.
    assert [each.snr_db for each in (*fix.sites, *fix.sources)] == pytest.approx([21] * 5, abs=2)


@pytest.mark.parametrize("seed", range(3))
def test_channels_of_absurdly_unequal_gains_give_a_status(seed):
    rng, estimator = np.random.default_rng(seed), Estimator(CLEAN, sync="none", memory="all")
    for _ in range(3):
        gains = 10 ** rng.uniform(-8, 8, CLEAN.channels)
        covariance = covariance_of(CLEAN, HERE[None], 120, rng) * np.outer(gains, gains)
        fix = estimator.locate(covariance, 4096)
        assert all(np.isfinite(source.covariance).all() for source in fix.sources)


def fixes_from(places, snr_db, seed=0, **settings):
    """A window from each place, or of noise where there is None."""
    rng, estimator = np.random.default_rng(seed), Estimator(CLEAN, memory="all", **settings)
    heard = ((HERE, -80) if place is None else (place, snr_db) for place in places)
    windows = (covariance_of(CLEAN, [at], snr, rng, 400, common_clock=False) for at, snr in heard)
    return [estimator.locate(each, 400) for each in windows]


def is_at_either(fix, *places):
    return any(holds(fix, [place], 25) for place in places)


@pytest.mark.parametrize(("snr_db", "metres"), [(10, 60), (0, 15), (-10, 60), (-15, 250)])
def test_a_source_that_jumps_is_never_between_its_places(snr_db, metres):
    """From a jump that each window shows, to a source that no single window detects."""
    there = HERE + np.array([0, metres, 0])
    fixes = fixes_from([HERE] * 25 + [there] * 35, snr_db)
    assert all(is_at_either(fix, HERE, there) for fix in fixes if fix.sources)
    assert holds(fixes[-1], [there]) and size(fixes[-1]) < metres / 3


def test_a_move_that_no_single_block_shows_is_seen_in_several():
    def at(east, sigma):
        covariance = np.diag([sigma**2, sigma**2, 0])
        return Estimate(sources=[SourceEstimate(np.array([east, 0.0, 0]), covariance, 1.0)])

    # Each block is under three sigmas from the average, which it then draws after it.
    moved = [(at(before, 1), at(8, 3)) for before in (0, 1, 2, 3)]
    assert drift(moved[:1]) == pytest.approx(8 / 10**0.5)
    assert drift(moved) == pytest.approx(8 / (1 + 9 / 4) ** 0.5)
    assert drift([(at(0, 1), at(east, 3)) for east in (8, -8, 8, -8)]) < 3


def test_between_bursts_the_fix_is_where_the_last_ones_came_from():
    there = HERE + np.array([60, 0, 0])
    fixes = fixes_from([HERE, None, None] * 6 + [there, None, None] * 7, 10)
    assert all(holds(fix, [HERE]) for fix in fixes[:21])
    assert all(holds(fix, [there]) for fix in fixes[21:]) and not fixes[-1].warnings


@pytest.mark.parametrize(("snr_db", "metres"), [(10, 60), (0, 15)])
def test_two_tags_that_alternate_are_not_averaged_into_one(snr_db, metres):
    there = HERE + np.array([0, metres, 0])
    fixes = fixes_from([HERE, None, there, None] * 10, snr_db)
    # It takes a dozen pulses to show two places that are within the error of one.
    assert all(is_at_either(fix, HERE, there) and fix.warnings for fix in fixes[30:])


def test_each_of_five_that_take_turns_gains_from_its_own_windows():
    places = [HERE + np.array([-90 * at, 70 * at, 0]) for at in range(5)]
    first, *_, last = fixes_from([*np.repeat(places, 3, axis=0)] * 3, 5, sources=5, sync="none")
    assert holds(last, places) and size(last) < size(first) / 2 and not last.warnings
    assert all(len(site.bearing_residuals) == 5 for site in last.sites)


def test_one_stray_window_neither_moves_the_fix_nor_spoils_it():
    *_, before, during, after = fixes_from([HERE] * 12 + [THERE, HERE], 5)
    assert all(holds(fix, [HERE]) and not fix.warnings for fix in (during, after))
    assert size(after) <= size(before)


def test_a_still_source_among_changing_echoes_is_seldom_said_to_have_moved():
    rng, estimator, warned = np.random.default_rng(10), Estimator(SCENE, memory="all"), []
    for _ in range(6):
        world, truth = Outdoors(rng), somewhere(rng)
        estimator.forget()
        fixes = (
            estimator.locate(world.covariance(5 * world.waves(truth, -6)), 256) for _ in range(25)
        )
        warned += [bool(fix.warnings) for fix in fixes]
    assert np.mean(warned) < 0.05
