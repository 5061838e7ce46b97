"""Six transmitters in one band, through the commands and the blocks."""

import csv
import json
import shutil
import subprocess
import sys
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pmt
import pytest
from commands import directloc as run
from commands import refusal
from flowgraphs import EXAMPLES, Inbox, run_to_end, wait_until
from gnuradio import blocks, directloc, gr
from gnuradio.directloc.model.steering import site_response
from gnuradio.directloc.outputs.cot import cot_events
from gnuradio.directloc.views.composition import compose
from radio_field import ROOFS, TRANSMITTER, Command, roof_kraken, write_scenario
from scenes import errors_of

PATH = EXAMPLES / "busy_band.yaml"
SCENE = directloc.Scenario.load(PATH)
RATE, CENTRE, LENGTH = 2.4e6, 433.92e6, 240_000
TIMES = np.arange(LENGTH) / RATE
# Offset, width, SNR within that, place, and the seconds of each window for which it is on.
SIGNALS = {
    "chirp": (-745e3, 125e3, 5, (340, -200, 0), (0, 1)),
    "carrier": (-420e3, 5e3, 15, (300, 220, 0), (0, 1)),
    "short": (-70e3, 20e3, 15, (-120, -300, 0), (0.03, 0.038)),
    "loud": (280e3, 12.5e3, 55, (113, -71, 0), (0, 1)),
    "faint": (330e3, 12.5e3, 8, (-240, 40, 0), (0, 1)),
    "long": (730e3, 20e3, 12, (-60, 330, 0), (0.05, 0.07)),
}
LATE, HIGH = (0, 0.003, 0.001, 0.005), (0, 300, -400, 150)


def baseband(name, times):
    if name == "chirp":
        within = times % 0.004
        return np.exp(1j * np.pi * 125e3 * within * (within / 0.004 - 1))
    if name in ("short", "long"):
        return (
            2**0.5
            * np.random.default_rng(0).integers(2, size=1000)[(times * 1e4).astype(int) % 1000]
        )
    return np.exp(1j * (name != "carrier") * (3 * np.sin(4400 * times) + np.sin(11e3 * times)))


@cache
def sent(name):
    """A tenth of a second, which repeats."""
    offset, width, snr_db, _, (start, stop) = SIGNALS[name]
    signal = baseband(name, TIMES) * np.exp(2j * np.pi * offset * TIMES)
    signal *= (10 ** (snr_db / 10) * width / RATE) ** 0.5 * ((start <= TIMES) & (stop > TIMES))
    return signal.astype(np.complex64)


def response(name, at):
    offset, _, _, place, _ = SIGNALS[name]
    return site_response(SCENE.sites[at], np.array(place), SCENE.speed / (CENTRE + offset))


def received(at):
    """One window at one site, without noise."""
    responses = np.array([response(name, at) for name in SIGNALS], np.complex64)
    signals = np.roll([sent(name) for name in SIGNALS], round(LATE[at] * RATE), axis=1)
    return responses.T @ signals * np.exp(2j * np.pi * HIGH[at] * TIMES).astype(np.complex64)


def alone(name, noises):
    """The fix of one window, cut to the signal's own channel and time by an ideal filter."""
    offset, width, _, _, (start, stop) = SIGNALS[name]
    covariance = np.zeros((20, 20), complex)
    spectrum = np.fft.fft(sent(name)[round(start * RATE) : round(stop * RATE)], norm="ortho")
    spectrum = spectrum[abs(np.fft.fftfreq(len(spectrum), 1 / RATE) - offset) < width / 2]
    for at, own in enumerate(SCENE.site_slices):
        cells = np.outer(response(name, at), spectrum) + noises[at][:, : len(spectrum)]
        covariance[own, own] = cells @ cells.conj().T
    estimator = directloc.Estimator(SCENE, sync="none")
    return estimator.locate(covariance, cells.shape[1], frequency=CENTRE + offset)


@pytest.fixture(scope="module")
def noises():
    parts = np.random.default_rng(5).standard_normal((4, 5, 2 * LENGTH), np.float32)
    return parts.view(np.complex64) * np.float32(0.5**0.5)


@pytest.fixture(scope="module")
def files(noises, tmp_path_factory):
    paths = [tmp_path_factory.mktemp("band") / f"{site.name}.npy" for site in SCENE.sites]
    for at, path in enumerate(paths):
        np.save(path, received(at) + noises[at] + 0.5)
    return paths


def parsed(text):
    return [directloc.Fix.from_dict(json.loads(line)) for line in text.splitlines()]


@pytest.fixture(scope="module")
def fixes(files):
    return parsed(run("locate", PATH, *files, "--scan", "--format", "jsonl").out)


def assert_all_six(fixes):
    assert [fix.status for fix in fixes] == ["ok"] * 6
    for fix, (offset, width, _, place, _) in zip(fixes, SIGNALS.values(), strict=True):
        assert fix.frequency == pytest.approx(CENTRE + offset, abs=width / 4)
        assert width / 3 < fix.bandwidth < 2 * width
        assert errors_of(fix, [place])[0] < 1.5 * fix.sources[0].ellipse.semi_major
        assert all(site.used for site in fix.sites)


