"""Made-up detections of four sites, and the centre's fixes of them."""

from dataclasses import replace

import numpy as np
from gnuradio.directloc.estimation.methods import Settings
from gnuradio.directloc.model.surface import Spectrum
from gnuradio.directloc.scanning.band_locator import BandLocator
from gnuradio.directloc.scanning.band_window import BandWindow
from gnuradio.directloc.scanning.choices import ScanChoice
from gnuradio.directloc.scanning.detections import Detection, SiteScan
from scenes import FREQUENCY, covariance_of, errors_of, reference_scene

SCENE = reference_scene()
HERE, THERE = (113, -71, 0), (-240, 300, 0)
FLAT = Spectrum(FREQUENCY - 1e6, 1e6, np.zeros(3, np.float32))


def heard(place, hertz, start=0.0, stop=0.1, width=12e3, seed=None, snr_db=10, scene=SCENE):
    """A detection at each site, whose clocks and tuners differ."""
    tuned, rng = replace(scene, frequency=hertz), np.random.default_rng(seed or 0)
    whole = covariance_of(tuned, np.array([place], float), snr_db, rng, seed and 200)
    errors = zip((0, 300, -600, 200), (0, 0.003, -0.002, 0.001), scene.site_slices, strict=True)
    return [
        Detection(hertz + off, width, start + late, stop + late, 200, whole[own, own])
        for off, late, own in errors
    ]


def window(number, *signals, **fields):
    scans = {
        site.name: SiteScan([each[at] for each in signals if each[at]], FLAT)
        for at, site in enumerate(SCENE.sites)
    }
    return BandWindow(number=number, start=number / 10, seconds=0.1, **{"scans": scans} | fields)


def located(*windows, scene=SCENE, most=64, **arguments):
    locator = BandLocator(scene, ScanChoice(max_signals=most), Settings.of(scene, **arguments))
    return [*(fix for each in windows for fix in locator.locate(each)), *locator.finish()]


def assert_at(fixes, *places):
    assert len(fixes) == len(places)
    for fix, place in zip(fixes, places, strict=True):
        assert errors_of(fix, [place])[0] < 1
        assert all(site.used for site in fix.sites)
