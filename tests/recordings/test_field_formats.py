"""The File Meta Sink, Heimdall's frames, KiwiSDRs, and files that follow each other."""

import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pmt
import pytest
from commands import directloc, refusal
from field_files import KIWI_UNIX, chunk, iqf_frame, kiwi_wav, rx_time, wav_of, write_meta_sink
from gnuradio.directloc import DirectlocError, Scenario
from gnuradio.directloc.chain.aligning import load_inputs
from gnuradio.directloc.model.errors import DirectlocWarning
from gnuradio.directloc.recordings.matching import recordings_of_site
from gnuradio.directloc.recordings.opening import open_recordings
from gnuradio.directloc.recordings.timeline import Timeline
from pyproj import Geod
from recorded import PLACES, SQUARE, TRUTH, heard, write_scenario, write_sigmf

pytestmark = pytest.mark.filterwarnings("error::gnuradio.directloc.model.errors.DirectlocWarning")

SAMPLES = (heard(720) / 64).astype(np.complex64)
NOON = 1_767_268_800
DCF77 = Path(__file__).parents[3] / "shared" / "data" / "kiwi-dcf77"


def timeline_of(*paths, **options):
    return Timeline(open_recordings(paths), **options)


def samples_of(timeline, runs=None):
    return np.hstack([block for run in runs or timeline.runs for block in timeline.blocks(run)])


@pytest.mark.parametrize("detached", [False, True])
@pytest.mark.parametrize("channels", [1, 4])
def test_a_meta_sink_with_segments_a_gap_a_retune_and_other_tags(tmp_path, detached, channels):
    tags = [
        (0, "rx_time", rx_time(NOON, 0.25)),
        (0, "rx_freq", pmt.from_double(4e8)),
        # After this tag the sink's own times are 50 samples behind, though nothing was lost.
        (150, "burst", pmt.to_pmt({"a": np.arange(3, dtype="f4"), "b": [1, 2j, "c"]})),
        (420, "rx_time", rx_time(NOON + 1, 0.25)),
        (600, "rx_freq", pmt.from_long(500_000_000)),
    ]
    write_meta_sink(tmp_path / "a.dat", SAMPLES[:channels], tags, detached)
    for paths in ([tmp_path / "a.dat"], sorted(tmp_path.glob("a*")), [tmp_path]):
        timeline = timeline_of(*paths)
        assert [(run.time - NOON, run.length, run.frequency) for run in timeline.runs] == [
            (Fraction(1, 4), 420, 4e8),
            (Fraction(5, 4), 180, 4e8),
            (Fraction(143, 100), 120, 5e8),
        ]
        np.testing.assert_array_equal(samples_of(timeline), SAMPLES[:channels])


@pytest.mark.parametrize("detached", [False, True])
def test_a_meta_sink_that_was_killed_has_no_size_in_its_last_header(tmp_path, detached):
    path = write_meta_sink(tmp_path / "a", SAMPLES[:1, :700], detached=detached)
    with path.open("ab") as file:
        file.write(SAMPLES[0, 700:].tobytes())
    timeline = timeline_of(path)
    assert (len(timeline.runs), timeline.runs[0].time, timeline.sample_rate) == (1, None, 1000)
    np.testing.assert_array_equal(samples_of(timeline), SAMPLES[:1])


def test_a_meta_sink_of_shorts_of_floats_and_of_two_rates(tmp_path):
    shorts = write_meta_sink(tmp_path / "a", np.array([[16384, 0], [-8192, 4096]], np.int16))
    assert samples_of(timeline_of(shorts)).tolist() == [[0.5 - 0.25j, 0.125j]]
    with pytest.raises(DirectlocError, match="File Meta Sink, holds real-valued"):
        timeline_of(write_meta_sink(tmp_path / "b", SAMPLES[:1].real))
    path = write_meta_sink(tmp_path / "c", SAMPLES[:1], [(250, "rx_rate", pmt.from_double(2e3))])
    (recording,) = open_recordings([path])
    assert recording.samples == 250 and "changes its sample rate" in recording.notes[0]


