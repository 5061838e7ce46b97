"""What the real servers do beyond their wire formats."""

import itertools
import subprocess
import sys
import threading

import numpy as np
import pytest
from flowgraphs import DEADLINE, wait_until
from gnuradio.directloc.model.radio import KrakenAddress
from gnuradio.directloc.radios import heimdall, kraken_client
from mock_kraken import (
    CALIBRATION,
    MockKraken,
    in_real_time,
    noise_source,
    v1_frame,
    v2_packet,
)
from scenes import complex_noise

RATE, LENGTH = 10_000, 1000
QUIET = (0.05 * complex_noise(np.random.default_rng(1), 5, LENGTH)).astype(np.complex64)
QUIET -= QUIET.mean(axis=1, keepdims=True)
# Beyond what the sockets' buffers hold, as a real frame is.
LARGE = np.zeros((5, 400_000), np.complex64)


class Listener:
    def __init__(self, kraken, frequency=None, gain=None):
        self.kraken, self._said = kraken, []
        address = KrakenAddress(**kraken.scenario_entry)
        self.client = kraken_client.KrakenClient(address, 5, RATE, self._said.append)
        self.client.control.set_frequency(frequency)
        self.client.control.set_gain(gain)

    def __enter__(self):
        self.client.start()
        return self

    def __exit__(self, *_):
        self.client.stop()
        self.kraken.__exit__()

    @property
    def said(self):
        return "\n".join(self._said)

    def take(self, count):
        frames = []

        def has_enough():
            frames.extend(filter(None, [self.client.next_frame()]))
            return len(frames) == count

        wait_until(has_enough)
        return frames


def scripted(protocol, frames, **settings):
    return Listener(MockKraken(protocol, lambda _: frames, **settings))


def live(protocol, **settings):
    def frames(kraken):
        return in_real_time(kraken, lambda _: QUIET, 10 * RATE, LENGTH)

    return Listener(MockKraken(protocol, frames), **settings)


def test_v1_is_left_politely_in_the_middle_of_a_large_frame():
    with scripted("v1", (v1_frame(LARGE, n) for n in range(100))) as run:
        run.take(1)
    assert run.kraken.farewells == 1


@pytest.mark.parametrize("fault", [{"sync_word": 1}, {"header_version": 8}, {"cpi_length": 2**31}])
def test_v1_is_left_politely_after_a_garbled_header(fault):
    with scripted("v1", [v1_frame(LARGE, 0, **fault), v1_frame(QUIET, 1)]) as run:
        np.testing.assert_array_equal(run.take(1)[0].samples, QUIET)
    assert run.kraken.farewells == 2


def test_v1_is_left_politely_after_an_exception(monkeypatch):
    def fail_once(*_):
        monkeypatch.undo()
        raise ZeroDivisionError("oops")

    monkeypatch.setattr(heimdall, "read_v1_frame", fail_once)
    with scripted("v1", [v1_frame(QUIET, 0)]) as run:
        run.take(1)
    assert (run.kraken.farewells, "oops" in run.said) == (2, True)


def held_back(release):
    release.wait(DEADLINE)
    yield v1_frame(LARGE, 0)


def test_a_late_v1_frame_is_waited_for_on_the_same_connection(monkeypatch):
    monkeypatch.setattr(kraken_client, "_SILENCE_WARNING_SECONDS", 0.1)
    release = threading.Event()
    with scripted("v1", held_back(release)) as run:
        wait_until(lambda: "nothing came" in run.said and run.kraken.requests == 3)
        release.set()
        run.take(1)
    assert run.client.counts.connections == 1


def test_a_v1_frame_that_comes_after_the_program_has_ended_is_still_read():
    release = threading.Event()
    with MockKraken("v1", lambda _: held_back(release)) as kraken:
        # It does not even stop its source.
        code = "from gnuradio import directloc\n"
        code += f"directloc.kraken_source(**{kraken.scenario_entry}).start(); input()"
        with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE) as program:
            wait_until(lambda: kraken.requests == 3)
            program.communicate(b"\n", DEADLINE)
        release.set()
    assert (program.returncode, kraken.farewells) == (0, 1)


def test_stale_v1_frames_are_dropped_and_the_jump_after_them_is_no_loss():
    with scripted("v1", [v1_frame(QUIET, 500)]) as run:
        (frame,) = run.take(1)
    assert (frame.time, frame.lost_frames, run.said) == (1_800_000_005, 0, "")