def test_files_give_all_six_and_no_others(fixes):
    assert_all_six(fixes)


def test_each_is_about_as_good_as_alone_with_its_channel_and_time_known(fixes, noises):
    for fix, name in zip(fixes, SIGNALS, strict=True):
        (best,) = alone(name, noises).sources
        assert fix.sources[0].ellipse.semi_major < 1.5 * best.ellipse.semi_major, name


def test_sites_and_the_centre_give_the_same_six(files):
    command = [sys.executable, "-m", "gnuradio.directloc", "fuse", PATH, "--format", "jsonl"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, "--listen", "127.0.0.1:0"], **pipes) as fuse:
        try:
            address = next(line for line in fuse.stderr if "listening" in line).split()[-1]
            for site, path in zip(SCENE.sites, files, strict=True):
                assert run("site", PATH, site.name, path, "--scan", "--to", address).status == 0
            out, _ = fuse.communicate(timeout=120)
        finally:
            fuse.kill()
    assert_all_six(parsed(out))


def test_the_block_gives_the_same_six_and_the_spectrum(files):
    top, scanner = gr.top_block(), directloc.scanner(PATH)
    inbox, spectra = Inbox(), blocks.message_debug()
    for port, samples in enumerate(np.vstack([np.load(path) for path in files])):
        top.connect(blocks.vector_source_c(samples), (scanner, port))
    top.msg_connect(scanner, "fixes", inbox, "in")
    top.msg_connect(scanner, "spectrum", spectra, "store")
    run_to_end(top)
    assert_all_six([directloc.Fix.from_dict(each) for each in inbox.messages])
    axis, levels = pmt.to_python(spectra.get_message(0))
    loudest = axis["first_frequency"] + axis["spacing"] * levels.argmax()
    assert loudest == pytest.approx(CENTRE + 280e3, abs=6e3)


def test_csv_tells_signals_apart_in_a_new_log_and_in_one_of_the_first_release(files, tmp_path):
    stored = next((Path(__file__).parents[1] / "promises").rglob("fixes.csv"))
    old, new = Path(shutil.copy(stored, tmp_path)), tmp_path / "new.csv"
    lists = "--keep", "433.4MHz..434.3MHz", "--skip", "434.2MHz,433.85e6"
    for log in (new, new, old):
        assert run("locate", PATH, *files, "--scan", *lists, "-o", log, "--append").status == 0
    rows = list(csv.DictReader(new.read_text().splitlines()))
    assert [float(row["frequency"]) for row in rows] == pytest.approx(
        [433.5e6, 434.25e6] * 2, abs=1e3
    )
    assert old.read_text().startswith(stored.read_text())
    *_, last = rows = list(csv.reader(old.read_text().splitlines()))
    assert {len(row) for row in rows} == {30}
    assert last[-1].startswith("signal 2 at 4342")


def test_tak_and_the_map_name_each_signal(fixes):
    events = [ElementTree.fromstring(cot_events(fix, 0, "hunt", 60)[0]) for fix in fixes]
    assert len({event.get("uid") for event in events}) == 6
    assert events[1].find("detail/contact").get("callsign") == "hunt 433.500 MHz"
    labels = [label.text for label in compose(SCENE, fixes).main.labels if "MHz" in label.text]
    assert len(set(labels)) == 6 and labels[1] == "433.500 MHz"


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        (["--skip", "433MHz"], "give --scan too"),
        (["--scan", "--bands", "8"], "cannot use --bands"),
        (["--scan", "--keep", "433.92"], "give its unit"),
        (["--scan", "--keep", "433..434MHz"], "both ends"),
        (["--scan", "--keep", "433MHz.."], "FROM..TO"),
        (["--scan", "--snapshots", "100"], "lengthen the window"),
    ],
)
def test_what_cannot_work_is_refused(files, options, remedy):
    assert remedy in refusal("locate", PATH, *files, "--ignore-times", *options)


def test_live_finds_each_signal_in_the_krakens_band_even_at_the_scenario_s_frequency(tmp_path):
    band = {20_000: (TRANSMITTER, 0.1), -35_000: ([-250, 300], 0.5), 0: ([50, -90], 0.2)}
    with ExitStack() as stack:
        krakens = {name: stack.enter_context(roof_kraken(name, band)) for name in ROOFS}
        scenario = write_scenario(tmp_path / "roofs.yaml", krakens, bandwidth="10 kHz")
        with Command(tmp_path / "live", "live", scenario, "--scan", "--format", "jsonl") as live:

            def heard_by_all():
                fixes = parsed(live.out.rpartition("\n")[0])
                return [fix for fix in fixes if all(site.used for site in fix.sites)]

            wait_until(lambda: len(heard_by_all()) >= 6 or live.process.poll() is not None)
            live.press_ctrl_c()
    offsets = [round(fix.frequency - CENTRE, -3) for fix in heard_by_all()]
    assert set(offsets) == band.keys()
    for fix, offset in zip(heard_by_all(), offsets, strict=True):
        assert errors_of(fix, [[*band[offset][0], 0]])[0] < 5
