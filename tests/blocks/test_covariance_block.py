import numpy as np
import pmt
import pytest
from gnuradio import blocks, directloc, gr
from gnuradio import filter as filters
from scenes import complex_noise
from tagged_streams import (
    connect_windows,
    literal_covariance,
    matrices_in,
    radio_tags,
    run_windows,
    sources_of,
    tag,
    tag_values,
)

SAMPLES = (complex_noise(np.random.default_rng(0), 3, 5000) + 0.5).astype(np.complex64)


def run(samples=SAMPLES, tags=(), **settings):
    return run_windows(directloc.covariance(len(samples), **settings), sources_of(samples, tags))


def values(sink, key):
    return list(tag_values(sink, key).values())


@pytest.mark.parametrize("remove_mean", [False, True])
@pytest.mark.parametrize(("snapshots", "overlap"), [(1000, 0), (1000, 500), (999, 700), (64, 63)])
def test_every_whole_window_gives_its_matrix(snapshots, overlap, remove_mean):
    sink = run(snapshots=snapshots, overlap=overlap, remove_mean=remove_mean)
    starts = list(range(0, 5001 - snapshots, snapshots - overlap))
    exact = [literal_covariance(SAMPLES[:, s : s + snapshots], remove_mean) for s in starts]
    np.testing.assert_allclose(matrices_in(sink, 3, 3), exact, atol=2e-6)
    assert values(sink, "window_start") == starts
    assert set(values(sink, "snapshots")) == set(values(sink, "window_length")) == {snapshots}
    assert not values(sink, "rx_time")


def test_the_scheduler_cannot_change_a_bit():
    results = []
    for most in (5000, 333, 7):
        sources = sources_of(SAMPLES)
        sources[1].set_max_noutput_items(most)
        block = directloc.covariance(3, 1100, overlap=300, averaging=0.5, remove_mean=True)
        results.append(run_windows(block, sources).data())
    assert len(results[0]) == 5 * 9
    assert results[0] == results[1] == results[2]


def test_a_window_may_be_longer_than_any_buffer():
    samples = np.tile(SAMPLES[:1], 60)
    sink = run(samples, snapshots=300_000)
    np.testing.assert_allclose(sink.data(), literal_covariance(samples)[0], rtol=1e-6)


def test_tags_give_each_window_its_time_and_tuning():
    sink = run(tags=[*radio_tags(0.9985), tag(0, "oversampling", 1.25)], snapshots=1000)
    expected = 0.9985 + np.arange(5) / 1000
    np.testing.assert_allclose(values(sink, "rx_time"), expected, rtol=0, atol=1e-12)
    assert values(sink, "rx_rate") == [1e6] * 5
    assert values(sink, "rx_freq") == [433.92e6] * 5
    assert values(sink, "oversampling") == [1.25] * 5


@pytest.mark.parametrize(
    "event",
    [("rx_freq", 868e6), ("rx_time", 0.001501), ("rx_rate", 2e6), ("absent", {"van": "silent"})],
)
def test_no_window_or_average_spans_a_break(event):
    block = directloc.covariance(3, 1000, averaging=0.9)
    sink = run_windows(block, sources_of(SAMPLES, [*radio_tags(), tag(1500, *event)]))
    assert values(sink, "window_start") == [0, 1500, 2500, 3500]
    exact = literal_covariance(SAMPLES[:, 1500:2500])
    np.testing.assert_allclose(matrices_in(sink, 3, 3)[1], exact, atol=2e-6)
    assert tag_values(sink, event[0])[1] == pytest.approx(event[1])
    assert block.dropped() == 500


def test_tags_that_repeat_what_is_known_break_nothing():
    again = [tag(1500, "rx_time", 0.0015002), tag(1500, "rx_freq", 433.92e6)]
    sink = run(tags=[*radio_tags(), *again, tag(1500, "rx_rate", 1e6)], snapshots=1000)
    assert values(sink, "window_start") == [0, 1000, 2000, 3000, 4000]


def test_samples_are_dropped_while_channels_disagree_on_frequency():
    early, late = ([*radio_tags(), tag(offset, "rx_freq", 868e6)] for offset in (1000, 2500))
    sources = sources_of(SAMPLES[:2], early) + sources_of(SAMPLES[2:], late)
    sink = run_windows(directloc.covariance(3, 1000), sources)
    assert values(sink, "window_start") == [0, 2500, 3500]
    assert values(sink, "rx_freq") == [433.92e6, 868e6, 868e6]


