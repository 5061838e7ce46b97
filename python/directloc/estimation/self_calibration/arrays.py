"""Collects the signatures that one array hears, and decides when to fit its model again."""

import math

import numpy as np

from ...model.scenario import Scenario
from ...model.site import Site
from ..signatures import elevations_seen, strongest_signature
from .array_fit import ArrayFit, ArrayFitter
from .schedule import Schedule

# Two elements leave no residual. In a larger array than this, by elements or by wavelengths across,
# coupling by distance is a poor model and the table of directions is long.
_FEWEST_ELEMENTS, _MOST_ELEMENTS, _MOST_WAVELENGTHS = 3, 16, 3.0
_MOST_SIGNATURES = 96
# Residuals: the most that noise and other signals may leave in a signature that is kept, and the
# least that is assumed, which covers a frequency 1% off.
_MOST_ERROR, _LEAST_ERROR = 0.05, 3e-4
# A signature is a repeat if it is within so many times its own error of a kept one.
_REPEAT = 4.0
# A new fit replaces the old if their responses differ by this share of its residual.
_MATERIAL_CHANGE = 0.02


def can_learn(site: Site, wavelength: float) -> bool:
    is_small = 0 < site.aperture <= _MOST_WAVELENGTHS * wavelength
    return is_small and _FEWEST_ELEMENTS <= site.channels <= _MOST_ELEMENTS


class ArrayLearner:
    def __init__(self, site: Site, scenario: Scenario, wavelength: float) -> None:
        self.fit: ArrayFit | None = None
        """None while the declared array stands."""
        self._fitter = ArrayFitter(site, wavelength, elevations_seen(site, scenario.search))
        self._signatures, self._errors = np.empty((0, site.channels), complex), np.empty(0)
        self.schedule = Schedule(first_fit=3)
        self._least_error = _LEAST_ERROR + _curvature_residual(site, scenario, wavelength)

    def add(self, covariance: np.ndarray, snapshots: float) -> bool:
        """Takes the site's own covariance. Whether `fit` has changed."""
        signature, noise, second = strongest_signature(covariance, snapshots)
        # A second signal mixes into the first eigenvector by up to the ratio of their powers.
        error = noise + second**2 + self._least_error
        nearest = (abs(self._signatures @ signature.conj()) ** 2).max(initial=0)
        if error > _MOST_ERROR or 1 - nearest < min(_REPEAT * error, _MOST_ERROR):
            self.schedule.pass_over()
            return False
        self._keep(signature, error)
        return self.schedule.count_new() and self._refit()

    def _keep(self, signature: np.ndarray, error: float) -> None:
        """Room is made by age times crowding, so that a long stop does not erase the rest."""
        signatures, errors = self._signatures, self._errors
        if len(errors) == _MOST_SIGNATURES:
            products = signatures @ signatures.conj().T
            crowding = ((products.real**2 + products.imag**2) ** 8).sum(axis=1)
            kept = np.arange(len(errors)) != (crowding * np.arange(len(errors), 0, -1)).argmax()
            signatures, errors = signatures[kept], errors[kept]
        self._signatures, self._errors = (
            np.vstack([signatures, signature]),
            np.append(errors, error),
        )

    def _refit(self) -> bool:
        fitter, old = self._fitter, self.fit
        new = fitter.fit(self._signatures, self._errors)
        if old and new:
            if fitter.difference(new.mixing, old.mixing) < _MATERIAL_CHANGE * new.residual:
                return False
        elif old:
            learnt, declared = (
                fitter.residuals(self._signatures, each) for each in (old.mixing, fitter.declared)
            )
            if np.median(learnt) < min(np.median(declared), 2 * old.residual + 0.005):
                return False
        self.fit = new
        return new is not old


def _curvature_residual(site: Site, scenario: Scenario, wavelength: float) -> float:
    """What a plane wave leaves of one from a quarter of the way across the search."""
    search = scenario.search
    if search.finds_direction:
        return 0.0
    distance = max(math.dist(search.low, search.high) / 4, site.aperture)
    # The phase is k x^2 / (2 distance) at x across the wave. This is its variance round a ring.
    return (math.pi * site.aperture**2 / (4 * wavelength * distance)) ** 2 / 8
