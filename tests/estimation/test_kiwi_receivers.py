"""`locate` on KiwiSDR recordings of long-wave stations, with what real ones have wrong."""

import json

import numpy as np
import pytest
from commands import directloc
from field_files import kiwi_wav
from pyproj import Geod
from scenes import complex_noise
from scipy.ndimage import map_coordinates

EARTH, LIGHT = Geod(ellps="WGS84"), 299_792_458
PLACES = [(46.5, 8.8), (51.5, 12.0), (51.5, 3.6), (53.6, 7.1), (45.8, 0.6)]
TRUTH = (49.2, 9.4)
RATE, SECONDS = 24_000, 6
TIMES = np.arange(RATE * (SECONDS + 1)) / RATE
HERTZ = np.fft.fftfreq(len(TIMES), 1 / RATE)


def signs(rng, baud):
    return rng.choice([-1, 1], int(TIMES[-1] * baud) + 1)[(TIMES * baud).astype(int)]


def time_signal(rng):
    """Nearly all of it is carrier."""
    return np.exp(0.27j * signs(rng, 650))


def minimum_shift(rng):
    return np.exp(0.5j * np.pi * np.cumsum(signs(rng, 200)) * 200 / RATE)


def heard(rng, signal, place, source=TRUTH):
    seconds = EARTH.inv(*place[::-1], *source[::-1])[2] / LIGHT
    return np.fft.fft(signal) * np.exp(-2j * np.pi * (HERTZ * seconds + rng.random()))


def last_fix(folder, rng, spectra, *options, snr_db=20, rates=12001, passband=500):
    """The SNRs are in a kilohertz."""
    rows = []
    for at, (snr, rate, _) in enumerate(np.broadcast(snr_db, rates, range(len(spectra)))):
        noise = np.fft.fft(complex_noise(rng, len(TIMES))) * (RATE / 1000) ** 0.5 / 10 ** (snr / 20)
        wave = np.fft.ifft((spectra[at] + noise) * (abs(HERTZ) < passband))
        wave *= 0.1 / wave.std()
        times = rng.uniform(0.2, 0.4) + np.arange(SECONDS * rate // 512 * 512) / (rate + at / 9)
        samples = iter(map_coordinates(wave, [times * RATE]).reshape(-1, 512))
        content = kiwi_wav(lambda _, samples=samples: next(samples), times, rate=int(rate))
        (folder / f"20200813T065220Z_77500_rx{at}_iq.wav").write_bytes(content)
        position = dict(zip(("lat", "lon"), PLACES[at], strict=True))
        site = {"name": f"rx{at}", "position": position, "array": {"type": "single"}}
        rows.append(site | {"clock_error": "1 us"})
    search = {"lat": [45, 55], "lon": [-2, 14], "alt": 0}
    scenario, log = folder / "sites.yaml", folder / "fixes.jsonl"
    scenario.write_text(json.dumps({"sync": "time", "sites": rows, "search": search}))
    directloc("locate", scenario, *folder.glob("*.wav"), "--memory", "all", "-o", log, *options)
    return json.loads(log.read_text().splitlines()[-1])


def assert_found(fix, metres):
    """Within an ellipse of at most that half-axis."""
    (source,) = fix["sources"]
    error = EARTH.inv(source["lon"], source["lat"], *TRUTH[::-1])[2]
    assert error < source["ellipse"]["semi_major"] < metres


@pytest.mark.parametrize(
    ("modulation", "rates", "options"),
    [
        (minimum_shift, 12001, []),
        (time_signal, [12001, 20250, 11999], []),
        (time_signal, 12001, ["--bandwidth", "1.2kHz", "--bands", 64]),
    ],
)
def test_the_window_and_the_bands_suit_the_signal(tmp_path, modulation, rates, options):
    rng = np.random.default_rng(3)
    signal = modulation(rng)
    spectra = [heard(rng, signal, place) for place in PLACES[:3]]
    assert_found(last_fix(tmp_path, rng, spectra, *options, rates=rates), 5000)


def test_a_weak_receiver_does_not_spoil_the_good_ones(tmp_path):
    rng = np.random.default_rng(1)
    signal = time_signal(rng)
    spectra = [heard(rng, signal, place) for place in PLACES]
    fix = last_fix(tmp_path, rng, spectra, "--bands", 64, snr_db=[25, 25, 20, 20, -3])
    assert_found(fix, 10_000)


def test_a_carrier_does_not_vouch_for_the_delays_of_another_transmitter(tmp_path):
    rng = np.random.default_rng(2)
    signal, other = time_signal(rng), 0.3 * complex_noise(rng, len(TIMES))
    spectra = [heard(rng, signal, at) + heard(rng, other, at, (52, 6)) for at in PLACES[:3]]
    fix = last_fix(tmp_path, rng, spectra, "--bands", 64, snr_db=35, passband=5000)
    assert (fix["status"], fix["sources"]) == ("no-fit", [])