def test_a_restart_gives_no_frame_from_before_it_and_blames_no_link():
    with scripted("v1", [v1_frame(QUIET, 0), b"", v1_frame(QUIET, 900)]) as run:
        wait_until(lambda: run.kraken.requests == 4)
        run.client.stop()
        run.client.start()
        (frame,) = run.take(1)
    assert (frame.time, frame.follows, run.said) == (1_800_000_009, False, "")


def test_the_gain_of_0_that_v1_starts_with_is_named_once():
    with live("v1") as run:
        run.take(3)
    assert (run.said.count("gain is 0 dB"), "--gain" in run.said) == (1, True)


def test_a_fixed_gain_sent_during_a_v1_calibration_ends_automatic_gain():
    def frames(kraken):
        yield v1_frame(QUIET, 0, frame_type=CALIBRATION, noise_source_state=1)
        wait_until(lambda: kraken.gain)
        kraken.switch_noise_source(False)
        assert kraken.agc
        for n in itertools.count(1):
            yield v1_frame(0 * QUIET if kraken.agc else QUIET, n, gain=kraken.gain)
            if kraken.agc:
                wait_until(lambda: not kraken.agc)

    kraken = MockKraken("v1", frames)
    kraken.agc = True
    kraken.switch_noise_source(True)
    with Listener(kraken, gain=30) as run:
        np.testing.assert_array_equal(run.take(1)[0].samples, QUIET)
        assert (kraken.agc, kraken.gain) == (False, 29.7)


def test_no_frame_from_before_the_gain_was_set_is_used():
    def frames(kraken):
        yield from (v1_frame(0 * QUIET, n, gain=0) for n in range(3))
        wait_until(lambda: kraken.gain)
        yield v1_frame(QUIET, 3, gain=kraken.gain)

    with Listener(MockKraken("v1", frames), gain=30) as run:
        np.testing.assert_array_equal(run.take(1)[0].samples, QUIET)
    assert run.said == ""


@pytest.mark.parametrize(
    ("settings", "believed"),
    [({"rate": 2_400_000}, ()), ({"gain": 0}, ()), ({}, (1,))],
    ids=["the samples show it", "no gain to lower", "decimation may hide it"],
)
def test_an_overdrive_flag_left_from_a_calibration_is_not_believed(settings, believed):
    frames = [
        v1_frame(QUIET, 0, **settings),
        v1_frame(QUIET, 1, frame_type=CALIBRATION, adc_overdrive_flags=31),
        v1_frame(QUIET, 2, adc_overdrive_flags=31, **settings),
        v1_frame(QUIET, 3, adc_overdrive_flags=2, **settings),
    ]
    with scripted("v1", frames) as run:
        assert [frame.overdriven for frame in run.take(3)] == [(), (), believed]
    assert ("lower the gain" in run.said) == bool(believed)


def test_v2_dropping_its_clients_is_explained_with_both_remedies():
    with scripted("v2", [], send_buffer=78_000) as run:
        wait_until(lambda: run.said)
    for words in ("send buffer", 'net.ipv4.tcp_wmem="4096 4194304 4194304"', "its own computer"):
        assert words in run.said


@pytest.mark.parametrize("flag", [{"noise": 1}, {"state": 3}, {"retuning": 1}])
def test_the_noise_that_follows_a_v2_calibration_is_dropped(flag):
    noise = noise_source(5, LENGTH)
    packets = [v2_packet(QUIET), v2_packet(noise, **flag), *[v2_packet(noise)] * 7]
    with scripted("v2", packets + [v2_packet(QUIET)] * 2) as run:
        frames = run.take(2)
    np.testing.assert_allclose([frame.samples for frame in frames], [QUIET] * 2, atol=0.01)
    assert not frames[1].follows


@pytest.mark.parametrize("step", [100, -500, 1000, 1010, 50_000])
def test_v2_is_calibrated_after_a_retune_however_small(step):
    with live("v2", frequency=433_920_000 + step) as run:
        (frame,) = run.take(1)
    assert frame.frequency == run.kraken.frequency == 433_920_000 + step
    np.testing.assert_allclose(frame.samples, QUIET, atol=0.01)


def test_after_a_small_retune_by_someone_else_v2_is_not_used_until_it_calibrates():
    with live("v2") as run:
        run.take(1)
        run.kraken.retune(433_920_512)
        wait_until(lambda: "without calibrating" in run.said)
        run.kraken.calibration_due = True
        while (frame := run.take(1)[0]).frequency == 433_920_000:
            pass
    np.testing.assert_allclose(frame.samples, QUIET, atol=0.01)
