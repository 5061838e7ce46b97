import wave

import numpy as np
import pmt
import pytest
from flowgraphs import Inbox, run_to_end, wait_until
from gnuradio import blocks, directloc, gr
from gnuradio.directloc.blocks.shared import playing
from recorded import HERTZ, PLACES, TRUTH, heard, write_scenario, write_sigmf, write_sites

SAMPLES = heard(3000).astype(np.complex64)
NOON = {"datetime": "2024-01-01T12:00:00Z", "frequency": HERTZ}
NOON_SECONDS = 1_704_110_400


def played(source, count=10**9):
    """Each output's samples, and the last one's tags."""
    top = gr.top_block()
    sinks = [blocks.vector_sink_c() for _ in range(source.output_signature().min_streams())]
    for port, sink in enumerate(sinks):
        top.connect((source, port), blocks.head(gr.sizeof_gr_complex, count), sink)
    run_to_end(top)
    tags = {(tag.offset, str(tag.key)): pmt.to_python(tag.value) for tag in sinks[-1].tags()}
    return np.array([sink.data() for sink in sinks]), tags


def sigmf(folder):
    write_sites(folder, SAMPLES)
    return folder


def raw(folder):
    for number, row in enumerate(SAMPLES):
        row.tofile(folder / f"{number}.c64")
    return [folder / f"{number}.c64" for number in range(12)]


def npy(folder):
    np.save(folder / "all.npy", SAMPLES)
    return str(folder / "all.npy")


def wav(folder):
    with wave.open(str(folder / "all.wav"), "wb") as file:
        file.setparams((24, 4, 48_000, 0, "NONE", ""))
        file.writeframes((SAMPLES.T.copy().view(np.float32) * 2.0**24).astype("<i4").tobytes())
    return folder / "all.wav"


@pytest.mark.parametrize(("write", "scale"), [(sigmf, 1), (raw, 1), (npy, 1), (wav, 128)])
def test_it_plays_the_samples_of_each_format(write, scale, tmp_path):
    source = directloc.recording_source(write_scenario(tmp_path), write(tmp_path), speed=0)
    samples, tags = played(source)
    assert np.abs(samples * scale - SAMPLES).max() < 1e-4
    assert tags[0, "rx_freq"] == HERTZ


def test_a_gap_and_each_repeat_are_tagged_with_the_recorded_time(tmp_path):
    later = {"sample_start": 2000, "datetime": "2024-01-01T12:00:05.5Z", "frequency": HERTZ}
    paths = write_sites(tmp_path, SAMPLES, [NOON, later], sample_rate=1e4)
    scenario = directloc.Scenario.load(write_scenario(tmp_path))
    source = directloc.recording_source(scenario, paths, site="van", speed=0, repeat=True)
    samples, tags = played(source, 7000)
    assert (samples == np.tile(SAMPLES[8:], 3)[:, :7000]).all()
    times = {at: sum(value) - NOON_SECONDS for (at, key), value in tags.items() if key == "rx_time"}
    assert times == {0: 0, 2000: 5.5, 3000: 0, 5000: 5.5, 6000: 0}
    assert tags[3000, "rx_rate"] == 1e4


@pytest.mark.parametrize(
    ("rate", "speed", "seconds"), [(1e4, 1, 0.3), (1e4, 4, 0.075), (0, 1, 0.15)]
)
def test_it_is_paced_by_the_clock(rate, speed, seconds, tmp_path, monkeypatch):
    now = [50.0]
    monkeypatch.setattr(playing, "monotonic", lambda: now[0])
    monkeypatch.setattr(playing, "sleep", lambda pause: now.append(now.pop() + pause + 1e-9))
    scenario, path = write_scenario(tmp_path), npy(tmp_path)
    samples, _ = played(directloc.recording_source(scenario, path, speed=speed, sample_rate=rate))
    assert samples.shape == SAMPLES.shape
    assert now[0] - 50 == pytest.approx(seconds, abs=1e-3)


def test_repeats_give_fixes_and_a_site_that_stopped_is_left_out(tmp_path):
    parts = np.split(heard(3 * 4096), 3)
    parts[2] = parts[2][:, :4096]
    paths = [
        write_sigmf(tmp_path / name, part, [NOON], sample_rate=1e4)
        for name, part in zip(PLACES, parts, strict=True)
    ]
    scenario, top, inbox = write_scenario(tmp_path), gr.top_block(), Inbox()
    source = directloc.recording_source(scenario, paths, speed=10, repeat=True)
    locator = directloc.direct_locator(scenario, snapshots=4096)
    for port in range(12):
        top.connect((source, port), (locator, port))
    top.msg_connect(locator, "fixes", inbox, "in")
    top.start()
    try:
        wait_until(lambda: len(inbox.messages) >= 6)
    finally:
        top.stop()
        top.wait()
    fixes = inbox.messages[:6]
    assert [fix["sites"][2]["used"] for fix in fixes] == [True, False, False] * 2
    assert "zero" not in fixes[1]["sites"][2]["reason"]
    assert [fix["time"] for fix in fixes[:3]] == [fix["time"] for fix in fixes[3:]]
    for fix in fixes:
        assert fix["sources"][0]["position"] == pytest.approx(TRUTH, abs=5)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"recordings": ""}, "choose a recording"),
        ({"recordings": "missing.npy"}, "missing.npy"),
        ({"speed": -1}, "1 for real time"),
        ({"site": "rof"}, "no site 'rof'"),
        ({"bandwidth": -5}, "the bandwidth is -5"),
    ],
)
def test_a_mistake_is_named(settings, reason, tmp_path):
    with pytest.raises(directloc.DirectlocError, match=reason):
        directloc.recording_source(
            write_scenario(tmp_path), **{"recordings": npy(tmp_path)} | settings
        )
