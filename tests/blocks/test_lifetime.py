"""Blocks that only their flowgraph holds."""

import gc
import socket
import time
import weakref
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from flowgraphs import Inbox, qt_application, run_to_end, wait_until
from gnuradio import analog, blocks, directloc, gr
from gnuradio.directloc.chain.choices import Tuning
from gnuradio.directloc.cli.destinations import Outputs
from gnuradio.directloc.cli.krakens import kraken_chain, radio_tuning
from gnuradio.directloc.cli.realtime.radios import Radios
from gnuradio.directloc.cli.realtime.settings import RadioSettings
from gnuradio.directloc.scenario.loading import load_scenario
from mock_kraken import MockKraken, in_real_time
from radio_field import roof_kraken, write_scenario
from radio_flowgraphs import running
from recorded import write_sigmf
from scenes import reference_scene

SCENE = reference_scene()
MAKERS = {
    "array_channel": lambda *_: directloc.array_channel(SCENE, [(100, 50)]),
    "calibrator": lambda *_: directloc.calibrator(SCENE, (100, 50), snapshots=100),
    "cot_sink": lambda _, kraken: directloc.cot_sink(f"udp://127.0.0.1:{kraken.port}"),
    "direct_locator": lambda *_: directloc.direct_locator(SCENE),
    "fix_sink": lambda folder, _: directloc.fix_sink(folder / "fixes.csv"),
    "kraken_source": lambda _, kraken: directloc.kraken_source(**kraken.scenario_entry),
    "locator": lambda *_: directloc.locator(SCENE, snapshots=100),
    "map_sink": lambda *_: qt_application() and directloc.map_sink(SCENE),
    "recording_source": lambda folder, _: directloc.recording_source(
        SCENE, write_sigmf(folder / "a", np.ones((20, 9000)), sample_rate=1e4), repeat=True
    ),
    "scanner": lambda *_: directloc.scanner(SCENE, sample_rate=1e6),
    "sigmf_sink": lambda folder, _: directloc.sigmf_sink(folder / "a"),
    "site_receiver": lambda *_: directloc.site_receiver(SCENE, "127.0.0.1:0"),
    "site_sender": lambda _, kraken: directloc.site_sender(
        "roof", 5, f"127.0.0.1:{kraken.port}", sample_rate=1e4
    ),
    "tracker": lambda *_: directloc.tracker(),
    "web_sink": lambda *_: directloc.web_sink(SCENE, "0"),
}


def wire(top, block):
    """Zeros into each input, and each output into nothing. Returns whether it has any."""
    inputs, outputs = block.input_signature(), block.output_signature()
    for port in range(inputs.min_streams()):
        size = inputs.sizeof_stream_item(port)
        top.connect(blocks.null_source(size), blocks.head(size, 10), (block, port))
    for port in range(outputs.min_streams()):
        top.connect((block, port), blocks.null_sink(outputs.sizeof_stream_item(port)))
    has_streams = inputs.min_streams() + outputs.min_streams() > 0
    if not has_streams:
        top.msg_connect(directloc.tracker(), "fixes", block, "fixes")
    return has_streams


def live_kraken():
    samples = np.zeros((5, 1000))
    return MockKraken("v1", lambda kraken: in_real_time(kraken, lambda _: samples, 100_000, 1000))


def shared_buffers():
    """The addresses at which this process has mapped shared memory, as GNU Radio's buffers are."""
    lines = Path("/proc/self/maps").read_text().splitlines()
    return {line.split()[0] for line in lines if " rw-s " in line}


@pytest.fixture(autouse=True)
def no_garbage_collection():
    """Buffers must come back by themselves, since a full collection may be hours away."""
    gc.disable()
    yield
    gc.enable()


def run_briefly(top):
    with running(top):
        time.sleep(0.02)


