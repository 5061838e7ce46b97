"""Samples and stamps that are not what they claim are named, and honest ones never are."""

import warnings

import numpy as np
import pytest
from commands import directloc, refusal
from gnuradio.directloc import DirectlocError
from gnuradio.directloc.recordings.opening import open_recordings
from gnuradio.directloc.recordings.plausibility.checking import check_plausibility
from recorded import heard, write_scenario, write_sigmf, write_sites
from scenes import complex_noise
from scipy.io import wavfile

COUNT = 4096
TYPES = {"cf32_le": "<f4", "cf64_le": "<f8", "ci16_le": "<i2", "ci8": "i1", "cu8": "u1"}
TYPES |= {"ci32_le": "<i4", "ci16_be": ">i2", "cf32_be": ">f4"}


def said(*paths):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            check_plausibility(open_recordings(paths))
        except DirectlocError as error:
            return f"refused: {error}"
    return "\n".join(str(warning.message) for warning in caught)


def stored(samples, datatype):
    """Full scale is 1, and integers clip there."""
    dtype, values = np.dtype(TYPES[datatype]), np.ascontiguousarray(samples.T).view(float)
    if dtype.kind != "f":
        half = 2.0 ** (8 * dtype.itemsize - 1)
        values = np.clip(np.floor(values * half), -half, half - 1) + half * (dtype.kind == "u")
    return values.astype(dtype).tobytes()


