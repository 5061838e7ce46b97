import math
from dataclasses import replace

import numpy as np
import pytest
from gnuradio.directloc import DirectlocError, Estimator
from gnuradio.directloc.model.calibration import SiteCalibration
from gnuradio.directloc.model.scenario import SPEED_OF_LIGHT, Scenario
from gnuradio.directloc.model.search import DIRECTION_AXES, POSITION_AXES, Search
from gnuradio.directloc.model.simulation_settings import Transmitter
from gnuradio.directloc.model.site import Site, line
from gnuradio.directloc.simulation.placement import distances, random_points, random_row
from gnuradio.directloc.simulation.simulator import Simulator
from gnuradio.directloc.simulation.transmitters import with_points, with_snr
from scenes import CORNERS, PLANE, WAVELENGTH, reference_scene, ring_sites
from simulated import HERE, THERE, at, simulated

COMPASS = Search(DIRECTION_AXES, (0, 0), (360, 0))


def covariance(scenario, count=20_000, seed=0):
    samples = Simulator(scenario, seed).samples(count).astype(complex)
    return samples @ samples.conj().T / count


def delay_between(first, second):
    """Samples by which the second is later, from the slope of the cross-spectrum's phase."""
    window = np.hanning(256)
    spectra = [
        np.fft.fftshift(np.fft.fft(x.reshape(-1, 256) * window), -1) for x in (first, second)
    ]
    cross = (spectra[1] * spectra[0].conj()).sum(axis=0)[16:-16]
    return -np.polyfit(np.arange(len(cross)), np.unwrap(np.angle(cross)), 1)[0] * 256 / (2 * np.pi)


def test_phases_follow_path_lengths_written_out():
    # Facing north, the left element of this pair is 0.1 m west of the origin.
    site = Site("pair", np.zeros(3), 0.0, line(2, 0.2))
    R = covariance(simulated(at((300.0, 400.0, 0.0), 60), scene=reference_scene((site,))))
    left_further = math.hypot(300.1, 400) - math.hypot(299.9, 400)
    assert np.angle(R[0, 1]) == pytest.approx(-2 * np.pi * left_further / WAVELENGTH, abs=1e-3)


def test_a_wave_from_the_east_reaches_the_right_element_first():
    scene = reference_scene((Site("pair", np.zeros(3), 0.0, line(2, 0.2)),), COMPASS)
    R = covariance(simulated(Transmitter(azimuth=30, snr_db=60), scene=scene))
    assert np.angle(R[0, 1]) == pytest.approx(-2 * np.pi * 0.1 / WAVELENGTH, abs=1e-3)


@pytest.mark.parametrize(
    "band",
    [{}, {"sample_rate": 1e6}, {"sample_rate": 1e6, "bandwidth": 2e5, "oversampling": 2}],
)
def test_each_site_has_its_snr_whatever_its_gain(band):
    scenario = simulated(at(HERE, (20.0, 0.0, -10.0, 5.0)), gain_spread_db=30, **band)
    gains = 10 ** (Simulator(scenario).channel.impairments.site_gains_db / 10)
    assert gains.max() / gains.min() > 10
    R = covariance(scenario, 40_000)
    for channels, gain, snr_db in zip(scenario.site_slices, gains, (20, 0, -10, 5), strict=True):
        *noise, top = np.linalg.eigvalsh(R[channels, channels])
        assert np.mean(noise) == pytest.approx(gain, rel=0.03)
        assert 10 * np.log10((top / np.mean(noise) - 1) / 5) == pytest.approx(snr_db, abs=0.3)


@pytest.mark.parametrize("correlation", [0.0, 0.6, 1.0])
def test_an_echo_has_the_correlation_asked_for(correlation):
    only_first, only_second = (60.0, -60.0, 0.0, 0.0), (-60.0, 60.0, 0.0, 0.0)
    echo = at(THERE, only_second, echo_of=0, correlation=correlation)
    R = covariance(simulated(at(HERE, only_first), echo))
    assert abs(R[0, 5]) / abs(R[0, 0] * R[5, 5]) ** 0.5 == pytest.approx(correlation, abs=0.02)
    assert R[5, 5].real == pytest.approx(1e6, rel=0.03)