@pytest.mark.parametrize("name", MAKERS)
def test_a_block_lives_through_restarts_and_its_buffers_go_with_its_flowgraph(name, tmp_path):
    with live_kraken() as kraken:
        top, block = gr.top_block(), MAKERS[name](tmp_path, kraken)
        before = shared_buffers()
        has_streams = wire(top, block)
        alive = weakref.ref(getattr(block, "locator", block))
        del block
        for _ in range(2):
            assert alive()
            run_briefly(top)
        assert bool(shared_buffers() - before) == has_streams
        del top
        wait_until(lambda: alive() is None and shared_buffers() <= before)


def test_a_block_inside_a_hierarchical_block_lives_though_the_program_keeps_neither(tmp_path):
    size = gr.sizeof_gr_complex
    top = gr.top_block()
    inner = gr.hier_block2("inner", gr.io_signature(1, 1, size), gr.io_signature(0, 0, 0))
    inner.connect(inner, directloc.sigmf_sink(tmp_path / "a", sample_rate=1e3))
    top.connect(blocks.null_source(size), blocks.head(size, 10), inner)
    del inner
    gc.collect()
    run_to_end(top)
    assert (tmp_path / "a.sigmf-data").stat().st_size == 10 * size


def test_a_block_lives_though_the_program_connects_only_its_cpp_half(tmp_path):
    top, size = gr.top_block(), gr.sizeof_gr_complex
    half = directloc.sigmf_sink(tmp_path / "a", sample_rate=1e3).to_basic_block()
    top.connect(blocks.null_source(size), blocks.head(size, 10), half)
    run_to_end(top)
    assert (tmp_path / "a.sigmf-data").stat().st_size == 10 * size


def test_a_block_that_the_program_keeps_works_in_its_next_flowgraph():
    locator = directloc.direct_locator(SCENE, snapshots=256)
    for _ in range(2):
        top, inbox = gr.top_block(), Inbox()
        channel = directloc.array_channel(SCENE, [(100, 50)])
        noise = analog.noise_source_c(analog.GR_GAUSSIAN, 1.0, 1)
        top.connect(noise, blocks.head(gr.sizeof_gr_complex, 256), channel)
        for port in range(SCENE.channels):
            top.connect((channel, port), (locator, port))
        top.msg_connect(locator, "fixes", inbox, "in")
        run_to_end(top)
        top.msg_disconnect(locator, "fixes", inbox, "in")
        assert len(inbox.messages) == 1
        del top


@pytest.mark.parametrize(("bandwidth", "scan"), [(None, False), (5e3, False), (None, True)])
def test_retuning_the_radios_gives_back_the_old_buffers(bandwidth, scan, tmp_path):
    senders = weakref.WeakSet()

    def sender_for(site):
        address = f"127.0.0.1:{centre.getsockname()[1]}"
        senders.add(sender := directloc.site_sender(site.name, site.channels, address, scan=scan))
        return sender

    def buffers_once_sending():
        wait_until(lambda: all(sender.sent_until() for sender in senders))
        return len(shared_buffers() - before)

    with roof_kraken("tower", {}) as kraken, socket.socket() as centre:
        centre.bind(("127.0.0.1", 0))
        scenario = load_scenario(write_scenario(tmp_path / "roofs.yaml", {"tower": kraken}))
        scenario = replace(scenario, sites=tuple(s for s in scenario.sites if s.kraken))
        tuning = radio_tuning(Tuning(bandwidth=bandwidth, is_scan=scan), scenario)
        before = shared_buffers()
        radios = Radios(scenario, RadioSettings(tuning, None), kraken_chain, sender_for, False)
        with radios.running(Outputs(), lambda: None):
            in_use = buffers_once_sending()
            radios.change({"frequency": str(tuning.frequency + 1000)})
            assert len(senders) == 1
            assert 0 < buffers_once_sending() <= in_use


def test_a_direct_locator_of_which_only_the_c_half_is_kept_stays_whole():
    top, inbox = gr.top_block(), Inbox()
    half = directloc.direct_locator(SCENE, snapshots=100).to_basic_block()
    for channel in range(SCENE.channels):
        top.connect(blocks.vector_source_c(np.ones(200)), (half, channel))
    top.msg_connect(half, "fixes", inbox, "in")
    run_to_end(top)
    assert len(inbox.messages) == 2
