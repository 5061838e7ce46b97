"""Each sample's value is the tick at which it was taken, so alignment can be read off."""

import queue
import subprocess
import sys
import time

import numpy as np
import pytest
from flowgraphs import wait_until
from gnuradio import blocks, directloc, gr
from gnuradio import filter as filters
from tagged_streams import (
    connect_windows,
    in_pieces,
    matrices_in,
    radio_tags,
    sources_of,
    tag,
    tag_values,
)

RATE = 1e6


def time_tags(ticks, rate=RATE):
    starts = [0, *(np.flatnonzero(np.diff(ticks) != 1) + 1)]
    return [tag(int(start), "rx_time", ticks[start] / rate) for start in starts]


def site(*runs, channels=1, rate=RATE, more_tags=()):
    ticks = np.concatenate([np.arange(*run) for run in runs])
    tags = radio_tags(rate=rate)[1:] + time_tags(ticks, rate) + list(more_tags)
    return sources_of([ticks + 1j] * channels, tags)


def wire(graph, sites, **settings):
    block = directloc.align([len(sources) for sources in sites], **settings)
    sinks = []
    for port, source in enumerate(source for sources in sites for source in sources):
        sinks.append(blocks.vector_sink_c())
        graph.connect(source, (block, port))
        graph.connect((block, port), sinks[-1])
    return block, sinks


def run(sites, graph=None, **settings):
    graph = graph or gr.top_block()
    block, sinks = wire(graph, sites, **settings)
    graph.run()
    return block, sinks


def ticks_of(sink):
    """-1 where zeros stand in."""
    data = np.array(sink.data())
    return np.where(data == 0, -1, data.real).tolist()


def test_late_starts_and_an_overflow_leave_what_all_sites_have():
    block, sinks = run(
        [
            site((0, 30000), channels=2),
            site((1000, 9000), (9777, 30000), channels=3),
            site((345, 30000)),
        ]
    )
    for sink in sinks:
        assert ticks_of(sink) == [*range(1000, 9000), *range(9777, 30000)]
        assert tag_values(sink, "rx_time") == pytest.approx({0: 0.001, 8000: 0.009777}, abs=1e-12)
        assert tag_values(sink, "rx_rate") == {0: RATE}
        assert not tag_values(sink, "absent")
    assert block.dropped() == [1777, 0, 1432]


@pytest.mark.parametrize("seed", range(8))
def test_random_losses_and_cuts_leave_exactly_the_common_samples(seed):
    rng = np.random.default_rng(seed)
    edges = [[*np.sort(rng.choice(19000, 9, replace=False)), 20000] for _ in range(3)]
    runs = [np.reshape(each, (-1, 2)) for each in edges]
    sites = [site(*each, channels=2) for each in runs]
    graph = gr.top_block()
    sites = [[in_pieces(graph, each, rng.integers(50, 3000)) for each in s] for s in sites]
    common = set.intersection(*({t for run in each for t in range(*run)} for each in runs))
    for sink in run(sites, graph, max_wait=60)[1]:
        assert ticks_of(sink) == sorted(common)


@pytest.mark.parametrize("late", [0.3, 0.5, -0.4])
def test_a_fraction_of_a_sample_is_rounded_and_reported(late):
    rate = 100e6  # a double of today's date would be 24 samples coarse
    _, sinks = run([site((10, 500), rate=rate), site((late, 500), rate=rate)])
    first, second = (np.array(ticks_of(sink)) for sink in sinks)
    assert len(first) >= 490
    assert np.abs(second - first).max() <= 0.5001
    (delays,) = tag_values(sinks[0], "site_delays").values()
    np.testing.assert_allclose((delays[1] - delays[0]) * rate, second - first, atol=1e-4)


