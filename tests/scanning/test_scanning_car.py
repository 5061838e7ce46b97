"""A car that scans, and the tags and messages that the Scanner follows."""

import json
from dataclasses import replace

import numpy as np
import pmt
import pytest
from flowgraphs import Inbox, run_to_end
from gnuradio import blocks, directloc, gr
from gnuradio.directloc.blocks.shared.poses import poses_to_pmt
from gnuradio.directloc.blocks.shared.scans import spectrum_from_pmt
from gnuradio.directloc.link.band_windows import band_window
from gnuradio.directloc.link.scan_payload import packed_scan
from gnuradio.directloc.link.site_message import decode_message, encode_message
from gnuradio.directloc.model.route import Pose
from gnuradio.directloc.scanning.detections import Detection, SiteScan
from radio_messages import site_message
from scans import bands
from scans.detections import FLAT, located
from scenes import FREQUENCY, complex_noise, errors_of

SENDERS = {433.9e6: (300, 250, 0), 433.9125e6: (-100, 300, 0), 434.4e6: (500, -200, 0)}
# An L of 800 m, with a window for each 20 m.
POSES = [Pose([20.0 * n, 0, 0], 90.0) for n in range(20)] + [
    Pose([400, 20.0 * n, 0], 0.0) for n in range(20)
]


@pytest.fixture(scope="module")
def car(tmp_path_factory):
    path = tmp_path_factory.mktemp("car") / "car.yaml"
    site = {"name": "site0", "moves": True, "array": {"type": "uca", "elements": 5, "radius": 0.25}}
    path.write_text(
        json.dumps({"frequency": FREQUENCY, "origin": {"lat": 48, "lon": 11}, "sites": [site]})
    )
    return directloc.Scenario.load(path)


def covariance(hertz, pose, rng):
    east, north, _ = np.subtract(SENDERS[hertz], pose.position)
    angles = np.arctan2(east, north) - np.radians(pose.heading + 72 * np.arange(5))
    wave = np.exp(2j * np.pi * hertz / 299_792_458 * 0.25 * np.cos(angles))
    wave += complex_noise(rng, 5) / 10
    return 3e7 / (east**2 + north**2) * np.outer(wave, wave.conj()) + np.eye(5)


def test_each_signal_keeps_its_own_drive_over_the_link_through_fading_and_a_retune(car):
    rng, windows = np.random.default_rng(0), []
    for number, pose in enumerate(POSES):
        # For a while the radio is tuned to where it hears only the last sender.
        audible = [hertz for hertz in SENDERS if hertz > 434e6 or not 24 < number < 36]
        found = [
            Detection(
                hertz + rng.normal(0, 500),
                rng.uniform(3e3, 11e3),
                *np.sort(rng.uniform(0, 0.07, 2)),
                200,
                covariance(hertz, pose, rng),
            )
            for hertz in audible
        ]
        if number % 7 == 3:  # a click, as when a path is cut off
            found.append(replace(found[0], bandwidth=70e3, start=0.08, stop=0.082, snapshots=30))
        payload = packed_scan(SiteScan(found, FLAT), 5)
        message = site_message(0, 10 * number, kind="scan", channels=5, values=payload, pose=pose)
        windows.append(band_window([decode_message(encode_message(message))], {}, number))
    fixes = located(*windows, scene=car)
    assert {fix.signal for fix in fixes} == {1, 2, 3}
    for fix, place in zip(fixes[-3:], SENDERS.values(), strict=True):
        assert errors_of(fix, [place])[0] < 30


def tag(offset, name, value):
    return gr.python_to_tag({"offset": offset, "key": pmt.intern(name), "value": value})


def test_a_car_on_one_channel_finds_its_drive_again_after_tuning_away(car):
    rng, (hunted, _, other) = np.random.default_rng(0), SENDERS
    tunings = [hunted] * 38 + [other, hunted]
    vectors = [covariance(hertz, pose, rng).T for hertz, pose in zip(tunings, POSES, strict=True)]
    tags = [tag(n, "rx_freq", pmt.from_double(hertz)) for n, hertz in enumerate(tunings)]
    tags += [tag(n, "poses", poses_to_pmt({"site0": pose})) for n, pose in enumerate(POSES)]
    top, locator, inbox = gr.top_block(), directloc.locator(car, snapshots=200), Inbox()
    top.connect(blocks.vector_source_c(np.ravel(vectors), vlen=25, tags=tags), locator)
    top.msg_connect(locator, "fixes", inbox, "in")
    run_to_end(top)
    away, back = inbox.messages[-2:]
    assert not away["sources"]
    assert np.linalg.norm(np.subtract(back["sources"][0]["position"], SENDERS[hunted])) < 30


def scanner_messages(scanner, samples, tags):
    top, inbox, spectra = gr.top_block(), Inbox(), blocks.message_debug()
    for port, row in enumerate(samples):
        top.connect(blocks.vector_source_c(row, tags=tags), (scanner, port))
    top.msg_connect(scanner, "fixes", inbox, "in")
    top.msg_connect(scanner, "spectrum", spectra, "store")
    run_to_end(top)
    return inbox.messages, spectrum_from_pmt(spectra.get_message(0))


def test_the_scanner_takes_a_car_s_place_from_messages_and_shows_it_with_the_spectrum(car):
    scanner = directloc.scanner(car, sample_rate=bands.RATE)
    for seconds in (99.9, 100.2):
        pose = {"time": seconds, "east": 10 * seconds - 1000, "north": 7.0, "heading": 90.0}
        scanner.to_basic_block()._post(pmt.intern("pose"), pmt.to_pmt(pose))
    samples = bands.received((bands.HERE, bands.voice(63e3, bands.times())), masts=1)
    start = tag(0, "rx_time", pmt.make_tuple(pmt.from_uint64(100), pmt.from_double(0)))
    (fix,), spectrum = scanner_messages(scanner, samples, [start])
    assert (
        fix["sites"][0]["position"][:2] == spectrum.sites[0].position[:2] == pytest.approx([0.5, 7])
    )
    assert fix["sites"][0]["bearing"] == pytest.approx(np.degrees(np.arctan2(650, 480)), abs=2)


def test_the_scanner_leaves_out_a_site_for_as_long_as_a_tag_calls_it_absent():
    samples = bands.received((bands.HERE, bands.voice(63e3, bands.times(3))), masts=2)[:, :30_720]
    tags = [
        tag(0, "absent", pmt.to_pmt({"site1": "its clock is lost"})),
        tag(10_240, "rx_rate", pmt.from_double(bands.RATE)),
        tag(20_480, "absent", pmt.make_dict()),
    ]
    scanner = directloc.scanner(replace(bands.scene_of(2), sample_rate=bands.RATE), window=0.02)
    fixes, _ = scanner_messages(scanner, samples, tags)
    assert [fix["sites"][1].get("reason") for fix in fixes] == ["its clock is lost"] * 2 + [None]
