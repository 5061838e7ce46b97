import json
from contextlib import ExitStack

import numpy as np
import pytest
from commands import directloc, refusal
from flowgraphs import DEADLINE, wait_until
from gnuradio.directloc.cli.commands import record
from gnuradio.directloc.recordings.sigmf_writer import SigmfWriter
from mock_kraken import MockKraken, v1_frame
from radio_field import (
    FREQUENCY,
    RATE,
    ROOFS,
    TRANSMITTER,
    Command,
    miss,
    phases_at,
    roof_kraken,
    write_scenario,
)
from radio_flowgraphs import valid_recording
from scenes import complex_noise

ANY_PORT = ("--listen", "127.0.0.1:0")
BUSY_BAND = {1000: (TRANSMITTER, 0.1), -35_000: ([-250, 300], 0.5)}


def located(*arguments):
    ran = directloc("locate", *arguments, "--format", "jsonl")
    assert ran.status == 0, ran.err
    return [json.loads(line) for line in ran.out.splitlines()]


def test_a_recorded_channel_of_a_busy_band_is_located(tmp_path):
    with ExitStack() as stack:
        krakens = {name: stack.enter_context(roof_kraken(name, BUSY_BAND)) for name in ROOFS}
        scenario = write_scenario(tmp_path / "roofs.yaml", krakens)
        options = ["--bandwidth", "10kHz", "--duration", "500ms", "--gain", 30]
        ran = directloc("record", scenario, tmp_path / "run", *options)
    assert ran.status == 0, ran.err
    assert {kraken.frequency for kraken in krakens.values()} == {FREQUENCY - 12_000}
    assert {"command": "set_gain", "gain": 30} in krakens["barn"].commands
    for path in sorted((tmp_path / "run").glob("*.sigmf-meta")):
        recording = valid_recording(path)
        assert recording.read_samples().shape == (6250, 5)
        assert recording.get_captures()[0]["core:frequency"] == FREQUENCY
    # A loaded machine may start the Krakens too far apart to overlap.
    fixes = located(scenario, tmp_path / "run", "--snapshots", 500, "--ignore-times")
    assert len(fixes) >= 5
    assert max(map(miss, fixes)) < 5


def test_ctrl_c_leaves_a_whole_recording_with_its_lost_frames_marked(tmp_path):
    frames = complex_noise(np.random.default_rng(8), 3, 5, 1000).astype(np.complex64)
    sent = [v1_frame(samples, index) for samples, index in zip(frames, (0, 1, 5), strict=True)]
    data = tmp_path / "run" / "1-tower.sigmf-data"
    with MockKraken("v1", lambda _: sent) as kraken:
        scenario = write_scenario(tmp_path / "roofs.yaml", {"tower": kraken})
        with Command(
            tmp_path / "record", "record", scenario, data.parent, "--site", "tower"
        ) as run:
            wait_until(lambda: data.exists() and data.stat().st_size == frames.nbytes)
            run.press_ctrl_c()
        assert "exists" in refusal("record", scenario, data.parent, "--site", "tower")
    recording = valid_recording(data.with_suffix(".sigmf-meta"))
    np.testing.assert_array_equal(recording.read_samples().T, np.hstack(frames))
    places = [(c["core:sample_start"], c["core:global_index"]) for c in recording.get_captures()]
    assert places == [(0, 0), (2000, 5000)]
    assert "3 lost" in run.err


@pytest.mark.parametrize(("late", "is_named"), [(0.002, False), (3, True)])
def test_krakens_that_are_ready_too_far_apart_are_named(tmp_path, late, is_named):
    samples = complex_noise(np.random.default_rng(8), 5, 1000)
    with (
        MockKraken("v1", lambda _: [v1_frame(samples, 0, 1.8e9)]) as school,
        MockKraken("v1", lambda _: [v1_frame(samples, 0, 1.8e9 + late)]) as tower,
    ):
        scenario = write_scenario(tmp_path / "roofs.yaml", {"school": school, "tower": tower})
        options = ["--site", "school", "--site", "tower", "--duration", 0.01]
        ran = directloc("record", scenario, tmp_path / "run", *options)
    assert ran.status == 0, ran.err
    assert ("they share" in ran.err) == is_named
    assert ("tower begins 3 s after that of school, so they share 0 s" in ran.err) == is_named


