"""Blocks that only their flowgraph holds."""

import gc
import time
import weakref

import numpy as np
import pytest
from flowgraphs import qt_application, wait_until
from gnuradio import blocks, directloc, gr
from mock_kraken import MockKraken, in_real_time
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
    "sigmf_sink": lambda folder, _: directloc.sigmf_sink(folder / "a"),
    "site_receiver": lambda *_: directloc.site_receiver(SCENE, "127.0.0.1:0"),
    "tracker": lambda *_: directloc.tracker(),
    "web_sink": lambda *_: directloc.web_sink(SCENE, "0"),
}


def wire(top, block):
    """Zeros into each input, and each output into nothing."""
    inputs, outputs = block.input_signature(), block.output_signature()
    for port in range(inputs.min_streams()):
        size = inputs.sizeof_stream_item(port)
        top.connect(blocks.null_source(size), blocks.head(size, 10), (block, port))
    for port in range(outputs.min_streams()):
        top.connect((block, port), blocks.null_sink(outputs.sizeof_stream_item(port)))
    if not inputs.min_streams() + outputs.min_streams():
        top.msg_connect(directloc.tracker(), "fixes", block, "fixes")


def live_kraken():
    samples = np.zeros((5, 1000))
    return MockKraken("v1", lambda kraken: in_real_time(kraken, lambda _: samples, 100_000, 1000))


@pytest.mark.parametrize("name", MAKERS)
def test_a_block_lives_through_restarts_and_dies_with_its_flowgraph(name, tmp_path):
    with live_kraken() as kraken:
        top, block = gr.top_block(), MAKERS[name](tmp_path, kraken)
        wire(top, block)
        alive = weakref.ref(getattr(block, "locator", block))
        del block
        for _ in range(2):
            gc.collect()
            assert alive()
            with running(top):
                time.sleep(0.02)
        del top
        # GNU Radio never frees a hierarchical block that has message ports.
        if name != "direct_locator":
            wait_until(lambda: alive() is None, gc.collect)


def test_a_collection_in_the_middle_of_connecting_does_not_lose_the_block():
    block = directloc.tracker()
    alive, half = weakref.ref(block), block.to_basic_block()
    del block
    gc.collect()
    assert alive().to_basic_block() is half
