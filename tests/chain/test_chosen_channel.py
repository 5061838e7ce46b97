"""--bandwidth and --window, on a band with a loud transmitter and a weak one 400 kHz from it."""

from functools import cache

import numpy as np
import pytest
from commands import directloc, located, refusal
from gnuradio import blocks, gr
from gnuradio.directloc import channel_selector
from gnuradio.directloc.chain.choices import Tuning
from gnuradio.directloc.chain.choosing import ChosenChannel
from gnuradio.directloc.recordings.opening import open_recordings
from gnuradio.directloc.recordings.timeline import Timeline
from recorded import HERTZ, PLACES, TRUTH, heard, write_scenario, write_sigmf, write_sites
from scenes import complex_noise

RATE, COUNT, LOUD = 1e6, 60_000, (-200.0, 200.0, 0.0)
WEAK_HERTZ = HERTZ - 100e3
CHANNEL = ["--frequency", WEAK_HERTZ, "--bandwidth", "12.5kHz"]


@cache
def band(centres=(HERTZ,) * 3):
    times, centre = np.arange(COUNT) / RATE, np.repeat(centres, 4)[:, None]
    samples = complex_noise(np.random.default_rng(0), 12, COUNT)
    for place, hertz, amplitude in ((LOUD, HERTZ + 300e3, 18), (TRUTH, WEAK_HERTZ, 2)):
        response = heard(1, place, snr_db=200, frequency=hertz)
        tone = np.exp(2j * np.pi * (hertz - centre) * times)
        samples += amplitude * response / abs(response) * tone
    samples.flags.writeable = False
    return samples


@pytest.fixture
def scenario(tmp_path):
    return write_scenario(tmp_path)


@pytest.fixture
def recording(tmp_path):
    start = {"frequency": HERTZ, "datetime": "1970-01-01T00:00:10Z"}
    return write_sigmf(tmp_path / "band", band(), [start], sample_rate=RATE)


def assert_at(fixes, place):
    assert fixes
    for fix in fixes:
        assert fix["sources"][0]["position"] == pytest.approx(place, abs=4)


def test_the_chosen_channel_is_located_and_not_the_loudest(scenario, recording):
    fixes, said = located(scenario, recording, *CHANNEL)
    assert_at(fixes, TRUTH)
    assert not said
    fixes, said = located(scenario, recording, "--frequency", WEAK_HERTZ)
    assert_at(fixes, LOUD)
    assert "--bandwidth" in said


def test_a_window_is_that_many_seconds_with_or_without_a_channel(scenario, recording):
    for options, rate in (([], RATE), (CHANNEL, RATE / 64)):
        fixes, _ = located(scenario, recording, "--window", "16ms", *options)
        assert [fix["snapshots"] for fix in fixes] == [0.016 * rate] * 3
        assert [fix["time"] for fix in fixes] == pytest.approx([10.008, 10.024, 10.04], abs=1e-3)


def test_sites_that_were_tuned_apart_each_give_the_channel(scenario, tmp_path):
    centres = HERTZ, HERTZ + 50e3, HERTZ - 30e3
    paths = [
        write_sigmf(tmp_path / name, part, [{"frequency": centre}], sample_rate=RATE)
        for name, part, centre in zip(PLACES, np.split(band(centres), 3), centres, strict=True)
    ]
    assert_at(located(scenario, *paths, *CHANNEL)[0], TRUTH)


def test_a_recording_that_states_no_frequency_can_be_told_it(scenario, tmp_path):
    path = write_sigmf(tmp_path / "bare", band(), sample_rate=RATE)
    assert "--center-frequency" in located(scenario, path, *CHANNEL)[1]
    assert_at(located(scenario, path, *CHANNEL, "--center-frequency", HERTZ)[0], TRUTH)


def test_calibrate_measures_the_chosen_channel(scenario, tmp_path):
    turns = np.array([0, 20, -35, 50])
    samples = band() * np.exp(1j * np.radians(np.tile(turns, 3)))[:, None]
    paths = write_sites(tmp_path, samples, [{"frequency": HERTZ}], sample_rate=RATE)
    options = ["--transmitter", "113,-71", "--output", tmp_path / "gains.csv", *CHANNEL]
    assert directloc("calibrate", scenario, *paths, *options).status == 0
    phases = np.loadtxt(tmp_path / "gains.csv", delimiter=",", skiprows=1, usecols=-1)
    assert phases == pytest.approx(np.tile(turns, 3), abs=1)


def test_a_narrow_signal_in_a_wide_band_names_the_option(tmp_path, recording):
    narrow = write_scenario(tmp_path, "bandwidth: 12.5 kHz")
    assert "give --bandwidth 12.5kHz" in located(narrow, recording)[1]
    assert "--bandwidth" not in located(narrow, recording, *CHANNEL)[1]
    assert "--bandwidth" not in located(write_scenario(tmp_path, "bandwidth: 1e6"), recording)[1]


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        (["--frequency", "435MHz", "--bandwidth", "10k"], "from 433.425 MHz to 434.415 MHz"),
        (["--bandwidth", "2MHz"], "does not fit in the whole band of 1 MHz; give a narrower"),
        (["--bandwidth", "150"], "give a wider --bandwidth"),
        (["--window", "1", "--snapshots", "9"], "give one"),
        (["--window", "1"], "a --window of 0.0597 s or less"),
        (["--window", "1e-9"], "in seconds"),
    ],
)
def test_what_cannot_be_had_is_refused(scenario, recording, options, reason):
    assert reason in refusal("locate", scenario, recording, *options)


@pytest.mark.parametrize("bandwidth", [2e3, 12.5e3, 500e3])
def test_files_and_flowgraphs_get_the_same_samples(bandwidth, tmp_path):
    samples = complex_noise(np.random.default_rng(1), 1, 400_000).astype(np.complex64)
    path = write_sigmf(tmp_path / "one", samples, [{"frequency": HERTZ}], sample_rate=RATE)
    tuning = Tuning(frequency=WEAK_HERTZ, bandwidth=bandwidth)
    chosen = ChosenChannel(Timeline(open_recordings([path])), tuning)
    from_file = np.hstack(list(chosen.blocks(chosen.runs[0])))[0]

    top, sink = gr.top_block(), blocks.vector_sink_c()
    selector = channel_selector(1, RATE, tuning.decimation(RATE), offset=-1e5, bandwidth=bandwidth)
    top.connect(blocks.vector_source_c(samples[0].tolist()), selector, sink)
    top.run()
    assert len(from_file) == chosen.runs[0].length == pytest.approx(len(sink.data()), abs=1)
    np.testing.assert_allclose(from_file[: len(sink.data())], sink.data(), rtol=0, atol=1e-4)


def test_studies_take_a_window_in_seconds(scenario, tmp_path):
    options = ["--window", "0.02", "--sample-rate", "10k", "--plot", tmp_path / "plot.png"]
    assert "200 snapshots" in directloc("plan", scenario, *options).out
    trials = ["--trials", 1, "--jobs", 1, "--method", "ml"]
    assert "200 snapshots" in directloc("evaluate", scenario, *options[:4], *trials).out
    assert "--sample-rate" in refusal("plan", scenario, *options[:2])