def test_sites_without_a_common_clock_do_not_correlate():
    R = covariance(simulated(at(HERE, 30), common_clock=False)) / 1000
    assert abs(R[0, 1]) > 0.95
    assert abs(R[:5, 5:]).max() < 0.03


def test_delays_are_the_paths_and_the_clock_offsets():
    late = (0.0, 30e-9, -100e-9, 0.0)
    samples = Simulator(simulated(at(HERE, 40), sample_rate=2.4e6, clock_offsets=late)).samples(
        2**15
    )
    for site in (1, 2, 3):
        path = math.dist(HERE, CORNERS[site]) - math.dist(HERE, CORNERS[0])
        expected = (path / SPEED_OF_LIGHT + late[site]) * 2.4e6
        assert delay_between(samples[0], samples[5 * site]) == pytest.approx(expected, abs=0.01)


def test_sound_is_delayed_across_one_array_too():
    site = Site("pair", np.zeros(3), 0.0, line(2, 0.5))
    scene = Scenario((site,), COMPASS, frequency=2000, speed=343)
    from_east = Transmitter(azimuth=90, snr_db=40)
    samples = Simulator(simulated(from_east, scene=scene, sample_rate=1000)).samples(2**14)
    assert delay_between(samples[1], samples[0]) == pytest.approx(0.5 / 343 * 1000, abs=0.01)


def test_a_frequency_offset_raises_the_signal():
    scenario = simulated(at(HERE, 20), sample_rate=8192, frequency_offsets=(0, 200, -50, 0))
    samples = Simulator(scenario).samples(8192)
    beats = np.fft.fft(samples[[5, 10]] * samples[0].conj())
    assert np.fft.fftfreq(8192, 1 / 8192)[abs(beats).argmax(axis=1)].tolist() == [200, -50]


def test_the_signal_keeps_to_its_bandwidth_and_the_noise_fills_the_rest():
    samples = Simulator(simulated(at(HERE, 10), sample_rate=1e6, bandwidth=1e5)).samples(2**15)
    density = np.mean(abs(np.fft.fft(samples * np.hanning(2**15))) ** 2, axis=0) / 2**15 / 0.375
    offset = abs(np.fft.fftfreq(2**15, 1e-6))
    assert density[offset < 45e3].mean() == pytest.approx(101, rel=0.1)
    assert density[offset > 55e3].mean() == pytest.approx(1, rel=0.03)


def test_oversampled_noise_has_fewer_independent_snapshots():
    R = covariance(simulated(oversampling=8), 16_000)
    between = R[np.triu_indices(20, 1)]
    assert np.diag(R).real.mean() == pytest.approx(1, rel=0.03)
    assert 1 / np.mean(abs(between) ** 2) == pytest.approx(16_000 / 8, rel=0.2)


def test_channel_noise_stays_within_its_spread():
    levels = 10 * np.log10(np.diag(covariance(simulated(noise_spread_db=2))).real)
    assert abs(levels).max() < 1.1
    assert np.ptp(levels) > 1.4


def test_channel_errors_have_the_sizes_asked_for():
    scene = reference_scene(ring_sites([(0, 0, 0)], elements=200))
    overhead = at((0.0, 0.0, 1000.0), 60)
    scenario = simulated(overhead, scene=scene, channel_gain_error_db=1, channel_phase_error=5)
    response = covariance(scenario, 50)[:, 0]
    assert np.std(20 * np.log10(abs(response))) == pytest.approx(1, rel=0.15)
    assert np.std(np.angle(response, deg=True)) == pytest.approx(5, rel=0.15)