def test_unusable_tags_are_ignored():
    junk = [tag(10, "rx_time", pmt.intern("noon")), tag(20, "rx_rate", -1.0)]
    junk += [tag(30, "rx_freq", float("nan")), tag(40, "absent", 3), tag(50, "site_delays", 3)]
    junk += [tag(60, "absent", pmt.cons(pmt.from_long(1), pmt.from_long(2)))]
    sink = run(tags=radio_tags() + junk, snapshots=1000)
    assert values(sink, "window_start") == [0, 1000, 2000, 3000, 4000]


@pytest.mark.parametrize(
    ("between", "settings"),
    [
        (lambda: filters.fir_filter_ccf(10, [1]), {}),
        (lambda: filters.fft_filter_ccf(10, [1]), {}),
        (lambda: filters.freq_xlating_fir_filter_ccf(10, [1], 0, 1e6), {}),
        (lambda: filters.rational_resampler_ccf(1, 10, [1]), {}),
        (lambda: blocks.keep_one_in_n(8, 10), {"sample_rate": 1e5}),
    ],
)
def test_the_rate_is_true_behind_a_decimator(between, settings):
    graph = gr.top_block()
    decimator, copy = between(), blocks.copy(8)
    graph.connect(*sources_of(SAMPLES[:1], radio_tags()), decimator, copy)
    sink = connect_windows(graph, [copy], directloc.covariance(1, 200, **settings))
    graph.run()
    assert values(sink, "rx_rate") == pytest.approx([1e5, 1e5])
    assert values(sink, "rx_time") == pytest.approx([0, 0.002])


@pytest.mark.parametrize("overlap", [0, 600])
def test_averaging_weighs_each_sample_and_counts_what_that_is_worth(overlap):
    sink = run(snapshots=1000, overlap=overlap, averaging=0.7)
    weights = np.zeros(5000)
    found = zip(matrices_in(sink, 3, 3), values(sink, "snapshots"), strict=True)
    for window, (matrix, snapshots) in enumerate(found):
        weights *= 0.7
        weights[window * (1000 - overlap) :][:1000] += 1
        exact = (SAMPLES * weights) @ SAMPLES.conj().T / weights.sum()
        np.testing.assert_allclose(matrix, exact, atol=2e-6)
        assert snapshots == round(weights.sum() ** 2 / (weights**2).sum())


@pytest.mark.parametrize("fault", [np.nan, np.inf, 0])
def test_a_fault_shows_in_its_window_and_never_enters_the_average(fault):
    samples = SAMPLES.copy()
    samples[1, 2000:3000] = fault
    found = matrices_in(run(samples, snapshots=1000, averaging=0.9), 3, 3)
    clean = matrices_in(run(snapshots=1000, averaging=0.9), 3, 3)
    assert found[2, 1, 1] == 0 if fault == 0 else not np.isfinite(found[2, 1, 1])
    assert np.array_equal(found[2, ::2, ::2], clean[2, ::2, ::2])
    np.testing.assert_allclose(found[3], literal_covariance(SAMPLES[:, 3000:4000]), atol=2e-6)


def test_a_nan_leaves_overlapping_windows_with_the_last_that_holds_it():
    samples = SAMPLES.copy()
    samples[0, 1100] = np.nan
    found = matrices_in(run(samples, snapshots=1000, overlap=750), 3, 3)
    assert np.flatnonzero(np.isnan(found).any(axis=(1, 2))).tolist() == [1, 2, 3, 4]


def test_a_second_run_starts_afresh_with_new_settings():
    graph = gr.top_block()
    sources = sources_of(SAMPLES)
    block = directloc.covariance(3, 3000, overlap=2000)
    sink = connect_windows(graph, sources, block)
    graph.run()
    sink.reset()
    for source in sources:
        source.rewind()
    block.set_window(2000, 0)
    block.set_remove_mean(True)
    graph.run()
    exact = [literal_covariance(SAMPLES[:, s : s + 2000], True) for s in (0, 2000)]
    np.testing.assert_allclose(matrices_in(sink, 3, 3), exact, atol=2e-6)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"channels": 0}, "channels must be from 1"),
        ({"snapshots": 0}, "at least 1"),
        ({"overlap": 4096}, "from 0 to 4095"),
        ({"averaging": 1}, "below 1"),
        ({"averaging": float("nan")}, "below 1"),
        ({"sample_rate": -1}, "sample_rate"),
        ({"snapshots": 10**7, "overlap": 10**7 - 1}, "1 GB"),
    ],
)
def test_impossible_settings_are_refused(settings, words):
    with pytest.raises(ValueError, match=words):
        directloc.covariance(**{"channels": 20, **settings})
