"""The errors of the field, each against its own definition."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from commands import SCENES, directloc, refusal
from gnuradio.directloc import DirectlocError, Scenario
from gnuradio.directloc.model.calibration import SiteCalibration
from gnuradio.directloc.model.route import Route
from gnuradio.directloc.model.scenario import SPEED_OF_LIGHT
from gnuradio.directloc.model.search import DIRECTION_AXES, Search
from gnuradio.directloc.model.simulation_settings import Simulation, Transmitter, Wall
from gnuradio.directloc.model.site import Site, ring
from gnuradio.directloc.model.steering import site_response
from gnuradio.directloc.simulation.channel_model import ArrayChannel
from gnuradio.directloc.simulation.propagation import waves_at
from gnuradio.directloc.simulation.simulator import Simulator
from gnuradio.directloc.simulation.transmitters import with_points
from scenes import WAVELENGTH, reference_scene
from simulated import HERE, THERE, at, simulated

RING = Site("ring", np.zeros(3), 30.0, ring(5, 0.25))
ALONE = reference_scene((RING,))
NORTH_WALL = Wall(start=(-1000, 300), end=(1000, 300))
FIELD = SCENES / "field3.yaml"
RELEASED = [(-2.564799 + 2.66326j), (4.581006 + 2.201097j)]


def channel_of(scenario, seed=0):
    return ArrayChannel(scenario, np.random.default_rng(seed), noise=False)


def heard(channel, count=1):
    """(channels, count): the response to a steady carrier, without its random phase."""
    phases = np.repeat(channel.impairments.path_phases[:, 0], 5)[:, None]
    return channel(np.ones((1, count), np.complex64)) * np.exp(-1j * phases)


def waves(point, seed=0, **keys):
    return waves_at(RING, point, Simulation(**keys), WAVELENGTH, SPEED_OF_LIGHT, [seed])


def scene_file(folder, section):
    text = FIELD.read_text().split("simulation:")[0]
    (folder / "scene.yaml").write_text(f"{text}simulation: {section}\n")
    return folder / "scene.yaml"


def test_a_seed_without_the_field_gives_the_samples_of_the_first_release():
    keys = {"sample_rate": 1e6, "channel_phase_error": 5, "gain_spread_db": 10}
    scenario = simulated(at(HERE), scene=Scenario.load(SCENES / "reference.yaml"), **keys)
    assert Simulator(scenario, 3).samples(2)[[0, 19], 1] == pytest.approx(RELEASED, abs=1e-5)


def test_a_ring_has_two_couplings_that_fall_with_distance():
    (coupling,) = channel_of(simulated(at(HERE), scene=ALONE, coupling=0.15)).impairments.couplings
    further = 0.15 * math.sin(math.pi / 5) / math.sin(2 * math.pi / 5)
    assert abs(coupling[0]) == pytest.approx([1, 0.15, further, further, 0.15])
    assert coupling == pytest.approx(np.array([np.roll(coupling[0], row) for row in range(5)]))


def test_a_site_has_the_gains_coupling_and_heading_that_its_calibration_undoes():
    rng = np.random.default_rng(0)
    gains = np.exp(rng.normal(0, 0.2, 10).view(complex))
    coupling = np.eye(5) + rng.normal(0, 0.1, (5, 10)).view(complex)
    calibration = SiteCalibration(gains, coupling=coupling, heading=47.0, heading_error=0.0)
    site = replace(RING, calibration=calibration, heading_error=5.0)
    channel = channel_of(simulated(at(HERE, 0), scene=reference_scene((site,))))
    ideal = site_response(replace(RING, heading=47.0), HERE, WAVELENGTH)
    assert heard(channel)[:, 0] == pytest.approx(gains * (coupling @ ideal), abs=1e-5)


@pytest.mark.parametrize(("name", "level_db"), [("open", -20), ("rural", -10), ("suburb", -3)])
def test_echoes_have_their_power_and_come_from_all_round(name, level_db):
    echoes = [waves(HERE, seed, environment=name)[1] for seed in range(300)]
    powers = [np.sum(abs(each.amplitudes) ** 2) for each in echoes]
    assert 10 * np.log10(np.mean(powers)) == pytest.approx(level_db, abs=0.3)
    counts, _ = np.histogram([each.origins[:, 0] for each in echoes], 4, (0, 360))
    assert counts == pytest.approx([600] * 4, rel=0.12)


def test_the_mixed_environment_blocks_some_paths_and_varies_the_echoes():
    paths = [waves(HERE, seed, environment="mixed", echoes=200) for seed in range(600)]
    direct = np.array([each[0].amplitudes[0] for each in paths])
    assert set(direct) == {1, 0.1}
    assert np.mean(direct < 1) == pytest.approx(0.15, abs=0.04)
    levels = [10 * np.log10(np.sum(abs(each[1].amplitudes) ** 2)) for each in paths]
    assert np.percentile(levels, [0, 50, 100]) == pytest.approx([-25, -12.5, 0], abs=1.5)


def test_echoes_belong_to_a_place_and_the_arrays_errors_to_the_seed():
    scenario = simulated(at(HERE), environment="suburb")
    channel = channel_of(scenario)
    first = heard(channel, 3)
    assert (first == first[:, :1]).all()
    channel.update(with_points(scenario, [np.add(HERE, (0.5, 0, 0))]))
    assert np.linalg.norm(heard(channel) - first[:, :1]) > 0.3 * np.linalg.norm(first[:, 0])
    channel.update(scenario)
    assert heard(channel, 3) == pytest.approx(first)
    crowded = channel_of(simulated(at(THERE), at(HERE), environment="open")).impairments
    assert np.array_equal(crowded.couplings, channel.impairments.couplings)
    assert np.array_equal(crowded.channel_gains, channel.impairments.channel_gains)


@pytest.mark.parametrize("place", [(100, 50, 0), (0, -0.005, 0), (-0.5, 12.345, 1 / 3)])
@pytest.mark.parametrize("moves", [False, True])
def test_the_last_bits_of_a_place_do_not_change_its_echoes(place, moves):
    # At 32 m/s the car is updated on whole multiples of the 12 m after which its echoes change.
    def samples(error):
        route = Route(np.array([0.0, 10]), np.array([[0, 0, 0], [320 + error, 0, 0]]))
        scene = reference_scene((replace(RING, moves=True, route=route) if moves else RING,))
        keys = {"sample_rate": 100, "environment": "mixed", "blocked_share": 0.5}
        return Simulator(simulated(at(np.add(place, error)), scene=scene, **keys)).samples(300)

    exact = samples(0.0)
    for error in (-1e-12, 1e-12):
        assert samples(error) == pytest.approx(exact, abs=1e-4 * abs(exact).max())


def test_a_delay_of_mere_rounding_does_not_change_the_samples():
    pair = [Site(f"at {x}", np.array([x, 0.0, 0]), 0.0, np.zeros((1, 3))) for x in (-100, 100)]
    exact, rounded = (
        Simulator(simulated(at((east, 50, 0)), scene=reference_scene(pair), sample_rate=1e6))
        for east in (0, 1e-12)
    )
    assert rounded.samples(8) == pytest.approx(exact.samples(8), abs=1e-4)


def test_echoes_change_on_time_however_the_stream_is_cut():
    keys = {"sample_rate": 1e5, "echo_db": (-3.0,), "change_every": 0.002}
    scenario = simulated(at(HERE, 80), scene=ALONE, **keys)
    whole, simulator = Simulator(scenario).samples(700), Simulator(scenario)
    pieces = np.hstack([simulator.samples(count) for count in (1, 199, 0, 333, 167)])
    assert pieces == pytest.approx(whole, abs=1e-5 * abs(whole).max())
    directions = whole / np.linalg.norm(whole, axis=0)
    alike = abs(np.sum(directions[:, 1:] * directions[:, :-1].conj(), axis=0))
    assert (np.flatnonzero(alike < 0.99) + 1).tolist() == [200, 400, 600]


def test_a_wall_gives_the_mirror_image_with_its_longer_path():
    channel = channel_of(simulated(at((800.0, 0.0, 0.0), 0), scene=ALONE, walls=(NORTH_WALL,)))
    # The image is at (800, 600): 1000 m off, where the transmitter is 800 m off.
    bounce = -(10 ** (-6 / 20)) * 0.8 * np.exp(-2j * np.pi * 200 / WAVELENGTH)
    direct, image = site_response(RING, [(800, 0, 0), (800, 600, 0)], WAVELENGTH)
    assert heard(channel)[:, 0] == pytest.approx(direct + bounce * image, abs=1e-5)


def test_a_reflection_arrives_late_by_its_detour():
    keys = {"scene": ALONE, "walls": (NORTH_WALL,), "sample_rate": SPEED_OF_LIGHT / 20}
    channel = channel_of(simulated(at((800.0, 0.0, 0.0), 0), **keys))
    response = abs(channel(np.eye(1, 400, dtype=np.complex64))[0])
    second, first = np.argsort(response)[-2:]
    assert second - first == 10
    assert response[[first, second]] == pytest.approx([1, 0.4], abs=0.01)


def test_diffuse_echoes_spread_over_their_delay():
    keys = {"scene": ALONE, "echo_db": (0.0,), "echoes": 64, "sample_rate": 1e6}
    channel = channel_of(simulated(at(HERE, 0), echo_delay=50e-6, **keys))
    power = abs(channel(np.eye(1, 400, dtype=np.complex64))[0]) ** 2
    assert power[132:182].sum() > 0.4
    assert power[182:].sum() < 0.02


@pytest.mark.parametrize(
    ("point", "amplitudes"),
    [((0, 500, 0), [0.1]), ((2500, 0, 0), [1]), ((1500, 400, 0), [1]), ((10, 0), [0.1])],
    ids=["behind", "image past its end", "path past its end", "far behind"],
)
def test_a_wall_blocks_and_reflects_only_along_its_length(point, amplitudes):
    assert [each.amplitudes[0] for each in waves(point, walls=(NORTH_WALL,))] == amplitudes


def test_another_wall_weakens_a_reflection_that_passes_through_it():
    screen = Wall(start=(200, 100), end=(200, 200), through_loss_db=14)
    direct, image = waves((800, 0, 0), walls=(NORTH_WALL, screen))
    assert abs(np.r_[direct.amplitudes, image.amplitudes]) == pytest.approx([1, 0.08])


def test_a_far_transmitter_reflects_as_a_very_distant_one_does():
    compass = reference_scene((RING,), Search(DIRECTION_AXES, (0, 0), (360, 0)))
    far = Transmitter(azimuth=150.0, snr_db=0)
    distant = at((0.5e9, -math.sqrt(0.75) * 1e9, 0.0), 0)
    one = heard(channel_of(simulated(far, scene=compass, walls=(NORTH_WALL,))))
    other = heard(channel_of(simulated(distant, scene=ALONE, walls=(NORTH_WALL,))))
    assert one == pytest.approx(other, abs=1e-2)
    assert np.ptp(abs(one)) > 0.3


def test_a_preset_is_overridden_key_by_key(tmp_path):
    section = (
        "{environment: Mixed, coupling: 0, echo_db: -6 dB, walls: [{from: [0, 1], to: [2, 3]}]}"
    )
    simulation = Scenario.load(scene_file(tmp_path, section)).simulation
    errors = simulation.errors
    assert (errors.coupling, errors.echo_db, errors.blocked_share) == (0, (-6,), 0.15)
    assert simulation.walls == (Wall(start=(0, 1), end=(2, 3)),)


def test_the_truth_file_explains_the_samples(tmp_path):
    options = [
        "--echoes",
        "0",
        "--snr-range",
        "60,70",
        "--coupling",
        "0.3",
        "--samples",
        "4000",
        "--seed",
        "5",
    ]
    assert directloc("simulate", FIELD, tmp_path, *options).status == 0
    truth = json.loads((tmp_path / "truth.json").read_text())
    (transmitter,) = truth["transmitters"]
    assert len(set(transmitter["snr_db"])) == 3
    files = sorted(tmp_path.glob("*.sigmf-data"))
    for site, path, snr_db in zip(truth["sites"], files, transmitter["snr_db"], strict=True):
        true = Site("", np.array(site["position"]), site["heading"], ring(5, 0.25))
        gains = 10 ** (np.array(site["channel_gains_db"]) / 20)
        gains = gains * np.exp(1j * np.radians(site["channel_phases"]))
        coupling = np.array(site["coupling_real"]) + 1j * np.array(site["coupling_imag"])
        response = gains * (coupling @ site_response(true, transmitter["position"], WAVELENGTH))
        samples = np.fromfile(path, np.complex64).reshape(-1, 5)
        R = samples.T @ samples.conj() / len(samples)
        assert R[:, 0] / R[0, 0] == pytest.approx(response / response[0], abs=2e-3)
        assert 10 * np.log10(R[0, 0].real / abs(response[0]) ** 2) == pytest.approx(snr_db, abs=0.3)
        assert 60 <= snr_db <= 70


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ("{environment: suburban}", "did you mean 'suburb'"),
        ("{echoes: 4}", "give echo_db"),
        ("{blocked_share: 15}", "from 0 to 1"),
        ("{change_every: 1, change_every_samples: 5}", "give one"),
        ("{walls: [{from: [1, 1], to: [1, 1]}]}", "no length"),
        ("{walls: [{from: [1, 1]}]}", "needs 'to'"),
        ("{walls: [{from: [1, 1], to: {lat: 1, lon: 2}}]}", "add origin"),
        ("{snr_range_db: [1, 2], transmitters: [{position: [0, 0], snr_db: 3}]}", "remove one"),
    ],
)
def test_mistakes_in_the_file_are_named(tmp_path, section, words):
    with pytest.raises(DirectlocError, match=words):
        Scenario.load(scene_file(tmp_path, section))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--change-every 1", "needs a sample rate"),
        ("--echo-delay 1us", "needs a sample rate"),
        ("--wall 1,2,3", "both its ends"),
        ("--echo-level -1,-2,-3", "ends of a range"),
        ("--snr 3 --snr-range 1,2", "give one"),
        ("--site-snr 3,4,5 --snr-range 1,2", "give one"),
    ],
)
def test_mistakes_in_the_options_are_named_before_a_file_is_written(tmp_path, options, words):
    assert words in refusal("simulate", FIELD, tmp_path / "run", *options.split())
    assert not (tmp_path / "run").exists()
