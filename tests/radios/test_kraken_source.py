import ctypes
import struct
import time
from contextlib import contextmanager
from fractions import Fraction

import numpy as np
import pytest
from flowgraphs import wait_until
from gnuradio import directloc
from gnuradio.directloc.radios import kraken_client
from mock_kraken import (
    CALIBRATION,
    DUMMY,
    HANG_UP,
    IqHeader,
    MockKraken,
    in_real_time,
    v1_frame,
    v2_packet,
)
from radio_flowgraphs import Log, into_sinks, running, samples_in, tags_in
from scenes import complex_noise

START, LENGTH = 1_800_000_000, 1000
FRAME_SECONDS = Fraction(1, 100)
FRAMES = (0.15 * complex_noise(np.random.default_rng(1), 8, 5, LENGTH)).astype(np.complex64)


@contextmanager
def listening_to(kraken, channels=5, protocol=None, **settings):
    address = kraken.scenario_entry | {"protocol": protocol or kraken.protocol}
    source = directloc.kraken_source(channels=channels, **address, **settings)
    top, sinks = into_sinks(source, channels)
    with kraken, running(top):
        yield source, sinks


def received(protocol, frames, good):
    with listening_to(MockKraken(protocol, lambda _: frames)) as (source, sinks):
        wait_until(lambda: all(sink.nitems_read(0) >= good * LENGTH for sink in sinks))
    return source.counts(), sinks


def live_kraken(protocol, **settings):
    def frames(kraken):
        return in_real_time(kraken, lambda _: FRAMES[0], 100_000, LENGTH)

    return MockKraken(protocol, frames, **settings)


def test_the_mock_lays_its_header_out_as_heimdall_does():
    offsets = [getattr(IqHeader, name).offset for name in ("rf_center_freq", "time_stamp")]
    assert (ctypes.sizeof(IqHeader), offsets) == (1024, [40, 72])


def test_v1_frames_come_out_whole_with_one_set_of_tags_despite_jitter():
    frames = [v1_frame(FRAMES[n], n, START + jitter) for n, jitter in enumerate([0, 0.02, -0.004])]
    _, sinks = received("v1", frames, 3)
    np.testing.assert_array_equal(samples_in(sinks), np.hstack(FRAMES[:3]))
    for sink in sinks:
        assert tags_in(sink, "rx_time") == {0: START}
        assert tags_in(sink, "rx_rate") == {0: 100_000}
        assert tags_in(sink, "rx_freq") == {0: 433.92e6}


def test_a_truncated_rate_is_restored_from_the_converter_rate():
    _, sinks = received("v1", [v1_frame(FRAMES[0], 0, rate=342_857)], 1)
    assert tags_in(sinks[0], "rx_rate") == {0: 2.4e6 / 7}


def test_v1_skips_calibration_and_unsynchronised_frames():
    frames = [
        v1_frame(FRAMES[0], 0),
        v1_frame(FRAMES[1][:, :0], 1, frame_type=DUMMY, sample_bit_depth=8),
        v1_frame(np.hstack(FRAMES[:2]), 2, rate=2_400_000, frame_type=CALIBRATION),
        v1_frame(FRAMES[3], 3, delay_sync_flag=0),
        v1_frame(FRAMES[4], 4, iq_sync_flag=0),
        v1_frame(FRAMES[5], 5, noise_source_state=1),
        v1_frame(FRAMES[6], 6),
    ]
    counts, sinks = received("v1", frames, 2)
    np.testing.assert_array_equal(samples_in(sinks), np.hstack(FRAMES[[0, 6]]))
    assert float(tags_in(sinks[4], "rx_time")[LENGTH] - START) == pytest.approx(0.06, abs=1e-12)
    assert (counts["skipped"], counts["lost"]) == (5, 0)
    assert not tags_in(sinks[0], "lost_frames")


@pytest.mark.parametrize("first", [0, 2**32 - 2])
def test_lost_frames_are_marked_with_their_exact_length(first, capfd):
    frames = [
        v1_frame(FRAMES[0], 0, cpi_index=first),
        v1_frame(FRAMES[4], 4, START + 0.013, cpi_index=(first + 4) % 2**32),
    ]
    counts, sinks = received("v1", frames, 2)
    assert tags_in(sinks[2], "lost_frames") == {LENGTH: 3}
    assert float(tags_in(sinks[2], "rx_time")[LENGTH] - START) == pytest.approx(0.04, abs=1e-12)
    assert counts["lost"] == 3
    assert "frames lost so far: 3" in Log(capfd)


def test_a_retune_is_tagged_on_its_first_sample():
    frames = [v1_frame(FRAMES[0], 0), v1_frame(FRAMES[1], 1, frequency=868e6)]
    _, sinks = received("v1", frames, 2)
    assert tags_in(sinks[1], "rx_freq") == {0: 433.92e6, LENGTH: 868e6}


