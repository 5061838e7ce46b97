from dataclasses import replace

import numpy as np
import pmt
import pytest
from calibration_scenes import BEACON, all_rings, heard
from flowgraphs import Inbox, run_to_end, wait_until
from gnuradio import blocks, directloc, filter, gr
from scenes import FREQUENCY, complex_noise, reference_scene

RATE = 2.4e6
OFFSET = 301_234.5


def tone(frequency, samples):
    return np.exp(2j * np.pi * frequency / RATE * np.arange(samples))


def tag(offset, key, value):
    if key == "rx_time":
        value = pmt.make_tuple(pmt.from_uint64(value[0]), pmt.from_double(value[1]))
    else:
        value = pmt.to_pmt(value)
    return gr.python_to_tag({"offset": offset, "key": pmt.intern(key), "value": value})


def wire(selector, streams, tags=(), repeat=False):
    graph, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in streams]
    for channel, (stream, sink) in enumerate(zip(streams, sinks, strict=True)):
        source = blocks.vector_source_c(stream.tolist(), repeat, 1, list(tags))
        graph.connect(source, (selector, channel))
        graph.connect((selector, channel), sink)
    return graph, sinks


def select(streams, tags=(), most_items=100_000, offset=OFFSET, decimation=48, **settings):
    selector = directloc.channel_selector(len(streams), RATE, decimation, offset=offset, **settings)
    graph, sinks = wire(selector, streams, tags)
    graph.run(most_items)
    return np.array([sink.data() for sink in sinks]), tags_of(sinks[-1])


def tags_of(sink):
    found = {}
    for each in sink.tags():
        found.setdefault(str(each.key), []).append((each.offset, pmt.to_python(each.value)))
    return found


@pytest.mark.parametrize(
    ("decimation", "bandwidth"), [(48, 25e3), (1, 100e3), (47, 40e3), (6, 2e4)]
)
def test_the_channel_is_flat_and_its_neighbours_are_60_db_down(decimation, bandwidth):
    rng = np.random.default_rng(0)
    inside = np.linspace(-0.37, 0.37, 5) * bandwidth
    edge = 0.63 * bandwidth
    outside = [edge, -edge, -OFFSET, RATE / decimation / 2, *rng.uniform(edge, RATE - edge, 25)]
    streams = [tone(OFFSET + away, 5000) for away in (*inside, *outside)]
    output, _ = select(streams, decimation=decimation, bandwidth=bandwidth)
    np.testing.assert_allclose(abs(output[:5]), 1, atol=0.005)
    turns = np.angle(output[:5, 1:] / output[:5, :-1]).T * RATE / decimation / (2 * np.pi)
    np.testing.assert_allclose(turns, np.broadcast_to(inside, turns.shape), atol=2)
    assert abs(output[5:]).max() < 1e-3


def test_the_output_does_not_depend_on_how_the_stream_is_cut():
    noise = complex_noise(np.random.default_rng(1), 2, 30_000)
    np.testing.assert_allclose(select(noise, most_items=7)[0], select(noise)[0], atol=1e-5)


def test_rx_time_dates_a_pulse_rightly_before_and_after_an_overflow():
    samples = np.arange(40_000)
    pulses = sum(np.exp(-(((samples - at) / 400) ** 2)) for at in (9_011, 31_007))
    tags = [
        tag(0, "rx_time", (1_800_000_000, 0.9999)),
        tag(20_001, "rx_time", (1_800_000_007, 0.5)),
    ]
    (output,), found = select([pulses * tone(OFFSET, len(samples))], tags)
    (first, _), (second, _) = found["rx_time"]
    truths = [0.9999 + 9_011 / RATE, 7.5 + (31_007 - 20_001) / RATE]
    parts = [output[first:second], output[second:]]
    for (_, (seconds, fraction)), part, truth in zip(found["rx_time"], parts, truths, strict=True):
        middle = np.average(np.arange(len(part)), weights=abs(part) ** 2)
        assert 0 <= fraction < 1
        dated = seconds - 1_800_000_000 + fraction + middle * 48 / RATE
        assert dated == pytest.approx(truth, abs=0.01 / RATE)


def test_tags_give_the_channels_frequency_and_rate():
    tags = [
        tag(0, "rx_freq", 433e6),
        tag(0, "rx_rate", RATE),
        tag(9_600, "rx_freq", 868e6),
        tag(9_600, "burst", "begins"),
    ]
    _, found = select([np.ones(20_000)] * 2, tags, center_frequency=1e6)
    (start, first), (change, second) = found["rx_freq"]
    assert (start, first, second) == (0, 433e6 + OFFSET, 868e6 + OFFSET)
    assert 180 < change <= 200
    assert found["burst"] == [(change, "begins")]
    assert {rate for _, rate in found["rx_rate"]} == {50e3}


def test_a_frequency_is_followed_when_the_radio_retunes():
    stream = np.concatenate([tone(320e3, 9_600), tone(-580e3, 9_600)])
    tags = [tag(0, "rx_freq", 433.6e6), tag(9_600, "rx_freq", 434.5e6)]
    (output,), found = select([stream], tags, offset=0, frequency=433.92e6)
    (_, first), (change, second) = found["rx_freq"]
    assert first == second == 433.92e6
    np.testing.assert_allclose(
        abs(np.delete(output, range(change - 10, change + 10))), 1, atol=0.005
    )