def test_sites_behind_different_decimators_line_up():
    graph = gr.top_block()
    fast, slow = filters.fir_filter_ccf(10, [1]), filters.fir_filter_ccf(5, [2])
    graph.connect(*site((0, 20000), (21000, 50000)), fast)
    graph.connect(*site((1500, 25000), rate=RATE / 2), slow)
    _, sinks = run([[fast], [slow]], graph)
    expected = [*range(3000, 20000, 10), *range(21000, 50000, 10)]
    assert ticks_of(sinks[0]) == ticks_of(sinks[1]) == expected
    assert tag_values(sinks[0], "rx_rate") == pytest.approx({0: 1e5})


def test_no_window_mixes_frequencies_when_sites_retune_one_by_one():
    sources = []
    for start, retune in [(0, 2100), (100, 2200), (50, 4500)]:
        samples = np.where(np.arange(start, 9000) < retune, 1, 2)
        tags = [*radio_tags(start / RATE), tag(retune - start, "rx_freq", 868e6)]
        sources += sources_of([samples], tags)
    graph = gr.top_block()
    block = directloc.align([1, 1, 1], names=["roof", "mast", "van"])
    for port, source in enumerate(sources):
        graph.connect(source, (block, port))
    sink = connect_windows(graph, [(block, p) for p in range(3)], directloc.covariance(3, 1000))
    graph.run()
    powers = matrices_in(sink, 3, 3).diagonal(axis1=1, axis2=2).tolist()
    assert powers == [[1, 1, 1]] * 2 + [[4, 4, 0]] * 2 + [[4, 4, 4]] * 4
    assert list(tag_values(sink, "rx_freq").values()) == [433.92e6] * 2 + [868e6] * 6
    without_van = {"van": "it is tuned to another frequency"}
    assert tag_values(sink, "absent") == {2: without_van, 3: without_van}


def test_a_long_outage_costs_the_other_sites_nothing():
    sites = [site((0, 9000), rate=100), site((0, 2000), (7000, 9000), rate=100)]
    _, sinks = run(sites, max_wait=30)
    assert ticks_of(sinks[0]) == list(range(9000))
    assert ticks_of(sinks[1]) == [*range(2000), *[-1] * 5000, *range(7000, 9000)]
    assert list(tag_values(sinks[0], "absent")) == [2000, 7000]


@pytest.mark.parametrize("error", [-3600, 3600])
def test_a_site_with_a_wrong_clock_is_outvoted(error):
    wrong = sources_of([np.ones(5000)], radio_tags(error))
    block, sinks = run([wrong, site((0, 5000)), site((0, 5000))], max_wait=60)
    assert ticks_of(sinks[0]) == [-1] * 5000
    assert ticks_of(sinks[1]) == ticks_of(sinks[2]) == list(range(5000))
    assert list(block.absent()) == ["site 1"]


def test_a_site_that_ends_without_a_sample_is_left_out():
    block, sinks = run([site((0, 5000)), sources_of([[]])], max_wait=600)
    assert ticks_of(sinks[0]) == list(range(5000))
    assert block.absent() == {"site 2": "it sends nothing"}


class Radios(gr.basic_block):
    """Two radios, which send the ticks that they are given and otherwise nothing.

    What both send goes out in one step, so that neither is late however busy the machine is.
    """

    def __init__(self):
        super().__init__("radios", None, [np.complex64] * 2)
        self.orders = queue.SimpleQueue()

    def general_work(self, _, outputs):
        try:
            count, *starts = self.orders.get(timeout=0.02)
        except queue.Empty:
            return 0
        for port, start in enumerate(starts):
            for each in radio_tags(start / RATE):
                self.add_item_tag(port, self.nitems_written(port), each.key, each.value)
            outputs[port][:count] = np.arange(start, start + count) + 1j
        if len(starts) == 2:
            return count
        self.produce(0, count)
        return gr.WORK_CALLED_PRODUCE


