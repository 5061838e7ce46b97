"""The bearing from a vehicle's front in one window alone. It needs no position and no heading."""

import math
from functools import lru_cache

import numpy as np

from ...directloc_python import kernels
from ...model.scenario import Scenario
from ...model.site import Site
from ...model.steering import coupled_response
from ...windows.window import Window
from ..diagnoses.screening import Screening
from ..estimate import Estimate, SiteEstimate
from ..signatures import unit_rows

_AZIMUTHS = np.arange(360.0)
# Degrees. Most waves come in level, but a transmitter on a roof is seen steeply from near by.
_ELEVATIONS = np.array([0.0, 30, 50])
# Frequencies share a table of responses if their logarithms agree to this: half a per cent.
_FREQUENCY_STEP = 0.005


def add_relative_bearings(
    scenario: Scenario, window: Window, screening: Screening, estimate: Estimate
) -> None:
    """Gives each moving site that hears a signal the direction of its strongest wave, and its SNR.

    `screening` holds the sound channels, whether or not their site has a GPS fix.
    """
    assert window.frequency
    step = round(math.log(window.frequency) / _FREQUENCY_STEP)
    wavelength = scenario.speed / math.exp(step * _FREQUENCY_STEP)
    for number, (site, channels) in enumerate(zip(scenario.sites, screening.channels, strict=True)):
        if not site.moves or len(channels) < 2:
            continue
        rows = scenario.site_slices[number].start + np.array(channels)
        snapshots, edges = window.snapshots_at(number), [0, len(rows)]
        covariance = kernels.at_unit_power(window.whole[rows[:, None], rows], edges)
        parts = kernels.signals_by_site(covariance, edges, snapshots, 0, len(rows) - 1, [])
        if not (snr := float((abs(parts.strengths) ** 2).sum()) / len(rows)):
            continue
        wave = np.linalg.eigh(covariance)[1][:, -1]
        beams = abs(_responses(site, channels, wavelength) @ wave.conj())
        azimuth = float(_AZIMUTHS[beams.argmax() % len(_AZIMUTHS)])
        found = estimate.sites.setdefault(number, SiteEstimate())
        bias = 0.0 if found.turn is None else found.turn - site.as_calibrated().heading
        found.relative_bearing, found.snr = (azimuth + bias) % 360, found.snr or snr


@lru_cache(maxsize=16)
def _responses(site: Site, channels: tuple[int, ...], wavelength: float) -> np.ndarray:
    """Unit responses, a row for each direction from the vehicle's front, with azimuth fastest."""
    directions = np.stack(np.meshgrid(_AZIMUTHS, _ELEVATIONS), axis=-1).reshape(-1, 2)
    responses = coupled_response(site.as_calibrated(), directions, wavelength)
    return unit_rows(responses[:, list(channels)])
