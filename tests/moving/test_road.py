"""The parts of a drive's model, each against its equation in docs/estimator-drive.md."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from car.drives import FREQUENCY, SQUARE, along, bearing, heard, wave, write_scenario
from gnuradio import directloc
from gnuradio.directloc.directloc_python import kernels
from gnuradio.directloc.estimation.moving import prior as priors
from gnuradio.directloc.estimation.moving import sampler
from gnuradio.directloc.estimation.moving.bearings import BearingLikelihood
from gnuradio.directloc.estimation.moving.likelihood import DriveLikelihood, PathLoss, _transitions
from gnuradio.directloc.estimation.moving.road import Road
from gnuradio.directloc.estimation.moving.segments import RoadSegment, SegmentStore, Track
from scipy import stats
from scipy.special import logsumexp

DEGREES = np.arange(360)


@pytest.fixture
def scenario(tmp_path):
    return directloc.Scenario.load(write_scenario(tmp_path))


@pytest.fixture
def ring(scenario):
    return BearingLikelihood(scenario.sites[0], [*range(5)], 299_792_458 / FREQUENCY, False)


def segment(ring, place, heading=0.0, covariance=None, power_db=0.0):
    covariance = np.eye(5) if covariance is None else covariance
    unit = covariance / covariance.trace().real
    return RoadSegment(0, ring, unit, 1024, np.append(place, 0.0), heading, 1.5, 0, 0, power_db)


def road_of(segments):
    return Road(segments, Track(1), [True], 10)


def table_of(ring, signal):
    return ring.tables(signal[None], np.full(1, 0.005), np.ones(1), np.full(1, 1.5))[0, 0, :360]


def outer(vector):
    return np.outer(vector, vector.conj())


def random_tables(rng, *shape):
    tables = rng.exponential(size=(*shape, 361)).astype(np.float32)
    tables[..., 360] = tables[..., 0]
    return tables


@pytest.mark.parametrize("rows", [1, 7])
def test_the_chain_is_the_sum_over_all_ways_of_being_blocked(rows):
    rng, count = np.random.default_rng(rows), 7
    tables, places = random_tables(rng, count, rows), rng.normal(0, 100, (count, 3))
    headings, vehicles = rng.uniform(-400, 400, count), [0, 0, 0, -1, 1, 1, 1]
    stays, becomes, walls = rng.uniform([0.4, 0.1, 0.2], [0.9, 0.4, 5], (count, 3)).T
    stays[0] = becomes[0]
    hypotheses = np.hstack([rng.normal(0, 100, (40, 2)), rng.normal(0, 5, (40, 12))])
    # Both routes are on time in the first hypotheses, and one of them in every other of the rest.
    hypotheses[:20, [3, 9]] = hypotheses[::2, 3] = 0
    sites, ticks = [0, 0, 0, 1, 2, 2, 2], rng.uniform(0, 30, count)
    track, courses = rng.normal(0, 100, (30, 3, 2)), rng.uniform(0, 2 * np.pi, (30, 3))

    def ratio(hypothesis, at):
        place, heading = places[at].copy(), headings[at]
        bias, lag, *harmonics = hypothesis[2 + 6 * max(vehicles[at], 0) :][:6]
        if vehicles[at] >= 0 and lag:
            then = min(max(round(ticks[at] + lag / 0.5), 0), 29), sites[at]
            place[:2], heading = track[then], np.degrees(courses[then])
        offset = np.append(hypothesis[:2], 0) - place
        seen = bearing((0, 0), offset[:2]) - heading
        if vehicles[at] >= 0:
            angle = np.radians(seen)
            terms = np.cos(angle), np.sin(angle), np.cos(2 * angle), np.sin(2 * angle)
            seen += np.dot(harmonics, terms) - bias
        by_row = [np.interp(seen % 360, np.arange(361), row) for row in tables[at]]
        elevation = np.degrees(np.arctan2(offset[2], np.hypot(*offset[:2])))
        return np.interp(elevation, np.linspace(-90, 90, rows), by_row) / walls[at]

    def total(hypothesis):
        ratios, result = [ratio(hypothesis, at) for at in range(count)], 0
        for states in itertools.product((False, True), repeat=count):
            chance = 1
            for at, (was_direct, is_direct) in enumerate(
                zip((False, *states), states, strict=False)
            ):
                to_direct = stays[at] if was_direct else becomes[at]
                if is_direct:
                    chance *= to_direct * ratios[at]
                else:
                    chance *= (1 - to_direct) / (walls[at] if was_direct else 1)
            result += chance
        return result

    angles = np.radians(headings)
    fields = [places, np.sin(angles), np.cos(angles), stays, becomes, walls, vehicles, sites, ticks]
    poses = np.dstack([track, np.sin(courses), np.cos(courses)])
    logs = kernels.chain_log_likelihoods(np.column_stack(fields), tables, poses, 0.5, hypotheses.T)
    assert logs == pytest.approx(np.log([total(each) for each in hypotheses]), abs=0.01)


def test_the_chain_keeps_each_segments_chance_of_the_direct_wave():
    rng = np.random.default_rng(0)
    chances = rng.uniform(0.02, 0.9, 20)
    stays, becomes = _transitions(chances, np.append(np.inf, rng.uniform(0.1, 3, 19)))
    before = np.append(0, chances[:-1])
    assert before * stays + (1 - before) * becomes == pytest.approx(chances)
    assert (stays[1:] > becomes[1:]).all()


def test_a_reflection_is_a_random_walk_of_the_true_bearing():
    rng, count = np.random.default_rng(0), 6
    tables, headings = random_tables(rng, count) ** 3, rng.uniform(-400, 400, count)
    turns, drifts, renewals = (
        np.diff(headings, prepend=0),
        rng.uniform(1, 5, count),
        rng.random(count),
    )
    density, expected = np.ones(360), []
    for table, turn, drift, renewal in zip(tables, turns, drifts, renewals, strict=True):
        walk = stats.norm.pdf((DEGREES[:, None] + turn - DEGREES + 180) % 360 - 180, scale=drift)
        density = (renewal + (1 - renewal) * walk @ density) * table[:360]
        expected.append(density.mean())
        density /= density.mean()
    found = kernels.reflection_likelihoods(tables, turns, drifts, renewals)
    assert found == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("degrees", [0, 95.3, 359.5])
def test_a_table_peaks_at_the_true_bearing(ring, degrees):
    table = table_of(ring, outer(wave(degrees)) / 5)
    off = (DEGREES - degrees + 180) % 360 - 180
    assert table.mean() == pytest.approx(1, abs=1e-3) and table[abs(off) < 20].sum() > 0.9 * 360
    assert np.average(off, weights=table * (abs(off) < 30)) == pytest.approx(0, abs=0.1)


def test_a_weaker_path_has_its_own_peak_which_is_left_when_the_stronger_is_taken_out(ring):
    signal = (outer(wave(40)) + 0.3 * outer(wave(150))) / 6.5
    both = table_of(ring, signal)
    assert both.argmax() == 40 and 120 + both[120:180].argmax() == pytest.approx(150, abs=2)
    rest = table_of(ring, signal - ring.share_from(signal[None], np.zeros(1), np.array([40]))[0])
    assert rest.argmax() == pytest.approx(150, abs=2) and rest[40] < 0.1


@pytest.mark.parametrize("seed", range(2))
def test_strong_coupling_is_learnt_and_does_not_pass_for_echoes(ring, seed):
    rng = np.random.default_rng(seed)
    neighbours = np.roll(np.eye(5), 1, axis=0) + np.roll(np.eye(5), -1, axis=0)
    gains = np.exp(0.05 * rng.standard_normal(10).view(complex))
    errors = gains[:, None] * (np.eye(5) + (0.4j - 0.2 * seed) * neighbours)
    covariances = [
        errors @ heard((0, 0), heading, [(0, 1)], rng, 0.01) @ errors.conj().T
        for heading in rng.uniform(0, 360, 200)
    ]

    def share_within_4_degrees():
        table = table_of(ring, outer(errors @ wave(100)) / 5)
        return table[96:105].sum() / 360

    assert share_within_4_degrees() < 0.5
    for _ in range(8):
        ring.learn(np.array(covariances), np.ones(200))
    assert share_within_4_degrees() > 0.8


@pytest.mark.parametrize("gain", ["fixed", "automatic", "erratic"])
def test_loud_segments_are_likelier_to_be_direct_whatever_the_gain_does(ring, gain):
    rng = np.random.default_rng(0)
    snrs_db = np.where(np.arange(200) % 50 < 10, 45, 15)
    powers = {"fixed": snrs_db, "automatic": 0 * snrs_db, "erratic": rng.uniform(0, 90, 200)}[gain]
    segments = [
        segment(ring, (10 * at, 0), 0, 10 ** (snr / 10) * outer(wave(0)) + np.eye(5), power)
        for at, (snr, power) in enumerate(zip(snrs_db, powers, strict=True))
    ]
    chances = road_of(segments).direct_chances
    assert chances[snrs_db == 45].min() > 0.8 and chances[snrs_db == 15].max() < 0.1


def test_levels_favour_a_place_only_if_they_fall_with_distance(ring):
    places = np.array([place for place, _ in along(SQUARE, 10)])
    road = road_of([segment(ring, place) for place in places])
    candidates = np.array([(100, 150), (500, 450), (-2000, 0)])
    assert PathLoss(road, road.vehicles == 0)(candidates) == pytest.approx(0)
    road.levels = 77 - 40 * np.log10(np.linalg.norm(places - candidates[0], axis=1))
    true, opposite, far = PathLoss(road, road.vehicles == 0)(candidates)
    assert true > far + 10 and opposite == pytest.approx(0)


@pytest.mark.parametrize("ghost", [None, (150, 420)], ids=["one peak", "two peaks"])
def test_the_posterior_is_that_of_the_model_summed_on_a_grid(scenario, ring, ghost, monkeypatch):
    monkeypatch.setattr(priors, "_HARMONIC", 1e-3)
    monkeypatch.setattr(priors, "_LAGS", [0] * 4)
    monkeypatch.setattr(sampler, "_FIRST_DRAWS", 40_000)
    monkeypatch.setattr(sampler, "_PARTICLES", 6000)
    rng, truth, segments = np.random.default_rng(1), (420, 250), []
    for number, (place, heading) in enumerate(along(SQUARE, 100)):
        source = ghost if ghost and number % 2 else truth
        segments.append(segment(ring, place, heading, heard(place, heading + 3, [source], rng)))
    road = road_of(segments)
    tables = ring.tables(road.signals[ring], road.floors, np.ones(len(road)), road.heading_errors)
    likelihood = DriveLikelihood(road, tables, 0, True)

    axis, biases = np.arange(-300, 900, 12.0), np.arange(-20, 20.1, 2)
    grid = np.stack(np.meshgrid(axis, axis, biases, 0, 0, 0, 0, 0), axis=-1).reshape(-1, 8)
    logs = likelihood(grid) + stats.t.logpdf(grid[:, 2], 4, scale=4)
    logs -= 3 * np.log(600 + np.linalg.norm(grid[:, :2] - 300, axis=1))
    weights = np.exp(logs - logsumexp(logs))

    def samples(last):
        prior = priors.DrivePrior(road, scenario.search, np.full(1, 4.0), None)
        if last is not None:
            prior.add_guide(last)
        stages = sampler.sample_posterior(prior, likelihood, rng)
        while True:
            try:
                next(stages)
            except StopIteration as end:
                return end.value[0], prior.hypotheses(end.value[0])

    _, drawn = samples(samples(None)[0])
    drawn = drawn[(abs(drawn[:, :2] - 300) < 600).all(axis=1)]
    for column, edges in enumerate((axis + 6, axis + 6, biases + 1)):
        summed = [weights[grid[:, column] < edge].sum() for edge in edges]
        assert (drawn[:, column, None] < edges).mean(axis=0) == pytest.approx(summed, abs=0.06)
    assert not ghost or 0.03 < weights[grid[:, 0] < 285].sum() < 0.97


def test_the_store_keeps_three_passes_of_a_spot_and_one_segment_of_a_mast(ring):
    store = SegmentStore(10, 100)
    for time, east in enumerate([0, 20, 40] * 5):
        store.add(replace(segment(ring, (east, 0)), time=time), True, 2, [])
        store.add(replace(segment(ring, (0, 0)), site=1, time=time), False, 2, [])
    assert [(each.site, each.time) for each in store.segments] == [
        *((0, time) for time in range(6, 15)),
        (1, 14),
    ]