@pytest.mark.parametrize("protocol", ["v1", "v2"])
def test_overdrive_names_its_channels(protocol, capfd):
    loud = FRAMES[0] * np.array([[1], [30], [1], [30], [1]])
    frame = v1_frame(loud, 0, adc_overdrive_flags=0b1010) if protocol == "v1" else v2_packet(loud)
    _, sinks = received(protocol, [frame], 1)
    assert [bool(tags_in(sink, "overdrive")) for sink in sinks] == [0, 1, 0, 1, 0]
    assert "overdrive on channel 1, 3; lower the gain" in Log(capfd)


@pytest.mark.parametrize("zero", [127.5, 128])
def test_v2_gives_converged_packets_without_an_offset(zero, capfd):
    unusable = [{"state": 1}, {"noise": 1}, {"retuning": 1}, {"state": 0x304}]
    unusable.append({"frequency": 433e6 + 2e6 * np.arange(5)})
    packets = [v2_packet(FRAMES[7], **fault) for fault in unusable]
    packets += [v2_packet(FRAMES[7]), v2_packet(np.zeros((5, 1_800_000), np.complex64))]
    packets += [v2_packet(FRAMES[0], zero=zero), v2_packet(FRAMES[1], state=0x104, zero=zero)]
    before = time.time()
    counts, sinks = received("v2", packets, 2)
    expected = np.hstack(FRAMES[:2] - FRAMES[:2].mean(axis=-1, keepdims=True))
    np.testing.assert_allclose(samples_in(sinks), expected, atol=0.8 / 127.5)
    assert abs(samples_in(sinks).mean()) < 1e-5
    assert before - 0.01 < tags_in(sinks[0], "rx_time")[0] < time.time()
    assert tags_in(sinks[0], "rx_rate") == {0: 2.4e6}
    # With the mock's first packet, and the two that pass while it settles.
    assert counts["skipped"] == 8
    log = Log(capfd)
    assert "calibration is stale" in log
    assert "different frequencies" in log


NOISE = np.random.default_rng(2).bytes(1024 + 40 * LENGTH)
BROKEN_FRAMES = {
    "v1 cut in the header": (v1_frame(FRAMES[1], 1)[:500], HANG_UP),
    "v1 cut in the payload": (v1_frame(FRAMES[1], 1)[:9000], HANG_UP),
    "v1 cut, then silent": v1_frame(FRAMES[1], 1)[:9000],
    "v1 noise": NOISE,
    "v1 noise for samples": v1_frame(FRAMES[1], 1)[:1024] + NOISE[1024:],
    "v1 NaN": v1_frame(FRAMES[1] * np.nan, 1),
    "v1 huge": v1_frame(FRAMES[1], 1, cpi_length=2**32 - 1),
    "v1 no rate": v1_frame(FRAMES[1], 1, sampling_freq=0),
    "v1 8 bits": v1_frame(FRAMES[1], 1, sample_bit_depth=8),
    "v2 cut": (v2_packet(FRAMES[1])[:3000], HANG_UP),
    "v2 cut, then the next": (v2_packet(FRAMES[1])[:3000] + v2_packet(FRAMES[3]), HANG_UP),
    "v2 noise": (NOISE, HANG_UP),
    "v2 huge": (v2_packet(FRAMES[1], length=2**32 - 1), HANG_UP),
}


@pytest.mark.parametrize("case", BROKEN_FRAMES)
def test_a_broken_frame_gives_no_samples_and_the_stream_goes_on(case, monkeypatch):
    if case == "v1 cut, then silent":
        monkeypatch.setattr(kraken_client, "_STALL_SECONDS", 0.5)
    protocol = case[:2]
    first, last = (
        v1_frame(FRAMES[n], n) if protocol == "v1" else v2_packet(FRAMES[n]) for n in (0, 2)
    )
    _, sinks = received(protocol, [first, BROKEN_FRAMES[case], last], 2)
    np.testing.assert_allclose(samples_in(sinks), np.hstack(FRAMES[[0, 2]]), atol=0.03)
    assert sorted(tags_in(sinks[0], "rx_time")) == [0, LENGTH]


def test_a_restarted_server_is_timed_by_its_new_stamps():
    frames = [(v1_frame(FRAMES[0], 500), HANG_UP), v1_frame(FRAMES[1], 0, START + 60)]
    counts, sinks = received("v1", frames, 2)
    assert tags_in(sinks[0], "rx_time") == {0: START + 5, LENGTH: START + 60}
    assert (counts["connections"], counts["lost"]) == (2, 0)


@pytest.mark.parametrize(("protocol", "remedy"), [("v1", "out_data_iface_type"), ("v2", "suite")])
def test_a_refused_connection_is_explained_and_tried_again(protocol, remedy, capfd):
    kraken, log = live_kraken(protocol, listening=False), Log(capfd)
    with listening_to(kraken) as (source, _):
        wait_until(lambda: f"127.0.0.1:{kraken.port}: connection refused" in log)
        kraken.listen()
        wait_until(lambda: source.counts()["frames"])
    assert remedy in log


