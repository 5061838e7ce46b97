from dataclasses import replace

import numpy as np
import pmt
import pytest
from flowgraphs import Inbox, run_to_end, wait_until
from gnuradio import blocks, directloc, gr
from gnuradio.directloc.blocks.shared.calibration_message import calibrations_to_pmt
from gnuradio.directloc.model.calibration import SiteCalibration
from gnuradio.directloc.model.search import DIRECTION_AXES, Search
from scenes import FREQUENCY, complex_noise, reference_scene
from tagged_streams import EPOCH, tag

SCENE = reference_scene()
HERE = np.array([113.0, -71.0, 0.0])


def samples(count, rate, snr_db):
    """Each antenna's copy of one signal, delayed by its own path and with its site's phase."""
    rng = np.random.default_rng(5)
    antennas = np.vstack([site.position + site.offsets for site in SCENE.sites])
    delays = np.linalg.norm(antennas - HERE, axis=1, keepdims=True) / 299_792_458
    turns = (FREQUENCY + np.fft.fftfreq(count, 1 / rate)) * delays
    turns += np.repeat(rng.random(4), 5)[:, None]
    signals = np.fft.ifft(np.fft.fft(complex_noise(rng, count)) * np.exp(-2j * np.pi * turns))
    return 10 ** (snr_db / 20) * signals + complex_noise(rng, 20, count)


def fixes_of(locator, streams, starts=None, rate=None):
    top, inbox = gr.top_block(), Inbox()
    for channel, stream in enumerate(streams):
        start, tags = starts[channel // 5] if starts else 0, []
        if starts:
            time = pmt.make_tuple(pmt.from_uint64(100), pmt.from_double(start / rate))
            tags = [gr.python_to_tag((0, pmt.intern("rx_time"), time, pmt.PMT_F))]
        top.connect(blocks.vector_source_c(stream[start:], False, 1, tags), (locator, channel))
    top.msg_connect(locator, "fixes", inbox, "in")
    run_to_end(top)
    return inbox.messages


def errors(fixes):
    return np.array([np.linalg.norm(fix["sources"][0]["position"] - HERE) for fix in fixes])


def test_sites_that_start_apart_are_lined_up_and_each_whole_window_gives_a_fix():
    locator = directloc.direct_locator(SCENE, snapshots=1000, sample_rate=1e4)
    fixes = fixes_of(locator, samples(3900, 1e4, 10), starts=[0, 500, 20, 333], rate=1e4)
    assert [fix["time"] for fix in fixes] == pytest.approx([100.1, 100.2, 100.3], abs=1e-6)
    assert {fix["sync"] for fix in fixes} == {"time"} and errors(fixes).max() < 5


def test_bands_turn_the_delays_of_a_wide_signal_into_accuracy():
    scene, streams = replace(SCENE, sample_rate=2.4e6), samples(6 * 4096, 2.4e6, -5)
    narrow, wide = (
        errors(fixes_of(directloc.direct_locator(scene, bands=bands), streams)) for bands in (1, 64)
    )
    assert len(wide) == 6
    assert np.sqrt(np.mean(wide**2)) < np.sqrt(np.mean(narrow**2)) / 2


def test_the_calibration_port_reaches_the_locator():
    gains = np.exp(2j * np.pi * np.random.default_rng(1).random(20))
    message = calibrations_to_pmt(
        {
            site.name: SiteCalibration(gains[channels], FREQUENCY)
            for site, channels in zip(SCENE.sites, SCENE.site_slices, strict=True)
        }
    )
    top, inbox, sender = gr.top_block(), Inbox(), blocks.message_strobe(message, 10)
    locator = directloc.direct_locator(SCENE, snapshots=4096)
    for channel, stream in enumerate(gains[:, None] * samples(4096, 1e4, 10)):
        top.connect(blocks.vector_source_c(stream, True), (locator, channel))
    top.msg_connect(sender, "strobe", locator, "calibration")
    top.msg_connect(locator, "fixes", inbox, "in")
    top.start()
    try:
        wait_until(lambda: any(fix["sources"] and errors([fix]) < 3 for fix in inbox.messages[-1:]))
    finally:
        top.stop()
        top.wait()


def test_a_bad_window_is_refused_at_first_and_ignored_later(capfd):
    with pytest.raises(directloc.DirectlocError, match="overlap"):
        directloc.direct_locator(SCENE, snapshots=100, overlap=100)
    locator = directloc.direct_locator(SCENE, snapshots=100)
    locator.set_window(500)
    locator.set_window(0)
    assert "keeping the old setting" in "".join(capfd.readouterr())
    assert [fix["snapshots"] for fix in fixes_of(locator, samples(1000, 1e4, 10))] == [500, 500]


@pytest.mark.parametrize("tagged_rate", [None, 2e4])
def test_a_lone_site_keeps_its_windows_through_time_tags_and_begins_anew_at_a_gap(tagged_rate):
    compass, rate = Search(DIRECTION_AXES, (0, 0), (360, 0)), tagged_rate or 1e4
    scene = replace(SCENE, sites=SCENE.sites[:1], search=compass, sample_rate=1e4)
    tags = [tag(at, "rx_time", at / rate + 5 * (at > 2000)) for at in (0, 700, 1400, 2500)]
    top, inbox = gr.top_block(), Inbox()
    locator = directloc.direct_locator(scene, snapshots=1000)
    for channel, stream in enumerate(samples(3600, 1e4, 10)[:5]):
        own = [tag(0, "rx_rate", tagged_rate)] if tagged_rate and channel == 0 else []
        top.connect(blocks.vector_source_c(stream, tags=own + tags), (locator, channel))
    top.msg_connect(locator, "fixes", inbox, "in")
    run_to_end(top)
    times = [fix["time"] - EPOCH for fix in inbox.messages]
    assert times == pytest.approx([500 / rate, 1500 / rate, 5 + 3000 / rate], abs=1e-6)
    bearing = np.degrees(np.arctan2(*(HERE - SCENE.sites[0].position)[:2]))
    assert [fix["sources"][0]["azimuth"] for fix in inbox.messages] == pytest.approx(
        [bearing] * 3, abs=1
    )
