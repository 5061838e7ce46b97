import numpy as np
import pytest
from gnuradio import directloc, gr
from gnuradio.directloc.directloc_python import BandAccumulator, instruction_sets
from scenes import complex_noise
from tagged_streams import (
    in_pieces,
    matrices_in,
    radio_tags,
    run_windows,
    sources_of,
    tag,
    tag_values,
)

RATE = 2.4e6
SITES = [5, 5, 5, 5]


def literal_bands(samples, bands):
    window = np.sin(np.pi * (np.arange(bands) + 0.5) / bands)
    starts = range(0, samples.shape[1] - bands + 1, bands // 2)
    spectra = np.array([np.fft.fft(samples[:, s : s + bands] * window) for s in starts])
    return np.einsum("tik,tjk->kij", spectra, spectra.conj()) / (len(starts) * window @ window)


def take(samples, channels=SITES, bands=64, **settings):
    accumulator = BandAccumulator(channels, bands, RATE, **settings)
    accumulator.add(samples)
    return accumulator.take()


def heard(rng, bandwidth, snr_db, count=8192, centre=0.0):
    """One source at four sites, each with its own delay of a few samples and random response."""
    frequencies = np.fft.fftfreq(count, 1 / RATE)
    spectrum = complex_noise(rng, count) * (np.abs(frequencies - centre) <= bandwidth / 2)
    delays = rng.uniform(-4, 4, (4, 1)) / RATE
    signals = np.fft.ifft(spectrum * np.exp(-2j * np.pi * frequencies * delays))
    signals *= 10 ** (np.reshape(snr_db, (-1, 1)) / 20) / signals.std()
    return np.repeat(signals, 5, axis=0) * np.exp(2j * np.pi * rng.random((20, 1)))


def detuned(samples, offsets):
    turns = np.outer(np.repeat(offsets, 5), np.arange(samples.shape[1])) / RATE
    return samples * np.exp(2j * np.pi * turns)


def low_passed(samples, bandwidth):
    passed = np.abs(np.fft.fftfreq(samples.shape[1], 1 / RATE)) <= bandwidth / 2
    return np.fft.ifft(np.fft.fft(samples) * passed)


@pytest.mark.parametrize("instruction_set", instruction_sets())
@pytest.mark.parametrize(("bands", "count"), [(2, 2500), (6, 100), (64, 3000), (100, 100)])
def test_bands_match_their_definition(instruction_set, bands, count):
    samples = complex_noise(np.random.default_rng(0), 7, count).astype(np.complex64)
    window = take(samples, [4, 3], bands, instruction_set=instruction_set)
    np.testing.assert_allclose(window.covariances, literal_bands(samples, bands), atol=5e-6)
    assert window.snapshots == count


def test_the_mean_is_removed_if_asked():
    samples = complex_noise(np.random.default_rng(1), 3, 2000) + 30
    exact = literal_bands(samples - samples.mean(axis=1, keepdims=True), 16)
    np.testing.assert_allclose(
        take(samples, [3], 16, remove_mean=True).covariances, exact, atol=1e-4
    )


def test_whole_sample_delays_are_taken_out_and_every_window_gives_a_result():
    signal = complex_noise(np.random.default_rng(2), 4200).astype(np.complex64)
    samples = np.array([signal[100 - delay :][:4096] for delay in (80, 0, 33)])
    delays = np.array([80.3, 0, 32.6]) / RATE
    remainders = tag(0, "site_delays", np.array([0, 1e-7, 0]))
    block = directloc.band_covariance([1, 1, 1], 1024, 16, site_delays=delays)
    sink = run_windows(block, sources_of(samples, [*radio_tags(rate=RATE), remainders]))
    spans = [(80, 1024), (1024, 2048), (2048, 3072), (3072, 4096)]
    exact = [literal_bands(samples[[0, 0, 0], start:stop], 16) for start, stop in spans]
    np.testing.assert_allclose(matrices_in(sink, 16, 3, 3), exact, atol=5e-6)
    assert list(tag_values(sink, "snapshots").values()) == [944, 1024, 1024, 1024]
    np.testing.assert_allclose(tag_values(sink, "site_delays")[3], [80 / RATE, 1e-7, 33 / RATE])


def test_the_block_gives_the_accumulators_bits_with_overlap_and_after_a_gap():
    rng = np.random.default_rng(3)
    offsets = [0, 900, -2000, 300]
    samples = detuned(heard(rng, RATE, 0, 12000) + complex_noise(rng, 20, 12000), offsets)
    sources = sources_of(samples, [*radio_tags(rate=RATE), tag(7000, "rx_time", 1.0)])
    graph = gr.top_block()
    sources[7] = in_pieces(graph, sources[7], 777)
    sink = run_windows(directloc.band_covariance(SITES, 4096, overlap=2048), sources, graph)
    assert list(tag_values(sink, "window_start").values()) == [0, 2048, 7000]
    found = matrices_in(sink, 64, 20, 20)
    alone = [take(samples[:, s : s + 4096]).covariances for s in (0, 2048, 7000)]
    assert np.array_equal(found[::2], np.array(alone[::2], np.complex64))
    np.testing.assert_allclose(np.abs(found[1]), np.abs(alone[1]), atol=1e-5)
    np.testing.assert_allclose(tag_values(sink, "frequency_offsets")[2], offsets, atol=40)


@pytest.mark.parametrize("sources", [1, 2])
@pytest.mark.parametrize("bandwidth", [25e3, RATE])
def test_offsets_are_measured_from_one_window_at_minus_5_db(bandwidth, sources):
    rng = np.random.default_rng(4)
    errors = []
    for spread in (0, 200, 1000, 5000):
        offsets = rng.uniform(-spread, spread, 4)
        signal = sum(heard(rng, bandwidth, -5) for _ in range(sources))
        window = take(detuned(signal + complex_noise(rng, 20, 8192), offsets))
        errors.append(window.frequency_offsets - (offsets - offsets[0]))
    # 15 Hz turns a site by 9 degrees at the window's ends, which costs 1% of its coherence.
    assert np.abs(errors).max() < 15


@pytest.mark.parametrize(("bandwidth", "snr_db"), [(25e3, -5), (RATE, -5), (RATE, -17)])
def test_a_long_window_gives_offsets_as_fine_as_it_needs(bandwidth, snr_db):
    rng = np.random.default_rng(11)
    count, offsets = 65536, [0, 9375, 0, -4321.5]
    samples = detuned(heard(rng, bandwidth, snr_db, count), offsets)
    found = take(samples + complex_noise(rng, 20, count)).frequency_offsets
    np.testing.assert_allclose(found, offsets, atol=15 * 8192 / count)


def test_removal_restores_the_coherence_of_strong_signals_and_of_their_average():
    rng = np.random.default_rng(5)
    locked = heard(rng, 100e3, 30, 4 * 8192) + complex_noise(rng, 20, 4 * 8192)
    block = directloc.band_covariance(SITES, averaging=0.9, sample_rate=RATE)
    sink = run_windows(block, sources_of(detuned(locked, [0, 217, -3333, 1500])))

    def coherence(matrix):
        return np.abs(matrix[0, ::5]) / np.sqrt(matrix[0, 0] * matrix.diagonal()[::5]).real

    found = coherence(matrices_in(sink, 64, 20, 20)[-1, 0])
    np.testing.assert_allclose(found, coherence(literal_bands(locked, 64)[0]), atol=2e-3)


def test_noise_and_unrelated_signals_give_no_offsets():
    rng = np.random.default_rng(6)
    for trial in range(10):
        local = sum(heard(rng, 25e3, np.where(np.arange(4) == s, 10, -200)) for s in range(4))
        window = take(complex_noise(rng, 20, 8192) + local * (trial % 2))
        assert window.frequency_offsets == [0, 0, 0, 0]


def test_dc_spikes_do_not_pass_for_locked_oscillators():
    rng = np.random.default_rng(7)
    samples = detuned(heard(rng, 25e3, -5), [0, 700, 0, -400]) + complex_noise(rng, 20, 8192)
    found = take(samples + 3 * complex_noise(rng, 20, 1)).frequency_offsets
    np.testing.assert_allclose(found, [0, 700, 0, -400], atol=15)


@pytest.mark.parametrize("fault", [0, np.nan, np.inf])
def test_offsets_count_from_the_first_site_that_is_heard(fault):
    rng = np.random.default_rng(8)
    samples = detuned(heard(rng, RATE, 0) + complex_noise(rng, 20, 8192), [0, 500, 800, -500])
    samples[[0, 1, 2, 3, 4, 12]] = fault
    window = take(samples)
    np.testing.assert_allclose(window.frequency_offsets, [0, 0, 300, -1000], atol=10)
    good = [*range(5, 12), *range(13, 20)]
    assert np.all(np.abs(window.covariances[:, good][:, :, good]) > 0)
    assert np.isfinite(window.covariances[:, good][:, :, good]).all()


def test_bands_that_a_filter_emptied_are_zeros_and_the_rest_are_untouched():
    rng = np.random.default_rng(9)
    samples = low_passed(heard(rng, RATE, 0) + complex_noise(rng, 20, 8192), RATE / 4)
    found = take(samples, remove_offsets=False).covariances
    kept = found.any(axis=(1, 2))
    distance = np.abs(np.fft.fftfreq(64, 1 / 64))
    assert kept[distance <= 8].all()
    assert not kept[distance > 12].any()
    np.testing.assert_allclose(found[kept], literal_bands(samples, 64)[kept], atol=1e-5)


@pytest.mark.parametrize("channels", [SITES, [2] * 10, [1] * 20])
def test_no_band_of_noise_is_dropped_beside_strong_narrow_signals(channels):
    rng = np.random.default_rng(10)
    strong = heard(rng, 10e3, 50, centre=300e3) + heard(rng, 10e3, 50, centre=320e3)
    window = take(strong + complex_noise(rng, 20, 8192), channels)
    assert window.covariances.any(axis=(1, 2)).all()


def test_without_a_rate_the_block_gives_nothing_and_counts_it():
    block = directloc.band_covariance([1], 64, 16)
    assert not run_windows(block, sources_of(np.ones((1, 500)))).data()
    assert block.dropped() == 500


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"bands": 63}, "even number"),
        ({"bands": 8192}, "from 2 to 4096"),
        ({"snapshots": 32}, "from 64 to"),
        ({"snapshots": 10**9}, "from 64 to"),
        ({"site_delays": [0]}, "4 times in seconds"),
    ],
)
def test_impossible_settings_are_refused(settings, words):
    with pytest.raises(ValueError, match=words):
        directloc.band_covariance(SITES, **settings)
