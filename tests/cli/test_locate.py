import json
import os
import pty
import re
import signal
import socket
import subprocess
import sys
import termios
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from commands import directloc, refusal
from flowgraphs import DEADLINE, wait_until
from gnuradio.directloc import cramer_rao_bound
from radio_field import left_out
from recorded import HERTZ, PLACES, TRUTH, heard, write_scenario, write_sigmf, write_sites
from scenes import CORNERS, WAVELENGTH, complex_noise, mixing_matrix, reference_scene

BREAKROOM = Path(__file__).parents[3] / "shared/data/ble-breakroom"
NOON = 1_767_268_800
COMMAND = [sys.executable, "-m", "gnuradio.directloc", "locate"]


def located(*arguments):
    ran = directloc("locate", *arguments, "--format", "jsonl")
    assert ran.status == 0, ran.err
    return [json.loads(line) for line in ran.out.splitlines()], ran.err


def errors(fixes, truth=TRUTH):
    positions = [fix["sources"][0]["position"] for fix in fixes]
    return np.linalg.norm(np.subtract(positions, truth), axis=1)


def at_microsecond(count, **more):
    return {"datetime": f"2026-01-01T12:00:{count / 1e6:09.6f}Z", **more}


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


def test_sites_that_start_apart_and_lose_samples_stay_coherent(scenario, tmp_path):
    roof, mast, van = np.split(heard(7000), 3)
    gap = [at_microsecond(400, global_index=0), {"sample_start": 2700, "global_index": 3477}]
    paths = [
        write_sigmf(tmp_path / name, samples, captures, sample_rate=1e6)
        for name, samples, captures in [
            ("roof", roof, [at_microsecond(0)]),
            ("mast", np.delete(mast, np.s_[3100:3877], axis=1)[:, 400:], gap),
            ("van", van[:, 1000:], [at_microsecond(1000)]),
        ]
    ]
    fixes, err = located(scenario, *paths, "--snapshots", 1000)
    middles = [round((fix["time"] - NOON) * 1e6) for fix in fixes]
    assert middles == [1500, 2500, 4377, 5377, 6377]
    assert {fix["sync"] for fix in fixes} == {"time"} and errors(fixes).max() < 5
    assert "777 in 1 gap(s)" in err and "1777 of" in err and "100 samples before gaps" in err


@pytest.mark.parametrize("options", [[], ["--bands", 8]], ids=["narrow", "bands"])
def test_a_site_that_lacks_a_long_time_is_left_out_and_comes_back(scenario, tmp_path, options):
    roof, mast, van = np.split(heard(35_000), 3)

    def at(sample, **more):
        return at_microsecond(sample * 100, frequency=HERTZ) | more

    retuned = [
        at(0),
        at(20_000, sample_start=20_000, frequency=315e6),
        at(25_000, sample_start=25_000),
    ]
    gap = [at(0), at(15_000, sample_start=10_000)]
    paths = [
        write_sigmf(tmp_path / name, samples, captures, sample_rate=1e4)
        for name, samples, captures in [
            ("roof", roof[:, 5000:], [at(5000)]),
            ("mast", np.delete(mast, np.s_[10_000:15_000], axis=1), gap),
            ("van", van[:, :30_000], retuned),
        ]
    ]
    fixes, err = located(scenario, *paths, "--snapshots", 5000, *options)
    assert [left_out(fix) for fix in fixes] == [
        {"roof": "its recording starts later"},
        {},
        {"mast": "its recording has a gap, or calibration signal, here"},
        {},
        {"van": "it is tuned to 315 MHz, and the others to 433.92 MHz"},
        {},
        {"van": "its recording has ended"},
    ]
    assert [fix["time"] - NOON for fix in fixes] == pytest.approx(0.25 + np.arange(7) / 2)
    assert {fix["sync"] for fix in fixes} == {"time"} and errors(fixes).max() < 5
    assert f"frequency: 5000 of {paths[2]}\n" in err


def test_an_empty_recording_is_left_out_but_a_lone_site_gives_no_fix(scenario, tmp_path):
    roof, mast, van = np.split(heard(10_000), 3)
    paths = [
        write_sigmf(tmp_path / name, samples)
        for name, samples in [("roof", roof[:, :0]), ("mast", mast[:, :5000]), ("van", van)]
    ]
    (fix,), err = located(scenario, *paths, "--snapshots", 5000)
    assert left_out(fix) == {"roof": "its recording is empty"} and errors([fix]) < 5
    assert f"5000 of {paths[2]}" in err and f"no samples are in {paths[0]}" in err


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


def test_separate_krakens_with_coarse_stamps_and_lost_frames(scenario, tmp_path):
    paths = []
    for index, (name, starts) in enumerate(zip(PLACES, [(0, 4), (1, 6), (1, 5)], strict=True)):
        own_clock = np.split(heard(19_200, seed=index), 3)[index]
        captures = [
            {"sample_start": 9600 * frame, "datetime": f"2026-01-01T12:00:00.{start:03d}Z"}
            for frame, start in enumerate(starts)
        ]
        paths.append(write_sigmf(tmp_path / name, own_clock, captures, sample_rate=2.4e6))
    fixes, _ = located(scenario, *paths, "--snapshots", 2400)
    assert [round((fix["time"] - NOON) * 1e3, 1) for fix in fixes] == [1.5, 2.5, 3.5, 4.5, 6.5, 7.5]
    assert {fix["sync"] for fix in fixes} == {"none"} and errors(fixes).max() < 5