@pytest.mark.parametrize("top", [0, 100])
def test_declared_errors_are_drawn_and_height_only_where_it_is_searched(top):
    sites = ring_sites([(0, 0, 0)] * 200, 2, position_error=10, heading_error=1, clock_error=1e-8)
    scene = reference_scene(sites, Search(POSITION_AXES, (-450, -450, 0), (450, 450, top)))
    drawn = Simulator(simulated(scene=scene)).channel.impairments
    spread = np.std([site.position for site in drawn.sites], axis=0)
    assert spread == pytest.approx([10, 10, 10 if top else 0], rel=0.15)
    assert np.std([site.heading for site in drawn.sites]) == pytest.approx(1, rel=0.15)
    assert np.std(drawn.clock_offsets) == pytest.approx(1e-8, rel=0.15)
    exact = Simulator(simulated(scene=scene, site_errors=False)).channel.impairments
    assert not any(site.position.any() for site in exact.sites)


def test_a_calibrated_scenario_locates_its_own_simulation():
    calibration = SiteCalibration(gains=np.exp(1j * np.arange(5) ** 2), frequency=433.92e6)
    sites = tuple(replace(site, calibration=calibration) for site in ring_sites())
    scenario = simulated(at(HERE), scene=reference_scene(sites))
    (source,) = Estimator(scenario).locate(covariance(scenario), 20_000).sources
    assert source.position == pytest.approx(HERE, abs=1)


def test_samples_depend_on_the_seed_and_not_on_the_cutting():
    scenario = simulated(
        at(HERE),
        at(THERE, echo_of=0, correlation=0.5),
        sample_rate=2e6,
        bandwidth=3e5,
        oversampling=2,
        frequency_offsets=(0, 900, 0, -300),
    )
    whole, cut = Simulator(scenario, 3).samples(3000), Simulator(scenario, 3)
    pieces = np.hstack([cut.samples(count) for count in (1, 0, 700, 5, 2294)])
    assert whole.dtype == np.complex64
    assert abs(pieces - whole).max() < 1e-3
    assert abs(Simulator(scenario, 4).samples(3000) - whole).max() > 1


def test_moved_transmitters_keep_their_snr_and_echo():
    scenario = simulated(at(HERE, 3.0), at(THERE, 4.0, echo_of=0))
    moved = with_points(scenario, [(1, 2), (3, 4, 5), (6, 7)]).simulation.transmitters
    assert [(t.position, t.snr_db, t.echo_of) for t in moved] == [
        ((1, 2, 0), 3, None),
        ((3, 4, 5), 4, 0),
        ((6, 7, 0), 10, None),
    ]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: simulated(at(HERE, (1.0, 2.0))), "2 figures for 4 sites"),
        (lambda: simulated(at(HERE, math.nan)), "snr_db is nan"),
        (lambda: simulated(at(HERE, echo_of=0)), "earlier transmitter"),
        (lambda: simulated(at(HERE), frequency_offsets=(0, 1, 2, 3)), "need a sample rate"),
        (lambda: simulated(at(HERE), sample_rate=1e5, bandwidth=1e6), "times the bandwidth"),
        (lambda: simulated(at(HERE), sample_rate=1e6, clock_offsets=(0, 1, 0, 0)), "would arrive"),
        (lambda: with_points(simulated(), [(1, 2, 3, 4)]), "give east and north"),
        (lambda: with_snr(simulated(at(HERE)), [1, 2]), "2 SNRs for 1"),
        (lambda: Scenario(ring_sites(), PLANE), "needs a frequency"),
    ],
)
def test_what_cannot_be_simulated_is_named(make, words):
    with pytest.raises(DirectlocError, match=words):
        Simulator(make())


def test_random_places_keep_their_distance_and_stay_inside():
    rng = np.random.default_rng(0)
    for _ in range(50):
        spread, row = random_points(PLANE, 3, 300, rng), random_row(PLANE, 2, 80, rng)
        assert min(math.dist(spread[i], spread[i - 1]) for i in range(3)) >= 300
        assert math.dist(*row) == pytest.approx(80)
        assert abs(np.vstack([spread, row])).max() <= 450
    assert distances(COMPASS, (359, 0), (2, 0)) == pytest.approx(3)
    with pytest.raises(DirectlocError, match="do not fit"):
        random_points(PLANE, 2, 2000, rng)
