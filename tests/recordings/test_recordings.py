import json
import struct
import tarfile
import warnings
import wave

import numpy as np
import pytest
from gnuradio.directloc import DirectlocError, Scenario
from gnuradio.directloc.chain.aligning import load_inputs
from gnuradio.directloc.model.errors import DirectlocWarning
from gnuradio.directloc.recordings.matching import fit_channels
from gnuradio.directloc.recordings.opening import open_recordings
from recorded import HERTZ, SQUARE, heard, write_scenario, write_sigmf, write_sites
from scipy.io import wavfile

pytestmark = pytest.mark.filterwarnings(
    "error::gnuradio.directloc.model.errors.DirectlocWarning", "ignore:.*no time stamps"
)

SAMPLES = (heard(50) / 64).astype(np.complex64)
# I and Q of two channels, in eighths of full scale, which every datatype holds exactly.
EIGHTHS = np.array([[-8, 7, 1, 0], [3, -2, -5, 4], [0, 6, -1, 2]])
EXPECTED = (EIGHTHS[:, ::2] + 1j * EIGHTHS[:, 1::2]).T / 8


@pytest.fixture
def sigmf():
    return pytest.importorskip(
        "sigmf", reason="the sigmf library, which is only on PyPI, is absent"
    )


def samples_of(recordings):
    return np.vstack([recording.read(0, recording.samples) for recording in recordings])


def read(*paths):
    return samples_of(open_recordings(paths))


def fitted(folder, *paths):
    return samples_of(fit_channels(open_recordings(paths), Scenario.load(write_scenario(folder))))


def stored(kind, bits):
    return EIGHTHS / 8 if kind == "f" else (EIGHTHS + 8 * (kind == "u")) * 2 ** (bits - 4)


@pytest.mark.parametrize(
    "datatype",
    ["ci8", "cu8"]
    + [f"c{t}_{end}" for t in ("f32", "f64", "i16", "u16", "i32", "u32") for end in ("le", "be")],
)
def test_every_complex_datatype(tmp_path, datatype):
    kind, bits = datatype[1], int(datatype[2:].split("_")[0])
    dtype = f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}"
    content = stored(kind, bits).astype(dtype).tobytes()
    path = write_sigmf(tmp_path / "a", EXPECTED, content=content, datatype=datatype)
    np.testing.assert_array_equal(read(path), EXPECTED)


@pytest.mark.parametrize("given", ["a.1.sigmf-meta", "a.1.sigmf-data", "a.1", "a.1.sigmf-", "."])
def test_a_recording_by_any_of_its_names(tmp_path, given):
    write_sigmf(tmp_path / "a.1", SAMPLES)
    np.testing.assert_array_equal(read(tmp_path / given), SAMPLES)


def test_a_pattern_may_name_both_files_but_none_twice(tmp_path):
    meta = write_sigmf(tmp_path / "a", SAMPLES)
    np.testing.assert_array_equal(read(*sorted(tmp_path.glob("a*"))), SAMPLES)
    with pytest.raises(DirectlocError, match="given twice"):
        read(meta, meta)


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_archives_that_the_sigmf_library_writes(tmp_path, suffix, sigmf):
    if suffix != ".sigmf" and not hasattr(sigmf.archive, "SIGMF_COMPRESSED_EXTS"):
        pytest.skip("this sigmf library writes no compressed archives")
    recording = sigmf.sigmffile.fromfile(str(write_sigmf(tmp_path / "a", SAMPLES)))
    recording.archive(str(tmp_path / f"packed{suffix}"))
    np.testing.assert_array_equal(read(tmp_path / f"packed{suffix}"), SAMPLES)


def test_a_collection_keeps_its_order_on_disk_and_in_an_archive(tmp_path, sigmf):
    folder = tmp_path / "set"
    folder.mkdir()
    names = [path.name for path in write_sites(folder, SAMPLES)]
    sigmf.SigMFCollection(names, base_path=folder).tofile(str(folder / "all"))
    with tarfile.open(tmp_path / "set.sigmf", "w") as archive:
        archive.add(folder, "set")
    for path in (folder / "all.sigmf-collection", folder / "all", folder, tmp_path / "set.sigmf"):
        np.testing.assert_array_equal(read(path), SAMPLES)