def test_heimdall_frames_in_one_file_or_one_each(tmp_path):
    parts = np.split(SAMPLES, 6, axis=1)
    kinds = [{"in_sync": 0}, {}, {}, {"frame_type": 3}, {}, {}]
    frames = [
        iqf_frame(part, number, 1000 * NOON + 35 * (number + 1), decimation=700, **kind)
        for number, (part, kind) in enumerate(zip(parts, kinds, strict=True))
    ]
    (tmp_path / "frames").mkdir()
    for number, frame in enumerate(frames):
        (tmp_path / "frames" / f"VEGA_{number + 8}.iqf").write_bytes(frame + bytes(2048))
    (tmp_path / "all.iqf").write_bytes(b"".join(frames))
    for path in ("all.iqf", "frames"):
        with pytest.warns(DirectlocWarning) as caught:
            scenario, timeline = load_inputs(write_scenario(tmp_path), [tmp_path / path])
        assert "120 in 1 gap" in str(caught[-1].message)
        assert (scenario.frequency, scenario.sample_rate) == (433.92e6, 2.4e6 / 700)
        assert [float(run.time - NOON) for run in timeline.runs] == pytest.approx([0.035, 0.14])
        np.testing.assert_array_equal(samples_of(timeline), np.hstack([*parts[1:3], *parts[4:]]))


def test_a_cut_off_heimdall_frame_keeps_what_every_channel_has(tmp_path):
    (tmp_path / "a").write_bytes(iqf_frame(SAMPLES, 0, 1000 * NOON)[:-83])
    (recording,) = open_recordings([tmp_path / "a"])
    assert "cut off" in recording.notes[0]
    np.testing.assert_array_equal(recording.read(0, recording.samples), SAMPLES[:, :-11])


def test_a_wav_of_many_chunks_read_anywhere(tmp_path):
    rng = np.random.default_rng(1)
    values = rng.integers(-30000, 30000, (500, 2)).astype("<i2")
    pieces = np.split(values, [0, 7, 7, 90, 91, 300])
    chunks = (chunk(b"data", piece.tobytes()) for piece in pieces)
    (tmp_path / "a.wav").write_bytes(wav_of([chunk(b"LIST", b"odd").join(chunks)]))
    (recording,) = open_recordings([tmp_path / "a.wav"])
    assert (recording.samples, recording.notes) == (500, ())
    for start, stop in np.sort([rng.choice(501, 2, replace=False) for _ in range(50)]):
        expected = values[start:stop] @ [1, 1j] / 32768
        np.testing.assert_array_equal(recording.read(start, stop - start)[0], expected)


def tones(times):
    """Across nine tenths of a band of 12 kHz."""
    return 0.1 * np.exp(2j * np.pi * np.outer(times, [-5300, -2111, 40, 1777, 5250])).sum(axis=1)


def assert_on_the_grid(timeline, zero, tolerance):
    for run in timeline.runs:
        times = float(run.time - zero) + np.arange(run.length) / timeline.sample_rate
        assert abs(samples_of(timeline, [run]) - tones(times)).max() < tolerance
        assert not any(run.lags)


@pytest.mark.parametrize(
    ("date", "week_seconds", "zero"),
    [("20200813T065220Z", 370_358, KIWI_UNIX), ("20200815T235941Z", 604_799, KIWI_UNIX + 234_441)],
)
def test_kiwis_come_onto_one_grid_by_their_stamps(tmp_path, date, week_seconds, zero):
    counts = np.arange(512 * 40)
    receivers = {
        "a": (0.31 + counts / 12001.03, ()),
        "b": (0.25007 + np.delete(counts, np.s_[5120:6144]) / 12001.19, ()),
        "c": (0.28002 + counts / 11998.9, (20,)),
    }
    for name, (times, faulty) in receivers.items():
        content = kiwi_wav(tones, times, week_seconds=week_seconds, faulty=faulty)
        (tmp_path / f"{date}_77500_{name}_iq.wav").write_bytes(content)
    rates = [recording.sample_rate for recording in open_recordings([tmp_path])]
    assert rates == pytest.approx([12001.03, 12001.19, 11998.9], abs=1e-4)
    timeline = timeline_of(tmp_path)
    assert [run.frequency for run in timeline.runs] == [77500] * 2
    assert sum(run.length for run in timeline.runs) > 18_500
    assert_on_the_grid(timeline, zero, 3e-4)
    # A pattern sorts them by name, which is not the order of these sites.
    site = "position: [0, 0], heading: 0, array: {type: uca, elements: 1, radius: 1}"
    rows = ", ".join(f"{{name: {name}, {site}}}" for name in "cab")
    (tmp_path / "s.yaml").write_text(f"sites: [{rows}]")
    with pytest.warns(DirectlocWarning, match="samples (lost|dropped)"):
        timeline = load_inputs(tmp_path / "s.yaml", sorted(tmp_path.glob("*.wav")))[1]
    assert [recording.name[-8] for recording in timeline.recordings] == list("cab")


