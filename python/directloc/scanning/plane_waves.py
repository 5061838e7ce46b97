"""How well the sites' detections fit waves that came through the antennas from one place."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..model.scenario import Scenario
from ..model.site import Site
from ..model.steering import LOADED_RESISTANCE, mutual_impedance, site_response

# This many places are tried in the search, and as many around the sites. Beams are tens of degrees
# wide, so that is dense enough.
_PLACES = 768
_HORIZON = np.column_stack([np.arange(0.0, 360, 3), np.zeros(120)])
# Frequencies within this fraction share their steering vectors.
_FREQUENCY_STEP = 0.01
_MOST_TABLES = 64


class PlaneWaveFit(NamedTuple):
    """Shares of a signal's power, from 0 to 1, as means over the sites."""

    together: float
    """The share that comes from the best single place."""
    apart: float
    """The share that comes from each site's own best direction."""


class PlaneWaves:
    """Fits spatial signatures to the calibrated responses of the scenario's arrays."""

    def __init__(self, scenario: Scenario) -> None:
        self._sites = {site.name: site for site in scenario.sites}
        self._speed, self._places = scenario.speed, _places(scenario)
        self._tables: dict[tuple[str, int], np.ndarray] = {}

    def fit(self, signatures: Mapping[str, np.ndarray], frequency: float) -> PlaneWaveFit:
        """`signatures` has a vector of unit length for each site, by its name."""
        # By site, by model of the array, and by place or direction.
        shares = np.array(
            [abs(self._table(name, frequency) @ each) ** 2 for name, each in signatures.items()]
        )
        apart = float(shares.max(axis=2).mean(axis=0).max())
        if len(shares) == 1 or any(self._sites[name].moves for name in signatures):
            return PlaneWaveFit(apart, apart)
        return PlaneWaveFit(float(shares[..., : -len(_HORIZON)].mean(axis=0).max()), apart)

    def _table(self, name: str, frequency: float) -> np.ndarray:
        """For each model, conjugate unit responses to the places, and then to the directions."""
        key = name, round(math.log(frequency) / _FREQUENCY_STEP)
        if key not in self._tables:
            if len(self._tables) >= _MOST_TABLES:
                self._tables.clear()
            site, wavelength = self._sites[name], self._speed / frequency
            parts = [_responses(site, each, wavelength) for each in (self._places, _HORIZON)]
            table = np.concatenate(parts, axis=1).conj()
            self._tables[key] = table / (np.linalg.norm(table, axis=2, keepdims=True) + 1e-30)
        return self._tables[key]


def _places(scenario: Scenario) -> np.ndarray:
    search, rng = scenario.search, np.random.default_rng(0)
    shares = rng.random((2, _PLACES, len(search.low)))
    places = search.low + shares * np.subtract(search.high, search.low)
    if not search.finds_direction:
        sites = np.array([site.position[:2] for site in scenario.sites])
        places[1, :, :2] = sites.mean(axis=0) + 2 * np.ptp(sites, axis=0).max() * (
            shares[1, :, :2] - 0.5
        )
    return places.reshape(2 * _PLACES, -1)


def _responses(site: Site, points: np.ndarray, wavelength: float) -> np.ndarray:
    """(2, points, channels). An unmeasured coupling is tried as none and as that of dipoles."""
    calibration = site.calibration
    couplings = np.array([np.eye(site.channels), _dipole_coupling(site, wavelength)])
    if calibration and calibration.coupling is not None:
        couplings[:] = calibration.coupling
    responses = site_response(site.as_calibrated(), points, wavelength) @ couplings.swapaxes(1, 2)
    return responses * (calibration.gains if calibration else 1)


def _dipole_coupling(site: Site, wavelength: float) -> np.ndarray:
    """(Z + load)^-1, for the induced-EMF impedances Z of half-wave dipoles side by side."""
    kd = 2 * np.pi / wavelength * np.linalg.norm(site.elements[:, None] - site.elements, axis=-1)
    impedances = LOADED_RESISTANCE * np.eye(site.channels, dtype=complex)
    impedances[kd > 0] = mutual_impedance(kd[kd > 0])
    return np.linalg.inv(impedances)
