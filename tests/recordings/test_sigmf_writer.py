import json
import resource

import numpy as np
import pytest
from gnuradio.directloc import DirectlocError
from gnuradio.directloc.model.geodesy import Origin
from gnuradio.directloc.recordings.sigmf_writer import SigmfWriter
from scenes import complex_noise, ring_sites

SAMPLES = complex_noise(np.random.default_rng(0), 5, 30).astype(np.complex64)


def test_the_reference_library_reads_back_samples_captures_and_place(tmp_path):
    sigmf = pytest.importorskip("sigmf")
    (site,) = ring_sites([(0, 0, 10)])
    path, origin = tmp_path / "roof.v2", Origin(48.1, 11.5, 500)
    with SigmfWriter(path, 5, sample_rate=2e6, site=site, origin=origin, oversampling=2) as writer:
        writer.start_capture(frequency=4e8, time=(1_700_000_000, 1.25e-8), global_index=7)
        writer.write(SAMPLES[:, :10])
        writer.start_capture(frequency=1e8)
        writer.start_capture(frequency=5e8, time=(1_700_000_000, 1 - 1e-14))
        writer.write(SAMPLES[:, 10:])
        writer.start_capture(frequency=6e8)

    recording = sigmf.sigmffile.fromfile(f"{path}.sigmf-meta")
    recording.validate()
    assert np.array_equal(recording.read_samples().T, SAMPLES)
    first, second = recording.get_captures()
    assert first["core:datetime"] == "2023-11-14T22:13:20.000000012500Z"
    assert second["core:datetime"] == "2023-11-14T22:13:21.000000000000Z"
    assert (first["core:global_index"], "core:global_index" in second) == (7, False)
    assert (second["core:sample_start"], second["core:frequency"]) == (10, 5e8)
    assert second["spatial:aperture_azimuth"] == 90
    assert second["spatial:element_geometry"][1]["point"] == site.elements[1].tolist()
    place = recording.get_global_field("core:geolocation")["coordinates"]
    assert place == pytest.approx([11.5, 48.1, 510])


def test_the_files_are_whole_before_closing_and_after_an_interrupt(tmp_path):
    meta, data = tmp_path / "x.sigmf-meta", tmp_path / "x.sigmf-data"
    with pytest.raises(KeyboardInterrupt), SigmfWriter(meta, 5) as writer:
        writer.start_capture(frequency=4e8)
        writer.write(SAMPLES)
        assert json.loads(meta.read_text())["captures"][0]["core:frequency"] == 4e8
        writer._data.write(b"half a sample")
        raise KeyboardInterrupt
    assert data.read_bytes() == SAMPLES.T.tobytes()
    assert sorted(tmp_path.iterdir()) == [data, meta]


@pytest.mark.parametrize("name", ["x.sigmf-meta", "x.sigmf-data"])
def test_nothing_is_overwritten_unasked(tmp_path, name):
    (tmp_path / name).write_text("precious")
    with pytest.raises(DirectlocError, match=f"{name} exists"):
        SigmfWriter(tmp_path / "x", 1)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]
    with SigmfWriter(tmp_path / "x", 5, overwrite=True) as writer:
        writer.write(SAMPLES)
    assert (tmp_path / "x.sigmf-data").read_bytes() == SAMPLES.T.tobytes()


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("room", [0, 100, 300], ids=["no samples", "none fit", "no metadata fits"])
def test_an_old_recording_stays_until_a_new_one_is_on_the_disk(tmp_path, room):
    with SigmfWriter(tmp_path / "x", 5) as writer:
        writer.write(SAMPLES)
    before, limits = contents(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    with SigmfWriter(tmp_path / "x", 5, description="long" * 99, overwrite=True) as writer:
        writer.start_capture(frequency=1e8)
        writer.write(SAMPLES[:, :0])
        if room:
            resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
            try:
                with pytest.raises(OSError, match=r"/x\.sigmf-(data|meta)'"):
                    writer.write(SAMPLES[:, :5])
            finally:
                resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(tmp_path) == before


def test_a_writer_without_samples_does_not_spoil_the_recording_that_replaced_its_own(tmp_path):
    with SigmfWriter(tmp_path / "x", 5), SigmfWriter(tmp_path / "x", 5, overwrite=True) as second:
        second.start_capture(frequency=1e8)
        second.write(SAMPLES)
    assert b"core:frequency" in contents(tmp_path)["x.sigmf-meta"]
    assert contents(tmp_path)["x.sigmf-data"] == SAMPLES.T.tobytes()


def test_a_missing_folder_is_refused_before_any_samples_come(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"unmade/x\.sigmf-meta"):
        SigmfWriter(tmp_path / "unmade" / "x", 5)


def test_a_link_to_another_disk_is_written_through(tmp_path):
    (tmp_path / "far").write_bytes(b"old")
    (tmp_path / "x.sigmf-data").symlink_to("far")
    with SigmfWriter(tmp_path / "x", 5, overwrite=True) as writer:
        writer.write(SAMPLES)
    assert (tmp_path / "far").read_bytes() == SAMPLES.T.tobytes()
