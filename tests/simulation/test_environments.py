"""The presets, against statistics of measured bearings, traced rays and modelled wire antennas."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.directloc.model.route import Route
from gnuradio.directloc.model.scenario import SPEED_OF_LIGHT
from gnuradio.directloc.model.simulation_settings import ENVIRONMENTS, Simulation, Wall
from gnuradio.directloc.model.site import Site, ring
from gnuradio.directloc.model.steering import site_response
from gnuradio.directloc.simulation.channel_model import ArrayChannel
from gnuradio.directloc.simulation.coupling import coupling_matrix
from gnuradio.directloc.simulation.driving import RouteChannel
from gnuradio.directloc.simulation.propagation import waves_at
from gnuradio.directloc.simulation.simulator import Simulator
from scenes import reference_scene
from simulated import HERE, at, simulated

WAVELENGTH = SPEED_OF_LIGHT / 433.92e6
MAST = Site("mast", np.array([0, 0, 35.0]), 0.0, ring(5, 0.25))
AZIMUTHS = np.arange(-180, 180, 0.25)
PLANE_WAVES = np.exp(
    2j * np.pi * 0.25 / WAVELENGTH * np.cos(np.radians(AZIMUTHS[:, None] - 72 * np.arange(5)))
)
CITY = Simulation(environment="city")


def waves(simulation, point, seed=0):
    return waves_at(MAST, point, simulation, WAVELENGTH, SPEED_OF_LIGHT, [seed])


def voltages(site, path):
    return sum(each.amplitudes @ site_response(site, each.origins, WAVELENGTH) for each in path)


def bearings(heard):
    """The azimuth of the plane wave that fits each row best, and the share that it leaves."""
    fits = abs(heard @ PLANE_WAVES.conj().T) ** 2 / (5 * np.sum(abs(heard) ** 2, 1, keepdims=True))
    return AZIMUTHS[fits.argmax(axis=1)], 1 - fits.max(axis=1)


def degrees_apart(one, other):
    return abs((one - other + 180) % 360 - 180)


def levels_db(heard):
    return 10 * np.log10(np.mean(abs(heard) ** 2, axis=1))


@pytest.mark.parametrize(
    ("radius", "nearest", "further"),
    [(0.25, (0.41, 92), (0.11, 66)), (0.15, (0.39, 160), (0.04, 71))],
)
def test_a_ring_couples_as_dipoles_do_by_the_method_of_moments(radius, nearest, further):
    site = replace(MAST, elements=ring(5, radius))
    row = coupling_matrix(site, ENVIRONMENTS["open"], 0.5, WAVELENGTH)[0]
    one, two = (size * np.exp(1j * np.radians(phase)) for size, phase in (nearest, further))
    assert row == pytest.approx([1, one, two, two, one], abs=0.04)


def test_a_mast_in_a_city_hears_a_clean_wave_from_beside_the_transmitter():
    paths = [waves(CITY, (0, 380, 2), seed) for seed in range(600)]
    heard = np.array([voltages(MAST, path) for path in paths])
    azimuths, residuals = bearings(heard)
    assert np.percentile(abs(azimuths), [50, 90]) == pytest.approx([3.6, 21], rel=0.25)
    assert np.median(residuals) == pytest.approx(0.007, rel=0.5)
    assert np.ptp(np.percentile(levels_db(heard), [10, 90])) == pytest.approx(41, abs=6)
    assert np.median(levels_db(heard)) == pytest.approx(0, abs=6)

    lags = []
    for path in paths:
        amplitudes = np.concatenate([each.amplitudes for each in path])
        lags.append(np.concatenate([each.excess_paths for each in path])[abs(amplitudes).argmax()])
    assert np.percentile(lags, [0, 50, 90]) == pytest.approx([0, 24, 180], rel=0.3)


@pytest.mark.parametrize(("metres", "share"), [(100, 0.42), (450, 0.25), (800, 0.03)])
def test_long_paths_in_a_city_are_seldom_clear(metres, share):
    direct = [waves(CITY, (0, metres, 2), seed)[0].amplitudes[0] for seed in range(400)]
    assert np.mean(np.abs(direct) > 1) == pytest.approx(share, abs=0.06)


def test_a_car_gains_sight_of_a_transmitter_as_it_nears_it():
    route = Route(np.array([0.0, 500]), np.array([[0, -5000.0, 0], [0, 0, 0]]), np.zeros(2))
    car = replace(MAST, moves=True, route=route)
    channels = [RouteChannel(car, CITY, (seed,)) for seed in range(40)]
    far, near = (
        [each.at(time, (50, 0, 40), WAVELENGTH, SPEED_OF_LIGHT)[1][0] for each in channels]
        for time in (300, 495)
    )
    assert not any(abs(each.amplitudes[0]) > 1 for each in far)
    assert np.mean([abs(each.amplitudes[0]) > 1 for each in near]) == pytest.approx(0.42, abs=0.2)


def test_a_scattered_wave_is_late_by_its_detour():
    source = np.array([100, 380, 2])
    scattered = waves(CITY, source)[-1]
    legs = [np.linalg.norm(scattered.origins - end, axis=1) for end in (source, MAST.position)]
    straight = np.sqrt(100**2 + 380**2 + 33**2)
    assert scattered.excess_paths == pytest.approx(legs[0] + legs[1] - straight)


def test_rural_bearings_are_about_as_far_off_as_those_of_a_real_ring():
    rural, rng = Simulation(environment="rural"), np.random.default_rng(0)
    heard, truths = [], rng.uniform(0, 2 * np.pi, 500)
    for truth in truths:
        path = waves(rural, (500 * np.sin(truth), 500 * np.cos(truth), 2))
        coupling = coupling_matrix(MAST, rural.errors, rng.uniform(), WAVELENGTH)
        heard.append(coupling @ voltages(MAST, path))
    errors = degrees_apart(bearings(np.array(heard))[0], np.degrees(truths))
    assert np.percentile(errors, [50, 90]) == pytest.approx([4.6, 10.8], rel=0.3)


def test_a_car_in_a_city_has_an_exact_loud_wave_for_a_quarter_of_the_way():
    route = Route(np.array([0.0, 60]), np.array([[0, 0, 0], [0, 600.0, 0]]), np.zeros(2))
    car, source = replace(MAST, moves=True, route=route), (400.0, 500.0, 40.0)
    heard, truths, is_clear = [], [], []
    for seed in range(60):
        channel = RouteChannel(car, CITY, (seed,))
        for time in range(3, 60, 6):
            posed, path = channel.at(time, source, WAVELENGTH, SPEED_OF_LIGHT)
            heard.append(voltages(posed, path))
            truths.append(np.degrees(np.arctan2(400, 500 - 10 * time)))
            is_clear.append(abs(path[0].amplitudes[0]) > 1)
    heard, is_clear = np.array(heard), np.array(is_clear)
    azimuths, levels = bearings(heard)[0], levels_db(heard)
    errors = degrees_apart(azimuths, np.array(truths))
    assert is_clear.mean() == pytest.approx(0.27, abs=0.07)
    assert np.median(errors[is_clear]) < 1.5
    assert np.median(errors[~is_clear]) == pytest.approx(75, abs=20)
    assert np.median(levels[is_clear]) - np.median(levels[~is_clear]) == pytest.approx(24, abs=5)


def test_waves_enter_a_street_over_the_roof_off_the_opposite_wall_and_from_its_ends():
    north_east, street = (300, 300, 40), 100.0
    paths = [
        waves_at(MAST, north_east, CITY, WAVELENGTH, SPEED_OF_LIGHT, [seed], True, street)
        for seed in range(100)
    ]
    east, north, _ = np.array([path[-1].origins for path in paths]).T
    azimuths = np.degrees(np.arctan2(east, north)) % 360
    assert np.median(azimuths, axis=1) == pytest.approx([45, 155, 100, 280], abs=7)


def test_a_wall_weakens_the_scattered_waves_behind_it():
    rural = Simulation(environment="rural")
    walled = replace(rural, walls=(Wall(start=(-99, 50), end=(99, 50)),))
    powers = [np.sum(abs(waves(each, (0, 380, 2))[-1].amplitudes) ** 2) for each in (rural, walled)]
    assert 10 * np.log10(powers) == pytest.approx([-6, -26])


def test_scattering_does_not_turn_a_far_transmitter():
    assert (waves(CITY, (40, 5))[-1].origins == (40, 5)).all()


def test_new_scatterers_never_need_a_longer_filter():
    scene = reference_scene((MAST,))
    scenario = simulated(at(HERE), scene=scene, environment="city", sample_rate=1e7)
    lengths = {ArrayChannel(scenario, np.random.default_rng(seed)).transient for seed in range(20)}
    assert len(lengths) == 1


@pytest.mark.parametrize(
    ("moves", "expected"),
    [
        (False, [0.51818 + 2.10237j, 2.54951 - 0.25634j]),
        (True, [0.94374 + 2.55261j, 0.35031 + 1.19974j]),
    ],
)
def test_keys_without_an_environment_add_nothing_of_the_presets(moves, expected):
    route = Route(np.array([0.0, 10]), np.array([[0, 0, 0], [300.0, 0, 0]]))
    scene = reference_scene((replace(MAST, moves=True, route=route) if moves else MAST,))
    keys = {"coupling": 0.3, "echo_db": (-5.0,), "blocked_share": 0.7, "echo_delay": 0.02}
    samples = Simulator(simulated(at(HERE), scene=scene, sample_rate=100, **keys)).samples(200)
    assert samples[0, [1, -1]] == pytest.approx(expected, abs=1e-4)