@pytest.mark.parametrize(
    ("frame", "channels", "words"),
    [
        (v2_packet(FRAMES[0]), 5, "set protocol to v2"),
        (v1_frame(FRAMES[0], 0), 4, "sends 5 channels where 4 are expected"),
        (v1_frame(FRAMES[0], 0, header_version=8), 5, "version 8"),
    ],
    ids=["protocol", "channels", "version"],
)
def test_a_server_of_another_kind_is_named(frame, channels, words, capfd):
    log = Log(capfd)
    kraken = MockKraken("v2" if "v2" in words else "v1", lambda _: [frame])
    with listening_to(kraken, channels, protocol="v1") as (source, _):
        wait_until(lambda: words in log)
    assert source.counts()["frames"] == 0


@pytest.mark.parametrize("sent", [0, 100, 5000])
def test_it_stops_while_the_server_hangs(sent, monkeypatch):
    # With all other limits out of reach, only the request to stop can end the wait.
    monkeypatch.setattr(kraken_client, "_STALL_SECONDS", 1e6)
    monkeypatch.setattr(kraken_client, "_SILENCE_WARNING_SECONDS", 1e6)
    with MockKraken("v1", lambda _: [v1_frame(FRAMES[0], 0)[:sent]]) as kraken:
        source = directloc.kraken_source(**kraken.scenario_entry)
        with running(into_sinks(source, 5)[0]):
            wait_until(lambda: source.counts()["connections"])
        wait_until(lambda: not any(thread.is_alive() for thread in source._client._threads))


def test_a_slow_flowgraph_loses_the_oldest_v2_packets_and_is_told(monkeypatch):
    monkeypatch.setattr(kraken_client, "_QUEUE_BYTES", 2 * FRAMES[0].nbytes)
    with MockKraken("v2", lambda _: map(v2_packet, FRAMES)) as kraken:
        address = kraken_client.KrakenAddress(**kraken.scenario_entry)
        client = kraken_client.KrakenClient(address, 5, 2.4e6, lambda _: None)
        client.start()
        wait_until(lambda: client.counts.frames == 8)
        client.stop()
    frame = client.next_frame()
    assert (frame.lost_frames, frame.follows) == (6, False)
    np.testing.assert_allclose(frame.samples, FRAMES[6], atol=0.03)


@pytest.mark.parametrize("protocol", ["v1", "v2"])
def test_frequency_and_gain_are_set_at_the_start_and_while_running(protocol):
    kraken = live_kraken(protocol, frequency=100_000_000)
    settings = {"frequency": 433_920_010, "gain": 20.0, "sample_rate": 100_000}
    with listening_to(kraken, **settings) as (source, sinks):
        wait_until(lambda: tags_in(sinks[0], "rx_freq") and len(kraken.commands) >= 2)
        source.set_gain(-1)
        source.set_frequency(868e6)
        wait_until(lambda: 868e6 in tags_in(sinks[0], "rx_freq").values())
    assert tags_in(sinks[0], "rx_freq")[0] == 433_920_010
    if protocol == "v1":
        expected = [b"FREQ" + struct.pack("<Q", hertz) for hertz in (433_920_010, 868_000_000)]
        expected += [b"GAIN" + struct.pack("<5I", *[197] * 5), b"AGC "]
        expected = [command + bytes(128 - len(command)) for command in expected]
    else:
        expected = [{"command": "set_frequency", "frequency": f} for f in (433_920_010, 868e6)]
        expected += [{"command": "set_gain", "gain": gain} for gain in (20, -1)]
    assert all(command in kraken.commands for command in expected)
    assert all(command in expected for command in kraken.commands)


def test_a_kraken_on_the_right_frequency_is_not_made_to_calibrate_again():
    kraken = live_kraken("v2", frequency=433_920_010)
    with listening_to(kraken, frequency=433_920_010, sample_rate=100_000) as (source, _):
        wait_until(lambda: source.counts()["frames"] > 15)
    assert kraken.commands == []


@pytest.mark.parametrize(("control", "words"), [(True, "out of range"), (False, "control port")])
def test_when_it_cannot_be_tuned_the_samples_keep_their_true_frequency(control, words, capfd):
    kraken = live_kraken("v2", listening=False)
    kraken.listen(control)
    with listening_to(kraken, frequency=5e9, sample_rate=100_000) as (_, sinks):
        wait_until(lambda: tags_in(sinks[0], "rx_freq"))
    assert tags_in(sinks[0], "rx_freq")[0] == pytest.approx(433.92e6, abs=32)
    assert words in Log(capfd)


@pytest.mark.parametrize(
    "mistake",
    [{"protocol": "v3"}, {"host": "pi:5000"}, {"port": 70000}, {"channels": 0}, {"gain": 200}],
    ids=str,
)
def test_impossible_settings_are_refused(mistake):
    with pytest.raises(directloc.DirectlocError):
        directloc.kraken_source(**mistake)