def waveform(rng, kind):
    n = np.arange(COUNT)
    offset = rng.choice([0, 0.125, 0.25, 0.2, -0.5, rng.uniform(-0.5, 0.5), rng.uniform(0, 0.02)])
    hold = int(rng.choice([1, 2, 4, 5, 8, 50]))
    narrow = np.fft.ifft(complex_noise(rng, COUNT) * (abs(np.fft.fftfreq(COUNT)) < 0.5 / hold))
    base = {
        "noise": narrow / narrow.std(),
        "tone": np.ones(COUNT),
        "two tones": 1
        + rng.choice([1, 0.5]) * np.exp(-4j * np.pi * offset * n + 6j * rng.random()),
        "bpsk": np.repeat(rng.choice([-1, 1], COUNT), hold)[:COUNT],
        "qpsk": np.repeat(np.exp(0.5j * np.pi * (rng.integers(4, size=COUNT) + 0.5)), hold)[:COUNT],
        "am": 1 + 0.8 * np.cos(2 * np.pi * n * rng.uniform(0, 0.1)),
        "fm": np.exp(2j * np.sin(2 * np.pi * n * rng.uniform(0, 0.05))),
        "bursts": complex_noise(rng, COUNT) * (n // 300 % 2),
        "nothing": np.zeros(COUNT),
    }[kind]
    return base * np.exp(2j * np.pi * offset * n)


def on_ring(rng, signal, snr_db=20, channels=5):
    phases = 2.5 * np.cos(1.05 - 2 * np.pi * np.arange(channels) / channels)
    noise = complex_noise(rng, channels, len(signal)) * 10 ** (-snr_db / 20)
    return np.exp(1j * phases)[:, None] * signal + noise


def honest_files(folder, rng):
    kind = rng.choice(
        ["noise", "tone", "two tones", "bpsk", "qpsk", "am", "fm", "bursts", "nothing"]
    )
    channels = int(rng.choice([2, 3, 4, 5, 8]))
    places = np.arange(channels)
    ring = 2.5 * np.cos(rng.uniform(0, 7) - 2 * np.pi * places / channels)
    phases = [ring, rng.uniform(-3, 3) * places, 0 * places][rng.choice([0, 0, 1, 2])]
    samples = np.exp(1j * (phases + rng.uniform(0, 7)))[:, None] * waveform(rng, kind)
    samples += complex_noise(rng, channels, COUNT) * 10 ** (-rng.choice([0, 10, 20, 40, 60]) / 20)
    # A receiver's own faults: a DC spike, and an image from unequal I and Q.
    samples += rng.choice([0, 0, 0.3]) + rng.choice([0, 0.05]) * samples.conj()
    level = rng.choice([0.003, 0.02, 0.2, 0.6, 0.95, 3, 30])
    datatype = rng.choice(list(TYPES))
    samples *= level
    if rng.random() < 0.3:  # converted from 8 bits
        samples = np.clip(np.floor(samples.view(float) * 128), -128, 127).view(complex) / 128
    parts = np.split(samples, channels if channels > 2 and rng.random() < 0.3 else 1)
    paths = [
        write_sigmf(folder / f"h{at}", part, content=stored(part, datatype), datatype=datatype)
        for at, part in enumerate(parts)
    ]
    return paths, (kind, channels, phases[:2], datatype, level, len(parts))


def test_honest_recordings_raise_no_doubt(tmp_path):
    rng = np.random.default_rng(1)
    for _ in range(60):
        paths, scene = honest_files(tmp_path, rng)
        assert said(*paths) == "", scene


@pytest.mark.parametrize("value", [0, 0.5, 1e-38, 1e30, np.nan, np.inf])
def test_silence_and_absurd_levels_are_left_to_the_estimator(tmp_path, value):
    noise = complex_noise(np.random.default_rng(2), 5, COUNT)
    assert said(write_sigmf(tmp_path / "a", np.full((5, COUNT), value))) == ""
    with np.errstate(invalid="ignore"):
        assert said(write_sigmf(tmp_path / "a", noise * value)) == ""


@pytest.mark.parametrize("true", ["cf32_le", "cf64_le", "ci16_le", "ci8", "cu8", "ci16_be"])
@pytest.mark.parametrize("claimed", ["cf32_le", "cf64_le", "ci16_le", "ci8", "cu8"])
def test_another_type_is_named(tmp_path, true, claimed):
    rng = np.random.default_rng(3)
    samples = 0.05 * on_ring(rng, complex_noise(rng, COUNT))
    path = write_sigmf(tmp_path / "a", samples, content=stored(samples, true), datatype=claimed)
    assert said(path) == "" if true == claimed else f"({true})" in said(path)


def test_another_type_is_named_in_every_format(tmp_path):
    rng = np.random.default_rng(3)
    content = stored(0.05 * complex_noise(rng, 1, COUNT), "cf32_le")
    (tmp_path / "a.cs16").write_bytes(content)
    wavfile.write(tmp_path / "a.wav", 8000, np.frombuffer(content, "<i2").reshape(-1, 2))
    for name in ("a.cs16", "a.wav"):
        assert "seems to hold complex64" in said(tmp_path / name)


@pytest.mark.parametrize(
    ("weight", "how"), [(1, "Q is 0"), (1j, "I is 0"), (1 + 1j, "Q equals I"), (1 - 1j, "minus I")]
)
def test_one_real_signal_in_both_parts_is_refused(tmp_path, weight, how):
    samples = heard(COUNT)
    np.save(tmp_path / "a.npy", samples.real * complex(weight))
    message = refusal("locate", write_scenario(tmp_path), tmp_path / "a.npy")
    assert how in message and "real-valued" in message
    samples[4:8] = samples[4:8].real * weight
    ran = directloc("locate", write_scenario(tmp_path), *write_sites(tmp_path, samples))
    assert ran.status == 0 and "mast.sigmf-meta, so it holds real-valued" in ran.err


@pytest.mark.parametrize("files", [1, 5])
@pytest.mark.parametrize(("centre", "width"), [(0.125, 0), (0.02, 0), (0.4, 0), (0.1, 0.1)])
def test_real_samples_read_in_pairs_are_refused(tmp_path, files, centre, width):
    rng = np.random.default_rng(4)
    band = abs(np.fft.fftfreq(2 * COUNT) - centre) <= width / 2 + 0.5 / COUNT / 2
    signal = np.fft.ifft(complex_noise(rng, 2 * COUNT) * band)
    parts = np.split(on_ring(rng, signal / signal.std()).real, files)
    paths = [
        write_sigmf(tmp_path / f"{at}", part, content=part.T.astype("<f4").tobytes())
        for at, part in enumerate(parts)
    ]
    message = said(*paths)
    assert message.startswith("refused: ") and "real-valued" in message


def test_true_samples_that_look_like_real_ones_are_not_refused(tmp_path):
    rng, n = np.random.default_rng(5), np.arange(COUNT)
    # Two tones from broadside, whose sum happens to be a real tone's pairs.
    tones = np.cos(0.8 * np.arange(2 * COUNT)).view(complex) + 0.01 * complex_noise(rng, 5, COUNT)
    # At the band's edge, Q that is 4 degrees out is half a sample late.
    edge = on_ring(rng, np.exp(2j * np.pi * 0.478 * n), 50)
    skewed = edge.real + 1j * (edge * np.exp(-0.07j)).imag
    for samples in (tones, skewed):
        message = said(write_sigmf(tmp_path / "a", samples))
        assert "real-valued" in message and "refused" not in message


@pytest.mark.parametrize("kind", ["noise", "tone", "qpsk"])
@pytest.mark.parametrize("seed", range(3))
def test_another_layout_is_named(tmp_path, kind, seed):
    rng = np.random.default_rng(seed)
    samples = on_ring(rng, waveform(rng, kind) * np.exp(0.3j * np.arange(COUNT)), 10)
    path = write_sigmf(tmp_path / "a", samples, content=samples.astype("<c8").tobytes())
    assert "one channel after another, but is read as interleaved" in said(path)
    for claimed in (3, 4, 8):
        path = write_sigmf(tmp_path / "a", samples, num_channels=claimed)
        assert f"seems to hold 5 channels, but is read as {claimed}" in said(path)
    np.save(tmp_path / "a.npy", samples.T.reshape(5, -1))
    assert "do not reshape" in said(tmp_path / "a.npy")


def stamped(folder, times, counted=False):
    """A capture of one second for each time."""
    captures = [
        {"sample_start": 100 * at, "datetime": time if "T" in time else f"2026-01-01T12:00:{time}Z"}
        | ({"global_index": 100 * at} if counted else {})
        for at, time in enumerate(times)
    ]
    return write_sigmf(folder / "a", np.zeros(100 * len(times)), captures, sample_rate=100)


@pytest.mark.parametrize(
    ("times", "counted", "cause"),
    [
        (["00.0", "01.0", "02.0"], True, ""),
        (["00.0", "10.0", "20.0"], False, ""),
        (["00.0", "01.1", "01.95", "09.0"], True, ""),
        (["1970-01-01T00:00:05Z"], False, ""),
        (["00.0", "00.5", "01.0"], False, "fit 200 samples a second, but it states 100"),
        (["00.0", "04.0", "08.0"], True, "fit 25 samples a second"),
        (["00.0", "00.0", "00.0"], False, "clock stood still"),
        (["30.0", "31.0", "02.0"], False, "step back by 30 s"),
        (["1970-01-01T00:00:05Z", "01.0"], False, "jump by years"),
        (["1980-01-06T00:00:05Z"], False, "never set"),
        (["2199-01-01T00:00:00Z"], False, "in the future"),
    ],
)
def test_stamps_that_cannot_be_true(tmp_path, times, counted, cause):
    message = said(stamped(tmp_path, times, counted))
    assert cause in message and bool(cause) == bool(message)


@pytest.mark.parametrize(
    ("time", "cause"),
    [
        ("1970-01-01T00:00:09Z", "van.sigmf-meta was never set"),
        ("2026-01-01T14:00:01Z", "2 h apart, as if one were in local time"),
        ("2026-01-01T12:00:18Z", "GPS time"),
    ],
)
def test_why_clocks_differ_is_named(tmp_path, time, cause):
    samples = heard(500)
    paths = write_sites(tmp_path, samples, [{"datetime": "2026-01-01T12:00:00Z"}], sample_rate=1e3)
    write_sigmf(tmp_path / "van", samples[8:], [{"datetime": time}], sample_rate=1e3)
    assert cause in refusal("locate", write_scenario(tmp_path), *paths)
