"""One site's detector, on bands that are written out here and not by the simulator."""

import numpy as np
import pytest
from gnuradio.directloc import DirectlocError
from gnuradio.directloc.directloc_python import BandScanner
from gnuradio.directloc.scanning.choices import ScanChoice
from gnuradio.directloc.scanning.site_scanner import SiteScanner
from scenes import complex_noise

RATE, CENTRE, COUNT = 1.2e6, 868e6, 120_000
TIMES, HERTZ = np.arange(COUNT) / RATE, np.fft.fftfreq(COUNT, 1 / RATE)
NOISE = complex_noise(np.random.default_rng(0), 5, COUNT)
EVERYTHING = ScanChoice()


def wave(degrees):
    return np.exp(0.8j * np.pi * np.cos(np.radians(degrees - 72 * np.arange(5))))[:, None]


def on(start, duration):
    return (start <= TIMES) & (start + duration > TIMES)


def sent(offset, width, snr_db):
    """Noise in a channel, at that SNR within it."""
    spectrum = complex_noise(np.random.default_rng([int(abs(offset)), snr_db + 50]), COUNT)
    return 10 ** (snr_db / 20) * np.fft.ifft(
        spectrum * (abs(HERTZ - offset) < width / 2), norm="ortho"
    )


def filtered(samples, response):
    return np.fft.ifft(np.fft.fft(samples) * response)


def scan(samples, choice=EVERYTHING):
    scanner = SiteScanner(5, RATE, 0.1, choice)
    scanner.add(samples.astype(np.complex64))
    return scanner.take(CENTRE, COUNT)


def found(samples, choice=EVERYTHING):
    sure = (each for each in scan(samples, choice).detections if not each.is_suspect)
    return sorted(sure, key=lambda each: (round(each.frequency, -4), each.start))


def kilohertz(detections):
    return [(each.frequency - CENTRE) / 1e3 for each in detections]


def comes_from(detection, degrees):
    return abs(np.linalg.eigh(detection.covariance)[1][:, -1].conj() @ wave(degrees))[0] ** 2 > 4.95


@pytest.mark.parametrize("seed", range(6))
def test_a_burst_has_its_frequency_width_time_direction_and_snr(seed):
    rng = np.random.default_rng(seed)
    offset, start, degrees = rng.uniform(50e3, 500e3), rng.uniform(0.01, 0.07), rng.uniform(0, 360)
    offset *= (-1) ** seed
    (burst,) = found(NOISE + wave(degrees) * sent(offset, 40e3, 12) * on(start, 0.01))
    assert burst.frequency - CENTRE == pytest.approx(offset, abs=2500)
    assert burst.bandwidth == pytest.approx(40e3, rel=0.15)
    assert (burst.start, burst.stop) == pytest.approx((start, start + 0.01), abs=0.002)
    assert comes_from(burst, degrees)
    *noise, signal = np.linalg.eigvalsh(burst.covariance)
    assert np.mean(noise) == pytest.approx(1, abs=0.12)
    # Over the whole window and band it would be -13 dB.
    assert 10 * np.log10(signal / 5) == pytest.approx(11, abs=1.5)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: x,
        lambda x: 1e-6 * x,
        lambda x: filtered(x, 10 ** (-((HERTZ / 6e5) ** 2) / 3) / np.hypot(1, (HERTZ / 5e5) ** 8)),
        lambda x: filtered(x, abs(HERTZ) < 450e3),
        lambda x: x + 10 * wave(10) * (1 + 0.1 * np.sin(2000 * TIMES)),
        lambda x: x * (1 + 2 * on(0.03, 0.04)),
        lambda x: x * np.array([1, 3, 0.3, 1, 0])[:, None],
        lambda x: x + wave(40) * np.roll(x[0], 50_000),
    ],
    ids=["white", "faint", "sloping", "cut", "dc", "gain step", "uneven", "shared"],
)
def test_what_a_receiver_does_to_noise_is_no_signal_and_hides_none(spoil):
    assert not scan(spoil(NOISE)).detections
    signal = wave(200) * sent(-300e3, 12e3, 10)
    assert kilohertz(found(spoil(NOISE + signal))) == pytest.approx([-300], abs=1.5)


def test_noise_gives_fewer_false_alarms_than_are_allowed():
    rng, scanner, alarms = np.random.default_rng(1), BandScanner(3, 64, 16, 0.1), 0
    for _ in range(300):
        scanner.add(complex_noise(rng, 3, 8192))
        alarms += len(scanner.take()[1])
    assert alarms <= 30


@pytest.mark.parametrize("loud", [sent(2e5, 12e3, 70), sent(2e5, 12e3, 55) * on(0.03, 0.02)])
def test_a_loud_neighbour_neither_hides_nor_pulls_a_faint_signal(loud):
    both = found(NOISE + wave(20) * loud + wave(100) * sent(250e3, 12e3, 8))
    assert kilohertz(both) == pytest.approx([200, 250], abs=2)
    assert comes_from(both[1], 100)


def test_a_key_click_does_not_join_a_faint_neighbour_to_a_loud_one_in_a_near_direction():
    loud = 60 * np.exp(2j * np.pi * 2e5 * TIMES) * on(0.004, 1)
    both = found(NOISE + wave(20) * loud + wave(31) * sent(250e3, 12e3, 8))
    assert kilohertz(both) == pytest.approx([200, 250], abs=2)
    assert comes_from(both[1], 31)


