"""Sub-bands, with delays and band covariances made here from path lengths and NumPy's FFT."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.directloc import DirectlocError, Estimator
from scenes import (
    FREQUENCY,
    complex_noise,
    errors_of,
    holds,
    reference_scene,
    ring_sites,
    wideband_fix,
)

SCENE = reference_scene()
TRUTH = np.array([[113.0, -171, 0], [-251, 303, 0], [-307, -131, 0]])
RATE, SAMPLES, LIGHT = 2.4e6, 8192, 299_792_458


def samples_of(scene, truth, snr_db, seed, width=RATE, centre=0, late=(0, 0, 0, 0)):
    rng = np.random.default_rng(seed)
    offsets = np.fft.fftfreq(SAMPLES, 1 / RATE)
    inside = np.abs(offsets - centre) <= width / 2
    spectra = (
        complex_noise(rng, len(truth), SAMPLES)
        * inside
        * 10 ** (snr_db / 20)
        / inside.mean() ** 0.5
    )
    channels = []
    for site, lateness in zip(scene.sites, late, strict=True):
        seconds = np.linalg.norm(truth[:, None] - site.position - site.offsets, axis=2) / LIGHT
        turns = (
            seconds[..., None] * (scene.frequency + offsets)
            + lateness * offsets
            + rng.random((len(truth), 1, 1))
        )
        channels.append(
            np.fft.ifft((spectra[:, None] * np.exp(-2j * np.pi * turns)).sum(axis=0), norm="ortho")
        )
    return np.vstack(channels) + complex_noise(rng, scene.channels, SAMPLES)


def with_clocks(error):
    return replace(SCENE, sites=tuple(replace(site, clock_error=error) for site in SCENE.sites))


@pytest.mark.parametrize("sources", [1, 2])
def test_delays_beat_angles_threefold(sources):
    errors = {"auto": [], "none": []}
    for seed in range(5):
        samples = samples_of(SCENE, TRUTH[:sources], -5, seed)
        for sync, found in errors.items():
            fix = wideband_fix(SCENE, samples, sources=sources, sync=sync)
            assert holds(fix, TRUTH[:sources])
            found.extend(errors_of(fix, TRUTH[:sources]))
    assert np.linalg.norm(errors["auto"]) < np.linalg.norm(errors["none"]) / 3


def test_a_strong_signal_shows_no_bias():
    fix = wideband_fix(SCENE, samples_of(SCENE, TRUTH[1:2], 25, 0))
    assert errors_of(fix, TRUTH[1:2]).max() < 0.1 and holds(fix, TRUTH[1:2])


@pytest.mark.parametrize(("width", "centre"), [(25e3, 0), (25e3, 610e3), (150e3, -300e3)])
def test_a_signal_that_fills_few_bands_gets_no_false_delays(width, centre):
    fix = wideband_fix(SCENE, samples_of(SCENE, TRUTH[1:2], 10, 1, width, centre))
    assert fix.warnings == [] and holds(fix, TRUTH[1:2])
    assert errors_of(fix, TRUTH[1:2]).max() < 1.5
    assert fix.sources[0].snr_db == pytest.approx(10, abs=1)


def test_sites_ten_kilometres_apart():
    scene = reference_scene(
        ring_sites([(-5e3, -3e3, 0), (4e3, -5e3, 0), (1e3, 2e3, 0), (-5e3, 5e3, 0)])
    )
    fix = wideband_fix(scene, samples_of(scene, TRUTH[:1], -5, 2))
    assert fix.sync == "time" and errors_of(fix, TRUTH[:1]).max() < 2


def test_three_element_sites_find_three_sources():
    scene = reference_scene(ring_sites(elements=3))
    assert (
        errors_of(wideband_fix(scene, samples_of(scene, TRUTH, 5, 3), sources=3), TRUTH).max() < 2
    )


def test_a_poor_clock_cannot_spoil_the_angles_declared_or_not():
    samples = samples_of(SCENE, TRUTH[:1], -5, 4, late=(0, 400e-9, -250e-9, 900e-9))
    by_angle = wideband_fix(SCENE, samples, sync="none").sources[0].ellipse.semi_major
    declared, undeclared = wideband_fix(with_clocks(1e-6), samples), wideband_fix(SCENE, samples)
    assert declared.warnings == [] and "raise clock_error" in undeclared.warnings[0]
    for fix in (declared, undeclared):
        assert holds(fix, TRUTH[:1]) and fix.sources[0].ellipse.semi_major < 1.02 * by_angle


def test_two_sources_with_echoes_of_their_own_are_left_to_the_angles():
    lates = (0, 150e-9, 0, 60e-9), (200e-9, 0, 0, 0)
    samples = sum(samples_of(SCENE, TRUTH[[at]], 3, at, late=lates[at]) for at in range(2))
    fix = wideband_fix(SCENE, samples, sources=2)
    assert holds(fix, TRUTH[:2]) and "clock" in fix.warnings[0]


def test_a_narrow_source_does_not_take_a_wide_one_s_delays_away():
    samples = samples_of(SCENE, TRUTH[:1], 3, 0) + samples_of(SCENE, TRUTH[1:2], 0, 1, 50e3, 26e4)
    fix = wideband_fix(SCENE, samples, sources=2)
    assert holds(fix, TRUTH[:2]) and fix.sources[0].ellipse.semi_major < 1.5


def test_sites_that_share_no_signal_fall_back_on_angles():
    samples = np.vstack(
        [samples_of(SCENE, TRUTH[:1], 0, seed)[own] for seed, own in enumerate(SCENE.site_slices)]
    )
    fix = wideband_fix(SCENE, samples)
    assert fix.sync == "none" and "only angles" in fix.warnings[0] and holds(fix, TRUTH[:1])


@pytest.mark.parametrize("sync", ["auto", "time"])
@pytest.mark.parametrize(("width", "is_too_wide"), [(RATE, True), (10e3, False)])
def test_a_narrowband_fix_of_a_wide_signal_names_the_remedy(width, is_too_wide, sync):
    samples = samples_of(SCENE, TRUTH[:1], 0, 5, width)
    fix = Estimator(SCENE, sync=sync).locate(samples @ samples.conj().T, SAMPLES, sample_rate=RATE)
    assert any("--bands" in warning for warning in fix.warnings) == is_too_wide


def test_bands_need_the_likelihood_and_a_sample_rate():
    bands = np.array([np.eye(20)] * 8)
    with pytest.raises(DirectlocError, match="use method ml"):
        Estimator(SCENE, "music").locate(bands, SAMPLES, sample_rate=RATE)
    with pytest.raises(DirectlocError, match="need the sample rate"):
        Estimator(SCENE).locate(bands, SAMPLES)
    assert Estimator(SCENE).locate(bands, SAMPLES, sample_rate=RATE).status == "no-signal"
    with pytest.raises(DirectlocError, match="too few for 8 bands"):
        Estimator(SCENE).locate(bands, 40, sample_rate=RATE)


@pytest.mark.parametrize("sync", ["auto", "none"])
@pytest.mark.parametrize(("width", "centre"), [(RATE, 0), (RATE / 20, RATE / 4)])
def test_a_band_a_quarter_as_wide_as_its_frequency_is_one_source(width, centre, sync):
    stretch = FREQUENCY / (4 * RATE)
    sites = tuple(replace(site, elements=site.elements * stretch) for site in SCENE.sites)
    scene = replace(SCENE, sites=sites, frequency=4 * RATE)
    samples = samples_of(scene, TRUTH[:1], 10, 6, width, centre)
    fix = wideband_fix(scene, samples, sources="auto", sync=sync)
    assert len(fix.sources) == 1 and fix.warnings == []
    assert holds(fix, TRUTH[:1]) and fix.sources[0].ellipse.semi_major < 2
    assert fix.sources[0].snr_db == pytest.approx(10, abs=1)
