"""Collects the signatures that one array hears, and decides when to fit its model again."""

import math
from dataclasses import dataclass

import numpy as np

from ...model.search import Search
from ...model.site import Site
from ..estimate import SourceEstimate
from ..signatures import elevations_seen, strongest_signature
from .array_fit import ArrayFit, ArrayFitter
from .schedule import Schedule

# Two elements leave no residual. In a larger array than this, by elements or by wavelengths across,
# coupling by distance is a poor model and the table of directions is long.
_FEWEST_ELEMENTS, _MOST_ELEMENTS, _MOST_WAVELENGTHS = 3, 16, 3.0
_MOST_SIGNATURES = 96
# Two signatures are alike by this power of their cosine, which halves in about 10 degrees. The
# floor lets one that is like no new one leave in the end.
_LIKENESS_POWER, _LEAST_LIKENESS = 16, 0.02
# Residuals: the most that noise and other signals may leave in a signature that is kept, and the
# least that is assumed, which covers a frequency 1% off.
_MOST_ERROR, _LEAST_ERROR = 0.05, 3e-4
# A signature is a repeat if it is within so many times its own error of a kept one.
_REPEAT = 4.0
# This share of the fixes may be nearer, and so steeper, than a fit allows for.
_NEARER_SHARE = 0.1
# A new fit replaces the old if their responses differ by this share of its residual.
_MATERIAL_CHANGE = 0.02


def can_learn(site: Site, wavelength: float) -> bool:
    is_small = 0 < site.aperture <= _MOST_WAVELENGTHS * wavelength
    # A drive fits the same model by itself, from waves with far stronger echoes.
    return is_small and not site.moves and _FEWEST_ELEMENTS <= site.channels <= _MOST_ELEMENTS


@dataclass
class _Observation:
    signature: np.ndarray
    error: float
    """The residual that noise and other signals may leave in it."""
    distance: float | None = None
    """Metres over the ground to the nearest source of its window's fix."""


class ArrayLearner:
    def __init__(self, site: Site, search: Search, wavelength: float) -> None:
        self.fit: ArrayFit | None = None
        """None while the declared array stands."""
        self.schedule = Schedule(first_fit=3)
        self._site, self._search, self._wavelength = site, search, wavelength
        self._least_error = _LEAST_ERROR + _curvature_residual(site, search, wavelength)
        self._kept: list[_Observation] = []
        self._signatures = np.empty((0, site.channels), complex)

    def add(self, covariance: np.ndarray, snapshots: float) -> bool:
        """Takes the site's own covariance. Whether `fit` has changed."""
        signature, noise, second = strongest_signature(covariance, snapshots)
        # A second signal mixes into the first eigenvector by up to the ratio of their powers.
        error = noise + second**2 + self._least_error
        cosines = abs(self._signatures @ signature.conj())
        is_repeat = 1 - cosines.max(initial=0) ** 2 < min(_REPEAT * error, _MOST_ERROR)
        if is_repeat or not error < _MOST_ERROR:
            self.schedule.pass_over()
            return False
        if len(self._kept) == _MOST_SIGNATURES:
            # It replaces an old one that is like it, so that a long stop does not erase the rest.
            ages = np.arange(_MOST_SIGNATURES, 0, -1)
            del self._kept[(ages * (cosines**_LIKENESS_POWER + _LEAST_LIKENESS)).argmax()]
        self._kept.append(_Observation(signature, error))
        self._signatures = np.array([each.signature for each in self._kept])
        return self.schedule.count_new(is_refining=self.fit is not None) and self._refit()

    def add_fix(self, sources: list[SourceEstimate]) -> None:
        """Places at the search's fixed height tell how steep the newest signature may be.

        That matters because a free elevation can stand in for a part of the coupling.
        """
        if self._kept and self._kept[-1].distance is None:
            place = self._site.position[:2]
            self._kept[-1].distance = min(math.dist(each.point[:2], place) for each in sources)

    def _refit(self) -> bool:
        distances = sorted(each.distance for each in self._kept if each.distance)
        nearest = distances[int(_NEARER_SHARE * len(distances))] if distances else 0
        elevations = elevations_seen(self._site, self._search, nearest)
        fitter, old = ArrayFitter(self._site, self._wavelength, elevations), self.fit
        new = fitter.fit(self._signatures, np.array([each.error for each in self._kept]))
        if old and new:
            if fitter.difference(new.mixing, old.mixing) < _MATERIAL_CHANGE * new.residual:
                return False
        elif old:
            # The signatures prove no model now. The old one stays unless the declared array fits
            # them well and better, since a cable that fails leaves the antennas as they were.
            learnt, declared = (
                fitter.residuals(self._signatures, each) for each in (old.mixing, fitter.declared)
            )
            if np.median(declared) > min(np.median(learnt), _MOST_ERROR):
                return False
        self.fit = new
        return new is not old


def _curvature_residual(site: Site, search: Search, wavelength: float) -> float:
    """What a plane wave leaves of one from a quarter of the way across the search."""
    if search.finds_direction:
        return 0.0
    distance = max(math.dist(search.low, search.high) / 4, site.aperture)
    # The phase is k x^2 / (2 distance) at x across the wave. This is its variance round a ring.
    return (math.pi * site.aperture**2 / (4 * wavelength * distance)) ** 2 / 8
