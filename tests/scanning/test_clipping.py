"""A near sender that clips the samples, in a scan and in one channel."""

import json
from dataclasses import replace

import numpy as np
import pmt
import pytest
from commands import directloc as run
from flowgraphs import Inbox, run_to_end
from gnuradio import blocks, directloc, gr
from gnuradio.directloc.directloc_python import ClippingMeter
from scans.bands import (
    HERE,
    RATE,
    THERE,
    in_8_bits,
    last_of_each,
    received,
    scanned,
    scene_of,
    times,
    voice,
)
from scans.detections import heard, located, window
from scenes import FREQUENCY, complex_noise, errors_of

T = times()
NEAR = voice(63e3, T)


def clips(samples):
    meter = ClippingMeter(len(samples), 10e3)
    meter.add(samples)
    return meter.take()


def random_signal(rng, count=4000):
    """Tones, noise or keying, whose I and Q peak at about 1."""
    tone = np.exp(2j * np.pi * rng.choice([rng.random(), 1 / 8, 0.01]) * np.arange(count))
    keying = rng.integers(2, size=count // 20).repeat(20)
    kinds = (
        tone,
        tone * keying,
        (tone + tone**3) / 2,
        complex_noise(rng, count) / 3,
        2.0 * keying - 1,
    )
    return kinds[rng.integers(len(kinds))] + complex_noise(rng, count) * 10 ** rng.uniform(-4, -1)


def converted(samples, bits):
    """A receiver's own noise is at least half a step."""
    noise = np.random.default_rng(0).normal(0, 2.0**-bits if bits else 0, 2 * len(samples))
    parts = np.clip(samples.view(float) + noise, -1, 1)
    return (np.round(parts * (2**bits - 1) / 2 - 0.5) if bits else parts).view(complex)


def test_no_signal_that_stays_in_range_is_blamed():
    rng = np.random.default_rng(0)
    signals = [random_signal(rng) for _ in range(200)]
    levels = [10 ** rng.uniform(-2.5, -0.03) / abs(each.view(float)).max() for each in signals]
    rows = [
        converted(each * level, rng.choice([0, 8, 12, 16]))
        for each, level in zip(signals, levels, strict=True)
    ]
    assert not [at for at, row in enumerate(rows) if clips(row[None])]


def test_a_source_that_removes_the_mean_of_each_frame_is_not_blamed():
    rng, blamed = np.random.default_rng(0), 0
    for _ in range(40):
        tone = 0.4 * np.exp(0.7j * np.arange(3100)) + complex_noise(rng, 3100) / 1000
        frames = np.split(np.round(tone * 127.5) / 127.5, [3000])
        blamed += bool(clips(np.hstack([each - each.mean() for each in frames])[None]))
    assert not blamed


@pytest.mark.parametrize("bits", [0, 8, 12])
@pytest.mark.parametrize("decibels_over", [0.3, 6, 30])
def test_clipping_is_found_on_its_own_channel_at_any_scale(bits, decibels_over):
    rng = np.random.default_rng(1)
    tone = np.exp(0.7j * np.arange(4000)) + complex_noise(rng, 4000) / 100
    rows = [converted(tone * level, bits) for level in (0.5, 10 ** (decibels_over / 20))]
    assert clips(1e-3 * np.array(rows) + 1e-5) == [1]


@pytest.mark.parametrize("peak", [132, 170, 400])
def test_a_sender_that_clips_is_one_signal_and_a_weak_one_beside_it_is_kept(peak):
    samples = in_8_bits(received((HERE, peak / 2 * NEAR), (THERE, 1.5 * voice(-101e3, T, 530))))
    weak, loud = scanned(samples)
    assert errors_of(weak, [THERE])[0] < 10 and errors_of(loud, [HERE])[0] < 1
    assert sum("clip" in each and "lower its gain" in each for each in loud.warnings) == 3


@pytest.mark.parametrize(("clipping", "used"), [(2, 2), (3, 4)])
def test_a_weak_signal_is_placed_without_the_sites_that_clip_if_two_others_hear_it(clipping, used):
    weak = heard(THERE, 434e6)
    weak[:clipping] = [replace(each, may_be_distortion=True) for each in weak[:clipping]]
    (fix,) = located(window(0, weak))
    assert sum(site.used for site in fix.sites) == used and errors_of(fix, [THERE])[0] < 1
    assert all(site.used or "clip" in site.reason for site in fix.sites)


def test_tones_stay_one_signal_though_clipping_bends_one_at_one_site():
    tones = [
        [replace(each, turn_label=1) for each in heard(THERE, hertz)] for hertz in (434e6, 434.1e6)
    ]
    tones[0][0] = replace(heard(HERE, 434e6)[0], may_be_distortion=True)
    assert len(located(window(0, *tones))) == 1


def test_the_intermodulation_of_two_near_senders_gets_no_place():
    both = received((HERE, 51 * NEAR), ((100, 30, 0), 34 * voice(101e3, T, 530)))
    assert [round(fix.frequency - FREQUENCY, -3) for fix in scanned(in_8_bits(both))] == [
        63e3,
        101e3,
    ]


def test_only_the_site_that_clips_is_named_and_it_still_is_between_the_bursts():
    t = times(4)
    senders = (HERE, 50 * voice(63e3, t) * (abs(t - 0.05) < 0.01)), (THERE, voice(-101e3, t, 530))
    fixes = scanned(in_8_bits(received(*senders) * np.float32([1, 3, 1]).repeat(5)[:, None]))
    assert len(last_of_each(fixes)) == 2 and fixes[-1].window == 3
    for fix in fixes:
        assert [each.split()[4] for each in fix.warnings if "clip" in each] == ["site1"]


@pytest.mark.parametrize("peak", [100, 170])
@pytest.mark.parametrize("options", [[], ["--frequency", "433.983MHz", "--bandwidth", "20kHz"]])
def test_one_channel_of_a_recording_names_it_too(peak, options, tmp_path):
    scenario, path = tmp_path / "ring.yaml", tmp_path / "ring.npy"
    site = {
        "position": [0, 0],
        "heading": 90,
        "array": {"type": "uca", "elements": 5, "radius": 0.276},
    }
    scenario.write_text(json.dumps({"frequency": FREQUENCY, "sample_rate": RATE, "sites": [site]}))
    np.save(path, in_8_bits(received((HERE, peak / 2 * NEAR), masts=1)))
    centre = ["--center-frequency", FREQUENCY] if options else []
    out = run(
        "locate", scenario, path, *options, *centre, "--window", 0.05, "--format", "jsonl"
    ).out
    assert {"clip" in line for line in out.splitlines()} == {peak > 128}


@pytest.mark.parametrize("evidence", ["none", "samples", "filtered samples", "tag"])
def test_a_flowgraph_names_it_too(evidence):
    samples = in_8_bits(received((HERE, (85 if "samples" in evidence else 40) * NEAR), masts=2))
    top, inbox = gr.top_block(), Inbox()
    tag = gr.python_to_tag({"offset": 0, "key": pmt.intern("overdrive"), "value": pmt.PMT_T})
    chain = [directloc.covariance(10, 1024), directloc.locator(scene_of(2), sync="none")]
    if evidence == "filtered samples":
        chain.insert(0, directloc.channel_selector(10, RATE, 16, offset=63e3))
    for port, row in enumerate(samples[:, :20_000]):
        tags = [tag] if evidence == "tag" and port == 7 else []
        top.connect(blocks.vector_source_c(row, tags=tags), (chain[0], port))
        if len(chain) > 2:
            top.connect((chain[0], port), (chain[1], port))
    top.connect(*chain[-2:])
    top.msg_connect(chain[-1], "fixes", inbox, "in")
    run_to_end(top)
    named = [each.split()[4] for each in inbox.messages[-1]["warnings"] or [] if "clip" in each]
    assert named == {"none": [], "tag": ["site1"]}.get(evidence, ["site0", "site1"])
