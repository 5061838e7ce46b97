"""The kernels of a drive, each against its definition."""

import itertools

import numpy as np
import pytest
from car.drives import FREQUENCY, bearing, wave, write_scenario
from gnuradio import directloc
from gnuradio.directloc.directloc_python import kernels
from gnuradio.directloc.estimation.moving.hearing import (
    LEVEL,
    LOG_CLARITIES,
    LOG_CLARITY_ODDS,
    Ear,
    misfit_densities,
)
from scipy.stats import beta

AGES = kernels.WALL_AGES


def ring_ear(folder, sources=1):
    (site,) = directloc.Scenario.load(write_scenario(folder)).sites
    return Ear(site, tuple(range(5)), 299_792_458 / FREQUENCY, LEVEL, sources)


def random_tables(rng, count):
    tables = rng.exponential(size=(count, 361)).astype(np.float32)
    tables[:, 360] = tables[:, 0]
    return tables


def read(table, degrees):
    return np.interp(degrees % 360, np.arange(361), table)


@pytest.mark.parametrize("seed", range(3))
def test_the_chain_is_the_sum_over_all_ways_of_being_blocked(seed):
    rng, count = np.random.default_rng(seed), 6
    tables, walls = random_tables(rng, count), 4 * rng.random((count, AGES), np.float32)
    slots, places = rng.permutation(count), rng.normal(5e4, 100, (count, 3))
    changes = rng.uniform(0.2, 0.5, (count, 3))
    changes[0] = 0.6, 0.6, 0
    point, turn = rng.normal(5e4, 100, 3), 7.0
    squares = ((point - places)[:, :2] ** 2).sum(axis=1)
    heard = [
        read(tables[s], bearing(at, point) + turn) for s, at in zip(slots, places, strict=True)
    ]
    hears = 0.9 * squares / (squares + 20**2)
    if_clear = hears * heard + 1 - hears

    total, when_clear = 0, np.zeros(count)
    for ways in itertools.product(("clear", "new wall", "same wall"), repeat=count):
        chance, age = 1, None
        for look, way in enumerate(ways):
            stays, clears, same = changes[look] * [1, 1, age is not None]
            to_clear = stays if age is None else clears
            age = {"clear": None, "new wall": 0, "same wall": (age or 0) + 1}[way]
            if age is None:
                chance *= to_clear * if_clear[look]
            else:
                chance *= same * walls[slots[look], age] if age else 1 - to_clear - same
        total, when_clear = total + chance, when_clear + chance * (np.array(ways) == "clear")

    road = kernels.Road(tables, walls, slots, places, changes, 0.1, 20)
    logs = road.log_likelihoods(
        np.tile(point, (70, 1)), np.ones((count, 1)), np.full((70, 1), turn)
    )
    assert logs == pytest.approx(np.full(70, np.log(total)), abs=0.01)
    prior, zeros = kernels.ErrorPrior(np.zeros(5), np.ones(5), 6), np.zeros(count)
    peak = kernels.climb_road(
        road,
        zeros,
        zeros.astype(int),
        np.ones((count, 2)),
        prior,
        1e5,
        point,
        turn * np.eye(5)[0],
        1,
    )
    assert peak.log_likelihood == pytest.approx(np.log(total), abs=0.01)
    assert peak.clear == pytest.approx(when_clear / total * hears * heard / if_clear, abs=0.01)