def test_the_steering_follows_a_retune_which_is_named(scenario, tmp_path):
    samples = np.hstack([heard(1500), heard(1000, frequency=315e6)])
    captures = [{"frequency": HERTZ}, {"sample_start": 1500, "frequency": 315e6}]
    path = write_sigmf(tmp_path / "a", samples, captures)
    fixes, err = located(scenario, path, "--snapshots", 1000)
    assert [fix["sources"][0]["snr_db"] for fix in fixes] == pytest.approx([20, 20], abs=1)
    assert errors(fixes).max() < 5
    assert "315 MHz, but the scenario says 433.92 MHz" in err


def test_a_raw_file_needs_its_frequency_from_somewhere(tmp_path):
    scenario = write_scenario(tmp_path, frequency="")
    heard(1000).T.astype(np.complex64).tofile(tmp_path / "a.cfile")
    assert "--frequency" in directloc("locate", scenario, tmp_path / "a.cfile").err
    assert errors(located(scenario, tmp_path / "a.cfile", "--frequency", "433.92MHz")[0]) < 5


@pytest.mark.parametrize(
    ("dtype", "scale", "zero"), [("u1", 1, 127.5), ("i1", 1, 0), ("<i2", 100, 0), ("<f8", 1, 0)]
)
def test_a_raw_file_of_another_type_is_refused(scenario, tmp_path, dtype, scale, zero):
    (heard(500).T.copy().view(float) * scale + zero).astype(dtype).tofile(tmp_path / "a.bin")
    assert "end its name with their type" in refusal("locate", scenario, tmp_path / "a.bin")


@pytest.mark.parametrize("scale", [1e-9, 2e9])
def test_a_raw_file_may_have_any_level_and_begin_with_faults(scenario, tmp_path, scale):
    samples = scale * heard(1000)
    samples[:, :50], samples[:, 50:100] = 0, np.nan
    samples.T.astype("<c8").tofile(tmp_path / "a.bin")
    fixes, _ = located(scenario, tmp_path / "a.bin", "--snapshots", 500)
    assert fixes[0]["status"] == "bad-input" and errors(fixes[1:]) < 5


def test_removing_the_mean_removes_a_dc_spike(scenario, tmp_path):
    path = write_sigmf(tmp_path / "a", heard(1000) + 3 * heard(1, (-300, 200, 0), snr_db=40))
    assert errors(located(scenario, path)[0]) > 100
    assert errors(located(scenario, path, "--remove-mean")[0]) < 5


def test_a_dc_spike_is_named_with_its_remedy(scenario, tmp_path):
    samples = heard(8000, snr_db=0)
    assert located(scenario, write_sigmf(tmp_path / "clean", samples))[1] == ""
    samples[4:8] += np.sqrt(2)
    path = write_sigmf(tmp_path / "spiked", samples)
    assert re.search(
        r"(49|50|51)% of the power at site mast .* --remove-mean", located(scenario, path)[1]
    )
    assert located(scenario, path, "--remove-mean")[1] == ""


def test_oversampling_in_the_metadata_widens_the_ellipse(scenario, tmp_path):
    def semi_major(oversampling):
        path = write_sigmf(tmp_path / "a", heard(4000), **{"directloc:oversampling": oversampling})
        return located(scenario, path)[0][0]["sources"][0]["ellipse"]["semi_major"]

    assert semi_major(4) / semi_major(1) == pytest.approx(2, rel=0.2)


def test_the_files_of_a_folder_go_to_the_sites_that_they_are_named_after(scenario, tmp_path):
    samples = heard(500)
    for folder in ("sites", "channels"):
        (tmp_path / folder).mkdir()
    write_sites(tmp_path / "sites", samples)
    for at, row in enumerate(samples):
        write_sigmf(tmp_path / "channels" / f"{[*PLACES][at // 4].upper()}_{at % 4}", row)
    for folder in ("sites", "channels"):
        fixes, err = located(scenario, tmp_path / folder)
        assert errors(fixes).max() < 5 and "order" not in err


def test_a_pattern_may_name_a_collection_beside_its_recordings(scenario, tmp_path):
    write_sites(tmp_path, heard(500))
    collection = {"core:version": "1.2.0", "core:streams": [{"name": name} for name in PLACES]}
    (tmp_path / "run.sigmf-collection").write_text(json.dumps({"collection": collection}))
    fixes, _ = located(scenario, *sorted(tmp_path.glob("*.sigmf*")))
    assert errors(fixes).max() < 5


def test_recordings_out_of_order_are_noticed(scenario, tmp_path):
    _, err = located(scenario, *sorted(write_sites(tmp_path, heard(500))))
    assert "site roof gets the recording mast" in err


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