def test_record_gives_up_on_a_kraken_that_never_answers_and_leaves_no_files(tmp_path, monkeypatch):
    monkeypatch.setattr(record, "_CONNECTING_SECONDS", 0.1)
    with MockKraken("v1", lambda _: [], listening=False) as kraken:
        scenario = write_scenario(tmp_path / "roofs.yaml", {"barn": kraken})
        ran = directloc("record", scenario, tmp_path / "run", "--site", "barn")
    assert (ran.status, "nothing was recorded of barn" in ran.err) == (2, True)
    assert not list((tmp_path / "run").iterdir())


def test_overwriting_replaces_only_the_recordings_that_get_samples(tmp_path, monkeypatch):
    monkeypatch.setattr(record, "_STALLED_SECONDS", 0.1)
    with (
        roof_kraken("tower", {}) as tower,
        MockKraken("v2", lambda _: [], listening=False) as barn,
    ):
        scenario = write_scenario(tmp_path / "roofs.yaml", {"tower": tower, "barn": barn})
        assert directloc("simulate", scenario, tmp_path / "run", "--samples", 64).status == 0
        before = {path: path.read_bytes() for path in (tmp_path / "run").iterdir()}
        options = ["--site", "tower", "--site", "barn", "--duration", 0.1, "--overwrite"]
        ran = directloc("record", scenario, tmp_path / "run", *options)
    assert (ran.status, "the old recording of barn is kept" in ran.err) == (2, True)
    changed = {p.name for p in (tmp_path / "run").iterdir() if p.read_bytes() != before.get(p)}
    assert changed == {"1-tower.sigmf-data", "1-tower.sigmf-meta"}


def write_recordings(folder, bandwidth, length=64_000):
    """One signal on a common clock, which each site starts to record at its own moment."""
    rng = np.random.default_rng(9)
    offsets = np.fft.fftfreq(length, 1 / RATE)
    spectrum = complex_noise(rng, length) * (abs(offsets) < bandwidth / 2) * np.sqrt(length)
    for roof, late in zip(ROOFS, (0, 333, 1001, 6), strict=True):
        delay = np.linalg.norm(TRANSMITTER - ROOFS[roof][:2]) / 299_792_458
        signal = np.fft.ifft(spectrum * np.exp(-2j * np.pi * offsets * delay))
        samples = phases_at(roof, TRANSMITTER) * signal + complex_noise(rng, 5, length)
        with SigmfWriter(folder / roof, 5, sample_rate=RATE) as writer:
            writer.start_capture(frequency=FREQUENCY, time=(1_800_000_000, 0.08 + late / RATE))
            writer.write(samples[:, late:])


