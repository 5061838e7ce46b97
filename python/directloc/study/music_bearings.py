"""The first step of the two-step baselines: each site's MUSIC bearings and their variances."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.ndimage import minimum_filter

from ..model.search import Search
from ..model.site import Site
from ..model.steering import directions_of, site_response, unit_vectors

_MARGIN = 3.0
"""Degrees by which the scanned azimuths extend beyond the search area."""
_LEAST_ELEVATION_SPAN = 10.0
"""Degrees. If a level search area spans less elevation from the site, only azimuth is measured."""
_REFINEMENTS = 7
"""The number of grids on which a peak is refined, each four times as fine as the last."""
_STEP = 1e-4
"""The step of the central differences, in radians."""


@dataclass(frozen=True, eq=False)
class Bearing:
    """A direction of arrival measured at one site."""

    site: Site
    towards: np.ndarray
    """The direction, as a unit vector in east, north and up."""
    across: np.ndarray
    """(1 or 2, 3) unit vectors at right angles to it, along azimuth and perhaps elevation."""
    information: np.ndarray
    """The inverse covariance of those angles, in radians, from noise alone."""
    misfit: float
    """The variance implied by the site's MUSIC residual, over the variance from noise alone."""


class MusicBearings:
    """MUSIC for one site. It scans only towards the search area, and so avoids mirror images.

    `angles` is 1 if it measures azimuth alone, and 2 if it measures elevation too.
    """

    def __init__(self, site: Site, search: Search, wavelength: float) -> None:
        self._site, self._wavelength = site, wavelength
        edges = zip(search.low, search.high, strict=True)
        area = np.array(list(product(*(np.unique(np.linspace(*ends, 31)) for ends in edges))))
        self._range = None
        if not search.finds_direction:
            self._range = float(np.median(np.linalg.norm(area - site.position, axis=1)))
            area = directions_of(area - site.position)
        elevation_span = np.ptp(np.percentile(area[:, 1], [10, 90]))
        self.angles = (
            2
            if len(search.axes) - 1 in search.free or elevation_span > _LEAST_ELEVATION_SPAN
            else 1
        )
        self._step = min(2.0, np.degrees(wavelength / max(site.aperture, wavelength)) / 8)

        azimuths = np.sort(area[:, 0] % 360)
        gaps = np.diff(azimuths, append=azimuths[0] + 360)
        # A site inside the area scans the whole circle. Its gaps in azimuth are small, and come
        # only from sampling the area coarsely.
        self._wraps = gaps.max() < 100 if self._range else search.wraps
        first = azimuths[(gaps.argmax() + 1) % len(gaps)]
        elevations = np.median(area[:, 1:], axis=0)
        if self.angles == 2:
            elevations = self._span(area[:, 1].min(), area[:, 1].max())
        azimuths = self._span(first - _MARGIN, first + 360 - gaps.max() + _MARGIN)
        if self._wraps:
            azimuths = self._span(0, 360)[:-1]
        self._grid = np.stack(np.meshgrid(azimuths, elevations, indexing="ij"), axis=-1)
        self._steering = self._response(unit_vectors(self._grid))

    def measure(self, R: np.ndarray, sources: int, snapshots: float) -> list[Bearing]:
        """Up to `sources` bearings from this site's own covariance."""
        powers, vectors = np.linalg.eigh(R)
        noise_space, signal_space = vectors[:, :-sources], vectors[:, -sources:]
        noise, signals = powers[:-sources].mean(), powers[-sources:]
        spectrum = _null_spectrum(self._steering, noise_space)
        modes = ("wrap" if self._wraps else "nearest", "nearest")
        minima = spectrum == minimum_filter(spectrum, size=3, mode=modes)
        bearings: list[Bearing] = []
        for start in self._grid[minima][np.argsort(spectrum[minima])[: 4 * sources]]:
            direction = self._refine(start, noise_space)
            towards = unit_vectors(direction)
            # A peak that is oblique to the grid gives several starts, which refine to one bearing.
            if any(towards @ each.towards > np.cos(np.radians(self._step)) for each in bearings):
                continue
            across = unit_vectors([(direction[0] + 90, 0), (direction[0], direction[1] + 90)])
            across = across[: self.angles]
            ahead, behind = (self._response(towards + sign * _STEP * across) for sign in (1, -1))
            derivatives = (ahead - behind) / (2 * _STEP) @ noise_space.conj()
            # MUSIC's asymptotic variance, after Stoica and Nehorai.
            projections = abs(self._response(towards) @ signal_space.conj()) ** 2
            error_power = noise * np.sum(projections * signals / (signals - noise) ** 2)
            information = 2 * snapshots * (derivatives @ derivatives.conj().T).real / error_power
            # An angle takes up one real dimension of the residual, which is half a complex one.
            degrees_of_freedom = max(noise_space.shape[1] - self.angles / 2, 0.5)
            residual = (
                np.sum(abs(self._response(towards) @ noise_space.conj()) ** 2) / degrees_of_freedom
            )
            misfit = float(residual * snapshots / error_power)
            bearings.append(Bearing(self._site, towards, across, information, misfit))
            if len(bearings) == sources:
                break
        return bearings

    def _refine(self, direction: np.ndarray, noise_space: np.ndarray) -> np.ndarray:
        """Finds the nearby minimum of the null spectrum, on successively finer grids."""
        ticks = np.linspace(-1, 1, 9)
        stencil = np.array(list(product(ticks, ticks if self.angles == 2 else [0.0])))
        for refinement in range(_REFINEMENTS):
            tried = direction + stencil * self._step / 4**refinement
            tried[:, 1] = np.clip(tried[:, 1], self._grid[0, 0, 1], self._grid[0, -1, 1])
            direction = tried[
                _null_spectrum(self._response(unit_vectors(tried)), noise_space).argmin()
            ]
        return direction

    def _response(self, towards: np.ndarray) -> np.ndarray:
        if self._range is None:
            return site_response(self._site, directions_of(towards), self._wavelength)
        points = self._site.position + self._range * towards
        return site_response(self._site, points, self._wavelength)

    def _span(self, low: float, high: float) -> np.ndarray:
        return np.linspace(low, high, int(np.ceil((high - low) / self._step)) + 1)


def _null_spectrum(steering: np.ndarray, noise_space: np.ndarray) -> np.ndarray:
    """The fraction of each steering vector's power that lies in the noise subspace."""
    inside = np.sum(abs(steering @ noise_space.conj()) ** 2, axis=-1)
    return inside / np.sum(abs(steering) ** 2, axis=-1)
