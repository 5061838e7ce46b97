"""Commands as processes, ended by signals while their readers have paused."""

import contextlib
import fcntl
import os
import re
import signal
import socket
import subprocess
import sys
import time
import xml.etree.ElementTree as ET

import numpy as np
import pytest
from commands import directloc
from flowgraphs import DEADLINE, wait_until
from gnuradio.directloc.cli.stopping import stop
from gnuradio.directloc.recordings.sigmf_writer import SigmfWriter
from gnuradio.directloc.simulation.simulator import Simulator
from matplotlib.backends.backend_svg import RendererSVG
from radio_field import ROOFS, roof_kraken, write_scenario
from radio_flowgraphs import valid_recording

SIGNALS = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]


def fill(pipe):
    """As a reader that has paused leaves it."""
    writer = os.open(f"/dev/fd/{pipe}", os.O_WRONLY | os.O_NONBLOCK)
    with contextlib.suppress(BlockingIOError):
        while True:
            os.write(writer, b"\n")
    os.close(writer)


@contextlib.contextmanager
def piped(*arguments, program=("-m", "gnuradio.directloc")):
    """The process, and the one pipe that takes both its outputs."""
    reader, writer = os.pipe()
    # Tests run in the background or under nohup inherit ignored signals, which stay ignored.
    line = ["env", "--default-signal", sys.executable, *program, *map(str, arguments)]
    with subprocess.Popen(line, stdout=writer, stderr=writer, start_new_session=True) as process:
        try:
            yield process, reader
        finally:
            process.kill()
            os.close(reader)
            os.close(writer)


def read_until(pipe, words):
    os.set_blocking(pipe, False)
    text = bytearray()

    def read():
        with contextlib.suppress(BlockingIOError):
            text.extend(os.read(pipe, 4096))

    wait_until(lambda: words in text, read)
    return text.decode()


@pytest.mark.parametrize("number", SIGNALS)
def test_each_signal_waits_while_files_are_open_and_otherwise_interrupts_at_once(number):
    events, former = [], signal.signal(number, signal.SIG_DFL)
    try:
        with pytest.raises(SystemExit) as deferred, stop.handling_signals():
            with stop.deferred():
                for event in ("written", "closed"):
                    signal.raise_signal(number)
                    events.append(event)
            events.append("went on")
        with pytest.raises(SystemExit) as at_once, stop.handling_signals():
            signal.raise_signal(number)
            events.append("went on")
    finally:
        signal.signal(number, former)
    assert events == ["written", "closed"]
    assert deferred.value.code == at_once.value.code == 128 + number


def test_a_hangup_under_nohup_ends_nothing():
    former = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with stop.handling_signals():
        signal.raise_signal(signal.SIGHUP)
        was_requested = stop.requested
    signal.signal(signal.SIGHUP, former)
    assert not was_requested


def test_a_named_pipe_that_nobody_opens_does_not_hold_the_end_up(tmp_path):
    os.mkfifo(pipe := tmp_path / "fixes")
    with pytest.raises(SystemExit), stop.handling_signals(), stop.deferred(pipe):
        signal.raise_signal(signal.SIGTERM)
        written = pipe.write_bytes(bytes(1 << 20))
    assert written == 1 << 20


def test_locate_saves_its_map_though_its_reader_has_paused(tmp_path):
    scenario, endless = write_scenario(tmp_path / "roofs.yaml"), tmp_path / "endless.cf32"
    np.random.default_rng(1).standard_normal(20 * 2 * 640, np.float32).tofile(endless)
    os.truncate(endless, 160 << 22)
    options = ["--snapshots", 64, "--format", "jsonl", "--plot", tmp_path / "map.svg"]
    with piped("locate", scenario, endless, *options) as (process, pipe):
        read_until(pipe, b'"window": 1,')
        fill(pipe)
        process.send_signal(signal.SIGHUP)
        assert process.wait(DEADLINE) == 129
    assert ET.parse(tmp_path / "map.svg").getroot().tag.endswith("svg")


def test_a_signal_while_the_map_is_being_saved_leaves_it_whole(tmp_path):
    scenario = write_scenario(tmp_path / "roofs.yaml")
    finalize = RendererSVG.finalize

    def interrupted(renderer):
        signal.raise_signal(signal.SIGTERM)
        finalize(renderer)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(RendererSVG, "finalize", interrupted)
        assert directloc("check", scenario, "--plot", tmp_path / "map.svg").status == 143
    assert ET.parse(tmp_path / "map.svg").getroot().tag.endswith("svg")


