"""Whatever the damage, a recording is read to its end or refused in one line."""

import io
import json
import re
import tarfile
import zipfile

import numpy as np
import pmt
import pytest
from field_files import iqf_frame, kiwi_wav, rx_time, write_meta_sink
from gnuradio.directloc import Scenario
from gnuradio.directloc.model.times import format_time
from gnuradio.directloc.recordings.matching import fit_channels, join_consecutive_files
from gnuradio.directloc.recordings.opening import open_recordings
from gnuradio.directloc.recordings.timeline import Timeline
from mutation import assert_read_or_refused, mutants
from recorded import heard, write_sigmf

SAMPLES = (heard(60)[:2] / 64).astype(np.complex64)
MUTANTS = 50


def after(content, mark, count):
    found = re.finditer(re.escape(mark), content)
    return [at for match in found for at in range(match.start(), match.start() + count)]


def meta_sink(folder, detached=False):
    tags = [(0, "rx_time", rx_time(1_767_268_800, 0.5)), (0, "rx_freq", pmt.from_double(4e8))]
    tags.append((30, "burst", pmt.to_pmt({"a": np.arange(3, dtype="f4"), "b": [1, 2j]})))
    path = write_meta_sink(folder / "a.dat", SAMPLES, tags, detached, segment=25)
    path = folder / "a.dat.hdr" if detached else path
    return [path], after(path.read_bytes(), b"\t\7\2\0\4strt", 150)


def detached_meta_sink(folder):
    return meta_sink(folder, detached=True)


def iqf(folder):
    for name, numbers in (("a", (0, 1)), ("b", (2,))):
        frames = (iqf_frame(SAMPLES, at, 1_767_268_800_000 + at) for at in numbers)
        (folder / f"{name}.iqf").write_bytes(b"".join(frames))
    places = after((folder / "a.iqf").read_bytes(), b"\x5a\xb9\xf7\x2b", 108)
    return [folder / "a.iqf", folder / "b.iqf"], places


def kiwi(folder):
    paths = [folder / f"20200813T065220Z_77500_{name}_iq.wav" for name in "ab"]
    for path, rate in zip(paths, (12001.1, 12001.2), strict=True):
        path.write_bytes(kiwi_wav(lambda t: 0.1 * np.exp(9e3j * t), np.arange(3072) / rate))
    return paths, [*range(44), *after(paths[0].read_bytes(), b"kiwi", 26)]


def npy(folder):
    np.save(folder / "a.npy", SAMPLES)
    return [folder / "a.npy"], list(range(160))


def sigmf(folder):
    captures = [
        {"sample_start": at, "datetime": f"2026-01-01T12:00:00.0{at}Z", "global_index": at}
        for at in (0, 30)
    ]
    captures[0]["geolocation"] = {"coordinates": [11, 48]}
    return [write_sigmf(folder / "a", SAMPLES, captures, sample_rate=1000, offset=0)], None


def collection(folder):
    for at in (0, 1):
        write_sigmf(folder / f"ch{at}", SAMPLES[at], **{"spatial:channel_index": at})
    streams = {"core:version": "1.2.0", "core:streams": [["ch1", ""], {"name": "ch0"}]}
    (folder / "a.sigmf-collection").write_text(json.dumps({"collection": streams}))
    return [folder / "a.sigmf-collection"], None


def tar(folder):
    meta = sigmf(folder)[0][0]
    with tarfile.open(folder / "b.sigmf", "w", format=tarfile.USTAR_FORMAT) as archive:
        for path in (meta, meta.with_suffix(".sigmf-data")):
            member = tarfile.TarInfo(path.name)
            member.size = path.stat().st_size
            archive.addfile(member, io.BytesIO(path.read_bytes()))
    return [folder / "b.sigmf"], list(range(3000))


def zipped(folder):
    meta = sigmf(folder)[0][0]
    with zipfile.ZipFile(folder / "b.sigmf.zip", "w") as archive:
        for path in (meta, meta.with_suffix(".sigmf-data")):
            archive.writestr(zipfile.ZipInfo(path.name), path.read_bytes(), zipfile.ZIP_DEFLATED)
    return [folder / "b.sigmf.zip"], after((folder / "b.sigmf.zip").read_bytes(), b"PK", 22)


@pytest.mark.parametrize(
    "write", [meta_sink, detached_meta_sink, iqf, kiwi, npy, sigmf, collection, tar, zipped]
)
def test_damage_is_read_or_refused(tmp_path, write):
    paths, places = write(tmp_path)
    (tmp_path / "s.yaml").write_text("sites: [{array: {type: ula, elements: 2, spacing: 0.3}}]")
    scenario = Scenario.load(tmp_path / "s.yaml")

    def read(content):
        paths[0].write_bytes(content)
        recordings = join_consecutive_files(open_recordings(paths), 2, None)
        timeline = Timeline(fit_channels(recordings, scenario))
        for run in timeline.runs:
            assert format_time(float(timeline.start_time(run)))
            assert sum(block.size for block in timeline.blocks(run)) == 2 * run.length

    assert_read_or_refused(read, mutants(paths[0].read_bytes(), MUTANTS, 1, places))