def test_a_kiwi_whose_crystal_drifts_is_followed(tmp_path):
    def slow_tones(times):
        return tones(times / 10)

    seconds = np.arange(512 * 240) / 1200
    for name, bend in (("a", 0), ("b", 5e-8)):
        content = kiwi_wav(slow_tones, seconds + bend * (seconds - 50) ** 2, rate=1200)
        (tmp_path / f"20200813T065220Z_77500_{name}_iq.wav").write_bytes(content)
    timeline = timeline_of(tmp_path)
    (run,) = timeline.runs
    times = float(run.time - KIWI_UNIX) + (60_000 + np.arange(500)) / timeline.sample_rate
    # A straight line would be 40 us off here, which is an error of 0.03.
    late = timeline.recordings[1].read(run.starts[1] + 60_000, 500)
    assert abs(late - slow_tones(times)).max() < 0.003


def test_kiwis_of_both_rates_come_onto_the_lower_with_nothing_aliased(tmp_path):
    for name, rate, beyond in (("a", 20250.2, 0.2), ("b", 12001.1, 0)):

        def heard(times, beyond=beyond):
            return tones(times) + beyond * np.exp(2j * np.pi * 8000 * times)

        content = kiwi_wav(heard, 0.3 + np.arange(512 * 30) / rate, rate=int(rate))
        (tmp_path / f"20200813T065220Z_77500_{name}_iq.wav").write_bytes(content)
    timeline = timeline_of(tmp_path)
    assert timeline.sample_rate == pytest.approx(12001.1)
    assert_on_the_grid(timeline, KIWI_UNIX, 3e-4)


def test_a_kiwis_fresh_stamps_overrule_those_made_long_after_a_fix(tmp_path):
    times = 0.3 + np.arange(512 * 30) / 12001.1
    fresh, coasting = kiwi_wav(tones, times), kiwi_wav(tones, times + 6e-5)
    mixed, step = bytearray(fresh), 18 + 8 + 2048
    for at in range(fresh.index(b"kiwi") + 8, 20 * step, step):
        mixed[at : at + 10] = bytes([200]) + coasting[at + 1 : at + 10]
    for name, content in (("a", fresh), ("b", mixed)):
        (tmp_path / f"20200813T065220Z_77500_{name}_iq.wav").write_bytes(content)
    assert_on_the_grid(timeline_of(tmp_path), KIWI_UNIX, 3e-4)


def test_a_kiwi_with_no_gps_fix_says_so(tmp_path):
    (tmp_path / "a.wav").write_bytes(kiwi_wav(tones, np.arange(5120) / 12001.1, age=255))
    (recording,) = open_recordings([tmp_path / "a.wav"])
    assert (recording.samples, recording.sample_rate) == (5120, 12001)
    assert "no GPS stamps" in recording.notes[0]


def test_any_recordings_of_slightly_different_rates_come_onto_one_grid(tmp_path):
    paths = []
    for at, (rate, late) in enumerate([(12000, 0.01), (12001.7, 0.0200417), (11995, 0)]):
        capture = {"datetime": f"2026-01-01T12:00:{late:012.9f}Z"}
        samples = tones(late + np.arange(9000) / rate)
        paths.append(write_sigmf(tmp_path / str(at), samples, [capture], sample_rate=rate))
    timeline = timeline_of(*paths)
    assert timeline.sample_rate == 12000 and timeline.runs[0].length > 8600
    assert_on_the_grid(timeline, NOON, 2e-4)


@pytest.mark.skipif(not DCF77.is_dir(), reason="the measured recordings are absent")
def test_the_delays_of_a_real_time_signal():
    timeline = timeline_of(DCF77)
    spectra = np.fft.fft(np.hstack(list(timeline.blocks(timeline.runs[0], 1 << 17))))
    hertz = np.fft.fftfreq(1 << 17, 1 / timeline.sample_rate)
    places = [(11.977189, 51.466044), (8.798828, 46.499351), (3.600690, 51.500500)]
    seconds = [Geod(ellps="WGS84").inv(9.0112, 50.0152, *at)[2] / 299_792_458 for at in places]
    for other in (1, 2):
        cross = spectra[other] * spectra[0].conj() * (abs(hertz) > 200)
        misses = np.arange(-40, 41, 4) * 1e-6
        delays = seconds[other] - seconds[0] + misses
        peaks = [abs(cross @ np.exp(2j * np.pi * hertz * delay)) for delay in delays]
        assert abs(misses[np.argmax(peaks)]) < 10e-6


