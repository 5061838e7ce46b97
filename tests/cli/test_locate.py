import json
import os
import pty
import signal
import socket
import subprocess
import sys
import termios
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from commands import directloc, located
from flowgraphs import DEADLINE, wait_until
from gnuradio.directloc import cramer_rao_bound
from recorded import (
    HERTZ,
    TRUTH,
    at_microsecond,
    errors,
    heard,
    write_scenario,
    write_sigmf,
    write_sites,
)
from scenes import CORNERS, WAVELENGTH, complex_noise, mixing_matrix, reference_scene

BREAKROOM = Path(__file__).parents[3] / "shared/data/ble-breakroom"
COMMAND = [sys.executable, "-m", "gnuradio.directloc", "locate"]


@pytest.fixture
def scenario(tmp_path):
    return write_scenario(tmp_path)


@pytest.fixture
def recording(tmp_path):
    return write_sigmf(tmp_path / "all", heard(3100))


@pytest.mark.skipif(not BREAKROOM.is_dir(), reason=f"the measured data is not in {BREAKROOM}")
def test_a_bluetooth_tag_in_a_real_room():
    anchors = sorted(BREAKROOM.glob("anchor*.sigmf-meta"))
    fixes, _ = located(BREAKROOM / "scenario.yaml", *anchors, "--snapshots", 148)
    truth = np.loadtxt(BREAKROOM / "truth.csv", delimiter=",", skiprows=1)[:, 1:]
    assert [(fix["window"], fix["sync"]) for fix in fixes] == [(n, "none") for n in range(40)]
    assert np.median(errors(fixes, truth)) <= 0.20


def test_each_whole_window_gives_a_fix(scenario, recording):
    fixes, err = located(scenario, recording, "--snapshots", 1000)
    assert [(fix["window"], fix["snapshots"], fix["time"]) for fix in fixes] == [
        (window, 1000, None) for window in range(3)
    ]
    assert errors(fixes).max() < 5 and err == ""


def test_the_default_window_is_a_tenth_of_a_second_or_all_there_is(scenario, recording, tmp_path):
    assert [fix["snapshots"] for fix in located(scenario, recording)[0]] == [3100]
    longer = write_sigmf(tmp_path / "longer", heard(11_000), sample_rate=50e3)
    assert [fix["snapshots"] for fix in located(scenario, longer)[0]] == [5000, 5000]


def test_a_table_goes_to_stdout_and_all_else_to_stderr(scenario, tmp_path):
    samples = heard(3000)
    samples[4:8, 1000:] = 0
    ran = directloc("locate", scenario, *write_sites(tmp_path, samples), "--snapshots", 1000)
    _, *rows = (line.split() for line in ran.out.splitlines())
    assert np.array([row[2:5] for row in rows], float) == pytest.approx(
        np.tile(TRUTH, (3, 1)), abs=9
    )
    assert ran.err.count("taken to be aligned") == ran.err.count("site mast is left out") == 1


def test_three_sources_reach_the_bound_from_four_sites_out_of_step(tmp_path):
    scene, rng = reference_scene(), np.random.default_rng(7)
    points = np.array([TRUTH, (-250, 180, 0), (220, 300, 0)])
    length = 1000 + 777 + 31 * 1024
    samples = mixing_matrix(scene, points, 5, rng) @ complex_noise(rng, 3, length)
    samples += complex_noise(rng, 20, length)
    paths = []
    for index, start in enumerate((0, 1000, 313, 640)):
        own, captures = samples[5 * index : 5 * index + 5, start:], [at_microsecond(start)]
        if index == 2:
            own = np.delete(own, np.s_[9000:9777], axis=1)
            captures.append(at_microsecond(start + 9777, sample_start=9000))
        paths.append(write_sigmf(tmp_path / f"site{index}", own, captures, sample_rate=1e6))
    array = {"type": "uca", "elements": 5, "radius": 0.4 * WAVELENGTH}
    sites = [{"position": corner, "heading": 90, "array": array} for corner in CORNERS]
    search = {"east": [-450, 450], "north": [-450, 450]}
    scenario = tmp_path / "four.yaml"
    scenario.write_text(json.dumps({"frequency": HERTZ, "sites": sites, "search": search}))
    fixes, _ = located(scenario, *paths, "--snapshots", 1024, "--sources", 3)
    found = np.array([[source["position"] for source in fix["sources"]] for fix in fixes])
    squares = ((found[:, :, None] - points) ** 2).sum(axis=-1).min(axis=1)
    bound = np.trace(cramer_rao_bound(scene, points, 5, 1024), axis1=1, axis2=2)
    assert len(fixes) == 30 and np.sqrt(np.mean(squares / bound)) < 1.5