@pytest.mark.parametrize(
    ("sync", "site_options", "fuse_options"),
    [
        ("none", [], ["--track"]),
        ("time", ["--bandwidth", "10kHz", "--frequency", FREQUENCY + 1], []),
        ("time", [], ["--bands", 8]),
    ],
    ids=["covariances", "narrow channel", "bands"],
)
def test_recordings_go_through_site_and_fuse_without_loss(
    sync, site_options, fuse_options, tmp_path
):
    write_recordings(tmp_path, 7000 if site_options else RATE)
    scenario = write_scenario(tmp_path / "roofs.yaml", sync=sync)
    arguments = ["fuse", scenario, *ANY_PORT, "--format", "jsonl", *fuse_options]
    with Command(tmp_path / "fuse", *arguments) as fuse:
        for roof in ROOFS:
            ran = directloc(
                "site", scenario, roof, tmp_path / roof, "--to", fuse.address(), *site_options
            )
            assert (ran.status, "6 windows sent" in ran.err) == (0, True), ran.err
        assert fuse.process.wait(DEADLINE) == 0, fuse.err
    fixes = [json.loads(line) for line in fuse.out.splitlines()]
    middles = 1_800_000_000.15 + np.arange(6) / 10
    assert [fix["time"] for fix in fixes] == pytest.approx(middles, rel=0, abs=1e-3)
    for fix in fixes:
        assert (fix["sync"], fix["warnings"]) == (sync, [])
        assert all(site["used"] for site in fix["sites"])
        assert miss(fix) < min(2 * fix["sources"][0]["ellipse"]["semi_major"], 15)
        assert ("id" in fix["sources"][0]) == ("--track" in fuse_options)


def test_fuse_follows_its_calibration_file(tmp_path):
    def write_gains(degrees):
        rows = [f"{roof},{at},0,{degrees * at}\n" for roof in ROOFS for at in range(5)]
        (tmp_path / "gains.csv").write_text("site,element,gain_db,phase_deg\n" + "".join(rows))

    write_recordings(tmp_path, RATE)
    write_gains(50)
    scenario = write_scenario(tmp_path / "roofs.yaml", calibration="gains.csv")
    with Command(tmp_path / "fuse", "fuse", scenario, *ANY_PORT, "--format", "jsonl") as fuse:
        address = fuse.address()
        (tmp_path / "gains.csv").write_text("site,element,gain_db,phase_deg\nbarn,0,0,0\n")
        wait_until(lambda: "the calibration stays as it was" in fuse.err)
        write_gains(0)
        wait_until(lambda: "renewed the calibration of school, tower, barn, hill" in fuse.err)
        scenario.write_text(scenario.read_text().replace('"heading": 200', '"heading": 20'))
        wait_until(lambda: "site barn has changed" in fuse.err)
        for roof in ROOFS:
            assert directloc("site", scenario, roof, tmp_path, "--to", address).status == 0
        assert fuse.process.wait(DEADLINE) == 0, fuse.err
    misses = [miss(json.loads(line)) for line in fuse.out.splitlines()]
    assert len(misses) == 6 and max(misses) < 5


def test_fuse_never_overwrites_a_log_unasked(tmp_path):
    log = tmp_path / "fixes.csv"
    log.write_text("precious")
    scenario = write_scenario(tmp_path / "roofs.yaml")
    assert "exists" in refusal("fuse", scenario, *ANY_PORT, "--output", log)
    assert log.read_text() == "precious"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["site", "roof"], "give one of school, tower, barn, hill"),
        (["site", "barn"], "add 'kraken:"),
        (["site", "tower", "--to", "a b"], "HOST:PORT"),
        (["site", "tower", "--window", 100], "give seconds"),
        (["site", "tower", "--bandwidth", "50kHz"], "at most 25 kHz"),
        (["site", "tower", "--gain", 80], "0 to 50 dB"),
        (["site", "tower", "--frequency", 433.92], "give the unit"),
        (["record", "unmade"], "site school has no radio"),
        (["fuse", *ANY_PORT, "--bands", 8], "--sync time"),
        (["fuse", *ANY_PORT, "--wait", 1000], "at most 600"),
    ],
    ids=lambda value: " ".join(map(str, value)) if isinstance(value, list) else "",
)
def test_a_mistake_gets_one_line(arguments, words, tmp_path):
    with MockKraken("v1", lambda _: [], listening=False) as kraken:
        scenario = write_scenario(tmp_path / "roofs.yaml", {"tower": kraken})
        # Should a refusal fail, the site must still reach nothing but a port of this test.
        to = ["--to", kraken.port] if arguments[0] == "site" else []
        assert words in refusal(arguments[0], scenario, *to, *arguments[1:])