def test_record_goes_on_while_nobody_reads_its_warnings_and_ends_politely(tmp_path):
    data, paused = tmp_path / "run" / "1-tower.sigmf-data", []

    def losing_frames_once_paused(frames):
        return (frame for number, frame in enumerate(frames) if not paused or number % 2)

    with roof_kraken("tower", {}, losing_frames_once_paused) as kraken:
        scenario = write_scenario(tmp_path / "roofs.yaml", {"tower": kraken})
        with piped("record", scenario, data.parent, "--site", "tower") as (process, pipe):
            wait_until(data.exists)
            fill(pipe)
            paused.append(data.stat().st_size)
            wait_until(lambda: data.stat().st_size > paused[0] + 1_500_000)
            process.send_signal(signal.SIGINT)
            assert process.wait(DEADLINE) == 0
    assert kraken.farewells == 1
    assert len(valid_recording(data.with_suffix(".sigmf-meta")).get_captures()) > 1


def test_site_leaves_its_kraken_politely_with_no_centre_to_hear_it(tmp_path):
    with roof_kraken("tower", {}) as kraken, socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        scenario = write_scenario(tmp_path / "roofs.yaml", {"tower": kraken})
        with piped("site", scenario, "tower", "--to", deaf.getsockname()[1]) as (process, _):
            wait_until(lambda: kraken.requests > 8)
            process.send_signal(signal.SIGHUP)
            assert process.wait(DEADLINE) == 0
    assert kraken.farewells == 1


def test_fuse_saves_its_map_though_a_block_is_writing_to_a_paused_reader(tmp_path):
    scenario = write_scenario(tmp_path / "roofs.yaml")
    assert directloc("simulate", scenario, tmp_path, "--samples", 20_000).status == 0
    options = ["--listen", "127.0.0.1:0", "--format", "jsonl", "--plot", tmp_path / "map.svg"]
    with piped("fuse", scenario, *options) as (process, pipe):
        address = re.search(r"listening on (\S+)", read_until(pipe, b"127.0.0.1:"))[1]
        # Room for a few of the 40 fixes.
        fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 4096)
        for roof in ROOFS:
            directloc("site", scenario, roof, tmp_path, "--to", address, "--window", 0.005)
        read_until(pipe, b'"window"')
        fill(pipe)
        time.sleep(0.3)
        process.send_signal(signal.SIGTERM)
        assert process.wait(DEADLINE) == 0
    assert ET.parse(tmp_path / "map.svg").getroot().tag.endswith("svg")


def test_evaluate_does_not_wait_for_the_trials_under_way(tmp_path):
    endless_trials = """
import os, time
from gnuradio.directloc.cli.main import main
from gnuradio.directloc.study.trials import Trials
Trials.run = lambda *_: os.write(1, b"under way") and time.sleep(3600)
main()
"""
    scenario = write_scenario(tmp_path / "roofs.yaml")
    with piped("evaluate", scenario, "--jobs", 2, program=("-c", endless_trials)) as (
        process,
        pipe,
    ):
        read_until(pipe, b"under way")
        process.send_signal(signal.SIGINT)
        assert process.wait(DEADLINE) == 130
        with contextlib.suppress(BlockingIOError):
            assert b"Traceback" not in os.read(pipe, 1 << 16)


def test_an_interrupted_simulation_keeps_the_old_run_or_gives_a_whole_new_one(
    tmp_path, monkeypatch
):
    def simulate(seed):
        options = ["--samples", 64, "--seed", seed, "--overwrite"]
        status = directloc("simulate", scenario, tmp_path / "run", *options).status
        return status, {path.name: path.read_bytes() for path in (tmp_path / "run").iterdir()}

    def signalling(function):
        return lambda *arguments: signal.raise_signal(signal.SIGTERM) or function(*arguments)

    scenario = write_scenario(tmp_path / "roofs.yaml")
    (_, new), (_, old) = simulate(2), simulate(1)
    with monkeypatch.context() as patch:
        patch.setattr(Simulator, "chunks", signalling(Simulator.chunks))
        assert simulate(2) == (143, old)
    monkeypatch.setattr(SigmfWriter, "write", signalling(SigmfWriter.write))
    assert simulate(2) == (143, new)