def test_a_wall_is_the_average_over_its_images():
    rng, count = np.random.default_rng(0), AGES + 3
    tables, places = random_tables(rng, count), rng.normal(0, 50, (count, 3))
    images = np.array(
        [*rng.normal(0, 300, (2, 21)), np.full(21, 1 / 21), 180 * (np.arange(21) % 2)]
    )
    (fits,) = kernels.wall_likelihoods(tables, np.arange(count), places, [count - 1], images)
    east, north = (places[-1] - places).T[:2, :, None] + images[:2, None]
    bearings = np.degrees(np.arctan2(east, north)) + images[3]
    own, *earlier = [read(*pair) for pair in zip(tables, bearings, strict=True)][::-1]
    expected = [np.average(own, weights=np.prod(earlier[:age], axis=0)) for age in range(1, AGES)]
    assert fits == pytest.approx([1, *expected], rel=0.01)


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_the_law_of_misfits_is_that_of_a_direct_wave_among_random_ones(rank):
    densities = misfit_densities(5, rank)[6]
    edges = np.linspace(0, 1, len(densities) + 1) ** 2
    chances = densities * np.diff(beta.cdf(edges, 5 - rank, rank))
    assert chances.sum() == pytest.approx(1, abs=0.01)
    waves = np.random.default_rng(0).standard_normal((4000, 5, 2 * rank)).view(complex) / 2**0.5
    waves[:, 0, 0] += np.exp(LOG_CLARITIES[6] / 2)
    misfits = 1 - (abs(np.linalg.qr(waves)[0][:, 0]) ** 2).sum(axis=1)
    assert edges[chances.cumsum().searchsorted(0.5)] == pytest.approx(np.median(misfits), rel=0.06)


@pytest.mark.parametrize("heading", [0, 100.3, -250.6, 725])
def test_a_table_peaks_at_the_true_bearing(tmp_path, heading):
    kernel, table = ring_ear(tmp_path).kernel, np.zeros(361, np.float32)
    heard = kernel.hear(wave(95)[:, None], [])
    information, _ = kernel.tabulate(heard, LOG_CLARITY_ODDS, 1, heading, 4, table)
    off = (np.arange(360) - 95 - heading + 180) % 360 - 180
    assert table[:360].mean() == pytest.approx(1, abs=1e-3) and table[360] == table[0]
    assert np.average(off, weights=table[:360] * (abs(off) < 30)) == pytest.approx(0, abs=0.1)
    assert 4 < information**-0.5 < 5


@pytest.mark.parametrize("power", [1, 0.05])
def test_a_source_does_not_push_the_bearing_of_one_beside_it(tmp_path, power):
    rng, kernel = np.random.default_rng(0), ring_ear(tmp_path, 2).kernel
    table, logs = np.zeros(361, np.float32), np.zeros(361)
    for heading in rng.integers(360, size=400).tolist():
        sizes = rng.standard_normal((2, 8, 2)).view(complex) * np.sqrt(0.3 / 16)
        echoes = (sizes * wave(rng.uniform(0, 360, (2, 8, 1)))).sum(axis=1)
        waves = (wave(np.array([[40], [70]]) - heading) + echoes) * [[1], [power**0.5]]
        vectors, lengths, _ = np.linalg.svd(waves.T, full_matrices=False)
        heard = kernel.hear(vectors * lengths, [-1, (40 - heading) % 360])
        kernel.tabulate(heard, -((LOG_CLARITIES - 2.5) ** 2) * 9, 1, heading, 1.5, table)
        logs += np.log(table + 0.02)
    # One look's bearing is good to about 13 degrees, so this is three sigmas.
    assert logs.argmax() == pytest.approx(70, abs=2)


@pytest.mark.parametrize("seed", range(3))
def test_gains_and_coupling_are_learnt_among_echoes(tmp_path, seed):
    rng, ear = np.random.default_rng(seed), ring_ear(tmp_path)
    neighbours = np.roll(np.eye(5), 1, axis=0) + np.roll(np.eye(5), -1, axis=0)
    gains = np.exp(0.08 * rng.standard_normal(10).view(complex))
    faults = gains[:, None] * (np.eye(5) + 0.15 * np.exp(7j * rng.random()) * neighbours)
    azimuths = rng.integers(360, size=400)
    sizes = rng.standard_normal((400, 8, 2)).view(complex) * np.sqrt(0.3 / 16)
    waves = wave(azimuths[:, None]) + (sizes * wave(rng.uniform(0, 360, (400, 8, 1)))).sum(axis=1)

    def error():
        left = wave(np.arange(360)[:, None]) @ (ear.gains.transforms()[1] @ faults).T
        fits = abs((left * wave(np.arange(360)[:, None]).conj()).sum(axis=1)) ** 2
        return np.mean(1 - fits / 5 / (abs(left) ** 2).sum(axis=1))

    before = error()
    for _ in range(8):
        ear.learn(waves @ faults.T, azimuths, np.ones(400))
    assert error() < before / 10
