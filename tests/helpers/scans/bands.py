"""Bands written out from first principles, as three rings hear them, and their scans."""

from functools import cache

import numpy as np
from gnuradio.directloc.estimation.methods import Settings
from gnuradio.directloc.scanning.band_locator import BandLocator
from gnuradio.directloc.scanning.choices import ScanChoice
from gnuradio.directloc.scanning.stream import ScannedStream
from scenes import FREQUENCY, complex_noise, reference_scene, ring_sites

RATE, LENGTH = 512e3, 51_200
MASTS = np.array([(-500, -400, 0), (500, -450, 0), (0, 550, 0)])
HERE, THERE = (150, 80, 0), (-200, -100, 0)
BEHIND = (-175, -160, 0)
"""In line with HERE from the first mast."""


def scene_of(masts=3):
    return reference_scene(ring_sites(MASTS[:masts]))


def times(windows=1):
    return np.arange(windows * LENGTH) / RATE


def tuned_to(hertz):
    """A wave whose frequency at each sample is `hertz` from the centre."""
    return np.exp(2j * np.pi * np.cumsum(hertz) / RATE)


def voice(hertz, t, pitch=700):
    return tuned_to(hertz + 2 * pitch * np.cos(2 * np.pi * pitch * t) + 1130 * np.cos(7100 * t))


def keyed(tones, baud, t, seed=0):
    symbols = np.random.default_rng(seed).integers(len(tones), size=int(t[-1] * baud) + 1)
    return tuned_to(np.array(tones)[symbols][(t * baud).astype(int)])


def hopping(channels, period, t, duty=1.0, delay=0.0):
    """It takes the channels in their order, and is on for a share of each period."""
    hop, within = np.divmod((t + delay) / period, 1)
    return tuned_to(np.array(channels)[hop.astype(int) % len(channels)]) * (within < duty)


@cache
def _noise():
    return complex_noise(np.random.default_rng(0), 15, LENGTH).astype(np.complex64)


def received(*senders, masts=3):
    """(channels, samples) at a noise power of 1, of senders given as (place, wave)."""
    windows = len(senders[0][1]) // LENGTH
    samples = np.hstack([np.roll(_noise()[: 5 * masts], n, axis=0) for n in range(windows)])
    for place, wave in senders:
        east, north, _ = (np.array(place) - MASTS[:masts]).T
        # The rings face east, and their radius is 0.4 wavelengths.
        angles = np.arctan2(east, north)[:, None] - np.radians(90 + 72 * np.arange(5))
        response = np.exp(0.8j * np.pi * np.cos(angles)).reshape(-1, 1)
        samples += response.astype(np.complex64) * wave.astype(np.complex64)
    return samples


def in_8_bits(samples, noise=2.0):
    """As a converter gives them, whose noise is so many steps."""
    codes = np.clip(np.round(samples.view(np.float32) * noise + 127.5), 0, 255)
    return ((codes - 127.5) / 127.5).view(np.complex64)


def scanned(samples, say=print, **settings):
    scene = scene_of(len(samples) // 5)
    stream = ScannedStream(scene, RATE, LENGTH, ScanChoice())
    locator = BandLocator(scene, ScanChoice(), Settings.of(scene, **settings), say)
    stream.begin(0.0, FREQUENCY, {})
    fixes = [fix for window in stream.add(samples) for fix in locator.locate(window)]
    return [*fixes, *locator.finish()]


def last_of_each(fixes):
    """Each signal's last fix, from the lowest frequency up."""
    return sorted({fix.signal: fix for fix in fixes}.values(), key=lambda fix: fix.frequency)
