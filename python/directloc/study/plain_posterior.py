"""A baseline for multipath: a simple grid posterior that allows for errors of unknown size."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..estimation.summary import summarise
from ..model.errors import DirectlocError
from ..model.fix import Ellipse, Fix, Source
from ..model.scenario import Scenario
from ..model.steering import directions_of, site_response

_POWER_RATIOS = np.geomspace(0.3, 1000, 24)
"""The values of s in `bearing_density`: a log-uniform prior."""
_BLOCKED_SHARE = 0.1
"""The prior probability that a site has no direct path, so that its bearing is uniform."""
_BEARINGS = np.linspace(0, 360, 1440, endpoint=False)
_CELLS = 200
"""The number of grid cells along each side of the search."""
_NEGLIGIBLE = 1e-7
"""Cells with less probability than this are dropped."""


def bearing_density(fits: np.ndarray, elements: int) -> np.ndarray:
    """The complex angular Gaussian density of a site's principal eigenvector v, over a uniform one.

    It is the mean over s of (1 - f s / (1 + s))^-M / (1 + s), for M elements. The fit f is
    |a^H v|^2 for a unit steering vector a, and s is direct over random power in one dimension.
    """
    s = _POWER_RATIOS
    return np.mean((1 - fits[..., None] * s / (1 + s)) ** -elements / (1 + s), axis=-1)


class PlainPosterior:
    """Locates one source on a level plane, from each site's principal eigenvector alone.

    It makes no use of a common clock, of the noise level or of elevation.
    """

    def __init__(self, scenario: Scenario, sources: int) -> None:
        search = scenario.search
        if sources != 1:
            raise DirectlocError("it knows of one source only")
        if search.finds_direction or search.free != [0, 1]:
            raise DirectlocError("it searches east and north only")
        self._scenario = scenario
        self._cell = np.subtract(search.high, search.low)[:2] / _CELLS
        cell_centres = np.indices((_CELLS, _CELLS)).reshape(2, -1).T + 0.5
        self._places = search.low[:2] + cell_centres * self._cell
        points = np.column_stack([self._places, np.full(len(cell_centres), search.centre[2])])
        directions = np.column_stack([_BEARINGS, np.zeros(len(_BEARINGS))])
        wavelength = scenario.speed / (scenario.frequency or np.nan)
        self._steering, self._cell_azimuths = [], []
        for site in scenario.sites:
            steering = site_response(site, directions, wavelength)
            self._steering.append(steering / np.linalg.norm(steering, axis=1, keepdims=True))
            self._cell_azimuths.append(directions_of(points - site.position)[:, 0])

    def locate(self, R: np.ndarray, snapshots: float) -> Fix:
        """The geometric median, and the ellipse around it that holds 95% of the mass."""
        mass = self._mass(R)
        kept = mass > _NEGLIGIBLE
        places, mass = self._places[kept], mass[kept] / mass[kept].sum()
        covariance = np.zeros((3, 3))
        centre, covariance[:2, :2] = summarise(places, mass)
        # A cell's mass is spread evenly over it, which adds a variance of width^2 / 12.
        covariance[:2, :2] += np.diag(self._cell**2 / 12)
        source = Source(
            position=np.append(centre, self._scenario.search.centre[2]),
            snr_db=np.nan,
            covariance=covariance,
            ellipse=Ellipse.of(covariance),
        )
        return Fix(snapshots=round(snapshots), method="posterior", sync="none", sources=[source])

    def _mass(self, R: np.ndarray) -> np.ndarray:
        """The posterior probability of each cell."""
        scenario, log_density = self._scenario, np.zeros(len(self._places))
        for site, channels, steering, cell_azimuths in zip(
            scenario.sites, scenario.site_slices, self._steering, self._cell_azimuths, strict=True
        ):
            principal = np.linalg.eigh(R[channels, channels])[1][:, -1]
            density = bearing_density(abs(steering.conj() @ principal) ** 2, site.channels)
            if site.heading_error:
                density = gaussian_filter1d(density, site.heading_error / _BEARINGS[1], mode="wrap")
            density = (1 - _BLOCKED_SHARE) * density + _BLOCKED_SHARE
            periodic = np.log(np.append(density, density[0]))
            log_density += np.interp(cell_azimuths, np.append(_BEARINGS, 360), periodic)
        mass = np.exp(log_density - log_density.max())
        return mass / mass.sum()
