import errno
import json
from fractions import Fraction

import numpy as np
import pytest
from flowgraphs import run_to_end
from gnuradio import directloc
from gnuradio.directloc.recordings.sigmf_writer import SigmfWriter
from radio_flowgraphs import Log, from_samples, valid_recording
from scenes import complex_noise, reference_scene

START = Fraction(1_800_000_000) + Fraction(1, 4)
SAMPLES = complex_noise(np.random.default_rng(6), 5, 20_000).astype(np.complex64)
FIRST_TAGS = {"rx_time": START, "rx_rate": 1e6, "rx_freq": 433.92e6}


def record(path, tags, **settings):
    sink = directloc.sigmf_sink(path, 5, **settings)
    run_to_end(from_samples(SAMPLES, tags, sink))
    return sink


def opened(path):
    return valid_recording(f"{path}.sigmf-meta")


def test_gaps_and_retunes_become_captures_that_the_sigmf_library_accepts(tmp_path):
    tags = {
        0: FIRST_TAGS,
        3000: {**FIRST_TAGS, "rx_time": START + Fraction(3000, 10**6)},
        9000: {"rx_time": START + Fraction(9777, 10**6)},
        15000: {"rx_freq": 868e6},
    }
    assert record(tmp_path / "a", tags, scenario=reference_scene(), site="site1").gaps == 1
    recording = opened(tmp_path / "a")
    np.testing.assert_array_equal(recording.read_samples().T, SAMPLES)
    assert recording.get_global_field("core:sample_rate") == 1e6
    assert recording.get_global_field("spatial:num_elements") == 5
    fields = ("sample_start", "global_index", "frequency", "datetime")
    assert [[c[f"core:{field}"] for field in fields] for c in recording.get_captures()] == [
        [0, 0, 433.92e6, "2027-01-15T08:00:00.250000000000Z"],
        [9000, 9777, 433.92e6, "2027-01-15T08:00:00.259777000000Z"],
        [15000, 15777, 868e6, "2027-01-15T08:00:00.265777000000Z"],
    ]


def test_a_source_without_tags_gets_the_given_settings_and_no_invented_time(tmp_path):
    record(tmp_path / "a", {}, sample_rate=1e5, frequency=1e8, duration=0.12345)
    recording = opened(tmp_path / "a")
    np.testing.assert_array_equal(recording.read_samples().T, SAMPLES[:, :12345])
    assert recording.get_captures() == [
        {"core:sample_start": 0, "core:frequency": 1e8, "core:global_index": 0}
    ]


def test_a_new_sample_rate_goes_on_in_a_new_recording(tmp_path):
    (tmp_path / "a-2.sigmf-data").write_text("someone else's")
    record(tmp_path / "a", {0: FIRST_TAGS, 5000: {"rx_rate": 2e6}})
    first, second = opened(tmp_path / "a"), opened(tmp_path / "a-3")
    assert [part.get_global_field("core:sample_rate") for part in (first, second)] == [1e6, 2e6]
    np.testing.assert_array_equal(second.read_samples().T, SAMPLES[:, 5000:])
    assert (tmp_path / "a-2.sigmf-data").read_text() == "someone else's"


def test_a_recording_is_overwritten_only_when_asked(tmp_path):
    data = tmp_path / "a.sigmf-data"
    data.write_text("precious")
    with pytest.raises(directloc.DirectlocError, match="exists"):
        directloc.sigmf_sink(tmp_path / "a", 5)
    assert data.read_text() == "precious"
    record(tmp_path / "a", {}, overwrite=True)
    assert data.stat().st_size == SAMPLES.nbytes


def test_a_run_without_samples_keeps_the_old_recording_and_the_name(tmp_path):
    data = tmp_path / "a.sigmf-data"
    data.write_text("precious")
    sink = directloc.sigmf_sink(tmp_path / "a", 5, overwrite=True)
    run_to_end(from_samples(SAMPLES[:, :0], {}, sink))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]
    run_to_end(from_samples(SAMPLES, {}, sink))
    assert data.stat().st_size == SAMPLES.nbytes


def test_a_full_disk_ends_the_recording_whole_and_not_the_flowgraph(tmp_path, monkeypatch, capfd):
    write = SigmfWriter.write

    def write_until_full(writer, samples):
        if writer.samples_written:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(writer, samples)

    monkeypatch.setattr(SigmfWriter, "write", write_until_full)
    sink = record(tmp_path / "a", {0: FIRST_TAGS, 100: {"rx_freq": 1e8}})
    assert sink.nitems_read(0) == SAMPLES.shape[1]
    assert "No space left" in Log(capfd)
    np.testing.assert_array_equal(opened(tmp_path / "a").read_samples().T, SAMPLES[:, :100])
    assert len(json.loads((tmp_path / "a.sigmf-meta").read_text())["captures"]) == 1