def write_parts(folder, pattern, rows, describe=None, **overall):
    """Three files for each of `rows`, one after another in time."""
    paths = []
    for name, channels in rows.items():
        for part, samples in enumerate(np.split(SAMPLES[channels], 3, axis=1)):
            base = folder / pattern.format(name=name, part=part + 9)
            base.parent.mkdir(exist_ok=True)
            capture = describe(part) if describe else {"datetime": f"2026-01-01T12:00:0{part}Z"}
            paths.append(write_sigmf(base, samples, [capture], sample_rate=240, **overall))
    return paths


SITES = {name: slice(4 * at, 4 * at + 4) for at, name in enumerate(PLACES)}


@pytest.mark.parametrize(
    ("pattern", "rows"),
    [
        ("part{part}", {"": slice(12)}),
        ("{name}_{part}", SITES),
        ("{part}-{name}", SITES),
        ("{name}/{part}", SITES),
        ("rx{name}_{part}", dict(enumerate(SITES.values()))),
        ("{part}_{name}", {f"rx{at // 4}_ch{at % 4}": slice(at, at + 1) for at in range(12)}),
    ],
)
def test_consecutive_files_are_one_recording(tmp_path, pattern, rows):
    paths = sorted(write_parts(tmp_path, pattern, rows))
    timeline = load_inputs(write_scenario(tmp_path), paths)[1]
    assert [(run.time, run.length) for run in timeline.runs] == [(NOON, 720)]
    np.testing.assert_array_equal(samples_of(timeline), SAMPLES)


def test_consecutive_files_by_their_counters_with_one_missing(tmp_path):
    paths = write_parts(tmp_path, "{part}", {"": slice(12)}, lambda at: {"global_index": 240 * at})
    with pytest.warns(DirectlocWarning, match="240 in 1 gap"):
        timeline = load_inputs(write_scenario(tmp_path), paths[::-2])[1]
    np.testing.assert_array_equal(samples_of(timeline), np.delete(SAMPLES, np.s_[240:480], 1))


def test_consecutive_files_give_fixes_and_serve_one_site(tmp_path):
    scenario, paths = write_scenario(tmp_path), write_parts(tmp_path, "{name}{part}x", SITES)
    ran = directloc("locate", scenario, *paths, "--format", "jsonl")
    assert json.loads(ran.out)["sources"][0]["position"] == pytest.approx(TRUTH, abs=3)
    loaded = Scenario.load(scenario)
    for given in (paths, paths[3:6]):
        (own,) = recordings_of_site(open_recordings(given), loaded, loaded.sites[1])
        np.testing.assert_array_equal(own.read(0, own.samples), SAMPLES[4:8])


def test_consecutive_files_that_describe_their_array_are_one_site(tmp_path):
    survey = {
        "geolocation": {"type": "Point", "coordinates": [11, 48, 500]},
        "spatial:aperture_azimuth": 30,
        "spatial:element_geometry": SQUARE,
    }
    (tmp_path / "s.yaml").write_text("frequency: 4e8")
    write_parts(tmp_path, "{part}", {"": slice(4)}, **survey)
    scenario, timeline = load_inputs(tmp_path / "s.yaml", [tmp_path])
    assert (len(scenario.sites), timeline.runs[0].length) == (1, 720)


@pytest.mark.parametrize("capture", [{}, {"datetime": "2026-01-01T12:00:00Z"}])
def test_files_that_may_be_of_one_time_are_not_joined(tmp_path, capture):
    paths = write_parts(tmp_path, "{part}", {"": slice(12)}, lambda _: capture)
    assert "follow each other need time" in refusal("locate", write_scenario(tmp_path), *paths)


def test_a_collection_and_a_folder_follow_the_channel_index(tmp_path):
    order = [2, 0, 3, 1, 7, 6, 5, 4, 8, 9, 11, 10]
    for at, channel in enumerate(order):
        spatial = {"spatial:num_elements": 4, "spatial:channel_index": channel % 4}
        write_sigmf(tmp_path / f"f{at}", SAMPLES[channel], **spatial)
    for _ in ("the folder's files", "the collection in it"):
        recordings = open_recordings([tmp_path])
        np.testing.assert_array_equal(np.vstack([r.read(0, 720) for r in recordings]), SAMPLES)
        collection = {"collection": {"core:streams": [f"f{at}" for at in range(12)]}}
        (tmp_path / "all.sigmf-collection").write_text(json.dumps(collection))