def test_a_collection_of_pairs_with_a_stale_hash(tmp_path):
    streams = [[path.stem, "00"] for path in write_sites(tmp_path, SAMPLES)]
    path = tmp_path / "all.sigmf-collection"
    path.write_text(json.dumps({"collection": {"core:streams": streams}}))
    with pytest.warns(DirectlocWarning, match="has changed since"):
        np.testing.assert_array_equal(fitted(tmp_path, path), SAMPLES)


def test_a_foreign_dataset_with_headers_an_offset_and_a_phase(tmp_path):
    first, second = (part.T.tobytes() for part in np.split(SAMPLES, [20], axis=1))
    (tmp_path / "other.dat").write_bytes(b"head" + first + b"second" + second + b"end")
    captures = [
        {"sample_start": 1000, "header_bytes": 4},
        {"sample_start": 1020, "header_bytes": 6, "spatial:phase_offset": 90},
    ]
    extras = {"dataset": "other.dat", "trailing_bytes": 3, "offset": 1000}
    path = write_sigmf(tmp_path / "a", SAMPLES, captures, content=b"", **extras)
    turned = SAMPLES * np.where(np.arange(50) < 20, 1, -1j)
    np.testing.assert_allclose(fitted(tmp_path, path), turned, atol=1e-7)


def test_metadata_as_windows_tools_save_it(tmp_path):
    path = write_sigmf(tmp_path / "a", SAMPLES, num_channels="12", sample_rate="2.4e6")
    path.write_bytes(path.read_text().upper().replace("\n", "\r\n").encode("utf-16"))
    (recording,) = open_recordings([path])
    assert (recording.channels, recording.samples, recording.sample_rate) == (12, 50, 2.4e6)