def test_a_mirror_image_is_suspect_but_a_transmitter_at_its_frequency_is_not():
    loud = NOISE + wave(20) * sent(2e5, 12e3, 55)
    assert kilohertz(found(loud + 0.01 * loud.conj())) == pytest.approx([200], abs=1)
    assert len(found(loud + wave(100) * sent(-2e5, 12e3, 10))) == 2


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("snr_db", [40, 55])
def test_a_mirror_image_is_suspect_though_each_channel_has_its_own_imbalance(seed, snr_db):
    loud = NOISE + wave(20) * sent(2e5, 12e3, snr_db) * on(0.02 * seed, 1)
    imbalances = 0.02 * np.exp(2j * np.pi * np.random.default_rng(seed).random((5, 1)))
    heard = scan(loud + imbalances * loud.conj()).detections
    assert min(kilohertz(heard)) == pytest.approx(-200, abs=2)
    assert kilohertz(e for e in heard if not e.is_suspect) == pytest.approx([200], abs=1)


@pytest.mark.parametrize("sweep", [0.001, 0.032])
def test_a_chirp_is_one_signal(sweep):
    within = TIMES % sweep
    chirp = np.exp(2j * np.pi * (-3e5 * TIMES + 62.5e3 * within * (within / sweep - 1)))
    (whole,) = found(NOISE + 0.4 * wave(300) * chirp)
    assert (whole.frequency - CENTRE, whole.bandwidth) == pytest.approx((-3e5, 125e3), abs=8e3)


def test_a_wide_signal_among_late_echoes_is_one_signal():
    wide = sent(3e5, 200e3, 25)
    echoes = 0.7 * wave(130) * np.roll(wide, 2) + 0.5 * wave(250) * np.roll(wide, 5)
    assert kilohertz(found(NOISE + wave(9) * wide + echoes)) == pytest.approx([300], abs=15)


def test_the_two_tones_of_a_burst_are_one_signal():
    tones = (sent(240e3, 5e3, 15) + sent(300e3, 5e3, 15)) * on(0.02, 0.03)
    assert kilohertz(found(NOISE + wave(9) * tones)) == pytest.approx([270], abs=3)


def test_signals_that_touch_are_parted_by_their_directions():
    side_by_side = wave(9) * sent(100e3, 12e3, 20) + wave(150) * sent(112e3, 12e3, 20)
    in_turn = sent(1e5, 20e3, 20) * (wave(9) * on(0.01, 0.01) + wave(150) * on(0.021, 0.01))
    for signals in (side_by_side, in_turn):
        first, second = found(NOISE + signals)
        assert comes_from(first, 9) and comes_from(second, 150)


def test_a_channel_on_the_dc_spike_is_seen_by_its_sides():
    (channel,) = found(NOISE + wave(9) * sent(0, 12e3, 20) + wave(77))
    assert comes_from(channel, 9)


def test_past_the_limit_the_strongest_are_kept_and_the_lists_come_first():
    band = NOISE + sum(wave(70 * n) * sent(1e5 * n, 12e3, 5 + 3 * n) for n in range(1, 6))
    limited = scan(band, ScanChoice.of([], [CENTRE + 501e3], 2))
    assert kilohertz(limited.detections) == pytest.approx([400, 300], abs=1)
    assert limited.surplus == 2
    kept = found(band, ScanChoice.of([(CENTRE + 250e3, CENTRE), CENTRE + 4e5], [], 64))
    assert kilohertz(kept) == pytest.approx([100, 200, 400], abs=1)


def test_the_spectrum_shows_a_signal_where_it_is():
    spectrum = scan(NOISE + wave(0) * sent(-4e5, 30e3, 20)).spectrum
    axis = spectrum.first_frequency - CENTRE + spectrum.spacing * np.arange(len(spectrum.levels))
    assert np.mean(axis[spectrum.levels > 17]) == pytest.approx(-4e5, abs=1500)
    assert np.median(spectrum.levels) == pytest.approx(0, abs=0.5)


def test_the_pieces_in_which_samples_come_do_not_matter():
    band = (NOISE + wave(9) * sent(1e5, 12e3, 10)).astype(np.complex64)
    scanner = SiteScanner(5, RATE, 0.1, EVERYTHING)
    for piece in np.split(band, [1, 700, 701, 50_000], axis=1):
        scanner.add(piece)
    (pieced,), (whole,) = scanner.take(CENTRE, COUNT).detections, found(band)
    np.testing.assert_array_equal(pieced.covariance, whole.covariance)


@pytest.mark.parametrize("bad", [np.zeros((5, COUNT)), np.where(on(0.05, 1e-6), np.nan, NOISE)])
def test_bad_samples_spoil_only_their_own_window(bad):
    scanner = SiteScanner(5, RATE, 0.1, EVERYTHING)
    scanner.add(bad)
    assert not scanner.take(CENTRE, COUNT).has_valid_samples
    scanner.add(NOISE + wave(9) * sent(1e5, 12e3, 10))
    assert kilohertz(scanner.take(CENTRE, COUNT).detections) == pytest.approx([100], abs=1)


@pytest.mark.parametrize(("seconds", "remedy"), [(1e-4, "lengthen"), (60, "use memory")])
def test_a_window_that_cannot_be_scanned_is_refused(seconds, remedy):
    with pytest.raises(DirectlocError, match=remedy):
        SiteScanner(5, RATE, seconds, EVERYTHING)