def test_without_tags_it_tags_only_what_it_knows():
    assert select([np.ones(9_000)])[1].keys() == {"rx_rate", "oversampling"}
    assert select([np.ones(9_000)], center_frequency=433e6)[1]["rx_freq"] == [(0, 433e6 + OFFSET)]


def test_a_rate_tag_overrules_the_parameter():
    (output,), found = select([tone(OFFSET * RATE / 2.048e6, 9_000)], [tag(0, "rx_rate", 2.048e6)])
    assert found["rx_rate"] == [(0, 2.048e6 / 48)]
    np.testing.assert_allclose(output, output[0] / abs(output[0]), atol=0.005)


def test_a_stock_decimator_upstream_leaves_no_stale_rate():
    source = blocks.vector_source_c([1] * 20_000, False, 1, [tag(0, "rx_rate", 4 * RATE)])
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    selector = directloc.channel_selector(1, RATE, 48, offset=OFFSET)
    graph.connect(source, filter.fir_filter_ccf(4, [1]), selector, sink)
    graph.run()
    assert tags_of(sink)["rx_rate"] == [(0, 50e3)]


@pytest.mark.parametrize("bandwidth", [0, 120e3])
def test_oversampling_predicts_the_scatter_of_a_covariance(bandwidth):
    noise = complex_noise(np.random.default_rng(2), 8, 80_000)
    output, found = select(noise, decimation=4, bandwidth=bandwidth)
    windows = output[:, : 38 * 512].reshape(8, 38, 512) / output.std()
    across = np.einsum("iwn,jwn->ijw", windows, windows.conj())[np.triu_indices(8, 1)] / 512
    assert found["oversampling"] == [(0, pytest.approx(512 * across.var(), rel=0.1))]


def test_retuning_keeps_the_phase_between_channels_and_tags_the_first_new_sample():
    first, second = np.exp([0, 1j, -2j]), 2 * np.exp([0, -1j, 3j])
    streams = np.outer(first, tone(300e3, 4800)) + np.outer(second, tone(-500e3, 4800))
    selector = directloc.channel_selector(3, RATE, 480, offset=300e3, center_frequency=100e6)
    graph, sinks = wire(selector, streams, repeat=True)
    graph.start()
    try:
        for offset in (-500e3, 300e3, 9e6, -500e3, None):
            enough = selector.nitems_written(0) + 300
            wait_until(lambda enough=enough: min(sink.nitems_read(0) for sink in sinks) > enough)
            if offset:
                selector.set_offset(offset)
    finally:
        graph.stop()
        graph.wait()
    length = min(len(sink.data()) for sink in sinks)
    output = np.array([sink.data()[:length] for sink in sinks]).T
    starts, frequencies = zip(*tags_of(sinks[0])["rx_freq"], strict=True)
    assert frequencies == (100.3e6, 99.5e6, 100.3e6, 100.3e6, 99.5e6)
    expected = [first, second, first, first, second]
    for part, wanted in zip(np.split(output, starts[1:]), expected, strict=True):
        assert abs(part * abs(part[:, :1]) / part[:, :1] - wanted).max() < 0.01


def test_a_channel_that_holds_the_dc_spike_warns(capfd):
    select([np.ones(3000)], offset=30e3)
    assert "DC spike" not in "".join(capfd.readouterr())
    select([np.ones(3000)], offset=20e3)
    assert "DC spike" in "".join(capfd.readouterr())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"offset": 433.92e6}, "outside the radio's band"),
        ({"frequency": 433e6, "center_frequency": 868e6}, "outside the radio's band"),
        ({"frequency": 433e6, "offset": 1e5}, "leave the other at 0"),
        ({"bandwidth": 60e3}, "lower the bandwidth or the decimation"),
        ({"decimation": 1, "bandwidth": 1e3}, "raise the decimation"),
        ({"decimation": 10**6}, "two such blocks"),
        ({"decimation": 0}, "above 0"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        directloc.channel_selector(2, RATE, **{"decimation": 48} | settings)


def test_one_frequency_is_located_beside_a_stronger_neighbour_and_the_dc_spike():
    rng, wanted, samples = np.random.default_rng(3), (113.0, -71.0, 0.0), 20_000
    band = heard(rng, np.zeros(20), samples=samples) + 10
    band += np.outer(all_rings(wanted), tone(OFFSET, samples))
    band += np.outer(all_rings(BEACON), 30 * tone(OFFSET + 200e3, samples))
    # A scenario's frequency that would spoil the fix, if the tag did not overrule it.
    locator = directloc.direct_locator(replace(reference_scene(), frequency=1e9), snapshots=2048)
    selector = directloc.channel_selector(20, RATE, 8, frequency=FREQUENCY, bandwidth=100e3)
    top, inbox = gr.top_block(), Inbox()
    for channel, stream in enumerate(band):
        tags = [tag(0, "rx_freq", FREQUENCY - OFFSET), tag(0, "rx_time", (100, 0.0))]
        top.connect(blocks.vector_source_c(stream.tolist(), False, 1, tags), (selector, channel))
        top.connect((selector, channel), (locator, channel))
    top.msg_connect(locator, "fixes", inbox, "in")
    run_to_end(top)
    (fix,) = inbox.messages
    assert fix["sources"][0]["position"] == pytest.approx(wanted, abs=3)
    assert fix["time"] == pytest.approx(100 + 1024 * 8 / RATE, abs=1e-4)