def test_bands_turn_delays_into_accuracy_even_between_samples(scenario, tmp_path):
    rate, length = 2.5e6, 12 * 4096
    roof, mast, van = np.split(heard(length + 40, snr_db=0, sample_rate=rate), 3)
    # The van samples 0.3 of a sample, or 36 m of path, after the others.
    van = np.fft.ifft(np.fft.fft(van) * np.exp(0.6j * np.pi * np.fft.fftfreq(length + 40)))
    paths = [
        write_sigmf(
            tmp_path / name,
            samples[:, int(start) :],
            [{"datetime": f"2026-01-01T12:00:{start / rate:012.9f}Z"}],
            sample_rate=rate,
        )
        for name, samples, start in (("roof", roof, 0), ("mast", mast, 40), ("van", van, 7.3))
    ]
    angles, _ = located(scenario, *paths, "--snapshots", 4096, "--sync", "none")
    delays, _ = located(scenario, *paths, "--snapshots", 4096, "--bands", 32)
    assert len(delays) == 12 and {fix["sync"] for fix in delays} == {"time"}
    assert np.mean(errors(delays) ** 2) < np.mean(errors(angles) ** 2) / 9


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--snapshots 5000", "give --snapshots 3100 or fewer"),
        ("--sources none", "or auto"),
        ("--snapshots 0.5", "not a count"),
        ("--loading -1", "a share of the power"),
        ("--sources 2 --coherent --method music", "use method ml"),
        ("--format geojson", "add an origin"),
        ("--cot 127.0.0.1:9", "add an origin"),
        ("--frequency 433,92MHz", "comma"),
        ("--bands 16", "--sample-rate"),
        ("--bands 15 --sample-rate 1M", "even"),
        ("--plot map.bmp", ".png"),
        ("--output log.xyz", "does not tell the format"),
        ("missing.sigmf-meta", "does not exist"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(scenario, recording, options, cause):
    ran = directloc("locate", scenario, recording, *options.split())
    assert (ran.status, ran.out, ran.err.count("\n")) == (2, "", 1) and cause in ran.err


def test_a_refused_run_leaves_the_old_log(scenario, recording, tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("precious")
    for options in ([], ["--overwrite", "--snapshots", 5000], ["--overwrite", "--plot", "a.bmp"]):
        assert directloc("locate", scenario, recording, "-o", log, *options).status == 2
    assert log.read_text() == "precious"


def test_tracked_fixes_go_to_geojson_tak_and_a_map(tmp_path):
    scenario = write_scenario(tmp_path, "origin: {lat: 0, lon: 30}")
    moving = np.hstack([heard(1000, (10 * step, 0, 0), 30, seed=step) for step in range(6)])
    recording = write_sigmf(tmp_path / "a", moving, sample_rate=500)
    with socket.socket(type=socket.SOCK_DGRAM) as tak:
        tak.bind(("127.0.0.1", 0))
        tak.settimeout(DEADLINE)
        outputs = ["-o", tmp_path / "log.geojson", "--plot", tmp_path / "map.svg", "--track"]
        outputs += ["--cot", f"127.0.0.1:{tak.getsockname()[1]}"]
        ran = directloc("locate", scenario, recording, "--snapshots", 1000, *outputs)
        assert (ran.status, ran.out) == (0, "")
        assert all(b'uid="directloc-1"' in tak.recv(4096) for _ in range(6))
    last = json.loads((tmp_path / "log.geojson").read_text())["features"][-2]
    assert last["geometry"]["coordinates"] == pytest.approx([30 + 50 / 111_319.5, 0], abs=1e-5)
    assert last["properties"]["velocity_east"] == pytest.approx(5, abs=1)
    assert "<image" in (tmp_path / "map.svg").read_text()


def test_memory_does_not_grow_with_the_window(scenario, recording, tmp_path):
    located(scenario, recording)
    with (tmp_path / "long.cfile").open("wb") as file:
        file.writelines([heard(4000).T.astype(np.complex64).tobytes()] * 100)
    tracemalloc.start()
    try:
        fixes, _ = located(scenario, tmp_path / "long.cfile", "--snapshots", 400_000)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert errors(fixes) < 5 and peak < (tmp_path / "long.cfile").stat().st_size / 6


def test_a_terminal_shows_progress_and_ctrl_c_leaves_the_log_whole(tmp_path):
    scenario = write_scenario(tmp_path, "origin: {lat: 48, lon: 11}")
    endless, log = tmp_path / "endless.cfile", tmp_path / "log.geojson"
    heard(32).T.astype(np.complex64).tofile(endless)
    os.truncate(endless, 96 << 22)
    screen, terminal = pty.openpty()
    os.set_blocking(screen, False)
    if hasattr(termios, "tcsetwinsize"):
        termios.tcsetwinsize(terminal, (24, 80))
    arguments = [scenario, endless, "--snapshots", "32", "-o", log]
    with subprocess.Popen([*COMMAND, *arguments], stderr=terminal) as process:
        try:
            wait_until(lambda: process.poll() or (log.exists() and "Polygon" in log.read_text()))
            second = directloc("locate", scenario, endless, "-o", log, "--overwrite")
            assert "another program is writing" in second.err
            process.send_signal(signal.SIGINT)
            shown = os.read(screen, 1 << 16)
            assert process.wait(DEADLINE) == 130
        finally:
            process.kill()
            os.close(screen)
            os.close(terminal)
    assert b"0%|" in shown and len(json.loads(log.read_text())["features"]) == 2