@pytest.mark.parametrize(
    ("overall", "message"),
    [
        ({"datatype": "rf32_le"}, "real-valued"),
        ({"datatype": "complex"}, "core:datatype is 'complex'"),
        ({"num_channels": 0}, "core:num_channels is '0'"),
        ({"num_channels": 10**9}, "limit of 1024"),
        ({"num_channels": 5}, "has 5 channels, but the scenario has 12"),
        ({"sample_rate": "2,4e6"}, "core:sample_rate.*comma"),
        ({"sample_rate": float("nan")}, "core:sample_rate.*not a number"),
        ({"version": "2.0.0"}, "install a newer"),
        ({"extensions": [{"name": "directloc", "version": "2.0.0"}]}, "install a newer"),
        ({"dataset": "../gone.dat"}, "gone.dat does not exist"),
    ],
)
def test_faulty_metadata_is_named(tmp_path, overall, message):
    with pytest.raises(DirectlocError, match=message):
        fitted(tmp_path, write_sigmf(tmp_path / "a", SAMPLES, **overall))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.sigmf-meta", b'{"global": {\n"a": 1,}}', "line 2: this is not valid JSON"),
        ("a.sigmf-meta", b"[" * 200_000, "nested too deeply|not valid JSON"),
        ("a.sigmf-meta", b'{"global": {"core:offset": 1, "core:offset": 2}}', "there twice"),
        ("a.sigmf-meta", b"", "is empty"),
        ("a.sigmf-meta", b"[]", "must be an object"),
        ("a.sigmf", b"nonsense" * 100, "cannot be read as an archive"),
        ("truth.csv", b"window,east\n0,1\n" * 6, "is text, not samples"),
        ("a.npy", b"\x93NUMPY\x01\x00\x10\x00{'descr", "not a whole .npy"),
        ("a.wav", b"RIFF\0\0\0\0WAVE", "no whole WAV header"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_files_that_are_not_recordings(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(DirectlocError, match=message):
        read(tmp_path / name)


@pytest.mark.parametrize("files", [1, 3, 12])
def test_raw_files_take_their_channels_from_the_scenario(tmp_path, files):
    paths = [tmp_path / f"{number}.cfile" for number in range(files)]
    for path, part in zip(paths, np.split(SAMPLES, files), strict=True):
        part.T.tofile(path)
    np.testing.assert_array_equal(fitted(tmp_path, *paths), SAMPLES)
    np.zeros(50, np.complex64).tofile(tmp_path / "extra")
    with pytest.raises(DirectlocError, match=f"{files + 1} recordings, but the scenario has 12"):
        fitted(tmp_path, *paths, tmp_path / "extra")


@pytest.mark.parametrize("count", [5, 12, 50])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["<c8", ">c16"])
def test_npy_either_way_round(tmp_path, count, order, dtype):
    samples = SAMPLES[:, :count]
    for array in (samples,) if count == 12 else (samples, samples.T):
        np.save(tmp_path / "a.npy", np.array(array, dtype, order=order))
        np.testing.assert_array_equal(fitted(tmp_path, tmp_path / "a.npy"), samples)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (SAMPLES.real, "real-valued"),
        (np.array([None]), "holds object"),
        (SAMPLES.reshape(3, 4, 50), r"shape \(3, 4, 50\)"),
    ],
)
def test_npy_that_is_not_iq(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(DirectlocError, match=message):
        read(tmp_path / "a.npy")


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f4", "f8"])
def test_wav_that_scipy_writes(tmp_path, dtype):
    wavfile.write(tmp_path / "a.wav", 48000, stored(dtype[0], 8 * int(dtype[1])).astype(dtype))
    np.testing.assert_array_equal(read(tmp_path / "a.wav"), EXPECTED)
    assert open_recordings([tmp_path / "a.wav"])[0].sample_rate == 48000


def test_wav_of_24_bits_and_extensible_rf64(tmp_path):
    frames = b"".join(int(v).to_bytes(3, "little", signed=True) for v in stored("i", 24).flat)
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((4, 3, 48000, 0, "NONE", ""))
        file.writeframes(frames)
    np.testing.assert_array_equal(read(tmp_path / "a.wav"), EXPECTED)
    (tmp_path / "b.wav").write_bytes(
        b"RF64\xff\xff\xff\xffWAVE"
        + struct.pack("<4sIQQQI", b"ds64", 28, 0, len(frames), 3, 0)
        + struct.pack("<4sIHHIIHHHHIH14x", b"fmt ", 40, 0xFFFE, 4, 48000, 0, 12, 24, 22, 24, 0, 1)
        + b"odd \1\0\0\0x\0data\xff\xff\xff\xff"
        + frames
        + b"LIST\4\0\0\0INFO"
    )
    np.testing.assert_array_equal(read(tmp_path / "b.wav"), EXPECTED)


@pytest.mark.parametrize("tracks", [1, 12])
def test_wav_of_real_sound_is_named(tmp_path, tracks):
    wavfile.write(tmp_path / "a.wav", 48000, SAMPLES.real.T[:, :tracks].copy())
    with pytest.raises(DirectlocError, match="real-valued"):
        fitted(tmp_path, tmp_path / "a.wav")


@pytest.mark.parametrize("name", ["a.sigmf-data", "a.raw", "a.npy", "a.wav", "b.sigmf"])
def test_a_cut_off_file_gives_its_whole_samples_and_a_warning(tmp_path, name):
    meta = write_sigmf(tmp_path / "a", SAMPLES, [{}, {"sample_start": 49}])
    interleaved = SAMPLES.T.copy()
    interleaved.tofile(tmp_path / "a.raw")
    np.save(tmp_path / "a.npy", interleaved)
    wavfile.write(tmp_path / "a.wav", 48000, interleaved.view(np.float32))
    with tarfile.open(tmp_path / "b.sigmf", "w") as archive:
        for member in (meta, meta.with_suffix(".sigmf-data")):
            archive.add(member, member.name)
    content = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(content[: content.index(interleaved[47].tobytes()) + 13])
    with pytest.warns(DirectlocWarning, match="cut off"):
        np.testing.assert_array_equal(fitted(tmp_path, tmp_path / name), SAMPLES[:, :47])


def test_damaged_metadata_is_refused_or_read_but_never_a_crash(tmp_path):
    rng = np.random.default_rng(3)
    point = {"type": "Point", "coordinates": [11, 48]}
    capture = {"sample_start": 9, "frequency": HERTZ, "datetime": "2026-01-01T00:00:00Z"}
    capture |= {"global_index": 9, "header_bytes": 0, "geolocation": point}
    capture |= {f"spatial:{key}": 0 for key in ("aperture_bearing", "phase_offset")}
    capture |= {"spatial:element_geometry": SQUARE * 3}
    overall = {"sample_rate": 1e6, "num_channels": 12, "trailing_bytes": 0, "offset": 0}
    overall |= {"extensions": [], "datatype": "cf32_le", "spatial:num_elements": 12}
    oddities = [None, -1, 0.5, 1e18, 1e-300, 10**400, "x", [], [[]], [{}], {}, {"a": 1}, True]
    scenario = write_scenario(tmp_path)
    refused = 0
    for _ in range(200):
        fields = [dict(capture), dict(overall)]
        damaged = fields[rng.integers(2)]
        damaged[rng.choice(list(damaged))] = oddities[rng.integers(len(oddities))]
        path = write_sigmf(tmp_path / "a", SAMPLES, [{}, fields[0]], **fields[1])
        try:
            with warnings.catch_warnings(record=True):
                warnings.simplefilter("always")
                timeline = load_inputs(scenario, [path])[1]
            assert all(len(block) == 12 for run in timeline.runs for block in timeline.blocks(run))
        except DirectlocError:
            refused += 1
    assert 40 < refused < 180


def spatial(lon, heading, geometry):
    return {
        "geolocation": {"type": "Point", "coordinates": [lon, 48, 500]},
        "spatial:aperture_azimuth": heading,
        "spatial:element_geometry": [{"point": point} for point in geometry],
    }


def test_recordings_fill_in_what_the_scenario_leaves_out(tmp_path):
    whole = write_sigmf(tmp_path / "west", SAMPLES[:4], [spatial(11, 30, SQUARE)])
    parts = [
        write_sigmf(
            tmp_path / f"east{index}",
            SAMPLES[index],
            [spatial(11.01, 200, [SQUARE[index]])],
            **{"spatial:num_elements": 3, "spatial:channel_index": index},
        )
        for index in range(3)
    ]
    path = tmp_path / "s.yaml"
    path.write_text("frequency: 1e8\nsites: [{name: a}, {name: b, heading: 210}]")
    scenario, _ = load_inputs(path, [whole, *parts])
    a, b = scenario.sites
    assert (a.heading, b.heading) == (30, 210)
    assert (a.elements.tolist(), b.elements.tolist()) == (SQUARE, SQUARE[:3])
    assert scenario.origin.to_geodetic(b.position) == pytest.approx((48, 11.01, 500))

    path.write_text("frequency: 1e8")
    assert [s.name for s in load_inputs(path, [whole, *parts])[0].sites] == ["west", "east0"]
    with pytest.warns(DirectlocWarning, match="has channel 2, but follows"):
        load_inputs(path, [whole, parts[0], parts[2], parts[1]])

    path.write_text("frequency: 1e8\nsites: [{position: {lat: 48, lon: 11.01, alt: 9}}, {}]")
    with pytest.warns(DirectlocWarning, match="west was recorded 746 m from site site1"):
        load_inputs(path, [whole, *parts])


def test_a_tilted_and_rolled_aperture(tmp_path):
    capture = spatial(11, 0, [[1, 0, 0], [0, 1, 0]]) | {
        "spatial:aperture_bearing": {"azimuth": 70, "elevation": 90},
        "spatial:aperture_rotation": 90,
    }
    (recording,) = open_recordings([write_sigmf(tmp_path / "a", SAMPLES[:2], [capture])])
    assert recording.survey.heading == 70
    # Boresight points at the zenith. The roll takes left to the aperture's top, now behind.
    np.testing.assert_allclose(recording.survey.array, [[0, 0, 1], [-1, 0, 0]], atol=1e-12)