def test_a_silent_site_is_waited_for_then_left_out_and_comes_back():
    graph, radios = gr.top_block(), Radios()
    sites = [[(radios, 0)], [(radios, 1)]]
    block, sinks = wire(graph, sites, max_wait=0.3, names=["roof", "van"])
    radios.orders.put((500, 0, 0))
    radios.orders.put((500, 500))
    began = time.monotonic()
    graph.start()
    try:
        wait_until(lambda: len(sinks[1].data()) == 1000)
        assert time.monotonic() - began >= 0.3
        assert block.absent() == {"van": "it sends nothing"}
        radios.orders.put((700, 1000, 800))
        wait_until(lambda: all(len(sink.data()) >= 1500 for sink in sinks))
    finally:
        graph.stop()
        graph.wait()
    assert ticks_of(sinks[0])[:1500] == list(range(1500))
    assert ticks_of(sinks[1])[:1500] == [*range(500), *[-1] * 500, *range(1000, 1500)]
    assert not tag_values(sinks[0], "absent")[1000]
    assert block.dropped() == [0, 200]


def test_other_tags_stay_on_their_samples():
    marked = site((0, 500), more_tags=[tag(20, "lost", 1), tag(300, "burst", 7)])
    _, sinks = run([marked, site((100, 500))])
    assert tag_values(sinks[0], "burst") == {200: 7}
    assert not tag_values(sinks[0], "lost")
    assert not tag_values(sinks[1], "burst")


def test_different_rates_are_refused_by_name():
    block, sinks = run([site((0, 99)), site((0, 99), rate=2.4e6)], names=["roof", "van"])
    assert "roof has 1000000 samples a second and van has 2400000" in block.refusal()
    assert not sinks[0].data()


def test_times_without_a_rate_are_refused_unless_it_is_given():
    def sites():
        runs = (np.arange(1, 99), np.arange(9, 99))
        return [sources_of([ticks], time_tags(ticks)) for ticks in runs]

    assert "set sample_rate" in run(sites())[0].refusal()
    assert ticks_of(run(sites(), sample_rate=RATE)[1][0]) == list(range(9, 99))


@pytest.mark.parametrize(("tags", "rate"), [([], 48e3), (radio_tags(), RATE)])
def test_the_default_rate_yields_to_a_tag(tags, rate):
    graph = gr.top_block()
    block, sinks = wire(graph, [sources_of([np.ones(99)]), sources_of([np.ones(99)], tags)])
    block.set_default_sample_rate(48e3)
    graph.run()
    assert tag_values(sinks[0], "rx_rate") == {0: rate}


def test_a_decimator_that_hides_its_ratio_is_refused_rather_than_misaligned():
    graph = gr.top_block()
    decimators = [blocks.keep_one_in_n(8, 10) for _ in range(2)]
    for start, decimator in zip((0, 1000), decimators, strict=True):
        graph.connect(*site((start, 50000)), decimator)
    assert "set sample_rate" in run([[each] for each in decimators], graph)[0].refusal()


def test_untagged_streams_pass_with_one_notice():
    # In a process of its own, because GNU Radio's log holds on to the first stdout.
    script = """
from gnuradio import blocks, directloc, gr
graph, block, sink = gr.top_block(), directloc.align([1, 1]), blocks.vector_sink_c()
for port, end in enumerate([sink, blocks.null_sink(8)]):
    graph.connect(blocks.vector_source_c(range(200000)), (block, port))
    graph.connect((block, port), end)
graph.run()
assert sink.data() == list(range(200000)) and not sink.tags()
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert (done.stdout + done.stderr).count("taking the streams to be aligned") == 1


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"channels": []}, "each site's channels"),
        ({"channels": [5, 0]}, "from 1 to"),
        ({"names": ["roof"]}, "2 different names"),
        ({"max_wait": 0}, "max_wait"),
    ],
)
def test_impossible_settings_are_refused(settings, words):
    with pytest.raises(ValueError, match=words):
        directloc.align(**{"channels": [5, 5], **settings})
