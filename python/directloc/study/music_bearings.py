"""The first step of the usual method: each site's own MUSIC bearings, with their variances."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.ndimage import minimum_filter

from ..model.search import Search
from ..model.site import Site
from ..model.steering import directions_of, site_response, unit_vectors

_MARGIN = 3.0
"""Degrees beyond the search area, as the site sees it, in which a bearing may still lie."""
_FLAT_VIEW = 10.0
"""Degrees. A site that sees most of a level area within this span measures azimuth alone."""
_ZOOMS = 7
_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Bearing:
    site: Site
    towards: np.ndarray
    """A unit vector in east, north and up."""
    across: np.ndarray
    """(1 or 2, 3) unit vectors along the measured angles: azimuth, and perhaps elevation."""
    information: np.ndarray
    """The inverse covariance of those angles, in radians, from noise alone."""
    misfit: float
    """The variance that the site's own residual suggests, over that from noise alone."""


class MusicBearings:
    """Looks only towards the search area, so it is spared the mirror images that lie outside."""

    def __init__(self, site: Site, search: Search, wavelength: float) -> None:
        self._site, self._wavelength = site, wavelength
        edges = zip(search.low, search.high, strict=True)
        area = np.array(list(product(*(np.unique(np.linspace(*ends, 31)) for ends in edges))))
        self._range = None
        if not search.finds_direction:
            self._range = float(np.median(np.linalg.norm(area - site.position, axis=1)))
            area = directions_of(area - site.position)
        usual_span = np.ptp(np.percentile(area[:, 1], [10, 90]))
        self.angles = 2 if len(search.axes) - 1 in search.free or usual_span > _FLAT_VIEW else 1
        self._step = min(2.0, np.degrees(wavelength / max(site.aperture, wavelength)) / 8)

        azimuths = np.sort(area[:, 0] % 360)
        gaps = np.diff(azimuths, append=azimuths[0] + 360)
        # Around a site that stands inside the area, the gaps come only from the coarse sample.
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
        spectrum = _leak(self._steering, noise_space)
        modes = ("wrap" if self._wraps else "nearest", "nearest")
        dips = spectrum == minimum_filter(spectrum, size=3, mode=modes)
        bearings: list[Bearing] = []
        for start in self._grid[dips][np.argsort(spectrum[dips])[: 4 * sources]]:
            direction = self._refine(start, noise_space)
            towards = unit_vectors(direction)
            # A slanting valley has several lowest grid points, which lead to one peak.
            if any(towards @ each.towards > np.cos(np.radians(self._step)) for each in bearings):
                continue
            across = unit_vectors([(direction[0] + 90, 0), (direction[0], direction[1] + 90)])
            across = across[: self.angles]
            ahead, behind = (self._response(towards + sign * _STEP * across) for sign in (1, -1))
            slopes = (ahead - behind) / (2 * _STEP) @ noise_space.conj()
            # MUSIC's variance for many snapshots, after Stoica and Nehorai.
            shares = abs(self._response(towards) @ signal_space.conj()) ** 2
            spread = noise * np.sum(shares * signals / (signals - noise) ** 2)
            information = 2 * snapshots * (slopes @ slopes.conj().T).real / spread
            # An angle takes up one real dimension of the residual, which is half a complex one.
            freedom = max(noise_space.shape[1] - self.angles / 2, 0.5)
            residual = np.sum(abs(self._response(towards) @ noise_space.conj()) ** 2) / freedom
            misfit = float(residual * snapshots / spread)
            bearings.append(Bearing(self._site, towards, across, information, misfit))
            if len(bearings) == sources:
                break
        return bearings

    def _refine(self, direction: np.ndarray, noise_space: np.ndarray) -> np.ndarray:
        ticks = np.linspace(-1, 1, 9)
        stencil = np.array(list(product(ticks, ticks if self.angles == 2 else [0.0])))
        for zoom in range(_ZOOMS):
            tried = direction + stencil * self._step / 4**zoom
            tried[:, 1] = np.clip(tried[:, 1], self._grid[0, 0, 1], self._grid[0, -1, 1])
            direction = tried[_leak(self._response(unit_vectors(tried)), noise_space).argmin()]
        return direction

    def _response(self, towards: np.ndarray) -> np.ndarray:
        if self._range is None:
            return site_response(self._site, directions_of(towards), self._wavelength)
        points = self._site.position + self._range * towards
        return site_response(self._site, points, self._wavelength)

    def _span(self, low: float, high: float) -> np.ndarray:
        return np.linspace(low, high, int(np.ceil((high - low) / self._step)) + 1)


def _leak(steering: np.ndarray, noise_space: np.ndarray) -> np.ndarray:
    """The share of each steering vector that lies in the noise subspace."""
    inside = np.sum(abs(steering @ noise_space.conj()) ** 2, axis=-1)
    return inside / np.sum(abs(steering) ** 2, axis=-1)
